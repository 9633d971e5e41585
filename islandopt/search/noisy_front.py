"""The front of noisy objectives. The lowest draws are only luck, so each point is judged by a Gaussian process."""

from typing import NamedTuple

import numpy as np

from ..algorithms.dominance import covering, non_dominated
from ..algorithms.models.box_model import BoxModel, Data
from ..problem.space import Space

_MOST_POINTS, _MOST_GAPS = 400, 20_000_000  # in a model; and their pairs times the variables
_LEAST_POINTS = 5


class EstimatedFront(NamedTuple):
    x: np.ndarray
    values: np.ndarray
    errors: np.ndarray  # the standard errors of the values
    violation: float


def estimate_front(x: np.ndarray, scores: np.ndarray, g: np.ndarray, space: Space, size: int) -> EstimatedFront | None:
    """Of evaluations in the run's order; None if there are too few to average.

    The models are of the latest ones, which are near the front but were not chosen for their luck.
    """
    data = Data((x - space.low) / np.where(space.high > space.low, space.high - space.low, 1.0), scores, g)
    rows = np.flatnonzero(data.usable)[-min(_MOST_POINTS, int((_MOST_GAPS / space.dim) ** 0.5)) :]
    if len(rows) < _LEAST_POINTS:
        return None
    try:
        with np.errstate(all="ignore"):
            found, errors = BoxModel(data.rows(rows), space.unordered, {}, True, True).smoothed(data.rows(rows))
    except np.linalg.LinAlgError:
        return None
    front = non_dominated(found.scores)
    front = front[np.sort(np.unique(x[rows[front]], axis=0, return_index=True)[1])]
    front = front[covering(found.scores[front, 1:], size)] if len(front) > size else front
    return EstimatedFront(x[rows[front]], found.scores[front, 1:], errors[front], float(found.scores[front[0], 0]))
