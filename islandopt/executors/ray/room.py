"""How many workers there is room for, where they go, and whether the cluster will grow."""

import enum
import logging
import math
import time
from collections.abc import Mapping, Sequence

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy, PlacementGroupSchedulingStrategy

from ...backends.cuda import device
from ...support.errors import WorkerError
from . import internals
from .session import Session

log = logging.getLogger("islandopt")

Amounts = Mapping[str, float]

_SILENCE = 30.0  # seconds with no word from the autoscaler, after which there is taken to be none
_ROUNDS = 2  # in which it has seen our request and started nothing


class Growth(enum.Enum):
    UNKNOWN = enum.auto()
    GROWING = enum.auto()
    STOPPED = enum.auto()


def capacity(nodes: Sequence[Amounts], each: Amounts) -> int:
    """How many workers that need `each` fit on `nodes`."""
    needs = {name: amount for name, amount in each.items() if amount > 0}
    return sum(min((int(node.get(n, 0) / a + 1e-6) for n, a in needs.items()), default=1024) for node in nodes)


class Room:
    """For one run's workers: the cluster, or the placement group that the caller runs in.

    A caller that is itself a task or an actor mostly waits, so it can lend its own CPUs to the first workers.
    """

    def __init__(self, session: Session) -> None:
        self._placement, self.resources = session.placement, dict(session.resources)
        self.may_share_gpus = session.cuda and "GPU" not in self.resources and not device.simulated()
        if self.may_share_gpus:
            self.resources["GPU"] = 1.0  # until it is known that there will be too few
        context, all_ours = ray.get_runtime_context(), self._placement.workers == -1
        inside = not internals.through_client() and _runs_in_worker()
        self._held: Amounts = context.get_assigned_resources() if inside else {}
        confined = inside and (all_ours or context.should_capture_child_tasks_in_placement_group)
        self._group = ray.util.get_current_placement_group() if confined else None
        lends = (self._group or all_ours) and set(self.resources) == {"CPU"}
        self._lent = capacity([self._held], self.resources) if lends and self._held else 0
        self.workers = self._count_free() if all_ours else self._placement.workers
        self._first_holds, self._heard, self._idle_rounds = self.holds, time.monotonic(), set[float]()

    def _nodes(self) -> list[Amounts]:
        if self._group is None:
            return [node["Resources"] for node in ray.nodes() if node["Alive"]]
        bundles = list(self._group.bundle_specs)
        own = next((i for i, bundle in enumerate(bundles) if capacity([bundle], self._held)), 0)
        bundles[own] = {name: amount - self._held.get(name, 0) for name, amount in bundles[own].items()}
        return bundles

    @property
    def holds(self) -> int:
        """If nobody else used it."""
        return capacity(self._nodes(), self.resources) + (self._lent if self._group else 0)

    def _count_free(self) -> int:
        if self.may_share_gpus or self._group:
            return max(self.holds, 1)
        most, free, deadline = self.holds, 0, time.monotonic() + 1  # Ray hears late of what an earlier run gave back
        while (free := max(free, self._lent + capacity([ray.available_resources()], self.resources))) < most:
            if time.monotonic() > deadline:
                return max(free, 1)
            time.sleep(0.1)
        return max(most, 1)

    def options(self, worker: int) -> dict[str, object]:
        """Ray's options for that worker's actor."""
        if worker < self._lent:
            here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
            return {"num_cpus": 0, "scheduling_strategy": here}
        custom = dict(self.resources)
        named = {"num_cpus": custom.pop("CPU"), "num_gpus": custom.pop("GPU", 0), "memory": custom.pop("memory", None)}
        where = {"scheduling_strategy": PlacementGroupSchedulingStrategy(self._group)} if self._group else {}
        return {**named, "resources": custom, **where}

    @property
    def needs(self) -> str:
        return ", ".join(f"{amount:g} {name}" for name, amount in self.resources.items())

    @property
    def short(self) -> bool:
        return self.holds < self.workers

    @property
    def fixed(self) -> bool:
        """Whether it is plain, without asking, that nothing adds nodes."""
        if self._group or Session.local:
            return True
        return (report := internals.autoscaler_report()) is not None and not report.can_add

    @property
    def has_grown(self) -> bool:
        return self.holds > self._first_holds

    def growth(self) -> Growth:
        """What the autoscaler makes of the workers that wait for room. Ask again and again while it is short."""
        if self.fixed:
            return Growth.STOPPED
        now, report = time.monotonic(), internals.autoscaler_report()
        if report and report.adding:
            self._heard, self._idle_rounds = now, set()
            return Growth.GROWING
        asked = {name: amount for name, amount in self.resources.items() if amount}
        if report and any(dict(unmet) == asked for unmet in report.unmet):
            self._idle_rounds.add(report.stamp)
        stopped = len(self._idle_rounds) >= _ROUNDS or now - self._heard > _SILENCE
        return Growth.STOPPED if stopped else Growth.UNKNOWN

    def economise(self) -> bool:
        """Ask less for each worker, where the user did not say how much. Returns whether that changed anything."""
        nodes, before = self._nodes(), dict(self.resources)
        if self.may_share_gpus and (gpus := sum(node.get("GPU", 0) for node in nodes)):
            self.resources["GPU"], self.may_share_gpus = math.floor(1e4 / math.ceil(self.workers / gpus)) / 1e4, False
        lean = {**self.resources, "CPU": 1.0}
        if self.short and "CPU" not in self._placement.resources and capacity(nodes, lean) >= self.workers:
            log.warning("the cluster has too few CPUs for %g threads a worker, so they will share them", before["CPU"])
            self.resources = lean
        return self.resources != before

    def shortage(self) -> str:
        totals = ((name, sum(node.get(name, 0) for node in self._nodes())) for name in self.resources)
        has = ", ".join(f"{total + self._held.get(name, 0) * bool(self._group):g} {name}" for name, total in totals)
        place = "placement group" if self._group else "cluster"
        asked = f"{self.workers} workers with {self.needs} each were asked for"
        return f"{asked}, but the {place} has {has} and can hold {self.holds}"

    def refusal(self) -> WorkerError:
        mend = "ask for fewer, change resources=, or give cluster_wait= if nodes are on their way"
        return WorkerError(f"{self.shortage()}; {mend}")


def _runs_in_worker() -> bool:
    try:
        ray.get_runtime_context().get_assigned_resources()
    except AssertionError:  # which is how Ray says that this is a driver
        return False
    return True
