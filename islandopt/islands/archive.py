"""All that a sequenced run has evaluated so far, which its islands may learn from."""

import math

import numpy as np

from ..evaluation.evaluations import Details, Evaluations
from ..kernels.records import read_only


class Archive:
    """Known points first, then the run's own in the order in which islands received them. It only grows."""

    def __init__(self, dim: int, objectives: int) -> None:
        self._x, self._scores, self._g = np.empty((64, dim)), np.empty((64, 1 + objectives)), np.empty((64, 0))
        self._rows = 0

    @classmethod
    def of(cls, made: Evaluations) -> "Archive":
        archive = cls(made.x.shape[1], made.scores.array.shape[1] - 1)
        for row in zip(made.x, made.scores.array, made.details, strict=True):
            archive.add(*row)
        return archive

    def __len__(self) -> int:
        return self._rows

    def add(self, x: np.ndarray, score: np.ndarray, details: Details | None) -> None:
        row, g = self._rows, details.g if details else ()
        if row == len(self._x):
            self._x, self._scores, self._g = (np.concatenate([a, a]) for a in (self._x, self._scores, self._g))
        if len(g) > self._g.shape[1]:
            self._g = np.pad(self._g, ((0, 0), (0, len(g) - self._g.shape[1])), constant_values=math.inf)
        self._x[row], self._scores[row], self._g[row] = x, score, math.inf
        self._g[row, : len(g)] = g
        self._rows += 1

    def view(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, scores, and g values, which are infinite where none came back."""
        x, scores, g = (read_only(a[: self._rows]) for a in (self._x, self._scores, self._g))
        return x, scores, g
