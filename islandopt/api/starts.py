"""`x0=` as a table of points, or as an earlier run, whose best points are fitted to today's variables.

None of their values is trusted.
"""

import math
import numbers
import os
import reprlib
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from ..algorithms.dominance import covering
from ..problem import sampling
from ..problem.bounds import Declared
from ..problem.descriptions import is_empty
from ..problem.kinds import Kind
from ..problem.options import index_of
from ..problem.problem import Problem
from ..problem.space import Space, by_name
from ..problem.variables import Choice, Integer
from ..results.result import RunResult
from ..results.tables import variable_column
from ..support import checks
from ..support.errors import CheckpointError, UsageError
from .arguments import Arguments
from .columns import of_file

_STORED = (str, os.PathLike, RunResult)
_MOST, _MOST_OF_A_FRONT = 4, 8  # points
_BEST_SHARE = 0.2  # of the evaluations, among which they are chosen
_APART = 0.05  # of a variable's range, by which one of them must differ between two points


def with_starts(given: Arguments) -> Arguments:
    """`given`, with points for its x0. In a list, a path that stands beside points must be a `Path`."""
    is_listed = isinstance(given.x0, list) and any(isinstance(item, os.PathLike | RunResult) for item in given.x0)
    sources = list(given.x0) if is_listed else [given.x0]  # type: ignore[call-overload]
    stored = any(isinstance(source, _STORED) for source in sources)
    if not (stored or given.earlier):
        return given
    space, earlier = Space(given.bounds, given.integrality), given.earlier or {}
    for name in set(earlier) - {*space.names, given.fidelity and given.fidelity.name}:
        raise UsageError(f"earlier has an unknown variable {name!r}. {checks.suggest(name, space.names)}")
    if not stored:
        if given.known is None:
            raise UsageError("earlier says what a variable was in an earlier run, but neither known nor x0 names one")
        return given
    points: list[object] = []
    for source in sources:
        if not isinstance(source, _STORED):
            points.append(source)
            continue
        found = _of_table(Path(source), given, space) if is_table(source) else of_run(source, space, earlier)
        points += found if space.named else [list(point.values()) for point in found]
    return replace(given, x0=points)


def is_table(source: object) -> TypeGuard[str | os.PathLike]:
    """Any file but a saved result, which is a zip file. So is a workbook, but the reader of tables explains that."""
    if not isinstance(source, str | os.PathLike):
        return False
    suffix = Path(source).suffix.lower()
    if os.path.isdir(source) or suffix == ".npz":
        return False
    return suffix in (".csv", ".xlsx", ".ods") or (os.path.isfile(source) and not zipfile.is_zipfile(source))


def _of_table(path: Path, given: Arguments, space: Space) -> list[dict[str, object]]:
    """Every row, as it stands. The table needs no column for a constant, nor for a variable that is in `earlier`."""
    unlisted = {**space.constants, **(given.earlier or {})}
    try:
        columns = of_file(path, Problem(given.fun, space), {"fun", *map(variable_column, unlisted)})
    except UsageError as error:
        raise UsageError(f"x0: {error}") from None
    cells = {name: columns[key].tolist() for name in space.names if (key := variable_column(name)) in columns}
    points = []
    for number, row in enumerate(zip(*cells.values(), strict=True), 1):
        try:
            x = space.encode_stored(unlisted | dict(zip(cells, row, strict=True)))
        except UsageError as error:
            raise UsageError(f"x0: in row {number} of {path}, {str(error).removeprefix('x0: ')}") from None
        points.append(dict(by_name(space.decode(x))))
    if not points:
        raise UsageError(f"x0: {path} has no rows")
    return points


def of_run(source: object, space: Space, earlier: Mapping[str, object]) -> list[dict[str, object]]:
    """A few of its best points that lie apart."""
    try:
        run = source if isinstance(source, RunResult) else RunResult._load(Path(str(source)))
    except CheckpointError as error:
        raise UsageError(f"x0 must be a point, a CSV file, or an earlier run: {error}") from None
    if not set(names := list(run.setup["bounds"])) & set(space.names):
        raise UsageError(f"x0: that run has none of these variables; its own are {', '.join(names)[:300]}")
    if not np.isfinite(run.fun).any():
        raise UsageError("x0: that run found no point with a value")
    chosen: list[dict[str, object]] = []
    for point in _best_first(run, names):
        fitted = {n: _nearest(v, {**earlier, **point}, n) for n, v in zip(space.names, space.variables, strict=True)}
        if all(_are_apart(space, fitted, other) for other in chosen):
            chosen.append(fitted)
        if len(chosen) == (_MOST_OF_A_FRONT if np.ndim(run.fun) else _MOST):
            break
    return chosen


def _best_first(run: RunResult, names: list[str]) -> list[dict[str, object]]:
    columns: list[Any] = (
        [run.x.get(name) for name in names] if isinstance(run.x, Mapping) else list(np.transpose(run.x))
    )
    if np.ndim(run.fun):
        rows = covering(run.fun, _MOST_OF_A_FRONT) if len(run.fun) > _MOST_OF_A_FRONT else range(len(run.fun))
        return [{name: column[row] for name, column in zip(names, columns, strict=True)} for row in rows]
    points, made = [dict(zip(names, columns, strict=True))], run._comparable().tables.get("evaluations")
    if made and "reliability" not in run.setup:  # There, designs with better values are not reliable.
        values = made["fun"] * (-1 if run.setup["goal"] == "maximize" else 1)
        order = np.lexsort((values, made.get("violation", 0 * values)))
        keys = map(variable_column, names) if isinstance(run.x, Mapping) else map("x{}".format, range(len(names)))
        cells = dict(zip(names, map(made.__getitem__, keys), strict=True))
        best = order[: round(_BEST_SHARE * np.isfinite(values).sum())]
        points += [{name: column[row] for name, column in cells.items()} for row in best]
    return points


def _nearest(variable: Declared, point: Mapping[str, object], name: str) -> object:
    """The allowed value that is nearest to the point's; or if it has none, the middle."""
    value = point.get(name)
    if isinstance(variable, Kind):
        return _nearest_of_kind(variable, value, name)
    number = float(value) if isinstance(value, numbers.Real) and not is_empty(value) else None
    if isinstance(variable, Choice):
        if name in point and (index := index_of(variable, value)) is not None:
            return variable.options[index]
        if variable.is_numeric and number is not None:
            return variable.options[int(np.abs(np.array(variable.options, float) - number).argmin())]
        return variable.options[(len(variable.options) - 1) // 2]
    low, high = variable.low, variable.high
    if number is None:
        number = math.sqrt(low) * math.sqrt(high) if getattr(variable, "log", False) else (low + high) / 2
    return min(max(round(number) if isinstance(variable, Integer) else number, low), high)


def _nearest_of_kind(kind: Kind, value: object, name: str) -> object:
    """An order or a subset of other items has no nearest value."""
    if is_empty(value):
        return sampling.middle_of(kind)
    try:
        entries = kind.encode(value)
    except ValueError as error:
        raise UsageError(f"x0: in that run {name} was {reprlib.repr(value)}, but now {error}") from None
    if not kind.fills_box:
        return value
    fitted = [_nearest(part, {name: entry}, name) for part, entry in zip(kind.parts, entries, strict=True)]
    return sampling.nested(fitted, kind.axes or ())


def _are_apart(space: Space, a: Mapping[str, object], b: Mapping[str, object]) -> bool:
    first, second = space.encode([a, b])
    return bool((np.abs(first - second) > _APART * (space.high - space.low)).any())
