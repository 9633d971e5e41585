"""The quality of optima on BBOB or CEC 2014, beside the peers.

The score is the share of 51 log-spaced targets, 1e2 to 1e-8 above the optimum, reached within the budget. Each budget
is a run of its own, as most optimisers plan for it. The command can be interrupted and repeated.
"""

import argparse
from pathlib import Path

import numpy as np
import optimisers
import pandas as pd
import runs

NAMES = {
    "default": "islandopt",
    "pycma-bipop": "pycma BIPOP",
    "lq-cma-es": "lq-CMA-ES",
    "cobyqa": "COBYQA",
    "minion-arrde": "ARRDE",
    "minion-jso": "jSO",
    "biteopt": "BiteOpt",
    "scipy-de": "SciPy DE",
    "pygmo-de": "pygmo DE",
}
AFFORDABLE = {"lq-cma-es": 1000, "cobyqa": 300}  # evaluations; each takes them a millisecond or more


def run(name, suite, dim, evals, number, instance):
    if suite == "bbob":
        import ioh

        function = ioh.get_problem(number, instance, dim)
        f, box = runs.Counted(function, function.optimum.y, evals), (np.full(dim, -5.0), np.full(dim, 5.0))
    else:
        import pygmo

        problem = pygmo.problem(pygmo.cec2014(number, dim))
        f, box = runs.Counted(lambda x: problem.fitness(x)[0], 100.0 * number, evals), problem.get_bounds()
    return optimisers.optimise(name, f, *box, evals, 100 * instance + number)


def draw(scores, title, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(7.5, 4.4), layout="constrained")
    for name, curve in scores.groupby("optimiser", sort=False):
        style = {"color": "black", "linewidth": 2.6, "zorder": 3} if name == "default" else {"linewidth": 1.3}
        label = NAMES.get(name, name)
        axes.errorbar(curve.evaluations, curve.score, curve.error, marker="o", markersize=3, label=label, **style)
    axes.set(xscale="log", xlabel="Evaluations", ylabel="Share of targets reached", title=title, ylim=(0, None))
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=["bbob", "cec2014"], default="bbob")
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--evals", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--instances", type=int, nargs="+", default=[31, 32, 33], help="tuning used none of 31-40")
    parser.add_argument("--functions", type=int, nargs="+")
    parser.add_argument("--only", nargs="+", default=list(NAMES), help=f"peers, algorithms, or {optimisers.ABLATIONS}")
    parser.add_argument("--ablation", action="store_true", help="the default with each of its parts taken out")
    parser.add_argument("--by-function", action="store_true")
    parser.add_argument("--plot", type=Path, help="a PNG file for the curves of score against evaluations")
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = [
        (name, options.suite, options.dim, evals, number, instance)
        for name in (["default", *optimisers.ABLATIONS] if options.ablation else options.only)
        for evals in options.evals
        for number in options.functions or range(1, 25 if options.suite == "bbob" else 31)
        for instance in options.instances
        if evals <= AFFORDABLE.get(name, evals)
    ]
    table = pd.DataFrame(tasks, columns=["optimiser", "suite", "dim", "evaluations", "function", "instance"])
    table["score"] = list(map(runs.score, runs.kept(run, tasks, lambda name: optimisers.version(name, run), options)))
    if options.by_function:
        print(table.pivot_table("score", ["evaluations", "optimiser"], "function").round(2).to_string())
    scores = table.groupby(["optimiser", "evaluations"], sort=False).apply(runs.mean_score, include_groups=False)
    cells = scores.apply(lambda row: f"{row.score:.3f} ± {row.error:.3f}", axis=1)
    print(cells.unstack(sort=False, fill_value="").to_string())
    if options.plot:
        suite = {"bbob": "BBOB", "cec2014": "CEC 2014"}[options.suite]
        draw(scores.reset_index(), f"{suite} in {options.dim} dimensions", options.plot)


if __name__ == "__main__":
    main()
