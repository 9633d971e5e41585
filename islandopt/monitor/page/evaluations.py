"""A run's evaluations and known points, packed by column for `static/table.js`.

A row's *key* is its trial's number, which stays the same while earlier trials come in. A known point's is below 0.
"""

import base64
import json
from functools import cached_property
from typing import Any

import numpy as np

from ...problem.descriptions import is_empty
from ...problem.outcome import DEEPEST_GENOME, plain_value
from ...results.designs import front_table, variables
from ...results.ranges import ranges
from ...results.result import RunResult
from ...results.tables import PURPOSE, TIMELINE, TRIALS, forgotten_rows, purposes, value_columns
from ...trials.purposes import CHECK, COARSE, PART
from ..drawable import printable
from .charts import evenly

STATUSES = ("feasible", "infeasible", "failed", "forgotten", "coarse", "part")  # as in the script
_MOST_BYTES = 16_000_000  # Beyond, the rows are thinned.
_MOST_ENTRIES, _LONGEST_TEXT = 200, 20_000  # columns of variables; characters of a cell
_VARIABLES, _OBJECTIVE, _CONSTRAINTS = "Variables", "Objective", "Constraints, met at 0 or below"
_OUTPUTS, _EVALUATION, _FAILURE = "Outputs", "The evaluation", "Failure"


def objective_names(result: RunResult) -> list[str]:
    """In the user's words, where there are any."""
    if result.setup["goal"] == "least_squares":
        return ["sum of squares"]
    return [
        name.replace("fun", "objective") if name in value_columns(len(result.objective_names)) else name
        for name in result.objective_names
    ]


def keys_of(result: RunResult) -> np.ndarray:
    """Of the run's own evaluations."""
    if TRIALS in result.tables:
        return np.asarray(result.tables[TRIALS]["id"])
    return np.arange(len(result.tables.get("evaluations", {}).get("error", ())))


class Rows:
    """All of them, by key."""

    def __init__(self, result: RunResult) -> None:
        own, known = (result.tables.get(name, {}) for name in ("evaluations", "known"))
        self.result, counts = result, [len(table.get("error", ())) for table in (known, own)]
        self.keys, self.table = np.append(np.arange(-counts[0], 0), keys_of(result)), dict(own)
        for name in dict.fromkeys([*own, *known]) if counts[0] else ():
            parts = (table.get(name, np.full(n, None)) for table, n in zip((known, own), counts, strict=True))
            self.table[name] = np.concatenate(
                [part.astype(object) if part.dtype.kind in "US" else part for part in parts]
            )
        self.status = self._status() if len(self.keys) else np.empty(0, int)

    def numbers(self, column: str) -> np.ndarray:
        return np.array(self.table[column], float)

    def _status(self) -> np.ndarray:
        purpose, made = purposes(self.table), self.table
        status = (self.numbers("violation") > 0) * 1 if "violation" in made else np.zeros(len(self.keys), int)
        status[purpose == COARSE] = STATUSES.index("coarse")
        status[np.isin(purpose, (PART, CHECK)) & ("scatter" in self.result.setup)] = STATUSES.index("part")
        status[np.isnan(self.numbers(value_columns(self.result.setup["n_objectives"])[0]))] = STATUSES.index("failed")
        status[forgotten_rows(made)] = STATUSES.index("forgotten")
        return status

    @cached_property
    def best(self) -> list[int | None]:
        """The key of the answer, or of each design of a front; None for one that is not among the rows."""
        result, several = self.result, bool(np.ndim(self.result.fun))
        wanted, found = np.reshape(result.fun, (-1, result.setup["n_objectives"])), list[int | None]()
        if not len(self.keys):
            return list(range(len(wanted))) if several else [None]  # See `_of_front`.
        values = np.column_stack([self.numbers(name) for name in value_columns(wanted.shape[1])])
        point, every = variables(result), [r for r in ranges(result) if not r.structure][:_MOST_ENTRIES]
        for place, fun in enumerate(wanted):
            rows = np.flatnonzero(((values == fun).all(axis=1) | ("noisy" in result.setup)) & (self.status <= 1))
            design = {name: cells[place] for name, cells in point.items()} if several else point
            for r in (r for r in every if isinstance(r.of(design), int | float) and len(rows) > 1):
                rows = rows[r.cells(self.table[r.column][rows]) == r.of(design)]
            found.append(self.keys.item(rows[0]) if len(rows) else None)
        return found


def packed(rows: Rows) -> dict[str, Any] | None:
    result = rows.result
    if not len(rows.keys):
        return _of_front(result) if np.ndim(result.fun) and len(result.fun) else None
    best, count = [key for key in rows.best if key is not None], len(rows.keys)
    size = sum(map(_bytes_a_row, _columns(rows, evenly(count, 20)))) + 40
    kept = np.union1d(evenly(count, _MOST_BYTES // size), np.searchsorted(rows.keys, best))
    found = _described(result, _columns(rows, kept), rows.keys[kept], rows.status[kept], best)
    if len(kept) < count:
        found["thinned"] = True
        found["note"] = f"They are thinned from {count:,}, to keep this page small; the result's own table has all."
    if rows.keys[0] < 0:
        found["note"] += " Those below 0 are known points."
    if (timeline := result.tables.get(TIMELINE)) and len(timeline["ended"]) == np.count_nonzero(rows.keys >= 0):
        ended, worker = (
            np.pad(timeline[name] * 1.0, (int(np.count_nonzero(rows.keys < 0)), 0), constant_values=np.nan)
            for name in ("ended", "worker")
        )
        if np.isfinite(timeline["ended"]).mean() > 0.5:  # Quick evaluations have no time noted.
            found |= {
                "ended": _text(ended[kept]),
                "worker": _text(worker[kept]),
                "seconds": _text(rows.numbers("seconds")[kept]),
            }
    return found


def _described(
    result: RunResult, columns: list[dict[str, Any]], keys: np.ndarray, status: np.ndarray, best: list[int]
) -> dict[str, Any]:
    taken: set[str] = set()
    for column in columns:
        while column["name"] in taken:
            column["name"] += "'"
        taken.add(column["name"])
    objectives = [column["name"] for column in columns if column["group"] == _OBJECTIVE]
    several = bool(np.ndim(result.fun))
    return {
        "columns": [column | {"values": _text(column["values"])} for column in columns],
        "keys": _text(keys),
        "status": _text(status),
        "best": best,
        "note": "",
        "x": objectives[0] if several else columns[0]["name"],
        "y": objectives[several],
        "rowName": "Evaluation",
        "bestName": "on the front" if several else "the best",
        "feasibleName": "feasible" if "violation" in result.tables.get("evaluations", ()) else "evaluated",
    }


def _of_front(result: RunResult) -> dict[str, Any]:
    """For a run that has recorded nothing else."""
    table, keys = front_table(result), np.arange(len(result.fun))
    columns = [_column("design", _EVALUATION, keys)]
    for variable, cells in zip(_shown_ranges(result), front_cells(result), strict=False):
        columns.append(_column(variable.name, _VARIABLES, cells, variable.structure) | {"log": variable.log})
    columns += [
        _column(name, _OBJECTIVE, table[key])
        for name, key in zip(objective_names(result), value_columns(len(result.fun.T)), strict=True)
    ]
    found = _described(result, columns, keys, np.full(len(keys), int(result.violation > 0)), keys.tolist())
    return found | {"rowName": "Design", "note": "Only the front is shown, as the evaluations were not recorded."}


def _shown_ranges(result: RunResult) -> list[Any]:
    return ranges(result)[:_MOST_ENTRIES]


def front_cells(result: RunResult) -> list[np.ndarray]:
    """For each of `ranges`, its values along the front."""
    point = variables(result)
    return [r.cells(point[r.name.partition("[")[0] if r.entry else r.name]) for r in ranges(result)]


def _columns(rows: Rows, kept: np.ndarray) -> list[dict[str, Any]]:
    result, made = rows.result, {name: np.asarray(cells)[kept] for name, cells in rows.table.items()}
    keys = rows.keys[kept]
    objectives = dict(zip(value_columns(result.setup["n_objectives"]), objective_names(result), strict=True))
    status = np.array(STATUSES if "violation" in made else ("evaluated", *STATUSES[1:]))[rows.status[kept]]
    found = [
        _column("evaluation", _EVALUATION, keys),
        _column("status", _EVALUATION, status),
    ]
    found += [_column(name, _OBJECTIVE, made[column]) for column, name in objectives.items()]
    for r in _shown_ranges(result):
        cells = r.cells(made[r.column]) if r.entry else made[r.column]
        found.append(_column(r.name, _VARIABLES, cells, r.structure) | {"log": r.log})
    rest = [name for name in made if name not in {*objectives, *(r.column for r in ranges(result))}]
    constraints = rest[: rest.index("violation")] if "violation" in rest else []
    own = {
        "violation",
        "island",
        "seconds",
        "directory",
        *PURPOSE,
        *result.setup.get("fidelity", {}).get("name", "").split(),
    }
    groups = {"error": _FAILURE} | dict.fromkeys(own, _EVALUATION) | dict.fromkeys(constraints, _CONSTRAINTS)
    for name in (name for name in rest if name not in ("forgotten", *objectives.values())):
        found.append(_column(name, groups.get(name, _OUTPUTS), made[name]))
    return [column for column in found if column["group"] != _FAILURE or column.get("texts")]


def _column(name: str, group: str, cells: np.ndarray, structured: str = "") -> dict[str, Any]:
    """Text is listed once, in its order, and the values are places in that list. `structured` is a kind, in words."""
    found: dict[str, Any] = {"name": printable(name), "group": group, "structured": structured}
    if cells.dtype.kind in "iuf" or (
        not structured and all(type(c) in (int, float, type(None)) for c in cells.tolist())
    ):
        return found | {"values": np.array(cells, float)}
    texts = [None if is_empty(cell) else _as_text(cell, bool(structured)) for cell in cells.tolist()]
    places = {text: place for place, text in enumerate(sorted({text for text in texts if text is not None}))}
    return found | {
        "texts": list(map(printable, places)),
        "values": np.array([np.nan if text is None else places[text] for text in texts], float),
    }


def _as_text(cell: object, structured: bool) -> str:
    if not structured or isinstance(cell, str):
        return (" " * structured + str(getattr(cell, "__name__", cell)))[:_LONGEST_TEXT]
    text = json.dumps(plain_value(cell, DEEPEST_GENOME), ensure_ascii=False)
    # The script reads text that begins with a bracket as JSON.
    return (
        text
        if len(text) <= _LONGEST_TEXT and "NaN" not in text and "Infinity" not in text
        else f" {text[:_LONGEST_TEXT]}"
    )


def _bytes_a_row(column: dict[str, Any]) -> int:
    return 8 + sum(map(len, column.get("texts", ()))) // len(column["values"])


def _text(values: np.ndarray) -> str:
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()
