"""Islands' arrays in this process's memory."""

import numpy as np

from ...algorithms.base import Algorithm
from ...kernels import compiler, exchange
from ...kernels import layout as at
from ...kernels.layout import Core, Moves, View
from ...kernels.records import Counters, Migrants
from ...problem.problem import Problem
from ..arrays import IslandArrays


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
    def __init__(self, problem: Problem, algorithm: Algorithm, population: int, islands: int) -> None:
        super().__init__(problem, algorithm, population, islands)
        self.counters = Counters(self.core.count)
        rows, table, numbers = np.empty((1, 1, 1)), np.empty((1, 1)), np.empty(1, np.int64)
        moves = Moves(table, table, np.empty((1, at.ROUTING), np.int64))
        self._look = compiler.entry(_look, self.core, View(rows, rows, np.empty(1), table))
        self._receive = compiler.entry(_receive, self.core, numbers, moves, True)

    def count_migrants(self, islands: np.ndarray, migrants: Migrants) -> None:
        self._receive(self.core, islands, migrants.moves, False)

    def place(self, islands: np.ndarray, migrants: Migrants) -> None:
        self._receive(self.core, islands, migrants.moves, True)

    def _fill(self, view: View) -> None:
        self._look(self.core, view)
