"""Linear constraints, which a point can be made to meet before anything is paid for it."""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from . import usage
from .constraints import Constraint
from .expressions import Comparison
from .lattice import Lattice
from .space import Space
from .variables import Choice, Real

_MOST_FOR_NNLS = 200  # variables


def project(
    x: np.ndarray,
    matrix: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    scale: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
) -> np.ndarray:
    """A point near `x`, in units of `scale`, with `low <= matrix @ x <= high` and within `least` and `most`.

    It projects on the limits that are broken, and holds each variable that then meets a bound. That seldom fails.
    """
    active, aim, sums = low == high, high.copy(), matrix @ x
    wanted = x
    for attempt in range(12):
        broken = ~active & ((sums < low) | (sums > high))
        if not (broken.any() or (attempt == 0 and active.any()) or (x != wanted).any()):
            break
        aim[broken], active = np.minimum(np.maximum(sums, low), high)[broken], active | broken
        rows = matrix[active] * scale
        norms = np.sqrt((rows * rows).sum(axis=1))
        norms[norms == 0] = np.inf
        rows, gaps = rows / norms[:, None], (aim - sums)[active] / norms
        wanted = x + scale * (rows[0] * gaps[0] if len(rows) == 1 else np.linalg.lstsq(rows, gaps, rcond=None)[0])
        x = np.where(scale > 0, np.minimum(np.maximum(wanted, least), most), x)
        scale, sums = np.where(x == wanted, scale, 0.0), matrix @ x
    return x


class Polytope:
    """`low <= matrix @ values <= high`, in the user's values."""

    def __init__(self, space: Space, rows: np.ndarray, tolerance: float, discrete: bool) -> None:
        """Each of the `rows` has the coefficients, and then the two limits. `discrete` variables may be moved too."""
        self._space, self._matrix, (self._low, self._high) = space, rows[:, :-2], rows[:, -2:].T
        self._equal = self._low == self._high
        self._slack = 0.999 * tolerance * self._equal  # at the very edge, another order of the sum may be outside
        self._widths = np.where([isinstance(v, Real) for v in space.parts], space.high - space.low, 0.0)
        self._least, self._most = (space.values(space.snap(end.astype(float))) for end in (space.low, space.high))
        for j, variable in enumerate(space.parts):
            if isinstance(variable, Choice) and variable.is_numeric:
                self._least[j], self._most[j] = np.sort(np.array(variable.options, float))[[0, -1]]
        limits = self._low - self._slack, self._high + self._slack
        lattice = Lattice(space, self._matrix, *limits, self._least, self._most)
        self.lattice = lattice if discrete and len(lattice.axes) else None

    @classmethod
    def of(
        cls,
        space: Space,
        constraints: Iterable[Constraint],
        comparisons: Iterable[Comparison],
        tolerance: float,
        discrete: bool = True,
    ) -> Self | None:
        """Of those that are known to be linear; None if there are none that moving a point could meet."""
        rows, compared = [], list(comparisons)
        for constraint in constraints:
            compared += [constraint.comparison] if constraint.comparison else []
            if (matrix := constraint.matrix(space)) is not None and len(constraint.low) in (1, len(matrix)):
                rows += np.column_stack(
                    [matrix, *np.broadcast_arrays(constraint.low, constraint.high, matrix[:, 0])[:2]]
                ).tolist()
        arrays = usage.arrays_of(space.declared)
        for excess, is_equality in compared:
            for form in filter(None, (entry.linear(space.labels) for entry in excess.entries(arrays))):
                rows.append([*form[:-1], -form[-1] if is_equality else -math.inf, -form[-1]])
        free = np.flatnonzero((space.low < space.high) & (discrete | (space.box.integer == 0)))
        # A constraint on a conditional variable does not always apply.
        words = [
            *np.flatnonzero(space.unordered),
            *(j for n in space.activity.conditions for j in space.coordinates_of(n)),
        ]
        rows = [row for row in rows if any(row[j] for j in free) and not any(row[j] for j in words)]
        return cls(space, np.array(rows), tolerance, discrete) if rows else None

    def holds(self, values: np.ndarray) -> np.ndarray:
        """For one point's values, or for each row of them."""
        sums = (self._matrix @ values.T).T
        return ((sums >= self._low - self._slack) & (sums <= self._high + self._slack)).all(axis=-1)

    def normals(self, x: np.ndarray) -> np.ndarray:
        """A row for each equality among continuous variables: its gradient by the coordinates, at `x`."""
        discrete = (self._widths == 0) & (self._space.low < self._space.high)
        return self._matrix[self._equal & ~self._matrix[:, discrete].any(axis=1)] * self._space.stretch(x)

    def repair(self, x: np.ndarray) -> np.ndarray:
        """A point near the snapped `x` that meets them. It is `x` itself if that does, or if none is found.

        Discrete variables move only if the continuous ones cannot do it alone.
        """
        found = self._by_continuous(x)
        if found is None and self.lattice:
            values, widths = self._space.values(x), self._most - self._least
            relaxed = self._by_clipping(values, widths, self._low, self._high)
            repaired = map(self._by_continuous, self.lattice.candidates(x, values, relaxed))
            found = next((point for point in repaired if point is not None), None)
        return x if found is None else self._space.rest(found)

    def _by_continuous(self, x: np.ndarray) -> np.ndarray | None:
        space, values = self._space, self._space.values(x)
        if self.holds(values):
            return x
        scale = self._widths * space.stretch(x)
        # Rounding must not put it outside again, whatever the order of the sum.
        rounding = np.abs(self._matrix) @ (16 * float(np.finfo(space.dtype).eps) * np.abs(values))
        rounding += np.abs(self._matrix) @ space.spacing(values)
        for method, error in ((self._by_clipping, 0.0), (self._by_least_distance, 1e-11)) if scale.any() else ():
            margin = np.minimum(rounding + error * (np.abs(self._matrix) @ scale), 0.25 * (self._high - self._low))
            if (found := method(values, scale, self._low + margin, self._high - margin)) is not None:
                moved = np.where(self._widths > 0, space.coordinates(found), x)
                moved = space.snap(np.clip(moved.astype(space.dtype), space.low, space.high).astype(float))
                if self.holds(space.values(moved)):
                    return moved
        return None

    def _by_clipping(self, values: np.ndarray, scale: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return project(values, self._matrix, low, high, scale, self._least, self._most)

    def _by_least_distance(
        self, values: np.ndarray, scale: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray | None:
        """The exact projection, as Lawson and Hanson reduce it to non-negative least squares."""
        from scipy.optimize import nnls

        n, sums, give = len(values), self._matrix @ values, 0.1 * self._slack
        if n > _MOST_FOR_NNLS:
            return None
        rows = np.vstack([self._matrix, -self._matrix, np.eye(n), -np.eye(n)]) * scale
        needs = np.concatenate([low - give - sums, sums - high - give, self._least - values, values - self._most])
        norms = np.linalg.norm(rows, axis=1)
        used = (norms > 0) & np.isfinite(needs)
        system = np.column_stack([rows, needs])[used].T / norms[used]
        try:
            residual = system @ nnls(system, np.eye(n + 1)[n], maxiter=30 * len(needs))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        if not (rest := 1 - residual[n]) > 1e-12:
            return None
        return np.where(scale > 0, np.clip(values + scale * residual[:n] / rest, self._least, self._most), values)
