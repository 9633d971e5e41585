"""The parts of a report that only a run of `evaluate` has: its designs as a table, and the curves of a sweep."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..results.ranges import Range, ranges
from ..results.result import RunResult
from ..results.tables import trial_column, value_columns
from . import design, design_plots
from .drawable import drawable
from .listing import Listing, best_rows
from .markup import ROWS, cell, flag, marked_up, sized

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_OUTPUTS = 8  # of a sweep, that are drawn


def _outputs(result: RunResult) -> dict[str, str]:
    """The columns of the objectives, the constraints and the information, each with its title."""
    names = list(result.tables["evaluations"])
    objectives = dict(zip(value_columns(result.setup["n_objectives"]), result.objective_names, strict=True))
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
    return marked_up("The designs", head, rows, len(made["error"]))


def _is_broken(result: RunResult, name: str, excess: float) -> bool:
    table = result.tables.get("constraints")
    is_equality = "==" in name or bool(table and name in np.asarray(table["name"])[table["equality"]])
    return abs(excess) > result.setup["equality_tol"] if is_equality else excess > 0


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return cell(value if isinstance(value, float) else str(getattr(value, "__name__", value))[:200])


def sweep_charts(result: RunResult, listing: Listing) -> list[str]:
    made, shown = result.tables.get("evaluations"), design_plots.shown_ranges(result)
    if not (made and shown and len(made["error"])):
        return []
    columns = design_plots.COLUMNS
    size = max(2.7 * min(len(shown), columns), 4.5), 2.0 * -(-len(shown) // columns) + 0.3
    outputs = [(column, title) for column, title in _outputs(result).items() if made[column].dtype.kind in "if"]
    charts = [
        sized(partial(_curves, result=result, listing=listing, column=column, title=title), title, size)
        for column, title in outputs[:_MOST_OUTPUTS]
    ]
    note = "A star is the design that the sweep is around. A grey dot breaks a constraint, which is met at 0 or below."
    return ["<h2>One variable at a time</h2>", f'<p class="note">{note}</p>', *charts]


def _curves(figure: "Figure", result: RunResult, listing: Listing, column: str, title: str) -> None:
    """A panel a variable, with a line for each centre."""
    made, shown, columns = result.tables["evaluations"], design_plots.shown_ranges(result), design_plots.COLUMNS
    places, varied = listing.places(made), np.array(listing.labels["varied"])
    centres, varied = np.cumsum(varied == "")[places], varied[places]
    y, title = drawable(np.asarray(made[column], float), title[:90])
    broken = np.asarray(made.get("violation", np.zeros(len(y))), float) > 0
    grid = figure.subplots(-(-len(shown) // columns), min(len(shown), columns), sharey=True, squeeze=False)
    for axes, variable in zip(grid.flat, shown, strict=False):
        x = design_plots.positions(axes, variable, list(variable.cells(made[variable.column])))
        for centre in np.unique(centres):
            rows = np.flatnonzero((centres == centre) & np.isin(varied, ("", variable.name)))
            rows = rows[np.argsort(x[rows])]
            axes.plot(x[rows], y[rows], _style(variable), ms=4, lw=1.2)
            grey, star = rows[broken[rows]], rows[varied[rows] == ""]
            axes.plot(x[grey], y[grey], "o", color="0.7", ms=5)
            axes.plot(x[star], y[star], "*", color="C1", ms=11, mec="black", mew=0.5)
        if _is_constraint(result, column):
            axes.axhline(0, color="C3", lw=0.8)
        axes.set_xlabel(variable.name)
    for axes in grid.flat[len(shown) :]:
        axes.set_visible(False)
    figure.suptitle(title, x=0.01, ha="left", size=10)


def _style(variable: Range) -> str:
    """Options that are names have no order, so no line joins them."""
    return "o-" if variable.is_numeric else "o"
