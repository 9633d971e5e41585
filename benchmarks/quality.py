"""The quality of optima on BBOB or CEC 2014, beside the peers.

The score is the share of 51 log-spaced targets, 1e2 to 1e-8 above the optimum, reached within the budget.
Finished runs are kept in benchmarks/results/, so the command can be interrupted and repeated.
"""

import argparse
import contextlib
import json
import multiprocessing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from peers import PEERS

TARGETS = np.logspace(2, -8, 51)
OURS = ["default", "cmaes", "jso"]
ABLATIONS = ["no-cmaes", "no-local", "no-coordinate", "no-jso", "no-migration", "ring-migration", "fixed-shares"]


class Finished(Exception):
    """The budget is spent, or the last target is reached."""


class Counted:
    """The objective, keeping the best error of its first `evals` calls."""

    def __init__(self, function, optimum, evals):
        self.function, self.optimum, self.left, self.error = function, optimum, evals, np.inf

    def __call__(self, x):
        if self.left <= 0 or self.error <= TARGETS[-1]:
            raise Finished
        return self.quietly(x)

    def quietly(self, x):
        """For peers that cannot pass an exception on."""
        value = self.function(x)
        self.left -= 1
        if self.left >= 0 and value - self.optimum < self.error:
            self.error = value - self.optimum
        return value


def problem(suite, number, instance, dim):
    if suite == "bbob":
        import ioh

        function = ioh.get_problem(number, instance, dim)
        return function, function.optimum.y, np.full(dim, -5.0), np.full(dim, 5.0)
    import pygmo

    function = pygmo.problem(pygmo.cec2014(number, dim))
    return (lambda x: function.fitness(x)[0]), 100.0 * number, *function.get_bounds()


def ours(name, f, low, high, evals, seed):
    from unittest import mock

    import islandopt
    from islandopt.api import mix

    whole, options = mix.roles, {}

    def roles(dim, evals):
        kept = [role for role in whole(dim, evals) if f"no-{role.algorithm}" != name]
        return [replace(role, bonus=0) for role in kept] if name == "fixed-shares" else kept

    if name.endswith("-migration"):
        options["migration"] = (
            [] if name == "no-migration" else islandopt.migration.Ring(every=evals // 100 // mix.UNIT)
        )
    elif name not in ("default", *ABLATIONS):
        options["algorithm"] = name
    with mock.patch.object(mix, "roles", roles):
        islandopt.minimize(f, np.column_stack([low, high]), max_evals=evals, seed=seed, progress=False, **options)


def optimise(name, f, low, high, evals, seed):
    """Run a peer, or one of ours, until `f` ends it."""
    with contextlib.suppress(Finished):
        PEERS[name](f, low, high, evals, seed) if name in PEERS else ours(name, f, low, high, evals, seed)


def run(task):
    name, suite, dim, evals, number, instance = task
    function, optimum, low, high = problem(suite, number, instance, dim)
    f, seed = Counted(function, optimum, evals), 100 * instance + number
    optimise(name, f, low, high, evals, seed)
    return task, float(f.error)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=["bbob", "cec2014"], default="bbob")
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--evals", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--instances", type=int, nargs="+", default=[21, 22, 23, 24, 25], help="tuning used 1-15")
    parser.add_argument("--functions", type=int, nargs="+")
    parser.add_argument("--only", nargs="+", default=[*PEERS, *OURS], help=f"peers, algorithms, or {ABLATIONS}")
    parser.add_argument("--ablation", action="store_true", help="the default with each of its parts taken out")
    parser.add_argument("--by-function", action="store_true")
    parser.add_argument("--processes", type=int, default=multiprocessing.cpu_count())
    parser.add_argument("--results", type=Path, default=Path(__file__).parent / "results" / "quality.jsonl")
    options = parser.parse_args()
    names = ["default", *ABLATIONS] if options.ablation else options.only
    numbers = options.functions or range(1, 25 if options.suite == "bbob" else 31)
    tasks = [
        (name, options.suite, options.dim, evals, number, instance)
        for name in names
        for evals in options.evals
        for number in numbers
        for instance in options.instances
    ]
    options.results.parent.mkdir(exist_ok=True)
    with open(options.results, "a+") as file, multiprocessing.Pool(options.processes) as pool:
        file.seek(0)
        errors = {tuple(task): error for task, error in map(json.loads, file)}
        for task, error in pool.imap_unordered(run, [task for task in tasks if task not in errors]):
            errors[task] = error
            print(json.dumps([task, error]), file=file, flush=True)
    rows = [(task[0], task[3], task[4], (errors[task] <= TARGETS).mean()) for task in tasks]
    table = pd.DataFrame(rows, columns=["optimiser", "evaluations", "function", "score"])
    table = table.pivot_table("score", ["evaluations", "function"], "optimiser")[names]
    if peers := [name for name in names if name in PEERS]:
        table["best peer per function"] = table[peers].max(axis=1)
    if options.by_function:
        print(table.round(2).T.to_string())
    print(table.groupby("evaluations").mean().round(3).T.to_string())


if __name__ == "__main__":
    main()
