"""Every evaluation of a run, in memory and in its folder's journal."""

import time
from collections import Counter
from collections.abc import Iterable

import numpy as np

from ..evaluation.evaluations import Details, Evaluations, failure_kind, most_residuals
from ..islands.plan import COSTLY, Plan
from ..kernels.records import Scores
from ..storage.journal import Journal
from .history import Table
from .tables import evaluation_table

_WRITE_EVERY = 0.1  # seconds, for evaluations that are not costly
_MERGED = 128  # small blocks become one


class Record:
    journal: Journal | None = None

    def __init__(self, plan: Plan) -> None:
        self._problem = problem = plan.problem
        nothing = Evaluations.of(np.empty((0, problem.space.dim)), Scores.filled(0, problem.objectives), [])
        self._blocks, self._merged = [nothing], 0  # as they came; one that was made again after a fault is there twice
        self._unwritten: list[Evaluations] = []
        self._written = time.monotonic()
        self.rows = 0
        self.residuals = 0  # in a fit: the most that an evaluation has had
        self.failures = Failures()

    def recall(self, block: Evaluations) -> None:
        """Take in evaluations that are on disk already."""
        self._blocks.append(block)
        self.rows += len(block)
        if self._problem.residuals and (most := most_residuals(block)) > self.residuals:
            self.residuals, self.failures, block = most, Failures(), self.all()
        self.failures.add(d.error for d in block.whole(self.residuals).details if d and d.error)
        if len(self._blocks) - self._merged > _MERGED:
            self._blocks[self._merged :] = [Evaluations.joined(self._blocks[self._merged :])]
            self._merged += 1

    def add(self, block: Evaluations) -> None:
        self.recall(block)
        if self.journal:
            self._unwritten.append(block)
            costly = block.seconds.max() >= COSTLY
            if costly or time.monotonic() - self._written > _WRITE_EVERY:
                self.write(sync=block.seconds.max() >= 1.0)

    def write(self, sync: bool, strict: bool = False) -> None:
        if self.journal:
            if self._unwritten:
                self.journal.append(Evaluations.joined(self._unwritten))
            self._unwritten, self._written = [], time.monotonic()
            self.journal.write(sync, strict)

    def all(self) -> Evaluations:
        """As they came."""
        self._blocks, self._merged = [Evaluations.joined(self._blocks)], 1
        return self._blocks[0]

    def listed(self) -> Evaluations:
        """Each once, in the run's order, and failed if it has too few residuals."""
        return self.all()[self.all().canonical_rows()].whole(self.residuals)

    def differing_repeat(self) -> tuple[float, float] | None:
        """Two values that one point has had, if they differ by more than the order of a sum could explain."""
        made = self.all()
        rows = np.argsort(made.x @ np.sqrt(np.arange(2.0, 2 + made.x.shape[1])))
        twins = np.flatnonzero(made.x[rows[1:], 0] == made.x[rows[:-1], 0])
        twins = twins[(made.x[rows[twins]] == made.x[rows[twins + 1]]).all(axis=1)]
        a, b = made.scores.value[rows[twins]], made.scores.value[rows[twins + 1]]
        differ = np.flatnonzero(np.isfinite(a) & np.isfinite(b) & ~np.isclose(a, b, rtol=1e-9, atol=1e-300))
        return (a.item(differ[0]), b.item(differ[0])) if len(differ) else None

    def table(self, first: int | None = None) -> Table:
        """All in the run's order; or from row `first` on, as they came."""
        if first is None:
            rows = self.listed()
        else:
            latest, held = [], 0
            for block in reversed(self._blocks):
                latest.append(block[max(first - (self.rows - held - len(block)), 0) :])
                if self.rows - (held := held + len(block)) <= first:
                    break
            rows = Evaluations.joined(latest[::-1]).whole(self.residuals)
        return evaluation_table(rows, self._problem.space.decode_rows(rows.x), self._problem.sign)


def details_at(x: np.ndarray, score: Scores, *places: Evaluations | None) -> Details | None:
    for place in filter(None, places):
        for row in np.flatnonzero(place.scores.value == score.value):
            if np.array_equal(place.x[row], x):
                return place.details[row]
    return None


class Failures:
    """Counts by reason. Reasons that differ only in their numbers are one, which is shown as it first came."""

    def __init__(self, reasons: Iterable[str] = ()) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.add(reasons)

    def add(self, reasons: Iterable[str]) -> None:
        for reason in reasons:
            kind = failure_kind(reason)
            self._counts[kind] += 1
            self._examples.setdefault(kind, reason)

    def most_common(self, n: int) -> list[tuple[str, int]]:
        return [(self._examples[kind], count) for kind, count in self._counts.most_common(n)]
