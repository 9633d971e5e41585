"""How the search's coordinate stands for a variable, where it is not the value itself."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .variables import Integer, Real

_GENEROUS, _HUGE = 1e3, 1e4  # widths over the size of x0; and widths beside an x0 of 0


@dataclass
class Scale:
    """The logarithm; or with a `size`, asinh(value / size), which is linear up to that size and then logarithmic."""

    variable: Real
    size: float | None = None
    _exact: dict[float, float] = field(default_factory=dict)  # the way back may miss a given value in the last digit

    def coordinate(self, value: float, remember: bool = True) -> float:
        u = math.asinh(value / self.size) if self.size else math.log(value)
        if remember:
            self._exact[u] = value
        return u

    def value(self, u: float) -> float:
        if u in self._exact:
            return self._exact[u]
        return min(max(self.size * math.sinh(u) if self.size else math.exp(u), self.variable.low), self.variable.high)

    @property
    def exact(self) -> list[tuple[float, float]]:
        """The coordinates whose values are remembered, in order, each with its value."""
        return sorted(self._exact.items())

    def stretch(self, u: float) -> float:
        """The value's derivative by the coordinate."""
        return self.size * math.cosh(u) if self.size else math.exp(u)


@dataclass(frozen=True)
class WholeScale:
    """The logarithm of an integer, in units so fine that each value has a whole coordinate of its own."""

    variable: Integer

    @property
    def _units(self) -> float:
        """In a factor of e. The highest two values are then at least two apart."""
        return 2.0 * self.variable.high

    def coordinate(self, value: ArrayLike) -> np.ndarray:
        return np.rint(self._units * np.log(value)) + 0.0

    def value(self, u: ArrayLike) -> np.ndarray:
        return np.clip(np.rint(np.exp(np.asarray(u, float) / self._units)), self.variable.low, self.variable.high)

    def span(self, part: Integer) -> tuple[float, float]:
        """All the coordinates whose values are in `part`, so that those at its ends get their full share."""
        if part.low == part.high:
            return (float(self.coordinate(part.low)),) * 2
        low, high = self._units * math.log(part.low - 0.5), self._units * math.log(part.high + 0.5)
        return math.floor(low) + 1, max(math.ceil(high) - 1, float(self.coordinate(part.high)))


def scale_from(variable: Real, start: float) -> Scale | None:
    """A scale around `start`, the size of x0, if the bounds are so generous that they say little of the scale.

    In a modest box around 0, a small x0 is taken to mean "about 0".
    """
    width, one_signed = variable.high - variable.low, variable.low >= 0 or variable.high <= 0
    if not start:
        return Scale(variable, 1.0) if width > _HUGE else None
    generous = width > _GENEROUS * start and (one_signed or width > _GENEROUS)
    return Scale(variable, max(start, 1e-24 * width)) if generous else None
