"""Evenly spread points, and weighted samples."""

import numpy as np


def uniform(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    """The first `n` of a scrambled Sobol sequence in the unit cube. Each alone is a fair draw."""
    from scipy.stats import qmc

    return qmc.Sobol(dim, seed=rng).random_base2(max(n - 1, 1).bit_length())[:n] + 2.0**-31


def normal(n: int, dim: int, rng: np.random.Generator) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(uniform(n, dim, rng))


def resampled(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """`n` rows in rising order, each as often as its weight calls for, give or take one."""
    sums = np.cumsum(weights)
    return np.minimum(np.searchsorted(sums, (np.arange(n) + rng.random()) / max(n, 1) * sums[-1]), len(sums) - 1)


def effective_size(weights: np.ndarray) -> float:
    """The number of equally weighted points that would be as precise."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0


def quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(shares * weights.sum(), below, values[order])


def squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    found = a @ (-2 * b.T)
    found += np.square(a).sum(axis=1)[:, None]
    found += np.square(b).sum(axis=1)
    return np.maximum(found, 0, out=found)


def far_apart(points: np.ndarray, n: int, taken: np.ndarray | None = None) -> np.ndarray:
    """The rows of up to `n` points, each the furthest from those before it and from the `taken`."""
    has_taken = taken is not None and len(taken)
    gaps = squared_distances(points, taken).min(axis=1) if has_taken else np.full(len(points), np.inf)  # type: ignore[arg-type]
    rows = []
    for _ in range(min(n, len(points))):
        rows.append(row := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(points - points[row]).sum(axis=1))
        gaps[rows] = -1
    return np.array(rows, int)


def thinned(points: np.ndarray, gap: float, most: int) -> np.ndarray:
    """The rows of the first points, but for each that lies within `gap` of an earlier one."""
    free, rows = np.ones(len(points), bool), list[int]()
    while len(rows) < most and free.any():
        rows.append(row := int(free.argmax()))
        free &= np.square(points - points[row]).sum(axis=1) > gap**2
    return np.array(rows, int)
