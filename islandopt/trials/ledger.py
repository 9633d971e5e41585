"""The ledger in memory, which holds each evaluation of a run once. `storage.ledger` has its file.

The table of evaluations, the models' data, the sparing of repeats and the known points are all views of it.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ..kernels.records import Scores, read_only
from .evaluations import Details, Evaluations, Failures, most_residuals, residual_count

Key = tuple[int, int]  # an evaluation's island and number; a known point's island is -1


def _enlarged(array: np.ndarray, rows: int) -> np.ndarray:
    """The new rows are left untouched, so they take no time or memory until they are used."""
    larger = np.empty((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class Value(NamedTuple):
    score: np.ndarray
    details: Details | None


class Ledger:
    """Its first `shown` rows are those that islands may learn from, in the order in which they received them."""

    def __init__(self, dim: int, objectives: int, blocks: Iterable[Evaluations] = ()) -> None:
        self._places = np.empty((0, 3), np.int64)  # turn, island and number
        self._seconds, self._x, self._scores = np.empty(0), np.empty((0, dim)), np.empty((0, 1 + objectives))
        self._spans = np.empty((0, 2))
        self._details: list[Details | None] = []
        self._rows: dict[Key, int] = {}  # in the order in which they came
        self.forgotten: dict[Key, Evaluations] = {}  # as each was before its row was voided
        self.count = 0  # of the run's own
        self.residuals = 0  # in a fit: the most that one of the run's own has had
        self._start_counts()
        self.hide_all()
        for block in blocks:
            self.add(block)

    def __contains__(self, key: Key | None) -> bool:
        return key in self._rows

    def add(self, block: Evaluations) -> None:
        """An evaluation that was made again, after a fault or to correct it, takes the place of the first."""
        index, before = self._rows, len(self._rows)
        rows = [index.setdefault(key, len(index)) for key in block.keys()]  # noqa: SIM118 (it is no dict)
        if len(index) > len(self._x):
            room = 2 * len(index)
            arrays = self._places, self._seconds, self._x, self._scores, self._spans
            self._places, self._seconds, self._x, self._scores, self._spans = (_enlarged(a, room) for a in arrays)
        all_new = len(index) - before == len(rows)
        where = slice(before, len(index)) if all_new else rows
        for column, values in enumerate((block.turn, block.island, block.number)):
            self._places[where, column] = values
        self._seconds[where], self._x[where], self._scores[where] = block.seconds, block.x, block.scores.array
        self._spans[where] = math.nan if block.spans is None else block.spans
        self._details += block.details if all_new else [None] * (len(index) - before)
        for row, details in () if all_new else zip(rows, block.details, strict=True):
            self._details[row] = details
        if len(index) > before and block.island[0] >= 0:
            self.count += len(index) - before
            self._count_details(block if all_new else self._take(slice(before, len(index))))

    def correct(self, block: Evaluations) -> None:
        """Give evaluations that are in the ledger other values."""
        self.add(block)
        self._start_counts()
        self._count_details(self.own())

    def forget(self, keys: Collection[Key]) -> None:
        """Void these evaluations, and give any others that were void their values back."""
        blocks = [self.forgotten.pop(key) for key in self.forgotten.keys() - keys]
        for key in set(keys) - self.forgotten.keys():
            self.forgotten[key] = self.rows([key])
            blocks.append(self.forgotten[key].voided([0]))
        if blocks:
            self.correct(Evaluations.joined(blocks))

    def _start_counts(self) -> None:
        self.failures = Failures()
        self._constrained: Counter[str] = Counter()  # by a constraint's name: the successful evaluations that have it

    def _count_details(self, new: Evaluations) -> None:
        if not any(new.details):
            return
        if (most := most_residuals(new)) > self.residuals:
            self.residuals, new = most, self.own()
            self._start_counts()
        for details in filter(None, new.whole(self.residuals).details):
            if details.forgotten:
                continue
            if details.error:
                self.failures.add([details.error])
            elif details.g:
                self._constrained.update([*details.constraints, *details.equalities])

    def missing_constraints(self) -> dict[str, int]:
        """Those that only some of the successful evaluations have, each with the number that lack it."""
        successful = self.count - self.failures.total - len(self.forgotten)
        return {name: successful - n for name, n in sorted(self._constrained.items()) if n < successful}

    def _take(self, rows: np.ndarray | list[int] | slice) -> Evaluations:
        turn, island, number = self._places.T
        columns = self._seconds, self._x, Scores(self._scores), self._details, self._spans
        return Evaluations(turn, island, number, *columns)[rows]

    def value(self, key: Key) -> Value:
        row = self._rows[key]
        return Value(self._scores[row].copy(), self._details[row])

    def rows(self, keys: Iterable[Key]) -> Evaluations:
        return self._take([self._rows[key] for key in keys])

    def known(self) -> Evaluations:
        return self.rows(key for key in self._rows if key[0] < 0)

    def own(self) -> Evaluations:
        """In the run's order, which is the same on any workers."""
        turn, island, number = self._places[: len(self._rows)].T
        order = np.lexsort((number, island, turn))
        return self._take(order[island[order] >= 0])

    def as_returned(self) -> Evaluations:
        """`own`, in which the forgotten ones have their values too."""
        made = Evaluations.joined([self.own(), *self.forgotten.values()])
        return made[made.canonical_rows()]

    def listed(self) -> Evaluations:
        """`own`, with each one failed that has too few residuals."""
        return self.own().whole(self.residuals)

    def latest(self, first: int) -> Evaluations:
        """As `listed`, but in the order in which they came, and from the `first` on."""
        own = (key for key in reversed(self._rows) if key[0] >= 0)
        return self.rows([*itertools.islice(own, max(self.count - first, 0))][::-1]).whole(self.residuals)

    def find(self, x: np.ndarray, score: Scores) -> Evaluations | None:
        """An evaluation with this point and value, and not of a coarse level."""
        rows = np.flatnonzero(self._scores[: len(self._rows), 1] == score.value)
        rows = rows[(self._x[rows] == x).all(axis=1) & ~Scores(self._scores[rows]).unranked]
        return self._take(rows[:1]) if len(rows) else None

    def details_at(self, x: np.ndarray, score: Scores) -> Details | None:
        return found.details[0] if (found := self.find(x, score)) else None

    def differing_repeat(self) -> tuple[float, float] | None:
        """Two values that one point has had, if they differ by more than the order of a sum could explain."""
        made = self.own()
        rows = np.argsort(made.x @ np.sqrt(np.arange(2.0, 2 + made.x.shape[1])))
        twins = np.flatnonzero(made.x[rows[1:], 0] == made.x[rows[:-1], 0])
        twins = twins[(made.x[rows[twins]] == made.x[rows[twins + 1]]).all(axis=1)]
        a, b = made.scores.value[rows[twins]], made.scores.value[rows[twins + 1]]
        differ = np.flatnonzero(np.isfinite(a) & np.isfinite(b) & ~np.isclose(a, b, rtol=1e-9, atol=1e-300))
        return (a.item(differ[0]), b.item(differ[0])) if len(differ) else None

    # What the islands have received.

    def hide_all(self) -> None:
        self.shown, self._g = 0, np.empty((0, 0))
        self._shown_of: defaultdict[int, list[int]] = defaultdict(list)  # each island's rows

    def show(self, key: Key) -> None:
        """Add an evaluation to the models' data. It changes places with the next row, so that those need no copy."""
        row, place = self._rows[key], self.shown
        if row != place:
            self._rows[key], self._rows[self._places.item(place, 1), self._places.item(place, 2)] = place, row
            for array in self._places, self._seconds, self._x, self._scores, self._spans:
                array[[row, place]] = array[[place, row]]
            self._details[row], self._details[place] = self._details[place], self._details[row]
        g = details.g if (details := self._details[place]) else ()
        if place == len(self._g) or len(g) > self._g.shape[1]:
            more = (0, (place + 1) * (place == len(self._g))), (0, max(len(g) - self._g.shape[1], 0))
            self._g = np.pad(self._g, more, constant_values=math.inf)
        self._g[place, : len(g)] = g
        self._shown_of[key[0]].append(place)
        self.shown += 1

    def received(self) -> Evaluations:
        """A copy of those that are shown."""
        return self._take(np.arange(self.shown))

    def shown_keys(self) -> np.ndarray:
        """A row each, in the order in which they were shown."""
        return self._places[: self.shown, 1:].copy()

    def training_data(self, residuals: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, scores, and g values, which are infinite where none came back. Fewer `residuals` are a failure."""
        x, scores, g = (array[: self.shown] for array in (self._x, self._scores, self._g))
        if residuals:
            counts = np.fromiter(map(residual_count, self._details), int, self.shown)
            scores = np.where(((counts > 0) & (counts < residuals))[:, None], math.inf, scores)
        return read_only(x), read_only(scores), read_only(g)

    def mean_seconds(self) -> float:
        """Of the latest evaluations."""
        seconds = self._seconds[max(len(self._rows) - 200, 0) : len(self._rows)]
        return float(seconds[seconds > 0].mean()) if (seconds > 0).any() else 0.0

    def details_of(self, rows: np.ndarray) -> list[Details | None]:
        return [self._details[row] for row in rows.tolist()]

    def recent(self, island: int, most: int) -> np.ndarray:
        """The last points of one island."""
        return self._x[self._shown_of[island][-most:]]
