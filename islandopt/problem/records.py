"""Named variables as a NumPy record, since a `numba.njit` function cannot take a dict."""

import sys
from collections.abc import Iterable

import numpy as np

from ..support.errors import UsageError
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
    fields = []
    for name, variable in zip(space.names, space.variables, strict=True):
        if not isinstance(variable, Choice):
            kind: np.dtype = np.dtype(np.float64 if isinstance(variable, Real) else np.int64)
        elif variable.is_numeric or {type(option) for option in variable.options} in ({str}, {bool}):
            kind = np.array(variable.options).dtype
        else:
            kind = np.dtype(object)
        fields.append((name, kind))
    return np.dtype(fields)


def check_fields(space: Space, functions: Iterable[object]) -> None:
    """Numba's own error for a field that it cannot read would not name the variable."""
    if space.named and any(map(takes_record, functions)):
        record = record_type(space)
        for name in (name for name in space.names if record[name].hasobject):
            raise UsageError(
                f"a numba.njit function cannot take the options of {name}: they must be all numbers of up to 64 bits, "
                "all strings or all booleans. Choose an index instead, or use a plain Python function"
            )


def is_numeric(space: Space) -> bool:
    """Whether floats can carry all the values, and each field of the record is as wide as one."""
    choices = [np.array(v.options) if v.is_numeric else None for v in space.variables if isinstance(v, Choice)]
    return all(
        options is not None
        and (options.dtype == np.float64 or (options.dtype == np.int64 and abs(options).max() <= _LARGEST_EXACT))
        for options in choices
    )
