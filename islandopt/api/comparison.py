"""The outcome of `compare`, with its statistics."""

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..support import checks
from . import comparison_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = {"median": 0.5, "q25": 0.25, "q75": 0.75}


class Comparison:
    """`runs` has a row a run, and `curves` the best value of each run at fixed evaluations."""

    def __init__(self, runs: pd.DataFrame, curves: pd.DataFrame, signs: Mapping[str, float]) -> None:
        self.runs, self.curves, self._signs = runs, curves, signs

    def summary(self) -> pd.DataFrame:
        """The median and spread of the final values, by problem and configuration.

        For the median and the quartiles, a run that found no feasible point counts as infinitely bad.
        """
        groups = self.runs.groupby(["problem", "config"], sort=False)
        values = groups["fun"]
        columns = self._quantiles(self.runs.assign(fun=self.runs["fun"].where(self.runs["success"])), [])
        columns |= {"mean": values.mean(), "std": values.std(), "min": values.min(), "max": values.max()}
        return pd.DataFrame({"runs": groups.size(), "successes": groups["success"].sum(), **columns}).reset_index()

    def _progress(self) -> pd.DataFrame:
        """The median and quartiles of `curves`. A run that has ended keeps its last value."""
        by_run = self.curves.drop_duplicates(["problem", "config", "seed", "nfev"])
        counts = by_run[["problem", "config", "nfev"]].drop_duplicates().sort_values("nfev", kind="stable")
        rows = counts.merge(self.runs[["problem", "config", "seed"]]).merge(by_run, how="left").sort_values("nfev")
        rows["fun"] = rows.groupby(["problem", "config", "seed"])["fun"].ffill()
        return pd.DataFrame(self._quantiles(rows, ["nfev"])).reset_index()

    def _quantiles(self, rows: pd.DataFrame, by: list[str]) -> dict[str, pd.Series]:
        """Of `fun` over the seeds, where NaN ranks last."""
        worst = rows["problem"].map(dict(self._signs)) * math.inf
        groups = rows.assign(fun=rows["fun"].fillna(worst)).groupby(["problem", "config", *by], sort=False)["fun"]
        return {name: groups.agg(quantile, share) for name, share in _QUANTILES.items()}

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
        return comparison_plot.draw(self.runs, self.summary(), self._progress())

    def __repr__(self) -> str:
        tables = self.summary().drop(columns=["min", "max"]), self.tests()
        return "\n\n".join(table.to_string(index=False, float_format="{:.3g}".format) for table in tables if len(table))


def quantile(values: pd.Series, share: float) -> float:
    """Interpolated as by NumPy, whose own gives NaN next to an infinite value."""
    ordered, place = sorted(values), share * (len(values) - 1)
    below, above, weight = ordered[math.floor(place)], ordered[math.ceil(place)], place % 1
    return below if below == above else (1 - weight) * below + weight * above


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down correction."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted
