"""Islands as plain data: the one form for recovery, balancing and checkpoints."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels.records import Counters, Levels, Migrants
from ..support import Plain
from ..trials.evaluations import Evaluations
from ..trials.purposes import Purpose
from .messages import Order

_RECORD_COUNTS = (
    *("iteration", "nfev", "nfail", "restarts", "improved", "best_at", "serial", "done", "heritage", "best_heritage"),
)


@dataclass
class AskTellState:
    attributes: dict[str, Plain]  # the algorithm's own
    batch: int  # points of the latest `ask`, and earlier ones that were out then
    constraints: dict[int, list[float]]  # the g values of those that are scored, by row
    vectors: dict[int, list[np.ndarray | None]] | None = None  # their residuals and slopes
    origins: np.ndarray | None = None  # each row's age and place, as in `Context`; None if all are of the latest `ask`


@dataclass
class Snapshot:
    """One island."""

    counters: Counters
    arrays: dict[str, np.ndarray]
    migrants: Migrants | None = None  # of the order that it is on
    ask_tell: AskTellState | None = None

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    @classmethod
    def of_record(cls, counters: Counters, best_x: np.ndarray, best_score: np.ndarray) -> "Snapshot":
        """An island that keeps its counts and its best point, and whose algorithm starts afresh."""
        return cls(counters, {"best_x": best_x, "best_score": best_score, "level": np.zeros(Levels.WIDTH)})

    @property
    def is_record(self) -> bool:
        return "x" not in self.arrays

    def with_record(self, record: "Snapshot") -> "Snapshot":
        """This new island, with the counts and the best point of an earlier one."""
        counters = self.counters.copy()
        for name in _RECORD_COUNTS:
            setattr(counters, name, getattr(record.counters, name))
        counters.born, counters.advanced = counters.nfev, counters.iteration
        counters.key = int(counters.key) ^ int(counters.nfev)  # it is not to draw its first population again
        best = {name: record.arrays[name] for name in ("best_x", "best_score")}
        return replace(self, counters=counters, arrays=self.arrays | best)


@dataclass(slots=True)
class Slot:
    """A point in the window of a pipeline."""

    number: int
    island: int
    row: int  # among the island's trials, or the order's migrants
    migrant: bool
    repeat: bool  # it only shares the value of the earlier point with its number
    x: np.ndarray
    due: float = 0.0  # see `Window.now`
    purpose: Purpose | None = None


@dataclass
class Allotment:
    """The limits of an epoch in a pipeline, which are for all islands together."""

    weights: np.ndarray  # each island's share of the evaluations
    total: int  # the epoch ends when islands have received so many values
    budget: int  # and so many points may have gone out


@dataclass
class PipelineState:
    """What the ask/tell search holds beside its islands. Those from `slots` on are explained in `Window`."""

    allotment: Allotment | None = None
    clocks: list[float] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    slots: list[Slot] = field(default_factory=list)
    entered: int = 0
    handed_out: int = 0
    residuals: int = 0
    told: list[int] = field(default_factory=list)  # the points that wait, and whose results the search has been told
    received: np.ndarray | None = None  # the keys of what islands have had, in that order; None if it is the run's
    now: float = 0.0


@dataclass
class SavedIslands:
    """All that is needed to bring the islands back: snapshots, and the orders since then."""

    snapshots: dict[int, Snapshot] = field(default_factory=dict)  # an island that has none is new
    orders: list[Order] = field(default_factory=list)
    paid: list[Evaluations] = field(default_factory=list)  # outside a pipeline: at least those made since
    pipeline: PipelineState | None = None

    def only(self, islands: np.ndarray) -> "SavedIslands":
        orders = [part for order in self.orders if len((part := order.only(islands)).islands)]
        paid = [block[np.isin(block.island, islands).nonzero()[0]] for block in self.paid]
        return SavedIslands({i: self.snapshots[i] for i in islands.tolist() if i in self.snapshots}, orders, paid)

    def nfev(self, islands: Iterable[int]) -> np.ndarray:
        return np.array([self.snapshots[i].counters.nfev if i in self.snapshots else 0 for i in islands], int)

    def behind(self, nfev: np.ndarray, islands: np.ndarray) -> int:
        """The evaluations that `islands` must redo to reach `nfev`, which has an entry for every island."""
        saved = self.nfev(range(len(nfev)))
        since = [np.bincount(b.island[b.number >= saved[b.island]], minlength=len(nfev)) for b in self.paid]
        return int(np.maximum(nfev - saved - sum(since), 0)[islands].sum())

    def update(self, snapshots: dict[int, Snapshot], islands: int) -> None:
        """Take newer snapshots of some of the run's `islands`, and drop the orders that none needs any more."""
        self.snapshots.update(snapshots)
        serials = np.array([self.snapshots[i].counters.serial if i in self.snapshots else -1 for i in range(islands)])
        self.orders = [order for order in self.orders if (serials[order.islands] <= order.serial).any()]
        if self.pipeline is None:
            epochs = np.full(islands, -1)
            for order in reversed(self.orders):
                epochs[order.islands[serials[order.islands] <= order.serial]] = order.epoch
            parts = (block[(block.turn >= epochs[block.island]).nonzero()[0]] for block in self.paid)
            self.paid = list(filter(len, parts))

    def cap(self, serials: np.ndarray, quotas: np.ndarray) -> None:
        """Lower each island's quota in its order numbered `serials`, whether or not it has taken that yet."""
        if self.pipeline:  # its limits are for all islands together
            if allotment := self.pipeline.allotment:
                allotment.total, allotment.budget = 0, self.pipeline.entered
            return
        for order in self.orders:
            rows = serials[order.islands] == order.serial
            order.limits.quota[rows] = np.minimum(order.limits.quota, quotas[order.islands])[rows]
        for island, snapshot in self.snapshots.items():
            if snapshot.counters.serial == serials[island]:
                snapshot.counters.quota = min(int(snapshot.counters.quota), int(quotas[island]))
