"""Charts of a run with a `Fidelity`: coarse against fine values, and where the cost went."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from ..results.levels import fidelity_of, rows_at
from ..results.result import RunResult
from ..results.tables import value_columns
from .drawable import drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_OUTPUTS = 4


def outputs(result: RunResult) -> dict[str, str]:
    """The columns that differ between the levels at some point, each with its title."""
    made, columns = result.tables["evaluations"], value_columns(result.setup["n_objectives"])
    names = list(made)
    constraints = names[names.index(columns[-1]) + 1 : names.index("violation")] if "violation" in names else []
    titles = dict(zip(columns, result.objective_names, strict=True)) | {
        name: f"excess of {name}" for name in constraints
    }
    twins = [pair for pair in pairs(result).values() if len(pair[0])]
    differ = (name for name in titles if any((np.abs(made[name][a] - made[name][b]) > 0).any() for a, b in twins))
    return {name: titles[name] for name in list(differ)[:_MOST_OUTPUTS]}


def pairs(result: RunResult) -> dict[int, tuple[np.ndarray, np.ndarray]]:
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


def coarse_against_fine(axes: "Axes", result: RunResult, column: str, title: str) -> None:
    fidelity, (values, unit) = fidelity_of(result.setup), drawable(result.tables["evaluations"][column], "")
    assert fidelity
    for depth, (coarse, fine) in pairs(result).items():
        if len(coarse):
            axes.plot(values[coarse], values[fine], "o", ms=4, color=f"C{depth}", label=fidelity.label(depth))
    low, high = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
    axes.plot([low, high], [low, high], color="0.7", lw=0.8, label="equal", zorder=0)
    axes.set(
        title=textwrap.shorten(title, 52, placeholder=" ...") + unit,
        xlabel="at a coarse level",
        ylabel=f"at {fidelity.label(0)}",
    )
    axes.legend()


def spending(axes: "Axes", result: RunResult) -> None:
    made, fidelity = result.tables["evaluations"], fidelity_of(result.setup)
    assert fidelity
    spent = [np.append(0, rows_at(made, fidelity, depth).cumsum()) * fidelity.cost(depth) for depth in fidelity.depths]
    used = [depth for depth in reversed(fidelity.depths) if spent[depth][-1]]
    labels, colours = list(map(fidelity.label, used)), [f"C{depth}" for depth in used]
    axes.stackplot(np.sum(spent, axis=0), [spent[depth] for depth in used], labels=labels, colors=colours)
    axes.set(title="Where the cost went", xlabel="cost so far", ylabel="cost by level")
    axes.legend(loc="upper left")
