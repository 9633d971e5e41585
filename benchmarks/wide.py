"""Very wide batches: 50 rounds of 256 in 20 dimensions. The figure is the median error."""

import argparse

import numpy as np
import pandas as pd
import runs

import islandopt

DIM, WORKERS, EVALS = 20, 256, 12_800


def rosenbrock(z, turn):
    z = z + 1
    return float(np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2))


def ackley(z, turn):
    z = turn @ z
    return float(20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z * z))) - np.exp(np.mean(np.cos(2 * np.pi * z))))


def rastrigin(z, turn):
    z = turn @ z
    return float(np.sum(z * z + 10 - 10 * np.cos(2 * np.pi * z)))


PROBLEMS = {"rosenbrock": (rosenbrock, 30), "ackley": (ackley, 32), "rastrigin": (rastrigin, 5)}  # with their bounds
SEARCHES = {"default": {"concurrency": WORKERS}, "cmaes": {"algorithm": "cmaes", "population": WORKERS}}


def run(name, problem, seed):
    (function, bound), rng = PROBLEMS[problem], np.random.default_rng(seed)
    shift, turn = rng.uniform(-0.5 * bound, 0.5 * bound, DIM), np.linalg.qr(rng.standard_normal((DIM, DIM)))[0]
    if name == "random":
        return min(function(x - shift, turn) for x in rng.uniform(-bound, bound, (EVALS, DIM)))
    options = {"max_evals": EVALS, "seed": seed, "progress": False, **SEARCHES[name]}
    return islandopt.minimize(lambda x: function(x - shift, turn), [(-bound, bound)] * DIM, **options).fun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(1, 10), help="tuning began at 101")
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = [(name, problem, seed) for name in (*SEARCHES, "random") for problem in PROBLEMS for seed in options.seeds]
    table = pd.DataFrame(tasks, columns=["optimiser", "problem", "seed"])
    table["error"] = runs.kept(run, tasks, lambda name: runs.digest(islandopt, run), options)
    print(table.pivot_table("error", "problem", "optimiser", "median").to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
