"""CMA-ES that measures the noise, and keeps its steps long enough to see through it.

After Hansen, Niederberger, Guzzella and Koumoutsakos (2009), a few points of each generation are evaluated twice.
Plain CMA-ES shrinks until noise is all that it sees. Here the points stay spread over a slope that a model can be
fitted to, which locates the optimum far better than any one of them does.
"""

import math

import numpy as np

from ..base import Context
from ..offers import Cost, Demands, Offer, Offers
from .cmaes import CMAES


class NoisyCMAES(CMAES):
    """CMA-ES for `noisy=True`: it lengthens its steps while the noise would hide the differences between points."""

    name = "noisy-cmaes"

    def offers(self, d: Demands) -> Offers:
        """Once points are many, a large population averages the noise as well as a model does."""
        if d.noisy:
            size = max(CMAES().default_population(d.dim), d.under_way, min(d.evals // (20 * d.dim), 50 * d.dim))
            yield Offer(Cost.NUMPY, floor=1, population=size)

    def default_population(self, dim: int) -> int:
        return 4 * super().default_population(dim)

    def start(self, island: Context) -> None:
        super().start(island)
        self.noise_share = 0.0  # of the variance within a generation

    def _is_aimless(self) -> bool:
        return False  # the first generation's best may be a lucky draw

    def ask(self, island: Context) -> np.ndarray:
        points = super().ask(island)
        return np.vstack([points, points[: 1 + self.size // 30]])

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        size, values = self.size, island.scores[:, 1]
        with np.errstate(all="ignore"):
            noise = 0.5 * np.mean((values[size:] - values[: len(values) - size]) ** 2)
            share = float(noise / values[np.isfinite(values)].var()) if np.isfinite(values).any() else math.nan
        if math.isfinite(share):
            self.noise_share += 0.2 * (min(share, 2.0) - self.noise_share)
        if self.noise_share > 0.2:
            self.step *= 1.2
        self._learn(island, island.rank(island.scores[:size]), f[:size])
