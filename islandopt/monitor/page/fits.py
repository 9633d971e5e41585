"""A fit's model against its data, and its residuals."""

import contextlib

import numpy as np

from ...results.result import RunResult
from ...support import times
from . import charts
from .markup import note

MOST_SERIES, MOST_DATA = 6, 3000


def places(labels: np.ndarray) -> tuple[np.ndarray, charts.Axis]:
    """Numbers or dates; or where a date can no longer be told, the rows' order."""
    with contextlib.suppress(ValueError):
        x = labels.astype(float)
        return x, {"label": "x", "log": bool(x.min() > 0 and np.median(x) < 0.05 * x.max())}
    with contextlib.suppress(ValueError):
        found = times.parse(labels.tolist())
        # These are the characters of a time in ISO's form that are shown.
        span = np.ptp(found.values)
        shown = (
            [11, 19 if span < 600 else 16]
            if found.kind == times.CLOCK_TIMES or span < times.DAY
            else [0, 10 if span > 9 * times.DAY else 16]
        )
        return found.values, {"label": "time", "dates": shown}
    return np.arange(1.0, len(labels) + 1), {"label": "row"}


def in_order(table: dict[str, np.ndarray], name: str) -> tuple[np.ndarray, np.ndarray, charts.Axis]:
    """The rows of one series that are drawn, their x, and its axis."""
    x, axis = places(table["x"][rows := np.flatnonzero(table["series"] == name)])
    order = np.argsort(x, kind="stable")[charts.evenly(len(x), MOST_DATA)]
    if np.ptp(x) and not axis.get("log"):
        axis |= {"min": x.min() - np.ptp(x) / 50, "max": x.max() + np.ptp(x) / 50}
    return rows[order], x[order], axis


def series_of(table: dict[str, np.ndarray]) -> tuple[list[str], str]:
    """Those that are drawn, and a note if anything is not."""
    names, counts = np.unique(table["series"], return_counts=True)
    cut = f"At most {MOST_SERIES} series are drawn, by {MOST_DATA:,} points each." * bool(
        len(names) > MOST_SERIES or counts.max() > MOST_DATA
    )
    return list(dict.fromkeys(map(str, table["series"])))[:MOST_SERIES], note(cut)


def model_and_data(result: RunResult) -> list[str]:
    if result.residuals is None:
        return []
    if not (table := result.tables.get("compared")):
        rows = charts.evenly(len(result.residuals), MOST_DATA)
        drawn = [charts.series("points", rows + 1, result.residuals[rows])]
        title = "Residuals, in their order" + f" ({len(rows):,} of them)" * (len(rows) < len(result.residuals))
        return [charts.chart(title, charts.axis("row"), charts.axis("residual"), drawn)]
    (names, cut), found = series_of(table), []
    for name in names:
        rows, x, axis = in_order(table, name)
        both = [
            charts.series("line", x, table["model"][rows], "model", colour=1),
            charts.series("points", x, table["measured"][rows], "measured", colour="black"),
        ]
        gaps = [
            charts.series("points", x, table["residual"][rows]),
            charts.series("line", x[[0, -1]], [0, 0], colour="grey"),
        ]
        found += [
            charts.chart(f"{name}: model and data", axis, charts.axis(name), both),
            charts.chart(f"{name}: residuals", axis, charts.axis("model - measured"), gaps),
        ]
    return [charts.grid(found), cut]
