"""The history of a run, bounded in memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..storage import schema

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
    diversity: np.ndarray  # NaN for an island that is not at work

    def widened(self, islands: int) -> "Epoch":
        """With entries for islands that had yet to join."""
        blanks, more = (0, 0, np.inf, np.inf, np.nan), (0, islands - len(self.nfev))
        columns = (np.pad(c, more, constant_values=blank) for c, blank in zip(self[2:], blanks, strict=True))
        return Epoch(self.iteration, self.seconds, *columns)


class History:
    """A row an epoch. When it is full every other row goes, and from then on half as many are added."""

    def __init__(self) -> None:
        self.rows: list[Epoch] = []
        self.epochs, self.stride = 0, 1

    @property
    def keeps_next(self) -> bool:
        return self.epochs % self.stride == 0

    def widen(self, islands: int) -> None:
        self.rows = [row.widened(islands) for row in self.rows]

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
            "diversity": np.nanmean(past.diversity, axis=1),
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
