"""The coordinates in which a local model is fitted: box widths, and for sizes their logarithms.

Under constraints, a continuous variable that is always positive is taken for a size. What is limited, such as a stress,
tends to go with a power of it, and a quadratic follows that much further in the logarithm. Over a narrow range that
gains nothing, and it loses where the variable is no size after all, as with the width of a hole.
"""

import numpy as np

from ..base import Context

_OFFSET = 0.1  # This share of the middle of its range is added to a size, as a bound of 1e-9 only means "above 0".
_WIDE = 10  # A size's logarithm is taken if its bounds differ by this factor.
_SMALLEST = 1e-3  # For the length of its steps, a size counts as at least this share of that middle.


class Chart:
    """Of the `free` variables. In the middle of the box, a unit of any coordinate is a box width."""

    def __init__(self, island: Context, free: np.ndarray, constrained: bool) -> None:
        self._free, self._width, middle = free, island.width[free], island.low + island.width / 2
        self._sizes = ((island.low > 0) & ~island.integer)[free] & constrained
        self._middle = np.where(self._sizes, middle[free], 1.0)
        self._logs = self._sizes & (island.high >= _WIDE * island.low)[free]
        if self._logs.any():  # A linear equality is to stay a plane.
            self._logs &= ~island.normals(middle)[:, free].any(axis=0)
        self._offset, self._unit = _OFFSET * self._middle[self._logs], (1 + _OFFSET) * self._middle[self._logs]

    def moves(self, centre: np.ndarray, x: np.ndarray) -> np.ndarray:
        """From the point `centre` to each of `x`."""
        moves, logs = (x - centre)[..., self._free], self._logs
        moves[..., logs] = self._unit * np.log1p(moves[..., logs] / (centre[self._free][logs] + self._offset))
        return moves / self._width

    def points(self, centre: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The inverse of `moves`."""
        x, moves, logs = np.tile(centre, (len(moves), 1)), moves * self._width, self._logs
        factors = np.expm1(np.minimum(moves[:, logs] / self._unit, 100))
        moves[:, logs] = (centre[self._free][logs] + self._offset) * factors
        x[:, self._free] += moves
        return x

    def reach(self, centre: np.ndarray) -> np.ndarray:
        """A factor for each coordinate's steps. A size's own steps go with the root of its value."""
        at = centre[self._free]
        reach = np.sqrt(np.maximum(np.where(self._sizes, at / self._middle, 1.0), _SMALLEST))
        reach[self._logs] *= self._unit / (at[self._logs] + self._offset)
        return reach
