"""What a least-squares run knows beside its best point, read off its record at no further cost."""

import math

import numpy as np

from ..evaluation.evaluations import Details, Evaluations
from ..islands.plan import Plan
from .history import Table

_LITTLE_DOUBT, _MOST_DOUBT = 0.03, 0.3  # relative errors of a noisy Jacobian's columns: enough, and too much


def fit_tables(plan: Plan, made: Evaluations, x: np.ndarray, details: Details | None) -> dict[str, Table]:
    if details is None or details.residuals is None:
        return {}
    space, tables = plan.problem.space, {"residuals": {"value": details.residuals}}
    free = (space.low < x) & (x < space.high) & (space.box.integer == 0)
    made = made[np.flatnonzero(np.isfinite(made.scores.value))]
    if not free.any():
        return tables
    if plan.noisy:
        jacobian = _regressed_jacobian(made, x, free, space.high - space.low)
    else:
        descents = np.array([algorithm.needs_residuals for algorithm in plan.algorithms])
        made = made[np.flatnonzero(descents[made.island])]
        widths = (space.high - space.low) * (space.box.integer == 0)
        jacobian = _jacobian(made[np.argsort(made.island, kind="stable")], x, free, widths)
    if jacobian is not None:
        covariance, stretch = np.full((space.dim, space.dim), math.nan), space.stretch(x)
        covariance[np.ix_(free, free)] = _covariance(jacobian, details.residuals)
        if (
            plan.noisy and np.isfinite(jacobian).all()
        ):  # x may be a step short of the least squares, which is an error too
            step = np.linalg.lstsq(jacobian, details.residuals, rcond=None)[0]
            covariance[np.ix_(free, free)] += np.outer(step, step)
        tables["covariance"] = dict(zip(space.names, covariance * stretch * stretch[:, None], strict=True))
    return tables


def _regressed_jacobian(made: Evaluations, x: np.ndarray, free: np.ndarray, widths: np.ndarray) -> np.ndarray | None:
    """Under noise: a plane through the nearest points, and through more of them while noise spoils its slopes."""
    made = made[np.flatnonzero((made.x == x)[:, ~free & (widths > 0)].all(axis=1))]
    steps = (made.x - x)[:, free] / widths[free]
    order, best, least = np.argsort((steps**2).sum(axis=1), kind="stable"), None, _MOST_DOUBT
    residuals: list = [details and details.residuals for details in made.details]
    size = 3 * (steps.shape[1] + 1)
    while size <= len(order):
        rows, size = order[:size], math.ceil(1.3 * size)
        design, values = np.column_stack([np.ones(len(rows)), steps[rows]]), np.array([residuals[row] for row in rows])
        plane, misfit, rank, _ = np.linalg.lstsq(design, values, rcond=None)
        if rank == design.shape[1]:  # curvature adds to the misfit too, so too wide a plane is doubted as well
            variances = misfit.sum() / (len(rows) - rank) * (np.linalg.pinv(design)[1:] ** 2).sum(axis=1)
            if (doubt := math.sqrt((variances / ((plane[1:] ** 2).sum(axis=1) + 1e-300)).max())) < least:
                best, least = plane[1:].T / widths[free], doubt
            if least < _LITTLE_DOUBT:
                break
    return best


def _jacobian(made: Evaluations, x: np.ndarray, free: np.ndarray, widths: np.ndarray) -> np.ndarray | None:
    """From the point nearest to `x` at which a descent was given one, or took differences on every axis."""
    sizes = np.maximum(np.minimum(np.abs(x), widths), 1e-3 * widths)
    gaps = (np.abs(made.x - x) / np.where(sizes > 0, sizes, 1.0)).max(axis=1)
    residuals: list = [details and details.residuals for details in made.details]
    for base in np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps < 1e-2)][: 50 * len(x) + 200].tolist():
        if (own := made.details[base]) and own.jacobian is not None:
            return own.jacobian[: len(residuals[base]), free]
        moves, columns = made.x - made.x[base], []
        alone = _differences(moves, np.flatnonzero(widths))
        for j in np.flatnonzero(free):
            rows = alone[moves[alone, j] != 0][-2:]  # the latest are the most exact
            if not len(rows):
                break
            up, down = (max([base, *rows.tolist()], key=lambda row: side * moves[row, j]) for side in (1, -1))
            columns.append((residuals[up] - residuals[down]) / (moves[up, j] - moves[down, j]))
        else:
            return np.column_stack(columns)
    return None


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


def _covariance(jacobian: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The residuals' variance times the inverse of J'J; NaN for variables that the data do not tell apart."""
    (m, n), norms = jacobian.shape, np.linalg.norm(jacobian, axis=0) + 1e-300
    if m <= n or not np.isfinite(norms).all():
        return np.full((n, n), math.nan)
    _, singular, axes = np.linalg.svd(jacobian / norms, full_matrices=False)
    seen = singular > 1e-7 * singular[0]
    root = axes[seen].T / singular[seen]
    root[np.abs(axes[~seen]).sum(axis=0) > 1e-3] = math.nan
    root = root / norms[:, None]
    return (
        residuals @ residuals / (m - np.count_nonzero(seen)) * root @ root.T
        if seen.any()
        else np.full((n, n), math.nan)
    )
