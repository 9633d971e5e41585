"""Where descents begin: `local`, `multistart` and `trust` all go by these rules. Lengths are in box widths.

The first begins near the middle. Later ones begin at a random point, or at a hop from the best, as in Leary's monotonic
basin hopping (2000), whichever has served better.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...kernels import kernel
from ..base import Context

_MIDDLE = 0.2  # the share of the start box, around its middle, in which the first descent begins
_LEAST_CHANCE, _MOST_CHANCE = 0.3, 0.6  # of a hop
_SHORTEST_HOP = -1.5  # as a power of ten; the longest is ten times as long
_FEW = 2.0  # variables that a hop moves on average, unless it moves all, as half of the hops do
_DESIGNS, _MOST_AVOIDED = 4, 200  # hypercubes that are tried; the latest points that they keep away from
_MUTANTS, MOST_TRIED = 40, 100  # structures to choose a start from; and the latest starts that it is to differ from
_INTEGER_HOP = 0.6  # steps at least, so that an integer has a fair chance to change


@kernel
def hop_chance(good_hops: float, good_samples: float) -> float:
    """From the starts of each kind that have led to a new best."""
    return min(max((1.0 + good_hops) / (1.0 + good_hops + good_samples), _LEAST_CHANCE), _MOST_CHANCE)


@kernel
def hop_length(draw: float) -> float:
    return 10.0 ** (draw + _SHORTEST_HOP)


@kernel
def moved_share(draw: float, dim: int) -> float:
    return 1.0 if draw < 0.5 else _FEW / dim


@kernel
def hop_spread(length: float, width: float, is_integer: float) -> float:
    """The standard deviation of one variable's move."""
    return max(length * width, _INTEGER_HOP * is_integer)


def near_middle(island: Context) -> np.ndarray:
    """One point there. The rest of a batch fills the box."""
    first = _MIDDLE * island.sample(1) + 0.5 * (1 - _MIDDLE) * (island.init_low + island.init_high)
    return island.variation.valid(np.vstack([first, design(island, island.wanted - 1)]))


def design(island: Context, n: int) -> np.ndarray:
    """A Latin hypercube in the start box: of several, the one that keeps farthest from itself and all other points."""
    rng, low, span = island.rng, island.init_low, island.init_high - island.init_low
    others = np.vstack([island.evaluated[0], island.pending]) if island.learns else island.pending
    others = (others[-_MOST_AVOIDED:] - low) / np.where(span > 0, span, 1.0)

    def crowding(unit: np.ndarray) -> float:
        both = np.vstack([unit, others])
        squares = (unit * unit).sum(axis=1)[:, None] + (both * both).sum(axis=1) - 2 * unit @ both.T
        return float((1 / np.maximum(squares[~np.eye(n, len(both), dtype=bool)], 1e-9)).sum())

    strata = np.tile(np.arange(n)[:, None], island.dim)
    tries = ((rng.permuted(strata, axis=0) + rng.random(strata.shape)) / max(n, 1) for _ in range(_DESIGNS))
    return low + min(tries, key=crowding) * span


def hops(island: Context, best: np.ndarray, length: float, n: int) -> np.ndarray:
    rng = island.rng
    moved = rng.random((n, island.dim)) < moved_share(rng.random(), island.dim)
    moved[np.arange(n), rng.integers(island.dim, size=n)] = True
    spreads = [hop_spread(length, width, whole) for width, whole in zip(island.width, island.integer, strict=True)]
    near = best + moved * spreads * rng.standard_normal(moved.shape)
    near = np.where(island.unordered, np.where(rng.random(moved.shape) < 0.5, island.sample(n), best), near)
    return restructured(island, near, best)


def restructured(island: Context, points: np.ndarray, best: np.ndarray, tried: ArrayLike = ()) -> np.ndarray:
    """All with the same orders, subsets and symbols: a move or a few from those of `best`, and seldom `tried` so far.

    If they differed, the one that is chosen would be the one that suits random numbers best.
    """
    if (structured := island.variation.structured).any():
        moved = island.mutated(np.tile(best, (_MUTANTS, 1)))[:, structured]
        earlier = np.rint(np.vstack([best, np.reshape(tried, (-1, island.dim))[-MOST_TRIED:]])[:, structured])
        visits = (moved[:, None] == earlier).all(axis=2)
        points[:, structured] = moved[np.where(visits[:, 0], np.inf, visits.sum(axis=1)).argmin()]
    return points


def free_at(island: Context, x: np.ndarray) -> np.ndarray:
    """The real coordinates that can change and exist at `x`; if none exists there, all that can change."""
    free = (island.width > 0) & ~island.integer
    return np.flatnonzero(active if (active := free & island.variation.active(x)).any() else free)
