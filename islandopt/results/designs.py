"""A front as a table of designs."""

import re
from typing import Any

import numpy as np

from ..problem.descriptions import as_cells
from .result import RunResult
from .tables import value_columns


def variables(result: RunResult) -> dict[str, Any]:
    """The best point by name; for a front, a column a name."""
    if isinstance(result.x, dict):
        return result.x
    return dict(zip(result.setup["bounds"], np.asarray(result.x).T, strict=True))


def applies(result: RunResult, constraint: str) -> bool:
    """False if the constraint of this name is a comparison that names a variable which the best point lacks."""
    inactive = result.setup["bounds"].keys() - variables(result).keys()
    return not (inactive & set(re.findall(r"\w+", constraint)) and result.constraints[constraint] == 0)


def front_table(result: RunResult) -> dict[str, Any]:
    """Its points, its values also by their names, and what else their evaluations gave; under noise, their errors."""
    columns = {name: as_cells(c) if isinstance(c, np.ndarray) else c for name, c in variables(result).items()}
    table = columns | dict(zip(value_columns(result.setup["n_objectives"]), result.fun.T, strict=True))
    more: dict[str, Any] = {}
    for name, column in zip(result.objective_names, result.fun.T, strict=True):
        more[f"objective_{name}" if name in variables(result) else name] = column
    if result.standard_error is not None:
        more |= {f"standard_error[{m}]": column for m, column in enumerate(np.transpose(result.standard_error))}
    else:
        more |= {name: column for name, column in _recorded(result, table).items() if name not in more}
    more["balanced"] = np.arange(len(result.fun)) == result.balanced
    return table | {name: column for name, column in more.items() if name not in table}


def _recorded(result: RunResult, table: dict[str, Any]) -> dict[str, list[object]]:
    found: dict[str, list[object]] = {}
    for made in (result.tables[name] for name in ("known", "evaluations") if name in result.tables):
        rows = {repr(key): row for row, key in enumerate(_keys(list(made.values())[: len(table)]))}
        for place, key in enumerate(map(repr, _keys(list(table.values())))):
            for name in list(made)[len(table) :] if key in rows else ():
                found.setdefault(name, [None] * len(result.fun))[place] = made[name][rows[key]]
    return {name: column for name, column in found.items() if name not in ("island", "seconds", "error")}


def _keys(columns: list[Any]) -> list[tuple[object, ...]]:
    return list(zip(*(column.tolist() if hasattr(column, "tolist") else column for column in columns), strict=True))
