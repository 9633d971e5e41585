"""Whether a fit has ended at the least squares, as its standard errors assume.

The test is the fall in the sum of squares that a Gauss-Newton step promises, against the residuals' variance. A fall of
one variance means that the minimum is a standard error away, also along a narrow valley.
"""

import math

import numpy as np

from ..algorithms.models.planes import Plane

_NOTABLE = 0.1  # the least fall that is worth a word, in variances
_JITTERS = 1.5  # a fall must also be so many times the jitter of the sum, within which no search can choose
_RECENT, _MOVING = 5, 1e-3  # a fit still moves if its last evaluations, so many a variable, gained so many variances
_NEGLIGIBLE = 1e-8  # residuals that are this share of their change across the box are those of an exact fit
_DAMPING = 1e-10  # added to columns of length 1, it leaves out only the directions that are rounding errors


def promised_fall(
    plane: Plane, sure: np.ndarray, room: tuple[np.ndarray, np.ndarray], sums: np.ndarray, variance: float
) -> float:
    """By how much the sum could still fall, or 0 if the fit has converged.

    sure: the directions in which the plane's slopes can be believed, a column each.
    room: the steps to the lower bounds, and to the upper ones.
    sums: those of all evaluations, in their order.
    """
    from scipy.optimize import lsq_linear

    slopes, (count, dim) = plane.slopes, plane.slopes.shape
    earlier = sums[: -_RECENT * (dim + 1)].min(initial=math.inf)
    if not earlier - sums.min() > _MOVING * variance:
        # An unsure direction may be one that the data do not determine, whose promise is empty. It counts only while
        # the fit still moves, as it then is more likely the floor of a curved valley.
        basis = np.linalg.qr(slopes @ sure)[0]
        slopes = basis @ (basis.T @ slopes)
    norms = np.linalg.norm(plane.slopes, axis=0) + 1e-300
    size = np.linalg.norm(plane.values) + 1e-300
    system, wanted = np.vstack([slopes / norms, _DAMPING * np.eye(dim)]), np.pad(-plane.values / size, (0, dim))
    below, above = room[0] * norms / size, room[1] * norms / size
    if not (np.isfinite(system).all() and np.isfinite(wanted).all()):
        return 0.0
    step = lsq_linear(system, wanted, (below, np.maximum(above, below + 1e-300)), "bvls").x * size / norms
    fall = float(np.square(plane.values).sum() - np.square(plane.values + slopes @ step).sum())
    jitter = 2 * plane.jitter * size / math.sqrt(count)
    negligible = np.square(_NEGLIGIBLE * norms * (room[1] - room[0])).sum()
    return fall if fall > _NOTABLE * variance + _JITTERS * jitter + negligible else 0.0
