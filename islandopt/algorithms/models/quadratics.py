"""Quadratic models around a point, and the steps that they suggest. Lengths are in trust radii."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_SLOPE_VARIANCE = 1e3  # against that of the change of Hessian: next to nothing is assumed of the slope
_STALE = 10.0  # a Hessian is forgotten if the data would change it so many times as much as they would change none
_FIXED = 1e-13  # a variable that a step moves by this share of another is fixed by equalities, but for rounding


class Quadratics(NamedTuple):
    """One for the objective and one for each constraint."""

    values: np.ndarray
    gradients: np.ndarray
    hessians: np.ndarray

    def __call__(self, step: np.ndarray) -> np.ndarray:
        return self.values + (self.gradients + 0.5 * self.hessians @ step) @ step

    def jacobian(self, step: np.ndarray) -> np.ndarray:
        return self.gradients + self.hessians @ step

    def along(self, axes: np.ndarray) -> "Quadratics":
        """As functions of `u`, where the step is `axes @ u`."""
        return Quadratics(self.values, self.gradients @ axes, axes.T @ self.hessians @ axes)


def fit(
    steps: np.ndarray, changes: np.ndarray, values: np.ndarray, hessians: np.ndarray, roughnesses: ArrayLike
) -> tuple[Quadratics, np.ndarray]:
    """The models that have `values` at 0, and come near those plus `changes` at `steps`.

    Each Hessian moves as little as it can from the one given, as in Powell's NEWUOA. But a point is trusted less the
    further off it is, as the cubic and higher terms grow. So any number of points can be used, wherever they lie.
    `roughnesses` has rows of sizes for those terms, with a column for each model or one for all. Each model takes the
    size that makes its data most likely, as a linear weight says nothing of a stress. Those are returned too.
    A Hessian that was learnt on a far steeper slope would take hundreds of steps to unlearn, so it is dropped.
    """
    from scipy.linalg import cho_factor, cho_solve

    outputs = changes.shape[1]
    left = np.hstack([changes - 0.5 * ((steps @ hessians) * steps).sum(axis=2).T, changes])  # with them, and without
    products = steps @ steps.T
    squares = products.diagonal().copy()
    scale = 1 / np.sqrt(squares + squares**2)
    outer = scale[:, None] * scale
    smooth = (_SLOPE_VARIANCE + 0.5 * products) * products * outer
    rough = 0.3 * products * products * products * outer
    rough[np.diag_indices_from(rough)] += (squares**3 + 0.1 * squares**4) * scale**2
    left, offered = left * scale[:, None], np.asarray(roughnesses, float)
    least, chosen = np.full(outputs, np.inf), np.zeros(outputs)
    weights, kept = np.zeros((len(steps), outputs)), np.zeros(outputs, bool)
    for roughness in np.unique(offered):
        try:
            factor = cho_factor(smooth + roughness * rough + 1e-13 * np.eye(len(steps)), check_finite=False)
        except np.linalg.LinAlgError:
            continue
        solved = cho_solve(factor, left, check_finite=False)
        sizes = (left * solved).sum(axis=0)
        keeps = sizes[:outputs] < _STALE * sizes[outputs:]
        columns = np.arange(outputs) + outputs * ~keeps
        misfits = len(steps) * np.log(sizes[columns] + 1e-300) + 2 * np.log(factor[0].diagonal()).sum()
        misfits += np.log10(roughness)
        better = (offered == roughness).any(axis=0) & (misfits < least)
        least[better], chosen[better], kept[better] = misfits[better], roughness, keeps[better]
        weights[:, better] = solved[:, columns[better]]
    if not chosen.all():
        raise np.linalg.LinAlgError("no roughness fits")
    weights, hessians = weights.T * scale, hessians * kept[:, None, None]
    hessians += (steps.T * weights[:, None]) @ steps
    return Quadratics(values, _SLOPE_VARIANCE * weights @ steps, hessians), chosen


def ball_step(gradient: np.ndarray, hessian: np.ndarray, radius: float) -> np.ndarray:
    """The lowest point of a quadratic within a ball, by Newton's method on the secular equation."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = gradient @ axes
    size = max(np.abs(curvatures).max(), np.abs(slopes).max() / radius)
    if not size > 0:
        return np.zeros(len(gradient))
    curvatures, slopes = curvatures / size, slopes / size
    shift = max(-curvatures[0], 0.0) + 1e-14
    for _ in range(30):
        step = -slopes / (curvatures + shift)
        length = np.sqrt(step @ step)
        if length <= 1.01 * radius:
            break
        shift += (length / radius - 1) * length**2 / (step**2 @ (1 / (curvatures + shift)))
    return axes @ step


def boxed_step(
    gradient: np.ndarray, hessian: np.ndarray, radius: float, frame: np.ndarray, room: np.ndarray, grid: np.ndarray
) -> np.ndarray:
    """As `ball_step`, with `frame @ step` between the rows of `room`, and a multiple of `grid` where that is not 0.

    Variables are pinned one after another, and the rest make up for each.
    """
    n, step = len(gradient), ball_step(gradient, hessian, radius)
    pinned, at = np.zeros(n, bool), np.zeros(n)
    while True:
        move = frame @ step
        inside = np.clip(move, *room)
        excess = np.where(pinned, 0.0, np.abs(move - inside))
        if excess.any():
            new = excess >= 0.5 * excess.max()
        elif (loose := (grid > 0) & ~pinned).any():
            new = np.arange(n) == np.where(loose, np.linalg.norm(frame, axis=1) / (grid + ~loose), np.inf).argmin()
        else:
            return step
        whole = np.rint(inside / np.where(grid > 0, grid, 1.0)) * grid
        pinned, at = pinned | new, np.where(new, np.where(grid > 0, whole, inside), at)
        basis, triangle = np.linalg.qr(frame[pinned].T, "complete")
        k = pinned.sum()
        step, rest = basis[:, :k] @ np.linalg.solve(triangle[:k].T, at[pinned]), basis[:, k:]
        if k == n:
            return step
        left = np.sqrt(max(radius**2 - step @ step, 0.1 * radius**2))
        step = step + rest @ ball_step((gradient + hessian @ step) @ rest, rest.T @ hessian @ rest, left)


def penalised_step(
    models: Quadratics, penalties: np.ndarray, radius: float, frame: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """The step within the ball and the room that most lowers the objective plus the largest weighted violation."""
    from scipy.optimize import minimize

    n = frame.shape[1]
    size = radius * np.linalg.norm(models.gradients[0]) or radius * np.abs(penalties).max() or 1.0
    weights = np.concatenate([[1.0], penalties]) / size
    scaled = Quadratics(
        np.concatenate([[0.0], models.values[1:]]) * weights,
        models.gradients * weights[:, None] * radius,
        models.hessians * weights[:, None, None] * radius**2,
    )
    reach = np.linalg.norm(frame, axis=1)
    movable = reach > _FIXED * reach.max()
    frame, room, reach = frame[movable], room[:, movable], reach[movable]
    rows, limits = (
        np.vstack([frame, -frame]) / np.tile(reach, 2)[:, None],
        (room * [[-1], [1]] / reach / radius).ravel(),
    )
    rows, limits = rows[limits < 1], limits[limits < 1]

    def slack(v: np.ndarray) -> np.ndarray:
        return np.concatenate([v[n] - scaled(v[:n])[1:], rows @ v[:n] + limits, [1 - v[:n] @ v[:n], v[n]]])

    def jacobian(v: np.ndarray) -> np.ndarray:
        of_violation = np.concatenate([np.ones(len(penalties)), np.zeros(len(rows)), [0, 1]])
        return np.column_stack([np.vstack([-scaled.jacobian(v[:n])[1:], rows, -2 * v[:n], np.zeros(n)]), of_violation])

    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            lambda v: (scaled(v[:n])[0] + v[n], np.append(scaled.jacobian(v[:n])[0], 1.0)),
            np.append(np.zeros(n), scaled.values.max()),
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": jacobian},
            options={"maxiter": 30, "ftol": 1e-9},
        ).x[:n]
    return radius * np.nan_to_num(found / max(np.linalg.norm(found), 1.0))
