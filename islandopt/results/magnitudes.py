"""Numbers near the ends of the range of floats, whose squares and differences overflow or vanish."""

import math

import numpy as np

_EXTREME = 1e100  # sizes beyond this, or below its inverse, are given in a unit of their own
_LEAST_EXPONENT = -307  # of a power of ten that has all its digits


def unit_of(values: np.ndarray) -> float:
    """The power of ten in which to work with these values. It is 1 unless they are all tiny, or all huge."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes) or (sizes.min() < _EXTREME and sizes.max() > 1 / _EXTREME):
        return 1.0
    return 10.0 ** max(math.floor(math.log10(sizes.max())), _LEAST_EXPONENT)
