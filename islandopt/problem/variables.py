"""The kinds of named variable."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Real:
    """A real number from `low` to `high`. With `log=True` it is searched on a logarithmic scale."""

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. With `log=True` it is searched on a logarithmic scale."""

    low: float
    high: float
    log: bool = False

    def __repr__(self) -> str:
        """Stored runs are compared by this text."""
        log = ", log=True" if self.log else ""
        return f"Integer(low={self.low!r}, high={self.high!r}{log})"


@dataclass(frozen=True)
class Choice:
    """One of `options`. Numbers are taken to be in order; any others are categorical."""

    options: Sequence[object]

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(option, numbers.Real) and not isinstance(option, bool) for option in self.options)


Variable = Real | Integer | Choice
