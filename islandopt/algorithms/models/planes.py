"""The slopes of several outputs at a point, from scattered evaluations that may jitter.

It is a plane by generalised least squares. What the plane misses is put down to curvature, which grows with the
distance, and to jitter, which does not. Their ratio is the likeliest by restricted maximum likelihood, so exact values
are interpolated near the point, and rough ones are averaged.
"""

import math
from typing import NamedTuple

import numpy as np

_RATIOS = 10.0 ** np.arange(-11, 5, 1.5)  # of the jitter's variance, to that of the curvature at a distance of 1
_HIGHER = 0.1  # the variance of the terms beyond the quadratic, likewise
_FLAT = 1e-9  # next to nothing is assumed of the slopes
_CELL, _REACH, _MOST_POINTS = 0.03, 4.0, 120  # in radii: one point serves for its cell; the farthest; and how many
_RADII = 10  # that are tried


class Plane(NamedTuple):
    values: np.ndarray  # at the origin, without the jitter
    slopes: np.ndarray  # a row an output
    scatter: np.ndarray  # the covariance of the slopes' errors, summed over the outputs
    jitter: float  # the root of the sum of the outputs' variances

    def in_terms_of(self, transform: np.ndarray) -> "Plane":
        """For steps `s` such that those of the fit are `transform @ s`."""
        return self._replace(slopes=self.slopes @ transform, scatter=transform.T @ self.scatter @ transform)


def fit(steps: np.ndarray, outputs: np.ndarray, judged: int | None = None) -> Plane:
    """`steps` lead from the origin to each point, and are about 1 long. The first `judged` outputs decide the ratio."""
    from scipy.linalg import solve_triangular

    (count, n), first = steps.shape, outputs[0]
    products, design, changes = steps @ steps.T, np.column_stack([np.ones(count), steps]), outputs - first
    squares, spare = products.diagonal(), count - n - 1
    curvature = products * products + np.diag(_HIGHER * squares**3 + 1e-12 * squares**2)
    inner, fits = changes[:, :judged] @ changes[:, :judged].T, []
    for ratio in _RATIOS if spare > 1 else _RATIOS[1:2]:
        factor = np.linalg.cholesky(curvature + ratio * np.eye(count))
        whitening = solve_triangular(factor, np.eye(count), lower=True, check_finite=False)
        q, r = np.linalg.qr(np.vstack([whitening @ design, _FLAT * np.eye(n + 1)]))
        rest = whitening - q[:count] @ (q[:count].T @ whitening)
        # The short way loses its digits where the plane fits closely.
        squared = ((rest @ inner) * rest).sum()
        squared = squared if squared > 1e-10 * (whitening * whitening).sum() * inner.trace() else None
        squared = squared or np.square(rest @ changes[:, :judged]).sum()
        variance = squared / max(spare, 1) + 1e-300
        misfit = spare * math.log(variance) + 2 * np.log(np.abs([*factor.diagonal(), *r.diagonal()])).sum()
        fits.append((misfit, ratio, variance, r, q[:count].T @ whitening))
    _, ratio, variance, r, projection = min(fits, key=lambda found: found[0])
    root = solve_triangular(r, np.eye(n + 1), check_finite=False)
    weights = root @ projection @ changes
    return Plane(first + weights[0], weights[1:].T, variance * root[1:] @ root[1:].T, math.sqrt(variance * ratio))


def doubt(plane: Plane) -> float:
    """The relative error of the outputs' change, in the direction in which that is largest."""
    scale = np.linalg.norm(plane.slopes, axis=0) + 1e-300
    if not np.isfinite(scale).all():  # the outputs overflow
        return math.inf
    _, singular, axes = np.linalg.svd(plane.slopes / scale, full_matrices=False)
    root = axes / (singular[:, None] + 1e-300) / scale
    with np.errstate(all="ignore"):
        found = root @ plane.scatter @ root.T
    return math.sqrt(max(np.linalg.eigvalsh(found)[-1], 0)) if np.isfinite(found).all() else math.inf


def thinned(steps: np.ndarray, most: int = _MOST_POINTS, cell: float = _CELL) -> np.ndarray:
    """Rows within reach, the nearest first, and only one of each cluster."""
    lengths = np.linalg.norm(steps, axis=1)
    rows = np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths < _REACH)]
    cells = np.rint(steps[rows] / cell) @ np.sqrt(np.arange(2.0, 2 + steps.shape[1]) + math.pi)
    return rows[np.sort(np.unique(cells, return_index=True)[1])][:most]


def surest(steps: np.ndarray, outputs: np.ndarray) -> Plane | None:
    """Of the planes through ever wider neighbourhoods, the one that is least in doubt; None if points are too few."""
    lengths, n, found = np.linalg.norm(steps, axis=1), steps.shape[1], []
    if np.count_nonzero(lengths) < n + 3:
        return None
    for radius in np.unique(np.quantile(lengths[lengths > 0], np.linspace(0.05, 1, _RADII))) / 2:
        rows = thinned(steps / radius)
        if len(rows) >= n + max(n // 2, 4) and np.linalg.matrix_rank(steps[rows] - steps[rows[0]]) == n:
            try:
                found.append(fit(steps[rows] / radius, outputs[rows]).in_terms_of(np.eye(n) / radius))
            except np.linalg.LinAlgError:
                continue
    return min(found, key=doubt if outputs.shape[1] >= max(n, 2) else _overall_doubt, default=None)


def _overall_doubt(plane: Plane) -> float:
    found = plane.scatter.trace() / (np.square(plane.slopes).sum() + 1e-300)
    return math.inf if math.isnan(found) else found
