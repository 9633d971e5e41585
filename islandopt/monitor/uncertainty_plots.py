"""Charts of yields and their causes, and of a posterior: its corner plot and its bands."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ..results import posterior, tolerances
from ..results.ranges import ranges
from ..results.result import RunResult
from ..results.tables import variable_column
from . import plots
from .drawable import drawable, printable
from .page import fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

MOST_CORNERED = 8  # parameters
_BINS, _DOTS = 36, 1500


def _label(name: object) -> str:
    return printable("\n".join(textwrap.wrap(str(name), 26, max_lines=2, placeholder=" ...")))


def yields_height(result: RunResult) -> float:
    outputs = (
        tolerances.of_best(result.tables[tolerances.SPREADS])["output"] if tolerances.SPREADS in result.tables else ()
    )
    return 1.6 + 0.36 * min(max(len(outputs), 2), tolerances.MOST_ROWS)


def yields(figure: "Figure", result: RunResult) -> None:
    left, right = figure.subplots(1, 2)
    names, broken, errors = tolerances.most_broken(result.tables)
    left.barh(range(len(names)), broken, 0.6, xerr=[np.minimum(errors, broken), errors], color="C3", alpha=0.75)
    left.set_yticks(range(len(names)), list(map(_label, names)))
    if wanted := result.setup.get("reliability"):
        left.axvline(100 * (1 - wanted), color="black", ls="--", lw=1, label="allowed")
        left.legend(loc="lower right", bbox_to_anchor=(1, 1))
    left.invert_yaxis()
    left.set_xlim(left=0)
    plots.label(left, "Parts that break a constraint", "% of parts, with its standard error", "")
    if tolerances.SPREADS in result.tables:
        _causes(right, result)


def _causes(axes: "Axes", result: RunResult) -> None:
    table = tolerances.of_best(result.tables[tolerances.SPREADS])
    rows, shares = tolerances.main_causes(table)
    ends = np.zeros(len(rows))
    for name, share in shares.items():
        axes.barh(range(len(rows)), share, 0.6, left=ends, label=name)
        ends = ends + share
    axes.barh(range(len(rows)), 100 - ends, 0.6, left=ends, color="0.85", label="jointly, or others")
    names = [result.objective_names[0] if name == "fun" else name for name in table["output"][rows]]
    axes.set_yticks(range(len(rows)), list(map(_label, names)))
    axes.invert_yaxis()
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    plots.label(axes, "Which scatter causes the spread", "% of the variance", "")


def split(result: RunResult) -> tuple[dict[str, bool], list[str]]:
    """The samples' columns of parameters, each with whether it is on a log scale; and those of predictions."""
    columns = posterior.varying(result.tables)
    logs = {variable_column(r.name) if result.setup["variables"] else r.column: r.log for r in ranges(result)}
    return {name: logs[name] for name in columns if name in logs}, [name for name in columns if name not in logs]


def _shown(result: RunResult, name: str, is_log: bool = False) -> tuple[np.ndarray, str]:
    values = np.asarray(result.tables[posterior.SAMPLES][name], float)
    if is_log and values.max() > 10 * values.min():
        return np.log10(values), f"log10 {name[:20]}"
    return drawable(values, name[:24])


def _histogram(axes: "Axes", values: np.ndarray, colour: str) -> None:
    """With the median and the 95% interval."""
    values = values[np.isfinite(values)]
    axes.hist(
        values,
        min(_BINS, max(len(values) // 10, 5)),
        range=tuple(np.quantile(values, [0.0005, 0.9995])),
        color=colour,
        alpha=0.7,
    )
    for place, style in zip(np.quantile(values, [0.025, 0.5, 0.975]), (":", "-", ":"), strict=True):
        axes.axvline(place, color="black", ls=style, lw=0.8)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=3)


def corner(figure: "Figure | SubFigure", result: RunResult) -> None:
    shown = [_shown(result, *pair) for pair in list(split(result)[0].items())[:MOST_CORNERED]]
    grid = figure.subplots(len(shown), len(shown), sharex="col", squeeze=False)
    for row, (y, y_name) in enumerate(shown):
        _histogram(grid[row, row], y, "C0")
        grid[-1, row].set_xlabel(y_name)
        grid[-1, row].tick_params(axis="x", labelrotation=30 * (len(shown) > 3))
        for axes, (x, _) in zip(grid[row, :row], shown, strict=False):
            axes.plot(x[:_DOTS], y[:_DOTS], "o", ms=1.6 if len(x) > _DOTS else 3, mew=0, alpha=0.4, rasterized=True)
            axes.locator_params(axis="y", nbins=3)
            axes.tick_params(labelleft=axes is grid[row, 0])
        grid[row, 0].set_ylabel(y_name if row else "")
        for axes in grid[row, row + 1 :]:
            axes.set_visible(False)


def bands(figure: "Figure | SubFigure", result: RunResult, name: str) -> None:
    """Below, the same about the median, as a narrow band cannot be seen beside the whole curve."""
    table = result.tables[posterior.BANDS]
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    x, axis = fits.places(table["x"][rows := np.flatnonzero(table["series"] == name)])
    x = x.astype("datetime64[s]") if "dates" in axis else x
    lower.set(xscale="log" if axis.get("log") else "linear", xlabel=axis["label"])
    rows, x = rows[order := np.argsort(x, kind="stable")], x[order]
    for axes, base in (upper, 0.0), (lower, table["median"][rows]):
        at = {key: table[key][rows] - base for key in ("new_low", "new_high", "low", "high", "median", "measured")}
        axes.fill_between(x, at["new_low"], at["new_high"], color="C1", alpha=0.18, lw=0, label="new data, 95%")
        axes.fill_between(x, at["low"], at["high"], color="C1", alpha=0.5, lw=0, label="the curve, 95%")
        axes.plot(x, at["median"], color="C1", lw=1)
        axes.plot(x, at["measured"], "o", color="0.3", ms=2.5, label="measured")
    upper.set_title(name[:60])
    upper.legend()
    lower.set_ylabel("less the median")


def overview(result: RunResult) -> "Figure | None":
    """None if the run has neither yields nor samples."""
    if tolerances.YIELDS in result.tables:
        with plots.figure(10, yields_height(result), shown=True) as made:
            yields(made, result)
            plots.tidy_texts(made)
            return made
    if not split(result)[0]:
        return None
    with plots.figure(11, 5.2, shown=True) as made:
        left, right = made.subfigures(1, 2, squeeze=False)[0]
        corner(left, result)
        bands(right, result, str(result.tables[posterior.BANDS]["series"][0]))
        plots.tidy_texts(made)
        return made
