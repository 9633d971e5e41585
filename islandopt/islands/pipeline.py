"""A host whose islands share one line of evaluations: it proposes points, and receives their values.

Points enter a `Window`, and their values are handed back in the order in which they entered, whichever ends first.
So all that an island has seen when it proposes a point is fixed by the seed. That lets islands learn from each other's
evaluations, spares every repeated point, and needs no barrier: the window stays full from one order to the next.

It has two clients. `work` has the points evaluated, for `minimize`; an `Optimizer` hands them to its caller.
"""

import math
import time
from collections import deque
from typing import Protocol

import numpy as np

from ..backends import Backend
from ..evaluation.log import Value
from ..evaluation.requests import Evaluator, Scored
from .asktell import AskTellGroup
from .group import Group
from .host import Host
from .messages import Allotment, Order, Report
from .plan import Plan
from .snapshots import PipelineState, SavedIslands, Slot
from .window import Window

NO_ROW = -1  # of a point that no algorithm waits for
_LEAD = 8.0  # evaluations that an island may be ahead of its share, where no lag is set
_OVERLAP = 1.5  # times the lag, that batches add up to where it slides: one is refilled while the others are out
_ROUNDING = 1e-10  # relative
_MOST_REPEATS = 30  # in a row, beyond its population; then an island's trial is moved to a new point
_REJECTED_COST = 0.3  # of an evaluation's turn, or an island that is lost outside the constraints would keep the turn
_RECENT = 10  # points, whose spread is the diversity of an island that holds only one


class Policy(Protocol):
    """What the search decides beside its islands; see `search.policy`."""

    def set_aside(self, budget: int) -> int: ...

    def closing_points(self, budget: int) -> np.ndarray: ...

    def reject(self, x: np.ndarray) -> Value | None: ...

    def new_point_near(self, x: np.ndarray) -> np.ndarray | None: ...

    def spare_point(self) -> np.ndarray | None: ...


class Pipeline(Host):
    def __init__(self, plan: Plan, backend: Backend, saved: SavedIslands, evaluator: Evaluator | None = None) -> None:
        assert saved.log is not None
        state, self._live = saved.pipeline or PipelineState(), plan.stage.live.tolist()
        # An island that has retired proposes no more, but still receives the points that it has out.
        super().__init__(plan, backend, sorted({*self._live, *(s.island for s in state.slots)}), saved, evaluator)
        self._lag, self._in_order = plan.pipelining.lag, plan.pipelining.in_order
        self.window = Window(plan, state, saved.log)
        self._policy: Policy = plan.pipelining.policy(self.window)
        # Each island's evaluations divided by its share: the one with the least is next. A newcomer starts level.
        level = min((state.clocks[island] for island in self._live if island < len(state.clocks)), default=0.0)
        self._clocks = [*state.clocks, *[level] * (plan.islands - len(state.clocks))]
        self._repeats = [*state.repeats, *[0] * (plan.islands - len(state.repeats))]
        self._ready: list[deque[int]] = [deque() for _ in range(plan.islands)]  # trial rows that may enter
        self._out: list[set[int]] = [set() for _ in range(plan.islands)]  # trial rows in the window
        self._migrants_out: set[int] = set()
        self._placed = False  # the migrants of the present order are all in their islands
        self._known_active: list[int] | None = None
        self._uncounted = set(self.groups)  # those that have had values since their last step
        for slot in self.window.slots:
            self._note(slot, 1)
        for group in self.groups:
            if isinstance(group, AskTellGroup):
                group.context._training_data, group.may_ask = self.window.training_data, False
                group.context._pending, group.context._outside = self.window.pending, plan.outside
                group.context._residuals_of = self.window.log.residuals_of

    def propose(self, wanted: int) -> None:
        """Have so many points await their values, as far as the budget goes, however few the islands can propose."""
        window, budget = self.window, self._allotment.budget
        wanted += len(window.waiting) - len(window.unevaluated)
        with self._stepping():
            if self._placed:
                self._fill(wanted)
        while len(window.waiting) < wanted and window.entered < budget:
            if window.entered >= self._limit and window.log.shown:
                self._close()
            elif (x := self._policy.spare_point()) is not None:
                self._enter_unasked(self._live[window.entered % len(self._live)], x, budget)
            else:
                return

    def take_in(self, x: np.ndarray, number: int, island: int | None = None) -> Slot:
        """Let the caller's own point enter under this number. Those that had it or a later one are proposed again."""
        for slot in self.window.withdraw(number):
            self._note(slot, -1)
            if slot.row != NO_ROW and not slot.migrant:
                self._ready[slot.island].appendleft(slot.row)
        return self.window.enter(self._live[0] if island is None else island, NO_ROW, False, x)

    def receive(self, scored: Scored) -> None:
        """Islands get the values at the next `work`."""
        if len(scored.scores):
            self.window.log.add(scored.evaluations(None))

    def stop_waiting(self, slot: Slot) -> None:
        """Let the island go on as if this point had failed. Should its value come, it is taken in as a migrant."""
        failed = Value(np.full(1 + self.plan.problem.objectives, math.inf), None)
        for other in [other for other in self.window.slots if other.number == slot.number and other.row != NO_ROW]:
            self._note(other, -1)
            freed = Slot(other.number, other.island, other.row, other.migrant, True, other.x)
            other.row, other.migrant = NO_ROW, False
            with self._stepping():
                self._hand_back(freed, failed)

    def work(self, order: Order, seconds: float) -> None:
        if order.serial != self._serial:
            self._take(order)
        deadline, stopping = time.monotonic() + seconds, False
        while True:
            with self._stepping():
                self._done = self._advance()
            if self._done or self._torn or stopping or self.window.outgrown:
                return
            stopping = self._evaluate(self.window.requests(self.evaluator), deadline)

    def _take(self, order: Order) -> None:
        assert order.allotment
        super()._take(order)
        self._allotment: Allotment = order.allotment
        self._shares: list[float] = (order.allotment.weights / order.allotment.weights.sum()).tolist()
        self._placed, self._known_active = False, None
        self._limit = order.allotment.budget - self._policy.set_aside(order.allotment.budget)  # of the islands' points

    def _after_settling(self) -> None:
        """Values that have come stay in the window, as taking them in would start new points."""

    def _turn(self, island: int) -> None:
        """A point's number is its place in the run's order."""

    def _advance(self) -> bool:
        """Hand back values and let points enter, as far as that goes. Returns whether the order is done."""
        window = self.window
        if self._allotment.finishing:
            return not window.unevaluated
        while True:
            if self._placed or self._immigrate():
                # Without a fixed order, all that has come is taken in first, so that new points are the best informed.
                if self._in_order or len(window.unevaluated) == len(window.waiting):
                    self._fill()
                if not window.waiting:
                    self._close()
                if window.received >= self._allotment.total or not window.slots:
                    return True
            slot = window.leave(self._in_order)
            if slot is None:
                return False
            self._note(slot, -1)
            self._hand_back(slot, window.value(slot.number))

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
        window, coming = self.window, 0
        if self._lag and not wanted:
            wanted, coming = self._lag.length(window.received), len(window.waiting)
            if coming > wanted - self._lag.step(window.received):
                return
        while window.entered < self._limit and len(window.waiting) < (wanted or math.inf):
            active = self._active()
            able = [island for island in active if self._ready[island] or not self._out[island]]
            if not able:
                return
            island = min(able, key=lambda island: (not self._out[island], self._clocks[island], island))
            if not wanted and self._clocks[island] > min(self._clocks[other] for other in active) + _LEAD:
                return
            (group, k), ready = self._slots[island], self._ready[island]
            if not ready:
                if isinstance(group, AskTellGroup) and group.algorithm.elastic:
                    group.context.room = self._batch_size(island, able, wanted, coming) if wanted and wanted > 1 else 0
                self._step_group(group, asking=True)
            for _ in range(min(len(ready), 1) if wanted else len(ready)):
                if not self._enter(island, ready[0], False, group.trial(k, ready[0])):
                    return
            if wanted:  # an island that had to wait for its values may not make up for all of that later
                floor = self._clocks[island] - 2 * wanted
                self._clocks = [floor if floor > clock else clock for clock in self._clocks]

    def _active(self) -> list[int]:
        """The islands that may still propose. That changes only with an order or a step."""
        if self._known_active is None:
            slots = self._slots.items()
            self._known_active = [i for i, (group, k) in slots if self._shares[i] and not group.counters.done[k]]
        return self._known_active

    def _batch_size(self, island: int, able: list[int], lag: int, coming: int) -> int:
        """Its part of the room that there is now, or of what the `coming` values will free while the batch enters.

        With none to come it is a plain round, in which the batches fit, so that each island takes a step a round.
        """
        weights = {i: self._shares[i] * self._slots[i][0].appetite for i in self._live}
        asking = [i for i in able if not self._ready[i] and self._slots[i][0].algorithm.elastic]
        room = min(lag - len(self.window.waiting), left := self._limit - self.window.entered)
        now = room * weights[island] / sum(weights[i] for i in asking)
        later = _OVERLAP * coming * weights[island] / sum(weights.values())
        return min(max(round(now), round(later), 1), left)

    def _enter(self, island: int, row: int, migrant: bool, x: np.ndarray) -> bool:
        """False if the budget does not cover the point."""
        window = self.window
        if (number := window.number_of(x)) is None and window.entered < self._limit:
            if rejected := self._policy.reject(x):
                if not migrant:
                    self._ready[island].popleft()
                self._clocks[island] += _REJECTED_COST / self._shares[island]
                self._hand_back(Slot(-1, island, row, migrant, True, x), rejected)
                return True
            if window.has_value(window.entered):
                x = self._take_up_paid(island, None if migrant else row, x, self._limit)
                number = window.number_of(x)
        if number is not None and not migrant:
            if self._repeats[island] >= _MOST_REPEATS + self.plan.populations[island]:
                (group, k), number = self._slots[island], None
                moved = self._policy.new_point_near(x)
                x = group.move_trial(k, row, x if moved is None else moved)
                x = self._take_up_paid(island, row, x, self._limit)
                self._repeats[island] -= 3
            else:
                self._repeats[island] += 1
        elif not migrant:
            self._repeats[island] = 0
        if number is None and window.entered >= self._limit:
            return False
        if not migrant:
            self._ready[island].popleft()
        if number is None:
            self._note(window.enter(island, row, migrant, x), 1)
            self._clocks[island] += 1 / (self._shares[island] * self._slots[island][0].appetite)
        elif number in window.waiting:
            window.add_slot(slot := Slot(number, island, row, migrant, True, x.astype(float)))
            self._note(slot, 1)
        else:
            self._hand_back(Slot(number, island, row, migrant, True, x), window.value(number))
        return True

    def _take_up_paid(self, island: int, row: int | None, x: np.ndarray, limit: int) -> np.ndarray:
        """Before `x` enters: let in the points that were paid for in its place, and return the point to go on with.

        A run that another version or machine began may have proposed other points from its checkpoint on. Those
        enter as they are, and their islands adopt them. One that differs from the trial `row` by rounding replaces it.
        """
        window = self.window
        while window.entered < limit and window.has_value(window.entered):
            paid = window.evaluation(window.entered)
            if paid.island[0] == island:
                if np.array_equal(paid.x[0], x):
                    break
                if row is not None and np.allclose(paid.x[0], x, rtol=_ROUNDING, atol=0):
                    group, k = self._slots[island]
                    return group.move_trial(k, row, paid.x[0])
            window.enter(paid.island.item(0), NO_ROW, False, paid.x[0])
        return x

    def _enter_unasked(self, island: int, x: np.ndarray, limit: int) -> None:
        """A point that no algorithm waits for."""
        self._take_up_paid(island, None, x, limit)
        if self.window.entered < limit:
            self.window.enter(island, NO_ROW, False, x)

    def _close(self) -> None:
        """When the islands have had their share, let the points enter for which the policy set some aside."""
        window, budget = self.window, self._allotment.budget
        if self._limit <= window.entered < budget:
            first, points = window.entered, self._policy.closing_points(budget)
            while window.entered < first + len(points):
                self._enter_unasked(self._live[0], points[window.entered - first], first + len(points))

    def _note(self, slot: Slot, change: int) -> None:
        if slot.migrant:
            (self._migrants_out.add if change > 0 else self._migrants_out.discard)(slot.row)
        elif slot.row != NO_ROW:
            (self._out[slot.island].add if change > 0 else self._out[slot.island].discard)(slot.row)

    def _deliver(self, scored: Scored) -> None:
        self.receive(scored)

    def _hand_back(self, slot: Slot, value: Value) -> None:
        group, k = self._slots[slot.island]
        self._see(group, k, [value.details])
        self._uncounted.add(group)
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
        self._uncounted.discard(group)
        self._known_active = None
        for k, island in enumerate(group.islands.tolist()):
            if not self._ready[island]:
                self._ready[island].extend(sorted(set(group.pending(k).tolist()) - self._out[island]))

    def report(self) -> Report:
        with self._stepping():
            for group in self.groups if self._placed and not self._torn else ():
                if group in self._uncounted:
                    self._step_group(group)  # which counts the values of batches that are still open
        report, window, space = super().report(), self.window, self.plan.problem.space
        report.ahead, report.residuals, report.outgrown = window.ahead(), window.residuals, window.outgrown
        for row in np.flatnonzero(report.counters.size == 1):
            offsets = window.log.recent(report.islands[row], _RECENT) - report.best_x[row]
            offsets /= np.where(space.high > space.low, space.high - space.low, 1.0)
            report.diversity[row] = math.sqrt(np.mean(offsets**2)) if len(offsets) else 0.0
        return report

    def save(self) -> SavedIslands:
        saved, window = super().save(), self.window
        saved.pipeline = PipelineState(
            [*window.slots], window.entered, [*self._clocks], [*self._repeats], window.residuals
        )
        return saved
