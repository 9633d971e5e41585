"""The columns that a problem needs, from a user's DataFrame or CSV file."""

import contextlib
import logging
import math
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..evaluation.programs.command import Command
from ..problem.kinds import Kind
from ..problem.problem import Problem
from ..problem.variables import Choice
from ..results.tables import PURPOSE, RESERVED, forgotten_rows, purposes, value_columns, variable_column
from ..support import checks
from ..support.errors import UsageError
from ..support.spreadsheets import Sheet
from ..support.tabular import decimals, headers, lines
from ..support.tabular.cells import Doubt, Line
from ..support.tabular.reading import NoTable
from ..support.tabular.rows import Request
from ..trials.evaluations import FORGOTTEN
from ..trials.purposes import COARSE

log = logging.getLogger("islandopt")

_MARKS = ("error", *PURPOSE)  # the columns of text in our own tables
Columns = dict[str, np.ndarray]  # of floats, unless it is a choice's


def needed_columns(problem: Problem) -> dict[str, list[str]]:
    """The columns that a table must have, each with the names that it may have."""
    space = problem.space
    variables = {name: [variable_column(name) if space.named else f"x{j}", name] for j, name in enumerate(space.names)}
    values = {name: [name] for name in value_columns(problem.objectives)}
    levels = {name: [name] for name in problem.setting(0)}
    return {variable_column(name): spelt for name, spelt in variables.items()} | values | levels


def _outputs(problem: Problem) -> dict[str, list[str]]:
    """Likewise those of a program's outputs, and of the numbers that are made of its vectors."""
    outputs = recorded_outputs(problem.fun) if isinstance(problem.fun, Command) else []
    return {f"info_{name}": [f"info_{name}", *[name] * (name not in RESERVED)] for name in outputs}


def recorded_outputs(command: Command) -> list[str]:
    reductions = (reduction.text for expression in command.expressions for reduction in expression.reductions)
    return [*command.outputs, *dict.fromkeys(reductions)]


def _renamed(names: list[str], problem: Problem) -> dict[str, str]:
    """What each of the table's columns is, if it is one that we look for. Case and units count only if they have to."""
    wanted, found = needed_columns(problem) | _outputs(problem) | {"violation": ["violation"]}, dict[str, str]()
    for same in headers.COMPARISONS[:-1]:
        for column, spellings in wanted.items():
            for spelt in () if column in found.values() else spellings:
                matches = [name for name in names if name not in found and same(name, spelt)]
                if len(set(matches)) == 1:
                    found[matches[0]] = column
                    break
    return found


def of_frame(source: object, problem: Problem, stated: set[str]) -> Columns:
    if not (isinstance(source, Mapping) or hasattr(source, "columns")) or not hasattr(source, "items"):
        raise UsageError(f"it must be a Result, a run's folder, a DataFrame or a CSV file, not {reprlib.repr(source)}")
    table = {str(name): column for name, column in source.items()}
    wanted, found = _renamed(list(table), problem), {}
    _require(wanted, list(table), problem, stated)
    for name, column in table.items():
        cells = np.fromiter(column, object, len(column))
        if wanted.get(name) in _uncounted(problem):
            found[wanted[name]] = cells
        elif (numbers := _numbers(cells)) is not None:
            found[wanted.get(name, name)] = numbers
        elif name in wanted:
            raise UsageError(f"the column {name} must hold numbers, not {reprlib.repr(cells.tolist())}")
    return _usable(found, table, problem)


def _usable(table: Columns, marks: Mapping[str, Any], problem: Problem) -> Columns:
    """Without the rows that our own columns among `marks` show as forgotten, or as of a level that is unknown here."""
    void = forgotten_rows(marks) if "error" in marks else np.zeros(0, bool)
    if len(void) and not problem.fidelity and not _has_level(table, marks, problem):
        void |= purposes(marks) == COARSE
    if not void.any():
        return table
    return {name: cells[~void] for name, cells in table.items() if name != FORGOTTEN}


def _has_level(table: Columns, marks: Mapping[str, Any], problem: Problem) -> bool:
    """Whether the earlier level is a constant now. Its column then tells the coarse rows from the rest."""
    coarse = purposes(marks) == COARSE
    columns = (table[key] for name in problem.space.names if (key := variable_column(name)) in table)
    few = (cells for cells in columns if len(set(map(str, cells[~coarse]))) <= 1)
    return any(set(map(str, cells[coarse])).isdisjoint(map(str, cells[~coarse])) for cells in few)


def _numbers(cells: np.ndarray) -> np.ndarray | None:
    with contextlib.suppress(TypeError, ValueError):
        return np.array([math.nan if cell is None or str(cell) == "<NA>" else float(cell) for cell in cells])
    return None


def _uncounted(problem: Problem) -> dict[str, bool]:
    """The columns of the variables that are no plain numbers, each with whether a file has it as text."""
    found = {name: v for name, v in problem.space.declared.items() if isinstance(v, Choice | Kind)}
    found |= {fidelity.name: Choice(fidelity.levels)} if (fidelity := problem.fidelity) else {}
    return {variable_column(name): not (isinstance(v, Choice) and v.is_numeric) for name, v in found.items()}


def of_file(path: Path, problem: Problem, stated: set[str], labelled: bool = False) -> Columns:
    """If it is `labelled`, every column that is no variable's is read as text."""
    sheet, needed, is_text = Sheet(path), needed_columns(problem) | _outputs(problem), _uncounted(problem)
    header = sheet.header(lambda names: len(needed.keys() & _renamed(names, problem).values()))
    if not header:
        raise UsageError(f"{path} has no header; add a first line that names its columns, such as the variables")
    wanted, variables = _renamed(header, problem), set(map(variable_column, problem.space.names))
    wanted = {name: column for name, column in wanted.items() if column in variables or not labelled}
    _require(wanted, header, problem, stated, f"{path} has", may_be_new=not labelled)
    words = tuple(name for name, column in wanted.items() if is_text.get(column))
    request = Request(tuple(name for name in wanted if name not in words), (), words, sheet=True, all_columns=True)
    try:
        table = sheet.table(request)
    except NoTable:
        _warn_of_left_out(path, sheet.left_out(request, None), 0)
        return {column: np.empty(0) for column in wanted.values()}
    _warn_of_left_out(path, sheet.left_out(request, table), len(table))
    places = {name: place for place, name in enumerate(table.layout.names) if name}
    if twice := [name for place, name in enumerate(table.layout.names) if name and places[name] != place]:
        raise UsageError(f"{path} has two columns named {twice[0]!r}")
    meanings = {place: wanted[str(name)] for name, place in zip(request.columns, table.layout.places, strict=True)}
    texts, found = {*table.word_places, *(set(places.values()) - set(meanings) if labelled else ())}, {}
    with sheet.showing_the_line():
        numeric = [place for name, place in places.items() if place not in texts and name.lower() not in _MARKS]
        mark = decimals.decimal_mark(table, numeric)
        for name, place in places.items():
            column = meanings.get(place, name)
            if place in texts:
                found[column] = np.array(table.texts(place), object)
                continue
            with contextlib.suppress(*[] if place in meanings else [Doubt]):  # Any other column may hold text.
                found[column] = decimals.numbers(table, place, mark, name)
            if place in meanings and column in variables - set(map(variable_column, problem.space.activity.conditions)):
                for row in np.flatnonzero(np.isnan(found[column])):
                    raise Doubt(table.line_numbers[row], f"{name} has no value")
    marks = {name: table.texts(place) for name, place in places.items() if name in _MARKS and not labelled}
    return _usable(found, marks, problem)


def _warn_of_left_out(path: Path, left_out: list[Line], read: int) -> None:
    comments = [line for line in left_out if lines.is_comment(line.text)]
    footers = [line for line in left_out if not lines.is_comment(line.text)]
    for found, why in (comments, "comments, since they begin with #, % or //"), (footers, "footers or notes"):
        if found:
            message = "%s: %d of %d rows are left out as %s; the first is %s"
            log.warning(message, path, len(found), read + len(left_out), why, found[0])
    if not (read or left_out):
        log.warning("%s has no rows", path)


def _require(
    found: dict[str, str],
    names: list[str],
    problem: Problem,
    stated: set[str],
    has: str = "it has",
    may_be_new: bool = True,
) -> None:
    """A command's value can also be worked out from its outputs."""
    optional = value_columns(problem.objectives) if _outputs(problem).keys() & found.values() else []
    optional = [*optional, *map(variable_column, problem.space.activity.conditions)]  # See `_points`.
    optional += [] if may_be_new else problem.setting(0)
    for needed, spellings in needed_columns(problem).items():
        if needed not in found.values() and needed not in (*optional, *stated):
            hint = "" if needed.isascii() else ". If that is its name, save the file as UTF-8"
            if not hint and may_be_new and problem.space.named and needed not in value_columns(problem.objectives):
                hint = f". If it is a new variable, say what it was: earlier={{{spellings[-1]!r}: ...}} (--earlier)"
            if needed in problem.setting(0):
                hint = f". Say at which level its points were evaluated: earlier={{{needed!r}: ...}} (--earlier)"
            near = checks.nearest(spellings[0], set(names) - set(found))
            raise UsageError(f"{has} no column {spellings[0]!r}. {near}Its columns are: {', '.join(names)[:300]}{hint}")
