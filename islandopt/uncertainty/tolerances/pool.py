"""Many parts of one design, as the models see them."""

import math

import numpy as np

from ...problem.space import Space
from .. import drawing
from .models import Models
from .parts import parts_of

_TAIL = 2.05  # The scores are widened so that parts beyond the limit are as common as those beyond this score.
_MOST_WIDENING = 2.5  # over the root of the number of spreads, as the weights otherwise grow too uneven
_LEAST_SPREAD = 1e-9


def widened_scores(n: int, dim: int, allowed: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores, among which a share of `allowed` broken parts is well represented; and their weights."""
    from scipy.special import ndtri

    widening = min(max(-ndtri(allowed) / _TAIL, 1.0), 1 + _MOST_WIDENING / math.sqrt(dim))
    scores = widening * drawing.normal(n, dim, rng)
    weights = np.exp(-0.5 * (1 - widening**-2) * np.square(scores).sum(axis=1))
    return scores, weights / weights.sum()


class Pool:
    def __init__(
        self, space: Space, models: Models, design: np.ndarray, scores: np.ndarray, weights: np.ndarray
    ) -> None:
        self.design, self.scores, self.weights = design, scores, weights
        self.x = parts_of(space, design[None], scores)
        self.margins = models.margins(self.x)
        self.spreads = np.sqrt(weights @ np.square(self.margins - weights @ self.margins)) + _LEAST_SPREAD
        self.worst = self.worst_of(self.margins)

    def worst_of(self, margins: np.ndarray) -> np.ndarray:
        """Each part's worst margin, in units of that margin's spread. It is above 0 if the part is broken."""
        return (margins / self.spreads).max(axis=1, initial=-1 / _LEAST_SPREAD)

    def worst_rows(self, values: np.ndarray, share: float) -> np.ndarray:
        """The parts with the highest `values`, the highest first, that together have this `share` of the weight."""
        order = np.argsort(-values, kind="stable")
        return order[: np.searchsorted(np.cumsum(self.weights[order]), share) + 1]
