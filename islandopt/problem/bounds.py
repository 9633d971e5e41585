"""Bounds in any accepted form, checked and brought to a variable a name."""

import math
import numbers
import reprlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..support.errors import UsageError
from .kinds import Array, Kind
from .variables import Choice, Declaration, Integer, Real, Variable

Declared = Variable | Kind

_LARGEST_INTEGER, _LARGEST_ON_LOG_SCALE = 2**50, 2**40
WIDEST = 1e150  # squared distances must stay finite


def entries_of(argument: str, bounds: Any) -> dict[str, object]:
    if isinstance(bounds, Declaration):
        raise UsageError(f"{argument} is {bounds}, which needs a name: pass {{name: variable}}")
    if isinstance(bounds, Mapping):
        entries = dict(bounds)
        if not all(isinstance(name, str) for name in entries):
            raise UsageError(f"{argument}: variable names must be strings, not {reprlib.repr(list(entries))}")
    else:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = zip(*np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), strict=True)
        if isinstance(bounds, str) or not hasattr(bounds, "__iter__"):
            raise UsageError(f"{argument} must be [(low, high), ...] or a dict by name, not {reprlib.repr(bounds)}")
        entries = {f"x[{j}]": entry for j, entry in enumerate(bounds)}
        for name, entry in entries.items():
            if isinstance(entry, Choice | Kind) or (
                isinstance(entry, Real | Integer) and (entry.log or entry.shape is not None or entry.when is not None)
            ):
                raise UsageError(f"{argument}: {name} is {entry}, which needs a name: pass {{name: variable}}")
    if not entries:
        raise UsageError(f"{argument} is empty: give a (low, high) pair for each variable")
    return entries


def integer_flags(integrality: object, dim: int) -> list[bool]:
    flags = np.asarray(False if integrality is None else integrality)
    if flags.dtype.kind not in "biuf" or flags.shape not in ((), (1,), (dim,)) or not np.isin(flags, (0, 1)).all():
        raise UsageError(
            f"integrality must be True or False for each of the {dim} variables, not {reprlib.repr(integrality)}"
        )
    return np.broadcast_to(flags.astype(bool), dim).tolist()


def _constant(entry: Any) -> Any:
    """A number or a word stands for a variable with that one value."""
    if isinstance(entry, str | bool):
        return Choice((entry,))
    if isinstance(entry, numbers.Integral) and abs(int(entry)) <= _LARGEST_INTEGER:
        return Integer(int(entry), int(entry))
    if isinstance(entry, numbers.Integral) and abs(int(entry)) <= WIDEST and float(entry) != int(entry):
        return Choice((int(entry),))  # a float would lose its last digits
    return (entry, entry) if isinstance(entry, numbers.Real) else entry


def declared(name: str, entry: Any, whole: bool) -> Declared:
    """An entry of `bounds`, with its shape and its condition."""
    try:
        if isinstance(entry, Kind):
            return entry.checked()
        variable, when = (
            variable_of("bounds", name, entry, whole),
            entry.when if isinstance(entry, Declaration) else None,
        )
        if isinstance(entry, Variable) and entry.shape is not None:
            return Array(variable, entry.shape, when).checked()  # type: ignore[arg-type]
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(f"bounds: {name} {error}") from None
    return replace(variable, when=when)


def variable_of(argument: str, name: str, entry: Any, whole: bool) -> Variable:
    """One number or option."""
    where = f"{argument}: {name}"
    if argument == "bounds" and not name.startswith("x["):
        entry = _constant(entry)
    if isinstance(entry, Choice):
        if (
            isinstance(entry.options, str | set | frozenset)
            or not hasattr(entry.options, "__len__")
            or not len(entry.options)
        ):
            raise UsageError(f"{where} needs a list of at least one option, not {entry.options!r}")
        return Choice(tuple(entry.options))
    try:
        ends = (entry.low, entry.high) if isinstance(entry, Real | Integer) else tuple(entry)
        low, high = (float(end) for end in ends if isinstance(end, numbers.Real))
    except (TypeError, ValueError, OverflowError):
        example = (
            "[(low, high), ...] or SciPy's Bounds(lower, upper)"
            if name.startswith("x[")
            else "(low, high), Real, Integer or Choice"
        )
        if isinstance(entry, Real | Integer) and entry.shape is not None:
            raise UsageError(f"{where} needs two numbers: all entries of an array have the same bounds") from None
        raise UsageError(f"{where} needs two finite numbers, as in {example}; got {reprlib.repr(entry)}") from None
    log = isinstance(entry, Real | Integer) and entry.log
    if log not in (True, False):
        raise UsageError(f"{where} needs log=True or log=False, not {reprlib.repr(log)}")
    if not (math.isfinite(low) and math.isfinite(high)):
        raise UsageError(f"{where} is ({low}, {high}); both bounds must be finite")
    if low > high:
        raise UsageError(f"{where} is reversed: ({low}, {high}); write the lower bound first")
    if max(-low, high) > WIDEST and not log:
        raise UsageError(f"{where} reaches beyond {WIDEST:g}; rescale it, or use Real(low, high, log=True)")
    if log and low <= 0:
        raise UsageError(f"{where} has log=True, so its lower bound must be above 0, not {low}")
    if not (whole or isinstance(entry, Integer)):
        return Real(low, high, log)
    if max(-low, high) > _LARGEST_INTEGER:
        raise UsageError(f"{where} is an integer variable, and those must stay within 2**50")
    if math.ceil(low) > math.floor(high):
        raise UsageError(f"{where} is an integer variable, but ({low}, {high}) holds no integer")
    if log and isinstance(entry, Integer) and high > _LARGEST_ON_LOG_SCALE:
        raise UsageError(f"{where} is an integer variable with log=True, and those must stay within 2**40")
    return Integer(math.ceil(low), math.floor(high), log and isinstance(entry, Integer))
