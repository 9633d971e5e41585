"""The two messages of an epoch: an order to islands, and their report."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..kernels.records import Counters, Limits, Migrants, Routing, Scores


@dataclass(slots=True)
class Order:
    """Tells islands to take in their migrants and go on to new limits.

    An island takes each order once, so sending it again only continues the work, and replaying the orders
    since a snapshot restores the island exactly.
    """

    serial: int
    islands: np.ndarray  # ascending
    limits: Limits
    migrants: Migrants | None
    elites: int  # rows of each island to show when done

    def only(self, islands: np.ndarray) -> "Order":
        """The part that concerns `islands`."""
        wanted = np.zeros(max(self.islands[-1], islands[-1]) + 1, bool)
        wanted[islands] = True
        keep = wanted[self.islands]
        migrants = self.migrants and self.migrants.where(wanted[self.migrants.routing.target])
        return Order(self.serial, self.islands[keep], self.limits[keep], migrants, self.elites)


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
    done: bool = False
    placed: tuple[Routing, Scores] | None = None  # what became of the order's migrants, when done
    redone: int = 0
    error: BaseException | None = None
    torn: bool = False  # an algorithm raised in the middle of a step, so its state must not be saved


def retire(orders: deque[Order], report: Report) -> None:
    """Drop the order that `report` completes. For the driver, islands are done when no order is left."""
    if report.done:
        orders.popleft()
        report.done = not orders
