"""Orders, subsets, bits and genomes: the default against itself without migration, annealing, pymoo and random search.

A cell is the median excess over the optimum in per cent, or for an optimum of 0 the value; and half the width of its
68% interval. The annealer draws reversals, swaps and insertions evenly, and has the best of several cooling schedules.
"""

import argparse
import functools
import logging

import numba
import numpy as np
import pandas as pd
import runs
import structured_problems

import islandopt

SCHEDULES = [(hot, hot / fall) for hot in (0.03, 0.1, 0.3) for fall in (10, 100)]  # in mean changes of a random move
OURS = {"default": {}, "no migration": {"migration": []}, "genetic": {"algorithm": "genetic"}}
problem_of = functools.cache(structured_problems.problem)


@numba.njit
def annealing(function, a, b, evals, hot, cold, seed):
    np.random.seed(seed)
    x, usual = np.random.permutation(len(a)), 0.0
    best = value = function(x, a, b)
    for spent in range(1, evals):
        i, j = np.sort(np.random.choice(len(x), 2, replace=False))
        y, form = x.copy(), np.random.randint(3)
        if form == 0:
            y[i : j + 1] = x[i : j + 1][::-1]
        elif form == 1:
            y[i], y[j] = x[j], x[i]
        else:
            y[i : j + 1] = np.roll(x[i : j + 1], 1 if np.random.random() < 0.5 else -1)
        change = function(y, a, b) - value
        usual += (abs(change) - usual) / spent * (spent <= 100)
        if change <= -usual * hot * (cold / hot) ** (spent / evals) * np.log(np.random.random()):
            x, value = y, value + change
            best = min(best, value)
    return best


def by_pymoo(problem, population, seed):
    """As its manual does tours and flow shops."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    class Orders(Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"] = [problem.of_order(order, *problem.args) for order in np.ascontiguousarray(x, int)]

    n = len(problem.args[0])
    ga = GA(population, PermutationRandomSampling(), crossover=OrderCrossover(), mutation=InversionMutation())
    return minimize(Orders(n_var=n, xl=0, xu=n - 1, vtype=int), ga, ("n_eval", problem.evals), seed=seed).F[0]


def run(optimiser, name, folder, instance, seed):
    logging.getLogger("islandopt").setLevel(logging.ERROR)
    problem = problem_of(name, folder, instance)
    kind, _, setting = optimiser.partition(":")
    if kind == "annealing":
        return annealing(problem.of_order, *problem.args, problem.evals, *SCHEDULES[int(setting)], seed)
    if kind == "pymoo":
        return float(by_pymoo(problem, int(setting), seed))
    if kind == "random":
        rng = np.random.default_rng(seed)
        return min(problem.of_order(rng.permutation(len(problem.args[0])), *problem.args) for _ in range(problem.evals))
    options = {"args": problem.args, "constraints": problem.constraints, "seed": seed, "record": False, **OURS[kind]}
    return islandopt.minimize(problem.fun, problem.bounds, max_evals=problem.evals, progress=False, **options).fun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="with the files of TSPLIB and QAPLIB")
    parser.add_argument("--problems", nargs="+", default=structured_problems.NAMES)
    parser.add_argument("--optimisers", nargs="+", default=["default", "no migration", "annealing", "pymoo", "random"])
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--pymoo-seeds", type=int, default=5, help="as one of its runs takes many seconds")
    parser.add_argument("--instance", type=int, default=1, help="of the generated problems; 0 served for tuning")
    runs.add_options(parser)
    options = parser.parse_args()
    settings = {"annealing": range(len(SCHEDULES)), "pymoo": (20, 100)}
    problems = {name: problem_of(name, options.folder, options.instance) for name in options.problems}
    tasks = [
        (f"{kind}:{setting}", name, options.folder, options.instance, seed + 100 * options.instance)
        for name, problem in problems.items()
        for kind in options.optimisers
        for setting in settings.get(kind, [""])
        for seed in range(options.pymoo_seeds if kind == "pymoo" else options.seeds)
        if kind in OURS or problem.of_order
    ]

    def version(optimiser):
        return (
            runs.digest(islandopt) if optimiser.partition(":")[0] in OURS else runs.digest(by_pymoo, annealing.py_func)
        )

    found = pd.DataFrame([task[:2] for task in tasks], columns=["optimiser", "problem"])
    found["value"] = runs.kept(run, tasks, version, options)
    print("| Problem | Evaluations |", " | ".join(options.optimisers), "|\n|" + "---|" * (len(options.optimisers) + 2))
    for name, rows in found.groupby("problem", sort=False):
        optimum = rows.value.min() if problems[name].optimum is None else problems[name].optimum
        excess, cells = 100 * (rows.value - optimum) / abs(optimum) if optimum else rows.value, []
        for kind in options.optimisers:
            medians = [runs.median_interval(v.values) for o, v in excess.groupby(rows.optimiser) if o.startswith(kind)]
            cells.append("{:.2f} ± {:.2f}".format(*min(medians)) if medians else "")
        print(f"| {name} | {problems[name].evals:,} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
