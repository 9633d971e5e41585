"""Evaluations as a user reads them: a column for each variable, constraint and piece of information."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ..problem.descriptions import as_cells
from ..problem.space import Points
from ..trials.evaluations import FORGOTTEN, Details, Evaluations
from ..trials.purposes import COARSE, SEARCH
from .history import Table

RESERVED = ("fun", "violation", "island", "seconds", "error")
DESIGNS = "designs"  # The set-up of a run of `evaluate` has its list under this key.
LEFT_TO_THE_DEFAULT = ("algorithm", "islands", "population", "migration", "max_evals")  # unless a call names them
TIMELINE, CRASH = "timeline", "crash"  # tables: when and where each evaluation ended; the error that ended a run
TRIALS = "trials"  # a table
PURPOSE = "own_purpose", "purpose"  # The column has the first name only if the user has one of the second.


def variable_column(name: str) -> str:
    return f"x_{name}" if name in RESERVED or name.startswith("fun[") else name


def value_columns(objectives: int) -> list[str]:
    return ["fun"] if objectives == 1 else [f"fun[{m}]" for m in range(objectives)]


def free_name(name: str, kind: str, taken: Iterable[str]) -> str:
    return f"{kind}_{name}" if name in taken or name in RESERVED else name


def evaluation_table(evaluations: Evaluations, points: Points, sign: float, numbered: bool = False) -> Table:
    """Variables, values, constraints, their violation, information, how each was made, and perhaps its trial."""
    scores, n = evaluations.scores, len(evaluations)
    named = points if isinstance(points, dict) else {f"x{j}": column for j, column in enumerate(points.T.astype(float))}
    table = {variable_column(name): as_cells(column) for name, column in named.items()}
    failed = np.isinf(scores.value)
    values = np.where(failed, math.nan, sign * scores.values.T)
    table.update(zip(value_columns(len(values)), values, strict=True))
    detailed = [(row, details) for row, details in enumerate(evaluations.details) if details]
    constraints = _gathered(n, ((row, {**d.constraints, **d.equalities}) for row, d in detailed))
    for name, column in constraints.items():
        table[free_name(name, "constraint", table)] = column.astype(float)
    violation = np.where(failed, math.nan, scores.violation)
    violation[unranked := scores.unranked] = 0.0
    for row, details in detailed if unranked.any() else ():
        violation[row] = np.maximum(details.g, 0).sum() if unranked[row] else violation[row]
    if constraints or violation[~failed].any():  # a known table may state its violation alone
        table["violation"] = violation
    for name, column in _gathered(n, ((row, details.info) for row, details in detailed)).items():
        table[free_name(name, "info", table)] = narrowed(column)
    errors = np.full(n, None)
    for row, details in detailed:
        errors[row] = details.error
    if forgotten := [row for row, details in detailed if details.forgotten]:
        table["is_forgotten" if "forgotten" in table else "forgotten"] = np.isin(np.arange(n), forgotten)
    stated = {row: details.purpose.name for row, details in detailed if details.purpose}
    if stated or unranked.any():
        table[PURPOSE[PURPOSE[1] not in table]] = column = np.where(unranked, COARSE, SEARCH).astype(object)
        column[list(stated)] = list(stated.values())
    table |= {"island": evaluations.island, "seconds": evaluations.seconds, "error": errors}
    return table | {trial_column(table): evaluations.number} if numbered else table


def timeline_tables(evaluations: Evaluations) -> dict[str, Table]:
    """When and where each was made; and while some trials are still out, which trial each is."""
    ids, found = evaluations.number, dict[str, Table]()
    if len(ids) and ids[-1] >= len(ids) and (np.diff(ids) > 0).all():
        found[TRIALS] = {"id": ids}
    if evaluations.spans is not None and np.isfinite(evaluations.spans[:, 0]).any():
        ended, threads = evaluations.spans.T
        found[TIMELINE] = {
            "ended": ended.copy(),
            "worker": _workers(ended - np.nan_to_num(evaluations.seconds), ended, threads),
        }
    return found


def _workers(began: np.ndarray, ended: np.ndarray, threads: np.ndarray) -> np.ndarray:
    """Numbers from 0, or -1 where no thread was noted. One that begins after another has gone takes over its number."""
    workers, last = np.full(len(threads), -1), list[float]()
    noted = np.flatnonzero(np.isfinite(ended))
    for thread in dict.fromkeys(threads[noted[np.argsort(began[noted])]].tolist()):
        own = threads == thread
        number = next((n for n, end in enumerate(last) if end < began[own].min()), len(last))
        workers[own], last[number : number + 1] = number, [ended[own].max()]
    return workers


def trial_column(table: Table) -> str:
    """Its name, in a table that may have a variable or an output named `trial_id`."""
    names = list(table)
    return "own_trial_id" if "trial_id" in names[: names.index("error")] else "trial_id"


def purposes(table: Mapping[str, Iterable[object]]) -> np.ndarray:
    """What each row of a table of evaluations was made for."""
    cells = next((table[name] for name in PURPOSE if name in table), [SEARCH for _ in table.get("error", ())])
    return np.array(list(map(str, cells)), str)


def forgotten_rows(table: Mapping[str, Iterable[object]]) -> np.ndarray:
    """True for each row of a table of evaluations that is void, also if that has been through a spreadsheet."""
    return np.array([str(error).partition(",")[0] == FORGOTTEN for error in table.get("error", ())], bool)


def known_table(known: Evaluations, points: Points, sign: float) -> Table:
    return {name: c for name, c in evaluation_table(known, points, sign).items() if name not in ("island", "seconds")}


def _gathered(n: int, rows: Iterable[tuple[int, Mapping[str, object]]]) -> Table:
    columns: Table = {}
    for row, entries in rows:
        for name, value in entries.items():
            if name not in columns:
                columns[name] = np.full(n, None)
            columns[name][row] = value
    return columns


def narrowed(column: np.ndarray) -> np.ndarray:
    """Numbers as numbers, with NaN where there is none."""
    kinds = set(map(type, column))
    if kinds in ({int}, {bool}):
        return np.array(column.tolist())
    return column.astype(float) if kinds <= {int, float, type(None)} else column


def versions_table(versions: Mapping[str, str]) -> Table:
    return {"name": np.array(list(versions), str), "value": np.array(list(versions.values()), str)}


def design_tables(details: Details | None) -> dict[str, Table]:
    """The constraints and information of one point."""
    details = details or Details()
    named = {**details.constraints, **details.equalities}
    constraints = {
        "name": np.array(list(named), str),
        "value": np.array(list(named.values()), float),
        "equality": np.array([name in details.equalities for name in named], bool),
    }
    values = np.fromiter(details.info.values(), object, len(details.info))
    return {"constraints": constraints, "info": {"name": np.array(list(details.info), str), "value": values}}
