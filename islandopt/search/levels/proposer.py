"""The islands of a search with several levels: each takes its turn within its level, and sees that level's view."""

import logging
import math
from functools import partial

import numpy as np

from ...backends import Backend
from ...islands.asktell import AskTellGroup
from ...islands.group import Group
from ...islands.messages import Order, Report
from ...islands.plan import Plan
from ...islands.snapshots import Allotment, SavedIslands, Slot
from ...kernels.layout import UNLIMITED
from ...kernels.records import read_only
from ...migration import LevelView
from ...trials.ledger import Ledger, Value
from ..policy import SearchPolicy
from ..proposer import ASIDE, NO_ROW, Policy, Proposer
from .schedule import Kind, Schedule

log = logging.getLogger("islandopt")

_AFTER_OPENING = 0.7  # A coarse island's progress when its level first promotes. From there on, it polishes.


class LevelProposer(Proposer):
    def __init__(self, plan: Plan, backend: Backend, saved: SavedIslands, ledger: Ledger) -> None:
        super().__init__(plan, backend, saved, ledger)
        self.schedule = schedule = Schedule(self.window)
        depths = {plan.depth(island) for island in self._places}
        self._policies = {depth: SearchPolicy(self.window, depth, schedule.view(depth).data) for depth in depths}
        self._dropped = {depth for depth, standing in schedule.standings.items() if standing.dropped}
        for island, (group, _) in self._places.items():
            if isinstance(group, AskTellGroup):
                view, context = schedule.view(depth := plan.depth(island)), group.context
                context._training_data, context._details_of = view.data, view.details
                context._pending = partial(self.window.pending, depth)
                context._outside = None if depth else context._outside

    def _peers(self, island: int) -> list[int]:
        return self._at(self.plan.depth(island))

    def _at(self, depth: int) -> list[int]:
        return [island for island in self._live if self.plan.depth(island) == depth]

    def _policy_for(self, island: int) -> Policy:
        return self._policies[self.plan.depth(island)]

    def _may_pay(self, island: int) -> bool:
        return self.schedule.affordable(self.plan.depth(island), self._limit) > 0

    def begin_epoch(self, order: Order, allotment: Allotment) -> None:
        """An algorithm's schedule follows the cost, as its own share of the evaluations cannot be foreseen."""
        window, schedule, most = self.window, self.schedule, allotment.budget
        spent = max(window.entered / most, 1 - window.cost_left / self.plan.max_cost if self.plan.max_cost else 0)
        for row, island in enumerate(order.islands.tolist()):
            (group, k), depth, progress = self._places[island], self.plan.depth(island), spent
            if depth:
                opened = min(window.count_at(depth) / max(schedule.opening(depth, most), 1), 1.0)
                progress = max(spent, _AFTER_OPENING * opened)
            order.limits.horizon[row] = min((group.counters.nfev[k] + 1) / max(progress, 1e-3), UNLIMITED)
        super().begin_epoch(order, allotment)

    # Whose turn it is.

    def _fill(self, asked: int | None = None) -> None:
        if asked or not (self._placed and self.window.received >= self._total):  # Else the strategies come first.
            super()._fill(asked)

    def _turn(self) -> int | None:
        """The depth whose islands are to propose."""
        schedule, turn = self.schedule, self.schedule.turn(self._limit)
        # The strategies are called when the next value comes. Until then, coarse points keep the workers busy.
        is_early = turn.kind == Kind.PROMOTION and self._placed and self.window.waiting
        if is_early and len(schedule.candidates(turn.depth, 1)[0]):
            turn = schedule.turn(self._limit, extra=2 * len(self.window.waiting))
        return None if turn.kind == Kind.NONE else turn.depth if turn.kind == Kind.COARSE else 0

    def _enter_own(self) -> bool:
        turn = self.schedule.turn(self._limit)
        if turn.x is not None:
            self.window.enter(self._at(turn.depth)[0], ASIDE if turn.depth else NO_ROW, False, turn.x)
        return turn.x is not None

    def _able(self, active: list[int], fresh: set[int] | None) -> list[int]:
        if (depth := self._turn()) is None:
            return []
        able = super()._able([island for island in active if self.plan.depth(island) == depth], fresh)
        if not depth and self.schedule.working and self.plan.algorithms[self._live[0]].learns:
            able = sorted(able)[:1]  # Other basins are for the coarse level to find.
        return able or ([] if self.window.waiting else super()._able([*set(active) & set(self._at(0))], fresh))

    def _enter_spare(self, row: int) -> bool:
        if self._enter_own():
            return True
        if (depth := self._turn()) is None or (x := self._policies[depth].spare_point()) is None:
            return False
        self.window.enter(self._at(depth)[0], row, False, x)
        return True

    # What the islands are given.

    def _hand_back(self, slot: Slot, value: Value) -> None:
        schedule = self.schedule
        if not slot.repeat:
            before = {depth: view.revision for depth, view in schedule.coarse.items()}
            schedule.update()
            for depth, revision in before.items():
                if schedule.coarse[depth].revision != revision:
                    self._revise(depth)
            self._warn_of_dropped()
        view = schedule.view(self.plan.depth(slot.island))
        if value.score[1] < math.inf and slot.number in view.places:
            value = view.value(view.places[slot.number])
        super()._hand_back(slot, value)

    def _revise(self, depth: int) -> None:
        """The correction has changed. The level's members get their new values, and its islands are level again."""
        view, islands = self.schedule.view(depth), self._at(depth)
        scores, clock = view.data()[1], min(self._clocks[island] for island in islands)
        for island in islands:
            (group, k), self._clocks[island] = self._places[island], clock
            arrays = group.arrays
            for row, x in enumerate(arrays.download(arrays.core.x[k, : group.counters.size[k]])):
                number = self.window.number_of(group.space.snap(x.astype(float)), depth)
                if number in view.places:
                    arrays.core.score[k, row] = arrays.upload(scores[view.places[number]])

    def _step_group(self, group: Group, asking: bool = False) -> None:
        if isinstance(group, AskTellGroup) and (depth := self.plan.depth(group.islands.item(0))):
            group.context.revision = self.schedule.view(depth).revision
            group.context._revision_reach = lambda: self.schedule.radius(depth)
        super()._step_group(group, asking)

    def _warn_of_dropped(self) -> None:
        for depth, standing in self.schedule.standings.items():
            if standing.dropped and depth not in self._dropped:
                self._dropped.add(depth)
                log.warning("the level %s is dropped, as %s", self.schedule.fidelity.label(depth), standing.dropped)

    # What the driver and the strategies are shown.

    def report(self, elites: int, done: bool) -> Report:
        """A coarse island has no best point that could be the run's."""
        report = super().report(elites, done)
        report.best_scores.array[[self.plan.depth(island) > 0 for island in report.islands.tolist()]] = math.inf
        return report

    def levels(self) -> list[LevelView]:
        """The coarsest first."""
        schedule, window, fidelity, views = self.schedule, self.window, self.schedule.fidelity, []
        turn, pipelining = schedule.turn(self._limit), self.plan.pipelining
        unread = not pipelining.in_order and len(window.unevaluated) < len(window.waiting)
        room = max(self._lag.workers - len(window.waiting), 1) if self._lag and self.plan.problem.objectives > 1 else 1
        for depth in reversed(fidelity.depths):
            standing = schedule.standings.get(depth)
            due = room * (turn.kind == Kind.PROMOTION and turn.depth == depth and not unread)
            views.append(
                LevelView(
                    fidelity.level(depth),
                    fidelity.cost(depth),
                    window.count_at(depth),
                    standing.agreement if standing else 1.0,
                    bool(standing and standing.dropped),
                    due,
                    partial(self._candidates, depth),
                )
            )
        return views

    def _candidates(self, depth: int, most: int) -> np.ndarray:
        none = np.empty((0, self.plan.problem.space.dim))
        return read_only(self.schedule.candidates(depth, most)[0] if depth in self.schedule.coarse else none)
