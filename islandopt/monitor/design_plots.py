"""Charts of the design space: the objective against each variable, and the front."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..results.designs import variables
from ..results.importance import Importance
from ..results.magnitudes import unit_of
from ..results.ranges import Range, ranges
from ..results.result import RunResult
from ..results.tables import forgotten_rows, value_columns
from .drawable import in_unit, printable, with_unit
from .listing import Listing
from .plots import scale
from .summary import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_VARIABLES = 24
COLUMNS = 4
_MOST_POINTS = 4000
_WIDEST_LOG = 1e150  # the end of a log axis; Matplotlib places a tick beyond it, which must not overflow
_OUTLYING = 1.5  # times the spread of most values, beyond them


def shown_ranges(result: RunResult) -> list[Range]:
    found = ranges(result)
    if listing := Listing.of(result.setup):
        found = [_holding(r, values) for r in found if len(set(map(str, values := listing.values[r.column]))) > 1]
    return [r for r in found if r.varies and not r.structure][:MOST_VARIABLES]


def _holding(variable: Range, values: np.ndarray) -> Range:
    """The range with a list's designs in it, which may lie outside its bounds."""
    if variable.entry or (values.dtype.kind != "f" and variable.is_numeric):
        return variable
    if not variable.is_numeric:
        return variable if variable.varies else replace(variable, options=tuple(dict.fromkeys(values.tolist())))
    low, high = min(variable.low, np.nanmin(values)), max(variable.high, np.nanmax(values))
    return replace(variable, low=low, high=high, log=variable.log and low > 0)


def against_variables(figure: "Figure", result: RunResult, objective: int = 0) -> None:
    """Every evaluation, a panel a variable. Failures are marks along the top."""
    table, shown, single = result.tables["evaluations"], shown_ranges(result), result.setup["n_objectives"] == 1
    fun = np.asarray(table[value_columns(result.setup["n_objectives"])[objective]], float)
    rows = np.unique(np.linspace(0, len(fun) - 1, _MOST_POINTS).astype(int))
    rows = rows[~forgotten_rows(table)[rows]]
    fun, violation = fun[rows], np.asarray(table.get("violation", np.zeros(len(fun))), float)[rows]
    kinds = {"feasible": (violation == 0) & ~np.isnan(fun), "infeasible": violation > 0, "failed": np.isnan(fun)}
    low, high = _usual_range(fun, result.fun if single else None)
    beyond, unit = (fun < low) | (fun > high), unit_of(np.clip(fun, low, high))
    fun, inside = in_unit(fun, unit), in_unit(np.clip(fun, low, high), unit)
    grid = figure.subplots(-(-len(shown) // COLUMNS), min(len(shown), COLUMNS), sharey=True, squeeze=False)
    for axes, variable in zip(grid.flat, shown, strict=False):
        x = positions(axes, variable, list(variable.cells(table[variable.column][row] for row in rows)))
        dots = {"ms": 3, "mew": 0, "rasterized": True}
        for kind, colour in ("infeasible", "0.75"), ("feasible", "C0"):
            if kinds[kind].any():
                name = kind if "violation" in table else "evaluated"
                axes.plot(x[kinds[kind] & ~beyond], fun[kinds[kind] & ~beyond], "o", color=colour, label=name, **dots)
        if beyond.any():
            axes.plot(x[beyond], inside[beyond], "x", color="0.5", ms=3, label="off the scale", rasterized=True)
        if (failed := kinds["failed"]).any():
            top = axes.get_xaxis_transform()
            axes.plot(
                x[failed], np.full(failed.sum(), 0.98), "|", color="C3", transform=top, label="failed", rasterized=True
            )
        if single and np.isfinite(lowest := in_unit(result.fun, unit)):
            best = positions(axes, variable, [variable.of(variables(result))])
            axes.plot(best, [lowest], "*", color="C1", ms=11, mec="black", mew=0.5, label="best")
        axes.set_xlabel(with_unit(variable.name, _unit(variable)))
    for axes in grid.flat[len(shown) :]:
        axes.set_visible(False)
    scale(grid[0, 0], inside, where_negative=False)
    for axes in grid[:, 0]:
        axes.set_ylabel(with_unit(result.objective_names[objective][:26], unit))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=5, markerscale=1.3)


def _usual_range(values: np.ndarray, best: float | None) -> tuple[float, float]:
    """Without the few values that would flatten the rest. Points crowd near the best, so it goes by the outer ones."""
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 10:
        return -np.inf, np.inf
    low, high = (2 * np.quantile(values / 2, [0.08, 0.92])).tolist()  # halved, so that no difference overflows
    low, high = low - _OUTLYING * (high - low), high + _OUTLYING * (high - low)
    return (min(low, best), max(high, best)) if best is not None and np.isfinite(best) else (low, high)


def importance(figure: "Figure", found: Importance, outputs: list[str], rows: np.ndarray) -> None:
    """A panel an output, and a bar for each of these variables."""
    panels = figure.subplots(-(-len(outputs) // COLUMNS), min(len(outputs), COLUMNS), sharey=True, squeeze=False)
    for axes, name in zip(panels.flat, outputs, strict=False):
        shares = found.shares[name][rows]
        axes.bar_label(axes.barh(range(len(rows)), shares), [f" {share:.0%}" for share in shares])
        axes.set_yticks(range(len(rows)), [printable(found.variables[row][:20]) for row in rows])
        axes.set(xlim=(0, 1.25), xticks=[], ylim=(len(rows) - 0.5, -0.5), xlabel=f"R² {found.r2[name]:.2f}")
        axes.set_title(name if len(name) < 28 else f"{name[:13]}...{name[-12:]}", size=9)
        axes.spines["bottom"].set_visible(False)
    for axes in panels.flat[len(outputs) :]:
        axes.set_visible(False)


def _unit(variable: Range) -> float:
    return unit_of(np.array([variable.low, variable.high], float)) if variable.is_numeric else 1.0


def positions(axes: "Axes", variable: Range, values: list[object]) -> np.ndarray:
    if variable.is_numeric:
        from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

        axes.xaxis.set_major_locator(MaxNLocator(4, integer=variable.whole))
        unit = _unit(variable)
        low, high = variable.low / unit, variable.high / unit
        if variable.log and high > 8 * low:
            axes.set_xscale("log")
            axes.set_xlim(max(low / 1.1, 1 / _WIDEST_LOG), min(high * 1.1, _WIDEST_LOG))
            axes.xaxis.set_major_locator(LogLocator(numticks=4, subs=(1,) if high > 90 * low else (1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
        return in_unit(np.array(values, float), unit)
    names = [str(option) for option in variable.options]
    texts = [getattr(value, "__name__", None) or str(value) for value in values]
    inactive = {"None"} - set(names) if variable.when else set()
    names += [text for text in dict.fromkeys(texts) if text not in names and text not in inactive]
    axes.set_xticks(
        range(len(names)),
        [printable(number(name)[:12]) for name in names],
        rotation=(0, 45, 90)[(len("".join(names)) > 20) + (len(names) > 9)],
    )
    axes.set_xlim(-0.5, len(names) - 0.5)
    return np.array([np.nan if text in inactive else names.index(text) for text in texts], float)
