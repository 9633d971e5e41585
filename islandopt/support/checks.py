"""Checks of single arguments. Each returns the value in its plain form, or raises `UsageError`."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import TypeGuard

from .errors import UsageError


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(name: str, value: object, least: int = 1, most: int = 2**62) -> int:
    """A whole number. Floats such as 1e5 pass."""
    if not (_is_number(value) and least <= value <= most and value == int(value)):
        span = f"of at least {least}" if most >= 2**62 and not (_is_number(value) and value > most) else ""
        span = span or f"from {least} to {most}"
        raise UsageError(f"{name} must be a whole number {span}, not {reprlib.repr(value)}")
    return int(value)


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """A finite number in a closed range."""
    if not (_is_number(value) and abs(value) <= 1.79e308 and least <= value <= most):
        span = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}"
        span = "" if least == -math.inf else span
        raise UsageError(f"{name} must be a finite number{span}, not {reprlib.repr(value)}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) <= 0:
        raise UsageError(f"{name} must be greater than 0, not {value!r}")
    return checked


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool) and type(value).__name__ not in ("bool", "bool_"):
        raise UsageError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def one_of(name: str, value: object, options: Iterable[str]) -> str:
    """One of `options`, in any letter case."""
    options = list(options)
    for option in options:
        if isinstance(value, str) and option.lower() == value.strip().lower():
            return option
    raise UsageError(f"unknown {name} {reprlib.repr(value)}. {suggest(value, options)}")


def nearest(word: object, options: Iterable[str]) -> str:
    """A sentence that offers the nearest option, or nothing if none is near."""
    by_lower = {option.lower(): option for option in options}
    near = difflib.get_close_matches(str(word).lower()[:100], by_lower, n=1, cutoff=0.5)
    return f"Did you mean {by_lower[near[0]]!r}? " if near else ""


def suggest(word: object, options: Iterable[str]) -> str:
    """The nearest option, and the list of them all."""
    options = list(dict.fromkeys(options))
    return f"{nearest(word, options)}Choose from: {', '.join(options)}"
