"""What it costs a search when migrants arrive late, beside migrating half as often.

The figure is the paired change in the decimal logarithm of the error against a ring that migrates every 5 iterations,
so above 0 is worse. There are 8 islands of 32, and 50,000 evaluations of BBOB's functions in 20-D.
"""

import argparse
import itertools
import math

import ioh
import numpy as np
import pandas as pd
import runs

import islandopt
from islandopt.migration import Ring

DIM, EVALS = 20, 50_000
RINGS = {"every 5": Ring(5), "delayed by 5": Ring(5).delayed(5), "every 10": Ring(10)}


def run(ring, algorithm, number, instance):
    function = ioh.get_problem(number, instance, DIM)
    options = {"algorithm": algorithm, "islands": 8, "population": 32, "migration": RINGS[ring], "seed": instance}
    options |= {"max_evals": EVALS, "batched": True, "record": False, "progress": False}
    result = islandopt.minimize(lambda x: np.array(function(x)), [(-5, 5)] * DIM, **options)
    return math.log10(max(result.fun - function.optimum.y, 1e-8))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="+", default=["de", "jso", "woa"])
    parser.add_argument("--instances", type=int, nargs="+", default=range(21, 26))
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = list(itertools.product(RINGS, options.algorithms, range(1, 25), options.instances))
    table = pd.DataFrame(tasks, columns=["ring", "algorithm", "function", "instance"])
    table["error"] = runs.kept(run, tasks, lambda ring: runs.digest(islandopt, run), options)
    errors = table.pivot_table("error", ["algorithm", "function", "instance"], "ring")
    changes = errors.sub(errors.pop("every 5"), axis=0)
    print(changes.groupby("algorithm").agg(["mean", "sem"]).round(2).to_string())


if __name__ == "__main__":
    main()
