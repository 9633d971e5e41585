"""A run's best value after exactly so many evaluations, wherever its epochs end.

A pipeline's log has every evaluation in order. Other islands may evaluate inside kernels, which keep no log, so their
host pauses them at each milestone. As an island can pause between any two evaluations, the run stays the same. Between
two pauses, islands count as advancing side by side, which gives each recorded evaluation its place in the run.
"""

import bisect
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..backends import Backend
from ..driver.state import RunState
from ..evaluation.requests import Request
from ..executors.local import LocalExecutor
from ..islands.host import Host
from ..islands.messages import Order
from ..islands.plan import Plan
from ..islands.snapshots import SavedIslands
from ..kernels.layout import UNLIMITED
from ..kernels.records import Counters, Scores
from ..search.budget import apportion
from ..trials.evaluations import Evaluations


def _feasible_values(scores: Scores) -> np.ndarray:
    return np.where(scores.violation == 0, scores.value, math.inf)


class MilestoneExecutor(LocalExecutor):
    state: RunState  # the driver's, which is set before the run begins

    def __init__(self, plan: Plan, milestones: Sequence[int]) -> None:
        """`milestones` are ascending counts of evaluations."""
        super().__init__(plan)
        self._milestones = milestones
        self._notes: list[tuple[int, float]] = []
        self._pauses: list[tuple[np.ndarray, np.ndarray]] = []

    def load(self, plan: Plan, saved: SavedIslands) -> None:
        self.plan, self._orders = plan, deque(saved.orders)
        self.host = _PausingHost(plan, self._backend, saved, self)

    def note(self, nfev: int, value: float) -> None:
        """This feasible value is among the first `nfev`."""
        self._notes.append((nfev, value))

    def note_pause(self, islands: np.ndarray, own: np.ndarray) -> None:
        """These islands stand still, and have made so many evaluations."""
        self._pauses.append((islands, own))

    def milestone_after(self, nfev: int) -> int:
        place = bisect.bisect_right(self._milestones, nfev)
        return self._milestones[place] if place < len(self._milestones) else UNLIMITED

    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """The evaluations by which the least feasible value fell, and to what, as minimised."""
        state, made = self.state, self.state.ledger.own()
        known = [(1, _feasible_values(state.known.scores).min())] if state.known else []
        noted = np.reshape([*known, *self._notes], (-1, 2))
        nfev, values = np.append(self._places(made), noted[:, 0]), np.append(_feasible_values(made.scores), noted[:, 1])
        order = np.lexsort((values, nfev))
        falls = order[values[order] < np.append(math.inf, np.minimum.accumulate(values[order])[:-1])]
        return np.maximum(nfev[falls], 1).astype(np.int64), values[falls]

    def _places(self, made: Evaluations) -> np.ndarray:
        """Of these evaluations in the run, from 1. One that no pause has counted is last."""
        pipelined = np.isin(made.island, list(self.state.plan.stage.pipelined))
        counts = np.zeros((len(self._pauses) + 2, self.state.plan.islands), np.int64)  # a row a pause
        for row, (islands, own) in enumerate(self._pauses, 1):
            counts[row, islands] = own
        counts[-1] = self.state.archipelago.counters.nfev
        counts, moments = np.maximum.accumulate(counts), np.full(len(made), -1.0)  # in pauses, with a fraction
        for island in np.unique(made.island[~pipelined]).tolist():
            rows, own = np.flatnonzero(made.island == island), counts[:, island]
            after = np.minimum(own.searchsorted(made.number[rows], side="right"), len(own) - 1)
            moments[rows] = after + (made.number[rows] + 0.5 - own[after - 1]) / np.maximum(
                own[after] - own[after - 1], 1
            )
        return np.where(pipelined, made.number, moments.argsort(kind="stable").argsort()) + 1


class _PausingHost(Host):
    """It lowers the islands' quotas to add up to the next milestone, and raises them when all have stopped."""

    def __init__(self, plan: Plan, backend: Backend, saved: SavedIslands, executor: MilestoneExecutor) -> None:
        super().__init__(plan, backend, plan.stage.live, saved)
        self._executor = executor
        self._retired_nfev = executor.state.archipelago.nfev - int(self._counters().nfev.sum())
        self._quotas = self._counters().quota  # as ordered
        self._going = np.ones(len(self._rows), bool)  # the islands that may have more to do in this order
        self._placed = False  # the order's migrants

    def _counters(self) -> Counters:
        """A copy, with a row an island."""
        return Counters.joined(group.counters for group in self.groups)

    def _set_quotas(self, quotas: np.ndarray) -> None:
        for group in self.groups:
            group.counters.quota = quotas[[self._rows[island] for island in group.islands.tolist()]]

    def _take(self, order: Order) -> None:
        self._set_quotas(self._quotas)
        super()._take(order)
        self._quotas, self._placed = self._counters().quota, False

    def _step(self, seconds: float) -> tuple[list[Request], bool]:
        if not self._placed:
            if requests := self._immigration.requests():  # under a lowered quota they might lapse
                return requests, False
            self._placed = True
            self._note_migrants()
            self._go_on(np.ones(len(self._rows), bool))
        requests, worked = super()._step(seconds)
        if self._done:
            counters = self._counters()
            paused = self._going & (counters.nfev >= counters.quota) & (counters.nfev < self._quotas)
            self._note(counters)
            if paused.any():
                self._go_on(paused)
        return requests, worked

    def _note(self, counters: Counters) -> None:
        bests = Scores.joined(Scores(group.arrays.download(group.arrays.core.best_score)) for group in self.groups)
        self._executor.note(self._retired_nfev + int(counters.nfev.sum()), _feasible_values(bests).min())
        self._executor.note_pause(self.islands.indices, counters.nfev)

    def _note_migrants(self) -> None:
        """Those that had to be evaluated are the run's latest evaluations, and a milestone may lie among them."""
        if migrants := self._immigration.migrants:
            scores = migrants.scores[(migrants.routing.evaluation >= 0) & ~np.isnan(migrants.scores.value)]
            first = self._retired_nfev + int(self._counters().nfev.sum()) - len(scores) + 1
            for nfev, value in enumerate(_feasible_values(scores).tolist(), first):
                self._executor.note(nfev, value)
            if len(scores):
                self._note(self._counters())

    def _go_on(self, going: np.ndarray) -> None:
        """Share out the evaluations up to the next milestone, in proportion to what each island has left."""
        counters = self._counters()
        spent = self._retired_nfev + int(counters.nfev.sum())
        wanted, left = (
            self._executor.milestone_after(spent) - spent,
            np.maximum(self._quotas - counters.nfev, 0) * going,
        )
        self._set_quotas(counters.nfev + (apportion(wanted, left) * going if wanted < left.sum() else left))
        for group in self.groups:
            group.counters.done = 0
        self._going, self._done = going, False
