"""What a least-squares run knows beside its best point, read off its record at no further cost.

The Jacobian is that of `jac`, or of a descent's differences, or of a plane through the points around the best:
whichever is least in doubt. A wrong error bar is worse than none, so each gap or doubt comes with its reason.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algorithms.models import planes
from ..algorithms.models.planes import Plane
from ..islands.plan import Plan
from ..problem.space import Space
from ..problem.variables import Real
from ..trials.evaluations import Details, Evaluations, residual_count
from .convergence import promised_fall
from .history import Table

_NO_DOUBT, _SOME_DOUBT, _MOST_DOUBT = 0.01, 0.25, 0.6  # relative errors of a Jacobian: ample; worth a word; too much
_SEEN = 1e-9  # the least singular value of a Jacobian with columns of length 1, over the largest
_MOST_POINTS = 1500  # the nearest, among which a plane's are chosen
_NO_STEP, _MOST_OPEN = 0.05, 2.0  # standard errors: a step that is left out; what an open direction may add
_SHORT, _UNFINISHED = 2.0, 3.5  # standard errors: a step that is worth a word; and one with which they mean nothing
_INTERVAL = 1.96  # standard errors, to each side of a 95% interval
_LARGEST_SUM = 1e200  # of squares; the linear algebra would overflow with more
_TIED = 0.99  # a correlation
_SLIGHT = 1e-9  # of a range
_ALIKE = 4  # points a variable, at least
_AT_LIMIT, _ROUGH = 1e-4, 1e-6  # of a constraint's usual size; and of the residuals, for a jitter to be named


class Errors(NamedTuple):
    tables: dict[str, Table]
    notes: list[str]


_OVERFLOWN = Errors({}, ["there are no standard errors, as the model overflows around the best point; rescale it"])


def fit_errors(plan: Plan, made: Evaluations, x: np.ndarray, details: Details | None, absolute: bool) -> Errors:
    """Unless the residuals are `absolute`, in units of their true errors, their own scatter is taken for those."""
    if details is None or (residuals := details.residuals) is None:
        unseen = ["there are no residuals or standard errors, as the best point is a known one that was not evaluated"]
        return Errors({}, unseen * bool(np.isfinite(made.scores.value).any()))
    space, tables = plan.problem.space, {"residuals": {"value": residuals}}
    varying = (space.low < space.high) & space.active(x)
    continuous = varying & (space.box.integer == 0)
    free = continuous & (space.low < x) & (x < space.high)
    notes = _for(space, continuous & ~free, "at a bound") + _for(space, varying & ~continuous, "discrete")
    if not free.any():
        return Errors(tables, notes)
    whole = np.array([residual_count(found) == len(residuals) for found in made.details], bool)
    made = made[np.flatnonzero(whole & (made.scores.value < _LARGEST_SUM))]
    try:
        with np.errstate(all="ignore"):
            found = _errors(plan, made, x, details, absolute) if residuals @ residuals < _LARGEST_SUM else _OVERFLOWN
    except np.linalg.LinAlgError:
        found = _OVERFLOWN
    return Errors(tables | found.tables, notes + found.notes)


def _errors(plan: Plan, made: Evaluations, x: np.ndarray, details: Details, absolute: bool) -> Errors:
    """The covariance, if it can be had, and what there is to say of it."""
    space, residuals, tables, notes = plan.problem.space, details.residuals, {}, []
    assert residuals is not None
    continuous = (space.low < space.high) & (space.box.integer == 0) & space.active(x)
    free = continuous & (space.low < x) & (x < space.high)
    plane = _plane(plan, made, x, continuous, residuals)
    if plane is None:
        return Errors({}, ["there are no standard errors, as too few points lie around the best; raise the budget"])
    held = _is_held(made, details)  # by a constraint, so that it is short of the least squares with good reason
    inner = free[continuous] & (not held)
    part, open_ones, doubt, short = _covariance(plane, residuals, absolute, inner, (space.high - space.low)[continuous])
    if short > _UNFINISHED:
        why = "the Jacobian predicts a far better fit nearby; raise the budget, or check that the model is smooth"
        return Errors({}, [f"there are no standard errors, as {why}"])
    covariance, stretch, hidden = np.full((space.dim, space.dim), math.nan), space.stretch(x), np.zeros(space.dim, bool)
    covariance[np.ix_(continuous, continuous)], hidden[continuous] = part, open_ones
    hidden &= free
    covariance[~free | hidden] = covariance[:, ~free | hidden] = math.nan
    tables["covariance"] = dict(zip(space.labels, covariance * stretch * stretch[:, None], strict=True))
    rough = bool(plane.jitter > _ROUGH * np.linalg.norm(residuals))
    if len(residuals) <= len(part) and np.isnan(covariance).all():
        notes.append("there are no standard errors, as that takes more residuals than variables")
    else:
        notes += _for(
            space, hidden, "not determined by the data" + ", as far as the model's jitter lets it show" * rough
        )
    if doubt > _SOME_DOUBT:
        notes.append(f"the standard errors may be off by {doubt:.0%}, as the Jacobian at the best point is uncertain")
    sure, room = _judged(plane)[0], ((space.low - x)[continuous], (space.high - x)[continuous])
    variance = _variance(residuals, sure.shape[1], absolute)
    if doubt > _SOME_DOUBT:  # what such a plane takes for jitter may well be curvature, and excuses nothing
        plane = plane._replace(jitter=0.0)
    fall = 0.0 if held else promised_fall(plane, sure, room, made.scores.value, variance)
    if fall or (short > _SHORT and np.isfinite(covariance).any()):
        least = max(np.square(plane.values).sum() - fall, 0)
        why = f"the sum may still fall to about {least:.4g}" if fall else f"it may be {short:.1f} of them away"
        notes.append(
            f"the standard errors are doubtful, as the fit is short of the least squares: {why}; raise the budget"
        )
    if crossing := _crossing_zero(space, covariance):
        notes.append(
            f"the standard errors are doubtful, as the 95% interval reaches below 0 for {crossing}, on a log scale"
        )
    if held:
        notes.append("the standard errors take no account of the constraint that is at its limit")
    return Errors(tables, notes)


def _crossing_zero(space: Space, covariance: np.ndarray) -> str:
    """The names of such log variables. The model cannot be nearly linear over an interval that leaves its domain."""
    relative = np.sqrt(covariance.diagonal())  # the error of a logarithm is the relative error of the value
    on_log_scale = [isinstance(variable, Real) and variable.log for variable in space.parts]
    return ", ".join(np.array(space.labels)[on_log_scale & (_INTERVAL * relative > 1)][:8])


def _variance(residuals: np.ndarray, fitted: int, absolute: bool) -> float:
    """Of one residual, after so many directions were `fitted`."""
    spare = len(residuals) - fitted
    return 1.0 if absolute else float(residuals @ residuals) / spare if spare > 0 else math.nan


def _is_held(made: Evaluations, details: Details) -> bool:
    usual = np.median([np.abs(found.g) for found in made.details if found and len(found.g) == len(details.g)], axis=0)
    return bool((np.abs(details.g) <= _AT_LIMIT * usual).any() or details.equalities)


def _for(space: Space, marked: np.ndarray, why: str) -> list[str]:
    names = [space.labels[j] for j in np.flatnonzero(marked)]
    listed = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
    return [f"there is no standard error for {listed}, which {'is' if len(names) == 1 else 'are'} {why}"] * bool(names)


def _plane(plan: Plan, made: Evaluations, x: np.ndarray, free: np.ndarray, at_x: np.ndarray) -> Plane | None:
    space = plan.problem.space
    widths = (space.high - space.low) * free
    made = made[np.flatnonzero((made.x == x)[:, space.box.integer != 0].all(axis=1))]
    exact = None if plan.noisy else _differenced(plan, made, x, free, at_x)
    if exact and planes.doubt(exact) < _NO_DOUBT:
        return exact._replace(values=at_x)
    found, steps = [exact._replace(values=at_x)] if exact else [], (made.x - x)[:, free]
    # Each variable is first measured by how far it moves among the points whose residuals are much like the best's.
    changes = np.array([np.linalg.norm(_residuals(made, row) - at_x) for row in range(len(made))])
    alike = np.abs(steps[changes <= max(np.linalg.norm(at_x), np.sort(changes)[: _ALIKE * len(x)].max(initial=0))])
    units = np.maximum(np.quantile(alike, 0.8, axis=0) if len(alike) else 0, 1e-9 * widths[free])
    metric = np.diag(1 / units)
    for _ in range(2):  # and then by how it changes the residuals
        near = np.argsort(np.linalg.norm(steps @ metric.T, axis=1), kind="stable")[:_MOST_POINTS]
        plane = planes.surest(steps[near] @ metric.T, np.array([_residuals(made, row) for row in near]))
        if plane is None:
            break
        found.append(plane := plane.in_terms_of(metric))
        scaled = plane.slopes * units
        if not np.isfinite(products := scaled.T @ scaled).all():
            break
        strengths, axes = np.linalg.eigh(products)
        metric = np.sqrt(np.maximum(strengths, 0) + 1e-4 * strengths[-1] + 1e-300)[:, None] * axes.T / units
    found = [plane for plane in found if np.isfinite(np.square(plane.slopes).sum())]
    return min(found, key=lambda plane: _judged(plane)[2:], default=None)


def _residuals(made: Evaluations, row: int) -> np.ndarray:
    details = made.details[row]
    assert details and details.residuals is not None
    return details.residuals


def _differenced(plan: Plan, made: Evaluations, x: np.ndarray, free: np.ndarray, at_x: np.ndarray) -> Plane | None:
    """From the point nearest to `x` at which a descent was given a Jacobian, or took differences on every axis."""
    widths = (plan.problem.space.high - plan.problem.space.low) * free
    descents = [i for i, algorithm in enumerate(plan.algorithms) if algorithm.needs_residuals and algorithm.uses_slopes]
    own = made[np.flatnonzero(np.isin(made.island, descents))]
    own = own[np.argsort(own.island, kind="stable")]
    sizes = np.maximum(np.minimum(np.abs(x), widths), 1e-3 * widths)
    gaps, n = (np.abs(own.x - x) / np.where(sizes > 0, sizes, 1.0)).max(axis=1), np.count_nonzero(free)
    changes = np.array([np.linalg.norm(_residuals(own, row) - at_x) for row in range(len(own))])
    gaps[(changes > np.linalg.norm(at_x)) & (gaps > 1e-7)] = math.inf  # as on the far side of a narrow feature
    for base in np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps < 1e-2)][: 50 * len(x) + 200].tolist():
        values = _residuals(own, base)
        if (details := own.details[base]) and details.jacobian is not None:
            if not np.isfinite(details.jacobian).all():
                continue
            return Plane(values, details.jacobian[: len(values), free], np.zeros((n, n)), 0.0)
        moves, columns, spans = own.x - own.x[base], [], []
        alone = _differences(moves, np.flatnonzero(widths))
        for j in np.flatnonzero(free):
            rows = alone[moves[alone, j] != 0][-2:]  # the latest are the most exact
            if not len(rows):
                break
            up, down = (max([base, *rows.tolist()], key=lambda row: side * moves[row, j]) for side in (1, -1))
            spans.append(moves[up, j] - moves[down, j])
            columns.append((_residuals(own, up) - _residuals(own, down)) / spans[-1])
        else:
            return _checked(np.column_stack(columns), np.array(spans), own.x[base], values, made, free)
    return None


def _checked(
    slopes: np.ndarray, spans: np.ndarray, base: np.ndarray, values: np.ndarray, made: Evaluations, free: np.ndarray
) -> Plane:
    """Differences over these `spans`, with the doubt that follows from how well they foretell the next points."""
    moves = made.x - base
    away = np.abs(moves[:, free] / spans).max(axis=1)
    others = (away > 0) & ~moves[:, ~free].any(axis=1) & ((np.count_nonzero(moves, axis=1) > 1) | (away > 1.5))
    rows = np.flatnonzero(others & (away > 0.1))
    rows = rows[np.argsort(away[rows], kind="stable")[:7]]
    # A slope's error counts as often as the point is spans away.
    missed = [
        np.linalg.norm(_residuals(made, r) - values - slopes @ moves[r, free]) / max(away[r], 1) for r in rows.tolist()
    ]
    jitter = float(np.median(missed)) if missed else math.inf
    return Plane(values, slopes, np.diag((jitter / spans) ** 2), jitter)


def _differences(moves: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The rows of batches that move along each of the `axes` in turn; or along the only one, as far to each side."""
    axis, move = np.where(np.count_nonzero(moves, axis=1) == 1, np.abs(moves).argmax(axis=1), -1), moves.sum(axis=1)
    n = max(len(axes), 2)
    if len(moves) < n:
        return np.empty(0, int)
    begins = np.all(np.lib.stride_tricks.sliding_window_view(axis, n) == axes, axis=1)
    if len(axes) == 1:
        begins &= np.isclose(move[1:], -move[:-1], rtol=1e-3, atol=0)
    return np.unique(np.flatnonzero(begins)[:, None] + np.arange(n))


def _judged(plane: Plane) -> tuple[np.ndarray, np.ndarray, int, float]:
    """A root of the inverse of J'J; the directions that it leaves open, a row each; their number; and its doubt."""
    norms = np.linalg.norm(plane.slopes, axis=0) + 1e-300
    _, singular, axes = np.linalg.svd(plane.slopes / norms, full_matrices=len(plane.slopes) < len(norms))
    singular = np.pad(singular, (0, len(norms) - len(singular)))
    scatter = np.nan_to_num(plane.scatter / norms / norms[:, None], nan=1e200, posinf=1e200, neginf=-1e200)
    doubts = np.sqrt(np.abs(((axes @ scatter) * axes).sum(axis=1))) / (singular + 1e-300)
    seen = (singular > _SEEN * singular[0]) & (doubts < _MOST_DOUBT)
    # Errors in the slopes make the weak directions seem stronger than they are.
    root = axes[seen].T / (singular[seen] * np.sqrt(1 - doubts[seen] ** 2)) / norms[:, None]
    return root, axes[~seen] / norms, int((~seen).sum()), float(doubts[seen].max(initial=0))


def _covariance(
    plane: Plane, residuals: np.ndarray, absolute: bool, inner: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The covariance; the variables that it leaves open; the slopes' doubt; and the step that is left, in errors.

    A variable that is not `inner` is at a bound. It counts as free, since the others are no better known for that.
    """
    root, unseen, _, doubt = _judged(plane)
    covariance = _variance(residuals, root.shape[1], absolute) * root @ root.T
    errors = np.sqrt(covariance.diagonal())
    # x may be a step short of the least squares, as when it is the luckiest of a jitter, which is an error too.
    step = np.zeros(len(inner))
    if inner.any():
        part = _judged(plane.in_terms_of(np.eye(len(inner))[:, inner]))[0]
        step[inner] = part @ (plane.values @ plane.slopes[:, inner] @ part)
    short = float(np.nan_to_num(np.abs(step) / np.maximum(errors, _SLIGHT * widths)).max())
    covariance += np.outer(step, step) * (short > _NO_STEP)
    # In a direction that the data leave open, the truth may be anywhere across the box.
    anywhere = unseen / np.abs(unseen / widths).max(axis=1, keepdims=True) / math.sqrt(12)
    slack = np.linalg.norm(anywhere, axis=0)
    # An error beyond a variable's range, from slopes that are unsure, may be all that the jitter has left of none.
    loose = (np.abs(covariance) > _TIED * np.outer(errors, errors))[(errors > widths) & (doubt > _SOME_DOUBT)].any(
        axis=0
    )
    return (
        covariance + anywhere.T @ anywhere,
        loose | (slack > np.maximum(_MOST_OPEN * errors, _SLIGHT * widths)),
        doubt,
        short,
    )
