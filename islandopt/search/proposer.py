"""The islands of the ask/tell search: whose turn it is to propose, and how each gets its values back.

Points enter a `Window`. In sync mode their values are handed back in the order in which they entered, whichever ends
first, so all that an island has seen when it proposes a point is fixed by the seed. That lets islands learn from each
other's evaluations, spares every repeated point, and needs no barrier: the window stays full between epochs.
"""

import math
from collections import deque
from typing import Protocol

import numpy as np

from ..backends import Backend
from ..islands.asktell import AskTellGroup
from ..islands.group import Group
from ..islands.islands import Islands
from ..islands.messages import Order, Report
from ..islands.plan import Plan
from ..islands.snapshots import Allotment, PipelineState, SavedIslands, Slot
from ..kernels.layout import START_HIGH
from ..trials.ledger import Ledger, Value
from ..trials.purposes import Purposed
from .window import Window

NO_ROW = -1  # of a point that no algorithm waits for, and that its island takes in as a migrant
ASIDE = -2  # of one that its island only counts, as it is to fill a worker and not to disturb a search
_LEAD = 8.0  # evaluations that an island may be ahead of its share, where no lag is set
_OVERLAP = 1.5  # times the lag, that batches add up to where it slides: one is refilled while the others are out
_STEADY_BATCHES = 6  # A steady-state island proposes its part of the lag in so many batches, each better informed.
_MOST_ASKS = 16  # But one with a small part makes as few as two, down to this part of the lag, to spare our own time.
_ROUNDING = 1e-10  # the relative difference that another machine's arithmetic may make to a point
_MOST_REPEATS = 30  # in a row, beyond its population; then an island's trial is moved to a new point
_REPEATS_A_MOVE = 3  # After each such move, so many more repeats are let through.
# A rejected point uses this share of a turn. If it were free, an island outside the constraints would keep the turn.
_REJECTED_COST = 0.3
_RECENT = 10  # points, whose spread is the diversity of an island that holds only one


class Policy(Protocol):
    """What the search decides beside its islands; see `search.policy`."""

    def set_aside(self, budget: int) -> int: ...

    def may_close(self) -> bool: ...

    def closing_points(self, budget: int) -> list[Purposed]: ...

    def reject(self, x: np.ndarray) -> Value | None: ...

    def new_point_near(self, x: np.ndarray) -> np.ndarray | None: ...

    def spare_point(self) -> np.ndarray | None: ...


class Proposer:
    def __init__(self, plan: Plan, backend: Backend, saved: SavedIslands, ledger: Ledger) -> None:
        state, self.plan, self._live = saved.pipeline or PipelineState(), plan, plan.stage.live.tolist()
        self._live.sort(key=plan.depth)  # The first is at the finest level.
        # An island that has retired proposes no more, but still receives the points that it has out.
        self.islands = Islands(plan, backend, sorted({*self._live, *(s.island for s in state.slots)}), saved.snapshots)
        self._places, self._immigration = self.islands.places, self.islands.immigration
        self._lag, self._in_order = plan.pipelining.lag, plan.pipelining.in_order
        self.window = Window(plan, state, ledger)
        self.policy: Policy = plan.pipelining.policy(self.window)
        # Each island's evaluations divided by its share: the one with the least is next. A newcomer starts level.
        level = min((state.clocks[island] for island in self._live if island < len(state.clocks)), default=0.0)
        self._clocks = [*state.clocks, *[level] * (plan.islands - len(state.clocks))]
        self._repeats = [*state.repeats, *[0] * (plan.islands - len(state.repeats))]
        self._ready: list[deque[int]] = [deque() for _ in range(plan.islands)]  # trial rows that may enter
        self._out: list[set[int]] = [set() for _ in range(plan.islands)]  # trial rows in the window
        self._migrants_out: set[int] = set()
        self._placed = False  # the migrants of the present order are all in their islands
        self._known_active: list[int] | None = None
        self._uncounted = set(self.islands.groups)  # those that have had values since their last step
        for slot in self.window.slots:
            self._note(slot, 1)
        for group in self.islands.groups:
            if isinstance(group, AskTellGroup):
                group.context._training_data, group.may_ask = self.window.training_data, False
                group.context._pending, group.context._outside = self.window.pending, plan.outside
                group.context._details_of = self.window.ledger.details_of
        self._allotment = state.allotment
        self._allot()
        for order in saved.orders:  # a run of format 3 may have been stored before its islands took the order
            self.islands.take(order)

    def begin_epoch(self, order: Order, allotment: Allotment) -> None:
        self.islands.take(order)
        self._allotment, self._placed, self._known_active = allotment, False, None
        self._allot()

    def _allot(self) -> None:
        if allotment := self._allotment:
            self._shares: list[float] = (allotment.weights / allotment.weights.sum()).tolist()
            self._total, self._budget = allotment.total, allotment.budget
            self._limit = allotment.budget - self.policy.set_aside(allotment.budget)  # of the islands' own points

    def advance(self) -> bool:
        """Hand back values and let points enter, as far as that goes. Returns whether the epoch is done."""
        window = self.window
        while True:
            placed = self._placed or self._immigrate()
            # Without a fixed order, all that has come is taken in first, so that new points are the best informed.
            if (placed or self._lag) and (self._in_order or len(window.unevaluated) == len(window.waiting)):
                self._fill()
            if placed:
                if not window.waiting:
                    self._close()
                if window.received >= self._total or not window.slots:
                    return True
            slot = window.leave(self._in_order)
            if slot is None:
                return False
            self._note(slot, -1)
            self._hand_back(slot, window.value(slot.number))

    def stock_up(self, n: int) -> None:
        """Have so many points in stock, as far as the budget goes, however few the islands can propose."""
        window = self.window
        wanted = len(window.waiting) - (window.entered - window.handed_out) + n
        self._fill(wanted)
        while len(window.waiting) < wanted and window.entered < self._budget:
            is_closing = window.entered >= self._limit and (self.policy.may_close() or not self._limit)
            if not (self._close() if is_closing else self._enter_spare(NO_ROW)):
                return

    def _enter_spare(self, row: int) -> bool:
        """A point that no island has proposed. They take turns to own those. False if none is found."""
        if (x := self.policy.spare_point()) is not None:
            self.window.enter(self._live[self.window.entered % len(self._live)], row, False, x)
        return x is not None

    def put_first(self, island: int | None, x: np.ndarray) -> Slot:
        """Make this point the first in stock. With no `island`, it is the caller's own.

        Unless its island has just proposed it, those in stock are withdrawn and enter again later.
        """
        window = self.window
        for slot in window.stock(1):
            if slot.island == island and np.array_equal(slot.x, x):
                return slot
            is_trial = slot.row >= 0 and not slot.migrant
            if slot.island == island and is_trial and np.allclose(slot.x, x, rtol=_ROUNDING, atol=0):
                group, k = self._places[slot.island]
                window.move(slot, group.move_trial(k, slot.row, x))
                return slot
        for slot in window.withdraw(window.handed_out):
            self._note(slot, -1)
            if slot.row >= 0 and not slot.migrant:
                self._ready[slot.island].appendleft(slot.row)
        return window.enter(self._live[0] if island is None else island, NO_ROW, False, x)

    def waits_for(self, slot: Slot) -> bool:
        """Whether an island can propose no more until this point's value has come."""
        if self.window.is_repeated(slot.number) or slot.migrant:
            return True
        return slot.row >= 0 and not self._is_steady_state(slot.island)

    def stop_waiting(self, slot: Slot) -> None:
        """Let the island go on as if this point had failed. Should its value come, it is taken in as a migrant."""
        failed = Value(np.full(1 + self.plan.problem.objectives, math.inf), None)
        for other in [other for other in self.window.slots if other.number == slot.number and other.row >= 0]:
            self._note(other, -1)
            freed = Slot(other.number, other.island, other.row, other.migrant, True, other.x)
            other.row, other.migrant = NO_ROW, False
            self._hand_back(freed, failed)

    def _immigrate(self) -> bool:
        """Have the migrants evaluated that need it. When all have their values, place them and say so."""
        for row, island, x in self._immigration.pending():
            if row not in self._migrants_out and not self._enter(island, row, True, x):
                self._immigration.lapse(row)
        self._placed = not self._migrants_out
        if self._placed:
            self._immigration.requests()
            self._call_on_models()
            for group in self.islands.groups:
                self._step_group(group)
        return self._placed

    def _call_on_models(self) -> None:
        """A model that a strategy has sent to a place has its turn soon, however little appetite it has had."""
        if migrants := self._immigration.migrants:
            routing = migrants.routing
            sent = (routing.accepted > 0) | ((routing.replace == START_HIGH) & (routing.if_better > 0))
            for island in routing.target[sent & (routing.strategy >= 0)].tolist():
                if (algorithm := self.plan.algorithms[island]).learns and not algorithm.refines:
                    self._clocks[island] = min(self._clocks[peer] for peer in self._peers(island))

    def _fill(self, asked: int | None = None) -> None:
        """Let points enter until `asked` or the lag's number wait; with neither, whole batches in their turn."""
        window, wanted, coming = self.window, asked, 0
        if self._lag and not asked:
            wanted, coming = self._lag.length(window.received), len(window.waiting)
            if coming - len(self._migrants_out) > wanted - self._lag.step(window.received):
                return
        fresh: set[int] = set()  # the islands that have been asked since the last value came
        while window.entered < self._limit and len(window.waiting) < (wanted or math.inf):
            if self._enter_own():
                continue
            active = self._active()
            able = self._able(active, fresh if wanted else None)
            if not able:
                # With no island active, they have all ended, or they wait for x0 to be evaluated.
                spares = self.plan.pipelining.spares if active else not self._placed
                if self._lag and spares and self._enter_spare(ASIDE):
                    continue
                return
            island = min(able, key=lambda i: (not (self._out[i] and self._ready[i]), self._clocks[i], i))
            if not wanted and self._clocks[island] > min(self._clocks[other] for other in active) + _LEAD:
                return
            (group, k), ready = self._places[island], self._ready[island]
            if not ready:
                if isinstance(group, AskTellGroup) and group.algorithm.elastic:
                    group.context.room = self._batch_size(island, able, wanted, coming) if wanted and wanted > 1 else 0
                fresh.add(island)
                if self._out[island]:
                    self._ask_ahead(island)
                self._step_group(group, asking=True)
            if wanted:  # An island that has to wait for its values may not make up for all of that later.
                for waiting in set(self._peers(island)).difference(able):
                    self._clocks[waiting] = max(self._clocks[waiting], self._clocks[island] - 2 * wanted)
            for _ in range(min(len(ready), 1) if wanted else len(ready)):
                if not self._enter(island, ready[0], False, group.trial(k, ready[0])):
                    return

    # A search with several levels has its own answers to these four; see `levels.proposer`.

    def _peers(self, island: int) -> list[int]:
        """The islands that it takes turns with."""
        return self._live

    def _policy_for(self, island: int) -> Policy:
        return self.policy

    def _may_pay(self, island: int) -> bool:
        return self.window.entered < self._limit

    def _enter_own(self) -> bool:
        """Let a point enter that comes before any island's, if there is one."""
        return False

    def _active(self) -> list[int]:
        """The islands that may still propose. That changes only with an order or a step."""
        if self._known_active is None:
            self._known_active = [
                island
                for island, (group, k) in self._places.items()
                # Migrants may be meant for an island's first population.
                if self._shares[island] and not group.counters.done[k] and (self._placed or group.counters.started[k])
            ]
        return self._known_active

    def _able(self, active: list[int], fresh: set[int] | None) -> list[int]:
        """The islands that can propose now. With `fresh`, steady-state ones need not wait for their trials.

        Those that are in it have nothing new to go by, and are asked again only if no other island can propose.
        """
        able = [island for island in active if self._ready[island] or not self._out[island]]
        if fresh is None:
            return able
        steady = [i for i in active if self._out[i] and not self._ready[i] and self._is_steady_state(i)]
        return able + [island for island in steady if island not in fresh] or steady

    def _is_steady_state(self, island: int) -> bool:
        return self.plan.pipelining.ahead and self._places[island][0].is_steady_state(len(self._out[island]))

    def _ask_ahead(self, island: int) -> None:
        group = self._places[island][0]
        assert isinstance(group, AskTellGroup)
        rows = group.ask_ahead()
        self._out[island] = set(rows.values())
        for slot in self.window.slots:
            if slot.island == island and slot.row >= 0 and not slot.migrant:
                slot.row = rows[slot.row]

    def _batch_size(self, island: int, able: list[int], lag: int, coming: int) -> int:
        """Its part of the room that there is now, or of what the `coming` values will free while the batch enters.

        With none to come it is a plain round, in which the batches fit, so that each island takes a step a round.
        """
        weights = {i: self._shares[i] * self._places[i][0].appetite for i in self._peers(island)}
        asking = [i for i in able if not self._ready[i] and self._places[i][0].algorithm.elastic]
        room = min(lag - len(self.window.waiting), left := self._limit - self.window.entered)
        now = room * weights[island] / sum(weights[i] for i in asking)
        later = _OVERLAP * coming * weights[island] / sum(weights.values())
        if self._is_steady_state(island):
            later = max(later / _STEADY_BATCHES, min(later / 2, lag / _MOST_ASKS))
        return min(max(round(now), round(later), 1), left)

    def _enter(self, island: int, row: int, migrant: bool, x: np.ndarray) -> bool:
        """Have a trial or a migrant scored, by an evaluation if there is no other way. False if the budget is spent."""
        window, number, policy = (
            self.window,
            self.window.number_of(x, self.plan.depth(island)),
            self._policy_for(island),
        )
        rejected = policy.reject(x) if number is None and window.entered < self._limit else None
        if not (migrant or rejected) and self._repeats_too_often(island, number is not None):
            (group, k), moved, number = self._places[island], policy.new_point_near(x), None
            x = group.move_trial(k, row, x if moved is None else moved)
        if number is None and not self._may_pay(island):
            return False
        if not migrant:
            self._ready[island].popleft()
        if rejected:
            self._clocks[island] += _REJECTED_COST / self._shares[island]
            self._hand_back(Slot(-1, island, row, migrant, True, x), rejected)
        elif number is None:
            self._note(window.enter(island, row, migrant, x), 1)
            self._clocks[island] += 1 / (self._shares[island] * self._places[island][0].appetite)
        elif number in window.waiting:
            window.add_slot(slot := Slot(number, island, row, migrant, True, x.astype(float)))
            self._note(slot, 1)
        else:
            self._hand_back(Slot(number, island, row, migrant, True, x), window.value(number))
        return True

    def _repeats_too_often(self, island: int, repeats: bool) -> bool:
        """Count the island's run of repeated points. Once that is too long, one in a few is moved to a new place."""
        if not repeats:
            self._repeats[island] = 0
            return False
        too_often = self._repeats[island] >= _MOST_REPEATS + self.plan.populations[island]
        self._repeats[island] += -_REPEATS_A_MOVE if too_often else 1
        return too_often

    def _close(self) -> bool:
        """When the islands have had their share, let points enter for which the policy set some aside, if any."""
        points = self.policy.closing_points(self._budget) if self._limit <= self.window.entered < self._budget else []
        for x, purpose in points:
            self.window.enter(self._live[0], ASIDE if purpose else NO_ROW, False, x, purpose)
        return bool(points)

    def _note(self, slot: Slot, change: int) -> None:
        if slot.migrant:
            (self._migrants_out.add if change > 0 else self._migrants_out.discard)(slot.row)
        elif slot.row >= 0:
            (self._out[slot.island].add if change > 0 else self._out[slot.island].discard)(slot.row)

    def _hand_back(self, slot: Slot, value: Value) -> None:
        group, k = self._places[slot.island]
        self.islands.note_constraints(slot.island, [value.details])
        self._uncounted.add(group)
        if slot.repeat:
            group.discount(k, value.score)
        if slot.migrant:
            self._immigration.score(slot.row, value.score)
        elif slot.row < 0:
            group.adopt(k, slot.x, value.score, slot.number, offered=slot.row == NO_ROW)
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

    def count_open_batches(self) -> None:
        """Have the islands count the values of batches that are not yet complete."""
        for group in self.islands.groups if self._placed else ():
            if group in self._uncounted:
                self._step_group(group)

    def report(self, elites: int, done: bool) -> Report:
        window, space = self.window, self.plan.problem.space
        report = self.islands.report(elites, done, np.zeros(len(self._places)))
        if space.spreads:  # An island that has only had parts has no best design.
            report.best_scores.array[report.best_scores.unranked], report.best_x[:, space.width :] = math.inf, 0.0
        for row in np.flatnonzero(report.counters.size == 1):
            offsets = window.ledger.recent(report.islands[row], _RECENT) - report.best_x[row]
            offsets /= np.where(space.high > space.low, space.high - space.low, 1.0)
            offsets = offsets[:, : space.width]
            report.diversity[row] = math.sqrt(np.mean(offsets**2)) if len(offsets) else 0.0
        return report

    def save(self) -> SavedIslands:
        state = self.window.state()
        state.allotment, state.clocks, state.repeats = self._allotment, [*self._clocks], [*self._repeats]
        return SavedIslands(self.islands.snapshots(), pipeline=state)
