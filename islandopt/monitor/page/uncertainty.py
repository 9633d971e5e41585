"""Yields and their causes; and a posterior's corner plot, predictions and bands."""

import numpy as np

from ...results import posterior, tolerances
from ...results.history import Table
from ...results.result import RunResult
from ..uncertainty_plots import MOST_CORNERED, split
from . import charts, fits
from .evaluations import objective_names
from .markup import cell, marked_up, note, table

_MOST_PREDICTIONS = 12
_BINS, _DOTS = 36, 800


def yields(result: RunResult) -> list[str]:
    if not (every := result.tables.get(tolerances.YIELDS)):
        return []
    several = not np.all(every["best"])
    chances = np.array(list(map(tolerances.percent, every["chance"], every["error"])))
    shown = ({"design": every["design"]} if several else {}) | {
        "constraint": every["constraint"],
        "chance that a part meets it": chances,
    }
    if tolerances.SPREADS not in result.tables:
        return [table("Yield", shown), _broken(result)]
    spreads = tolerances.of_best(result.tables[tolerances.SPREADS])
    names = [objective_names(result)[0] if name == "fun" else name for name in spreads["output"]]
    columns = [name for name in spreads if name != "output" and not name.startswith(tolerances.SHARE)]
    causes = (
        ", ".join(f"{cause} ({share:.0%})" for cause, share in tolerances.causes(spreads, row))
        for row in range(len(names))
    )
    rows = [
        [cell(name), *(f"{spreads[c][row]:.5g}" for c in columns), cell(text)]
        for row, (name, text) in enumerate(zip(names, causes, strict=True))
    ]
    return [
        table("Yield", shown),
        charts.grid([_broken(result), _causes(spreads, names)]),
        marked_up("How the outputs spread" + " for the best design" * several, ("", *columns, "caused by"), rows),
        note("A constraint is shown by its excess, which is met at 0 or below."),
    ]


def _broken(result: RunResult) -> str:
    names, broken, errors = tolerances.most_broken(result.tables)
    places = np.arange(len(names))
    whiskers = charts.segments(np.maximum(broken - errors, 0), broken + errors), charts.segments(places, places)
    more = [charts.series("line", *whiskers, "standard error", colour="black")]
    if wanted := result.setup.get("reliability"):
        more.append(
            charts.series("line", [100 * (1 - wanted)] * 2, [-0.5, len(names) - 0.5], "allowed", colour=3, dashed=True)
        )
    return charts.bars("Parts that break a constraint", names, {"": broken}, charts.axis("% of parts"), more)


def _causes(spreads: Table, names: list[str]) -> str:
    rows, most = tolerances.main_causes(spreads)
    axis = charts.axis("% of the variance; the rest is joint", max=100)
    return charts.bars("Which scatter causes the spread", [names[row] for row in rows], most, axis) if len(rows) else ""


def samples(result: RunResult) -> list[str]:
    parameters, predicted = split(result)
    if not parameters:
        return []
    drawn, shown = result.tables[posterior.SAMPLES], list(parameters)[:MOST_CORNERED]
    axes = {
        name: {"label": name, "log": bool(parameters[name] and drawn[name].max() > 10 * drawn[name].min())}
        for name in shown
    }

    def panel(row: int, column: int) -> str:
        x, y = shown[column], shown[row]
        if column >= row:
            return _histogram(drawn[x], axes[x], 0) if column == row else "<div></div>"
        return charts.chart(
            "", axes[x], axes[y], [charts.series("points", drawn[x][:_DOTS], drawn[y][:_DOTS], size=1.3)], 180
        )

    panels = "".join(panel(row, column) for row in range(len(shown)) for column in range(len(shown)))
    which = f" These are the first {len(shown)} parameters." * (len(shown) < len(parameters))
    predictions = (_histogram(drawn[name], {"label": name}, 1) for name in predicted[:_MOST_PREDICTIONS])
    return [
        table("Posterior", posterior.quantiles(result.tables)),
        "<h2>Corner plot</h2>",
        note(f"Lines mark the median and the 95% interval.{which}"),
        f'<div class="wide"><div class="corner" style="--count:{len(shown)}">{panels}</div></div>',
        *["<h2>Predictions</h2>", charts.grid(predictions, small=True)] * bool(predicted),
        *_bands(result.tables[posterior.BANDS]),
    ]


def _histogram(values: np.ndarray, axis: charts.Axis, colour: int) -> str:
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.0005, 0.9995])
    edges = (np.geomspace if axis.get("log") else np.linspace)(low, high, min(_BINS, max(len(values) // 10, 5)) + 1)
    counts, marks = np.histogram(values, edges)[0], np.quantile(values, [0.025, 0.5, 0.975])
    lines = charts.series(
        "line", charts.segments(marks, marks), charts.segments(0 * marks, counts.max()), colour="black", width=1
    )
    area = charts.series("area", (edges[1:] + edges[:-1]) / 2, counts, colour=colour)
    return charts.chart("", axis, {"label": "samples", "min": 0, "hidden": True}, [lines, area], 180)


def _bands(bands: Table) -> list[str]:
    """Each is also drawn about its median, as a narrow band cannot be seen beside the whole curve."""
    (names, cut), found = fits.series_of(bands), []
    for name in names:
        rows, x, axis = fits.in_order(bands, name)
        for base, label in (0.0, name), (bands["median"][rows], f"{name}, less the median"):
            at = {key: bands[key][rows] - base for key in ("new_low", "new_high", "low", "high", "median", "measured")}
            drawn = [
                charts.series("points", x, at["measured"], "measured", colour="black"),
                charts.series("line", x, at["median"], colour=1, width=1),
                charts.series(
                    "band", x, at["high"], "the curve, 95%", low=charts.numbers(at["low"]), colour=1, opacity="88"
                ),
                charts.series(
                    "band",
                    x,
                    at["new_high"],
                    "new data, 95%",
                    low=charts.numbers(at["new_low"]),
                    colour=1,
                    opacity="30",
                ),
            ]
            found.append(charts.chart(label, axis, charts.axis(label), drawn, 300))
    return ["<h2>Bands</h2>", charts.grid(found), cut]
