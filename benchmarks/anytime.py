"""The default on BBOB at any budget and dimension: told its budget, with none, and with one that grows.

`budgets` sets a run that was given no budget, and is scored as it goes, beside runs that were told each budget.
`steps` plots the score against the budget and against the dimension, where a change of islands would show as a step.
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

import ioh
import numpy as np
import pandas as pd
import runs

import islandopt

QUIET = {"progress": False, "record": False}


def run(how, dim, budgets, number, instance):
    """The error after each of the `budgets`, which are joined by spaces."""
    budgets, function, errors = list(map(int, budgets.split())), ioh.get_problem(number, instance, dim), {}
    f, box, seed = runs.Counted(function, function.optimum.y, budgets[-1]), [(-5, 5)] * dim, 100 * instance + number

    def noted(x):
        value = f(x)
        errors[budgets[-1] - f.left] = f.error
        return value

    with contextlib.suppress(runs.Finished), tempfile.TemporaryDirectory() as folder:
        if how == "random":
            for x in np.random.default_rng(seed).uniform(-5, 5, (budgets[-1], dim)):
                noted(x)
        elif how == "Optimizer, no budget":
            search = islandopt.Optimizer(box, seed=seed)
            while trials := search.ask():
                search.tell(trials[0], noted(trials[0].x))
        elif how == "grown":  # the objective's notes would count as a change of it
            for budget in budgets[-1] // 16, budgets[-1]:
                result = islandopt.minimize(function, box, max_evals=budget, seed=seed, checkpoint=folder, **QUIET)
            return [result.fun - function.optimum.y]
        else:
            islandopt.minimize(noted, box, max_evals=budgets[-1] if how == "told" else None, seed=seed, **QUIET)
    return [float(errors.get(budget, f.error)) for budget in budgets]


def scores(cases, options):
    """A row for each case of (how, dim, budgets), and budget."""
    tasks = [
        (how, dim, " ".join(map(str, budgets)), number, instance)
        for how, dim, budgets in cases
        for number in options.functions
        for instance in options.instances
    ]
    found = runs.kept(run, tasks, lambda how: runs.digest(islandopt, run), options)
    rows = [
        (how, dim, int(budget), number, runs.score(error))
        for (how, dim, budgets, number, _), errors in zip(tasks, found, strict=True)
        for budget, error in zip(budgets.split(), errors, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["how", "dim", "evaluations", "function", "score"])
    return table.groupby(["how", "dim", "evaluations"], sort=False).apply(runs.mean_score, include_groups=False)


def draw(by_budget, by_dim, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for plot, table, column in zip(axes, (by_budget, by_dim), ("evaluations", "dim"), strict=True):
        for how, curve in table.reset_index().groupby("how", sort=False):
            plot.errorbar(curve[column], curve.score, curve.error, marker="o", markersize=3, label=how)
        plot.set(xscale="log", ylabel="Share of targets reached", ylim=(0, None))
        plot.grid(alpha=0.25)
    axes[0].set(xlabel="Evaluations", title="BBOB in 10 dimensions")
    axes[1].set(xlabel="Dimension", title="BBOB with 40 evaluations a variable")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["budgets", "steps"])
    parser.add_argument(
        "--only", nargs="+", default=["told", "no budget", "random"], help="or grown, or 'Optimizer, no budget'"
    )
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--evals", type=int, nargs="+")
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 3, 5, 10, 20, 35, 50, 51, 70, 100, 101, 140, 200])
    parser.add_argument("--instances", type=int, nargs="+", default=[31, 32, 33])
    parser.add_argument("--functions", type=int, nargs="+", default=range(1, 25))
    parser.add_argument("--plot", type=Path, default=Path("anytime.png"))
    runs.add_options(parser)
    options = parser.parse_args()
    steps = [100, 200, 300, 330, 600, 1500, 5000, 5500, 8000, 15_000, 29_000, 31_000, 100_000]
    budgets = options.evals or ([100, 500, 3000, 10_000] if options.what == "budgets" else steps)
    cases = [(how, options.dim, [budget]) for how in options.only if how in ("told", "grown") for budget in budgets]
    tables = [
        scores(cases + [(how, options.dim, budgets) for how in options.only if how not in ("told", "grown")], options)
    ]
    if options.what == "steps":
        tables.append(scores([(how, dim, [40 * dim]) for how in ("told", "random") for dim in options.dims], options))
        draw(*tables, options.plot)
    for table in tables:
        print(table.apply(lambda row: f"{row.score:.3f} ± {row.error:.3f}", axis=1).unstack("how").to_string())


if __name__ == "__main__":
    main()
