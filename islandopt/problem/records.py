"""Named variables as a NumPy record, since a `numba.njit` function cannot take a dict."""

import sys
from collections.abc import Iterable

import numpy as np

from ..support.errors import UsageError
from .bounds import Declared
from .kinds import Kind
from .space import Space
from .variables import Choice, Real

_LARGEST_EXACT = 2**53  # of the integers that a float holds


def is_jitted(function: object) -> bool:
    return "numba" in sys.modules and sys.modules["numba"].extending.is_jitted(function)


def takes_record(function: object) -> bool:
    """In Numba's object mode a function takes a dict, as Python does."""
    return is_jitted(function) and bool(getattr(function, "targetoptions", {}).get("nopython"))


def record_type(space: Space) -> np.dtype:
    """A field for each variable."""
    return np.dtype(list(zip(space.names, map(_field, space.variables), strict=True)))


def _field(variable: Declared) -> np.dtype:
    if isinstance(variable, Kind):
        entries = (
            np.dtype(np.int64) if variable.dtype == bool else variable.dtype
        )  # Numba's records hold no bool arrays.
        return entries if entries.hasobject else np.dtype((entries, variable.axes or ()))
    if not isinstance(variable, Choice):
        return np.dtype(np.float64 if isinstance(variable, Real) else np.int64)
    if variable.is_numeric or {type(option) for option in variable.options} in ({str}, {bool}):
        return np.array(variable.options).dtype
    return np.dtype(object)


def check_fields(space: Space, functions: Iterable[object]) -> None:
    """Numba's own error for a field that it cannot read would not name the variable."""
    if space.named and any(map(takes_record, functions)):
        record = record_type(space)
        for name in (name for name, kind in space.kinds.items() if kind.dtype.kind in "OU"):
            raise UsageError(
                f"a numba.njit function cannot take {name}, which is no array of numbers; use plain Python"
            )
        for name in (name for name in space.names if record[name].hasobject):
            raise UsageError(
                f"a numba.njit function cannot take the options of {name}: they must be all numbers of up to 64 bits, "
                "all strings or all booleans. Choose an index instead, or use a plain Python function"
            )


def is_numeric(space: Space) -> bool:
    """Whether floats can carry all the values, and each entry of the record is as wide as one."""
    choices = [np.array(v.options) if v.is_numeric else None for v in space.parts if isinstance(v, Choice)]
    return all(kind.holds_numbers for kind in space.kinds.values()) and all(
        options is not None
        and (options.dtype == np.float64 or (options.dtype == np.int64 and abs(options).max() <= _LARGEST_EXACT))
        for options in choices
    )
