"""Text and numbers in a form that a chart or a page can hold."""

import re

import numpy as np

from ..results.magnitudes import unit_of

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LARGEST, _SMALLEST = 1e200, 1e-250  # sizes on one axis, whose margins and ticks must not overflow


def printable(text: str) -> str:
    """With each character that SVG or UTF-8 forbids written as Python's escape for it."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def in_unit(values: np.ndarray | float, unit: float) -> np.ndarray:
    """A value that is still too large to draw becomes NaN, and one that is too small becomes 0."""
    with np.errstate(all="ignore"):
        scaled = np.asarray(values, float) / unit
    return np.where(np.abs(scaled) < _SMALLEST, 0.0, np.where(np.abs(scaled) < _LARGEST, scaled, np.nan))


def with_unit(name: str, unit: float) -> str:
    return name if unit == 1 else f"{name} / {unit:.0e}"


def drawable(values: np.ndarray, name: str) -> tuple[np.ndarray, str]:
    """The values in their own unit, and the label of their axis."""
    unit = unit_of(np.asarray(values, float))
    return in_unit(values, unit), with_unit(name, unit)
