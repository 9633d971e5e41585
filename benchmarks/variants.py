"""Niching, plateaus, binary variables and constraints, each at equal evaluations."""

import argparse
import statistics
import sys
from pathlib import Path

import numpy as np

import islandopt

SEEDS = range(10)


def himmelblau(x):
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2


def trap(x):
    return np.interp(x[:, 0], [0, 2.5, 5, 7.5, 12.5, 17.5, 22.5, 27.5, 30], [200, 0, 160, 0, 140, 0, 160, 0, 200])


def uneven(x):
    t = x[:, 0]
    return np.exp(-2 * np.log(2) * ((t - 0.08) / 0.854) ** 2) * np.sin(5 * np.pi * (t**0.75 - 0.05)) ** 6


def camel(x):
    a, b = x.T
    return -((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2)


# CEC 2013 niching functions 1-5, to maximise: box, peak height, and the number of global peaks.
NICHING = {
    "five-uneven-peak trap": (trap, [(0, 30)], 200.0, 2),
    "equal maxima": (lambda x: np.sin(5 * np.pi * x[:, 0]) ** 6, [(0, 1)], 1.0, 5),
    "uneven decreasing maxima": (uneven, [(0, 1)], 1.0, 1),
    "Himmelblau": (lambda x: 200 - himmelblau(x), [(-6, 6)] * 2, 200.0, 4),
    "six-hump camel": (camel, [(-1.9, 1.9), (-1.1, 1.1)], 1.031628453489877, 2),
}


def niching():
    minima = np.array([(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)])
    for name in "wfss", "wfss(rules=authors)", "dfss":
        options = {"algorithm": name, "batched": True, "max_evals": 50_000}
        found = [islandopt.minimize(himmelblau, [(-6, 6)] * 2, seed=s, **options).optima for s in SEEDS]
        gaps = [np.linalg.norm(t[["x0", "x1"]].to_numpy()[:, None] - minima, axis=2).min(axis=0).max() for t in found]
        listed = statistics.median(map(len, found))
        print(f"{name}: all 4 minima of Himmelblau to 1e-2 in {sum(g < 1e-2 for g in gaps)} of 10; lists {listed:g}")
        for title, (f, box, height, peaks) in NICHING.items():
            tables = (islandopt.maximize(f, box, seed=s, **options).optima for s in SEEDS)
            ratio = np.mean([min((height - table["fun"] < 1e-4).sum(), peaks) / peaks for table in tables])
            print(f"  peak ratio at 1e-4, {title}: {ratio:.2f}")


def plateau():
    def well(x):
        """Flat, but for one funnel that fills a quarter of a percent of the 10-D box."""
        return np.minimum(np.linalg.norm(x - np.linspace(-30, 30, 10), axis=1) / 100, 1)

    def stairs(x):
        """A 30-D bowl cut into flat steps."""
        return (np.floor((x - np.linspace(-30, 30, 30)) / 5 + 0.5) ** 2).sum(axis=1)

    problems = {
        f.__name__: {"fun": f, "bounds": [(-100, 100)] * n, "batched": True} for f, n in [(well, 10), (stairs, 30)]
    }
    print(
        islandopt.compare(
            ["fss", "fss-sar", "fss-sar(rules=authors)"], problems, seeds=range(100, 130), max_evals=50_000
        )
    )


def binary():
    sys.path.append(str(Path(__file__).parent.parent / "examples"))
    import feature_selection

    rng = np.random.default_rng(0)
    weights = rng.integers(10, 100, 50)
    values, capacity = weights + rng.integers(0, 40, 50), weights.sum() // 3
    table = np.zeros(capacity + 1)  # the optimum, by dynamic programming
    for weight, value in zip(weights, values, strict=True):
        table[weight:] = np.maximum(table[weight:], table[:-weight] + value)

    def knapsack(x):
        return -(x @ values) if x @ weights <= capacity else x @ weights - capacity

    cases = {
        "OneMax, optimum -100": (lambda x: -x.sum(), 100, 50_000),
        f"knapsack, optimum {-table[-1]:g}": (knapsack, 50, 50_000),
        "feature selection": (lambda x: feature_selection.error({"mask": x > 0}), 30, 3000),
    }
    for title, (f, bits, evals) in cases.items():
        for name in "bfss", "bfss(rules=authors, final_step=0.001)":
            options = {"algorithm": name, "integrality": True, "max_evals": evals}
            school = [islandopt.minimize(f, [(0, 1)] * bits, seed=s, **options).fun for s in SEEDS]
            print(f"{title}: {name} median {np.median(school):.4g}, worst {max(school):.4g}")
        blind = [min(map(f, np.random.default_rng(s).integers(0, 2, (evals, bits)))) for s in SEEDS]
        print(f"{title}: random {np.median(blind):.4g}")


def constraints():
    import pygmo

    for number in 1, 4, 6, 7, 9, 24:
        problem = pygmo.problem(pygmo.cec2006(number))
        best = problem.fitness(pygmo.cec2006(number).best_known())[0]
        errors, evals = [], []
        for seed in SEEDS:
            result = islandopt.minimize(
                lambda x, problem=problem: problem.fitness(x)[0],
                np.column_stack(problem.get_bounds()),
                constraints=lambda x, problem=problem: problem.fitness(x)[1:],
                max_evals=200_000,
                target=best + 1e-4 * abs(best),  # the best only improves, so stopping here changes no verdict
                seed=seed,
            )
            errors.append((result.fun - best) / abs(best) if result.success else np.inf)
            evals.append(result.nfev)
        solved = sum(error <= 1e-4 for error in errors)
        print(f"g{number:02}: within 1e-4 in {solved} of 10, after a median of {np.median(evals):,.0f} evaluations")


PARTS = {part.__name__: part for part in (niching, plateau, binary, constraints)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    for name in parser.parse_args().only:
        PARTS[name]()
