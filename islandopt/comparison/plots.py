"""The charts of a comparison. A configuration has the same colour and dashes in all of them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..monitor.drawable import printable
from ..monitor.plots import figure, label, scale, tidy_texts
from .targets import RUN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH, _ROW_HEIGHT, _LINE_HEIGHT = 10, 2.9, 0.2  # inches: of a figure, of a problem's charts, and of a line of text
_LETTERS = 130  # that fit across a figure in its legend
_MOST_BANDS = 5  # configurations whose quartiles can be told apart
_COUNTS = 60  # of evaluations, at which the runs' histories are compared
_FLAT = 0.1  # of the largest share of targets: until one is beyond that, their chart would show nothing
_COLOURS = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2"),
    *("#7f7f7f", "#bcbd22", "#17becf", "#000000", "#0b1f8f", "#f5c000"),
)
_DASHES = ("-", "--", "-.", ":")  # Their number shares no factor with that of the colours, so 52 pairs differ.


def _style(i: int, configs: int) -> dict[str, Any]:
    return {"color": _COLOURS[i % len(_COLOURS)], "ls": _DASHES[i % len(_DASHES) * (configs > _MOST_BANDS)]}


def _legend_shape(configs: Sequence[str]) -> tuple[int, float]:
    """Its columns, and its height."""
    columns = min(max(_LETTERS // (max(len(str(config)) for config in configs) + 10), 1), len(configs))
    return columns, _LINE_HEIGHT * (1 - (-len(configs) // columns))


def _finish(made: "Figure", configs: Sequence[str]) -> "Figure":
    """The legend goes above the charts, where it covers nothing."""
    from matplotlib.lines import Line2D

    lines = [Line2D([], [], **_style(i, len(configs))) for i in range(len(configs))]
    made.legend(
        lines, list(map(str, configs)), loc="outside upper center", ncols=_legend_shape(configs)[0], handlelength=3
    )
    tidy_texts(made)
    return made


def by_problem(runs: pd.DataFrame, summary: pd.DataFrame, progress: pd.DataFrame) -> "Figure":
    """For each problem, median convergence with its quartiles, and the final values."""
    problems, configs = list(dict.fromkeys(runs["problem"])), list(dict.fromkeys(runs["config"]))
    height = max(_ROW_HEIGHT, 1 + _LINE_HEIGHT * len(configs)) * len(problems) + _legend_shape(configs)[1]
    with figure(_WIDTH, height, shown=True) as made:
        for (left, right), problem in zip(made.subplots(len(problems), 2, squeeze=False), problems, strict=True):
            _convergence(left, progress[progress["problem"] == problem], configs)
            what = "median and quartiles" if len(configs) <= _MOST_BANDS else "median"
            label(left, f"{problem}: {what}", "evaluations", "best value")
            medians = summary[summary["problem"] == problem].set_index("config")["median"]
            _final_values(right, runs[runs["problem"] == problem], medians[configs])
            label(right, "Final values and their medians", "", "")
        return _finish(made, configs)


def _convergence(axes: "Axes", progress: pd.DataFrame, configs: list[str]) -> None:
    """A median or a quartile is left out while it falls on a run that has no feasible point."""
    progress, banded = progress.replace([np.inf, -np.inf], np.nan), len(configs) <= _MOST_BANDS
    for i, config in enumerate(configs):
        rows, style = progress[progress["config"] == config], _style(i, len(configs))
        axes.plot(rows["nfev"].to_numpy(), rows["median"].to_numpy(), **style)
        if banded:
            axes.fill_between(rows["nfev"], rows["q25"], rows["q75"], color=style["color"], alpha=0.15, lw=0)
    axes.set_xlim(0, 1.02 * progress["nfev"].max())
    scale(axes, progress[["q25", "median", "q75"] if banded else ["median"]].to_numpy().ravel(), where_negative=False)


def _final_values(axes: "Axes", runs: pd.DataFrame, medians: pd.Series) -> None:
    names, crowded = [], len(medians) > _MOST_BANDS
    for i, (config, median) in enumerate(medians.items()):
        own = runs[runs["config"] == config]
        values = own.loc[own["success"], "fun"]
        axes.plot(i + np.linspace(-0.2, 0.2, len(values)), values, ".", color=_style(i, len(medians))["color"])
        axes.plot([i - 0.3, i + 0.3], [median] * 2, "k", lw=1)
        feasible = f"{', ' if crowded else chr(10)}{len(values)} of {len(own)} feasible" * (len(values) < len(own))
        names.append(printable(str(config)) + feasible)
    slanted = crowded or max(len(str(config)) for config in medians.index) * len(names) > _LETTERS / 2.5
    axes.set_xticks(range(len(names)), names)
    for text in axes.get_xticklabels() if slanted else ():
        text.set(rotation=40, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(names) - 0.5)
    scale(axes, runs.loc[runs["success"], "fun"].to_numpy(), where_negative=False)


def targets_reached(shares: pd.DataFrame) -> "Figure":
    configs = list(dict.fromkeys(shares["config"]))
    with figure(_WIDTH, 4.2 + _legend_shape(configs)[1], shown=True) as made:
        axes = made.subplots()
        for i, config in enumerate(configs):
            rows = shares[shares["config"] == config]
            axes.step(rows["nfev"], rows["share"], where="post", **_style(i, len(configs)))
        rising = shares.loc[shares["share"] > _FLAT * shares["share"].max(), "nfev"]
        axes.set(
            xscale="log",
            xlim=(min(rising.min() / 2 if len(rising) else 1, shares["nfev"].max() / 10), None),
            ylim=(0, None),
        )
        axes.grid(alpha=0.25)
        label(axes, "Targets reached, over all problems and seeds", "evaluations", "share of the targets")
        return _finish(made, configs)


def islands(runs: pd.DataFrame, history: pd.DataFrame, flow: pd.DataFrame) -> "Figure":
    """Medians over the seeds."""
    problems, configs = list(dict.fromkeys(runs["problem"])), list(dict.fromkeys(runs["config"]))
    if len(flow):
        flow = flow.assign(improved=flow.groupby(RUN)["improved"].cumsum())
    charts = (
        (history, "diversity", "diversity within islands", "box widths"),
        (history, "spread", "spread between islands", "box widths"),
        (flow, "improved", "moves that improved one", "so far"),
    )
    with figure(_WIDTH, 0.8 * _ROW_HEIGHT * len(problems) + _legend_shape(configs)[1], shown=True) as made:
        for row, problem in zip(made.subplots(len(problems), len(charts), squeeze=False), problems, strict=True):
            own = runs[runs["problem"] == problem]
            nfev = np.linspace(0, own["nfev"].max(), _COUNTS + 1)[1:]
            for axes, (table, column, title, unit) in zip(row, charts, strict=True):
                medians = _medians(own, table[table["problem"] == problem], column, nfev)
                if unit == "box widths":
                    scale(axes, (medians := np.where(medians > 0, medians, np.nan)).ravel())
                for i, values in enumerate(medians):
                    axes.plot(nfev, values, **_style(i, len(configs)))
                axes.autoscale()
                label(axes, title.capitalize(), "evaluations", f"{problem}\n{unit}" if axes is row[0] else unit)
        return _finish(made, configs)


def _medians(runs: pd.DataFrame, table: pd.DataFrame, column: str, nfev: np.ndarray) -> np.ndarray:
    """A row a configuration: the column's latest entry at each of these counts, which is 0 before the first."""
    rows, found = table.groupby(["config", "seed"]).indices, []
    counts, values = (table[name].to_numpy(float) if len(table) else np.empty(0) for name in ("nfev", column))
    for config, own in runs.groupby("config", sort=False):
        parts = (rows.get((config, seed), []) for seed in own["seed"])
        found.append(np.median([np.append(0, values[r])[counts[r].searchsorted(nfev, "right")] for r in parts], axis=0))
    return np.array(found)


def critical_difference(ranks: pd.DataFrame) -> "Figure":
    """After Demšar (2006). The better half of the names is on the left."""
    means, about, n = ranks["rank"].to_numpy(), ranks.attrs, len(ranks)
    bars, half, margin = alike(means, about["critical_difference"]), (n + 1) // 2, 0.04 * n
    first = 1 + 0.5 * len(bars)  # the depth of the first name
    with figure(8, 1.2 + 1.2 * _LINE_HEIGHT * (first + half), shown=True) as made:
        axes = made.subplots()
        for i, (config, mean) in enumerate(zip(ranks["config"], means, strict=True)):
            is_left = i < half
            depth, end = first + (i if is_left else n - 1 - i), 1 - margin if is_left else n + margin
            axes.plot([mean, mean, end], [0, depth, depth], color="0.3", lw=0.8, clip_on=False)
            axes.text(end, depth, f" {config} ({mean:.2f}) ", ha="right" if is_left else "left", va="center")
        for row, (a, b) in enumerate(bars):
            axes.plot(means[[a, b]], [0.6 + 0.5 * row] * 2, "k", lw=3.5, solid_capstyle="round", clip_on=False)
        axes.set(xlim=(1 - margin, n + margin), ylim=(first + half - 0.5, 0), xticks=range(1, n + 1), yticks=[])
        axes.xaxis.tick_top()
        for side in "top", "left", "bottom":
            axes.spines[side].set_visible(side == "top")
        axes.spines["top"].set_bounds(1, n)
        tested = f"; Friedman's p = {about['p']:.2g}, critical difference {about['critical_difference']:.2f}" * (n > 1)
        made.suptitle(f"Mean rank on {about['problems']} problem{'s' * (about['problems'] > 1)}{tested}", size=11)
        tidy_texts(made)
        return made


def alike(means: np.ndarray, difference: float) -> list[tuple[int, int]]:
    """The first and the last of each longest run of ascending `means` that span no more than the `difference`."""
    lasts = [int(np.count_nonzero(means <= mean + difference)) - 1 for mean in means]
    return [(i, last) for i, last in enumerate(lasts) if last > i and (i == 0 or last > lasts[i - 1])]
