"""`migration="adaptive"` against a ring, no migration and pygmo's archipelago.

There are 8 islands, and 30,000 evaluations of shifted and rotated functions in 20-D. The strategy was tuned on BBOB's
functions, so it is judged on those of CEC 2014. The configurations are ranked on each function by their median error.
"""

import argparse
import itertools
import math

import ioh
import numpy as np
import pandas as pd
import pygmo
import runs

import islandopt

DIM, EVALS, ISLANDS, FLOOR = 20, 30_000, 8, 1e-8
MIXES = {"four": ["de", "pso", "cmaes", "woa"], "eight": ["de", "pso", "cmaes", "jso", "woa", "goa", "fss", "sfo"]}
MIXES |= {name: [name] for name in ("de", "pso", "cmaes")}
MIGRATIONS = {"adaptive": "adaptive", "ring": "ring", "none": []}
FUNCTIONS = {"cec2014": range(1, 31), "bbob": range(1, 25)}
GENERATIONS = 10  # between pygmo's migrations


def problem(suite, number, seed):
    """The function of a batch, the half width of its box, and its optimum."""
    if suite == "bbob":
        function = ioh.get_problem(number, seed, DIM)
        return lambda x: np.array(function(x)), 5, function.optimum.y
    function = pygmo.problem(pygmo.cec2014(number, DIM))
    return lambda x: np.array([function.fitness(point)[0] for point in x]), 100, 100.0 * number


def ours(migration, mix, suite, number, seed):
    function, width, optimum = problem(suite, number, seed)
    options = {"algorithm": MIXES[mix], "islands": ISLANDS, "migration": MIGRATIONS.get(migration, migration)}
    options |= {"max_evals": EVALS, "batched": True, "record": False, "progress": False, "seed": seed}
    return islandopt.minimize(function, [(-width, width)] * DIM, **options).fun - optimum


def archipelago(mix, number, seed):
    """A ring of pygmo's nearest algorithms, which keep their state between migrations. Its DE adapts itself."""
    kinds = {
        "de": lambda s: pygmo.de1220(GENERATIONS, ftol=0, xtol=0, memory=True, seed=s),
        "jso": lambda s: pygmo.sade(GENERATIONS, ftol=0, xtol=0, memory=True, seed=s),
        "pso": lambda s: pygmo.pso(GENERATIONS, memory=True, seed=s),
        "cmaes": lambda s: pygmo.cmaes(GENERATIONS, ftol=0, xtol=0, memory=True, force_bounds=True, seed=s),
    }
    names, size = [name for name in MIXES[mix] if name in kinds], 15  # It lacks the others.
    found = pygmo.archipelago(t=pygmo.ring())
    for i in range(ISLANDS):
        own = 100 * seed + i
        found.push_back(algo=kinds[names[i % len(names)]](own), prob=pygmo.cec2014(number, DIM), size=size, seed=own)
    for _ in range(math.ceil((EVALS / ISLANDS / size - 1) / GENERATIONS)):
        found.evolve()
        found.wait_check()
    return min(f[0] for f in found.get_champions_f()) - 100.0 * number


def random(suite, number, seed):
    function, width, optimum = problem(suite, number, seed)
    return function(np.random.default_rng(seed).uniform(-width, width, (EVALS, DIM))).min() - optimum


def run(name, mix, suite, number, seed):
    if name == "pygmo":
        return max(archipelago(mix, number, seed), FLOOR)
    return max(random(suite, number, seed) if name == "random" else ours(name, mix, suite, number, seed), FLOOR)


def version(name):
    return runs.digest(*{"pygmo": [archipelago], "random": [random]}.get(name, [islandopt, ours]), problem)


def summary(found):
    medians = found.pivot_table("error", "function", "name", "median", sort=False)
    logs = np.log10(found.pivot_table("error", ["function", "seed"], "name", sort=False))
    change = logs.sub(logs["ring"], axis=0)
    return pd.DataFrame(
        {
            "mean rank": medians.rank(axis=1).mean(),
            "functions as good as the ring": medians.le(medians["ring"], axis=0).sum(),
            "log10 error beside the ring": change.mean(),
            "standard error": np.sqrt((change.groupby("function").sem() ** 2).sum()) / len(medians),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[*MIGRATIONS, "pygmo", "random"], help="or any strategies")
    parser.add_argument("--mixes", nargs="+", choices=MIXES, default=list(MIXES))
    parser.add_argument("--suite", choices=FUNCTIONS, default="cec2014")
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--by-function", action="store_true")
    runs.add_options(parser)
    options = parser.parse_args()
    names = [name for name in dict.fromkeys([*options.only, "ring"]) if name != "pygmo" or options.suite == "cec2014"]
    for mix in options.mixes:
        cases = list(itertools.product(names, FUNCTIONS[options.suite], range(1, options.seeds + 1)))
        tasks = [(name, "" if name == "random" else mix, options.suite, *case) for name, *case in cases]
        table = pd.DataFrame(cases, columns=["name", "function", "seed"])
        table["error"] = runs.kept(run, tasks, version, options)
        print(f"{mix}, on {len(FUNCTIONS[options.suite])} functions", summary(table).round(2).to_string(), sep="\n")
        if options.by_function:
            print(
                table.pivot_table("error", "function", "name", "median", sort=False).to_string(
                    float_format="{:.3g}".format
                )
            )


if __name__ == "__main__":
    main()
