"""Charts of a fit: the model against the data, and the residuals."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.magnitudes import unit_of
from ..results.result import RunResult
from ..support import times
from .drawable import drawable, in_unit, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = 6
_MANY = 400  # points, from which they are drawn small


def series_of(result: RunResult) -> list[str]:
    """None if the run saw only residuals."""
    return list(dict.fromkeys(map(str, result.tables.get("compared", {}).get("series", ()))))[:MOST_SERIES]


def compared(figure: "Figure", result: RunResult, name: str) -> None:
    table = result.tables["compared"]
    rows = np.flatnonzero(table["series"] == name)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    x = places(lower, table["x"][rows])
    rows, x = rows[order := np.argsort(x, kind="stable")], x[order]
    unit = unit_of(table["measured"][rows])
    upper.plot(x, in_unit(table["measured"][rows], unit), "o", color="0.35", label="measured", **_dots(len(rows)))
    upper.plot(x, in_unit(table["model"][rows], unit), color="C1", label="model")
    upper.set_title(with_unit(name[:60], unit))
    upper.legend()
    _scatter(lower, x, table["residual"][rows], "model - measured")


def residuals(axes: "Axes", result: RunResult) -> None:
    values = result.tables["residuals"]["value"]
    _scatter(axes, np.arange(1, len(values) + 1), values, "residual")
    axes.set(title="Residuals, in their order")


def _dots(count: int) -> dict[str, Any]:
    return {"ms": 1.5 if count > _MANY else 3.5, "mew": 0, "rasterized": count > _MANY}


def _scatter(axes: "Axes", x: np.ndarray, values: np.ndarray, what: str) -> None:
    values, what = drawable(values, what)
    axes.axhline(0, color="0.7", lw=0.8)
    axes.plot(x, values, "o", **_dots(len(x)))
    axes.set_ylabel(what)


def places(axes: "Axes", labels: np.ndarray) -> np.ndarray:
    """Numbers or dates; or where a date can no longer be told, the rows' order."""
    import matplotlib.dates

    with contextlib.suppress(ValueError):
        x, name = drawable(labels.astype(float), "x")
        axes.set_xlabel(name if name != "x" else "")
        if x.min() > 0 and np.median(x) < 0.05 * x.max():
            axes.set_xscale("log")
        return x
    with contextlib.suppress(ValueError):
        axis, locator = times.parse(labels.tolist()), matplotlib.dates.AutoDateLocator(maxticks=7)
        axes.xaxis.set_major_locator(locator)
        clock = matplotlib.dates.DateFormatter("%H:%M:%S" if np.ptp(axis.values) < 600 else "%H:%M")
        dated = matplotlib.dates.ConciseDateFormatter(locator)
        axes.xaxis.set_major_formatter(clock if axis.kind == times.CLOCK_TIMES else dated)
        return axis.values / times.DAY
    axes.set_xlabel("row")
    return np.arange(1, len(labels) + 1)
