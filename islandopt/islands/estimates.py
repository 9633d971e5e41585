"""Where a noisy objective is lowest, and what its value is there. The lowest value seen is only luck.

A noisy run ends with a race of a few candidates, each evaluated several times. The winner is then evaluated afresh,
so that its mean owes nothing to having won.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algorithms.quadratics import ball_step
from ..kernels.records import Scores
from ..problem.space import Space

_RECENT = 20_000  # evaluations that are looked at
_MOST_FITTED = 25  # variables; with more, a quadratic has too many terms


class Estimate(NamedTuple):
    row: int  # of an evaluation at that point
    value: float
    error: float  # the standard error of `value`
    violation: float
    repeats: int  # evaluations of that very point behind `value`; 0 if it is the mean of its neighbours


def closing(evals: int) -> tuple[int, int]:
    """Of a budget, the evaluations for the race and for its winner."""
    if evals < 20:
        return 0, 0
    return min(max(evals // 40, 8 * (evals >= 60)), 400), min(max(evals // 60, 4), 200)


def candidates(x: np.ndarray, scores: Scores, space: Space) -> np.ndarray:
    """Distinct points, the likeliest first: a quadratic's lowest, two means of near points, and the luckiest."""
    x, scores = x[-_RECENT:], scores[-_RECENT:]
    luckiest, usable = x[scores.ranked()[0]], np.abs(scores.value) < 1e100
    if usable.sum() < 4:
        return luckiest[None]
    x, scores = x[usable], scores[usable]
    near = _smoothed(x, scores, space)
    found = np.array([*_lowest_of_quadratic(x, scores.value, near, space), x[near].mean(axis=0), x[near[0]], luckiest])
    found[:-1, space.unordered] = x[near[0], space.unordered]
    found = space.snap(np.clip(found, space.low, space.high).astype(space.dtype).astype(float))
    return found[np.sort(np.unique(found, axis=0, return_index=True)[1])]


def _smoothed(x: np.ndarray, scores: Scores, space: Space) -> np.ndarray:
    """Of the better points, the one whose neighbours have the lowest mean; then those neighbours."""
    width, size = (space.high - space.low).astype(float), max(round(math.sqrt(len(x))), 2)
    points, ranked = x / np.where(space.unordered, 1e-3, np.where(width > 0, width, 1.0)), scores.ranked()
    tried = ranked[: 5 * size : max(size // 10, 1)]
    tried = tried[scores.violation[tried] <= scores.violation[tried[0]]]
    groups = [np.argsort(((points - points[row]) ** 2).sum(axis=1), kind="stable")[:size] for row in tried]
    return min(groups, key=lambda rows: scores.value[rows].mean())


def _lowest_of_quadratic(x: np.ndarray, values: np.ndarray, near: np.ndarray, space: Space) -> list[np.ndarray]:
    """It is fitted to ever more of the points around `near`, for as long as it explains them up to the noise."""
    free = np.flatnonzero((x.std(axis=0) > 0) & ~space.unordered)
    n, centre, rows, floor, found = len(free), x[near].mean(axis=0), near, math.inf, []
    pairs = np.triu_indices(n)
    count = max(3 * (len(pairs[0]) + n + 1), len(near))
    while 0 < n <= _MOST_FITTED and count <= len(x):
        offsets, widths = (x - centre)[:, free], (space.high - space.low)[free]
        spread, axes = np.linalg.eigh((offsets[rows] / widths).T @ (offsets[rows] / widths) / len(rows))
        spread = np.sqrt(np.maximum(spread, 1e-14 * spread[-1] + 1e-60))
        steps = offsets / widths @ axes / spread
        rows = np.argsort((steps * steps).sum(axis=1), kind="stable")[:count]
        terms = np.column_stack([np.ones(count), steps[rows], steps[rows][:, pairs[0]] * steps[rows][:, pairs[1]]])
        weights = np.linalg.lstsq(terms, values[rows], rcond=None)[0]
        variance = ((terms @ weights - values[rows]) ** 2).sum() / (count - len(weights))
        if variance > 1.5 * floor:
            break
        floor, hessian = min(floor, variance), np.zeros((n, n))
        hessian[pairs] = weights[n + 1 :]
        hessian += hessian.T
        if np.linalg.eigvalsh(hessian)[0] > 0:
            centre = centre.copy()
            centre[free] += axes @ (spread * ball_step(weights[1 : n + 1], hessian, 1.0)) * widths
        else:
            centre = x[rows].mean(axis=0)
        count, found = int(1.3 * count), [centre]
    return found


def _mean(scores: Scores, rows: np.ndarray, repeats: int) -> Estimate:
    good = rows[np.isfinite(scores.value[rows])]
    if not len(good):
        return Estimate(int(rows[0]), math.inf, math.nan, math.inf, 0)
    with np.errstate(all="ignore"):
        value, values = float(scores.value[good].mean()), scores.value[good]
        error = float(values.std(ddof=1)) / math.sqrt(len(good)) if len(good) > 1 else math.nan
    return Estimate(int(good[0]), value, error, float(np.median(scores.violation[good])), min(repeats, len(good)))


def winner(x: np.ndarray, scores: Scores) -> np.ndarray:
    """Of a race. A later candidate must be better beyond doubt."""
    _, firsts, which = np.unique(x, axis=0, return_index=True, return_inverse=True)
    best, *others = (_mean(scores, np.flatnonzero(which.ravel() == k), len(x)) for k in np.argsort(firsts))
    for other in others:
        doubt = 2 * np.nan_to_num(math.hypot(best.error, other.error))
        if (other.violation, other.value + doubt) < (best.violation, best.value):
            best = other
    return x[best.row]


def estimate(x: np.ndarray, scores: Scores, space: Space, final: int) -> Estimate | None:
    """From the `final` evaluations of the winner; or, for a run that has not got so far, from neighbours."""
    rows = np.arange(max(len(x) - final, 0), len(x))
    if len(rows) > 1 and (x[rows] == x[-1]).all() and (found := _mean(scores, rows, final)).repeats:
        return found
    usable = np.flatnonzero(np.isfinite(scores.value))[-_RECENT:]
    if not len(usable):
        return None
    near = usable[_smoothed(x[usable], scores[usable], space)]
    return _mean(scores, near, 0)._replace(violation=float(scores.violation[near[0]]))
