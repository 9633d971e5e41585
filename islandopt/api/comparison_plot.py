"""The chart of a comparison."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..monitor.plots import figure, label, scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH, _ROW_HEIGHT = 10, 2.9  # inches


def draw(runs: pd.DataFrame, summary: pd.DataFrame, progress: pd.DataFrame) -> "Figure":
    """For each problem, median convergence with its quartiles, and the final values."""
    problems, configs = list(dict.fromkeys(runs["problem"])), list(dict.fromkeys(runs["config"]))
    with figure(_WIDTH, _ROW_HEIGHT * len(problems), shown=True) as made:
        for (left, right), problem in zip(made.subplots(len(problems), 2, squeeze=False), problems, strict=True):
            _convergence(left, progress[progress["problem"] == problem], configs)
            label(left, f"{problem}: median and quartiles", "evaluations", "best value")
            medians = summary[summary["problem"] == problem].set_index("config")["median"]
            _final_values(right, runs[runs["problem"] == problem], medians[configs])
            label(right, "Final values and their medians", "", "")
        return made


def _convergence(axes: "Axes", progress: pd.DataFrame, configs: list[str]) -> None:
    """A median or a quartile is left out while it falls on a run that has no feasible point."""
    lines, progress = [], progress.replace([np.inf, -np.inf], np.nan)
    for i, config in enumerate(configs):
        rows = progress[progress["config"] == config]
        lines += axes.plot(rows["nfev"].to_numpy(), rows["median"].to_numpy(), color=f"C{i}")
        axes.fill_between(rows["nfev"], rows["q25"], rows["q75"], color=f"C{i}", alpha=0.15, lw=0)
    axes.legend(lines, configs)
    axes.set_xlim(left=0)
    scale(axes, progress[["q25", "median", "q75"]].to_numpy().ravel())


def _final_values(axes: "Axes", runs: pd.DataFrame, medians: pd.Series) -> None:
    names = []
    for i, (config, median) in enumerate(medians.items()):
        own = runs[runs["config"] == config]
        values = own.loc[own["success"], "fun"]
        axes.plot(i + np.linspace(-0.2, 0.2, len(values)), values, ".", color=f"C{i}")
        axes.plot([i - 0.3, i + 0.3], [median] * 2, "k", lw=1)
        names.append(f"{config}\n{len(values)} of {len(own)} feasible" if len(values) < len(own) else config)
    axes.set_xticks(range(len(names)), names)
    axes.set_xlim(-0.5, len(names) - 0.5)
    scale(axes, runs.loc[runs["success"], "fun"].to_numpy())
