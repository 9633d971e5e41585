"""BBOB as a simulator would give it: few evaluations, rounded, noisy, partly integer, or in rounds. Beside the peers.

The score is that of quality.py, on the true value of the best point evaluated; under noise, of the point returned.
"""

import argparse
import contextlib
import time
from typing import NamedTuple

import ioh
import numpy as np
import pandas as pd
import peers
import runs
from ablation import ABLATIONS, without

import islandopt

LEVELS = np.array([2, 2, 4, 4, 8, 8, 16, 16])
ROUND = 32


class Suite(NamedTuple):
    dim: int
    evals: int
    peers: tuple[str, ...]


SUITES = {
    "tiny": Suite(5, 100, ("cobyqa", "lq-cma-es")),
    "small": Suite(10, 500, ("cobyqa", "lq-cma-es")),
    "medium": Suite(10, 3000, ("cobyqa", "lq-cma-es")),
    "rounded": Suite(10, 3000, ("cobyqa", "lq-cma-es")),
    "noisy": Suite(5, 5000, ("pycma-40",)),
    "integer": Suite(10, 3000, ("minion-arrde",)),
    "rounds": Suite(10, 50 * ROUND, ("pycma-32",)),
}


class Case:
    """One function of a suite. `f` is what an optimiser gets, and `counted` has the true error."""

    def __init__(self, suite, number, instance):
        self.suite, (dim, self.evals, _), self.seed = suite, SUITES[suite], 100 * instance + number
        self.function, self.rng = ioh.get_problem(number, instance, dim), np.random.default_rng(self.seed)
        self.low, self.high, self.points = np.full(dim, -5.0), np.full(dim, 5.0), []
        self.whole = np.arange(dim) < (len(LEVELS) if suite == "integer" else 0)
        self.counted = runs.Counted(self.true, self.function.optimum.y, self.evals)

    def true(self, x):
        """An integer variable counts steps along a grid of the box that passes through the optimum."""
        x = np.array(x, float)
        if self.whole.any():
            step, best = 10 / (LEVELS + 1), np.array(self.function.optimum.x)[self.whole]
            level = np.clip(np.rint(x[self.whole]), 0, LEVELS - 1)
            x[self.whole] = best + step * (level - np.clip(np.rint((best + 5) / step - 1), 0, LEVELS - 1))
        self.points.append(x.tobytes())
        return self.function(x)

    def __call__(self, x):
        if self.suite == "noisy":
            error = self.function(x) - self.counted.optimum
            return error * np.exp(0.1 * self.rng.normal()) + 0.01 * self.rng.normal()
        value = self.counted(x)
        return float(f"{value - self.counted.optimum:.6g}") if self.suite == "rounded" else value

    def quietly(self, x):
        return self.counted.quietly(x)


def ours(name, case):
    bounds = np.column_stack([case.low, case.high])
    bounds[case.whole] = np.column_stack([0 * LEVELS, LEVELS - 1])[: case.whole.sum()]
    options = {"max_evals": case.evals, "seed": case.seed, "integrality": case.whole}
    with without(name):
        if case.suite != "rounds":
            return islandopt.minimize(case, bounds, noisy=case.suite == "noisy", progress=False, **options).x
        with islandopt.Optimizer(bounds, concurrency=ROUND, **options) as search:
            while trials := search.ask(ROUND):
                for trial in trials:
                    search.tell(trial, case(trial.x))
    return None


def peer(name, case):
    low, high = case.low.copy(), case.high.copy()
    low[case.whole], high[case.whole] = -0.5, LEVELS[: case.whole.sum()] - 0.5
    return peers.run(name, case, low, high, case.evals, case.seed)


def run(name, suite, number, instance):
    case, x, began = Case(suite, number, instance), None, time.process_time()
    with contextlib.suppress(runs.Finished):
        x = (ours if name in ("default", *ABLATIONS) else peer)(name, case)
    error = case.function(x) - case.counted.optimum if suite == "noisy" else case.counted.error
    calls = len(case.points) or case.evals
    repeats = len(case.points) - len(set(case.points))
    return {"error": float(error), "calls": calls, "repeats": repeats, "seconds": time.process_time() - began}


def version(name):
    code = (islandopt, ours) if name in ("default", *ABLATIONS) else (peers.version(name), peer)
    return runs.digest(*code, Case, run, runs.Counted, repr(SUITES))


def summary(table):
    repeats, cost = 100 * table.repeats.sum(), 1e3 * table.seconds.sum()
    shares = pd.Series({"repeats, %": repeats, "ms an evaluation": cost}) / table.calls.sum()
    return pd.concat([runs.mean_score(table), shares])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)
    parser.add_argument("--instances", type=int, nargs="+", default=[21, 22, 23], help="tuning used 1-6")
    parser.add_argument("--only", nargs="+", help=f"default, peers, or {ABLATIONS}")
    parser.add_argument("--ablation", action="store_true", help="the default with each of its parts taken out")
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = [
        (name, suite, number, instance)
        for suite in options.suites
        for name in options.only or ["default", *(ABLATIONS if options.ablation else SUITES[suite].peers)]
        for instance in options.instances
        for number in range(1, 25)
    ]
    table = pd.DataFrame(tasks, columns=["optimiser", "suite", "function", "instance"])
    table = table.join(pd.DataFrame(runs.kept(run, tasks, version, options)))
    table["score"] = table.error.map(runs.score)
    print(table.groupby(["suite", "optimiser"], sort=False).apply(summary, include_groups=False).round(3).to_string())


if __name__ == "__main__":
    main()
