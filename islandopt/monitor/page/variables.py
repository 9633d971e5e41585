"""How the variables matter: their importance, and the objective against each."""

from dataclasses import replace

import numpy as np

from ...results import importance as analysis
from ...results.ranges import Range, ranges
from ...results.result import RunResult
from ...results.tables import value_columns
from ...support.errors import UsageError
from ..listing import Listing
from . import charts
from .evaluations import STATUSES, Rows, objective_names
from .markup import note

_MOST_VARIABLES, _MOST_POINTS = 24, 800
_MOST_EXPLAINED, _MOST_BARS = 8, 12  # outputs whose importance is shown; and variables
_OUTLYING = 1.5  # times the spread of most values, beyond them


def shown_ranges(result: RunResult) -> list[Range]:
    found = ranges(result)
    if listing := Listing.of(result.setup):
        found = [_holding(r, values) for r in found if len(set(map(str, values := listing.values[r.column]))) > 1]
    return [r for r in found if r.varies and not r.structure][:_MOST_VARIABLES]


def _holding(variable: Range, values: np.ndarray) -> Range:
    """The range with a list's designs in it, which may lie outside its bounds."""
    if variable.entry or (values.dtype.kind != "f" and variable.is_numeric):
        return variable
    if not variable.is_numeric:
        return variable if variable.varies else replace(variable, options=tuple(dict.fromkeys(values.tolist())))
    low, high = min(variable.low, np.nanmin(values)), max(variable.high, np.nanmax(values))
    return replace(variable, low=low, high=high, log=variable.log and low > 0)


def positions(variable: Range, cells: np.ndarray) -> tuple[np.ndarray, charts.Axis]:
    values = variable.cells(cells)
    if variable.is_numeric:
        return np.array(values, float), {
            "label": variable.name,
            "log": variable.log and variable.high > 8 * variable.low,
        }
    texts = [getattr(value, "__name__", None) or str(value) for value in values]
    names = [str(option) for option in variable.options]
    inactive = {"None"} - set(names) if variable.when else set()
    names += [text for text in dict.fromkeys(texts) if text not in names and text not in inactive]
    return np.array([np.nan if text in inactive else names.index(text) for text in texts]), charts.names(
        variable.name, names
    )


def against_variables(rows: Rows) -> list[str]:
    result, shown, valued = rows.result, shown_ranges(rows.result), np.flatnonzero(rows.status <= 1)
    if not (shown and len(valued)) or result.setup["n_objectives"] > 1:
        return []
    best_rows = np.searchsorted(rows.keys, [key for key in rows.best if key is not None])
    kept = np.union1d(valued[charts.evenly(len(valued), _MOST_POINTS)], best_rows).astype(int)
    name, fun = objective_names(result)[0], rows.numbers(value_columns(1)[0])[kept]
    y, is_best, found = charts.axis(name, fun), np.isin(kept, best_rows), []
    inside = np.full(len(fun), True) if y["log"] else _usual(fun) | is_best
    groups = [
        ("star", 1, is_best),
        *(("points", c, inside & (rows.status[kept] == s)) for s, c in enumerate((0, "grey"))),
    ]
    for variable in shown:
        x, axis = positions(variable, rows.table[variable.column][kept])
        drawn = [
            charts.series(kind, x[some], fun[some], colour=colour, rows=rows.keys[kept[some]].tolist())
            for kind, colour, some in groups
        ]
        found.append(charts.chart("", axis, y, drawn, 200))
    notes = ["The diamond is the best."] + [f"Grey is {STATUSES[1]}."] * bool(rows.status[kept].any())
    notes += [f"{len(kept):,} of {len(valued):,} points are drawn."] * (len(kept) < len(valued))
    notes += [f"{np.count_nonzero(~inside)} lie off the scale."] * (not inside.all())
    notes += [f"These are the first {len(shown)} variables."] * (len(shown) == _MOST_VARIABLES)
    return ["<h2>The objective against each variable</h2>", note(" ".join(notes)), charts.grid(found, small=True)]


def _usual(values: np.ndarray) -> np.ndarray:
    """False for the few values that would flatten the rest. Points crowd near the best, so the outer ones count."""
    if len(distinct := np.unique(values)) < 10:
        return np.full(len(values), True)
    low, high = np.quantile(distinct / 8, [0.08, 0.92])  # divided, so that no difference overflows
    return np.abs(values / 8 - (low + high) / 2) <= (0.5 + _OUTLYING) * (high - low)


def importance(result: RunResult) -> list[str]:
    try:
        found = analysis.importance(result._comparable(), _MOST_EXPLAINED)
    except UsageError as error:
        return ["<h2>What matters</h2>", note(f"{str(error)[:1].upper()}{str(error)[1:]}.")]
    titles = dict(zip(result.objective_names, objective_names(result), strict=True))
    titles |= zip(value_columns(len(titles)), objective_names(result), strict=False)
    parts = ["<h2>What matters</h2>"]
    if trusted := [name for name in found.shares if name not in found.doubts]:
        most = np.max([found.shares[name] for name in trusted], axis=0)
        rows = np.argsort(-most, kind="stable")[: min(_MOST_BARS, np.count_nonzero(most))]
        labels, axis = [found.variables[row] for row in rows], charts.axis("% of the variance", max=100)
        drawn = (
            charts.bars(f"{titles.get(n, n)} (R² {found.r2[n]:.2f})", labels, {"": 100 * found.shares[n][rows]}, axis)
            for n in trusted
        )
        parts += [
            note("The share of the variance within the bounds that involves each variable (Sobol's total effect)."),
            charts.grid(drawn),
        ]
    return parts + [
        note(f"Too unsure to show for {titles.get(name, name)}, as {why}.") for name, why in found.doubts.items()
    ]
