"""The user's variables, and the mapping between their values and the search's coordinates."""

import contextlib
import itertools
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..support.checks import suggest
from ..support.errors import UsageError
from . import descriptions, usage
from . import scatter as scattering
from .activity import Activity
from .bounds import Declared, declared, entries_of, integer_flags, variable_of
from .coordinates import LAST_DIGITS, Coordinates, Rounding
from .kinds import Array, Kind
from .kinds.base import NUMBER, SYMBOLS
from .kinds.library import Library
from .options import Ambiguous
from .variables import Choice, Integer, Real, Variable, stand_in

Point = np.ndarray | dict[str, object]  # as the user sees one
Points = np.ndarray | dict[str, np.ndarray]  # a row a point, or a column a name

MOST_LISTED = 2**20  # points of a discrete space that is gone through point by point
_MOST_REMEMBERED = 4096  # sets of values that decide which variables are active
_SHARE_POWER = 0.75  # A variable's share of the moves grows with its coordinates to this power.


class Missing(UsageError):
    """A point lacks a variable that is active in it."""


def by_name(x: Point) -> Mapping[str, object]:
    return x if isinstance(x, Mapping) else {f"x[{j}]": float(value) for j, value in enumerate(x)}


class Space(Coordinates):
    """A variable has one coordinate, or if it is a `Kind`, a block of them.

    At a snapped point each block is a value of its kind, and an inactive variable has its `stand_in`. So two points
    are one design just if their coordinates are equal.

    Each coordinate that scatters has another after all the variables', for its deviation. That one's range is just 0,
    so islands search nominal designs. The objective gets the sum.
    """

    def __init__(
        self,
        bounds: object,
        integrality: object = None,
        init_bounds: object = None,
        dtype: str = "float64",
        sizes: np.ndarray | None = None,
        scatter: object = None,
    ) -> None:
        """`sizes` has the size of x0 for each coordinate, from which those with generous bounds take their scale."""
        self.named, entries = isinstance(bounds, Mapping), entries_of("bounds", bounds)
        flagged = zip(entries.items(), integer_flags(integrality, len(entries)), strict=True)
        self.declared = {name: declared(name, entry, whole) for (name, entry), whole in flagged}
        self.names, self.variables = list(self.declared), list(self.declared.values())
        self.kinds = {name: variable for name, variable in self.declared.items() if isinstance(variable, Kind)}
        self.activity, self.library = Activity(self.declared), Library()
        self.flat = not (self.kinds or self.activity)  # Each variable is one coordinate, and is always there.
        parts = [variable.parts if isinstance(variable, Kind) else [variable] for variable in self.variables]
        ends = itertools.pairwise([0, *itertools.accumulate(map(len, parts))])
        self.blocks = {name: slice(*pair) for name, pair in zip(self.names, ends, strict=True)}
        labels = [label for name, variable in self.declared.items() for label in usage.labels_of(name, variable)]
        for label in set(self.names) - set(self.kinds) if len(set(labels)) < len(labels) else ():
            if labels.count(label) > 1:
                raise UsageError(f"bounds: {label} is also the name of an array's entry; give it another")
        self.width, flat_parts = len(labels), list(itertools.chain(*parts))  # without the deviations
        self.spreads = {} if scatter is None else self._spreads(scatter, flat_parts)  # by coordinate
        self.written: dict[int, Callable[[float], float]] = {}  # rounds a scattered value as a program will read it
        labels += [f"the deviation of {labels[j]}" for j in self.spreads]
        flat_parts += [Real(0.0, 0.0)] * len(self.spreads)
        super().__init__(labels, flat_parts, self._start_ranges(init_bounds), dtype, sizes)
        self.bound = np.zeros(self.dim, bool)  # the coordinates that only their kind may change
        self._inactive: dict[bytes, list[str]] = {}
        self._mark_blocks()

    def _spreads(self, scatter: object, parts: list[Variable]) -> dict[int, scattering.Spread]:
        """Each entry of an array scatters by itself."""
        entries = scattering.entries_of(scatter, self.names, self.named)
        for name in (name for name in entries if name in self.kinds and not isinstance(self.kinds[name], Array)):
            raise UsageError(f"scatter: {name} is a {type(self.kinds[name]).__name__}, and only numbers can scatter")
        places = ((j, name) for name in self.names if name in entries for j in self.coordinates_of(name))
        return {j: scattering.spread_of(name, entries[name], parts[j]) for j, name in places}

    def _mark_blocks(self) -> None:
        box, weights = self.box, (self.high > self.low) * 1.0
        box.kind, box.end = np.where(self.unordered, SYMBOLS, NUMBER), np.arange(1, self.dim + 1)
        for name, kind in self.kinds.items():
            block = self.blocks[name]
            kind.attach(self.library, block.start)
            if kind.moves != NUMBER:
                varies = self._count(name) > 1
                box.kind[block], box.end[block], weights[block] = kind.moves, block.stop, 0.0
                weights[block.start] = len(kind.parts) ** _SHARE_POWER * varies
            if not kind.fills_box:
                self.bound[block] = self.unordered[block] = True
        box.share = weights.cumsum() / (weights.cumsum()[-1] or 1.0)
        if self.library.coordinates and self.dtype != float:
            raise UsageError(f"a Genome cannot be held in {self.dtype}; use dtype='float64'")

    def _start_ranges(self, init_bounds: object) -> dict[int, Variable]:
        """By coordinate."""
        entries = {} if init_bounds is None else entries_of("init_bounds", init_bounds)
        if entries and not isinstance(init_bounds, Mapping):
            if len(entries) != len(self.names):
                raise UsageError(f"init_bounds has {len(entries)} pairs, but bounds has {len(self.names)} variables")
            entries = dict(zip(self.names, entries.values(), strict=True))
        found: dict[int, Variable] = {}
        for name, entry in entries.items():
            if name not in self.declared:
                raise UsageError(f"init_bounds has an unknown variable {name!r}. {suggest(name, self.names)}")
            outer = variable.entry if isinstance(variable := self.declared[name], Array) else variable
            if isinstance(outer, Kind):
                raise UsageError(f"init_bounds: {name} is no number, and always starts anywhere; leave it out")
            inner = variable_of("init_bounds", name, entry, isinstance(outer, Integer))
            if isinstance(outer, Choice) or isinstance(inner, Choice):
                raise UsageError(f"init_bounds: {name} is a choice, which always starts anywhere; leave it out")
            if inner.low < outer.low or inner.high > outer.high:
                raise UsageError(f"init_bounds: {name} must lie within its bounds ({outer.low}, {outer.high})")
            inner = Real(inner.low, inner.high, outer.log) if isinstance(outer, Real) else inner
            found |= dict.fromkeys(self.coordinates_of(name), inner)
        return found

    def coordinates_of(self, name: str) -> range:
        return range(self.blocks[name].start, self.blocks[name].stop)

    @property
    def plain(self) -> bool:
        """Whether the objective is given the coordinates themselves."""
        return not (self.named or self._mapped or self.spreads)

    @property
    def coarse(self) -> bool:
        """Whether `snap` moves a valid point further than to whole coordinates, which is all that kernels can do."""
        return bool(self.roundings or self.whole_scales or self.library.coordinates)

    @property
    def structured(self) -> bool:
        """Whether some variable calls for moves of its own, as an order or an array of bits does."""
        return any(kind.moves != NUMBER for kind in self.kinds.values())

    @property
    def first_bound(self) -> str | None:
        """For a message: the first variable that cannot be averaged or spliced, with its kind."""
        return next((f"{name}, a {type(k).__name__}" for name, k in self.kinds.items() if not k.fills_box), None)

    @property
    def reals(self) -> list[str]:
        return [label for label, part in zip(self.labels, self.parts, strict=True) if isinstance(part, Real)]

    def round_as(self, j: int, rounding: Rounding) -> None:
        """From now on, `snap` moves this coordinate to the values that a program's input will hold."""
        self.roundings[j] = rounding
        for cached in "_resting", "size":
            vars(self).pop(cached, None)

    # Snapping.

    def snap(self, x: np.ndarray) -> np.ndarray:
        """In place: round integers, and values that a program will read with fewer digits; and then `settle`."""
        return self.settle(self.snap_roundings(self.snap_integers(x)))

    def settle(self, x: np.ndarray) -> np.ndarray:
        """In place: make each block a value of its kind, and give each inactive variable its stand-in."""
        return x if self.flat else self.rest(self.make_valid(x))

    def make_valid(self, x: np.ndarray) -> np.ndarray:
        """The first part of `settle`."""
        for name, kind in self.kinds.items():
            if not kind.fills_box:
                cells = x[..., self.blocks[name]]
                kind.snap(np.rint(cells, out=cells))
                cells += 0.0  # no negative zero
        return x

    def invalid(self, x: np.ndarray) -> str | None:
        """The name of a variable that has no value of its kind at one of these points."""
        for name in (name for name, kind in self.kinds.items() if not kind.fills_box):
            cells = np.array(x[..., self.blocks[name]], float)
            snapped = np.rint(np.clip(cells, self.low[self.blocks[name]], self.high[self.blocks[name]]))
            self.kinds[name].snap(snapped)
            if not np.array_equal(snapped, cells):
                return name
        return None

    def rest(self, x: np.ndarray) -> np.ndarray:
        """The second part of `settle`."""
        for point in x.reshape(-1, self.dim) if self.activity else ():
            for name in self.inactive(point):
                point[self.blocks[name]] = self._resting[self.blocks[name]]
        return x

    @cached_property
    def _resting(self) -> np.ndarray:
        """A point at which each conditional variable has its stand-in."""
        x = self.low.astype(float)
        for j in (j for name in self.activity.conditions for j in self.coordinates_of(name)):
            x[j] = self.coordinate(j, stand_in(self.parts[j]))
        x = np.clip(x.astype(self.dtype), self.low, self.high).astype(float)
        return self.make_valid(self.snap_roundings(self.snap_integers(x)))

    @property
    def stand_ins(self) -> dict[str, object]:
        """The value that a program is given for each conditional variable while it is inactive."""
        return {name: self._decoded(name, self._resting) for name in self.activity.conditions}

    @cached_property
    def deciding(self) -> np.ndarray:
        """The coordinates that conditions depend on."""
        return np.array([j for name in self.activity.parents for j in self.coordinates_of(name)], int)

    def inactive(self, x: np.ndarray) -> list[str]:
        """The variables that do not exist at this point, which need not be snapped."""
        if not self.activity:
            return []
        cells = x[self.deciding]
        key = np.where(self.box.integer[self.deciding], np.rint(cells), cells).astype(float).tobytes()
        if (found := self._inactive.get(key)) is None:
            if len(self._inactive) > _MOST_REMEMBERED:
                self._inactive = {}
            x = self.snap_integers(np.clip(x, self.low, self.high))  # So it is the nominal design that decides.
            found = self.activity.inactive({name: self._decoded(name, x) for name in self.activity.parents})
            self._inactive[key] = found
        return found

    def active(self, x: np.ndarray) -> np.ndarray:
        """For each coordinate, whether its variable exists at this point."""
        found = np.ones(self.dim, bool)
        for name in self.inactive(x):
            found[self.blocks[name]] = False
        return found

    # Counting and listing the designs.

    @cached_property
    def size(self) -> float:
        """How many designs there are; infinite unless each variable that can change is discrete, or has few digits."""
        counts, parents = {name: self._count(name) for name in self.names}, self.activity.parents
        is_discrete = self.integer.size or any(rounding.levels for rounding in self.roundings.values())
        if not is_discrete or math.inf in counts.values() or (branches := self._listed(parents)) is None:
            return math.inf
        absent = ({*parents, *self.inactive(x)} for x in branches)
        return sum(math.prod(count for name, count in counts.items() if name not in names) for names in absent)

    def _count(self, name: str) -> float:
        if (kind := self.kinds.get(name)) and not kind.fills_box:
            return kind.count
        counts = list(map(self.count, self.coordinates_of(name)))
        return math.inf if math.inf in counts else math.prod(counts)

    def listed(self) -> np.ndarray:
        """Every design of a small discrete space."""
        x = self._listed(self.names)
        assert x is not None
        return x

    def _listed(self, names: list[str]) -> np.ndarray | None:
        """A point for each set of values of these variables; None if there are too many."""
        x = self._resting[None].copy()
        wanted = set(names)
        for name in (name for name in (self.activity.order if self.activity else self.names) if name in wanted):
            present = np.ones(len(x), bool)
            if name in self.activity.conditions:
                _, firsts, which = np.unique(x[:, self.deciding], axis=0, return_index=True, return_inverse=True)
                present = np.array([name not in self.inactive(point) for point in x[firsts]])[which.ravel()]
            if present.any() and self._count(name) > 1:
                if int(present.sum()) * self._count(name) > MOST_LISTED:
                    return None
                cells = self._all_cells(name)
                varied = x[present].repeat(len(cells), axis=0)
                varied[:, self.blocks[name]] = np.tile(cells, (present.sum(), 1))
                x = np.vstack([x[~present], varied])
        return x

    def _all_cells(self, name: str) -> np.ndarray:
        if (kind := self.kinds.get(name)) and not kind.fills_box:
            return kind.listed()
        steps = [self.steps(j) for j in self.coordinates_of(name)]
        return np.reshape(np.meshgrid(*steps, indexing="ij"), (len(steps), -1)).T

    # From coordinates to values.

    def decode(self, x: np.ndarray) -> Point:
        """A snapped point as the objective takes it: a new array, or a dict of the active variables."""
        if not self.named:
            return x.astype(float) if self.plain else self._as_made(x)
        if self.flat and not self.spreads:
            return {name: self.value(j, u) for j, (name, u) in enumerate(zip(self.names, x.tolist(), strict=True))}
        inactive = self.inactive(x)
        return {name: self._decoded(name, x) for name in self.names if name not in inactive}

    def is_part(self, x: np.ndarray) -> np.ndarray:
        """For a point, or each row, whether it deviates from its design."""
        return np.asarray(x[..., self.width :].any(axis=-1))

    def _as_made(self, x: np.ndarray) -> np.ndarray:
        """A point's values, with its deviations."""
        values = self.values(x)
        for j, deviation in zip(self.spreads, x[self.width :].tolist(), strict=True):
            if deviation:
                values[j] = self.written.get(j, float)(values.item(j) + deviation)
        return values[: self.width]

    def _decoded(self, name: str, x: np.ndarray) -> Any:
        block, kind = self.blocks[name], self.kinds.get(name)
        if block.start in self.spreads and self.is_part(x):
            return self._as_made(x)[block].reshape(kind.axes or ()) if kind else self._as_made(x).item(block.start)
        if kind is None:
            return self.value(block.start, x.item(block.start))
        cells = x[block]
        if isinstance(kind, Array) and not isinstance(kind.entry, Choice) and (self._mapped or self.whole_scales):
            cells = np.array([self.value(j, x.item(j)) for j in self.coordinates_of(name)])
        return kind.decode(cells)

    def decode_rows(self, x: np.ndarray) -> Points:
        """Snapped points as a batched objective takes them: a new array, or a dict of columns."""
        if not self.named:
            rows = x if self.plain else list(map(self._as_made, x))
            return np.array(rows, float if self.roundings or self.spreads else self.dtype).reshape(-1, self.width)
        inactive = list(map(self.inactive, x)) if self.activity else []
        return {name: self._column(name, x, [name in names for names in inactive]) for name in self.names}

    def _column(self, name: str, x: np.ndarray, absent: list[bool]) -> np.ndarray:
        """Where a variable is `absent`, a number is NaN, and anything else None. Arrays are stacked, if all exist."""
        variable, j = self.declared[name], self.blocks[name].start
        if isinstance(variable, Kind):
            values = [self._decoded(name, point) for point in x]
            if not (variable.dtype.hasobject or variable.when):
                dtype = float if j in self.spreads else variable.dtype
                return np.array(values, dtype).reshape(len(x), *variable.axes or ())
        elif j in self.spreads:
            values = [self._decoded(name, point) for point in x]
        else:
            values = [self.value(j, u) for u in x[:, j].tolist()]
        is_number = isinstance(variable, Real | Integer)
        column = np.array(values, variable.when and float) if is_number else np.fromiter(values, object, len(values))
        if variable.when:
            column[absent] = math.nan if is_number else None
        return column

    # From values to coordinates.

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
        return np.array([self._encoded(self._by_name(point), self.coordinate) for point in points])

    def encode_stored(self, point: Point, exactly: bool = False) -> np.ndarray:
        """One point from a file, where a value may stand as its text. `exactly` refuses to round it."""
        given: dict[int, Any] = {}

        def coordinate(j: int, value: object) -> float:
            found, given[j] = self.stored_coordinate(j, value), value
            return found

        x = self._encoded(self.as_read(point), coordinate)
        reals = [j for j in np.flatnonzero(self.active(x)).tolist() if isinstance(self.parts[j], Real)]

        def is_given(x: np.ndarray) -> bool:
            return np.allclose(self.values(x)[reals], [given[j] for j in reals], rtol=LAST_DIGITS, atol=0)

        if self.roundings and is_given(rounded := self.snap(x.copy())):
            return rounded
        if exactly and self.dtype != float and not is_given(x):
            raise UsageError(f"{self.dtype} cannot hold {point}")
        return x

    def encode_outside(self, point: Point) -> np.ndarray | None:
        """Where a point would lie that is not in the box, if that can be said. An option that is gone lies at -1."""
        with contextlib.suppress(UsageError):
            x = self._encoded(self.as_read(point), self.outside_coordinate, inside=False)
            return x if self.flat or (x[self.unordered] >= 0).all() else None
        return None

    def as_read(self, point: Point) -> dict[str, object]:
        """With the arrays and genomes that a table's cells stand for."""
        values = self._by_name(point)
        return values | {name: kind.read(values[name]) for name, kind in self.kinds.items() if name in values}

    def _encoded(
        self, values: Mapping[str, object], coordinate: Callable[[int, object], float], inside: bool = True
    ) -> np.ndarray:
        """What is given for an inactive variable does not count, and may be missing."""
        x, troubles = self._resting.copy() if self.activity else np.zeros(self.dim), {}
        for name in self.names:
            try:
                x[self.blocks[name]] = list(map(coordinate, self.coordinates_of(name), self._parts(name, values)))
            except UsageError as error:
                if isinstance(error, Ambiguous) or name not in self.activity.conditions:
                    raise
                troubles[name] = error
        x = np.clip(x.astype(self.dtype), self.low, self.high).astype(float) if inside else x
        for name in (name for name in troubles if name not in self.inactive(x)):
            raise troubles[name]
        return self.rest(x)

    def _parts(self, name: str, values: Mapping[str, object]) -> Iterable[object]:
        if name not in values:
            when = self.declared[name].when
            raise Missing(f"x0 has no value for {name}" + f", which exists when {when}" * bool(when))
        try:
            return self.kinds[name].encode(values[name]) if name in self.kinds else [values[name]]
        except Ambiguous:
            raise
        except ValueError as error:
            raise UsageError(f"x0: {name} is {reprlib.repr(values[name])}, but {error}") from None

    def _by_name(self, point: Any) -> dict[str, object]:
        if isinstance(point, Mapping):
            for name in point:
                if name not in self.declared:
                    raise UsageError(f"x0 has an unknown variable {name!r}. {suggest(name, self.names)}")
            return {**self.constants, **point}
        if self.kinds:
            raise UsageError(f"each point of x0 must be a dict, as in {{{self.names[0]!r}: ...}}")
        if not hasattr(point, "__len__") or len(point) != self.width:
            shown = reprlib.repr(point)
            raise UsageError(f"each point of x0 must have {self.width} values, one a variable; got {shown}")
        return dict(zip(self.names, point, strict=True))

    def as_bounds(self) -> dict[str, Declared] | list[Declared]:
        return dict(self.declared) if self.named else self.variables

    def describe(self) -> dict[str, str]:
        return {name: descriptions.text(variable) for name, variable in self.declared.items()}

    @property
    def constants(self) -> dict[str, object]:
        varies = self.low < self.high
        return {name: self._decoded(name, self.low) for name, block in self.blocks.items() if not varies[block].any()}
