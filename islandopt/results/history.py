"""The history of a run, bounded in memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..storage import schema
from ..trials.evaluations import Evaluations

HISTORY_ROWS = 1000

Table = dict[str, np.ndarray]  # columns by name


class Epoch(NamedTuple):
    """From `nfev` to `diversity`, each has an entry an island."""

    iteration: int
    seconds: float
    nfev: np.ndarray
    nfail: np.ndarray
    violation: np.ndarray
    value: np.ndarray
    diversity: np.ndarray  # NaN for an island that is not at work
    spread: float = np.nan

    def widened(self, islands: int) -> "Epoch":
        """With entries for islands that had yet to join."""
        blanks, more = (0, 0, np.inf, np.inf, np.nan), (0, islands - len(self.nfev))
        columns = (np.pad(c, more, constant_values=blank) for c, blank in zip(self[2:-1], blanks, strict=True))
        return Epoch._make((self.iteration, self.seconds, *columns, self.spread))


def _forgotten_of_each(made: Evaluations, islands: int) -> list[np.ndarray]:
    """For each island, the places of its forgotten evaluations among its own."""
    forgotten = made.forgotten
    return [np.flatnonzero(forgotten[made.island == i]) for i in range(islands)]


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

    def rewrite(self, made: Evaluations, false: Evaluations) -> None:
        """Where an island's best so far was `false`, it becomes the best of those that it had `made` up to then."""
        wrong = set(map(tuple, false.scores.array[:, :2].tolist()))
        for i in range(len(self.rows[-1].nfev) if self.rows else 0):
            scores = made.scores[made.island == i]
            ranks = np.argsort(ranked := scores.ranked())
            leaders, failures = ranked[np.minimum.accumulate(ranks)], np.cumsum(scores.value == np.inf)
            best = (np.inf, np.inf)
            for epoch in self.rows:
                if count := min(epoch.nfev[i], len(leaders)):
                    best = min(best, tuple(scores.array[leaders[count - 1], :2]))
                    at_least = epoch.nfail[i] if epoch.nfev[i] > count else 0
                    epoch.nfail[i] = max(at_least, failures[count - 1])
                if (shown := (epoch.violation[i], epoch.value[i])) not in wrong:
                    best = min(best, shown)
                epoch.violation[i], epoch.value[i] = best

    def tables(self, now: Epoch, sign: float, made: Evaluations | None = None) -> tuple[Table, Table]:
        """The run's history and the islands', both ending with where the run stands `now`.

        Those of the evaluations `made` that are forgotten are taken out of the counts, where they stood as failures.
        """
        rows = self.rows if self.rows and np.array_equal(self.rows[-1].nfev, now.nfev) else [*self.rows, now]
        past, n = self._stacked(rows), len(now.nfev)
        for i, void_rows in enumerate(_forgotten_of_each(made, n) if made else ()):
            void = void_rows.searchsorted(past.nfev[:, i])
            past.nfev[:, i] -= void
            past.nfail[:, i] -= np.minimum(void, past.nfail[:, i])
        leader = np.arange(len(rows)), np.lexsort((past.value, past.violation))[:, 0]
        run = {
            "iteration": past.iteration,
            "nfev": past.nfev.sum(axis=1),
            "fun": sign * past.value[leader],
            "violation": past.violation[leader],
            "nfail": past.nfail.sum(axis=1),
            "diversity": np.nanmean(past.diversity, axis=1),
            "spread": np.array([row.spread for row in rows]),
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
        columns = (column for name in Epoch._fields if (column := getattr(stored, name)) is not None)
        self.rows = [Epoch(*row) for row in zip(*columns, strict=True)]
