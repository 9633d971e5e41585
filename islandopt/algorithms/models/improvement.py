"""The hypervolume that a point is expected to add to a front. With one objective, that is its expected improvement.

What the front does not dominate is split into boxes, as by Lacour, Klamroth and Fonseca, "A Box Decomposition Algorithm
to Compute the Hypervolume Indicator" (2017). For independent normal objectives, a point's part of each box has a closed
form.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

Warp = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # gives the warped values, and its slopes there

_MOST_BOXES = 400  # with many objectives they multiply, so the later points of a front are then left out


class Undominated:
    """The space below `reference` that none of `points` dominates. Points that matter most should come first."""

    def __init__(self, points: np.ndarray, reference: np.ndarray, floors: np.ndarray | None = None) -> None:
        """`floors` has for each objective a value that it cannot go below, or minus infinity."""
        self._floors = np.full(len(reference), -math.inf) if floors is None else floors
        points, m = points[(points < reference).all(axis=1)], len(reference)
        # Each objective's levels, from minus infinity to the reference. Working with their numbers breaks all ties.
        self._levels = np.vstack([np.full(m, -math.inf), np.sort(points, axis=0), reference])
        ranks = 1 + np.argsort(np.argsort(points, axis=0, kind="stable"), axis=0)
        # A corner is the upper end of a box. It has a row for each objective: the point that bounds it in that one.
        corners, axes = (len(points) + 1) * np.eye(m, dtype=int)[None], np.arange(m)
        others = 1 - np.eye(m, dtype=int)
        for point in ranks:
            if len(corners) > _MOST_BOXES:
                break
            split = corners[cut := (point < corners.diagonal(axis1=1, axis2=2)).all(axis=1)]
            which, axis = np.nonzero(point > (split * others).max(axis=1))
            new = split[which]
            new[np.arange(len(new)), axis] = point
            corners = np.concatenate([corners[~cut], new])
        self._upper, self._lower = corners[:, axes, axes], np.triu(corners, 1).max(axis=1)

    def expected_gain(self, mean: np.ndarray, spread: np.ndarray, warps: Sequence[Warp]) -> np.ndarray:
        """For each row of means and standard deviations, which are of warped values.

        A warp is taken to be straight between two levels, and below the lowest.
        """
        from scipy.special import ndtr

        parts = np.ones((len(self._upper), len(mean)))
        for j, (levels, warp) in enumerate(zip(self._levels[1:].T, warps, strict=True)):
            z = (warp(levels)[0][:, None] - mean[:, j]) / spread[:, j]
            short = spread[:, j] * (z * ndtr(z) + np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))
            slopes = warp(0.5 * (levels + np.append(levels[0], levels[:-1])))[1]
            below = np.zeros((1 + len(levels), len(mean)))  # by how much the point is expected to be below each level
            possible = levels > self._floors[j]
            np.cumsum(np.diff(short, axis=0, prepend=0.0) * (possible / slopes)[:, None], axis=0, out=below[1:])
            parts *= below[self._upper[:, j]] - below[self._lower[:, j]]
        return np.maximum(parts.sum(axis=0), 0.0)
