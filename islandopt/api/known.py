"""Reading `known=`: a result, a run's folder, a DataFrame or a CSV file, or a list of those."""

import contextlib
import logging
import math
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..driver.known import Known, Names
from ..driver.result import RunResult
from ..driver.tables import RESERVED, value_columns, variable_column
from ..evaluation.programs.command import Command
from ..problem.problem import Problem
from ..problem.space import Space, by_name
from ..problem.variables import Choice
from ..support import checks, spreadsheets
from ..support.errors import UsageError

log = logging.getLogger("islandopt")

Columns = dict[str, np.ndarray]  # of floats, unless it is a choice's


def read_known(given: object, problem: Problem) -> Known | None:
    """None if it holds no point of this problem's space."""
    if given is None:
        return None
    try:
        sources = given if isinstance(given, list | tuple) else [given]
        return _known(_stacked([_columns(source, problem) for source in sources]), problem) if sources else None
    except UsageError as error:
        raise UsageError(f"known: {error}") from None


def _spellings(problem: Problem) -> dict[str, list[str]]:
    """The columns that are needed, each with the names that it may have."""
    space = problem.space
    variables = {name: [variable_column(name) if space.named else f"x{j}", name] for j, name in enumerate(space.names)}
    return {variable_column(name): spelt for name, spelt in variables.items()} | {
        n: [n] for n in value_columns(problem.objectives)
    }


def _renamed(names: list[str], problem: Problem) -> dict[str, str]:
    """What each of the table's needed columns is. Letter case counts only if it has to."""
    found: dict[str, str] = {}
    for same in str.__eq__, lambda a, b: a.strip().casefold() == b.casefold():
        for needed, spellings in _spellings(problem).items():
            matches = (name for spelt in spellings for name in names if name not in found and same(name, spelt))
            if needed not in found.values() and (name := next(matches, None)) is not None:
                found[name] = needed
    return found


def _columns(source: object, problem: Problem) -> Columns:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if not (path.is_dir() or path.suffix.lower() == ".npz"):
            return _of_file(path, problem)
        source = RunResult._load(path)
    if isinstance(source, RunResult):
        if not len(source.tables.get("evaluations", {}).get("island", ())):
            raise UsageError("that run recorded no evaluations; it needs record=True, or give its best point as x0")
        source = source.tables["evaluations"]
    if not (isinstance(source, Mapping) or hasattr(source, "columns")) or not hasattr(source, "items"):
        raise UsageError(f"it must be a Result, a run's folder, a DataFrame or a CSV file, not {reprlib.repr(source)}")
    table = {str(name): column for name, column in source.items()}
    needed, found = _renamed(list(table), problem), {}
    _require(needed, list(table), problem)
    for name, column in table.items():
        cells = np.fromiter(column, object, len(column))
        if needed.get(name) in _choices(problem.space):
            found[needed[name]] = cells
        elif (numbers := _numbers(cells)) is not None:
            found[needed.get(name, name)] = numbers
        elif name in needed:
            raise UsageError(f"the column {name} must hold numbers, not {reprlib.repr(cells.tolist())}")
    return found


def _numbers(cells: np.ndarray) -> np.ndarray | None:
    with contextlib.suppress(TypeError, ValueError):
        return np.array([math.nan if cell is None or str(cell) == "<NA>" else float(cell) for cell in cells])
    return None


def _choices(space: Space) -> dict[str, Choice]:
    return {variable_column(n): v for n, v in zip(space.names, space.variables, strict=True) if isinstance(v, Choice)}


def _of_file(path: Path, problem: Problem) -> Columns:
    sheet = spreadsheets.read_sheet(path, lambda names: len(_renamed(names, problem)))
    needed, found = _renamed(list(sheet.columns), problem), {}
    _require(needed, list(sheet.columns), problem, f"{path} has")
    words = [name for name in needed if (choice := _choices(problem.space).get(needed[name])) and not choice.is_numeric]
    mark = sheet.decimal_mark([name for name in sheet.columns if name not in words and name != "error"])
    for name, cells in sheet.columns.items():
        with contextlib.suppress(*[] if name in needed else [UsageError]):  # any other column may hold text
            found[needed.get(name, name)] = (
                np.array(cells, object) if name in words else np.array(sheet.numbers(name, mark))
            )
        if name in needed and needed[name] not in value_columns(problem.objectives) and name not in words:
            for row in np.flatnonzero(np.isnan(found[needed[name]])):
                raise UsageError(f"{path}, line {sheet.lines[row]}: {name} has no value")
    return found


def _require(found: dict[str, str], names: list[str], problem: Problem, has: str = "it has") -> None:
    """A command's value can also be worked out from its outputs."""
    outputs = problem.fun.outputs if isinstance(problem.fun, Command) else {}
    optional = value_columns(problem.objectives) if outputs and set(outputs) <= set(names) else []
    for needed, spellings in _spellings(problem).items():
        if needed not in found.values() and needed not in optional:
            hint = "" if needed.isascii() else ". If that is its name, save the file as UTF-8"
            near = checks.nearest(spellings[0], set(names) - set(found))
            raise UsageError(f"{has} no column {spellings[0]!r}. {near}Its columns are: {', '.join(names)[:300]}{hint}")


def _stacked(tables: list[Columns]) -> Columns:
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    for name in {name for table in tables for name in table} - set(shared) & {"violation", "fun"}:
        raise UsageError(f"some of its tables have the column {name}, and some do not")
    return {name: np.concatenate([table[name] for table in tables]) for name in shared}


def _known(table: Columns, problem: Problem) -> Known | None:
    space, points, trouble = problem.space, [], ""
    rows: dict[bytes, list[tuple[int, np.ndarray]]] = {}  # of each distinct point
    cells = [table.pop(variable_column(name)).tolist() for name in space.names]
    for row, point in enumerate(zip(*cells, strict=True)):
        try:
            x = space.encode_stored(dict(zip(space.names, point, strict=True)), exactly=True)
        except UsageError as error:
            trouble = trouble or str(error).removeprefix("x0: ")
        else:
            points.append(x)
            rows.setdefault(space.key(x), []).append((row, x))
    if trouble:
        left_out = len(cells[0]) - len(points)
        if not points:
            raise UsageError(f"none of its {left_out} points is within the bounds; in the first, {trouble}")
        log.warning("known: %d points are outside the bounds, and are left out; in the first, %s", left_out, trouble)
    if not points:
        return None
    worked_out = _work_out(table, problem, {row: x for twins in rows.values() for row, x in twins}, len(cells[0]))
    values = np.column_stack([table[name] for name in value_columns(problem.objectives)])
    # Of a point that is there twice, the first with a value stands.
    chosen = [next((twin for twin in twins if np.isfinite(values[twin[0]]).all()), twins[0]) for twins in rows.values()]
    kept = [row for row, _ in chosen]
    table = {name: column[kept] for name, column in table.items()}
    return _with_constraints(np.array([x for _, x in chosen]), values[kept], table, problem, worked_out)


def _work_out(table: Columns, problem: Problem, points: dict[int, np.ndarray], rows: int) -> Names | None:
    """Fill in a command's objective and constraints from its outputs, as they may have changed since."""
    command = problem.fun
    if not isinstance(command, Command):
        return None
    expressions = dict(zip(value_columns(problem.objectives), command.objectives, strict=False))
    expressions |= {comparison.excess.text: comparison.excess for comparison in command.comparisons}
    outputs = {
        name: table[key]
        for name in command.outputs
        for key in (name, f"info_{name}")
        if key in table and key not in RESERVED
    }
    for name, expression in expressions.items():
        if set(expression.names) & set(command.outputs) <= set(outputs):
            table[name] = column = np.full(rows, math.nan)
            for row, x in points.items():
                column[row] = expression(
                    {**by_name(problem.space.decode(x)), **{n: c[row] for n, c in outputs.items()}}
                )
        elif name not in table:
            raise UsageError(f"it has no column {name!r}, nor the outputs to work that out from")
    return Names(*([c.excess.text for c in command.comparisons if c.is_equality == kind] for kind in (False, True)))


def _with_constraints(
    x: np.ndarray, values: np.ndarray, table: Columns, problem: Problem, names: Names | None
) -> Known:
    """Find out which columns are the outcomes' constraints, where the table shows that."""
    order, stated = list(table), table.get("violation")
    others = {n: c for n, c in table.items() if n not in RESERVED and n not in value_columns(problem.objectives)}
    of_functions = [
        name for name in others if name.startswith("constraints[") or name in [c.name for c in problem.constraints]
    ]
    columns = {name: column for name, column in others.items() if name not in of_functions}
    if names is None and stated is not None:  # in our own tables, the constraints stand before their violation
        before = [name for name in others if order.index(name) < order.index("violation")]
        excess = {name: np.maximum(others[name], 0) for name in before}
        if np.allclose(sum(excess.values(), np.zeros(len(x)))[stated == stated], stated[stated == stated], 1e-12, 0):
            names = Names([name for name in before if name in columns], [])
            stated = sum((excess[name] for name in names.constraints), np.zeros(len(x)))
    if names is None and not columns:
        names = Names([], [])
    return Known(x, values, columns, stated, names)
