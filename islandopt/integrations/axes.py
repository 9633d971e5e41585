"""Another tool's parameters as our variables."""

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem.variables import Choice, Integer, Real, Variable

_ON_GRID = 1e-6  # steps
_MOST_STEPS = 2**40


@dataclass(frozen=True)
class Span:
    """The numbers from `low` to `high`; with a `step`, only `low` plus its multiples."""

    low: float
    high: float
    log: bool = False
    step: float | None = None

    @property
    def _is_counted(self) -> bool:
        """Whether it is searched as an integer. Where the steps are too many for that, a real is rounded to one."""
        return bool(self.step) and self._number(self.high) <= _MOST_STEPS

    @property
    def _origin(self) -> float:
        """The value of the step numbered 0. A log scale needs the numbers to be in proportion to the values."""
        return 0 if self.log else self.low

    def _number(self, value: float) -> float:
        assert self.step
        return (value - self._origin) / self.step

    @property
    def variable(self) -> Variable:
        if not self._is_counted:
            return Real(self.low, self.high, self.log)
        return Integer(round(self._number(self.low)), math.floor(self._number(self.high) + _ON_GRID), self.log)

    def value(self, searched: Any) -> Any:
        if self.step:
            searched = self._origin + (searched if self._is_counted else round(self._number(searched))) * self.step
            searched = float(f"{searched:.15g}") if isinstance(searched, float) else searched  # 0.3, not 0.1 * 3
        return min(max(searched, self.low), self.high)

    def searched(self, value: object) -> Any:
        """None if the value is not one of these."""
        if not (isinstance(value, numbers.Real) and self.low <= float(value) <= self.high):
            return None
        if not self._is_counted:
            return float(value)
        number = self._number(float(value))
        return round(number) if abs(number - round(number)) < _ON_GRID else None

    def nearest(self, value: float) -> Any:
        value = min(max(value, self.low), self.high)
        return self.value(round(self._number(value)) if self._is_counted else float(value))

    @property
    def _ends(self) -> tuple[float, float]:
        """On its scale, and half a step past the bounds, so that those get as large a share as the other values."""
        margin, scale = (self.step or 0) / 2, math.log if self.log else float
        return scale(self.low - margin), scale(self.high + margin)

    def at(self, share: float) -> Any:
        """The value that lies this share of the way from `low` to `high`."""
        low, high = self._ends
        place = low + share * (high - low)
        return self.nearest(math.exp(place) if self.log else place)

    def share(self, value: float) -> float:
        low, high = self._ends
        return ((math.log(value) if self.log else value) - low) / (high - low) if low < high else 0.5

    def draw(self, rng: np.random.Generator) -> Any:
        return self.at(rng.random())


@dataclass(frozen=True)
class Options:
    """Categories. Numbers that rise or fall are searched as ordered, and all others as unordered."""

    options: Sequence[Any]

    @property
    def _ordered(self) -> bool:
        pairs = list(itertools.pairwise(self.options))
        return Choice(self.options).is_numeric and (all(a < b for a, b in pairs) or all(a > b for a, b in pairs))

    @property
    def variable(self) -> Variable:
        places = range(len(self.options))
        return Choice(tuple(places if self._ordered else map(str, places)))

    def value(self, searched: Any) -> Any:
        return self.options[int(searched)]

    def searched(self, value: object) -> Any:
        same = [i for i, option in enumerate(self.options) if option == value or (option != option and value != value)]
        same.sort(key=lambda i: type(self.options[i]) is not type(value))  # True is equal to 1
        return None if not same else same[0] if self._ordered else str(same[0])

    def draw(self, rng: np.random.Generator) -> Any:
        return self.options[int(rng.integers(len(self.options)))]


Axis = Span | Options
