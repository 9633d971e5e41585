"""Reading `known=`: a result, a run's folder, a DataFrame or a CSV file, or a list of those."""

import logging
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ..driver.known import Known, Names, Origin
from ..evaluation.programs.command import Command
from ..problem.descriptions import is_empty
from ..problem.options import Ambiguous
from ..problem.problem import Problem
from ..problem.space import Missing, Space, by_name
from ..results.levels import fidelity_of
from ..results.result import RunResult
from ..results.tables import RESERVED, forgotten_rows, value_columns, variable_column
from ..support.errors import UsageError
from .columns import Columns, needed_columns, of_file, of_frame, recorded_outputs

log = logging.getLogger("islandopt")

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
        yield of_file(path, problem, stated) if path else of_frame(source, problem, stated), Origin(label), None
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
            if name not in needed_columns(problem) and name not in problem.space.names and problem.space.named
        )
        hidden = next((name for name in gone if len(set(map(repr, table.get(variable_column(name), ())))) > 1), None)
        origin = Origin(label + " from earlier runs" * inherited, run._versions())
        names = list(table)
        unlabelled = names[: names.index("error") + 1] if "error" in names else names
        found = of_frame({name: table[name] for name in unlabelled}, problem, stated)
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
    outputs = {name: table[f"info_{name}"] for name in recorded_outputs(command) if f"info_{name}" in table}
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
        if (needs := set(expression.needs(outputs)) & set(recorded_outputs(command))) <= set(outputs):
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
