"""A host whose islands take turns at one line of evaluations.

Points enter a `Window`, and their values are handed back in the order in which they entered, whichever ends first.
So all that an island has seen when it proposes a point is fixed by the seed. That lets islands learn from each other's
evaluations, spares every repeated point, and needs no barrier: the window stays full from one order to the next.
"""

import math
import time
from collections import deque

import numpy as np

from ..backends import Backend
from ..evaluation.gate import admit, violation
from ..evaluation.objective import OUTSIDE, Objective
from ..evaluation.requests import Evaluator, Request, Scored
from . import estimates
from .asktell import AskTellGroup
from .group import Group
from .host import Host
from .messages import Order, Report, Turns
from .plan import Plan
from .snapshots import SavedIslands, Sequence, Slot
from .window import Value, Window

NO_ROW = -1  # of a point that no algorithm waits for
_LEAD = 8.0  # evaluations that an island may be ahead of its share, where no lag is set
_MOST_TURNED_AWAY = 2000  # in a row; from then on such points use up the budget, so that the run ends
_ROUNDING = 1e-10  # relative
_MOST_REPEATS = 30  # in a row, beyond its population; then an island's trial is moved to a new point


class SequencedHost(Host):
    def __init__(self, plan: Plan, backend: Backend, saved: SavedIslands, evaluator: Evaluator | None = None) -> None:
        assert plan.sequencing
        super().__init__(plan, backend, range(plan.islands), saved, evaluator)
        self._lag, self._in_order = plan.sequencing.lag, plan.sequencing.in_order
        self._noisy = plan.sequencing.noisy
        self.window = Window(plan, saved)
        # Each island's evaluations divided by its share: the one with the least is next.
        self._clocks: list[float] = list(saved.sequence.clocks) if saved.sequence else [0.0] * plan.islands
        self._repeats: list[int] = list(saved.sequence.repeats) if saved.sequence else [0] * plan.islands
        self._ready: list[deque[int]] = [deque() for _ in range(plan.islands)]  # trial rows that may enter
        self._out = [0] * plan.islands  # trial rows in the window
        self._migrants_out: set[int] = set()
        self._guarded, self._turned_away = plan.problem.guarded, 0
        self._placed = False  # the migrants of the present order are all in their islands
        for slot in self.window.slots:
            self._note(slot, 1)
        for number, slot in self.window.waiting.items():
            if (paid := self._replay.answer(Request(slot.island, np.array([number]), slot.x[None]))) is not None:
                self._deliver(paid)
        for group in self.groups:
            if isinstance(group, AskTellGroup):
                group.context._archive, group.may_ask = self.window.archive.view, False
                group.context.unordered = plan.problem.space.unordered

    def work(self, order: Order, seconds: float) -> None:
        if order.serial != self._serial:
            self._take(order)
        deadline, stopping = time.monotonic() + seconds, False
        while True:
            with self._stepping():
                self._done = self._advance()
            if self._done or self._torn or stopping or self.window.outgrown:
                return
            stopping = self._evaluate(self.window.requests(), deadline)

    def _take(self, order: Order) -> None:
        assert order.turns
        super()._take(order)
        self._turns: Turns = order.turns
        self._shares: list[float] = (order.turns.weights / order.turns.weights.sum()).tolist()
        self._placed = False
        self._race, self._final = estimates.closing(order.turns.reach) if self._noisy else (0, 0)
        self._reach = order.turns.reach - self._race - self._final  # of the islands' own points

    def _after_settling(self) -> None:
        """Values that have come stay in the window, as taking them in would start new points."""

    def _advance(self) -> bool:
        """Hand back values and let points enter, as far as that goes. Returns whether the order is done."""
        window, turns = self.window, self._turns
        if turns.finishing:
            return not window.unevaluated()
        while True:
            if self._placed or self._immigrate():
                # Without a fixed order, all that has come is taken in first, so that new points are the best informed.
                if self._in_order or len(window.unevaluated()) == len(window.waiting):
                    self._fill()
                if not window.waiting:
                    self._confirm()
                if window.received >= turns.total or not window.slots:
                    return True
            slot = window.leave(self._in_order)
            if slot is None:
                return False
            self._note(slot, -1)
            self._hand_back(slot, window.values[slot.number])

    def _immigrate(self) -> bool:
        """Have the migrants evaluated that need it. When all have their values, place them and say so."""
        for row, island, x in self._immigration.pending():
            if row not in self._migrants_out and not self._enter(island, row, True, x):
                self._immigration.lapse(row)
        self._placed = not self._migrants_out
        if self._placed:
            self._immigration.requests()
            for group in self.groups:
                self._step_group(group)
        return self._placed

    def _fill(self, wanted: int | None = None) -> None:
        """Let points enter until `wanted` or the lag's number wait; with neither, whole batches in their turn."""
        window, wanted = self.window, wanted or self._lag
        while window.entered < self._reach and len(window.waiting) < (wanted or math.inf):
            active = [island for island, (group, k) in self._slots.items() if not group.counters.done[k]]
            able = [island for island in active if self._ready[island] or not self._out[island]]
            if not able:
                return
            island = min(able, key=lambda island: (not self._out[island], self._clocks[island], island))
            if not wanted and self._clocks[island] > min(self._clocks[other] for other in active) + _LEAD:
                return
            (group, k), ready = self._slots[island], self._ready[island]
            if not ready:
                self._step_group(group, asking=True)
            for _ in range(min(len(ready), 1) if wanted else len(ready)):
                if not self._enter(island, ready[0], False, group.trial(k, ready[0])):
                    return
            if wanted:  # an island that had to wait for its values may not make up for all of that later
                floor = self._clocks[island] - 2 * wanted
                self._clocks = [max(clock, floor) for clock in self._clocks]

    def _enter(self, island: int, row: int, migrant: bool, x: np.ndarray) -> bool:
        """False if the budget does not cover the point."""
        window = self.window
        if (number := window.number_of(x)) is None and window.entered < self._reach:
            if self._guarded and self._turn_away(island, row, migrant, x):
                return True
            if self._replay:
                x = self._take_up_paid(island, None if migrant else row, x, self._reach)
                number = window.number_of(x)
        if number is not None and not migrant:
            if self._repeats[island] >= _MOST_REPEATS + self.plan.populations[island]:
                (group, k), number = self._slots[island], None
                moved = window.new_point_near(x, self._rng())
                x = self._take_up_paid(
                    island, row, group.move_trial(k, row, x if moved is None else moved), self._reach
                )
                self._repeats[island] -= 3
            else:
                self._repeats[island] += 1
        elif not migrant:
            self._repeats[island] = 0
        if number is None and window.entered >= self._reach:
            return False
        if not migrant:
            self._ready[island].popleft()
        if number is None:
            self._note(window.enter(island, row, migrant, x), 1)
            self._clocks[island] += 1 / (self._shares[island] * self._slots[island][0].appetite)
        elif number in window.waiting:
            window.slots.append(slot := Slot(number, island, row, migrant, True, x.astype(float)))
            self._note(slot, 1)
        else:
            self._hand_back(Slot(number, island, row, migrant, True, x), window.values[number])
        return True

    def _take_up_paid(self, island: int, row: int | None, x: np.ndarray, reach: int) -> np.ndarray:
        """Before `x` enters: let in the points that were paid for in its place, and return the point to go on with.

        A run that another version or machine began may have proposed other points from its checkpoint on. Those
        enter as they are, and their islands adopt them. One that differs from the trial `row` by rounding replaces it.
        """
        window = self.window
        while window.entered < reach and (paid := self._replay.unasked(window.entered)):
            if paid.island[0] == island:
                if np.array_equal(paid.x[0], x):
                    break
                if row is not None and np.allclose(paid.x[0], x, rtol=_ROUNDING, atol=0):
                    group, k = self._slots[island]
                    return group.move_trial(k, row, paid.x[0])
            window.enter(paid.island.item(0), NO_ROW, False, paid.x[0])
        return x

    def _enter_unasked(self, island: int, x: np.ndarray, reach: int) -> None:
        """A point that no algorithm waits for."""
        self._take_up_paid(island, None, x, reach)
        if self.window.entered < reach:
            self.window.enter(island, NO_ROW, False, x)

    def _turn_away(self, island: int, row: int, migrant: bool, x: np.ndarray) -> bool:
        """Give a point that breaks a `keep_feasible` constraint its score at no cost, unless that never ends."""
        try:
            if not self._turned_away < _MOST_TURNED_AWAY or not self.plan.problem.bars(x):
                self._turned_away *= self.plan.problem.bars(x)
                return False
            details = Objective(self.plan.problem).barred(x, OUTSIDE).details
        except Exception:
            return False  # the gate meets the same error, and knows what it means
        score = np.full(1 + self.plan.problem.objectives, math.inf)
        score[0] = violation(details)
        admit(score, 1.0)
        if not migrant:
            self._ready[island].popleft()
        self._turned_away += 1
        self._clocks[island] += 0.3 / self._shares[island]  # or an island that is lost outside would keep the turn
        self._hand_back(Slot(-1, island, row, migrant, True, x), Value(score, details))
        return True

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.plan.seed, spawn_key=(2, self.window.entered)))

    def _note(self, slot: Slot, change: int) -> None:
        if slot.migrant:
            (self._migrants_out.add if change > 0 else self._migrants_out.discard)(slot.row)
        elif slot.row != NO_ROW:
            self._out[slot.island] += change

    def _hand_back(self, slot: Slot, value: Value) -> None:
        group, k = self._slots[slot.island]
        self._see(group, k, [value.details])
        if slot.repeat:
            group.discount(k, value.score)
        if slot.migrant:
            self._immigration.score(slot.row, value.score)
        elif slot.row == NO_ROW:
            group.adopt(k, slot.x, value.score, slot.number)
        else:
            group.score_trials(k, np.array([slot.row]), value.score[None], [value.details])
            if not (self._out[slot.island] or self._ready[slot.island]):
                self._step_group(group)

    def _step_group(self, group: Group, asking: bool = False) -> None:
        """An ask/tell algorithm is asked only when its turn has come, so that it knows as much as it can."""
        group.may_ask = asking
        group.step(0)
        group.may_ask = False
        for k, island in enumerate(group.islands.tolist()):
            if not self._ready[island]:
                out = (
                    {s.row for s in self.window.slots if s.island == island and not s.migrant}
                    if self._out[island]
                    else ()
                )
                self._ready[island].extend(row for row in group.pending(k).tolist() if row not in out)

    def _deliver(self, scored: Scored) -> None:
        details = scored.details or [None] * len(scored.scores)
        self.window.values.update(
            zip(scored.request.numbers.tolist(), map(Value, scored.scores.array, details), strict=True)
        )

    def receive(self, scored: Scored) -> None:
        """Take values that were not asked of the evaluator. Islands get them at the next `work`."""
        self._deliver(scored)

    def widen(self, unevaluated: int) -> None:
        """Have so many points out, as far as the budget goes, however few the islands can propose."""
        window = self.window
        wanted = unevaluated + len(window.waiting) - len(window.unevaluated())
        with self._stepping():
            if self._placed:
                self._fill(wanted)
        while len(window.waiting) < wanted and window.entered < self._turns.reach:
            if window.entered >= self._reach and len(window.archive):
                self._confirm()
            elif (x := self._spare_point()) is None or (self._guarded and self.plan.problem.bars(x)):
                return
            else:
                self._enter_unasked(window.entered % self.plan.islands, x, self._turns.reach)

    def _confirm(self) -> None:
        """When the islands of a noisy run have had their share, let the race enter, or else its winner."""
        window, left = self.window, self._turns.reach - self.window.entered
        if window.entered < self._reach or left <= 0:
            return
        problem, seen = self.plan.problem, estimates.Draws.of(*window.archive.view())
        racing, raced = left > self._final, window.received - self._reach
        if not racing and raced > 0:
            points = estimates.winner(seen[-raced:])[None]
        else:
            points = estimates.candidates(seen, problem, self._final)[: None if racing else 1]
        first, end = window.entered, self._turns.reach - self._final * racing
        while window.entered < end:
            self._enter_unasked(0, points[(window.entered - first) % len(points)], end)

    def _spare_point(self) -> np.ndarray | None:
        """Near one of the best few so far, as far off as those are apart."""
        (x, scores, _), rng, space = self.window.archive.view(), self._rng(), self.plan.problem.space
        best = x[np.lexsort(scores[:, 1::-1].T)[: 2 * space.dim]]
        if len(best) < 2 * space.dim:
            point = rng.uniform(space.box.init_low, space.box.init_high)
        else:
            a, b, c = rng.choice(len(best), 3)
            point = best[a // 2] + rng.uniform(0.3, 0.9) * (best[b] - best[c])
        point = space.snap(np.clip(point, space.low, space.high).astype(space.dtype).astype(float))
        point = self.plan.problem.repair(point)
        return point if self.window.number_of(point) is None else self.window.new_point_near(point, rng)

    def stop_waiting(self, slot: Slot) -> None:
        """Let the island go on as if this point had failed. Should its value come, it is taken in as a migrant."""
        failed = Value(np.full(1 + self.plan.problem.objectives, math.inf), None)
        for other in [other for other in self.window.slots if other.number == slot.number and other.row != NO_ROW]:
            self._note(other, -1)
            freed = Slot(other.number, other.island, other.row, other.migrant, True, other.x)
            other.row, other.migrant = NO_ROW, False
            with self._stepping():
                self._hand_back(freed, failed)

    def report(self) -> Report:
        with self._stepping():
            for group in self.groups if self._placed and not self._torn else ():
                self._step_group(group)  # which counts the values of batches that are still open
        report = super().report()
        report.ahead, report.residuals = self.window.ahead(), self.window.residuals
        report.outgrown = self.window.outgrown
        return report

    def save(self) -> SavedIslands:
        saved = super().save()
        window = self.window
        saved.sequence = Sequence([*window.slots], window.entered, [*self._clocks], [*self._repeats], window.residuals)
        return saved
