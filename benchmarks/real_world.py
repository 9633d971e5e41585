"""CEC 2020's real-world constrained problems of up to 50 variables, at a tenth of the competition's budget.

Kumar et al., "A test-suite of non-convex constrained optimization problems from the real-world and some baseline
results". The problems come from the `bocode` package, so it needs the extra `bench-designs`. Each cell is the median
over the seeds of the relative gap to the best known value; a dash is no feasible point.
"""

import argparse
import contextlib
import functools
import inspect
import re
import textwrap
import warnings

import numpy as np
import pandas as pd
import runs
from scipy import optimize

import islandopt

WRONG_IN_BOCODE = (5, 7, 9, 23, 24)
PROBLEMS = [number for number in (*range(1, 34), *range(44, 51)) if number not in WRONG_IN_BOCODE]
SLOW = (33, 44)  # run only if named, as one run takes ten minutes or more
EQUALITY_TOL = 1e-4  # the competition's
SOLVED, NEAR = 1e-3, 1e-2  # relative gaps


@functools.cache
def load(number):
    """The problem, and its formula with the equalities as they are. `bocode` would fold their signs away."""
    import bocode

    problem = bocode.get_problem(f"CEC2020_p{number}")()
    source = textwrap.dedent(inspect.getsource(problem._evaluate_implementation))
    names = dict(vars(inspect.getmodule(problem)))
    exec(re.sub(r"(np\.)?abs\(h\) - 1e-4", "h", source), names)
    return problem, functools.partial(names["_evaluate_implementation"], problem)


class Problem:
    """Counts the points evaluated, and keeps the best feasible value among those within the budget."""

    def __init__(self, number):
        import torch

        problem, formula = load(number)
        self._formula = lambda x: formula(torch.from_numpy(np.array([x], float)))
        self.low, self.high = np.sort(problem.torch_bounds.double().numpy(), axis=1).T
        self.left = 10_000 if problem.dim <= 10 else 20_000 if problem.dim <= 30 else 40_000
        self.optimum, self.best = problem.optimum[0], np.inf

    def __call__(self, x):
        """The value, the inequalities and the equalities."""
        if self.left <= 0:
            raise runs.Finished
        h, g, f = (part.numpy().ravel() for part in self._formula(x))
        self.left -= 1
        if (g <= 0).all() and (abs(h) <= EQUALITY_TOL).all() and -f[0] < self.best:
            self.best = -f[0]
        return -f[0], g, h

    @property
    def gap(self):
        return max(self.best - self.optimum, 0) / (abs(self.optimum) or 1)


def default(problem, seed):
    def outcome(x):
        f, g, h = problem(x)
        named = [{f"{letter}{i}": v for i, v in enumerate(part.tolist())} for letter, part in (("g", g), ("h", h))]
        return islandopt.Outcome(f, constraints=named[0], equalities=named[1])

    options = {"max_evals": problem.left, "equality_tol": EQUALITY_TOL, "record": False, "progress": False}
    islandopt.minimize(outcome, np.transpose([problem.low, problem.high]), seed=seed, **options)


def slsqp(problem, seed):
    """From random points, in the unit box, with every function scaled by its size at the start."""
    rng, dim = np.random.default_rng(seed), len(problem.low)
    at = functools.lru_cache(4 * dim)(lambda u: problem(problem.low + np.clip(u, 0, 1) * (problem.high - problem.low)))
    while True:
        start = rng.random(dim)
        sizes = [np.maximum(np.nan_to_num(abs(part), nan=1, posinf=1), 1) for part in at(tuple(start))]
        f, g, h = (lambda u, i=i, size=size: at(tuple(u))[i] / size for i, size in enumerate(sizes))
        # The margin lets it end inside the inequalities, and not a rounding error outside.
        constraints = [{"type": "ineq", "fun": lambda u, g=g: -g(u) - 1e-9}] * bool(sizes[1].size)
        constraints += [{"type": "eq", "fun": h}] * bool(sizes[2].size)
        options = {"maxiter": 200, "ftol": 1e-12}
        optimize.minimize(f, start, method="SLSQP", bounds=[(0, 1)] * dim, constraints=constraints, options=options)


def random(problem, seed):
    rng = np.random.default_rng(seed)
    while True:
        problem(rng.uniform(problem.low, problem.high))


OPTIMISERS = {optimiser.__name__: optimiser for optimiser in (default, slsqp, random)}


def gap(name, number, seed):
    problem = Problem(number)
    with contextlib.suppress(runs.Finished), warnings.catch_warnings(action="ignore"):
        OPTIMISERS[name](problem, seed)
    return float(problem.gap)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--problems", type=int, nargs="+", choices=PROBLEMS, default=[k for k in PROBLEMS if k not in SLOW]
    )
    parser.add_argument("--only", nargs="+", choices=OPTIMISERS, default=list(OPTIMISERS))
    parser.add_argument("--seeds", type=int, default=3)
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = [(name, k, seed) for seed in range(options.seeds) for k in options.problems for name in options.only]

    def version(name):
        return runs.digest(load, Problem, OPTIMISERS[name], islandopt if name == "default" else "")

    found = pd.DataFrame(tasks, columns=["optimiser", "problem", "seed"])
    found["gap"] = runs.kept(gap, tasks, version, options)
    medians = found.pivot_table("gap", "problem", "optimiser", "median")
    print(medians.to_string(float_format=lambda gap: f"{gap:.2g}" if gap < np.inf else "-"))
    for title, limit in ("within 0.1%", SOLVED), ("within 1%", NEAR), ("feasible", np.inf):
        by_seed = (found.gap < limit).groupby([found.optimiser, found.seed]).sum()
        print(title, {name: (int((medians[name] < limit).sum()), by_seed[name].tolist()) for name in options.only})


if __name__ == "__main__":
    main()
