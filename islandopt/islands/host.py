"""Some islands in one process. It carries out orders in slices of time, and can stop between any two."""

import operator
import time
from collections.abc import Iterable, Mapping

import numpy as np

from ..algorithms.base import KernelAlgorithm
from ..backends import Backend
from ..evaluation.requests import Evaluator, Request
from ..kernels.records import Counters, Migrants, Scores
from ..support.errors import PluginError
from .asktell import AskTellGroup
from .group import Group, KernelGroup
from .immigration import Immigration
from .messages import Order, Report
from .plan import Plan
from .snapshots import Snapshot


class Host:
    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        islands: Iterable[int],
        snapshots: Mapping[int, Snapshot],
        evaluator: Evaluator | None = None,
    ) -> None:
        """Points go to `evaluator`, or else to the backend's own."""
        self.plan, self.evaluator = plan, evaluator or backend.evaluator
        self.groups = _groups(plan, islands, backend)
        self.islands = np.concatenate([group.islands for group in self.groups])
        slots = [(group, k) for group in self.groups for k in range(len(group.islands))]
        self._slots = dict(zip(self.islands.tolist(), slots, strict=True))
        self._rows = {island: row for row, island in enumerate(self._slots)}  # in a report
        restored = {island: snapshots[island] for island in self._slots if island in snapshots}
        for island, snapshot in restored.items():
            group, k = self._slots[island]
            group.restore(k, snapshot)
        self._immigration = Immigration(self.groups, Migrants.joined(*(s.migrants for s in restored.values())))
        self._allowance = 64  # fused evaluations an island and call; it adapts to the slice
        self._serial, self._elites = -1, 1  # of the present order
        self._done = self._torn = False
        # Since the last report:
        self._seconds, self._redone = np.zeros(len(self.islands)), 0
        self._error: BaseException | None = None

    def work(self, order: Order, seconds: float) -> None:
        """Work on `order` until it is done, `seconds` have passed, or something fails."""
        deadline, stopping, worked = time.monotonic() + seconds, False, False
        if order.serial != self._serial:
            self._take(order)
        while True:
            requests, fused = self._step(0.0 if stopping else max(seconds, 0.01))
            worked |= fused
            if self._done or self._torn or stopping or (worked and time.monotonic() > deadline):
                return
            if requests:
                self._evaluate(requests, deadline)
                # One more step counts what was delivered.
                stopping = self._error is not None or time.monotonic() > deadline

    def settle(self, seconds: float) -> None:
        """Start nothing new, and wait up to `seconds` for the evaluations under way."""
        deadline = time.monotonic() + seconds
        while self.evaluator.busy and not self._torn:
            self._evaluate([], min(deadline, time.monotonic() + 0.25))
            self._step(0.0)
            if time.monotonic() > deadline or isinstance(self._error, KeyboardInterrupt):
                return

    def _take(self, order: Order) -> None:
        self._serial, self._elites, self._done, taking = order.serial, min(order.elites, self.plan.rows), False, []
        for group in self.groups:
            rows = order.islands.searchsorted(group.islands)
            new = (order.islands.take(rows, mode="clip") == group.islands) & (group.counters.serial < order.serial)
            which = slice(None) if all(new.tolist()) else new
            group.counters.take_order(which, order.serial, order.limits.array[rows[which]])
            taking.append(group.islands[which])
        # Islands that were restored from different moments do not all take the same orders.
        everyone = sum(map(len, taking)) == len(self.islands) == len(order.islands)
        self._immigration.replace(order.migrants, None if everyone else np.concatenate(taking))

    def _step(self, seconds: float) -> tuple[list[Request], bool]:
        """Step the islands as far as they can go, with about `seconds` for evaluations inside kernels.

        Returns the points that they then wait for, and whether kernels evaluated any.
        """
        if requests := self._immigration.requests():
            return requests, False
        worked = False
        try:
            for group in self.groups:
                fused = group.fuses and seconds > 0 and self.evaluator.may_fuse
                if fused:
                    worked |= self._step_fused(group, seconds)
                else:
                    group.step(0)
                if not fused or any(group.counters.fault.tolist()):
                    requests += group.requests()
        except PluginError as error:
            self._error, self._torn = error, True
            return [], worked
        self._done = not requests and all(all(group.counters.done.tolist()) for group in self.groups)
        return requests, worked

    def _step_fused(self, group: Group, seconds: float) -> bool:
        before, started = group.counters.nfev.tolist(), time.perf_counter()
        group.step(self._allowance)
        took, made = time.perf_counter() - started, list(map(operator.sub, group.counters.nfev.tolist(), before))
        if most := max(made):
            first = self._rows[group.islands.item(0)]
            self._seconds[first : first + len(made)] += np.array(made) * (took / sum(made))
            self._allowance = max(1, min(int(most * seconds / 2 / took), 100 * self._allowance, 2**40))
        return most > 0

    def _evaluate(self, requests: list[Request], deadline: float) -> None:
        for scored in self.evaluator.evaluate(requests, deadline):
            island = scored.request.island
            if scored.request.migrants:
                self._immigration.deliver(scored)
            else:
                group, k = self._slots[island]
                group.deliver(k, scored)
            self._seconds[self._rows[island]] += scored.seconds
            self._redone += scored.redone
            self._error = scored.error if self._error is None else self._error

    def report(self) -> Report:
        parts = []
        for group in self.groups:
            view, core = group.arrays.look(self._elites), group.arrays.core
            arrays = core.best_x, core.best_score, view.x, view.score, view.diversity
            parts.append((group.counters.array, *map(group.arrays.download, arrays)))
        counters, best_x, best_scores, x, scores, diversity = (
            np.concatenate(part) if len(part) > 1 else part[0].copy() for part in zip(*parts, strict=True)
        )
        report = Report(
            self.islands, Counters(counters), best_x, Scores(best_scores), x, scores, diversity, self._seconds
        )
        report.done, migrants = self._done and self._error is None, self._immigration.migrants
        report.placed = (migrants.routing, migrants.scores) if report.done and migrants else None
        report.redone, report.error, report.torn = self._redone, self._error, self._torn
        self._seconds, self._redone, self._error = np.zeros(len(self.islands)), 0, None
        return report

    def snapshot(self) -> dict[int, Snapshot]:
        snapshots = {}
        for island, (group, k) in self._slots.items():
            snapshots[island] = group.snapshot(k)
            snapshots[island].migrants = self._immigration.of(island)
        return snapshots


def _groups(plan: Plan, islands: Iterable[int], backend: Backend) -> list[Group]:
    alike: dict[tuple[int, ...], list[int]] = {}
    for island in map(int, islands):
        algorithm = plan.algorithms[island]
        key = (id(algorithm), plan.populations[island]) if isinstance(algorithm, KernelAlgorithm) else (island,)
        alike.setdefault(key, []).append(island)
    kinds = (
        KernelGroup if isinstance(plan.algorithms[m[0]], KernelAlgorithm) else AskTellGroup for m in alike.values()
    )
    return [kind(plan, members, backend) for kind, members in zip(kinds, alike.values(), strict=True)]
