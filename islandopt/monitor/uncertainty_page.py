"""The parts of a report about yields, and about a posterior."""

from functools import partial

import numpy as np

from ..results import posterior, tolerances
from ..results.result import RunResult
from . import uncertainty_plots as plots
from .markup import cell, marked_up, picture, sized, table

_PREDICTIONS_A_ROW, _MOST_PREDICTIONS = 4, 12


def verdict(result: RunResult) -> list[str]:
    """The claim of a run that makes one comes before all else."""
    if not result.setup.keys() & {"reliability", "posterior"}:
        return []
    return [f'<p class="verdict{" flag" * (not result.success)}" style="margin-bottom:.6em">{cell(result.message)}</p>']


def yields(result: RunResult) -> list[str]:
    if not (every := result.tables.get(tolerances.YIELDS)):
        return []
    several = not np.all(every["best"])
    chances = map(tolerances.percent, every["chance"], every["error"])
    shown = {"design": every["design"]} if several else {}
    shown |= {"constraint": every["constraint"], "chance that a part meets it": list(chances)}  # type: ignore[dict-item]
    parts = [
        table("Yield", shown),
        picture(partial(plots.yields, result=result), "Yields", (11, plots.yields_height(result))),
    ]
    if tolerances.SPREADS in result.tables:
        spreads = tolerances.of_best(result.tables[tolerances.SPREADS])
        columns = [name for name in spreads if name != "output" and not name.startswith(tolerances.SHARE)]
        rows = [
            [
                cell(result.objective_names[0] if name == "fun" else name),
                *(f"{spreads[column][row]:.5g}" for column in columns),
                cell(", ".join(f"{cause} ({share:.0%})" for cause, share in tolerances.causes(spreads, row))),
            ]
            for row, name in enumerate(spreads["output"])
        ]
        parts.append(
            marked_up("How the outputs spread" + " for the best design" * several, ("", *columns, "caused by"), rows)
        )
        parts.append('<p class="note">A constraint is shown by its excess, which is met at 0 or below.</p>')
    return parts


def samples(result: RunResult) -> list[str]:
    parameters, predicted = plots.split(result)
    if not parameters:
        return []
    count = min(len(parameters), plots.MOST_CORNERED)
    which = f" of the first {count}" * (count < len(parameters))
    size = min(1.2 + 1.9 * count, 11)
    parts = [
        table("Posterior", posterior.quantiles(result.tables)),
        f'<p class="note">Lines mark the median and the 95% interval{which}.</p>',
        sized(partial(plots.corner, result=result), "Corner plot", (size, 0.85 * size)),
    ]
    parts += ["<h2>Predictions</h2>"] * bool(predicted)
    for first in range(0, min(len(predicted), _MOST_PREDICTIONS), _PREDICTIONS_A_ROW):
        names = predicted[first : first + _PREDICTIONS_A_ROW]
        parts.append(
            sized(partial(plots.predictions, result=result, names=names), "Predictions", (0.6 + 2.6 * len(names), 2.1))
        )
    series = plots.band_series(result)
    shape = (5.8, 4.6) if len(series) > 1 else (11, 4.6)
    charts = (picture(partial(plots.bands, result=result, name=name), f"{name}: bands", shape) for name in series)
    return [*parts, '<h2>Bands</h2><div class="pair">', *charts, "</div>"]
