"""The points of a sequenced run that are out for evaluation, and the memory that keeps any from going out twice."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..evaluation.evaluations import Details, Evaluations, most_residuals, residual_count
from ..evaluation.requests import Request
from ..kernels.records import Scores
from .archive import Archive
from .plan import Plan
from .snapshots import SavedIslands, Slot

_THINNED = 12  # a repair may take milliseconds, so after so many tries at a new point, only one in so many is made


class Value(NamedTuple):
    score: np.ndarray
    details: Details | None


class Window:
    """Points are numbered as they enter. A known point has a number below 0."""

    def __init__(self, plan: Plan, saved: SavedIslands) -> None:
        assert plan.sequencing
        self._problem, self._space, self._remembers = plan.problem, plan.problem.space, not plan.sequencing.noisy
        self.archive = Archive(self._space.dim, plan.problem.objectives)
        self.slots = deque(saved.sequence.slots if saved.sequence else ())
        self.entered = saved.sequence.entered if saved.sequence else 0
        self.waiting = {slot.number: slot for slot in self.slots if not slot.repeat}  # whose value no island has yet
        self.values: dict[int, Value] = {}  # by number
        self._numbers: dict[bytes, int] = {}
        self._unlisted = self._all_points()  # those passed have entered
        # In a fit: how many residuals a whole evaluation has, as far as the islands have been given any.
        self.residuals = max(saved.sequence.residuals if saved.sequence else 0, most_residuals(saved.known))
        self.outgrown = 0  # the next value has so many, which is more
        if saved.known:
            self._recall(saved.known, -1 - saved.known.number)
        if saved.paid:
            paid = Evaluations.joined(saved.paid)
            paid = paid[
                [
                    r
                    for r in paid.canonical_rows()
                    if paid.number[r] < self.entered and paid.number[r] not in self.waiting
                ]
            ]
            self.residuals = self.residuals or most_residuals(paid)
            self._recall(paid.whole(self.residuals), paid.number)
        for slot in self.waiting.values():
            self._numbers.setdefault(self._space.key(slot.x), slot.number)

    def _recall(self, earlier: Evaluations, numbers: np.ndarray) -> None:
        for number, x, score, details in zip(
            numbers.tolist(), earlier.x, earlier.scores.array, earlier.details, strict=True
        ):
            self._numbers.setdefault(self._space.key(x), number)
            self.values[number] = Value(score, details)
            self.archive.add(x, score, details)

    @property
    def received(self) -> int:
        """The run's own evaluations that islands have been given."""
        return self.entered - len(self.waiting)

    def number_of(self, x: np.ndarray) -> int | None:
        """Of the same point, if it has entered before and is not to be evaluated again."""
        return self._numbers.get(self._space.key(x)) if self._remembers else None

    def enter(self, island: int, row: int, migrant: bool, x: np.ndarray) -> Slot:
        slot = self.waiting[self.entered] = Slot(self.entered, island, row, migrant, False, x.astype(float))
        self._numbers.setdefault(self._space.key(x), slot.number)
        self.slots.append(slot)
        self.entered += 1
        return slot

    def leave(self, in_order: bool) -> Slot | None:
        """The next slot whose value has come, if there is one."""
        for i, slot in enumerate(itertools.islice(self.slots, 1 if in_order else None)):
            if slot.number in self.values:
                if not self._count_residuals(slot.number):
                    return None
                del self.slots[i]
                if not slot.repeat:
                    del self.waiting[slot.number]
                    self.archive.add(slot.x, *self.values[slot.number])
                return slot
        return None

    def _count_residuals(self, number: int) -> bool:
        """Fail a point that has too few. False if it shows that all before it had too few."""
        score, details = self.values[number]
        if (count := residual_count(details)) > self.residuals > 0:
            self.outgrown = count
            return False
        self.residuals = max(self.residuals, count)
        if details and 0 < count < self.residuals:
            self.values[number] = Value(np.full_like(score, math.inf), details.cut_short(self.residuals))
        return True

    def unevaluated(self) -> list[Slot]:
        return [slot for slot in self.waiting.values() if slot.number not in self.values]

    def requests(self) -> list[Request]:
        """Oldest first, as the oldest is what islands wait for."""
        runs = (list(slots) for _, slots in itertools.groupby(self.unevaluated(), lambda slot: slot.island))
        return [Request(run[0].island, np.array([s.number for s in run]), np.array([s.x for s in run])) for run in runs]

    def ahead(self) -> Evaluations | None:
        """The evaluations that have ended, but wait for an earlier one."""
        slots = [slot for slot in self.waiting.values() if slot.number in self.values]
        if not slots:
            return None
        scores = Scores(np.array([self.values[slot.number].score for slot in slots]))
        found = Evaluations.of(
            np.array([slot.x for slot in slots]), scores, [self.values[s.number].details for s in slots]
        )
        found.island, found.number = np.array([(slot.island, slot.number) for slot in slots]).T
        return found.whole(self.residuals)

    def new_point_near(self, x: np.ndarray, rng: np.random.Generator, reach: float = 1e-3) -> np.ndarray | None:
        """A point that has not entered: a step or `reach` box widths from `x` if there is one, and else further.

        It is repaired, unless every point that repair leads to has entered.
        """
        around = self._around(x, rng, reach)
        if self._problem.repairs:
            around = (point for tries, point in enumerate(around) if tries < _THINNED or not tries % _THINNED)
        repaired = map(self._problem.repair, around)
        candidates = itertools.chain(repaired, self._unlisted, self._around(x, rng, reach))
        return next((point for point in candidates if self._space.key(point) not in self._numbers), None)

    def _around(self, x: np.ndarray, rng: np.random.Generator, reach: float) -> Iterator[np.ndarray]:
        space = self._space
        low, high, whole = space.low.astype(float), space.high.astype(float), space.box.integer != 0
        free = np.flatnonzero(high > low)
        for tries in range(200 if len(free) else 0):
            axes = rng.choice(free, min(1 + tries // 4, len(free)), replace=False)
            steps = rng.standard_normal(len(axes)) * min(reach * 1.1**tries, 1.0) * (high - low)[axes]
            point = x.astype(float)
            point[axes] += np.where(whole[axes], np.sign(steps) * np.ceil(np.abs(steps)), steps)
            point[axes] = np.where(space.unordered[axes], rng.uniform(low[axes], high[axes]), point[axes])
            yield space.snap(np.clip(point, low, high).astype(space.dtype).astype(float))

    def _all_points(self) -> Iterator[np.ndarray]:
        if self._problem.points is not None:
            yield from map(np.copy, self._problem.points)
