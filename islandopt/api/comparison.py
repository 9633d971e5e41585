"""The outcome of `compare`, with its statistics."""

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..monitor import plots
from ..support import checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """`runs` has a row a run, and `curves` the best value of each run at fixed evaluations."""

    def __init__(self, runs: pd.DataFrame, curves: pd.DataFrame, signs: Mapping[str, float]) -> None:
        self.runs, self.curves, self._signs = runs, curves, signs

    def summary(self) -> pd.DataFrame:
        """The median and spread of the final values, by problem and configuration."""
        groups = self.runs.groupby(["problem", "config"], sort=False)
        values = groups["fun"]
        columns = {"median": values.median(), "q25": values.quantile(0.25), "q75": values.quantile(0.75)}
        columns |= {"mean": values.mean(), "std": values.std(), "min": values.min(), "max": values.max()}
        return pd.DataFrame({"runs": groups.size(), "successes": groups["success"].sum(), **columns}).reset_index()

    def tests(self, baseline: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Two-sided Wilcoxon rank-sum tests on each problem: of all pairs, or of each against `baseline`.

        `p_holm` is corrected over the whole table, and `better` names the winner where it is below `alpha`.
        Infeasible runs rank after feasible ones.
        """
        from scipy.stats import mannwhitneyu

        names = list(dict.fromkeys(self.runs["config"]))
        pairs = list(itertools.combinations(names, 2))
        if baseline is not None:
            baseline = checks.one_of("baseline", baseline, names)
            pairs = [(baseline, name) for name in names if name != baseline]
        rows = []
        for problem, runs in self.runs.groupby("problem", sort=False):
            scores = np.column_stack([runs["violation"], self._signs[problem] * runs["fun"]])
            ranks = np.unique(scores, axis=0, return_inverse=True)[1].ravel()
            for a, b in pairs:
                first, second = ranks[runs["config"] == a], ranks[runs["config"] == b]
                test = mannwhitneyu(first, second)
                wins = 1 - test.statistic / (len(first) * len(second))
                rows.append((problem, a, b, wins, 1.0 if math.isnan(test.pvalue) else test.pvalue))
        table = pd.DataFrame(rows, columns=["problem", "a", "b", "a_wins", "p"])
        table["p_holm"] = holm(table["p"].to_numpy(float))
        table["better"] = table["a"].where(table["a_wins"] > 0.5, table["b"]).where(table["p_holm"] < alpha, "")
        return table

    def plot(self) -> "Figure":
        """A Matplotlib figure. It needs the `plot` extra."""
        return plots.comparison(self.runs, self.curves)

    def __repr__(self) -> str:
        tables = self.summary().drop(columns=["min", "max"]), self.tests()
        return "\n\n".join(table.to_string(index=False, float_format="{:.3g}".format) for table in tables if len(table))


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down correction."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted
