"""The search box, and the mapping between its coordinates and the user's variables."""

import math
import numbers
import re
import reprlib
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from ..kernels.records import Box
from ..support.checks import suggest
from ..support.errors import UsageError
from .variables import Choice, Integer, Real, Variable

_ROUNDING = 0.5 - 2.0**-10  # an integer's coordinate reaches this far past its bounds, so all values get a share
_WIDEST = 1e150  # squared distances must stay finite

Point = np.ndarray | dict[str, object]  # as the user sees one
Points = np.ndarray | dict[str, np.ndarray]  # a row a point, or a column a name


def by_name(x: Point) -> Mapping[str, object]:
    return x if isinstance(x, Mapping) else {f"x[{j}]": float(value) for j, value in enumerate(x)}


class Space:
    """Algorithms search a box of reals: a log variable by its logarithm, a choice by its index."""

    def __init__(
        self, bounds: object, integrality: object = None, init_bounds: object = None, dtype: str = "float64"
    ) -> None:
        self.named = isinstance(bounds, Mapping)
        entries = _entries("bounds", bounds)
        self.names = list(entries)
        self.dim = len(entries)
        integer = _integrality(integrality, self.dim)
        self.variables = [
            _variable("bounds", name, entry, whole)
            for (name, entry), whole in zip(entries.items(), integer, strict=True)
        ]
        # exp(log(v)) may miss v in the last digit, so values that the user gave are remembered.
        self._exact: list[dict[float, float]] = [{} for _ in range(self.dim)]
        box = Box.empty(self.dim)
        for j, variable in enumerate(self.variables):
            box.low[j], box.high[j] = box.init_low[j], box.init_high[j] = self._span(j, variable)
            box.integer[j] = not isinstance(variable, Real)
        if init_bounds is not None:
            self._narrow(box, init_bounds)
        self.box = self._cast(box, dtype)
        self.dtype = self.box.array.dtype  # of positions
        self.low, self.high = self.box.low, self.box.high
        self.integer = np.flatnonzero(box.integer)
        self.unordered = np.array([isinstance(v, Choice) and not v.is_numeric for v in self.variables])
        self._logs = [j for j, variable in enumerate(self.variables) if isinstance(variable, Real) and variable.log]

    @property
    def size(self) -> float:
        """How many points there are; infinite unless every variable that can change is discrete."""
        widths = np.where(self.box.integer != 0, np.rint(self.high) - np.rint(self.low), self.high - self.low)
        if not self.integer.size or np.delete(widths, self.integer).any():
            return math.inf
        return math.prod(int(width) + 1 for width in widths[self.integer])

    def key(self, x: np.ndarray) -> bytes:
        """The same for two snapped points just if the objective is given the same values."""
        values = x.astype(float) + 0.0
        for j in self._logs:
            values[j] = self._value(j, values.item(j))
        return values.tobytes()

    def snap(self, x: np.ndarray) -> np.ndarray:
        """Round the integer coordinates of `x` in place."""
        if self.integer.size:
            x[..., self.integer] = np.rint(x[..., self.integer]) + 0.0  # no negative zero
        return x

    def decode(self, x: np.ndarray) -> Point:
        """A snapped point as the objective takes it: a new array, or a dict by name."""
        if not self.named:
            return x.astype(float)
        return {name: self._value(j, u) for j, (name, u) in enumerate(zip(self.names, x.tolist(), strict=True))}

    def decode_rows(self, x: np.ndarray) -> Points:
        """Snapped points as a batched objective takes them: a new array, or a dict of columns."""
        if not self.named:
            return x.astype(self.dtype)
        columns = {}
        for j, name in enumerate(self.names):
            values = [self._value(j, u) for u in x[:, j].tolist()]
            is_choice = isinstance(self.variables[j], Choice)
            columns[name] = np.fromiter(values, object, len(values)) if is_choice else np.array(values)
        return columns

    def encode(self, x0: Any) -> np.ndarray:
        """One point or many, as rows of coordinates."""
        if x0 is None:
            return np.empty((0, self.dim))
        if hasattr(x0, "to_dict") and self.named:
            x0 = x0.to_dict("records") if x0.ndim == 2 else x0.to_dict()
        try:
            points = (
                [x0] if isinstance(x0, Mapping | numbers.Real) else list(np.asarray(x0) if hasattr(x0, "shape") else x0)
            )
        except TypeError:
            raise UsageError(f"x0 must be a point or a list of points, not {reprlib.repr(x0)}") from None
        if not points or not isinstance(points[0], Mapping | list | tuple | np.ndarray):
            points = [points]
        rows = np.array([[self.coordinate(j, v) for j, v in enumerate(self._listed(point))] for point in points])
        return np.clip(rows.astype(self.dtype), self.low, self.high).astype(float)

    def encode_stored(self, point: Point, exactly: bool = False) -> np.ndarray:
        """One point from a file, where an option may stand as its text. `exactly` refuses to round it."""
        if isinstance(point, dict):
            choices = ((n, v) for n, v in zip(self.names, self.variables, strict=True) if isinstance(v, Choice))
            point = point | {name: _option(variable, point[name]) for name, variable in choices}
        x = self.encode(point)[0]
        if (
            exactly
            and self.dtype != float
            and x.tolist() != [self.coordinate(j, v) for j, v in enumerate(self._listed(point))]
        ):
            raise UsageError(f"{self.dtype} cannot hold {point}")
        return x

    def describe(self) -> dict[str, str]:
        return {name: _text(variable) for name, variable in zip(self.names, self.variables, strict=True)}

    def _listed(self, point: Any) -> list[object]:
        if isinstance(point, Mapping):
            for name in point:
                if name not in self.names:
                    raise UsageError(f"x0 has an unknown variable {name!r}. {suggest(name, self.names)}")
            for name in self.names:
                if name not in point:
                    raise UsageError(f"x0 has no value for {name}")
            return [point[name] for name in self.names]
        if not hasattr(point, "__len__") or len(point) != self.dim:
            raise UsageError(f"each point of x0 must have {self.dim} values, one a variable; got {reprlib.repr(point)}")
        return list(point)

    def coordinate(self, j: int, value: object) -> float:
        name, variable = self.names[j], self.variables[j]
        if isinstance(variable, Choice):
            if value not in variable.options:
                raise UsageError(f"x0: {name} is {value!r}, which is none of {reprlib.repr(variable.options)}")
            return list(variable.options).index(value)
        if not isinstance(value, numbers.Real) or not variable.low <= float(value) <= variable.high:
            raise UsageError(f"x0: {name} is {value}, outside its bounds ({variable.low}, {variable.high})")
        if isinstance(variable, Integer) and value != math.floor(value):
            raise UsageError(f"x0: {name} is {value}, but it is an integer variable")
        return self._log(j, float(value)) if isinstance(variable, Real) and variable.log else float(value)

    def _log(self, j: int, value: float) -> float:
        self._exact[j][math.log(value)] = value
        return math.log(value)

    def _value(self, j: int, u: float) -> object:
        variable = self.variables[j]
        if isinstance(variable, Choice):
            return variable.options[int(u)]
        if isinstance(variable, Integer):
            return int(u)
        if not variable.log:
            return u
        return self._exact[j].get(u) or min(max(math.exp(u), variable.low), variable.high)

    def _span(self, j: int, variable: Variable) -> tuple[float, float]:
        if isinstance(variable, Real):
            ends = variable.low, variable.high
            return (self._log(j, ends[0]), self._log(j, ends[1])) if variable.log else ends
        low, high = (0, len(variable.options) - 1) if isinstance(variable, Choice) else (variable.low, variable.high)
        margin = _ROUNDING if low < high and max(-low, high) < 2**40 else 0.0
        return low - margin, high + margin

    def _narrow(self, box: Box, init_bounds: object) -> None:
        entries = _entries("init_bounds", init_bounds)
        if not isinstance(init_bounds, Mapping):
            if len(entries) != self.dim:
                raise UsageError(f"init_bounds has {len(entries)} pairs, but bounds has {self.dim} variables")
            entries = dict(zip(self.names, entries.values(), strict=True))
        for name, entry in entries.items():
            if name not in self.names:
                raise UsageError(f"init_bounds has an unknown variable {name!r}. {suggest(name, self.names)}")
            j = self.names.index(name)
            outer = self.variables[j]
            inner = _variable("init_bounds", name, entry, isinstance(outer, Integer))
            if isinstance(outer, Choice) or isinstance(inner, Choice):
                raise UsageError(f"init_bounds: {name} is a choice, which always starts anywhere; leave it out")
            if inner.low < outer.low or inner.high > outer.high:
                raise UsageError(f"init_bounds: {name} must lie within its bounds ({outer.low}, {outer.high})")
            inner = Real(inner.low, inner.high, outer.log) if isinstance(outer, Real) else inner
            box.init_low[j], box.init_high[j] = self._span(j, inner)

    def _cast(self, box: Box, dtype: str) -> Box:
        """The box in `dtype`, rounded inward."""
        with np.errstate(over="ignore"):
            cast = Box(box.array.astype(dtype))
        for rounded, exact, inward in ((cast.low, box.low, 1), (cast.high, box.high, -1)):
            outside = inward * (rounded - exact) < 0
            rounded[outside] = np.nextafter(rounded[outside], inward * np.inf)
        for j in np.flatnonzero((cast.low > cast.high) | ~np.isfinite(cast.array).all(axis=0)):
            raise UsageError(f"bounds: {dtype} cannot hold the range of {self.names[j]}; use dtype='float64'")
        return cast


def _entries(argument: str, bounds: Any) -> dict[str, object]:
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
            if isinstance(entry, Choice) or (isinstance(entry, Real) and entry.log):
                raise UsageError(f"{argument}: {name} is {entry}, which needs a name: pass {{name: variable}}")
    if not entries:
        raise UsageError(f"{argument} is empty: give a (low, high) pair for each variable")
    return entries


def _integrality(integrality: object, dim: int) -> list[bool]:
    flags = np.asarray(False if integrality is None else integrality)
    if flags.dtype.kind not in "biuf" or flags.shape not in ((), (1,), (dim,)) or not np.isin(flags, (0, 1)).all():
        raise UsageError(
            f"integrality must be True or False for each of the {dim} variables, not {reprlib.repr(integrality)}"
        )
    return np.broadcast_to(flags.astype(bool), dim).tolist()


def _variable(argument: str, name: str, entry: Any, whole: bool) -> Variable:
    where = f"{argument}: {name}"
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
        example = "[(low, high), ...]" if name.startswith("x[") else "(low, high), Real, Integer or Choice"
        raise UsageError(f"{where} needs two finite numbers, as in {example}; got {reprlib.repr(entry)}") from None
    log = isinstance(entry, Real) and entry.log
    if not (math.isfinite(low) and math.isfinite(high)):
        raise UsageError(f"{where} is ({low}, {high}); both bounds must be finite")
    if low > high:
        raise UsageError(f"{where} is reversed: ({low}, {high}); write the lower bound first")
    if max(-low, high) > _WIDEST and not log:
        raise UsageError(f"{where} reaches beyond {_WIDEST:g}; rescale it, or use Real(low, high, log=True)")
    if log and low <= 0:
        raise UsageError(f"{where} has log=True, so its lower bound must be above 0, not {low}")
    if not (whole or isinstance(entry, Integer)):
        return Real(low, high, log)
    if max(-low, high) > 2**50:
        raise UsageError(f"{where} is an integer variable, and those must stay within 2**50")
    if math.ceil(low) > math.floor(high):
        raise UsageError(f"{where} is an integer variable, but ({low}, {high}) holds no integer")
    return Integer(math.ceil(low), math.floor(high))


def _option(variable: Choice, stored: object) -> object:
    def placeless(text: object) -> str:
        return re.sub(r" at 0x\w+", "", str(text))

    by_text = (option for option in variable.options if placeless(stored) in (placeless(repr(option)), str(option)))
    if isinstance(stored, float) and variable.is_numeric:  # a spreadsheet may have rounded its last digit
        by_text = (option for option in variable.options if math.isclose(cast(float, option), stored, rel_tol=1e-14))
    elif isinstance(stored, list):
        stored = stored if stored in variable.options else tuple(stored)
    return stored if stored in variable.options else next(by_text, stored)


def _text(variable: Variable) -> str:
    if isinstance(variable, Choice):
        plain = str | numbers.Number | tuple | None
        shown = [o if isinstance(o, plain) else getattr(o, "__name__", type(o).__name__) for o in variable.options]
        return f"Choice({shown!r})"
    log = ", log=True" if isinstance(variable, Real) and variable.log else ""
    return f"{type(variable).__name__}({variable.low!r}, {variable.high!r}{log})"
