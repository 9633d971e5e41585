"""A coarse level at a twentieth of the cost, against the fine model alone and against two runs by hand.

All have the cost of 40 fine evaluations, unless their name says otherwise. A cell is the median gap to the optimum.
The misleading coarse level is the model at a mirrored and turned point, so that its optimum is elsewhere.
"""

import argparse
import functools
import logging
import math

import fidelity_problems
import numpy as np
import pandas as pd
import runs
from fidelity_problems import PROBLEMS, RATIO

import islandopt

COST = 40
WAYS = ["levels", "fine 80", "by hand", "fine 40", "misleading", "fine 32", "random"]


def run(way, name, seed, concurrency):
    logging.disable(logging.WARNING)
    problem = PROBLEMS[name]
    search = islandopt.least_squares if problem.is_fit else islandopt.minimize
    search = functools.partial(search, bounds=[(0, 1)] * problem.dim, seed=seed, concurrency=concurrency)
    coarse, fine = (functools.partial(problem.fun, n=n) for n in (problem.coarse, RATIO * problem.coarse))

    def misleading(x, n):
        return fine(x) if n > problem.coarse else coarse(1 - np.roll(x, 2))

    if way in ("levels", "misleading"):
        fidelity = islandopt.Fidelity("n", [problem.coarse, RATIO * problem.coarse], costs=[1 / RATIO, 1])
        result = search(problem.fun if way == "levels" else misleading, fidelity=fidelity, max_cost=COST)
    elif way == "by hand":
        result = search(fine, x0=search(coarse, max_evals=COST * RATIO // 4), max_evals=COST * 3 // 4)
    elif way == "random":
        squares = (lambda x: np.square(fine(x)).sum()) if problem.is_fit else fine
        result = islandopt.evaluate(squares, [(0, 1)] * problem.dim, sample=COST, seed=seed)
    else:
        result = search(fine, max_evals=int(way.split()[1]))
    return result.fun if result.success else math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS))
    parser.add_argument("--ways", nargs="+", default=WAYS)
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--concurrency", type=int)
    runs.add_options(parser)
    options = parser.parse_args()
    seeds = range(options.seeds)
    tasks = [
        (way, name, seed, options.concurrency) for name in options.problems for way in options.ways for seed in seeds
    ]
    tasks += [("fine 1000", name, 0, None) for name in options.problems]  # for the optimum
    found = pd.DataFrame([task[:2] for task in tasks], columns=["way", "problem"])
    found["value"] = runs.kept(run, tasks, lambda way: runs.digest(islandopt, fidelity_problems.profile), options)
    print("| Problem | Variables |", " | ".join(options.ways), "|\n|" + "---|" * (len(options.ways) + 2))
    for name, rows in found.groupby("problem", sort=False):
        gaps = (rows.value - rows.value.min()).groupby(rows.way).median()
        print(f"| {name} | {PROBLEMS[name].dim} |", " | ".join(f"{gaps[way]:.1e}" for way in options.ways), "|")


if __name__ == "__main__":
    main()
