"""A Gaussian process of the objective and the constraints, through the points nearest to a search distribution."""

from typing import NamedTuple

import numpy as np

from ..base import Context
from . import kriging, stand_ins

RECENT = 3000  # The model's points are looked for among so many of the latest evaluations.
_MOST_POINTS = 200
_CELL = 0.7  # Within so many standard deviations, one point serves the model for all.


class Frame(NamedTuple):
    """The coordinates in which a distribution is the standard normal. Its own are in box widths."""

    free: np.ndarray  # the ordered variables
    width: np.ndarray
    mean: np.ndarray
    inverse: np.ndarray  # of the covariance's root
    named: np.ndarray  # the unordered variables
    options: list[int]  # how many values each of those has

    def features(self, x: np.ndarray) -> np.ndarray:
        named = [2.0 * (x[:, [j]] == np.arange(count)) for j, count in zip(self.named, self.options, strict=True)]
        return np.hstack([(x[:, self.free] / self.width - self.mean) @ self.inverse, *named])


class LocalModel(NamedTuple):
    frame: Frame
    process: kriging.Kriging

    def scores(self, x: np.ndarray) -> np.ndarray:
        """A row of [violation, value] for each point."""
        values = np.nan_to_num(self.process(self.frame.features(x)), nan=1e100)
        return np.column_stack([np.maximum(values[:, 1:], 0).sum(axis=1), values[:, 0]])


def fit(island: Context, frame: Frame, settings: np.ndarray, points: int) -> tuple[LocalModel | None, np.ndarray]:
    """The model, if the data allow one, and the settings to try next time. It takes at least so many `points`."""
    (x, scores, g), least = island.local_data(RECENT), len(frame.free) + 2
    values = np.column_stack([scores[:, 1], g])
    usable = (np.abs(values) < 1e100).all(axis=1) & ~stand_ins.rows(scores[:, 1:])
    if usable.sum() < least:
        return None, settings
    features = frame.features(x)
    lengths = (features * features).mean(axis=1)
    most = min((island.dim + 1) * (island.dim + 2) + 10, _MOST_POINTS)
    # Of a cluster that some descent has left, one point says all that matters at this scale.
    cells = np.rint(features / _CELL) @ np.sqrt(np.arange(2.0, 2 + features.shape[1]))
    rows = len(cells) - 1 - np.unique(cells[::-1], return_index=True)[1]
    rows = rows[np.argsort(lengths[rows], kind="stable")][: max(most, points)]
    rows = rows[lengths[rows] < 1e4]
    if usable[rows].sum() < least:
        return None, settings
    values = np.where(usable[rows, None], values[rows], values[rows[usable[rows]]].max(axis=0))
    candidates = [settings, *(kriging.varied(settings, island.rng) for _ in range(2))]
    try:
        process = kriging.Kriging(features[rows], values, candidates)
    except np.linalg.LinAlgError:
        return None, np.array(kriging.FIRST_SETTINGS)
    return LocalModel(frame, process), process.settings
