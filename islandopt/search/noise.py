"""Where a noisy objective is lowest, and what its value is there. The lowest value seen is only luck.

A noisy run ends with a race of a few candidates, each evaluated several times. The winner is then evaluated afresh,
so that its mean owes nothing to having won. Constraints are estimated likewise: one is met if its mean is.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algorithms.models.quadratics import ball_step
from ..kernels.records import Rows, Scores
from ..problem.problem import Problem
from ..problem.space import Space

_RECENT = 20_000  # evaluations that are looked at
_MOST_FITTED = 25  # variables; with more, a quadratic has too many terms
_DOUBT = 2.0  # standard errors
_EXACT_SHARE = 0.05  # of its variance that a plane may leave unexplained, for a constraint to count as free of noise
_EXACT_MARGIN = 3.0  # times its model's error, by which a candidate keeps inside such a constraint
_RACED = 3  # of the best draws, where points cannot be averaged
_REACH = 3.0  # spreads of the fitted points, within which a constrained model is trusted


@dataclass
class Draws:
    """Evaluations, a row each."""

    x: np.ndarray
    scores: Scores
    g: np.ndarray  # a column a constraint, met at 0 and below; none if there are no constraints

    @classmethod
    def of(cls, x: np.ndarray, scores: np.ndarray, g: np.ndarray) -> "Draws":
        """A point whose constraints are not known one by one has its violation in their place."""
        found = Scores(scores)
        if not g.shape[1] and found.violation[np.isfinite(found.value)].any():
            g = np.full((len(x), 1), math.inf)
        return cls(x, found, np.where(np.isfinite(g), g, found.violation[:, None]))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Rows) -> "Draws":
        return Draws(self.x[rows], self.scores[rows], self.g[rows])


class Estimate(NamedTuple):
    rows: np.ndarray  # of the evaluations behind it; the first is at its point
    value: float
    error: float  # the standard error of `value`
    g: np.ndarray
    g_errors: np.ndarray
    repeats: int  # evaluations of that very point behind `value`; 0 if it is the mean of its neighbours
    allowance: np.ndarray  # by which each g may pass 0: a noisy equality can only be met within its error

    def violation(self, errors: float = 0.0) -> float:
        """With each constraint worse by so many standard errors, or better."""
        excess = self.g + np.where(self.allowance > 0, -self.allowance, errors * self.g_errors)
        return float(np.maximum(excess, 0).sum()) if self.value < math.inf else math.inf


def closing(evals: int) -> tuple[int, int]:
    """Of a budget, the evaluations for the race and for its winner."""
    if evals < 20:
        return 0, 0
    return min(max(evals // 40, 8 * (evals >= 60)), 400), min(max(evals // 60, 4), 200)


def candidates(seen: Draws, problem: Problem, final: int) -> np.ndarray:
    """Distinct points, the likeliest first: a quadratic's lowest, two means of near points, and the luckiest.

    The first keeps so far inside its constraints that `final` evaluations should show it to meet them.
    """
    seen, space = seen[-_RECENT:], problem.space
    luckiest, usable = seen.x[seen.scores.ranked()[0]], np.abs(seen.scores.value) < 1e100
    if usable.sum() < 4:
        return luckiest[None]
    seen = seen[usable]
    exact = _free_of_noise(seen, space)
    near = _smoothed(seen, space, exact).rows
    if space.bound.any():  # These have no mean, so the race is among more of the best draws.
        return _distinct(seen.x[[near[0], *seen.scores.ranked()[:_RACED]]])
    centres = [*_lowest_of_quadratic(seen, near, space, exact, final), seen.x[near].mean(axis=0)]
    found = np.array([*centres, seen.x[near[0]], luckiest])
    found[:-1, space.unordered] = seen.x[near[0], space.unordered]
    found = space.snap(np.clip(found, space.low, space.high).astype(space.dtype).astype(float))
    found[:-2] = [problem.repair(x, any(c.has_equality for c in problem.constraints)) for x in found[:-2]]
    return _distinct(found)


def _distinct(x: np.ndarray) -> np.ndarray:
    return x[np.sort(np.unique(x, axis=0, return_index=True)[1])]


def _neighbours(seen: Draws, space: Space, row: int, size: int) -> np.ndarray:
    """`row` and those nearest to it. Replicates are equally near, so all of a point's count or none."""
    width = (space.high - space.low).astype(float)
    scale = np.where(space.unordered, 1e-3, np.where(width > 0, width, 1.0))
    offsets = seen.x - seen.x[row]
    offsets[:, space.bound] = offsets[:, space.bound] != 0
    distances = ((offsets / scale) ** 2).sum(axis=1)
    distances[row] = -1.0
    order = np.argsort(distances, kind="stable")
    return order[distances[order] <= max(distances[order[:size][-1]], 0.0)]


def _free_of_noise(seen: Draws, space: Space) -> np.ndarray:
    """For each constraint, whether a plane explains it around the best draw, or there is too little to tell."""
    near = seen[_neighbours(seen, space, seen.scores.ranked().item(0), 4 * (space.dim + 1))]
    offsets, g = near.x - near.x.mean(axis=0), near.g - near.g.mean(axis=0)
    offsets /= np.abs(offsets).max(axis=0) + 1e-300
    weights, _, rank, _ = np.linalg.lstsq(offsets, g, rcond=None) if g.size else (np.zeros((space.dim, 0)), 0, 0, 0)
    freedom = len(near) - rank - 1
    unexplained = ((offsets @ weights - g) ** 2).sum(axis=0) / max(freedom, 1)
    return (unexplained <= _EXACT_SHARE * g.var(axis=0)) | (freedom < 3)


def _smoothed(seen: Draws, space: Space, exact: np.ndarray) -> Estimate:
    """Of the better points, the one whose neighbours have the lowest mean, and meet the constraints on average."""
    size, ranked, violation = max(round(math.sqrt(len(seen))), 2), seen.scores.ranked(), seen.scores.violation
    tried = ranked[: 5 * size : max(size // 10, 1)]
    if not exact.all():  # the best draws are then those that luck has made feasible
        tried = np.append(tried, ranked[5 * size :: max(len(seen) // 100, 1)])
    found = []
    for row in tried[violation[tried] <= violation[tried[0]]].tolist():
        mean = _mean(seen, _neighbours(seen, space, row, size), 0)
        found.append(
            mean._replace(
                g=np.where(exact, seen.g[row], mean.g),
                g_errors=mean.g_errors * ~exact,
                allowance=mean.allowance * ~exact,
            )
        )
    return min(found, key=lambda mean: (mean.violation(_DOUBT), mean.value))


def _lowest_of_quadratic(
    seen: Draws, near: np.ndarray, space: Space, exact: np.ndarray, final: int
) -> list[np.ndarray]:
    """It is fitted to ever more of the points around `near`, for as long as it explains them up to the noise."""
    x, values = seen.x, np.column_stack([seen.scores.value, seen.g])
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
        variances = ((terms @ weights - values[rows]) ** 2).sum(axis=0) / (count - len(weights))
        if variances[0] > 1.5 * floor:
            break
        floor, hessians = min(floor, variances[0]), np.zeros((values.shape[1], n, n))
        hessians[:, *pairs] = weights[n + 1 :].T
        hessians += hessians.transpose(0, 2, 1)
        step = None
        if len(exact):  # the error of the last mean, and that of the model
            errors = np.where(exact, _EXACT_MARGIN, _DOUBT * math.sqrt(1 / max(final, 1) + (n + 1) / count))
            margins = np.minimum(errors * np.sqrt(variances[1:]) + 1e-9 * seen.g[rows].std(axis=0), _gaps(seen.g) / 2)
            step = _constrained_step(weights[0] + [0, *margins], weights[1 : n + 1].T, hessians)
        elif np.linalg.eigvalsh(hessians[0])[0] > 0:
            step = ball_step(weights[1 : n + 1, 0], hessians[0], 1.0)
        centre = x[rows].mean(axis=0) if step is None else centre.copy()
        if step is not None:
            centre[free] += axes @ (spread * step) * widths
            centre = np.clip(centre, space.low, space.high)
        count, found = int(1.3 * count), [centre]
    return found


def _constrained_step(constants: np.ndarray, gradients: np.ndarray, hessians: np.ndarray) -> np.ndarray | None:
    """The lowest point of the first quadratic at which the others are at most 0; None if none is found."""
    from scipy.optimize import minimize

    sizes = (
        np.linalg.norm(gradients, axis=1) + np.linalg.norm(hessians, axis=(1, 2)) + 1e-9 * np.abs(constants) + 1e-300
    )

    def values(step: np.ndarray) -> np.ndarray:
        return (constants + (gradients + 0.5 * hessians @ step) @ step) / sizes

    def jacobian(step: np.ndarray) -> np.ndarray:
        return (gradients + hessians @ step) / sizes[:, None]

    inside = {
        "type": "ineq",
        "fun": lambda step: np.append(-values(step)[1:], _REACH**2 - step @ step),
        "jac": lambda step: np.vstack([-jacobian(step)[1:], -2 * step]),
    }
    start = np.zeros(gradients.shape[1])
    found = minimize(lambda s: values(s)[0], start, jac=lambda s: jacobian(s)[0], constraints=inside, method="SLSQP")
    return found.x if np.isfinite(found.x).all() and found.x @ found.x < 1.1 * _REACH**2 else None


def _gaps(g: np.ndarray) -> np.ndarray:
    """For the two sides of a range or an equality, its width; infinite for any other constraint."""
    sums, gaps = g[:, 1:] + g[:, :-1], np.full(g.shape[1], math.inf)
    for k in np.flatnonzero((np.ptp(sums, axis=0) < 1e-9 * np.ptp(g[:, 1:], axis=0)) & (sums[0] <= 0)):
        gaps[k : k + 2] = -sums[0, k]
    return gaps


def _mean(seen: Draws, rows: np.ndarray, repeats: int) -> Estimate:
    good, nothing = rows[np.isfinite(seen.scores.value[rows])], np.zeros(seen.g.shape[1])
    if not len(good):
        return Estimate(rows, math.inf, math.nan, nothing, nothing, 0, nothing)
    values = np.column_stack([seen.scores.value[good], seen.g[good]])
    with np.errstate(all="ignore"):
        means = np.where(np.ptp(values, axis=0) > 0, values.mean(axis=0), values[0])
        errors = (values - values[0]).std(axis=0, ddof=1) / math.sqrt(len(good)) if len(good) > 1 else means * math.nan
    g_errors = np.nan_to_num(errors[1:])
    allowance = np.where(_gaps(seen.g[good]) < 2 * _DOUBT * g_errors, _DOUBT * g_errors, 0.0)
    return Estimate(good, float(means[0]), float(errors[0]), means[1:], g_errors, min(repeats, len(good)), allowance)


def winner(race: Draws) -> np.ndarray:
    """A later candidate must be better beyond doubt."""
    _, firsts, which = np.unique(race.x, axis=0, return_index=True, return_inverse=True)
    best, *others = (_mean(race, np.flatnonzero(which.ravel() == k), len(race)) for k in np.argsort(firsts))
    for other in others:
        doubt = _DOUBT * np.nan_to_num(math.hypot(best.error, other.error))
        if (other.violation(_DOUBT), other.value + doubt) < (best.violation(-_DOUBT), best.value):
            best = other
    return race.x[best.rows[0]]


def estimate(seen: Draws, space: Space, final: int) -> Estimate | None:
    """From the `final` evaluations of the winner; or, for a run that has not got so far, from neighbours.

    Neighbours also serve if the winner breaks a constraint that is free of noise, and they show a feasible point.
    """
    rows, fresh = np.arange(max(len(seen) - final, 0), len(seen)), None
    if len(rows) > 1 and (seen.x[rows] == seen.x[-1]).all() and (found := _mean(seen, rows, final)).repeats:
        fresh = found
        if not fresh.violation() or fresh.g_errors.any():
            return fresh
    usable = np.flatnonzero(np.isfinite(seen.scores.value))[-_RECENT:]
    if not len(usable):
        return None
    exact = np.ones(len(fresh.g), bool) if fresh else _free_of_noise(seen[usable], space)
    found = _smoothed(seen[usable], space, exact)
    return fresh if fresh and found.violation() else found._replace(rows=usable[found.rows])
