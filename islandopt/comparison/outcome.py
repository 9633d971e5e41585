"""The outcome of `compare`, with its statistics."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..api.result import Result
from ..results.result import without_missing_sources
from ..storage.schema import ComparisonRun
from ..support import checks
from ..support.errors import UsageError
from . import ioh_files, latex, plots, statistics, targets
from .targets import RUN

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = {"median": 0.5, "q25": 0.25, "q75": 0.75}
_COLUMNS = (*RUN, "fun", "violation", "success", "nfev", "nit", "time")

Key = tuple[str, str, int]


class Comparison:
    """`runs` has a row a run, and `curves` the best value of each run at fixed evaluations.

    `files` has the file of each stored run, by configuration, problem and seed. `islandopt.load` opens those.
    """

    def __init__(self, runs: pd.DataFrame, curves: pd.DataFrame, signs: Mapping[str, float]) -> None:
        self.runs, self.curves, self._signs = runs, curves, signs
        self.files: Mapping[Key, Path] = {}
        self._stored: dict[Key, ComparisonRun] = {}
        self._optima: Mapping[str, float | None] = {}

    @classmethod
    def of(
        cls,
        stored: Sequence[ComparisonRun],
        signs: Mapping[str, float],
        optima: Mapping[str, float | None],
        files: Mapping[Key, Path],
    ) -> Self:
        """As `compare` makes it."""
        by_key = {(run.config, run.problem, run.seed): run for run in stored}
        runs = pd.DataFrame([[getattr(run, name) for name in _COLUMNS] for run in stored], columns=_COLUMNS)
        made = cls(runs, _tidy({key: {"nfev": r.curve_nfev, "fun": r.curve_fun} for key, r in by_key.items()}), signs)
        made._stored, made._optima, made.files = by_key, optima, files
        return made

    def result(self, config: str, problem: str, seed: int) -> Result:
        """Of one run, with all its tables but the evaluations."""
        run = self._stored.get((config, problem, seed))
        if not (run and run.result):
            why = "an earlier release kept no result of" if run else "the comparison has no"
            raise UsageError(f"{why} configuration {config!r} on problem {problem!r} with seed {seed!r}")
        return Result._of(run.result)

    @cached_property
    def history(self) -> pd.DataFrame:
        """Each run's `history`, with the diversity within its islands and the spread between them."""
        return self._of_results("history")

    @cached_property
    def flow(self) -> pd.DataFrame:
        """Each run's `flow`: its moves by route and span."""
        frame = self._of_results("flow")
        return without_missing_sources(frame) if len(frame) else frame

    def _of_results(self, table: str) -> pd.DataFrame:
        return _tidy({key: run.result.tables[table] for key, run in self._stored.items() if run.result})

    @cached_property
    def improvements(self) -> pd.DataFrame:
        """A row for each time that a run's best feasible value improved."""
        found: dict[Key, dict[str, Any]] = {}
        for key, curve in self.curves.dropna().groupby(RUN, sort=False):
            if (run := self._stored.get(key)) and run.gain_nfev is not None:
                found[key] = {"nfev": run.gain_nfev, "fun": run.gain_fun}
            else:  # An earlier release kept only the curve.
                found[key] = dict(curve.drop_duplicates("fun")[["nfev", "fun"]].items())
        return _tidy(found).reindex(columns=[*RUN, "nfev", "fun"])

    @property
    def optima(self) -> dict[str, float]:
        """Of each problem: as it was given or is known, or else the best value of any run."""
        least = (self.improvements["fun"] * self.improvements["problem"].map(dict(self._signs))).groupby(
            self.improvements["problem"]
        )
        best = {problem: self._signs[problem] * value for problem, value in least.min().items()}
        given = {problem: value for problem, value in self._optima.items() if value is not None}
        return dict.fromkeys(self.runs["problem"], math.nan) | best | given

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
        return {name: groups.agg(statistics.quantile, share) for name, share in _QUANTILES.items()}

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
        table["p_holm"] = statistics.holm(table["p"].to_numpy(float))
        table["better"] = table["a"].where(table["a_wins"] > 0.5, table["b"]).where(table["p_holm"] < alpha, "")
        return table

    def ranks(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row a configuration, best first: its mean `rank` over the problems by their medians, and its `wins`.

        `attrs` has Friedman's `statistic` and `p`, and Nemenyi's `critical_difference` at `alpha`.
        """
        checks.number("alpha", checks.positive("alpha", alpha), 0, 1)
        medians = self.summary().pivot_table("median", "problem", "config", "first", sort=False, dropna=False)
        ranks = medians.mul(pd.Series(dict(self._signs)), axis=0).rank(axis=1, na_option="bottom")
        wins = ranks.eq(ranks.min(axis=1), axis=0) & np.isfinite(medians)
        table = pd.DataFrame({"rank": ranks.mean(), "wins": wins.sum()})
        table = table.sort_values("rank", kind="stable").rename_axis("config").reset_index()
        table.attrs.update(statistics.friedman(ranks.to_numpy(), alpha), alpha=alpha, problems=len(ranks))
        return table

    def running_times(self, errors: ArrayLike = targets.DECADES) -> pd.DataFrame:
        """The expected running time `ert`, in evaluations, to come within each of these errors of the optimum.

        It is all that the runs spent until they did so or ended, over the number that `reached` it.
        """
        return targets.running_times(self._hits(errors))

    def targets_reached(self, errors: ArrayLike = targets.USUAL) -> pd.DataFrame:
        """For each configuration, against `nfev`: the `share` of all problems, seeds and errors that it has reached."""
        return targets.shares(self._hits(errors))

    def _hits(self, errors: ArrayLike) -> pd.DataFrame:
        return targets.hits(self.runs, self._errors(self.optima), errors)

    def _errors(self, optima: Mapping[str, float]) -> pd.DataFrame:
        """The `improvements`, with how far each is from its problem's optimum."""
        found, problems = self.improvements, self.improvements["problem"]
        return found.assign(error=(found["fun"] - problems.map(dict(optima))) * problems.map(dict(self._signs)))

    def to_latex(self, path: str | os.PathLike | None = None, alpha: float = 0.05) -> str:
        """A table of the medians and the mean ranks, for LaTeX with `booktabs`. It is also written to any `path`."""
        text = latex.table(self.summary(), self.tests(alpha=alpha), self.ranks(alpha), self._signs)
        if path is not None:
            Path(path).write_text(text, "utf-8")
        return text

    def to_ioh(self, folder: str | os.PathLike) -> None:
        """Write a folder for each configuration, as the `ioh` package does and IOHanalyzer reads."""
        optima = {problem: self._optima.get(problem) for problem in self.runs["problem"]}
        ioh_files.write(Path(folder), list(self._stored.values()), self.improvements, self._signs, optima)

    def plot(self) -> "Figure":
        """A Matplotlib figure of each problem's convergence and final values. The plots need the `plot` extra."""
        return plots.by_problem(self.runs, self.summary(), self._progress())

    def plot_ranks(self, alpha: float = 0.05) -> "Figure":
        """The critical-difference plot: a bar joins configurations whose `ranks` do not differ significantly."""
        return plots.critical_difference(self.ranks(alpha))

    def plot_targets(self, errors: ArrayLike = targets.USUAL) -> "Figure":
        """Of `targets_reached`."""
        return plots.targets_reached(self.targets_reached(errors))

    def plot_islands(self) -> "Figure":
        """For each problem, the median diversity within islands, spread between them, and moves that improved one."""
        return plots.islands(self.runs, self.history, self.flow)

    def __repr__(self) -> str:
        tables = [self.summary().drop(columns=["min", "max"]), self.tests()]
        tables += [self.ranks()] if min(self.runs[["config", "problem"]].nunique()) > 1 else []
        return "\n\n".join(table.to_string(index=False, float_format="{:.3g}".format) for table in tables if len(table))


def _tidy(tables: Mapping[Key, Mapping[str, ArrayLike]]) -> pd.DataFrame:
    """The runs' tables, one below the other."""
    names = list(next(iter(tables.values()), ()))
    keys = pd.DataFrame(list(tables), columns=RUN)
    keys = keys.loc[keys.index.repeat([np.size(table[names[0]]) for table in tables.values()])].reset_index(drop=True)
    return keys.assign(**{name: np.concatenate([table[name] for table in tables.values()]) for name in names})
