"""When a run must end, and how evaluations are split into whole shares."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from ..kernels.layout import UNLIMITED


@dataclass
class Budget:
    max_evals: int | None = None
    iterations: int = UNLIMITED
    seconds: float | None = None
    by_default: bool = False  # the call set no limit, so `max_evals` is ours
    patience: int | None = None  # evaluations with no gain
    points: float = math.inf  # that are left to evaluate, in a discrete space where none is evaluated twice
    refunded: int = 0  # evaluations that were forgotten. The search still counts them, so it may make as many more.

    @property
    def evals(self) -> int:
        return int(min(min(self.max_evals or UNLIMITED, self.points) + self.refunded, UNLIMITED))

    @property
    def max_iter(self) -> int | None:
        return self.iterations if self.iterations < UNLIMITED else None


def apportion(total: int, weights: np.ndarray) -> np.ndarray:
    """Whole shares that sum to `total`, by D'Hondt's rule: a larger total never lowers a share."""
    if total >= UNLIMITED // 2:
        return np.where(np.asarray(weights) > 0, UNLIMITED // 2 // len(weights), 0)
    units = [int(weight) for weight in weights]
    whole = sum(units)
    shares = [total * unit // whole for unit in units]
    claims = [(-unit / (share + 1), i) for i, (unit, share) in enumerate(zip(units, shares, strict=True))]
    heapq.heapify(claims)
    for _ in range(total - sum(shares)):
        i = claims[0][1]
        shares[i] += 1
        heapq.heapreplace(claims, (-units[i] / (shares[i] + 1), i))
    return np.array(shares)
