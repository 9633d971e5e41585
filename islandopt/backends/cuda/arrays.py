"""Islands' arrays on the device. Counters, views and migrants are all that cross."""

import numpy as np
from numpy.typing import DTypeLike

from ...algorithms.base import Algorithm
from ...kernels.layout import Moves, View
from ...kernels.phases import Kernel
from ...kernels.records import Counters, Migrants, Routing, Scores
from ...problem.problem import Problem
from ..arrays import IslandArrays
from . import device, kernels


class CudaArrays(IslandArrays):
    def __init__(self, problem: Problem, algorithm: Algorithm, population: int, islands: int) -> None:
        super().__init__(problem, algorithm, population, islands)
        self.counters = Counters.of(islands)
        # Compile the exchange now, so that the run's own time holds no compilation.
        nobody = Migrants(np.empty((0, problem.space.dim)), Scores.filled(0, problem.objectives), Routing.of(0))
        self.count_migrants(np.arange(islands), nobody)
        self.place(np.arange(islands), nobody)
        self.look(1)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        return device.zeros(shape, dtype)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return device.upload(array)

    def download(self, array: np.ndarray) -> np.ndarray:
        return device.download(array)

    def count_migrants(self, islands: np.ndarray, migrants: Migrants) -> None:
        self._receive(kernels.count_moves, islands, migrants)

    def place(self, islands: np.ndarray, migrants: Migrants) -> None:
        self._receive(kernels.place, islands, migrants)

    def _fill(self, view: View) -> None:
        self._launch(kernels.look, view)

    def _receive(self, kernel: Kernel, islands: np.ndarray, migrants: Migrants) -> None:
        moves = Moves(*map(device.upload, migrants.moves))
        self._launch(kernel, device.upload(islands), moves)
        self.counters.array[...] = device.download(self.core.count)
        migrants.routing.array[...] = device.download(moves.routing)

    def _launch(self, kernel: Kernel, *arguments: object) -> None:
        self.core.count[...] = device.upload(self.counters.array)
        device.launch(kernels.launchable(kernel), len(self.counters), 1, self.core, *arguments)
