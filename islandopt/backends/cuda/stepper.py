"""Kernel algorithms on a GPU: a block an island and one launch an epoch, or launches for each step over the grid."""

from ...algorithms.base import KernelAlgorithm
from ...kernels import layout as at
from ...problem.problem import Problem
from ..arrays import IslandArrays, Stepper
from . import device, kernels, objective

BLOCK = kernels.MOST_THREADS  # an island with a larger batch is spread over the grid


class CudaStepper(Stepper):
    def __init__(self, arrays: IslandArrays, algorithm: KernelAlgorithm, problem: Problem) -> None:
        super().__init__(arrays, algorithm)
        self._core = core = arrays.core
        self.fuses = objective.fuses(problem)
        function, extra = objective.device_objective(problem)
        self.kernels = kernels.step_kernels(self.program, function)
        scratch = core.trial.shape if self.fuses else (1, 1, 1)
        self.scoring = extra, problem.sign, *(device.zeros(scratch, core.x.dtype) for _ in range(2))
        batch = core.trial.shape[1]
        self._threads = min(1 << (max(batch, problem.space.dim) - 1).bit_length(), BLOCK)  # a power of two
        self._one_launch = self.fuses and batch <= BLOCK

    def step(self, allowance: int) -> None:
        self.counters.allowed = allowance
        self._core.count[...] = device.upload(self.counters.array)
        if self._one_launch:
            device.launch(self.kernels.epoch, len(self.counters), self._threads, *self.state, self.scoring)
        else:
            self._step_by_step()
        self.counters.array[...] = device.download(self._core.count)

    def _step_by_step(self) -> None:
        islands = len(self.counters)
        while True:
            device.launch(self.kernels.turns, islands, 1, *self.state)
            widest = int(device.download(self._core.count[:, at.WIDTH]).max())
            if widest == at.STOP:
                return
            threads = min(widest, self._threads)
            device.launch(self.kernels.items, (islands, -(-widest // threads)), threads, *self.state, self.scoring)
            if self.fuses:
                device.launch(self.kernels.tally, islands, self._threads, self._core)
