"""The epoch engine's islands in one process. It carries out orders in slices of time, and can stop between any two."""

import contextlib
import math
import operator
import time
from collections.abc import Iterable, Iterator

import numpy as np

from ..backends import Backend
from ..evaluation.objective import on_host
from ..evaluation.requests import COSTLY, Evaluator, Request, Scored
from ..support.errors import PluginError
from ..trials.evaluations import Evaluations
from ..trials.ledger import Ledger
from . import relay
from .group import Group
from .islands import Islands
from .messages import Order, Relayed, Report
from .plan import Plan
from .snapshots import SavedIslands

# A costly evaluation is reported at once, for the ledger. Where more than a few run at a time, it waits so many
# seconds for each further one, so that they share a report.
_FEW, _GATHERING, _LONGEST_GATHERING = 32, 1e-4, 0.1


class Host:
    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        islands: Iterable[int],
        saved: SavedIslands,
        evaluator: Evaluator | None = None,
    ) -> None:
        """Points go to `evaluator`, or else to the backend's own."""
        self.plan, self.evaluator = plan, evaluator or backend.evaluator
        self._backend = backend
        self.islands = Islands(plan, backend, islands, saved.snapshots)
        self.groups, self._immigration = self.islands.groups, self.islands.immigration
        self._rows = {island: row for row, island in enumerate(self.islands.places)}  # in a report
        self._allowance = 64  # fused evaluations an island and call; it adapts to the slice
        self._serial, self._epoch, self._elites = -1, 0, 1  # of the present order
        self._epochs = {order.serial: order.epoch for order in saved.orders}  # a restored island may be on a later one
        self._done = self._torn = self._recording = False
        self._paid = Ledger(plan.problem.space.dim, plan.problem.objectives, saved.paid)  # since the snapshots
        self._most_under_way = 0
        # Since the last report:
        self._seconds = np.zeros(len(self._rows))
        self._made: list[Scored] = []
        self._news_due = math.inf  # when those must be reported
        self._redone = 0
        self._relayed: Relayed | None = None
        self._error: BaseException | None = None

    def work(self, order: Order, seconds: float) -> None:
        """Work on `order` until it is done, `seconds` have passed, or something fails."""
        deadline, stopping, worked = time.monotonic() + seconds, False, False
        if order.serial != self._serial:
            self._take(order)
        while True:
            requests, fused = self._step(0.0 if stopping else max(seconds, 0.01))
            worked |= fused
            if order.relay and self._done and not stopping and self._relay(order, deadline):
                continue
            if self._done or self._torn or stopping or (worked and time.monotonic() > deadline):
                return
            if requests:
                stopping = self._evaluate(requests, deadline)  # one more step then counts what was delivered

    def _relay(self, order: Order, deadline: float) -> bool:
        group, migrants, started = self.groups[0], self._immigration.migrants, time.perf_counter()
        if len(self.groups) > 1 or not group.fuses or group.on_device or self._paid.count:
            return False
        with self._stepping():
            self._relayed = relay.run(group, self._backend, order, migrants, self._allowance, deadline)
        self._seconds += (time.perf_counter() - started) / len(self._seconds)
        return self._relayed is not None

    def settle(self, seconds: float) -> None:
        """Start nothing new, and wait up to `seconds` for the evaluations under way."""
        deadline = time.monotonic() + seconds
        while self.evaluator.busy and not self._torn:
            self._evaluate([], min(deadline, time.monotonic() + 0.25))
            self._step(0.0)
            if time.monotonic() > deadline or isinstance(self._error, KeyboardInterrupt):
                return

    def _take(self, order: Order) -> None:
        self._serial, self._elites, self._done = order.serial, order.elites, False
        self._recording, self._epoch = order.record, order.epoch
        self.islands.take(order)

    def _step(self, seconds: float) -> tuple[list[Request], bool]:
        """Step the islands as far as they can go, with about `seconds` for evaluations inside kernels.

        Returns the points that they then wait for, and whether kernels evaluated any.
        """
        if requests := self._immigration.requests():
            return requests, False
        worked = False
        with self._stepping():
            fusing = seconds > 0 and not self._recording and self.evaluator.may_fuse
            for group in self.groups:
                if fusing and group.fuses:
                    worked |= self._step_fused(group, seconds)
                else:
                    group.step(0)
            in_place = self._score_in_place(seconds) if fusing and self.plan.device != "cpu" else False
            for group in self.groups:
                if not (fusing and group.fuses) or any(group.counters.fault.tolist()):
                    requests += group.requests() if not (in_place and group.on_device) else []
            worked |= in_place
            self._done = not requests and all(all(group.counters.done.tolist()) for group in self.groups)
        return requests, worked

    @contextlib.contextmanager
    def _stepping(self) -> Iterator[None]:
        try:
            yield
        except PluginError as error:
            self._error, self._torn = error, True

    def _step_fused(self, group: Group, seconds: float) -> bool:
        before, started = group.counters.nfev.tolist(), time.perf_counter()
        group.step(self._allowance)
        took, made = time.perf_counter() - started, list(map(operator.sub, group.counters.nfev.tolist(), before))
        if most := max(made):
            first = self._rows[group.islands.item(0)]
            self._seconds[first : first + len(made)] += np.array(made) * (took / sum(made))
            self._allowance = max(1, min(int(most * seconds / 2 / took), 100 * self._allowance, 2**40))
        return most > 0

    def _score_in_place(self, seconds: float) -> bool:
        """Have the backend evaluate batch after batch. Returns whether it can go on so."""
        groups, started = [group for group in self.groups if group.on_device], time.monotonic()
        while (points := self._backend.score_in_place([group.arrays for group in groups])) > 0:
            for group in groups:
                group.step(0)
            if time.monotonic() - started > seconds / 2:
                break
        rows = [self._rows[island] for group in groups for island in group.islands.tolist()]
        self._seconds[rows] += (time.monotonic() - started) / max(len(rows), 1)
        self._redone -= min(points, 0)
        return points > 0

    def _evaluate(self, requests: list[Request], deadline: float) -> bool:
        """Have some of the points evaluated. Returns whether it is time to report."""
        if self._paid.count and (replayed := [s for s in map(self._paid_for, requests) if s is not None]):
            for scored in replayed:
                self._deliver(scored)
            return False
        durable, deadline = self.plan.durable and self._recording, min(deadline, self._news_due)
        found = self.evaluator.evaluate(requests, min(deadline, time.monotonic() + COSTLY) if durable else deadline)
        for scored in found:
            self._deliver(scored)
            self._seconds[self._rows[scored.request.island]] += scored.seconds
            self._error = scored.error if self._error is None else self._error
            if self._recording or scored.redone or scored.raised or scored.directories:
                self._made.append(scored)
        if durable and any(scored.longest >= COSTLY for scored in found):
            # `begun` is quick to count, but only a bound: it includes points that wait their turn in a thread.
            if len(self.evaluator.begun) > self._most_under_way:
                self._most_under_way = max(self._most_under_way, len(self.evaluator.under_way()))
            gathering = min(_GATHERING * max(self._most_under_way - _FEW, 0), _LONGEST_GATHERING)
            self._news_due = min(self._news_due, time.monotonic() + gathering)
        failing = self._error is not None or any(scored.only_errors for scored in found)
        return failing or time.monotonic() >= min(deadline, self._news_due)

    def _paid_for(self, request: Request) -> Scored | None:
        """The scores of those points of `request` that the ledger has."""
        if not (rows := [i for i, key in enumerate(request.keys()) if key in self._paid]):
            return None
        paid = self._paid.rows((request := request[rows]).keys())
        same = np.flatnonzero((paid.x == on_host(request.x)).all(axis=1)).tolist()
        return Scored(request[same], paid.scores[same], paid[same].details) if same else None

    def _deliver(self, scored: Scored) -> None:
        group, k = self.islands.places[scored.request.island]
        if scored.details:
            self.islands.note_constraints(scored.request.island, scored.details)
        if scored.request.migrants:
            self._immigration.deliver(scored)
        else:
            group.deliver(k, scored)

    def report(self) -> Report:
        report = self.islands.report(self._elites, self._done and self._error is None, self._seconds)
        report.serial, report.error, report.torn = self._serial, self._error, self._torn
        report.relayed, self._relayed = self._relayed, None
        if self._made:
            self._add_news(report)
        report.redone, self._redone = report.redone + self._redone, 0
        self._seconds, self._made, self._error = np.zeros(len(self._rows)), [], None
        self._news_due = math.inf
        return report

    def _add_news(self, report: Report) -> None:
        made = self._made
        if self._recording and (found := [scored for scored in made if len(scored.scores)]):
            report.evaluations = Evaluations.joined([s.evaluations(self._turn(s.request.island)) for s in found])
        report.redone, report.raised = sum(s.redone for s in made), sum(s.raised for s in made)
        report.complaint = next((scored.complaint for scored in made if scored.complaint), "")
        report.directories = [directory for scored in made for directory in scored.directories]

    def _turn(self, island: int) -> int:
        group, k = self.islands.places[island]
        return self._epochs.get(group.counters.serial.item(k), self._epoch)

    def save(self) -> SavedIslands:
        """The islands as they stand, without the orders."""
        return SavedIslands(self.islands.snapshots())
