"""The search box, and the mapping between its coordinates and the user's variables."""

import contextlib
import math
import numbers
import reprlib
from collections.abc import Mapping
from typing import Any, Protocol, cast

import numpy as np

from ..kernels.records import Box
from ..support.checks import suggest
from ..support.errors import UsageError
from .bounds import entries_of, integer_flags, variable_of
from .options import index_of
from .scales import Scale, WholeScale, scale_from
from .variables import Choice, Integer, Real, Variable

_ROUNDING = 0.5 - 2.0**-10  # an integer's coordinate reaches this far past its bounds, so all values get a share
_LAST_DIGITS = 1e-11  # relative: by so much a file or a program may have rounded a number

Point = np.ndarray | dict[str, object]  # as the user sees one
Points = np.ndarray | dict[str, np.ndarray]  # a row a point, or a column a name


def by_name(x: Point) -> Mapping[str, object]:
    return x if isinstance(x, Mapping) else {f"x[{j}]": float(value) for j, value in enumerate(x)}


class Rounding(Protocol):
    """Of a continuous variable, to the numbers that a program can be given."""

    @property
    def levels(self) -> tuple[float, ...]:
        """All those numbers, if they are few; else none."""

    def __call__(self, value: float) -> float: ...


class Space:
    """Algorithms search a box of reals: a log variable by its logarithm, a choice by its index."""

    def __init__(
        self,
        bounds: object,
        integrality: object = None,
        init_bounds: object = None,
        dtype: str = "float64",
        sizes: np.ndarray | None = None,
    ) -> None:
        """`sizes` has the size of x0 for each variable, from which those with generous bounds take their scale."""
        self.named = isinstance(bounds, Mapping)
        entries = entries_of("bounds", bounds)
        self.names = list(entries)
        self.dim = len(entries)
        integer = integer_flags(integrality, self.dim)
        self.variables = [
            variable_of("bounds", name, entry, whole)
            for (name, entry), whole in zip(entries.items(), integer, strict=True)
        ]
        self.scales = {j: Scale(v) for j, v in enumerate(self.variables) if isinstance(v, Real) and v.log}
        for j, start in enumerate(() if sizes is None else sizes.tolist()):
            if isinstance(v := self.variables[j], Real) and not v.log and (scale := scale_from(v, start)):
                self.scales[j] = scale
        self.whole_scales = {j: WholeScale(v) for j, v in enumerate(self.variables) if isinstance(v, Integer) and v.log}
        # By variable, what rounds a value as a program's input will hold it. `snap` moves points to such values.
        self.roundings: dict[int, Rounding] = {}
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

    @property
    def plain(self) -> bool:
        """Whether the objective is given the coordinates themselves."""
        return not (self.named or self._mapped)

    @property
    def coarse(self) -> bool:
        """Whether `snap` does more than round to whole coordinates, which is all that kernels can do."""
        return bool(self.roundings or self.whole_scales)

    @property
    def _mapped(self) -> list[int]:
        """The continuous variables whose values may differ from their coordinates."""
        return [*self.scales, *(j for j in self.roundings if self.dtype != float or self.low[j] == self.high[j])]

    @property
    def reals(self) -> list[str]:
        return [name for name, variable in zip(self.names, self.variables, strict=True) if isinstance(variable, Real)]

    def values(self, x: np.ndarray) -> np.ndarray:
        """A snapped point's values as an array; an option that is no number stands as its index."""
        values = x.astype(float)
        for j in self._mapped:
            values[j] = self._real(j, x.item(j))
        for j in self.integer.tolist() if self.named else ():
            values[j] = values[j] if self.unordered[j] else self._value(j, values.item(j))
        return values

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`, for continuous variables."""
        x = values.copy()
        for j, scale in self.scales.items():
            x[j] = scale.coordinate(values.item(j), remember=False)
        return x

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        factors = np.ones(self.dim)
        for j, scale in self.scales.items():
            factors[j] = scale.stretch(x.item(j))
        return factors

    @property
    def size(self) -> float:
        """How many points there are; infinite unless each variable that can change is discrete, or coarsely rounded."""
        widths = np.where(self.box.integer != 0, np.rint(self.high) - np.rint(self.low), self.high - self.low)
        for j, scale in self.whole_scales.items():
            widths[j] = scale.variable.high - scale.variable.low
        levels = {j: self.roundings[j].levels for j in self.roundings if self.roundings[j].levels}
        if not (self.integer.size or levels) or np.delete(widths, [*self.integer, *levels]).any():
            return math.inf
        return math.prod([*(int(width) + 1 for width in widths[self.integer]), *map(len, levels.values())])

    def listed(self) -> tuple[np.ndarray, np.ndarray]:
        """Every point of a discrete space, and its `values`."""
        low, high = self.snap(self.low.astype(float)), self.snap(self.high.astype(float))
        x, first = np.tile(low, (int(self.size), 1)), self.values(low)
        values, repeats = np.tile(first, (len(x), 1)), len(x)
        for j in np.flatnonzero(high > low).tolist():
            if j in self.roundings:
                levels = np.array(self.roundings[j].levels)
                steps = np.array([self._place(j, level) for level in levels.tolist()])
            elif j in self.whole_scales:
                steps = self.whole_scales[j].coordinate(levels := np.arange(first[j], self.values(high)[j] + 1))
            else:
                levels = steps = np.arange(low[j], high[j] + 1)
                if isinstance(self.variables[j], Choice) and not self.unordered[j]:
                    levels = np.array([self._value(j, u) for u in steps], float)
            repeats //= len(steps)
            places = np.arange(len(x)) // repeats % len(steps)
            x[:, j], values[:, j] = steps[places], levels[places]
        return x, values

    def key(self, x: np.ndarray) -> bytes:
        """The same for two snapped points just if the objective is given the same values."""
        values = x.astype(float) + 0.0
        for j in self.scales:  # two of their coordinates may have one value
            values[j] = self._value(j, values.item(j))
        return values.tobytes()

    def snap(self, x: np.ndarray) -> np.ndarray:
        """Round `x` in place: its integers, and the values that a program will read with fewer digits."""
        self.snap_integers(x)
        for j, rounding in self.roundings.items():
            for point in np.atleast_2d(x):
                point[j] = self._place(j, rounding(self._unrounded(j, point.item(j))))
        return x

    def snap_integers(self, x: np.ndarray) -> np.ndarray:
        if self.integer.size:
            x[..., self.integer] = np.rint(x[..., self.integer]) + 0.0  # no negative zero
            for j, scale in self.whole_scales.items():
                x[..., j] = scale.coordinate(scale.value(x[..., j]))
        return x

    def spacing(self, values: np.ndarray) -> np.ndarray:
        """For each continuous variable, about how far rounding may move it from these values."""
        found = np.zeros(self.dim)
        for j, rounding in self.roundings.items():
            variable, here = cast(Real, self.variables[j]), rounding(values.item(j))
            width = variable.high - variable.low
            step = math.ulp(max(abs(here), 1e-6 * width))
            while step < width and rounding(here - step) == here == rounding(here + step):
                step *= 4
            found[j] = max(here - rounding(here - step), rounding(here + step) - here)
        return found

    def decode(self, x: np.ndarray) -> Point:
        """A snapped point as the objective takes it: a new array, or a dict by name."""
        if not self.named:
            return x.astype(float) if self.plain else self.values(x)
        return {name: self._value(j, u) for j, (name, u) in enumerate(zip(self.names, x.tolist(), strict=True))}

    def decode_rows(self, x: np.ndarray) -> Points:
        """Snapped points as a batched objective takes them: a new array, or a dict of columns."""
        if not self.named:
            rows = x if self.plain else list(map(self.values, x))
            return np.array(rows, float if self.roundings else self.dtype).reshape(-1, self.dim)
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
        given = self._listed(point)
        x = np.array([self._stored_coordinate(j, value) for j, value in enumerate(given)])
        x = np.clip(x.astype(self.dtype), self.low, self.high).astype(float)
        reals = [j for j, variable in enumerate(self.variables) if isinstance(variable, Real)]

        def is_given(x: np.ndarray) -> bool:
            return np.allclose(self.values(x)[reals], [given[j] for j in reals], rtol=_LAST_DIGITS, atol=0)  # type: ignore[arg-type]

        if self.roundings and is_given(rounded := self.snap(x.copy())):
            return rounded
        if exactly and self.dtype != float and not is_given(x):
            raise UsageError(f"{self.dtype} cannot hold {point}")
        return x

    def encode_outside(self, point: Point) -> np.ndarray | None:
        """Where a point would lie that is not in the box, if that can be said. An option that is gone lies at -1."""
        x = np.full(self.dim, -1.0)
        for j, (variable, value) in enumerate(zip(self.variables, self._listed(point), strict=True)):
            with contextlib.suppress(UsageError):
                x[j] = self._stored_coordinate(j, value)
                continue
            if self.unordered[j]:
                continue
            if not (isinstance(value, numbers.Real) and math.isfinite(number := float(value))):
                return None
            if isinstance(variable, Choice):  # between its options, or on the line through the outermost
                order = np.argsort(options := np.array(variable.options, float), kind="stable")
                past = (number - np.clip(number, options.min(), options.max())) / (np.ptp(options) or 1.0)
                x[j] = np.interp(number, options[order], order) + past * ((order[-1] - order[0]) or 1)
            elif getattr(variable, "log", False) and number <= 0:
                return None
            else:
                x[j] = self.scales[j].coordinate(number, remember=False) if j in self.scales else number
                x[j] = self.whole_scales[j].coordinate(number) if j in self.whole_scales else x[j]
        return x

    def _stored_coordinate(self, j: int, value: object) -> float:
        variable = self.variables[j]
        if isinstance(variable, Choice):
            if (index := index_of(variable, value)) is None:
                raise UsageError(f"{self.names[j]} is {value!r}, which is none of {reprlib.repr(variable.options)}")
            return index
        for end in (variable.low, variable.high) if isinstance(value, float) else ():
            if math.isclose(value, end, rel_tol=_LAST_DIGITS) and not variable.low <= value <= variable.high:  # type: ignore[operator, arg-type]
                value = end
        return self.coordinate(j, value)

    def as_bounds(self) -> object:
        return dict(zip(self.names, self.variables, strict=True)) if self.named else self.variables

    def describe(self) -> dict[str, str]:
        return {name: _text(variable) for name, variable in zip(self.names, self.variables, strict=True)}

    @property
    def constants(self) -> dict[str, object]:
        return {self.names[j]: self._value(j, self.low.item(j)) for j in np.flatnonzero(self.low == self.high).tolist()}

    def _listed(self, point: Any) -> list[object]:
        if isinstance(point, Mapping):
            for name in point:
                if name not in self.names:
                    raise UsageError(f"x0 has an unknown variable {name!r}. {suggest(name, self.names)}")
            point = {**self.constants, **point}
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
        if j in self.whole_scales:
            return float(self.whole_scales[j].coordinate(float(value)))
        return self.scales[j].coordinate(float(value)) if j in self.scales else float(value)

    def _value(self, j: int, u: float) -> object:
        variable = self.variables[j]
        if isinstance(variable, Choice):
            return variable.options[int(u)]
        if isinstance(variable, Integer):
            return int(self.whole_scales[j].value(u) if j in self.whole_scales else u)
        return self._real(j, u)

    def _real(self, j: int, u: float) -> float:
        """The way back from a snapped coordinate may miss the rounded value in the last digits."""
        value = self._unrounded(j, u)
        return rounded if j in self.roundings and self._place(j, rounded := self.roundings[j](value)) == u else value

    def _unrounded(self, j: int, u: float) -> float:
        return self.scales[j].value(u) if j in self.scales else u

    def _place(self, j: int, value: float) -> float:
        u = self.scales[j].coordinate(value, remember=False) if j in self.scales else value
        return float(min(max(self.dtype.type(u), self.low[j]), self.high[j]))

    def _span(self, j: int, variable: Variable) -> tuple[float, float]:
        if isinstance(variable, Real):
            scale, ends = self.scales.get(j), (variable.low, variable.high)
            return (scale.coordinate(ends[0]), scale.coordinate(ends[1])) if scale else ends
        if j in self.whole_scales:
            return self.whole_scales[j].span(cast(Integer, variable))
        low, high = (0, len(variable.options) - 1) if isinstance(variable, Choice) else (variable.low, variable.high)
        margin = _ROUNDING if low < high and max(-low, high) < 2**40 else 0.0
        return low - margin, high + margin

    def _narrow(self, box: Box, init_bounds: object) -> None:
        entries = entries_of("init_bounds", init_bounds)
        if not isinstance(init_bounds, Mapping):
            if len(entries) != self.dim:
                raise UsageError(f"init_bounds has {len(entries)} pairs, but bounds has {self.dim} variables")
            entries = dict(zip(self.names, entries.values(), strict=True))
        for name, entry in entries.items():
            if name not in self.names:
                raise UsageError(f"init_bounds has an unknown variable {name!r}. {suggest(name, self.names)}")
            j = self.names.index(name)
            outer = self.variables[j]
            inner = variable_of("init_bounds", name, entry, isinstance(outer, Integer))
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
        inexact = [j in self.whole_scales and end > 1 / np.finfo(dtype).eps for j, end in enumerate(box.high)]
        for j in np.flatnonzero((cast.low > cast.high) | ~np.isfinite(cast.array).all(axis=0) | inexact):
            raise UsageError(f"bounds: {dtype} cannot hold the range of {self.names[j]}; use dtype='float64'")
        return cast


def _text(variable: Variable) -> str:
    if isinstance(variable, Choice):
        plain = str | numbers.Number | tuple | None
        shown = [o if isinstance(o, plain) else getattr(o, "__name__", type(o).__name__) for o in variable.options]
        return f"Choice({shown!r})"
    log = ", log=True" if variable.log else ""
    return f"{type(variable).__name__}({variable.low!r}, {variable.high!r}{log})"
