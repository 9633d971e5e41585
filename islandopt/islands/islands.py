"""Islands that step in this process, with their migrants. A `Host` and the ask/tell search each have such a set."""

import math
from collections.abc import Iterable, Mapping, Set

import numpy as np

from ..algorithms.base import KernelAlgorithm
from ..backends import Backend
from ..kernels.records import Counters, Migrants, Scores
from ..trials.evaluations import Details
from .asktell import AskTellGroup
from .group import Group, KernelGroup
from .immigration import Immigration
from .messages import Order, Report
from .plan import Plan
from .snapshots import Snapshot


class Islands:
    def __init__(self, plan: Plan, backend: Backend, islands: Iterable[int], snapshots: Mapping[int, Snapshot]) -> None:
        """An island that has no snapshot is new."""
        # In a pipeline, others go on while an island waits for the seeds of its first population, and it must not.
        started = {i for i, s in snapshots.items() if plan.pipelined and s.counters.started and not s.is_record}
        self._plan, self.groups = plan, _groups(plan, islands, started, backend)
        self.indices = np.concatenate([group.islands for group in self.groups])
        places = [(group, k) for group in self.groups for k in range(len(group.islands))]
        self.places = dict(zip(self.indices.tolist(), places, strict=True))  # each island's group, and its place there
        restored = {island: snapshot for island, snapshot in snapshots.items() if island in self.places}
        for island, snapshot in restored.items():
            group, k = self.places[island]
            group.restore(k, group.snapshot(k).with_record(snapshot) if snapshot.is_record else snapshot)
        migrants = Migrants.joined(*(snapshot.migrants for snapshot in restored.values()))
        self.immigration = Immigration(self.groups, migrants and migrants.in_order_sent())
        self._constrained = False

    def take(self, order: Order) -> None:
        """Give the order's limits and migrants to those of its islands that have not had them."""
        taking = []
        for group in self.groups:
            rows = order.islands.searchsorted(group.islands)
            new = (order.islands.take(rows, mode="clip") == group.islands) & (group.counters.serial < order.serial)
            which = slice(None) if all(new.tolist()) else new
            group.counters.take_order(which, order.serial, order.limits.array[rows[which]])
            taking.append(group.islands[which])
        # Islands that were restored from different moments do not all take the same orders.
        everyone = sum(map(len, taking)) == len(self.indices) == len(order.islands)
        self.immigration.replace(order.migrants, None if everyone else np.concatenate(taking))

    def note_constraints(self, island: int, details: list[Details | None]) -> None:
        """An `Outcome`'s constraints are not known until one comes."""
        group, k = self.places[island]
        self._constrained = self._constrained or any(found and found.g for found in details)
        for found in details:
            if found and found.equalities and (violation := sum(map(abs, found.equalities.values()))) < math.inf:
                group.expect_equalities(k, violation)

    def report(self, elites: int, done: bool, seconds: np.ndarray) -> Report:
        """Where the islands stand, with up to `elites` rows of each. `done` says that the order is carried out."""
        parts = []
        for group in self.groups:
            view, core = group.arrays.look(min(elites, self._plan.rows)), group.arrays.core
            arrays = core.best_x, core.best_score, view.x, view.score, view.diversity
            parts.append((group.counters.array, *map(group.arrays.download, arrays)))
        counters, best_x, best_scores, x, scores, diversity = (
            np.concatenate(part) if len(part) > 1 else part[0].copy() for part in zip(*parts, strict=True)
        )
        for points in best_x, x:  # An island keeps values for its inactive variables, which are no part of the design.
            self._plan.problem.space.rest(points)
        report = Report(self.indices, Counters(counters), best_x, Scores(best_scores), x, scores, diversity, seconds)
        report.done, report.constrained, migrants = done, self._constrained, self.immigration.migrants
        report.placed = (migrants.routing, migrants.scores) if done and migrants else None
        return report

    def snapshots(self) -> dict[int, Snapshot]:
        found = {island: group.snapshot(k) for island, (group, k) in self.places.items()}
        for island, snapshot in found.items():
            snapshot.migrants = self.immigration.of(island)
        return found


def _groups(plan: Plan, islands: Iterable[int], apart: Set[int], backend: Backend) -> list[Group]:
    """Like islands step together, unless only one of them is among those `apart`."""
    alike: dict[tuple[int, ...], list[int]] = {}
    for island in map(int, islands):
        algorithm = plan.algorithms[island]
        key = id(algorithm), plan.populations[island], island in apart
        alike.setdefault(key if isinstance(algorithm, KernelAlgorithm) else (island,), []).append(island)
    kinds = (
        KernelGroup if isinstance(plan.algorithms[m[0]], KernelAlgorithm) else AskTellGroup for m in alike.values()
    )
    return [kind(plan, members, backend) for kind, members in zip(kinds, alike.values(), strict=True)]
