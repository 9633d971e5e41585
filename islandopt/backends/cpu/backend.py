"""The CPU backend. Others extend it, as some algorithms step on the CPU on any device."""

from ...algorithms.base import Algorithm, KernelAlgorithm
from ...evaluation.compiled import CompiledObjective, compile_objective
from ...evaluation.gate import Gate
from ...evaluation.objective import Objective
from ...evaluation.programs.command import Command
from ...evaluation.programs.keeping import Keeping
from ...evaluation.sandbox import Sandbox
from ...problem.problem import Problem
from ..arrays import IslandArrays, Stepper
from ..evaluator import ThreadEvaluator
from ..threads import ThreadPool
from .arrays import CpuArrays
from .stepper import CpuStepper


class CpuBackend:
    """One process's means of stepping islands and evaluating points."""

    _compiled: CompiledObjective | None = None

    def __init__(self, problem: Problem, threads: int, keeping: Keeping | None = None) -> None:
        self.problem, self.pool, self._keeping = problem, ThreadPool(threads), keeping
        self.evaluator = self._evaluator()

    def _evaluator(self) -> ThreadEvaluator:
        problem = self.problem
        self._compiled = compile_objective(problem)
        times_itself = isinstance(problem.fun, Command) and not problem.constraints
        caller = Sandbox(problem) if problem.timeout and not times_itself else Objective(problem)
        return ThreadEvaluator(Gate(problem, caller, self._compiled, self._keeping), self.pool)

    def device_memory(self, algorithm: Algorithm) -> float | None:
        """The free bytes of the device that the algorithm's arrays go to; None if they stay in this process."""
        return None

    def arrays(self, algorithm: Algorithm, population: int, islands: int) -> IslandArrays:
        return CpuArrays(self.problem, algorithm, population, islands)

    def stepper(self, arrays: IslandArrays, algorithm: KernelAlgorithm) -> Stepper:
        return CpuStepper(arrays, algorithm, self.problem, self._compiled, self.pool)

    def close(self) -> None:
        self.pool.close()
        self.evaluator.gate.caller.close()
