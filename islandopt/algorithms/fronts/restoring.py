"""Bringing trials onto equalities that only an evaluation can tell, by the secant method."""

import math

import numpy as np

from ...problem.linear import project
from ...support import Plain
from ..base import Context
from ..descents.steps import secant_jacobian

_REMEMBERED = 400  # evaluations
_TRIES = 7

Memory = dict[str, Plain]  # the latest points and their g values, and each open attempt as [x, g, jacobian, tries]


def next_tries(memory: Memory, island: Context) -> list[np.ndarray]:
    """A point for each open attempt, where its linear model meets the constraints."""
    scale, points = island.width * ~island.integer, []
    for x, g, jacobian, _ in memory.get("open", ()):
        limits = jacobian @ x - g - island.equality_tol * (g > 0)
        points.append(project(x, jacobian, np.full(len(g), -math.inf), limits, scale, island.low, island.high))
    return points


def learn(memory: Memory, island: Context, x: np.ndarray, promising: np.ndarray) -> None:
    """The first rows of `x` are the `next_tries`. Of the others, the `promising` open attempts of their own."""
    g, width, earlier = island.constraints, island.width + 1e-300, memory.get("open", [])
    known = np.isfinite(g).all(axis=1)
    if "g" not in memory or memory["g"].shape[1] != g.shape[1]:
        memory["x"], memory["g"], earlier = x[:0], g[:0], []
    memory["x"], memory["g"] = (np.vstack([memory[n], new[known]])[-_REMEMBERED:] for n, new in (("x", x), ("g", g)))
    memory["open"] = []
    for i in np.flatnonzero(known & promising & (g > 0).any(axis=1))[: max(3 * island.population // 4, 1)]:
        if i < len(earlier):
            last_x, last_g, jacobian, tries = earlier[i]
            step = (x[i] - last_x) / width
            if tries == _TRIES or not step @ step > 0:
                continue
            jacobian = jacobian + np.outer(
                g[i] - last_g - jacobian @ (x[i] - last_x), step / width / (step @ step)
            )  # Broyden
        else:
            gaps = (((memory["x"] - x[i]) / width) ** 2).sum(axis=1)
            near = np.argsort(gaps, kind="stable")[: 4 * island.dim + 4]
            jacobian, tries = secant_jacobian(memory["x"][near] - x[i], memory["g"][near] - g[i]), 0
        if np.isfinite(jacobian).all():
            memory["open"].append([x[i], g[i], jacobian, tries + 1])
