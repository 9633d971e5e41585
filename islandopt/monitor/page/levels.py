"""The levels of a `Fidelity`: coarse against fine values, and where the cost went."""

import numpy as np

from ...results.levels import fidelity_of, rows_at
from ...results.result import RunResult
from ...results.tables import value_columns
from . import charts
from .evaluations import keys_of, objective_names
from .markup import note, table

_MOST_STEPS = 400  # of the cost
_MOST_OUTPUTS = 4


Twins = dict[int, tuple[np.ndarray, np.ndarray]]


def outputs(result: RunResult, twins: Twins) -> dict[str, str]:
    """The columns that differ between the levels at some point, each with its title."""
    made, columns = result.tables["evaluations"], value_columns(result.setup["n_objectives"])
    names = list(made)
    constraints = names[names.index(columns[-1]) + 1 : names.index("violation")] if "violation" in names else []
    titles = dict(zip(columns, objective_names(result), strict=True)) | {
        name: f"excess of {name}" for name in constraints
    }
    rows = [pair for pair in twins.values() if len(pair[0])]
    differ = (name for name in titles if any((np.abs(made[name][a] - made[name][b]) > 0).any() for a, b in rows))
    return {name: titles[name] for name in list(differ)[:_MOST_OUTPUTS]}


def pairs(result: RunResult) -> Twins:
    """For each coarse level: its rows of the evaluations, and those of the finest level at the same points."""
    made, fidelity = result.tables["evaluations"], fidelity_of(result.setup)
    assert fidelity
    variables = list(made)[: list(made).index(value_columns(result.setup["n_objectives"])[0])]
    points = list(zip(*(map(repr, made[name].tolist()) for name in variables), strict=True))
    fine, found = {points[row]: row for row in np.flatnonzero(rows_at(made, fidelity, 0))}, {}
    for depth in fidelity.depths[1:]:
        rows = [row for row in np.flatnonzero(rows_at(made, fidelity, depth)) if points[row] in fine]
        found[depth] = np.array(rows, int), np.array([fine[points[row]] for row in rows], int)
    return found


def section(result: RunResult) -> list[str]:
    if "levels" not in result.tables or not len(result.tables.get("evaluations", {}).get("island", ())):
        return []
    columns = {
        "evaluations" if name == "nfev" else "failed" if name == "nfail" else name: [v if v == v else "" for v in c]
        for name, c in result.tables["levels"].items()
    }
    twins = pairs(result)
    drawn = [
        _spending(result),
        *(_coarse_against_fine(result, twins, *each) for each in outputs(result, twins).items()),
    ]
    return [
        table("Levels", columns),
        note("The answer, and all that compares designs, go by the finest level alone."),
        charts.grid(drawn),
    ]


def _coarse_against_fine(result: RunResult, twins: Twins, column: str, title: str) -> str:
    fidelity, values = fidelity_of(result.setup), result.tables["evaluations"][column]
    assert fidelity
    drawn = [
        charts.series(
            "points", values[c], values[f], fidelity.label(depth), colour=depth, rows=keys_of(result)[f].tolist()
        )
        for depth, (c, f) in twins.items()
    ]
    every = values[np.concatenate([rows for pair in twins.values() for rows in pair])]
    drawn.append(charts.series("line", ends := [np.nanmin(every), np.nanmax(every)], ends, "equal", colour="grey"))
    return charts.chart(
        title, charts.axis("at a coarse level", every), charts.axis(f"at {fidelity.label(0)}", every), drawn
    )


def _spending(result: RunResult) -> str:
    made, fidelity = result.tables["evaluations"], fidelity_of(result.setup)
    assert fidelity
    spent = np.array([np.append(0, rows_at(made, fidelity, d).cumsum()) * fidelity.cost(d) for d in fidelity.depths])
    spent = spent[:, charts.evenly(spent.shape[1], _MOST_STEPS)]
    drawn = [charts.series("line", spent.sum(axis=0), own, fidelity.label(d), colour=d) for d, own in enumerate(spent)]
    return charts.chart("Where the cost went", charts.axis("cost so far"), charts.axis("cost at that level"), drawn)
