"""The probabilities from which a search draws its unordered variables: an array for each, with an entry an option."""

import numpy as np

from ..base import Context

_LEAST_CHANCE = 0.3  # All options of the choices together keep this chance.


def even(island: Context) -> list[np.ndarray]:
    counts = np.rint(island.high[island.unordered]).astype(int) + 1
    return [np.full(count, 1 / count) for count in counts]


def moved(chances: list[np.ndarray], chosen: np.ndarray, weights: np.ndarray, rate: float) -> list[np.ndarray]:
    """Toward the options of some weighted points. `chosen` has a row a point, and a column a variable."""
    return [
        old + rate * (np.bincount(column.astype(int), weights, len(old)) - old)
        for old, column in zip(chances, chosen.T, strict=True)
    ]


def floored(chances: list[np.ndarray]) -> list[np.ndarray]:
    """So that no option is lost for good."""
    raised = (np.maximum(each, _LEAST_CHANCE / (len(chances) + 1) / len(each)) for each in chances)
    return [each / each.sum() for each in raised]
