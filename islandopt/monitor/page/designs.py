"""The parts of a report that only a run of `evaluate` has: its designs as a table, and the curves of a sweep."""

import math

import numpy as np

from ...results.ranges import ranges
from ...results.result import RunResult
from ...results.tables import trial_column, value_columns
from .. import design
from ..listing import Listing, best_rows
from . import charts, variables
from .evaluations import keys_of, objective_names
from .markup import ROWS, cell, flag, marked_up, note

_MOST_OUTPUTS = 8  # of a sweep, that are drawn


def _outputs(result: RunResult) -> dict[str, str]:
    """The columns of the objectives, the constraints and the information, each with its title."""
    names = list(result.tables["evaluations"])
    objectives = dict(zip(value_columns(result.setup["n_objectives"]), objective_names(result), strict=True))
    others = names[len(result.setup["bounds"]) + len(objectives) : names.index("island")]
    left_out = ("violation", "forgotten", "directory", *objectives.values())
    return objectives | {name: name for name in others if name not in left_out}


def _is_constraint(result: RunResult, column: str) -> bool:
    names = list(result.tables["evaluations"])
    after_objectives = len(result.setup["bounds"]) + result.setup["n_objectives"]
    return "violation" in names and column in names[after_objectives : names.index("violation")]


def designs_table(result: RunResult, listing: Listing) -> str:
    made = result.tables.get("evaluations")
    if not made:
        return ""
    labels, outputs, best = listing.label_columns(made), _outputs(result), best_rows(result)
    shown = [r for r in ranges(result) if r.varies or len(set(map(str, listing.values[r.column]))) > 1]
    constraints = [column for column in outputs if _is_constraint(result, column)]
    outputs = {column: title for column, title in outputs.items() if column not in constraints}
    rows = []
    for row, place in enumerate(listing.places(made)[:ROWS]):
        remarks = [flag(made["error"][row] or "")]
        if "violation" in made and made["violation"][row] > 0:
            broken = [name for name in constraints if _is_broken(result, name, made[name][row])]
            remarks.append(flag(f"breaks {', '.join(broken) or 'a constraint'}"))
        if outside := [r.name for r in shown if r.varies and design.is_outside(r, listing.values[r.column][place])]:
            remarks.append(cell(f"outside the bounds of {', '.join(outside)}"))
        if row in best:
            remarks.append("<b>on the front</b>" if np.ndim(result.fun) else "<b>the best</b>")
        before, after = ([made[column][row] for column in columns] for columns in (labels.values(), outputs))
        cells = map(_cell, [*before, *(r.within(made[r.column][row]) for r in shown), *after])
        rows.append(
            [
                str(made[trial_column(made)][row]),
                *cells,
                f'<div class="remark">{"; ".join(filter(None, remarks))}</div>',
            ]
        )
    head = ("trial", *labels.values(), *(r.name for r in shown), *outputs.values(), "")
    return marked_up("The designs", head, rows, len(made["error"]), keys_of(result)[:ROWS].tolist())


def _is_broken(result: RunResult, name: str, excess: float) -> bool:
    table = result.tables.get("constraints")
    is_equality = "==" in name or bool(table and name in np.asarray(table["name"])[table["equality"]])
    return abs(excess) > result.setup["equality_tol"] if is_equality else excess > 0


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return cell(value if isinstance(value, float) else str(getattr(value, "__name__", value))[:200])


def sweep_charts(result: RunResult, listing: Listing) -> list[str]:
    made, shown = result.tables.get("evaluations"), variables.shown_ranges(result)
    if not (made and shown and len(made["error"])):
        return []
    places, varied = listing.places(made), np.array(listing.labels["varied"])
    centres, varied = np.cumsum(varied == "")[places], varied[places]
    broken = np.asarray(made.get("violation", np.zeros(len(varied))), float) > 0
    parts = [
        "<h2>One variable at a time</h2>",
        note("A diamond is the sweep's centre. A grey dot breaks a constraint, which is met at 0 or below."),
    ]
    for column, title in [pair for pair in _outputs(result).items() if made[pair[0]].dtype.kind in "if"][
        :_MOST_OUTPUTS
    ]:
        y, panels = np.asarray(made[column], float), []
        for variable in shown:
            (x, axis), own = variables.positions(variable, made[variable.column]), np.isin(varied, ("", variable.name))
            # Options that are names have no order, so no line joins them.
            groups = [("star", 1, varied == ""), ("points", "grey", own & broken)]
            groups += [
                ("curve" if variable.is_numeric else "points", 0, own & (centres == c)) for c in np.unique(centres)
            ]
            ordered = [(kind, colour, (r := np.flatnonzero(some))[np.argsort(x[r])]) for kind, colour, some in groups]
            drawn = [
                charts.series(kind, x[r], y[r], colour=colour, rows=keys_of(result)[r].tolist(), size=4)
                for kind, colour, r in ordered
            ]
            panels.append(charts.chart("", axis, charts.axis(title), drawn, 200))
        parts.append(charts.grid(panels, small=True))
    return parts
