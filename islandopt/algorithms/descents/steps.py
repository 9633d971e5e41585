"""The linear algebra of a quasi-Newton step."""

import numpy as np


def damped_bfgs(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update for a `change` of gradient over `step`, damped to stay positive definite."""
    pushed = hessian @ step
    expected, seen = step @ pushed, step @ change
    if 0 < seen < 0.3 * expected:  # too stiff everywhere, as after a start on a steep wall (self-scaling)
        shrink = max(seen / expected, 0.1)
        hessian, pushed, expected = shrink * hessian, shrink * pushed, shrink * expected
    if seen <= 0:
        share = 0.8 * expected / (expected - seen)
        change = share * change + (1 - share) * pushed
        seen = step @ change
    updated = hessian + np.outer(change / seen, change) - np.outer(pushed / expected, pushed)
    return updated if np.isfinite(updated).all() else hessian


def bounded_step(hessian: np.ndarray, gradient: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The Newton step of the variables that do not press against a bound."""
    step, held = np.zeros(len(gradient)), np.zeros(len(gradient), bool)
    direction = -gradient
    for _ in range(4):
        held |= ((below >= 0) & (direction < 0)) | ((above <= 0) & (direction > 0))
        step[:] = 0
        free = hessian[np.ix_(~held, ~held)] if held.any() else hessian
        step[~held] = np.linalg.solve(free, -gradient[~held])
        direction = step
        if not (((below >= 0) & (step < 0)) | ((above <= 0) & (step > 0))).any():
            break
    return step


def constrained_step(
    hessian: np.ndarray, gradient: np.ndarray, below: np.ndarray, above: np.ndarray, g: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step and multipliers of the quadratic programme, solved as a least-distance problem by NNLS.

    It aims just inside each constraint, so that the descent ends feasible. Where the linearised
    constraints contradict each other, it asks for only a part of the repair.
    """
    from scipy.optimize import nnls

    n = len(gradient)
    root = np.linalg.inv(np.linalg.cholesky(hessian)).T  # step = root @ z + newton makes the objective |z|^2 / 2
    newton = -root @ (root.T @ gradient)
    rows = np.vstack([-jacobian, np.eye(n), -np.eye(n)])
    whitened = rows @ root
    norms = np.linalg.norm(whitened, axis=1)
    norms[norms == 0] = np.inf  # a constraint that no continuous variable can mend
    margin = np.minimum(1e-10 * np.linalg.norm(jacobian, axis=1), 1e-7)
    for repair in (1.0, 0.3, 0.03):
        needs = (np.concatenate([np.minimum(g, repair * g) + margin, below, -above]) - rows @ newton) / norms
        scale = needs.max()
        if scale <= 0:
            return newton, np.zeros(len(g))
        system = np.vstack([whitened.T / norms, needs / scale])
        weights = nnls(system, np.eye(n + 1)[n], maxiter=30 * len(needs))[0]
        residual = system @ weights
        if (rest := 1 - residual[n]) > 1e-11:
            return newton + root @ residual[:n] * scale / rest, (weights * scale / rest / norms)[: len(g)]
    raise ValueError("the linearised constraints cannot be met")


def damped_step(
    jacobian: np.ndarray, residuals: np.ndarray, damping: float, below: np.ndarray, above: np.ndarray
) -> np.ndarray:
    """Levenberg's step. A variable that it takes past a bound is held there, and the rest are solved for again."""
    n = jacobian.shape[1]
    step, held = np.zeros(n), np.zeros(n, bool)
    gradient = residuals @ jacobian
    held |= ((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0))
    while not held.all():
        left, singular, right = np.linalg.svd(jacobian[:, ~held], full_matrices=False)
        rest = (residuals + jacobian[:, held] @ step[held]) @ left
        step[~held] = -(singular / (singular * singular + damping + 1e-300) * rest) @ right
        beyond = (step < below) | (step > above)
        if not beyond.any():
            break
        step, held = np.clip(step, below, above), held | beyond
    return step


def secant_jacobian(moves: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """A row of slopes for each column of `changes`, from `moves` that need not lie along the axes."""
    usable = np.isfinite(changes).all(axis=1)
    moves, changes = moves[usable], changes[usable]
    lengths = np.sqrt((moves * moves).sum(axis=0))
    lengths[lengths == 0] = np.inf
    if (np.count_nonzero(moves, axis=1) <= 1).all():
        return changes.T @ (moves / lengths) / lengths
    return np.linalg.lstsq(moves / lengths, changes, rcond=1e-4)[0].T / lengths


def limited_step(steps: list[np.ndarray], changes: list[np.ndarray], gradient: np.ndarray) -> np.ndarray:
    """The quasi-Newton step from a few past steps and their changes of gradient, by the two loops of L-BFGS."""
    direction, weights = -gradient, []
    for step, change in zip(steps[::-1], changes[::-1], strict=True):
        weights.append(step @ direction / (step @ change))
        direction = direction - weights[-1] * change
    direction = direction * (steps[-1] @ changes[-1] / (changes[-1] @ changes[-1]))
    for step, change, weight in zip(steps, changes, weights[::-1], strict=True):
        direction = direction + (weight - change @ direction / (step @ change)) * step
    return direction
