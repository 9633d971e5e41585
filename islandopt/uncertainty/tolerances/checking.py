"""The chance that a part of the chosen design is broken, from real evaluations.

Plain sampling would need thousands to see a chance of one in a hundred. So the models sort parts into *strata* by how
near they come to breaking, and the strata near the limit get the most evaluations. The estimate is each stratum's share
of all parts, times the share of its evaluated ones that really broke. Poor models thus make it less precise, but not
wrong.
"""

import math

import numpy as np

from ...results.tolerances import ALL
from .. import drawing
from .models import Models
from .pool import Pool
from .yields import binomial_error

_EDGES = np.array([0.5, 1.0, 1.6, 3.0, 10.0])  # times the allowed chance: the share of parts above each stratum
_THINNEST = 0.1  # times that chance, of a stratum
_EVENNESS = 0.3  # A stratum's evaluations go with its share of the parts to this power.


class Strata:
    def __init__(self, models: Models, pool: Pool, allowed: float) -> None:
        self._models, self._pool = models, pool
        edges = [0.0, *(pool.worst[pool.worst_rows(pool.worst, s)[-1]] for s in _EDGES * allowed if s < 0.8)]
        self._edges = np.empty(0)
        for edge in edges:
            shares = self._shares(more := np.sort(np.append(self._edges, edge)))
            self._edges = more if shares.min() >= _THINNEST * allowed else self._edges
        self.shares, self.of_pool = self._shares(self._edges), np.searchsorted(self._edges, pool.worst)

    def _shares(self, edges: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(edges, self._pool.worst), self._pool.weights, len(edges) + 1)

    def of(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges, self._pool.worst_of(self._models.margins(x)))

    def drawn(self, fresh: Pool, n: int, rng: np.random.Generator) -> np.ndarray:
        """`n` of the `fresh` parts, which are of the same design. Within a stratum they are a fair sample."""
        order = np.argsort(worst := self._pool.worst_of(fresh.margins), kind="stable")
        strata = np.searchsorted(self._edges, worst[order])
        rates = self.shares[strata] ** (_EVENNESS - 1)
        return fresh.x[rng.permutation(order[drawing.resampled(fresh.weights[order] * rates, n, rng)])]


class Check:
    """Of the evaluated parts `x`, whose constraints were `g`."""

    def __init__(self, models: Models, pool: Pool, strata: Strata, x: np.ndarray, g: np.ndarray) -> None:
        from scipy.special import ndtr

        self._shares, self._strata, self._pool, self._of_pool = strata.shares, strata.of(x), pool, strata.of_pool
        self._counts = np.bincount(self._strata, minlength=len(self._shares))
        self.is_complete = bool(self._counts.min() >= 2)
        self.weights = (self._shares / np.maximum(self._counts, 1))[self._strata]
        # A stratum in which no part broke may still hold some that do. The models' errors say how many to expect.
        errors = np.maximum(models.errors(x, g, pool.spreads), 1e-6 * pool.spreads)
        breaking = 1 - ndtr(-pool.margins / errors).prod(axis=1)
        self._expected = np.bincount(strata.of_pool, pool.weights * breaking, len(self._shares)) / self._shares

    def chance(self, is_broken: np.ndarray) -> float:
        return float(self.weights @ is_broken / self.weights.sum())

    def error(self, is_broken: np.ndarray, name: str = ALL) -> float:
        """From the few evaluations in each stratum, from the pool's own size, and from what the models expected."""
        if len(self._shares) == 1:
            return binomial_error(is_broken)
        counts, pool = np.maximum(self._counts, 1), self._pool
        seen = np.bincount(self._strata, is_broken, len(counts)) / counts
        doubt = np.maximum(seen * (1 - seen), self._expected * (1 - self._expected))
        of_strata = np.square(self._shares) @ np.where(self._counts > 0, doubt / counts, 0.25)
        of_pool = np.square(pool.weights * (seen[self._of_pool] - self.chance(is_broken))).sum()
        unseen = max(self._shares @ (self._expected - seen), 0.0) if name == ALL else 0.0
        return math.sqrt(of_strata + of_pool + unseen**2 + len(pool.weights) ** -2)
