"""The search box, in which each coordinate stands for one number or one option."""

import contextlib
import math
import numbers
import reprlib
from collections.abc import Mapping
from typing import Protocol, cast

import numpy as np

from ..kernels.records import Box
from ..support.errors import UsageError
from .options import index_of
from .scales import Scale, WholeScale, scale_from
from .variables import Choice, Integer, Real, Variable

_ROUNDING = 0.5 - 2.0**-10  # an integer's coordinate reaches this far past its bounds, so all values get a share
LAST_DIGITS = 1e-11  # relative: by so much a file or a program may have rounded a number


class Rounding(Protocol):
    """Of a continuous variable, to the numbers that a program can be given."""

    @property
    def levels(self) -> tuple[float, ...]:
        """All those numbers, if they are few; else none."""

    def __call__(self, value: float) -> float: ...


class Coordinates:
    """Algorithms search a box of reals: a log variable by its logarithm, a choice by its index."""

    def __init__(
        self,
        labels: list[str],
        parts: list[Variable],
        start_ranges: Mapping[int, Variable],
        dtype: str,
        sizes: np.ndarray | None,
    ) -> None:
        """Each coordinate has a label, such as t[2], and a part, which is its range."""
        self.labels, self.parts, self.dim = labels, parts, len(parts)
        self.scales = {j: Scale(v) for j, v in enumerate(self.parts) if isinstance(v, Real) and v.log}
        for j, start in enumerate(() if sizes is None else sizes.tolist()):
            if isinstance(v := self.parts[j], Real) and not v.log and (scale := scale_from(v, start)):
                self.scales[j] = scale
        self.whole_scales = {j: WholeScale(v) for j, v in enumerate(self.parts) if isinstance(v, Integer) and v.log}
        # By variable, what rounds a value as a program's input will hold it. `snap_roundings` moves points there.
        self.roundings: dict[int, Rounding] = {}
        box = Box.empty(self.dim)
        for j, variable in enumerate(self.parts):
            box.low[j], box.high[j] = box.init_low[j], box.init_high[j] = self._span(j, variable)
            box.integer[j] = not isinstance(variable, Real)
        for j, inner in start_ranges.items():
            box.init_low[j], box.init_high[j] = self._span(j, inner)
        self.box = self._cast(box, dtype)
        self.dtype = self.box.array.dtype  # of positions
        self.low, self.high = self.box.low, self.box.high
        self.integer = np.flatnonzero(box.integer)
        self.unordered = np.array([isinstance(v, Choice) and not v.is_numeric for v in self.parts])
        numeric = (j for j, v in enumerate(parts) if isinstance(v, Choice) and v.is_numeric)
        self._counted = [*numeric, *self.whole_scales]  # the discrete coordinates whose values are other numbers

    @property
    def _mapped(self) -> list[int]:
        """The continuous variables whose values may differ from their coordinates."""
        return [*self.scales, *(j for j in self.roundings if self.dtype != float or self.low[j] == self.high[j])]

    def values(self, x: np.ndarray) -> np.ndarray:
        """The values of a snapped point, or of rows of those. An option that is no number is its index."""
        values = x.astype(float)
        for j in self._mapped:
            values[..., j] = self._real(j, x.item(j)) if x.ndim == 1 else self._each(j, x[:, j])
        for j in self._counted:
            values[..., j] = self.value(j, x.item(j)) if x.ndim == 1 else self._each(j, x[:, j])
        return values

    def _each(self, j: int, column: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(column, return_inverse=True)
        return np.array([self.value(j, u) for u in distinct.tolist()], float)[which]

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

    def count(self, j: int) -> float:
        """How many values the coordinate has."""
        if not isinstance(part := self.parts[j], Real):
            return len(part.options) if isinstance(part, Choice) else int(part.high - part.low) + 1
        levels = len(self.roundings[j].levels) if j in self.roundings else 0
        return levels or (1 if self.low[j] == self.high[j] else math.inf)

    def steps(self, j: int) -> np.ndarray:
        """The coordinate of each of those values."""
        if isinstance(part := self.parts[j], Real):
            return np.array([self._place(j, level) for level in self.roundings[j].levels])
        values = np.arange(len(part.options)) if isinstance(part, Choice) else np.arange(part.low, part.high + 1)
        return self.whole_scales[j].coordinate(values) if j in self.whole_scales else values.astype(float)

    def key(self, x: np.ndarray) -> bytes:
        """The same for two snapped points just if the objective is given the same values."""
        values = x.astype(float) + 0.0
        for j in self.scales:  # two of their coordinates may have one value
            values[j] = self.value(j, values.item(j))
        return values.tobytes()

    def snap_roundings(self, x: np.ndarray) -> np.ndarray:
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
            variable, here = cast(Real, self.parts[j]), rounding(values.item(j))
            width = variable.high - variable.low
            step = math.ulp(max(abs(here), 1e-6 * width))
            while step < width and rounding(here - step) == here == rounding(here + step):
                step *= 4
            found[j] = max(here - rounding(here - step), rounding(here + step) - here)
        return found

    def outside_coordinate(self, j: int, value: object) -> float:
        """As `stored_coordinate`, for a value that may lie beyond the bounds. An option that is gone lies at -1."""
        with contextlib.suppress(UsageError):
            return self.stored_coordinate(j, value)
        if self.unordered[j]:
            return -1.0
        part, number = self.parts[j], float(value) if isinstance(value, numbers.Real) else math.nan
        if not math.isfinite(number) or (getattr(part, "log", False) and number <= 0):
            raise UsageError(f"{self.labels[j]} is {value!r}, which has no place")
        if isinstance(part, Choice):  # between its options, or on the line through the outermost
            order = np.argsort(options := np.array(part.options, float), kind="stable")
            past = (number - np.clip(number, options.min(), options.max())) / (np.ptp(options) or 1.0)
            return np.interp(number, options[order], order) + past * ((order[-1] - order[0]) or 1)
        if j in self.whole_scales:
            return float(self.whole_scales[j].coordinate(number))
        return self.scales[j].coordinate(number, remember=False) if j in self.scales else number

    def stored_coordinate(self, j: int, value: object) -> float:
        variable = self.parts[j]
        if isinstance(variable, Choice):
            if (index := index_of(variable, value)) is None:
                raise UsageError(f"{self.labels[j]} is {value!r}, which is none of {reprlib.repr(variable.options)}")
            return index
        for end in (variable.low, variable.high) if isinstance(value, float) else ():
            if math.isclose(value, end, rel_tol=LAST_DIGITS) and not variable.low <= value <= variable.high:  # type: ignore[operator, arg-type]
                value = end
        return self.coordinate(j, value)

    def coordinate(self, j: int, value: object) -> float:
        name, variable = self.labels[j], self.parts[j]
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

    def value(self, j: int, u: float) -> object:
        variable = self.parts[j]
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

    def _cast(self, box: Box, dtype: str) -> Box:
        """The box in `dtype`, rounded inward."""
        with np.errstate(over="ignore"):
            cast = Box(box.array.astype(dtype))
        for rounded, exact, inward in ((cast.low, box.low, 1), (cast.high, box.high, -1)):
            outside = inward * (rounded - exact) < 0
            rounded[outside] = np.nextafter(rounded[outside], inward * np.inf)
        inexact = [j in self.whole_scales and end > 1 / np.finfo(dtype).eps for j, end in enumerate(box.high)]
        for j in np.flatnonzero((cast.low > cast.high) | ~np.isfinite(cast.array).all(axis=0) | inexact):
            raise UsageError(f"bounds: {dtype} cannot hold the range of {self.labels[j]}; use dtype='float64'")
        return cast
