"""`pareto` beside pymoo's NSGA-II and NSGA-III, at equal evaluations and with fronts of the same size."""

import argparse
import itertools

import numpy as np
import pandas as pd
import runs
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import islandopt

FEW = ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz2", "kursawe", "tnk"]
SCHOOLS = ["mofss", "mofss(rules=authors)", "mofss(rules=own)"]


def ours(name, problem, evals, seed, size):
    def outcome(x):
        values, g = problem.evaluate(x, return_values_of=["F", "G"])
        return islandopt.Outcome(values, g) if problem.has_constraints() else values

    options = {"algorithm": None if name == "default" else name, "max_evals": evals, "seed": seed, "record": False}
    box = np.column_stack([problem.xl, problem.xu])
    return islandopt.pareto(outcome, box, n_objectives=problem.n_obj, batched=True, front_size=size, **options).fun


def few(name, problem, seed):
    """The hypervolume."""
    corner = {"kursawe": [-14.0, 1.0], "tnk": [1.2, 1.2]}.get(problem)
    problem = get_problem(problem)
    if name == "nsga2":
        front = minimize(problem, NSGA2(pop_size=100), ("n_eval", 25_000), seed=seed).F
    else:
        front = ours(name, problem, 25_000, seed, 100)
    return HV(ref_point=np.array(corner or [1.1] * problem.n_obj))(front)


def many(name, problem, seed):
    """The mean distance from 5,000 random points of the true front to the nearest point found (IGD)."""
    function, m = problem[:5], int(problem[6:])
    layers = [(6, 1.0)] if m == 5 else [(3, 1.0), (2, 0.5)]  # as in Deb and Jain's paper
    lattices = [get_reference_directions("das-dennis", m, n_partitions=n, scaling=s) for n, s in layers]
    directions = np.vstack(lattices)
    problem = get_problem(function, n_var=m + (4 if function == "dtlz1" else 9), n_obj=m)
    if name == "nsga3-pymoo":
        front = minimize(problem, NSGA3(directions), ("n_eval", 40_000), seed=seed).F
    else:
        front = ours(name, problem, 40_000, seed, len(directions))
    return IGD(problem.pareto_front(np.random.default_rng(0).dirichlet(np.ones(m), 5000)))(front)


PARTS = {
    "few": (few, FEW, ["nsga2", "default", *SCHOOLS]),
    "many": (many, [f"dtlz{n}-{m}" for m in (5, 8) for n in (1, 2, 3, 4)], ["nsga3-pymoo", "default"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 106), help="tuning used those below 100")
    parser.add_argument("--only", nargs="+")
    runs.add_options(parser)
    options = parser.parse_args()
    run, problems, names = PARTS[options.part]
    tasks = list(itertools.product(options.only or names, problems, options.seeds))
    table = pd.DataFrame(tasks, columns=["optimiser", "problem", "seed"])

    def version(name):
        return runs.digest(run) if name == names[0] else runs.digest(run, ours, islandopt)

    table["score"] = runs.kept(run, tasks, version, options)
    if run is few:
        peer = table[table.optimiser == names[0]].groupby("problem").score.median()
        table["score"] *= 100 / table.problem.map(peer)
    cells = table.groupby(["problem", "optimiser"], sort=False).score.apply(
        lambda scores: "{:.4g} ± {:.2g}".format(*runs.median_interval(scores))
    )
    print(cells.unstack(sort=False).to_string())


if __name__ == "__main__":
    main()
