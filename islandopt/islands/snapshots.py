"""Islands as plain data: the one form for recovery, balancing and checkpoints."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..kernels.records import Counters, Migrants
from ..support import Plain
from .messages import Order


@dataclass
class AskTellState:
    attributes: dict[str, Plain]  # the algorithm's own
    batch: int  # points of the latest `ask`
    constraints: dict[int, list[float]]  # the g values of those that are scored, by row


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


@dataclass
class SavedIslands:
    """All that is needed to bring the islands back: snapshots, and the orders since then."""

    snapshots: dict[int, Snapshot] = field(default_factory=dict)  # an island that has none is new
    orders: list[Order] = field(default_factory=list)

    def nfev(self, islands: Iterable[int]) -> np.ndarray:
        return np.array([self.snapshots[i].counters.nfev if i in self.snapshots else 0 for i in islands], int)

    def behind(self, nfev: np.ndarray, islands: np.ndarray) -> int:
        """The evaluations that `islands` must redo to reach `nfev`, which has an entry for every island."""
        return int(np.maximum(nfev[islands] - self.nfev(islands.tolist()), 0).sum())

    def update(self, snapshots: dict[int, Snapshot], islands: int) -> None:
        """Take newer snapshots of some of the run's `islands`, and drop the orders that none needs any more."""
        self.snapshots.update(snapshots)
        serials = np.array([self.snapshots[i].counters.serial if i in self.snapshots else -1 for i in range(islands)])
        self.orders = [order for order in self.orders if (serials[order.islands] <= order.serial).any()]

    def cap(self, serials: np.ndarray, quotas: np.ndarray) -> None:
        """Lower each island's quota in its order numbered `serials`, whether or not it has taken that yet."""
        for order in self.orders:
            rows = serials[order.islands] == order.serial
            order.limits.quota[rows] = np.minimum(order.limits.quota, quotas[order.islands])[rows]
        for island, snapshot in self.snapshots.items():
            if snapshot.counters.serial == serials[island]:
                snapshot.counters.quota = min(int(snapshot.counters.quota), int(quotas[island]))
