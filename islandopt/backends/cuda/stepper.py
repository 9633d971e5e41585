"""Kernel algorithms on a GPU: one launch an epoch, or for large islands one for each step that fills the grid."""

from ...algorithms.base import KernelAlgorithm
from ...kernels import layout as at
from ...problem.problem import Problem
from ..arrays import IslandArrays, Stepper
from . import device, kernels, objective

BLOCK = kernels.MOST_THREADS  # an island with a larger batch is spread over several blocks


class CudaStepper(Stepper):
    def __init__(self, arrays: IslandArrays, algorithm: KernelAlgorithm, problem: Problem) -> None:
        super().__init__(arrays, algorithm)
        self._core = core = arrays.core
        self.fuses = objective.fuses(problem)
        function, extra = objective.device_objective(problem)
        scratch = core.trial.shape if self.fuses else (1, 1, 1)
        scoring = extra, problem.sign, *(device.zeros(scratch, core.x.dtype) for _ in range(2))
        islands, batch, dim = core.trial.shape
        threads = min(1 << (max(batch, dim) - 1).bit_length(), BLOCK)  # a power of two
        kernel, tickets = kernels.advance_kernel(self.program, function), device.zeros((islands,), "int32")
        self._launch = device.bind(kernel, (islands, -(-batch // threads)), threads, *self.state, scoring, tickets)

    def step(self, allowance: int) -> None:
        counters = self.counters
        counters.allowed, counters.fault, counters.width = allowance, 0, at.STOP
        device.overwrite(self._core.count, counters.array)
        while True:
            self._launch()
            counters.array[...] = device.download(self._core.count)
            if counters.width.max() == at.STOP:
                return
