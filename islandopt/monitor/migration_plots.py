"""Charts of what migration did in a run."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.result import RunResult
from .drawable import printable
from .plots import DRAWN_ISLANDS, NAMED_ISLANDS, diversity, figure, island_labels, label, tidy_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROUTES = 16  # the busiest, whose flow is drawn
_SPANS = 24  # columns of that chart, at most


def overview(result: RunResult) -> "Figure":
    with figure(11, 7.4, shown=True) as made:
        for axes, draw in zip(made.subplots(2, 2).flat, (diversity, routes, flow, lineage), strict=True):
            draw(axes, result)
        tidy_texts(made)
        return made


def _names(result: RunResult) -> list[str]:
    return [printable(f"{i} {kind}") for i, kind in enumerate(island_labels(result))]


def _counts(axes: "Axes", grid: np.ndarray, what: str, edges: np.ndarray | None = None) -> None:
    """A row is drawn around its number, and so is a column, unless it has `edges`."""
    from matplotlib.ticker import MaxNLocator

    rows, columns = (np.arange(n + 1) - 0.5 for n in grid.shape)
    image = axes.pcolormesh(
        columns if edges is None else edges, rows, grid, cmap="Blues", vmin=0, vmax=max(grid.max(), 1)
    )
    axes.figure.colorbar(image, ax=axes, label=what, ticks=MaxNLocator(integer=True))
    axes.invert_yaxis()


def _nothing(axes: "Axes", title: str, text: str) -> None:
    axes.set(title=title, xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)


def routes(axes: "Axes", result: RunResult) -> None:
    """By source and target. Moves with no source have a row of their own."""
    table, names = result.tables["routes"], _names(result)
    column, title, what = "improved", "Who improved whom", "moves better than all members"
    if column not in table:  # An earlier release did not count those.
        column, title, what = "accepted", "Who replaced whose members", "members replaced"
    shown = min(len(names), DRAWN_ISLANDS)
    grid = np.zeros((shown + 1, shown))
    inside = (table["source"] < shown) & (table["target"] < shown)
    np.add.at(grid, (table["source"][inside], table["target"][inside]), table[column][inside])
    _counts(axes, grid := grid if grid[-1].any() else grid[:-1], what)
    if len(names) <= NAMED_ISLANDS:
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
        axes.set_yticks(range(len(grid)), [*names, "new point"][: len(grid)])
        for row, place in np.argwhere(grid):
            colour = "white" if grid[row, place] > grid.max() / 2 else "black"
            axes.text(place, row, f"{grid[row, place]:.0f}", ha="center", va="center", color=colour, size=8)
    label(axes, title, "to", "from")


def flow(axes: "Axes", result: RunResult) -> None:
    table, title = result.tables.get("flow", {}), "When each route improved its target"
    if not np.any(table.get("improved", ())):
        _nothing(axes, title, "No move improved an island")
        return
    pairs, route = np.unique(np.column_stack([table["source"], table["target"]]), axis=0, return_inverse=True)
    totals = np.bincount(route := route.ravel(), table["improved"])
    shown = np.sort(np.argsort(-totals, kind="stable")[: min(_ROUTES, np.count_nonzero(totals))])
    edges = np.linspace(0, result.nfev, min(len(set(table["iteration"].tolist())), _SPANS) + 1)
    grid = np.zeros((len(pairs), len(edges) - 1))
    np.add.at(grid, (route, edges[:-1].searchsorted(table["nfev"], side="right") - 1), table["improved"])
    _counts(axes, grid[shown], "moves better than all members", edges)
    axes.set_yticks(range(len(shown)), [f"{'new' if a < 0 else a} → {b}" for a, b in pairs[shown].tolist()])
    label(axes, title, "evaluations", "route" if len(shown) == np.count_nonzero(totals) else "the busiest routes")


def lineage(axes: "Axes", result: RunResult) -> None:
    table, names, title = result.tables.get("lineage"), _names(result), "Where the best point came from"
    if not table:
        _nothing(axes, title, "That is not known of this run")
        return
    history = result.tables["history"]
    found = history["nfev"][
        np.argmax((history["fun"] == history["fun"][-1]) & (history["violation"] == history["violation"][-1]))
    ]
    nfev = np.append(table["nfev"], max(found, table["nfev"][-1]))
    islands = np.append(table["island"], table["island"][-1])
    axes.step(nfev, islands, where="post", color="C0", lw=1.5)
    axes.plot(nfev[-1], islands[-1], "*", color="C1", ms=12, mec="black", mew=0.5, clip_on=False)
    if len(names) <= 2 * NAMED_ISLANDS:
        axes.set_yticks(range(len(names)), names)
    axes.set(xlim=(0, max(result.nfev, 1)), ylim=(len(names) - 0.5, -0.5))
    axes.grid(axis="y", alpha=0.25)
    label(axes, title, "evaluations", "island")
