"""The points of a pipeline that are out for evaluation, and the index that keeps any from going out twice."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Mapping

import numpy as np

from ..evaluation.evaluations import Evaluations, most_residuals, residual_count
from ..evaluation.log import EvaluationLog, Key, Value
from ..evaluation.requests import Evaluator, Request
from ..kernels.layout import VALUE
from .plan import Plan
from .snapshots import PipelineState, Slot


class Window:
    """Points are numbered as they enter. One that was evaluated outside a pipeline has a number below 0."""

    def __init__(self, plan: Plan, state: PipelineState, log: EvaluationLog) -> None:
        self.plan, self.log, self._space = plan, log, plan.problem.space
        self.slots, self.entered = deque(state.slots), state.entered
        self.waiting = {slot.number: slot for slot in self.slots if not slot.repeat}  # whose value no island has yet
        self._keys: dict[int, Key] = {}  # in the log, by number
        self._numbers: dict[bytes, int] = {}  # by point
        known, own = log.known(), log.own()
        # In a fit: how many residuals a whole evaluation has, as far as the islands have been given any.
        self.residuals = max(state.residuals, most_residuals(known))
        self.outgrown = 0  # the next value has so many, which is more
        log.hide_all()
        for made in known, own:
            for key, x in zip(made.keys(), made.x, strict=True):
                number = key[1] if key[0] in plan.stage.pipelined else -1 - log.shown
                self._keys[number] = key
                if number < self.entered and number not in self.waiting:
                    self._index(x, number)
                    log.show(key)
        if not self.residuals and plan.problem.residuals:
            self.residuals = most_residuals(log.rows(map(self._keys.__getitem__, self._numbers.values())))
        # Those that wait are either open, or have ended. Both are kept up to date, as there may be thousands.
        self._open: dict[int, Slot] = {}
        self._ended: dict[int, Key] = {}
        self._arrivals = len(log.arrivals)  # that have been looked at
        self._places = Counter(slot.number for slot in self.slots)  # a repeat has another place
        self._valued = {number for number in self._places if number not in self.waiting}  # of those that have a place
        for slot in self.waiting.values():
            self._note(slot)

    def _look(self) -> None:
        """At the values that have come."""
        for island, number in self.log.arrivals[self._arrivals :]:
            if number in self._open and self._open[number].island == island:
                self._end(self._open.pop(number))
        self._arrivals = len(self.log.arrivals)

    def _end(self, slot: Slot) -> None:
        self._ended[slot.number] = slot.island, slot.number
        self._valued.add(slot.number)

    def _note(self, slot: Slot) -> None:
        if (slot.island, slot.number) in self.log:
            self._end(slot)
        else:
            self._open[slot.number] = slot
        self._keys[slot.number] = slot.island, slot.number
        self._index(slot.x, slot.number)

    def _index(self, x: np.ndarray, number: int) -> None:
        """A point keeps its first number, unless that is of a known failure and the point is now tried again."""
        first = self._numbers.setdefault(key := self._space.key(x), number)
        if first < 0 <= number and self.has_failed(first):
            self._numbers[key] = number

    @property
    def received(self) -> int:
        """The run's own evaluations that islands have been given."""
        return self.entered - len(self.waiting)

    def has_entered(self, x: np.ndarray) -> bool:
        return self._space.key(x) in self._numbers

    def number_of(self, x: np.ndarray) -> int | None:
        """Of the same point, if it has entered before and is not to be evaluated again."""
        return None if self.plan.noisy else self._numbers.get(self._space.key(x))

    def has_value(self, number: int) -> bool:
        return self._keys.get(number) in self.log

    def has_failed(self, number: int) -> bool:
        if not self.has_value(number):
            return False
        score, details = self.log.value(self._keys[number])
        return score[VALUE] == math.inf or 0 < residual_count(details) < max(self.residuals, self.log.residuals)

    def failure_at(self, x: np.ndarray) -> int | None:
        """The number of this point's first evaluation, if that has failed."""
        number = self._numbers.get(self._space.key(x))
        return number if number is not None and self.has_failed(number) else None

    def is_repeated(self, number: int) -> bool:
        """Whether a later trial at the same point waits for this one's value."""
        return self._places[number] > 1

    def evaluation(self, number: int) -> Evaluations:
        return self.log.rows([self._keys[number]])

    def value(self, number: int) -> Value:
        """A fit's point with too few residuals has failed."""
        score, details = value = self.log.value(self._keys[number])
        if details and 0 < residual_count(details) < self.residuals:
            return Value(np.full_like(score, math.inf), details.cut_short(self.residuals))
        return value

    def training_data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.log.training_data(self.residuals)

    def pending(self) -> np.ndarray:
        return np.reshape([slot.x for slot in self.waiting.values()], (-1, self._space.dim))

    def enter(self, island: int, row: int, migrant: bool, x: np.ndarray) -> Slot:
        slot = self.waiting[self.entered] = Slot(self.entered, island, row, migrant, False, x.astype(float))
        self._note(slot)
        self.add_slot(slot)
        self.entered += 1
        return slot

    def add_slot(self, slot: Slot) -> None:
        """Of a point that waits."""
        self.slots.append(slot)
        self._places[slot.number] += 1

    def withdraw(self, first: int) -> list[Slot]:
        """Take back the points from this number on, which nobody evaluates yet. Returns their slots, the last first."""
        if first >= self.entered:
            return []
        taken = [slot for slot in reversed(self.slots) if slot.number >= first]
        self.slots, self.entered = deque(slot for slot in self.slots if slot.number < first), first
        for slot in (slot for slot in taken if not slot.repeat):
            del self.waiting[slot.number], self._keys[slot.number], self._places[slot.number]
            self._open.pop(slot.number, None), self._ended.pop(slot.number, None)
            self._valued.discard(slot.number)
            if self._numbers.get(key := self._space.key(slot.x)) == slot.number:
                del self._numbers[key]
        return taken

    def leave(self, in_order: bool) -> Slot | None:
        """The next slot whose value has come. None also if that shows that all before it had too few residuals."""
        self._look()
        for i, slot in enumerate(itertools.islice(self.slots, 1 if in_order else None) if self._valued else ()):
            if slot.number in self._valued:
                if self.plan.problem.residuals:
                    if (count := residual_count(self.value(slot.number).details)) > self.residuals > 0:
                        self.outgrown = count
                        return None
                    self.residuals = max(self.residuals, count)
                del self.slots[i]
                self._places[slot.number] -= 1
                if not self._places[slot.number]:
                    del self._places[slot.number]
                    self._valued.remove(slot.number)
                if not slot.repeat:
                    del self.waiting[slot.number], self._ended[slot.number]
                    self.log.show(self._keys[slot.number])
                return slot
        return None

    @property
    def unevaluated(self) -> Mapping[int, Slot]:
        """By number, the oldest first."""
        self._look()
        return self._open

    def requests(self, evaluator: Evaluator) -> list[Request]:
        """Those that are not under way, as far as there is room. The oldest is first, as islands wait for that."""
        if len(self.unevaluated) <= len(evaluator.begun):  # which spares a look at thousands after each result
            return []
        keys = itertools.filterfalse(evaluator.begun.__contains__, map(self._keys.__getitem__, self.unevaluated))
        unsent = (self._open[number] for _, number in keys)
        runs = (list(slots) for _, slots in itertools.groupby(itertools.islice(unsent, evaluator.room), _island))
        return [Request(run[0].island, np.array([s.number for s in run]), np.array([s.x for s in run])) for run in runs]

    def ahead(self) -> Evaluations | None:
        """The evaluations that have ended, but wait for an earlier one."""
        self._look()
        keys = list(map(self._ended.__getitem__, sorted(self._ended)))
        return self.log.rows(keys).whole(self.residuals) if keys else None


def _island(slot: Slot) -> int:
    return slot.island
