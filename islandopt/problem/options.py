"""Which option of a `Choice` a table's cell stands for, after a trip through JSON, pandas or a spreadsheet."""

import contextlib
import math
import numbers
import re
import reprlib
from collections.abc import Callable

from ..support.errors import UsageError
from .outcome import plain_value
from .variables import Choice

_READ_AS_MISSING = ("", "none", "na", "n/a", "nan", "null", "<na>")  # by pandas


class Ambiguous(UsageError):
    """Several options are written alike."""


def index_of(choice: Choice, cell: object) -> int | None:
    """By the strictest comparison that some option passes; None if none passes any."""
    for same in _COMPARISONS:
        found = [i for i, option in enumerate(choice.options) if same(option, cell)]
        if any(not _identical(choice.options[found[0]], choice.options[i]) for i in found[1:]):
            alike = reprlib.repr([choice.options[i] for i in found])
            raise Ambiguous(f"{cell!r} could be any of the options {alike}; give those distinct names")
        if found:
            return found[0]
    return None


def _identical(option: object, cell: object) -> bool:
    return option is cell or (type(option) is type(cell) and _same_data(option, cell) and " at 0x" not in repr(cell))


def _same_data(option: object, cell: object) -> bool:
    return repr(plain_value(option)) == repr(plain_value(cell))


def _text(value: object) -> str:
    return re.sub(r" at 0x\w+", "", "" if value is None else str(value)).strip()


def _same_text(option: object, cell: object) -> bool:
    return _text(cell) in map(_text, (option, repr(option) if option is not None else "", plain_value(option)))


def _same_number(option: object, cell: object) -> bool:
    """A spreadsheet may have rounded the last digit, and pandas makes floats of a column that has gaps."""
    with contextlib.suppress(ValueError):
        if all(isinstance(value, str | numbers.Real) for value in (option, cell)):
            return math.isclose(float(option), float(str(cell).replace(",", ".")), rel_tol=1e-14)  # type: ignore[arg-type]
    return False


def _both_missing(option: object, cell: object) -> bool:
    return _text(cell).lower() in _READ_AS_MISSING and option is None


def _same_words(option: object, cell: object) -> bool:
    """A spreadsheet writes TRUE, and pandas reads the word "None" as a gap."""
    a, b = _text(option).lower(), _text(cell).lower()
    return a == b or (not isinstance(cell, str) and a in _READ_AS_MISSING and b in _READ_AS_MISSING)


def _exactly(option: object, cell: object) -> bool:
    return option is cell or _identical(option, cell)


_COMPARISONS: tuple[Callable[[object, object], bool], ...] = (
    _exactly,
    _same_text,
    _same_number,
    _both_missing,
    _same_words,
)
