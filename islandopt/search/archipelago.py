"""What the driver knows of all islands, from their latest reports."""

import copy
import math

import numpy as np

from ..islands.messages import Order, Report
from ..islands.plan import Plan
from ..kernels.engine import precedes
from ..kernels.records import Counters, Scores, read_only
from ..results.history import Epoch
from ..storage import schema
from ..storage.islands import load_table, store_table
from ..trials.evaluations import Evaluations


class Archipelago:
    def __init__(self, plan: Plan) -> None:
        n, space, m = plan.islands, plan.problem.space, plan.problem.objectives
        self.counters = Counters.of(n)
        self.best_x = np.tile(space.snap(space.low.astype(float)), (n, 1))
        self.best_scores = Scores.filled(n, m, math.inf)
        self.diversity, self.seconds = np.zeros(n), np.zeros(n)
        self.busy = np.zeros(n, bool)  # it has an order that it has not yet carried out
        self.serial = np.full(n, -1)  # of that order
        self.quota = np.zeros(n, np.int64)
        self.constrained = False  # an evaluation has had constraints
        self._unplaced: list[tuple[np.ndarray, np.ndarray]] = []  # see `including`
        self._blanks = np.where(plan.costs > 0, 0.0, math.nan)  # for those that have retired
        self._all = list(range(n))
        self._fine = [island for island in self._all if not plan.depth(island)]  # The others hold no true values.
        self._widths = np.where(space.high > space.low, space.high - space.low, 1).astype(float)
        # Each island's best points and their scores: a row of the arrays of its latest report.
        self._elites = [(np.empty((1, 0, space.dim)), np.empty((1, 0, 1 + m)), 0)] * n
        self._refresh()

    def widen(self, other: "Archipelago") -> None:
        """Take the rows of an earlier stage's islands."""
        n, self.constrained = len(other), other.constrained
        self.counters.array[:n], self.best_scores.array[:n] = other.counters.array, other.best_scores.array
        for name in "best_x", "diversity", "seconds", "serial", "quota", "_elites":
            getattr(self, name)[:n] = getattr(other, name)
        self._refresh()

    def epoch(self, iteration: int, seconds: float) -> Epoch:
        counters, best = self.counters, self.best_scores
        columns = (column.copy() for column in (counters.nfev, counters.nfail, best.violation, best.value))
        spread = float(self.spread(self.best_x, best.value))
        return Epoch._make((iteration, seconds, *columns, self.diversity + self._blanks, spread))

    def spread(self, best_x: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The RMS distance between the best points of two islands that are at work, in box widths, like diversity.

        `best_x` may have a first axis for several epochs, in all of which the same islands have a value.
        """
        valued = values + self._blanks < math.inf
        x = best_x[..., valued, :] / self._widths
        if (islands := x.shape[-2]) < 2:
            return np.zeros(x.shape[:-2])
        x -= x[..., :1, :].copy()  # so that equal points give exactly 0
        x -= x.cumsum(axis=-2)[..., -1:, :] / islands  # Unlike `sum`, it adds in one order for any shape.
        squares = (x * x).reshape(*x.shape[:-2], -1).cumsum(axis=-1)[..., -1]
        return np.sqrt(squares * (2 / ((islands - 1) * x.shape[-1])))

    def __len__(self) -> int:
        return len(self._all)

    def _refresh(self) -> None:
        self.nfev: int = sum(self.counters.nfev.tolist())
        self.leader: int = self.best_scores.ranked().item(0)

    @property
    def best(self) -> tuple[np.ndarray, Scores]:
        """The best point evaluated, and its score."""
        return self.best_x[self.leader], self.best_scores[self.leader]

    def expect(self, order: Order) -> None:
        self.busy[order.islands], self.serial[order.islands] = True, order.serial
        self.quota[order.islands] = order.limits.quota

    def absorb(self, report: Report) -> np.ndarray:
        """Take in a report, and return the islands whose order it completes."""
        islands, counters = report.islands, report.counters
        self.seconds[islands] += report.seconds
        self.constrained |= report.constrained
        # An island that is redoing lost work is behind what is known of it.
        current = (counters.serial == self.serial[islands]) & (counters.nfev >= self.counters.nfev[islands])
        rows = slice(None) if all(current.tolist()) else current
        islands = islands[rows]
        places = slice(None) if islands.tolist() == self._all else islands  # a slice copies much faster
        self.counters.array[places] = counters.array[rows]
        self.best_x[places] = report.best_x[rows]
        self.best_scores.array[places] = report.best_scores.array[rows]
        self.diversity[places] = report.diversity[rows]
        x, scores = read_only(report.elite_x), read_only(report.elite_scores)
        for island, row in zip(islands.tolist(), current.nonzero()[0].tolist(), strict=True):
            self._elites[island] = x, scores, row
        self._refresh()
        finished = islands[self.busy[islands]] if report.done else islands[:0]
        self.busy[finished] = False
        return finished

    def elites(self, island: int, rows: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The island's best points and their scores, as last shown. `rows` is at most its size."""
        x, scores, row = self._elites[island]
        rows = self.counters.size.item(island) if rows is None else rows
        return x[row, :rows], scores[row, :rows]

    def everything(self) -> tuple[np.ndarray, Scores]:
        """All points on view, with each island's own best, and their scores."""
        seen = (self.counters.nfev > 0) | (self.best_scores.value < math.inf)
        parts = [(self.best_x[seen], self.best_scores.array[seen]), *map(self.elites, self._fine), *self._unplaced]
        return np.concatenate([x for x, _ in parts]), Scores(np.concatenate([scores for _, scores in parts]))

    def holder(self, x: np.ndarray) -> tuple[int, np.ndarray | None]:
        """The first island that shows this point, and its score; or -1 and None."""
        for island in self._all:
            points, scores = self.elites(island)
            if len(rows := np.flatnonzero((points == x).all(axis=1))):
                return island, scores[rows[0]]
            if self.counters.nfev[island] and np.array_equal(self.best_x[island], x):
                return island, self.best_scores.array[island]
        return -1, None

    def including(self, more: Evaluations, counted: bool = True) -> "Archipelago":
        """A copy that also has evaluations which the islands have yet to receive. Known ones are not `counted`."""
        other = copy.copy(self)
        other.counters = self.counters.copy()
        other.best_x, other.best_scores = self.best_x.copy(), self.best_scores.copy()
        islands, ranked = np.maximum(more.island, 0), more.scores.ranked()
        true = ~more.scores.unranked & (np.isin(islands, self._fine) if len(self._fine) < len(self) else True)
        other._unplaced, ranked = [*self._unplaced, (more.x[true], more.scores.array[true])], ranked[true[ranked]]
        if counted:
            other.counters.nfev += np.bincount(islands, minlength=len(self))
            other.counters.nfail += np.bincount(islands[np.isinf(more.scores.value)], minlength=len(self))
        for island, first in zip(*np.unique(islands[ranked], return_index=True), strict=True):
            if precedes(score := more.scores.array[ranked[first]], 1, other.best_scores.array[island], 0):
                other.best_x[island], other.best_scores.array[island] = more.x[ranked[first]], score
        other._refresh()
        return other

    def without(self, islands: list[int]) -> "Archipelago":
        """A copy that counts one failed evaluation less for each time that an island is named."""
        other, fewer = copy.copy(self), np.bincount(islands, minlength=len(self))[: len(self)]
        other.counters = counters = self.counters.copy()
        counters.nfev, counters.nfail = np.maximum([counters.nfev, counters.nfail] - fewer, 0)
        other._refresh()
        return other

    def store(self) -> schema.Archipelago:
        elites = [self.elites(island) for island in self._all]
        return schema.Archipelago(
            counters=store_table(self.counters),
            best_x=self.best_x,
            best_scores=self.best_scores.array,
            diversity=self.diversity,
            seconds=self.seconds,
            busy=self.busy,
            serial=self.serial,
            quota=self.quota,
            elite_x=[x for x, _ in elites],
            elite_scores=[scores for _, scores in elites],
        )

    def restore(self, stored: schema.Archipelago) -> None:
        self.counters = load_table(Counters, stored.counters)
        self.best_x, self.best_scores = stored.best_x, Scores(stored.best_scores)
        self.diversity, self.seconds = stored.diversity, stored.seconds
        self.busy, self.serial, self.quota = stored.busy, stored.serial, stored.quota
        elites = zip(stored.elite_x, stored.elite_scores, strict=True)
        self._elites = [(read_only(x)[None], read_only(scores)[None], 0) for x, scores in elites]
        self._refresh()
