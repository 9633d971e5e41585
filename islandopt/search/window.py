"""The points of a pipeline that are out for evaluation, and the index that keeps any from going out twice."""

import bisect
import itertools
import math
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from ..islands.plan import Plan
from ..islands.snapshots import PipelineState, Slot
from ..kernels.layout import VALUE
from ..results.levels import depth_in
from ..trials.evaluations import Evaluations, most_residuals, residual_count
from ..trials.ledger import Key, Ledger, Value
from ..trials.purposes import Purpose


class Window:
    """Points are numbered as they enter. One that was evaluated outside a pipeline has a number below 0.

    A point is in stock until it is handed out, then open until its result is told, and it waits until its island has
    received that.
    """

    def __init__(self, plan: Plan, state: PipelineState, ledger: Ledger) -> None:
        self.plan, self.ledger, self._space = plan, ledger, plan.problem.space
        self.slots, self.entered, self.handed_out = deque(state.slots), state.entered, state.handed_out
        self.waiting = {slot.number: slot for slot in self.slots if not slot.repeat}
        self._keys: dict[int, Key] = {}  # in the ledger, by number
        self._numbers: dict[bytes, int] = {}  # by point and level
        # With several levels, values are handed back in the order in which they would come if each evaluation took its
        # declared cost as its time. So a seed gives one answer, and a coarse value need not wait for a fine one.
        self.now, self._counts = state.now, Counter[int]()  # that time; and each island's points that have entered
        # In a fit: how many residuals a whole evaluation has, as far as the islands have been given any.
        self.residuals = max(state.residuals, most_residuals(ledger.known()))
        self.outgrown = 0  # the next value has so many, which is more
        self._show_received(state.received)
        if not self.residuals and plan.problem.residuals:
            self.residuals = most_residuals(ledger.rows(map(self._keys.__getitem__, self._numbers.values())))
        # These are kept up to date, as thousands of points may wait.
        self.unevaluated: dict[int, Slot] = {}  # those in stock and the open ones, the oldest first
        self._told: dict[int, Key] = {}
        self._places = Counter(slot.number for slot in self.slots)  # a repeat has another place
        self._valued = {number for number in self._places if number not in self.waiting}  # of those that have a place
        for slot in self.waiting.values():
            self._note(slot)
        for number in state.told:
            if self.has_value(number):  # unless its line in the ledger was damaged
                self.tell(number)

    def _show_received(self, order: np.ndarray | None) -> None:
        """Give the models the evaluations that islands have had. The ledger may hold later ones."""
        ledger, made = self.ledger, Evaluations.joined([self.ledger.known(), self.ledger.own()])
        points = dict(zip(made.keys(), made.x, strict=True))
        first = [] if order is None else [key for key in map(tuple, order.tolist()) if key in points]
        ledger.hide_all()
        for key in dict.fromkeys([*first, *points]):
            number = key[1] if key[0] in self.plan.stage.pipelined else -1 - len(self._keys)
            if number < self.entered and number not in self.waiting:
                self._keys[number] = key
                if key not in ledger.forgotten:
                    self._counts[key[0]] += number >= 0
                    self._index(points[key], number)
                    ledger.show(key)

    def state(self) -> PipelineState:
        return PipelineState(
            slots=[*self.slots],
            entered=self.entered,
            handed_out=self.handed_out,
            residuals=self.residuals,
            told=[*self._told],
            received=self.ledger.shown_keys() if self.plan.stage.depths or not self.plan.pipelining.in_order else None,
            now=self.now,
        )

    def tell(self, number: int) -> None:
        """The ledger has this point's result, which its island may now receive."""
        if self.unevaluated.pop(number, None):
            self._told[number] = self._keys[number]
            self._valued.add(number)

    def _note(self, slot: Slot) -> None:
        self.unevaluated[slot.number], self._keys[slot.number] = slot, (slot.island, slot.number)
        if (slot.island, slot.number) not in self.ledger.forgotten:
            self._counts[slot.island] += 1
            self._index(slot.x, slot.number)

    def _key(self, x: np.ndarray, depth: int) -> bytes:
        return self._space.key(x) + b"." * depth

    def _depth(self, key: Key) -> int:
        if key[0] >= 0 or not (fidelity := self.plan.problem.fidelity):
            return self.plan.depth(key[0])
        return depth_in(self.ledger.value(key).details, fidelity)

    def shown_from(self, first: int) -> list[tuple[int, int]]:
        """The number and the depth of each row of the training data, from that one on."""
        keys = list(map(tuple, self.ledger.shown_keys()[first:].tolist()))
        known = {key: number for number, key in self._keys.items() if number < 0} if any(k[0] < 0 for k in keys) else {}
        return [(known.get(key, key[1]), self._depth(key)) for key in keys]

    def count_at(self, depth: int) -> int:
        """The points of this level that have entered, and are not forgotten."""
        return sum(n for island, n in self._counts.items() if n and self.plan.depth(island) == depth)

    def waiting_at(self, depth: int) -> Iterator[Slot]:
        return (slot for slot in self.waiting.values() if self.plan.depth(slot.island) == depth)

    @property
    def cost_left(self) -> float:
        return self.plan.cost_left(self._counts.items())

    def _index(self, x: np.ndarray, number: int) -> None:
        """A point keeps its first number, unless that is of a known failure and the point is now tried again."""
        first = self._numbers.setdefault(key := self._key(x, self._depth(self._keys[number])), number)
        if first < 0 <= number and self.has_failed(first):
            self._numbers[key] = number

    @property
    def received(self) -> int:
        """The run's own evaluations that islands have been given."""
        return self.entered - len(self.waiting)

    def stock(self, most: int | None = None) -> list[Slot]:
        """The first of the points that have entered, and have not been handed out."""
        return [self.waiting[number] for number in range(self.handed_out, self.entered)[:most]]

    def open_trials(self) -> Iterator[Slot]:
        """The oldest first."""
        return (slot for slot in self.unevaluated.values() if slot.number < self.handed_out)

    def has_entered(self, x: np.ndarray, depth: int = 0) -> bool:
        return self._key(x, depth) in self._numbers

    def number_of(self, x: np.ndarray, depth: int = 0) -> int | None:
        """Of the same point, if it has entered before and is not to be evaluated again."""
        return None if self.plan.noisy else self._numbers.get(self._key(x, depth))

    def has_value(self, number: int) -> bool:
        return self._keys.get(number) in self.ledger

    def has_failed(self, number: int) -> bool:
        if not self.has_value(number):
            return False
        score, details = self.ledger.value(self._keys[number])
        return score[VALUE] == math.inf or 0 < residual_count(details) < max(self.residuals, self.ledger.residuals)

    def failure_at(self, x: np.ndarray) -> int | None:
        """The number of this point's first evaluation, if that has failed."""
        number = self._numbers.get(self._space.key(x))
        return number if number is not None and self.has_failed(number) else None

    def is_repeated(self, number: int) -> bool:
        """Whether a later trial at the same point waits for this one's value."""
        return self._places[number] > 1

    def evaluation(self, number: int) -> Evaluations:
        return self.ledger.rows([self._keys[number]])

    def value(self, number: int) -> Value:
        """A fit's point with too few residuals has failed."""
        score, details = value = self.ledger.value(self._keys[number])
        if details and 0 < residual_count(details) < self.residuals:
            return Value(np.full_like(score, math.inf), details.cut_short(self.residuals))
        return value

    def training_data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.ledger.training_data(self.residuals)

    def points(self) -> list[np.ndarray]:
        """Of all trials that have entered, and are not forgotten."""
        waiting = (s.x for s in self.waiting.values() if (s.island, s.number) not in self.ledger.forgotten)
        return [*self.ledger.training_data()[0], *waiting]

    def pending(self, depth: int = 0) -> np.ndarray:
        return np.reshape([slot.x for slot in self.waiting_at(depth)], (-1, self._space.dim))

    def enter(self, island: int, row: int, migrant: bool, x: np.ndarray, purpose: Purpose | None = None) -> Slot:
        slot = Slot(self.entered, island, row, migrant, False, x.astype(float), purpose=purpose)
        self.waiting[self.entered] = slot
        self._note(slot)
        self.add_slot(slot)
        self.entered += 1
        return slot

    def add_slot(self, slot: Slot) -> None:
        """Of a point that waits."""
        if self.plan.stage.depths and (fidelity := self.plan.problem.fidelity):
            first = self.waiting[slot.number]
            slot.due = first.due if slot.repeat else self.now + fidelity.cost(self.plan.depth(slot.island))
            bisect.insort(self.slots, slot, key=lambda other: other.due)
        else:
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
            del self.unevaluated[slot.number]
            self._unindex(slot)
        return taken

    def move(self, slot: Slot, x: np.ndarray) -> None:
        """Of a point in stock."""
        self._unindex(slot)
        slot.x = x
        self._note(slot)

    def _unindex(self, slot: Slot) -> None:
        self._counts[slot.island] -= 1
        if self._numbers.get(key := self._key(slot.x, self.plan.depth(slot.island))) == slot.number:
            del self._numbers[key]

    def leave(self, in_order: bool) -> Slot | None:
        """The next slot whose value has come. None also if that shows that all before it had too few residuals."""
        for i, slot in enumerate(itertools.islice(self.slots, 1 if in_order else None) if self._valued else ()):
            if slot.number in self._valued:
                if self.plan.problem.residuals:
                    if (count := residual_count(self.value(slot.number).details)) > self.residuals > 0:
                        self.outgrown = count
                        return None
                    self.residuals = max(self.residuals, count)
                del self.slots[i]
                self.now = max(self.now, slot.due)
                self._places[slot.number] -= 1
                if not self._places[slot.number]:
                    del self._places[slot.number]
                    self._valued.remove(slot.number)
                if not slot.repeat:
                    del self.waiting[slot.number], self._told[slot.number]
                    if (key := self._keys[slot.number]) not in self.ledger.forgotten:
                        self.ledger.show(key)
                return slot
        return None

    def ahead(self) -> Evaluations | None:
        """The evaluations that have ended, but wait for an earlier one."""
        keys = [self._told[number] for number in sorted(self._told)]
        return self.ledger.rows(keys).whole(self.residuals) if keys else None
