"""The two messages of an epoch: an order to islands, and their report."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..evaluation.programs.keeping import Directory
from ..kernels.records import Counters, Limits, Migrants, Routing, Scores
from ..trials.evaluations import Evaluations


class Relay(NamedTuple):
    """Lets a host run further epochs by itself, sending each island's best along the same routes. It is not stored."""

    every: int
    epochs: int  # at most
    kept: int  # the history's count of epochs, of which it keeps one in `stride`
    stride: int


class Relayed(NamedTuple):
    """The epochs that a host has ended by itself."""

    iterations: list[int]
    ends: list[float]  # by `time.monotonic`
    standing: np.ndarray  # as in `kernels.relay.Ledger`, for those that the history keeps
    best_x: np.ndarray
    routing: Routing
    values: np.ndarray
    until: int  # where the order now leads


@dataclass(slots=True)
class Order:
    """Tells islands to take in their migrants and go on to new limits.

    An island takes each order once, so sending it again only continues the work, and replaying the orders
    since a snapshot restores the island exactly.
    """

    serial: int
    epoch: int  # its evaluations' place in the run's order; a later order shares it if the budget cut this one short
    islands: np.ndarray  # ascending
    limits: Limits
    migrants: Migrants | None
    elites: int  # rows of each island to show when done
    record: bool = False
    relay: Relay | None = None

    def serves_as(self, other: "Order") -> bool:
        """Whether this foreseen order can be given in place of the `other`, which has the same migrants.

        Under a budget of time their horizons differ, but each is only an estimate.
        """
        alike = all(getattr(self, name) == getattr(other, name) for name in ("serial", "epoch", "elites", "record"))
        return alike and np.array_equal(self.limits.quota, other.limits.quota)

    def only(self, islands: np.ndarray) -> "Order":
        """The part that concerns `islands`."""
        wanted = np.zeros(max(self.islands[-1], islands[-1]) + 1, bool)
        wanted[islands] = True
        keep = wanted[self.islands]
        migrants = self.migrants and self.migrants.where(wanted[self.migrants.routing.target])
        return replace(self, islands=self.islands[keep], limits=self.limits[keep], migrants=migrants)


@dataclass(slots=True)
class Report:
    """Where some islands stand. Each array has a row an island."""

    islands: np.ndarray
    counters: Counters
    best_x: np.ndarray  # the best that the island has itself evaluated
    best_scores: Scores
    elite_x: np.ndarray  # its best rows, best first
    elite_scores: np.ndarray
    diversity: np.ndarray
    seconds: np.ndarray  # of evaluating since the last report
    serial: int = -1  # of the order that the host is on
    done: bool = False
    placed: tuple[Routing, Scores] | None = None  # what became of the order's migrants, when done
    redone: int = 0
    error: BaseException | None = None
    torn: bool = False  # an algorithm raised in the middle of a step, so its state must not be saved
    evaluations: Evaluations | None = None  # since the last report, if the order records them
    directories: Sequence[Directory] = ()
    raised: int = 0  # points that failed with an error, which was skipped
    complaint: str = ""  # the first such error in full
    constrained: bool = False  # some point had constraints
    relayed: Relayed | None = None


def retire(orders: deque[Order], report: Report) -> None:
    """Drop the order that `report` completes. For the driver, islands are done when no order is left."""
    if report.done:
        if orders and orders[0].serial == report.serial:  # a host that settles reports the same order as done again
            orders.popleft()
        report.done = not orders
