"""Variables of one number or one option. `kinds` has those whose value takes several coordinates."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

Shape = int | Sequence[int] | None


class Declaration:
    """What every variable has."""

    when: str | None = None

    # Stored runs are compared by the text of the objects that their objective reads, so these show only if given.
    shown_if_given = ("shape", "when")

    def __repr__(self) -> str:
        given = ((f.name, getattr(self, f.name)) for f in fields(self) if f.repr)  # type: ignore[arg-type]
        shown = (f"{name}={value!r}" for name, value in given if value or name not in self.shown_if_given)
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Real(Declaration):
    """A real number from `low` to `high`.

    log: search it on a logarithmic scale.
    shape: make it an array of such numbers.
    when: a condition on other variables, such as `"kind == 'gear'"`. Where that does not hold, it does not exist.
    """

    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    shape: Shape = None
    when: str | None = None


@dataclass(frozen=True, repr=False)
class Integer(Declaration):
    """A whole number from `low` to `high`, both included. The other arguments are those of `Real`."""

    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    shape: Shape = None
    when: str | None = None

    def __repr__(self) -> str:
        return super().__repr__().replace(", log=False", "", 1)


@dataclass(frozen=True, repr=False)
class Choice(Declaration):
    """One of `options`. Numbers are taken to be in order; any others are categorical. The rest is as for `Real`."""

    options: Sequence[object]
    _: KW_ONLY
    shape: Shape = None
    when: str | None = None

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(option, numbers.Real) and not isinstance(option, bool) for option in self.options)


Variable = Real | Integer | Choice


def stand_in(variable: Variable) -> Any:
    """The value that takes the place of an inactive variable: the middle of its range, or its first option."""
    if isinstance(variable, Choice):
        return variable.options[0]
    low, high = variable.low, variable.high
    middle = math.sqrt(low) * math.sqrt(high) if variable.log else (low + high) / 2
    return min(max(math.floor(middle) if isinstance(variable, Integer) else middle, low), high)


def name_of(option: object) -> str:
    """How an expression writes an option, between quotes."""
    return str(getattr(option, "__name__", option))
