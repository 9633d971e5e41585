"""The CPU backend. Others extend it, as some algorithms step on the CPU on any device."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ...algorithms.base import Algorithm, KernelAlgorithm
from ...evaluation.gate import Gate
from ...evaluation.objective import Objective
from ...evaluation.programs.command import Command
from ...evaluation.programs.keeping import Keeping
from ...evaluation.sandbox import Sandbox
from ...kernels.phases import Function
from ...problem.problem import Problem
from ...support import processes
from ..arrays import IslandArrays, Stepper
from ..evaluator import ThreadEvaluator
from ..threads import ThreadPool

if TYPE_CHECKING:
    from ...evaluation.compiled import CompiledObjective


class CpuBackend:
    """One process's means of stepping islands and evaluating points. One that only evaluates never imports Numba."""

    _compiled: "CompiledObjective | None" = None

    def __init__(self, problem: Problem, threads: int, keeping: Keeping | None = None) -> None:
        self.problem, self.pool, self._keeping = problem, ThreadPool(threads), keeping
        self.evaluator = self._evaluator()
        self._cleanup = contextlib.ExitStack()
        if isinstance(problem.fun, Command) or isinstance(self.evaluator.gate.caller, Sandbox):
            self._cleanup.enter_context(processes.guarded())

    def _evaluator(self) -> ThreadEvaluator:
        problem = self.problem
        if problem.compilable:
            from ...evaluation.compiled import compile_objective

            self._compiled = compile_objective(problem)
        times_itself = isinstance(problem.fun, Command) and not problem.constraints
        # BLAS has one count of threads for a whole process, in which islands would step during an evaluation.
        shares_blas = problem.blas_threads > 1 and self.pool.size > 1 and not isinstance(problem.fun, Command)
        apart = problem.isolated or shares_blas or (problem.timeout and not times_itself)
        caller = Sandbox(problem) if apart else Objective(problem)
        # Ask/tell algorithms need each g, and get it from Python.
        by_rows = None if problem.constraints else self._compiled
        return ThreadEvaluator(Gate(problem, caller, by_rows, self._keeping), self.pool)

    def device_memory(self, algorithm: Algorithm) -> float | None:
        """The free bytes of the device that the algorithm's arrays go to; None if they stay in this process."""
        return None

    def arrays(self, algorithm: Algorithm, population: int, islands: int, entry: Callable) -> IslandArrays:
        """`entry` makes their kernels ready to call, as the backend's own does."""
        from .arrays import CpuArrays

        return CpuArrays(self.problem, algorithm, population, islands, entry)

    def stepper(self, arrays: IslandArrays, algorithm: KernelAlgorithm) -> Stepper:
        from .stepper import CpuStepper

        return CpuStepper(arrays, algorithm, self.problem, self._compiled, self.pool)

    def score_in_place(self, groups: Sequence[IslandArrays]) -> int:
        """Evaluate waiting trials where they lie, if that spares moving them. Returns how many; negative if in vain."""
        return 0

    def entry(self, function: Function, *example: object) -> Function:
        """`function` compiled for this process's memory."""
        from ...kernels import compiler

        return compiler.entry(function, *example)

    def close(self) -> None:
        with self._cleanup:
            self.pool.close()
            self.evaluator.gate.caller.close()
