"""The kinds of named variable."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Real:
    """A real number from `low` to `high`. With `log=True` each decade gets equal attention."""

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: float
    high: float


@dataclass(frozen=True)
class Choice:
    """One of `options`. The search treats neighbours in the list as similar."""

    options: Sequence[object]


Variable = Real | Integer | Choice
