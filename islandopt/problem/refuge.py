"""Points that meet some comparisons, and a way toward them for a point that Newton's method cannot repair.

That is one whose integers or choices have to move, or one that is far from a tiny feasible region.
"""

import math
from collections.abc import Sequence

import numpy as np

from . import usage
from .expressions import Comparison
from .space import Space, by_name

_DRAWN = 2000  # points, of which those are kept that meet the comparisons
_MEMBERS, _GENERATIONS = 40, 400  # of the differential evolution that looks for one if none of those does
_HALVINGS = 20


def hold(comparisons: Sequence[Comparison], space: Space, x: np.ndarray) -> np.ndarray:
    """For each of these snapped points, whether it meets all these inequalities."""
    met, columns = np.ones(len(x), bool), dict(zip(space.labels, space.values(x).T, strict=True))
    no_columns = {*space.activity.conditions, *np.array(space.labels)[space.unordered & ~space.bound].tolist()}
    for excess, _ in comparisons:
        if excess.texts or no_columns & {*excess.names, *map(usage.owner(space.declared), excess.names)}:
            met &= [Comparison(excess, False).worst(by_name(space.decode(point))) <= 0 for point in x]
            continue
        for entry in excess.entries(usage.arrays_of(space.declared)):
            met &= entry.vector(columns) <= 0
    return met


class Refuge:
    def __init__(self, comparisons: Sequence[Comparison], space: Space, candidates: np.ndarray) -> None:
        """The `comparisons` are inequalities. The snapped `candidates` are used if no other point is found."""
        self._comparisons, self._space = comparisons, space
        self._low, self._high = space.low.astype(float), space.high.astype(float)
        rng = np.random.default_rng(0)  # A resumed run must find the same points.
        drawn = space.settle(space.snap_integers(rng.uniform(self._low, self._high, (_DRAWN, space.dim))))
        likely = drawn[hold(comparisons, space, drawn)]
        found = self._feasible(likely) or self._feasible(self._evolved(drawn[:_MEMBERS], rng))
        self.points = np.reshape(found or self._feasible(candidates), (-1, space.dim))

    def _snapped(self, x: np.ndarray) -> np.ndarray:
        space = self._space
        return space.snap(np.clip(x.astype(space.dtype), space.low, space.high).astype(float))

    def _violation(self, x: np.ndarray) -> float:
        values = by_name(self._space.decode(x))
        excesses = [comparison.worst(values) for comparison in self._comparisons]
        return sum(math.inf if math.isnan(excess) else max(excess, 0.0) for excess in excesses)

    def _feasible(self, rows: np.ndarray) -> list[np.ndarray]:
        return [x for x in map(self._snapped, rows) if not self._violation(x)]

    def _evolved(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The population of DE/current-to-best/1 on the violation, once a member has none or the time is up."""
        violations = np.array([self._violation(self._snapped(row)) for row in x])
        for _ in range(_GENERATIONS):
            if not violations.min():
                break
            pull = x[violations.argmin()] - x + rng.permutation(x) - rng.permutation(x)
            trials = np.clip(x + rng.uniform(0.4, 1.0, (len(x), 1)) * pull, self._low, self._high)
            found = np.array([self._violation(self._snapped(row)) for row in trials])
            x, violations = np.where((found <= violations)[:, None], trials, x), np.minimum(found, violations)
        return x

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """A point near the snapped `x` that meets the comparisons: by bisection, and then a variable at a time."""
        widths = np.where(self._high > self._low, self._high - self._low, 1.0)
        inside = self._toward(self.points[np.square((self.points - x) / widths).sum(axis=1).argmin()], x)
        for j in np.flatnonzero((inside != x) & ~self._space.bound):
            inside = self._toward(inside, np.where(np.arange(len(x)) == j, x, inside))
        return inside.copy()

    def _toward(self, inside: np.ndarray, aim: np.ndarray) -> np.ndarray:
        if not self._violation(aim := self._space.rest(aim.copy())):
            return aim
        for _ in range(_HALVINGS):
            middle = self._snapped(np.where(self._space.bound, inside, (inside + aim) / 2))
            if np.array_equal(middle, inside) or np.array_equal(middle, aim):
                break
            inside, aim = (inside, middle) if self._violation(middle) else (middle, aim)
        return inside
