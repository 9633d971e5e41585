"""Matplotlib charts of a run or a comparison."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..results.magnitudes import unit_of
from ..results.result import RunResult
from ..support.errors import UsageError
from .drawable import drawable, in_unit, printable, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NAMED_ISLANDS = 10  # more than this share a colour by algorithm
DRAWN_ISLANDS = 64
_STYLE: dict = {
    "text.parse_math": False,  # users' names stay text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "font.size": 9,
    "axes.formatter.limits": (-3, 5),
}


@contextlib.contextmanager
def figure(width: float, height: float, shown: bool = False) -> Iterator["Figure"]:
    """A figure in our style. A `shown` one is known to pyplot, so `plt.show()` and notebooks display it."""
    try:
        import matplotlib.figure
    except ImportError:
        raise UsageError('plots need Matplotlib: pip install matplotlib, or the "plot" extra') from None
    with matplotlib.rc_context(_STYLE):
        if shown:
            import matplotlib.pyplot
        yield (matplotlib.pyplot.figure if shown else matplotlib.figure.Figure)(
            figsize=(width, height), layout="constrained"
        )


def tidy_texts(figure: "Figure") -> None:
    """Make its titles, labels and legends printable. The labels of ticks must be so when they are set."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_text(printable(text.get_text()))


def label(axes: "Axes", title: str, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    if x == "evaluations":
        from matplotlib.ticker import EngFormatter

        axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def scale(axes: "Axes", values: np.ndarray, where_negative: bool = True) -> None:
    """Logarithmic where the values span decades; symmetrically so if they reach zero or below."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if len(sizes) and sizes.max() / 100 > sizes.min() and (where_negative or values.min() >= 0):
        if values.min() > 0:
            axes.set_yscale("log")
        else:
            axes.set_yscale("symlog", linthresh=max(10 ** np.floor(np.log10(sizes.min())), sizes.max() * 1e-40))
            axes.locator_params(axis="y", numticks=8)
            axes.set_ylim(bottom=0 if values.min() == 0 else None)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())


def island_labels(result: RunResult) -> list[str]:
    """Each island's algorithm; or its first and its last, if a strategy has changed that."""
    labels, changes = list(result.tables["islands"]["algorithm"]), result.tables.get("changes", {})
    pairs = reversed(list(zip(changes.get("island", ()), changes.get("before", ()), strict=True)))
    firsts = {island: before for island, before in pairs if before}
    return [last if firsts.get(i, last) == last else f"{firsts[i]} → {last}" for i, last in enumerate(labels)]


def _by_island(axes: "Axes", result: RunResult, column: np.ndarray) -> None:
    labels, nfev = island_labels(result), result.tables["history"]["nfev"]
    kinds, few = list(dict.fromkeys(labels)), len(labels) <= NAMED_ISLANDS
    values = column.reshape(len(nfev), -1)
    for i, kind in enumerate(labels[:DRAWN_ISLANDS]):
        name = f"{i} {kind}" if few else kind if labels.index(kind) == i else None
        axes.plot(nfev, values[:, i], color=f"C{i if few else kinds.index(kind)}", lw=1.2 if few else 0.6, label=name)
    scale(axes, values)


def convergence(axes: "Axes", result: RunResult) -> None:
    islands, run = result.tables["island_history"], result.tables["history"]
    feasible = run["violation"][-1] == 0
    column = "fun" if feasible else "violation"
    values = np.where((islands["violation"] == 0) | (not feasible), islands[column], np.nan)
    values[np.isnan(islands["diversity"])] = np.nan  # of islands that were not at work then
    best = np.where((run["violation"] == 0) | (not feasible), run[column], np.nan)
    what = (
        "violation"
        if not feasible
        else "best value"
        if result.setup["n_objectives"] == 1
        else f"lowest {result.objective_names[0]}"
    )
    unit = unit_of(values)
    values, best = in_unit(values, unit), in_unit(best, unit)
    finite = np.abs(values[np.isfinite(values)])
    # Far from zero, progress shows only as a distance from where the run ended.
    if feasible and len(finite) and np.median(np.abs(finite - abs(best[-1]))) < 0.05 * abs(best[-1]):
        final = best[-1]
        values, best, what = np.abs(values - final), np.abs(best - final), "distance from the final best"
        floor = max(np.nanmax(values), abs(final)) * 1e-16
        values, best = np.maximum(values, floor), np.maximum(best, floor)
    _by_island(axes, result, values)
    axes.plot(run["nfev"], best, "k:", lw=1.5, label="all")
    label(axes, "Convergence of each island", "evaluations", with_unit(what, unit))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def diversity(axes: "Axes", result: RunResult) -> None:
    run = result.tables["history"]
    within, between = (
        in_unit(np.where(column > 0, column, np.nan), 1.0)
        for column in (result.tables["island_history"]["diversity"], run.get("spread", np.zeros(0)))
    )
    _by_island(axes, result, within)
    if np.isfinite(between).any():
        axes.legend(handles=axes.plot(run["nfev"], between, "k--", lw=1.5, label="spread between the islands' bests"))
        scale(axes, np.append(within, between))
    label(axes, "Diversity within each island", "evaluations", "box widths")


def front(axes: "Axes", result: RunResult) -> None:
    """Two objectives as a scatter, a third as its colour, and more as parallel coordinates."""
    columns = [drawable(column, name[:40]) for column, name in zip(result.fun.T, result.objective_names, strict=True)]
    values, names = np.column_stack([column for column, _ in columns]), [printable(name) for _, name in columns]
    if values.shape[1] <= 3:
        dots = axes.scatter(values[:, 0], values[:, 1], s=12, c=values[:, 2] if values.shape[1] == 3 else "C0")
        if values.shape[1] == 3:
            axes.figure.colorbar(dots, ax=axes, label=names[2])
        if len(values):
            axes.plot(*values[result.balanced, :2], "*", color="C1", ms=13, mec="black", mew=0.5, label="balanced")
            axes.legend()
        label(axes, f"The front: {len(values)} points", names[0], names[1])
    elif len(values):
        scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
        axes.plot(scaled.T, color="C0", lw=0.5, alpha=0.5)
        axes.plot(scaled[result.balanced], color="C1", lw=2, label="balanced")
        axes.set_xticks(range(len(names)), [name[:20] for name in names], rotation=20, ha="right")
        axes.legend()
        label(axes, f"The front: {len(values)} points", "", "share of each objective's range")


def time_spent(result: RunResult) -> dict[str, float]:
    """The run's seconds on the clock, in parts that add up to them."""
    times, setup = result.times, result.setup
    slots = max(setup["workers"], 1) * setup["threads"]
    evaluating = min(times.get("evaluating", result.tables["islands"]["seconds"].sum() / slots), times["run"])
    driver = min(times["driver"], times["run"] - evaluating)
    alone = setup["workers"] == setup["threads"] == 1
    return {
        "start-up": times["startup"],
        "evaluating" if alone else "evaluating, by the average worker": evaluating,
        "migration": driver,
        "algorithms and records" if alone else "algorithms, records and waiting": times["run"] - evaluating - driver,
    }


def overview(result: RunResult) -> "Figure":
    with figure(10, 3.8, shown=True) as made:
        left, right = made.subplots(1, 2)
        (front if result.setup["n_objectives"] > 1 else convergence)(left, result)
        diversity(right, result)
        tidy_texts(made)
        return made
