"""Against smt-optim's MFSEGO on its own problems, with their coarsest and finest levels at costs of 1/20 and 1.

A cell is the median of the best value at the finest level. Only evaluations within the budget count.
"""

import argparse
import logging
import math
import time
import warnings

import numpy as np
import pandas as pd
import runs
from smt_optim.benchmarks.registry import get_problem
from smt_optim.frameworks import minimize

import islandopt

NAMES = [
    "Alos1",
    "Forrester",
    "DiscForrester",
    "Alos",
    "MFRosenbrock",
    "MFRastrigin",
    "MFMass",
    "MFSpring",
    "MFColville",
]
COSTS = [0.05, 1.0]
FINE_A_VARIABLE = 6


def run(optimiser, name, seed):
    """The best value, and the optimiser's own seconds an evaluation."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    problem, log = get_problem(name), []
    budget, models = FINE_A_VARIABLE * problem.num_dim, (problem.objective[0], problem.objective[-1])

    def model(x, level):
        began, value = time.perf_counter(), float(np.ravel(models[level](np.ravel(x)))[0])
        log.append((level, value, time.perf_counter() - began))
        return value

    began = time.perf_counter()
    if optimiser == "islandopt":
        fidelity = islandopt.Fidelity("level", [0, 1], costs=COSTS)
        began += islandopt.minimize(model, problem.bounds, fidelity=fidelity, max_cost=budget, seed=seed).times[
            "startup"
        ]
    elif optimiser == "random":
        for x in np.random.default_rng(seed).uniform(*problem.bounds.T, (budget, problem.num_dim)):
            model(x, 1)
    else:
        levels = [lambda x: model(x, 0), lambda x: model(x, 1)]
        limits = {"costs": COSTS, "max_iter": 10**4, "max_budget": budget}
        minimize(levels, problem.bounds.astype(float), "mfsego", **limits, driver_kwargs={"seed": seed}, verbose=False)
    levels, values, seconds = np.transpose(log)
    counted = (np.take(COSTS, levels.astype(int)).cumsum() <= budget + 1e-9) & (levels == 1)
    return [values[counted].min(initial=math.inf), (time.perf_counter() - began - seconds.sum()) / len(log)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=NAMES)
    parser.add_argument("--optimisers", nargs="+", default=["islandopt", "smt-optim", "random"])
    parser.add_argument("--seeds", type=int, default=5)
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = [
        (way, name, seed) for name in options.problems for way in options.optimisers for seed in range(options.seeds)
    ]
    found = pd.DataFrame([task[:2] for task in tasks], columns=["optimiser", "problem"])
    found[["value", "seconds"]] = runs.kept(
        run, tasks, lambda way: runs.digest(run, *[islandopt] * (way == "islandopt")), options
    )
    print(found.pivot_table("value", "problem", "optimiser", "median").to_string(float_format="{:.5g}".format))
    print("\nOwn seconds an evaluation:", found.groupby("optimiser").seconds.median().round(4).to_dict())


if __name__ == "__main__":
    main()
