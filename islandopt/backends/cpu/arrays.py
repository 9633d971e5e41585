"""Islands' arrays in this process's memory."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ...algorithms.base import Algorithm
from ...kernels import exchange
from ...kernels import layout as at
from ...kernels.layout import Core, Moves, View
from ...kernels.records import Counters, Migrants
from ...problem.problem import Problem
from ..arrays import IslandArrays

_CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """They start on a cache line. NumPy's own need not, and a wide vector that straddles two lines is slower."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def _look(core: Core, view: View) -> None:
    for k in range(len(core.count)):
        exchange.look(core, k, view)


def _receive(core: Core, islands: np.ndarray, moves: Moves, placing: bool) -> None:
    for k in range(len(core.count)):
        if placing:
            exchange.place(core, k, islands[k], moves)
        else:
            exchange.count_moves(core, k, islands[k], moves)


class CpuArrays(IslandArrays):
    def __init__(self, problem: Problem, algorithm: Algorithm, population: int, islands: int, entry: Callable) -> None:
        super().__init__(problem, algorithm, population, islands)
        self.counters = Counters(self.core.count)
        rows, table, numbers = np.empty((1, 1, 1)), np.empty((1, 1)), np.empty(1, np.int64)
        moves = Moves(table, table, np.empty((1, at.ROUTING), np.int64))
        self._look = entry(_look, self.core, View(rows, rows, np.empty(1), table))
        self._receive = entry(_receive, self.core, numbers, moves, True)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        return aligned_zeros(shape, dtype)

    def count_migrants(self, islands: np.ndarray, migrants: Migrants) -> None:
        self._receive(self.core, islands, migrants.moves, False)

    def place(self, islands: np.ndarray, migrants: Migrants) -> None:
        self._receive(self.core, islands, migrants.moves, True)

    def _fill(self, view: View) -> None:
        self._look(self.core, view)
