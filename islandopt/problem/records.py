"""Named variables as a NumPy record, since a `numba.njit` function cannot take a dict."""

import sys

import numpy as np

from .space import Space
from .variables import Choice, Real

_LARGEST_EXACT = 2**53  # of the integers that a float holds


def is_jitted(function: object) -> bool:
    return "numba" in sys.modules and sys.modules["numba"].extending.is_jitted(function)


def takes_record(function: object) -> bool:
    """In Numba's object mode a function takes a dict, as Python does."""
    return is_jitted(function) and bool(getattr(function, "targetoptions", {}).get("nopython"))


def record_type(space: Space) -> np.dtype | None:
    """A field for each variable. None if a choice has options that are not all of one plain kind."""
    fields = []
    for name, variable in zip(space.names, space.variables, strict=True):
        if not isinstance(variable, Choice):
            kind = np.dtype(np.float64 if isinstance(variable, Real) else np.int64)
        elif variable.is_numeric or {type(option) for option in variable.options} in ({str}, {bool}):
            kind = np.array(variable.options).dtype
        else:
            return None
        fields.append((name, kind))
    record = np.dtype(fields)
    return None if record.hasobject else record


def is_numeric(space: Space) -> bool:
    """Whether floats can carry all the values, and each field of the record is as wide as one."""
    choices = [np.array(v.options) if v.is_numeric else None for v in space.variables if isinstance(v, Choice)]
    return all(
        options is not None
        and (options.dtype == np.float64 or (options.dtype == np.int64 and abs(options).max() <= _LARGEST_EXACT))
        for options in choices
    )
