"""Reading `known=`: a result, a run's folder, a DataFrame or a CSV file, or a list of those."""

import contextlib
import logging
import math
import os
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ..driver.known import Known, Names, Origin
from ..evaluation.programs.command import Command
from ..problem.descriptions import is_empty
from ..problem.kinds import Kind
from ..problem.options import Ambiguous
from ..problem.problem import Problem
from ..problem.space import Missing, Space, by_name
from ..problem.variables import Choice
from ..results.levels import fidelity_of
from ..results.result import RunResult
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
Rows = dict[int, np.ndarray]  # coordinates, by row


def read_known(given: object, problem: Problem, earlier: Mapping[str, object]) -> tuple[list[Known], list[Known]]:
    """An entry for each table that has points within the bounds; and one for each that has points outside them."""
    inside, outside, troubles = list[Known](), list[Known](), list[str]()
    stated = {variable_column(name): value for name, value in earlier.items()}
    try:
        sources = [] if given is None else given if isinstance(given, list | tuple) else [given]
        runs = list(map(_run_of, sources))
        for source, run in zip(sources, runs, strict=True):
            for table, origin, hidden in _tables(source, run, runs, problem, set(stated)):
                length = len(next(iter(table.values()), ()))
                table = {name: np.fromiter([value] * length, object, length) for name, value in stated.items()} | table
                points, within, beyond, why = _points(table, problem.space, hidden)
                troubles += why
                depths = _depths(table, problem)
                beyond = {row: x for row, x in beyond.items() if not depths[row]}
                for found, rows in (inside, within), (outside, beyond):
                    if rows:
                        columns = {name: column[list(rows)] for name, column in table.items()}
                        named = [points[row] for row in rows]
                        found.append(_known(np.array(list(rows.values())), named, columns, problem, origin))
                        found[-1].depths = depths[list(rows)]
        if troubles and not (inside or outside):
            raise UsageError(f"none of its {len(troubles)} points is within the bounds; in the first, {troubles[0]}")
    except UsageError as error:
        raise UsageError(f"known: {error}") from None
    if troubles:
        message = "known: %d points are outside the bounds, so they can only inform the models; in the first, %s"
        log.warning(message, len(troubles), troubles[0])
    return inside, outside


def _needed(problem: Problem) -> dict[str, list[str]]:
    """The columns that a table must have, each with the names that it may have."""
    space = problem.space
    variables = {name: [variable_column(name) if space.named else f"x{j}", name] for j, name in enumerate(space.names)}
    values = {name: [name] for name in value_columns(problem.objectives)}
    levels = {name: [name] for name in problem.setting(0)}
    return {variable_column(name): spelt for name, spelt in variables.items()} | values | levels


def _outputs(problem: Problem) -> dict[str, list[str]]:
    """Likewise those of a program's outputs, and of the numbers that are made of its vectors."""
    outputs = _recorded(problem.fun) if isinstance(problem.fun, Command) else []
    return {f"info_{name}": [f"info_{name}", *[name] * (name not in RESERVED)] for name in outputs}


def _recorded(command: Command) -> list[str]:
    reductions = (reduction.text for expression in command.expressions for reduction in expression.reductions)
    return [*command.outputs, *dict.fromkeys(reductions)]


def _renamed(names: list[str], problem: Problem) -> dict[str, str]:
    """What each of the table's columns is, if it is one that we look for. Case and units count only if they have to."""
    wanted, found = _needed(problem) | _outputs(problem) | {"violation": ["violation"]}, dict[str, str]()
    for same in headers.COMPARISONS[:-1]:
        for column, spellings in wanted.items():
            for spelt in () if column in found.values() else spellings:
                matches = [name for name in names if name not in found and same(name, spelt)]
                if len(set(matches)) == 1:
                    found[matches[0]] = column
                    break
    return found


def _run_of(source: object) -> RunResult | None:
    if isinstance(source, str | os.PathLike) and (Path(source).is_dir() or Path(source).suffix.lower() == ".npz"):
        return RunResult._load(Path(source))
    return source if isinstance(source, RunResult) else None


def _forgotten_in(runs: list[RunResult | None], table: Mapping[str, Any], variables: list[str]) -> np.ndarray:
    """For each row of inherited points, whether one of these runs has since forgotten an evaluation there."""

    def points(made: Mapping[str, Any]) -> list[tuple[str, ...]]:
        return list(zip(*(map(str, made[name]) for name in variables), strict=True))

    tables = (run.tables.get("evaluations", {}) for run in runs if run)
    void = {
        point
        for made in tables
        if made.keys() >= {*variables}
        for point in compress(points(made), forgotten_rows(made))
    }
    return np.array([point in void for point in points(table)], bool)


def _tables(
    source: object, run: RunResult | None, runs: list[RunResult | None], problem: Problem, stated: set[str]
) -> Iterator[tuple[Columns, Origin, str | None]]:
    """A run has two: its own evaluations, and those that it was given. They need not have the `stated` columns.

    Each comes with a variable that it varied and the problem lacks, if there is one.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    label = f"the points of {path.name or path}" if path else "the known points"
    if run is None:
        yield of_file(path, problem, stated) if path else _of_frame(source, problem, stated), Origin(label), None
        return
    if (earlier := fidelity_of(run.setup)) and earlier.name not in (*problem.setting(0), *problem.space.names):
        run = run._comparable()
    tables: list[Mapping[str, Any]] = [
        t for name in ("evaluations", "known") if len((t := run.tables.get(name, {})).get("error", ()))
    ]
    if not tables or (run.nfev and "evaluations" not in run.tables):
        raise UsageError("that run recorded no evaluations; it needs record=True, or give its best point as x0")
    for table in [*tables, *_inherited_answer(run)]:
        inherited = table is not run.tables.get("evaluations")
        gone = (
            name
            for name in run.setup["bounds"]
            if name not in _needed(problem) and name not in problem.space.names and problem.space.named
        )
        hidden = next((name for name in gone if len(set(map(repr, table.get(variable_column(name), ())))) > 1), None)
        origin = Origin(label + " from earlier runs" * inherited, run._versions())
        names = list(table)
        unlabelled = names[: names.index("error") + 1] if "error" in names else names
        found = _of_frame({name: table[name] for name in unlabelled}, problem, stated)
        if inherited and len(runs) > 1:
            void = _forgotten_in(runs, table, list(table)[: len(run.setup["bounds"])])
            found = {name: cells[~void] for name, cells in found.items()}
        yield found, origin, hidden


def _inherited_answer(result: RunResult) -> list[Mapping[str, Any]]:
    """Before format 3 a run did not store its known points, though its answer may be one of them."""
    if "known" in result.tables or "is one of the known ones" not in result.message:
        return []
    x = result.x if isinstance(result.x, dict) else {f"x{j}": value for j, value in enumerate(result.x)}
    row = {variable_column(name): value for name, value in x.items()} | {"fun": result.fun}
    return [{name: [value] for name, value in {**row, **result.constraints, "violation": result.violation}.items()}]


def _of_frame(source: object, problem: Problem, stated: set[str]) -> Columns:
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
    sheet, needed, is_text = Sheet(path), _needed(problem) | _outputs(problem), _uncounted(problem)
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
    for needed, spellings in _needed(problem).items():
        if needed not in found.values() and needed not in (*optional, *stated):
            hint = "" if needed.isascii() else ". If that is its name, save the file as UTF-8"
            if not hint and may_be_new and problem.space.named and needed not in value_columns(problem.objectives):
                hint = f". If it is a new variable, say what it was: earlier={{{spellings[-1]!r}: ...}} (--earlier)"
            if needed in problem.setting(0):
                hint = f". Say at which level its points were evaluated: earlier={{{needed!r}: ...}} (--earlier)"
            near = checks.nearest(spellings[0], set(names) - set(found))
            raise UsageError(f"{has} no column {spellings[0]!r}. {near}Its columns are: {', '.join(names)[:300]}{hint}")


def _points(table: Columns, space: Space, hidden: str | None) -> tuple[list[dict[str, object]], Rows, Rows, list[str]]:
    """Take the variables out of the table.

    Returns each row's values; the rows within the bounds, and those beyond them; and for each that is not within, why.
    """
    within, beyond, troubles = {}, {}, []
    cells = {name: table.pop(variable_column(name)).tolist() for name in space.names if variable_column(name) in table}
    points = [dict(zip(cells, point, strict=True)) for point in zip(*cells.values(), strict=True)]
    for row, point in enumerate(points):
        try:
            if hidden:
                raise UsageError(f"{hidden} was a variable too; to use those with its value, keep it as a constant")
            within[row] = space.encode_stored(point, exactly=True)
            points[row] = dict(by_name(space.decode(within[row])))
        except Ambiguous:
            raise
        except Missing as error:  # The column of a conditional variable is needed only if some row has that variable.
            why = str(error).removeprefix("x0 ")
            raise UsageError(f"row {row + 1} {why}. If it is a new variable, say what it was with earlier=") from None
        except UsageError as error:
            troubles.append(str(error).removeprefix("x0: "))
            points[row] = {name: cell for name, cell in space.as_read(point).items() if not is_empty(cell)}
            if (x := space.encode_outside(point)) is not None:
                beyond[row] = x
    return points, within, beyond, troubles


def _depths(table: Columns, problem: Problem) -> np.ndarray:
    """Take the levels out of the table."""
    if not (fidelity := problem.fidelity):
        return np.zeros(len(next(iter(table.values()))), int)
    depths = [fidelity.depth_of(cell) for cell in table[fidelity.name]]
    if None in depths:
        cell, levels = table[fidelity.name][depths.index(None)], ", ".join(map(str, fidelity.levels))
        raise UsageError(f"it has {fidelity.name} = {cell}, which is none of the levels {levels}; remove those rows")
    del table[fidelity.name]
    return np.array(depths, int)


def _known(x: np.ndarray, points: list[dict[str, object]], table: Columns, problem: Problem, origin: Origin) -> Known:
    if isinstance(problem.fun, Command):
        return _of_program(x, points, table, problem, problem.fun, origin)
    values = np.column_stack([table[name] for name in value_columns(problem.objectives)])
    return _with_constraints(Known(x, values, {}, table.get("violation"), None, origin), table, problem)


def _of_program(
    x: np.ndarray, points: list[dict[str, object]], table: Columns, problem: Problem, command: Command, origin: Origin
) -> Known:
    """Its objective and constraints are worked out from the outputs, as they may have changed since."""
    outputs = {name: table[f"info_{name}"] for name in _recorded(command) if f"info_{name}" in table}
    valued = np.isfinite(table.get(value_columns(problem.objectives)[0], np.full(len(x), math.nan)))
    for name, output in command.outputs.items():  # a vector is recorded only where it happened to have one entry
        if output.is_vector and name in outputs and np.isnan(outputs[name][valued]).any():
            del outputs[name]
    points = list(map(command.with_stand_ins, points))
    rows = [point | {name: column[i] for name, column in outputs.items()} for i, point in enumerate(points)]
    applying = [{c.excess.text: c.worst for c in command.applying(point)} for point in points]
    # An expression of the variables alone would also give a value for a point at which the program failed.
    failed = np.isnan([*outputs.values()] or [table["fun" if problem.objectives == 1 else "fun[0]"]]).all(axis=0)
    for name in table.keys() & value_columns(
        problem.objectives
    ):  # An empty value marks a failure, whatever the outputs.
        failed |= np.isnan(table[name])
    comparisons = [[c.excess for c in command.comparisons if c.is_equality == kind] for kind in (False, True)]
    names = Names(*([excess.text for excess in kind] for kind in comparisons))
    known, used = Known(x, np.empty(0), table, None, names, origin, outputs), set()
    worked_out = {}
    for expression in [*command.objectives, *comparisons[0], *comparisons[1]]:
        if (needs := set(expression.needs(outputs)) & set(_recorded(command))) <= set(outputs):
            values = [own.get(expression.text, expression)(row) for own, row in zip(applying, rows, strict=True)]
            worked_out[expression.text] = np.where(failed, math.nan, values)
            used |= needs

    def column(text: str, name: str) -> np.ndarray:
        if (found := worked_out.get(text, known.column(name))) is None:
            raise UsageError(
                f"it has no column {name!r}, nor the outputs to work that out from. A run that is given as x0 instead "
                "lends its best points"
            )
        return found

    texts, labels = [objective.text for objective in command.objectives], value_columns(problem.objectives)
    derived = bool(texts) and set(texts) <= set(worked_out)
    if problem.residuals and derived:
        known.residuals = np.column_stack([worked_out[text] for text in texts])
        known.values = np.array([[np.square(residuals).sum()] for residuals in known.residuals])
    else:
        texts = texts if texts and not problem.residuals else [""] * len(labels)
        known.values = np.column_stack(list(map(column, texts, labels)))
    known.columns = {text: column(text, text) for kind in names for text in kind}
    known.derived = {*worked_out.keys() & known.columns.keys(), *(labels if derived else ())}
    known.used_outputs = sorted(used)
    return known


def _with_constraints(known: Known, table: Columns, problem: Problem) -> Known:
    """Find out which columns are the outcomes' constraints, where the table shows that."""
    order, stated = list(table), known.violation
    others = [name for name in table if name.lower() not in (*RESERVED, *value_columns(problem.objectives))]
    of_functions = [name for name in others if name.lower().startswith("constraints[") and problem.constraints]
    of_functions += [name for name in others if name in [constraint.name for constraint in problem.constraints]]
    known = replace(known, columns={name: table[name] for name in others if name not in of_functions})
    if stated is not None:  # in our own tables, the constraints stand before their violation
        before = [name for name in others if order.index(name) < order.index("violation")]
        excess, nothing = {name: np.maximum(table[name], 0) for name in before}, np.zeros(len(stated))
        adds_up = np.allclose(sum(excess.values(), nothing)[stated == stated], stated[stated == stated], 1e-12, 0)
        if adds_up or (before and set(before) <= set(of_functions)):
            own = [name for name in before if name in known.columns]
            names = Names([_unprefixed(name, problem.space) for name in own], [])
            return replace(known, names=names, violation=sum((excess[name] for name in own), nothing))
    return known if known.columns else replace(known, names=Names([], []))


def _unprefixed(column: str, space: Space) -> str:
    """A constraint's name, which `tables.free_name` may have had to change."""
    name = column.removeprefix("constraint_")
    return (
        name if name in (*RESERVED, *(space.names if space.named else map("x{}".format, range(space.dim)))) else column
    )
