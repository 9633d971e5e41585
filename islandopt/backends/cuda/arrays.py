"""Islands' arrays on the device. Counters, views and migrants are all that cross."""

from collections.abc import Callable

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
        self._wrapped = device.for_kernels(self.core)
        self._looks: dict[int, Callable[[], None]] = {}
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
        if id(view) not in self._looks:
            kernel = kernels.launchable(kernels.look)
            self._looks[id(view)] = device.bind(kernel, len(self.counters), 1, self._wrapped, view)
        device.overwrite(self.core.count, self.counters.array)
        self._looks[id(view)]()

    def _receive(self, kernel: Kernel, islands: np.ndarray, migrants: Migrants) -> None:
        moves = Moves(*map(device.upload, migrants.moves))
        device.overwrite(self.core.count, self.counters.array)
        device.launch(kernels.launchable(kernel), len(self.counters), 1, self._wrapped, device.upload(islands), moves)
        self.counters.array[...] = device.download(self.core.count)
        migrants.routing.array[...] = device.download(moves.routing)
