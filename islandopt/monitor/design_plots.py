"""Charts of the design space: the objective against each variable, and the front."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.result import RunResult
from ..results.tables import value_columns
from . import design
from .plots import scale
from .summary import number, variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_VARIABLES = 24
COLUMNS = 4
_MOST_POINTS = 4000


def shown_ranges(result: RunResult) -> list[design.Range]:
    return [r for r in design.ranges(result) if r.low < r.high or len(r.options) > 1][:MOST_VARIABLES]


def against_variables(figure: "Figure", result: RunResult, objective: int = 0) -> None:
    """Every evaluation, a panel a variable. Failures are marks along the top."""
    table, ranges, single = result.tables["evaluations"], shown_ranges(result), result.setup["n_objectives"] == 1
    fun = np.asarray(table[value_columns(result.setup["n_objectives"])[objective]], float)
    rows = np.unique(np.linspace(0, len(fun) - 1, _MOST_POINTS).astype(int))
    fun, violation = fun[rows], np.asarray(table.get("violation", np.zeros(len(fun))), float)[rows]
    kinds = {"feasible": (violation == 0) & ~np.isnan(fun), "infeasible": violation > 0, "failed": np.isnan(fun)}
    fun = np.where(np.abs(fun) < 1e300, fun, np.nan)
    grid = figure.subplots(-(-len(ranges) // COLUMNS), min(len(ranges), COLUMNS), sharey=True, squeeze=False)
    for axes, variable in zip(grid.flat, ranges, strict=False):
        x = _positions(axes, variable, [table[variable.column][row] for row in rows])
        dots = {"ms": 3, "mew": 0, "rasterized": True}
        for kind, colour in ("infeasible", "0.75"), ("feasible", "C0"):
            if kinds[kind].any():
                name = kind if "violation" in table else "evaluated"
                axes.plot(x[kinds[kind]], fun[kinds[kind]], "o", color=colour, label=name, **dots)
        if (failed := kinds["failed"]).any():
            top = axes.get_xaxis_transform()
            axes.plot(
                x[failed], np.full(failed.sum(), 0.98), "|", color="C3", transform=top, label="failed", rasterized=True
            )
        if single and abs(result.fun) < 1e300:
            best = _positions(axes, variable, [variables(result)[variable.name]])
            axes.plot(best, [result.fun], "*", color="C1", ms=11, mec="black", mew=0.5, label="best")
        axes.set_xlabel(variable.name)
    for axes in grid.flat[len(ranges) :]:
        axes.set_visible(False)
    scale(grid[0, 0], fun, where_negative=False)
    for axes in grid[:, 0]:
        axes.set_ylabel(design.objective_names(result)[objective][:40])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4, markerscale=1.3)


def _positions(axes: "Axes", variable: design.Range, values: list[object]) -> np.ndarray:
    if variable.is_numeric:
        if variable.log:
            from matplotlib.ticker import NullFormatter

            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
        return np.array(values, float)
    names = [str(option) for option in variable.options]
    texts = [getattr(value, "__name__", None) or str(value) for value in values]
    names += [text for text in dict.fromkeys(texts) if text not in names]
    axes.set_xticks(range(len(names)), [number(name)[:12] for name in names], rotation=30 * (len(names) > 3))
    axes.set_xlim(-0.5, len(names) - 0.5)
    return np.array([names.index(text) for text in texts], float)
