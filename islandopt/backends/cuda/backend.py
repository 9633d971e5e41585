"""The CUDA backend. Algorithms that cannot step on the device step on the CPU, and evaluate on the device."""

from collections.abc import Callable, Sequence

from ...algorithms.base import Algorithm, KernelAlgorithm
from ...evaluation.gate import Gate
from ...evaluation.objective import Objective
from ..arrays import IslandArrays, Stepper
from ..cpu.backend import CpuBackend
from ..evaluator import ThreadEvaluator
from . import device, objective
from .arrays import CudaArrays
from .batches import DeviceBatches
from .stepper import CudaStepper


def steps_on_device(algorithm: Algorithm) -> bool:
    return isinstance(algorithm, KernelAlgorithm) and algorithm.cuda


class CudaBackend(CpuBackend):
    def _evaluator(self) -> ThreadEvaluator:
        device.require()
        problem = self.problem
        compiled = objective.on_device(problem) if objective.fuses(problem) else None
        self._batches = DeviceBatches(caller := Objective(problem, device.upload))
        return ThreadEvaluator(Gate(problem, caller, compiled), self.pool, always_fuse=True)

    def score_in_place(self, groups: Sequence[IslandArrays]) -> int:
        return self._batches.score(groups)

    def device_memory(self, algorithm: Algorithm) -> float | None:
        return device.free_memory() if steps_on_device(algorithm) else None

    def arrays(self, algorithm: Algorithm, population: int, islands: int, entry: Callable) -> IslandArrays:
        if steps_on_device(algorithm):
            return CudaArrays(self.problem, algorithm, population, islands)
        return super().arrays(algorithm, population, islands, entry)

    def stepper(self, arrays: IslandArrays, algorithm: KernelAlgorithm) -> Stepper:
        if steps_on_device(algorithm):
            return CudaStepper(arrays, algorithm, self.problem)
        return super().stepper(arrays, algorithm)
