"""The designs of `evaluate`: from what the caller gives, to a list of points with their labels."""

import contextlib
import logging
import math
import numbers
import os
import re
import reprlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..evaluation.programs.command import Command
from ..monitor.listing import Listing, identifier
from ..problem import sampling
from ..problem.bounds import WIDEST, Declared
from ..problem.descriptions import as_cells
from ..problem.kinds import Kind
from ..problem.options import index_of
from ..problem.outcome import plain_value
from ..problem.problem import Problem
from ..problem.sampling import Design
from ..problem.space import Space, by_name
from ..problem.variables import Choice, Integer, Real, Variable
from ..results.result import RunResult
from ..results.tables import variable_column
from ..search.listing import Listed
from ..support import Plain, checks
from ..support.errors import DifferentRun, UsageError
from ..uncertainty import drawing
from ..uncertainty.tolerances.parts import parts_of
from . import starts
from .arguments import Arguments
from .columns import of_file
from .goal import Wanted

log = logging.getLogger("islandopt")

_MOST = 10**6  # designs in a sample, and levels in a sweep
_USUAL_PARTS = 200
_SAME = 1e-11  # A value that is written within this share of itself counts as written exactly.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?")


@dataclass
class Designs:
    kind: str  # list, sample, sweep or scatter
    space: Space  # as the caller's bounds give it
    points: list[Design]
    labels: list[Design]  # the further columns of each point
    scores: np.ndarray | None = None  # with scatter, a row for each part of a design

    @classmethod
    def of(cls, wanted: Wanted, given: Arguments, seed: int) -> "Designs":
        space = Space(given.bounds, given.integrality)
        if given.scatter is not None:
            return cls._with_parts(wanted, given, seed)
        if wanted.sample is not None:
            if wanted.points is not None or wanted.sweep is not None:
                raise UsageError("sample draws its own designs, so it cannot go with points or sweep; leave one out")
            points = sampling.latin_hypercube(space, checks.whole("sample", wanted.sample, 1, _MOST), seed)
            return cls("sample", space, points, [{}] * len(points))
        if wanted.points is None and wanted.sweep is None:
            raise UsageError("say which designs to evaluate: give points, sample or sweep")
        try:
            rows = [sampling.middle(space)] if wanted.points is None else list(_rows(wanted.points, space, wanted))
            points = [_design(row, space, wanted.fixed, number) for number, row in enumerate(rows, 1)]
        except UsageError as error:
            raise UsageError(f"points: {str(error).removeprefix('x0: ').replace('x0 must', 'it must')}") from None
        if not points:
            raise UsageError("points has no designs")
        labels = [{name: cell for name, cell in row.items() if name not in space.names} for row in rows]
        _warn_of_misspelt(rows[0], space)
        if (levels := given.fidelity) and any(levels.depth_of(row.get(levels.name)) for row in rows):
            log.warning("points: %s is only a label, as all designs are evaluated at the finest level", levels.name)
        if wanted.sweep is None:
            return cls("list", space, points, labels)
        found, steps = cls("sweep", space, [], []), checks.whole("sweep", wanted.sweep, 2, _MOST)
        for centre, label in zip(points, labels, strict=True):
            for varied, point in sampling.sweep(space, centre, steps):
                found.points.append(point)
                found.labels.append({**label, "varied": varied})
        return found

    @classmethod
    def _with_parts(cls, wanted: Wanted, given: Arguments, seed: int) -> "Designs":
        """All designs get the same deviations, so that their differences are not those of chance."""
        spreads = Space(given.bounds, given.integrality, scatter=given.scatter).spreads
        if wanted.points is None or wanted.sweep is not None:
            raise UsageError("scatter is about designs that you name: give points, such as a run, and no sweep")
        parts = checks.whole("sample", _USUAL_PARTS if wanted.sample is None else wanted.sample, 1, _MOST)
        found = cls.of(replace(wanted, sample=None, best_alone=True), replace(given, scatter=None), seed)
        return replace(found, kind="scatter", scores=drawing.normal(parts, len(spreads), np.random.default_rng(seed)))

    @property
    def _each(self) -> int:
        """The evaluations of a design."""
        return 1 if self.scores is None else 1 + len(self.scores)

    def arguments(self, given: Arguments) -> Arguments:
        """Those of a run whose box holds every design, and whose one island leaves the budget to them."""
        wide = [
            v if isinstance(v, Kind) else replace(_widened(v, self._values(name, given)), when=v.when)
            for name, v in self.space.declared.items()
        ]
        bounds = dict(zip(self.space.names, wide, strict=True)) if self.space.named else wide
        run: dict[str, Any] = {"max_evals": len(self.points) * self._each, "record": True, "recheck": False}
        return replace(given, bounds=bounds, algorithm=Listed(), islands=1, migration=[], **run)

    def _values(self, name: str, given: Arguments) -> list[Any]:
        """A variable's values, and the two outermost also as a program will read them, which may be further out."""
        values: list[Any] = [point[name] for point in self.points]
        variable = self.space.declared[name]
        if isinstance(given.fun, Command) and isinstance(variable, Real):
            for value in min(values), max(values):
                if not variable.low <= value <= variable.high:
                    values.append(given.fun.filled(self.points[values.index(value)], keyed=False).values[name])
        return values

    def coordinates(self, space: Space) -> np.ndarray:
        """A row a design, and then one for each of its parts, in the `space` of its `arguments`."""
        exact = space.encode(self.points)
        x = space.snap(exact.copy())
        if self.kind in ("list", "scatter") and len(moved := np.argwhere(~np.isclose(x, exact, rtol=_SAME, atol=0))):
            row, j = moved[0]
            message = "points: %s is %r in design %d, but its format holds %r. Designs are recorded as they are written"
            log.warning(message, space.labels[j], exact.item(row, j), row + 1, x.item(row, j))
        if self.scores is None:
            return x
        return np.concatenate([x[:, None], parts_of(space, x[:, None], self.scores)], axis=1).reshape(-1, space.dim)

    def listing(self, space: Space, x: np.ndarray) -> Listing:
        points = space.decode_rows(x)
        cells = (
            map(as_cells, points.values())
            if isinstance(points, dict)
            else np.transpose(points if space.spreads else space.values(x))
        )
        values = {name: np.array(list(map(identifier, c))) for name, c in zip(_columns(space), cells, strict=True)}
        names = dict.fromkeys(name for label in self.labels for name in label)
        labels = {name: [_label(label.get(name)) for label in self.labels for _ in range(self._each)] for name in names}
        return Listing(self.kind, values, labels)


def require_continued(stored: Listing | None, listing: Listing | None) -> None:
    """Refuse a stored run, unless it is a search as this is, or this list begins with its designs."""
    if stored is None or listing is None:
        if stored is not listing:
            held = "a search, not a list of designs" if listing else "a list of designs, not a search"
            raise DifferentRun(f"the folder holds {held}; name another folder")
        return
    change = f"it has {stored.count} designs, and now there are {listing.count}" * (listing.count < stored.count)
    for number, (old, new) in enumerate(zip(stored.rows(), listing.rows(), strict=False), 1):
        if old != new:
            pairs = zip(listing.values, old, new, strict=False)
            name, was, now = next((pair for pair in pairs if pair[1] != pair[2]), ("the variables", old, new))
            change = change or f"in design {number}, {name} was {was}, and is now {now}"
    if change:
        rule = "a list may grow at its end, but not change"
        if listing.kind in ("sample", "scatter"):
            rule = "a sample depends on its size, its seed and the bounds"
        raise DifferentRun(f"the folder holds other designs: {change}; {rule}. Repeat the call, or name another folder")


def _columns(space: Space) -> list[str]:
    """Each variable's, in a table of evaluations."""
    return [variable_column(name) if space.named else f"x{j}" for j, name in enumerate(space.names)]


def _rows(given: Any, space: Space, wanted: Wanted) -> Iterator[Design]:
    """The variables by their names, beside any labels."""
    if starts.is_table(given):
        yield from _of_file(Path(given), space)
    elif isinstance(given, str | os.PathLike | RunResult):
        yield from starts.of_run(given, space, {})[: 1 if wanted.sweep or wanted.best_alone else None]
    elif hasattr(given, "columns") and hasattr(given, "to_dict"):
        labelled = given.index.name is not None or given.index.dtype.kind not in "iu"
        in_order = not space.named and len(given.columns) == space.dim and not {"x0", "x[0]"} & set(given.columns)
        frame = given.set_axis(space.names, axis=1) if in_order else given
        frame = frame.reset_index() if labelled and given.index.name not in frame.columns else frame
        yield from (_renamed(row, space) for row in frame.to_dict("records"))
    elif isinstance(given, Mapping) or (space.named and hasattr(given, "to_dict")):
        yield _renamed(dict(given), space)
    elif isinstance(given, numbers.Real):
        yield from _rows([given], space, wanted)
    elif not hasattr(given, "__iter__") or getattr(given, "ndim", 1) == 0:
        raise UsageError(f"it must be designs, a table, a CSV file or an earlier run, not {reprlib.repr(given)}")
    elif (items := list(given)) and (isinstance(items[0], numbers.Real) or _is_option(items[0], space.variables[0])):
        if len(items) != space.dim:
            raise UsageError(f"a design must have {space.dim} values, one a variable, not {reprlib.repr(items)}")
        yield dict(zip(space.names, items, strict=True))
    else:
        for item in items:
            yield from _rows(item, space, wanted)


def _is_option(item: object, variable: Declared) -> bool:
    return isinstance(variable, Choice) and not isinstance(item, np.ndarray) and item in variable.options


def _renamed(row: Mapping[Any, object], space: Space) -> Design:
    """A table of evaluations has other names for some variables."""
    names = {column: name for column, name in zip(_columns(space), space.names, strict=True) if column in row}
    others = {str(key): cell for key, cell in row.items() if key not in names}
    return others | {name: row[column] for column, name in names.items()}


def _of_file(path: Path, space: Space) -> Iterator[Design]:
    constants = {variable_column(name) for name in space.constants}
    table = of_file(path, Problem(float, space), {"fun", *constants}, labelled=True)
    names = {variable_column(name): name for name in space.names}
    columns = {names.get(key, key): c.tolist() if key in names else _typed(c.tolist()) for key, c in table.items()}
    for row in zip(*columns.values(), strict=True):
        yield dict(zip(columns, row, strict=True))


def _typed(texts: list[str]) -> list[Any]:
    """A column of labels is one of numbers only if that loses nothing, as it would of 007, or of 1.1 beside 1.10."""
    filled = set(texts) - {""}
    if not all(map(_NUMBER.fullmatch, filled)) or len(set(map(float, filled))) < len(filled):
        return texts
    with contextlib.suppress(ValueError):
        return list(map(int, texts))
    return [float(text) if text else None for text in texts]


def _label(cell: object) -> Plain:
    return None if str(cell) in ("<NA>", "NaT") else str(cell) if hasattr(cell, "isoformat") else plain_value(cell)


def _design(row: Design, space: Space, fixed: Collection[str], number: int) -> Design:
    row = space.constants | {name: cell for name, cell in row.items() if name not in fixed}
    design = space.stand_ins  # What is given for an inactive variable does not count.
    for name in space.activity.order or space.names:
        variable, where = space.declared[name], f"in design {number}, {name}"
        if variable.when and name in space.activity.inactive(design):
            continue
        if name not in row:
            near = checks.nearest(name, set(row) - set(space.names))
            raise UsageError(f"design {number} has no value for {name}. {near}".strip())
        design[name] = _value(row[name], variable, where)
    return {name: design[name] for name in space.names}


def _of_kind(cell: object, kind: Kind, where: str) -> object:
    """Unlike a number, it must lie within its bounds."""
    alone = Space({"it": replace(kind, when=None)})  # type: ignore[type-var]
    try:
        return by_name(alone.decode(alone.encode_stored({"it": cell})))["it"]
    except UsageError as error:
        raise UsageError(where + str(error).removeprefix("x0: ").removeprefix("it")) from None


def _value(cell: Any, variable: Declared, where: str) -> object:
    """Any number is allowed, but for a fraction where an integer varies. A name must be an option, or a constant."""
    if isinstance(variable, Kind):
        return _of_kind(cell, variable, where)
    if isinstance(variable, Choice):
        if (index := index_of(variable, cell)) is not None:
            return variable.options[index]
        if len(variable.options) == 1 and isinstance(cell, str) and isinstance(variable.options[0], str) and cell:
            return cell
        if not variable.is_numeric:
            raise UsageError(f"{where} is {cell!r}, which is none of {reprlib.repr(variable.options)}")
    if not (isinstance(cell, numbers.Real) and math.isfinite(cell)):
        raise UsageError(f"{where} is {reprlib.repr(cell)}, but it must be a finite number")
    ends = variable.options if isinstance(variable, Choice) else (variable.low, variable.high)
    if not isinstance(variable, Real) and all(isinstance(end, int) for end in ends) and cell == math.floor(cell):
        return math.floor(cell)
    if isinstance(variable, Integer) and variable.low < variable.high:
        raise UsageError(f"{where} is {cell}, but it is an integer variable")
    return float(cell)


def _widened(variable: Variable, values: list[Any]) -> Variable:
    """With a log scale only if need be, and new options last, so that coordinates stay the same as a list grows."""
    if isinstance(variable, Choice):
        new = dict.fromkeys(value for value in values if value not in variable.options)
        return Choice((*variable.options, *new))
    is_whole = isinstance(variable, Integer) and all(isinstance(value, int) for value in values)
    low, high = min(variable.low, *values), max(variable.high, *values)
    return Integer(int(low), int(high)) if is_whole else Real(low, high, log=variable.log and variable.high > WIDEST)


def _warn_of_misspelt(row: Design, space: Space) -> None:
    """A misspelt variable is missed, but a misspelt constant would pass for a label."""
    for name in row.keys() - set(space.names):
        if near := checks.nearest(name, space.constants.keys() - row.keys()):
            log.warning("points: %r is kept as a label, and changes nothing. %s", name, near.strip())
