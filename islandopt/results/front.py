"""The front of a run with several objectives: all that it has evaluated and nothing has beaten."""

import copy

import numpy as np

from ..algorithms.dominance import covering, non_dominated, unbeaten
from ..kernels.records import Scores
from ..storage import schema

_MOST_KEPT, _MOST_NUMBERS = 20_000, 2_000_000  # points, and coordinates in them
_TIDY_EVERY = 8192  # evaluations


class Front:
    """What it holds does not depend on the order in which evaluations come, nor on their coming twice."""

    def __init__(self, size: int, dim: int, objectives: int) -> None:
        self.size, self._room = size, max(min(_MOST_KEPT, _MOST_NUMBERS // dim), 4 * size)
        self._x, self._scores = np.empty((0, dim)), np.empty((0, 1 + objectives))
        self._new: list[tuple[np.ndarray, np.ndarray]] = []
        self._tidied = 0

    def add(self, x: np.ndarray, scores: Scores) -> None:
        self._new.append((x[finite := np.isfinite(scores.value) & ~scores.unranked], scores.array[finite]))

    def tidy(self, nfev: int) -> None:
        """Keep memory level. It is for the end of an epoch, which is at the same `nfev` on any workers."""
        if nfev - self._tidied >= _TIDY_EVERY:
            self._merge()
            self._tidied = nfev
            if len(self._x) > self._room:
                rows = covering(self._scores[:, 1:], max(self._room // 8, 2 * self.size))
                self._x, self._scores = self._x[rows], self._scores[rows]

    def count(self) -> int:
        """Of the points that would be chosen now."""
        self._merge()
        return min(len(self._x), self.size)

    def _merge(self) -> None:
        parts, self._new, old = [(self._x, self._scores), *self._new], [], len(self._x)
        x, scores = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if len(x) > old:
            rows = np.flatnonzero(scores[:, 0] == scores[:, 0].min())
            rows = rows[np.lexsort((x[rows] @ np.sqrt(np.arange(2.0, 2 + x.shape[1])), *scores[rows, :0:-1].T))]
            rows = rows[unbeaten(scores[rows, 1:], rows >= old)]
            self._x, self._scores = x[rows], scores[rows]

    def chosen(self, x: np.ndarray, scores: Scores) -> tuple[np.ndarray, np.ndarray]:
        """At most `size` points and their scores, in order of the first objective.

        The islands' rows, `x`, are as their algorithms have spread them. So those come first, each replaced by any
        point that beats it, and then the widest gaps are filled.
        """
        self._merge()
        both = copy.copy(self)  # rows that were thinned away must not come back just because someone has looked
        both._new = []
        both.add(x, scores)
        both._merge()
        values, rows = both._scores[:, 1:], np.arange(len(both._x))
        if len(rows) > self.size:
            held = scores.values[non_dominated(scores.array)]
            heirs = (np.flatnonzero((values <= point).all(axis=1))[:1] for point in held)
            rows = np.unique(np.concatenate(list(heirs)))
            rows = (
                rows[covering(values[rows], self.size)] if len(rows) > self.size else covering(values, self.size, rows)
            )
        return both._x[rows], both._scores[rows]

    def store(self) -> schema.Front:
        self._merge()
        return schema.Front(self._x, self._scores, self._tidied)

    def restore(self, stored: schema.Front) -> None:
        self._x, self._scores, self._tidied = stored.x, stored.scores, stored.tidied
