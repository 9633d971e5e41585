"""The history of a run, bounded in memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..storage import schema
from .archipelago import Archipelago

HISTORY_ROWS = 1000

Table = dict[str, np.ndarray]  # columns by name


class Epoch(NamedTuple):
    """From `nfev` on, each has an entry an island."""

    iteration: int
    seconds: float
    nfev: np.ndarray
    nfail: np.ndarray
    violation: np.ndarray
    value: np.ndarray
    diversity: np.ndarray

    @classmethod
    def of(cls, archipelago: Archipelago, iteration: int, seconds: float) -> "Epoch":
        counters, best = archipelago.counters, archipelago.best_scores
        columns = counters.nfev, counters.nfail, best.violation, best.value, archipelago.diversity
        return cls(iteration, seconds, *[column.copy() for column in columns])


class History:
    """A row an epoch. When it is full every other row goes, and from then on half as many are added."""

    def __init__(self) -> None:
        self.rows: list[Epoch] = []
        self.epochs, self.stride = 0, 1

    @property
    def keeps_next(self) -> bool:
        return self.epochs % self.stride == 0

    def add(self, archipelago: Archipelago, iteration: int, seconds: float) -> None:
        if self.keeps_next:
            self.keep(Epoch.of(archipelago, iteration, seconds))
        self.epochs += 1

    def keep(self, epoch: Epoch) -> None:
        self.rows.append(epoch)
        if len(self.rows) >= HISTORY_ROWS:
            self.rows, self.stride = self.rows[::2], 2 * self.stride

    def tables(self, now: Epoch, sign: float) -> tuple[Table, Table]:
        """The run's history and the islands', both ending with where the run stands `now`."""
        rows = self.rows if self.rows and np.array_equal(self.rows[-1].nfev, now.nfev) else [*self.rows, now]
        past, n = self._stacked(rows), len(now.nfev)
        leader = np.arange(len(rows)), np.lexsort((past.value, past.violation))[:, 0]
        run = {
            "iteration": past.iteration,
            "nfev": past.nfev.sum(axis=1),
            "fun": sign * past.value[leader],
            "violation": past.violation[leader],
            "nfail": past.nfail.sum(axis=1),
            "diversity": past.diversity.mean(axis=1),
            "time": past.seconds,
        }
        islands = {
            "iteration": past.iteration.repeat(n),
            "nfev": run["nfev"].repeat(n),
            "island": np.tile(np.arange(n), len(rows)),
            "island_nfev": past.nfev.ravel(),
            "fun": sign * past.value.ravel(),
            "violation": past.violation.ravel(),
            "diversity": past.diversity.ravel(),
        }
        return run, islands

    def _stacked(self, rows: Sequence[Epoch]) -> schema.History:
        columns = {name: np.array([getattr(row, name) for row in rows]) for name in Epoch._fields}
        return schema.History(epochs=self.epochs, stride=self.stride, **columns)

    def store(self) -> schema.History:
        return self._stacked(self.rows)

    def restore(self, stored: schema.History) -> None:
        self.epochs, self.stride = stored.epochs, stored.stride
        self.rows = [Epoch(*row) for row in zip(*(getattr(stored, name) for name in Epoch._fields), strict=True)]
