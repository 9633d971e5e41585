"""Turning what a user's function returned into numbers, or saying why not."""

import math
import numbers
import reprlib
from typing import Any

import numpy as np

from ..support.errors import UsageError


class BadValue(UsageError):
    """A function returned something of the wrong kind. `on_error="skip"` does not hide it."""


def as_numbers(value: Any, source: str, expected: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """`value` as floats in `shape`, or flat when any length will do. Axes of length 1 are ignored."""
    array = None
    try:
        if hasattr(value, "__cuda_array_interface__") and hasattr(value, "get"):
            value = value.get()
        if isinstance(value, numbers.Number) and not isinstance(value, complex | np.complexfloating):
            array = np.array(float(value))  # type: ignore[arg-type]
        elif np.ma.isMaskedArray(value):
            array = np.ma.filled(value.astype(float), math.nan)
        elif (raw := np.asarray(value)).dtype.kind in "biuf":
            array = raw.astype(float)
    except OverflowError:
        array = np.array(math.inf if value > 0 else -math.inf)
    except (TypeError, ValueError):
        pass
    if array is not None and shape is None:
        return array.ravel()
    if array is not None and shape is not None and array.squeeze().shape == tuple(n for n in shape if n != 1):
        return array.reshape(shape)
    what = reprlib.repr(value) if array is None or array.ndim == 0 else f"an array of shape {array.shape}"
    hint = " Is a return statement missing?" if value is None else ""
    raise BadValue(f"{source} must return {expected}, but it returned {what} ({type(value).__name__}).{hint}")
