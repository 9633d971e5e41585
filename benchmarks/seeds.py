"""Claims that take many seeds to show."""

from pathlib import Path

import numpy as np

import islandopt
from islandopt import functions, plugins
from islandopt.migration import BasinHopping, CoordinatedRetry

EXAMPLES = Path(__file__).parent.parent / "examples"


def demo():
    energy = plugins.load(f"{EXAMPLES}/atomic_cluster.py:energy")
    runs = [islandopt.minimize(energy, [(-2, 2)] * 39, max_evals=100_000, target=-44.3267, seed=s) for s in range(21)]
    print(f"The demo finds the optimum for {sum(run.stop == 'target' for run in runs)} of {len(runs)} seeds.")


def funnel_in_a_plateau():
    def well(x):
        return np.minimum(np.linalg.norm(x - np.linspace(-30, 30, 10), axis=1) / 100, 1)

    problem = {"fun": well, "bounds": [(-100, 100)] * 10, "batched": True}
    print(islandopt.compare(["fss", "fss-sar"], {"well": problem}, seeds=15, max_evals=50_000).tests())


def trapped_islands():
    f = functions.rastrigin.shifted(5)
    options = {"algorithm": "de(variant=best1bin)", "population": 8, "max_evals": 60_000}
    for strategies in [], [CoordinatedRetry(5, patience=3)], [BasinHopping(5, patience=3)]:
        values = [islandopt.minimize(f, f.bounds(), migration=strategies, seed=s, **options).fun for s in range(10)]
        print(f"Greedy DE on Rastrigin, with {strategies or 'no strategy'}: a mean of {np.mean(values):.3g}")


if __name__ == "__main__":
    demo()
    funnel_in_a_plateau()
    trapped_islands()
