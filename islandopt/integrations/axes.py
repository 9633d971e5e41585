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


@dataclass(frozen=True)
class Span:
    """The numbers from `low` to `high`; with a `step`, only `low` plus its multiples."""

    low: float
    high: float
    log: bool = False
    step: float | None = None

    @property
    def _origin(self) -> float:
        """The value of the step numbered 0. A log scale needs the numbers to be in proportion to the values."""
        return 0 if self.log else self.low

    def _number(self, value: float) -> float:
        assert self.step
        return (value - self._origin) / self.step

    @property
    def variable(self) -> Variable:
        if not self.step:
            return Real(self.low, self.high, self.log)
        return Integer(round(self._number(self.low)), math.floor(self._number(self.high) + _ON_GRID), self.log)

    def value(self, searched: Any) -> Any:
        if self.step:
            searched = self._origin + searched * self.step
            searched = float(f"{searched:.15g}") if isinstance(searched, float) else searched  # 0.3, not 0.1 * 3
        return min(max(searched, self.low), self.high)

    def searched(self, value: object) -> Any:
        """None if the value is not one of these."""
        if not (isinstance(value, numbers.Real) and self.low <= float(value) <= self.high):
            return None
        if not self.step:
            return float(value)
        number = self._number(float(value))
        return round(number) if abs(number - round(number)) < _ON_GRID else None

    def nearest(self, value: float) -> Any:
        value = min(max(value, self.low), self.high)
        return self.value(round(self._number(value))) if self.step else float(value)

    def draw(self, rng: np.random.Generator) -> Any:
        margin = (self.step or 0) / 2
        low, high = self.low - margin, self.high + margin
        return self.nearest(
            math.exp(rng.uniform(math.log(low), math.log(high))) if self.log else rng.uniform(low, high)
        )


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
