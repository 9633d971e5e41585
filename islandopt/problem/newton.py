"""Moving a point until it meets curved constraints, with calls of those alone."""

from collections.abc import Callable

import numpy as np

from .linear import project
from .space import Space

_STEPS = 8


def jacobian_at(g: Callable[[np.ndarray], list[float]], x: np.ndarray, at_x: np.ndarray, space: Space) -> np.ndarray:
    """By forward differences: a row for each of `g`'s values."""
    jacobian, width = np.zeros((len(at_x), space.dim)), space.high - space.low
    for j in np.flatnonzero((width > 0) & (space.box.integer == 0)):
        near, h = x.astype(float), min(1.5e-8 * max(abs(x[j]), 0.05 * width[j]), 0.25 * width[j])
        near[j] += -h if x[j] + h > space.high[j] else h
        with np.errstate(all="ignore"):
            jacobian[:, j] = (g(near) - at_x) / (near[j] - x[j])
    return jacobian


def restore(g: Callable[[np.ndarray], list[float]], x: np.ndarray, space: Space, margin: float) -> np.ndarray:
    """A point near `x` where `g` is at most 0, by Newton's method; or `x` itself if it is one, or none is found.

    It aims up to `margin` inside.
    """
    point, scale = x, (space.high - space.low).astype(float) * (space.box.integer == 0)
    for _ in range(_STEPS):
        values = np.array(g(point))
        if (values <= 0).all():
            return point
        if not (np.isfinite(values).all() and np.isfinite(jacobian := jacobian_at(g, point, values, space)).all()):
            break
        rounding = 1e-10 * scale + space.spacing(space.values(point)) / space.stretch(point)
        inside = np.minimum(1e-2 * np.maximum(values, 0) + np.abs(jacobian) @ rounding, margin)
        limits = jacobian @ point - values - inside
        moved = project(point, jacobian, np.full(len(values), -np.inf), limits, scale, space.low, space.high)
        point = space.snap(np.clip(moved.astype(space.dtype), space.low, space.high).astype(float))
    return x
