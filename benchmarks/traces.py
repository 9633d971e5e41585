"""Checks that this checkout makes the same synchronous runs as an earlier commit, bit for bit.

It is for a change that should leave the search as it is. A run's trace is its answer and all its tables, without the
columns that hold times. Both sides run on this machine, as another CPU may give other bits. The exit status is 1 if any
trace differs.
"""

import argparse
import functools
import hashlib
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import paired
import runs

CLOCK_COLUMNS, CLOCK_TABLES = ("seconds", "time"), ("timeline",)
BOX = [(-5, 5)] * 4


def rugged(x):
    return float(np.sum(x * x - 3 * np.cos(3 * x - 1)))


def failing(x):
    return np.nan if x[0] > 1 else rugged(x)


def noisy(x):
    return rugged(x) + np.sin(1e6 * x.sum())


def two(x):
    return x @ x, (x - 1) @ (x - 1)


def decay(p):
    t = np.linspace(0, 4, 12)
    return p[0] * np.exp(-p[1] * t) + p[2] - 2 * np.exp(-0.7 * t) - np.sin(9 * t) / 50


def stopping_early(p):
    return decay(p)[: 12 if p[0] > 2.5 else 7]


def mixed(p):
    return (p["t"] - 1) ** 2 + abs(p["n"] - 3) + {"a": 0, "b": 1, "c": 2}[p["kind"]]


def told_at_random(io, **options):
    """An `Optimizer` that is asked for a few trials at a time, and told some of them in any order."""
    search, rng = io.Optimizer(BOX, max_evals=150, seed=1, **options), np.random.default_rng(1)
    while search.ask(int(rng.integers(1, 6))) or search.pending:
        pending = search.pending
        for i in rng.permutation(len(pending))[: int(rng.integers(0, 7))]:
            search.tell(pending[i], failing(pending[i].x))
        if rng.random() < 0.1 and not search.done:
            search.tell(x := rng.uniform(-5, 5, len(BOX)), rugged(x))
    return search.result


def in_two_calls(io, **options):
    with tempfile.TemporaryDirectory() as folder:
        io.minimize(rugged, BOX, max_evals=90, seed=1, checkpoint=folder, **options)
        return io.minimize(rugged, BOX, max_evals=260, seed=1, checkpoint=folder, **options)


def plain(function=rugged, bounds=BOX, goal="minimize", **options):
    return lambda io: getattr(io, goal)(function, bounds, seed=1, **options)


def with_outcome(io):
    return io.minimize(lambda x: io.Outcome(rugged(x), {"g": 2 - x[0] * x[1]}), BOX, max_evals=200, seed=1)


def with_known(io):
    earlier = with_outcome(io).evaluations.drop(columns="violation")
    return io.minimize(
        lambda x: io.Outcome(rugged(x), {"g": 2 - x[0] * x[1]}), BOX, known=earlier, max_evals=80, seed=2
    )


def with_choices(io):
    bounds = {"t": (-3, 3), "n": io.Integer(0, 9), "kind": io.Choice(["a", "b", "c"])}
    return io.minimize(mixed, bounds, max_evals=120, concurrency=4, seed=1)


def kept_feasible(io):
    from scipy.optimize import NonlinearConstraint

    ball = NonlinearConstraint(lambda x: (x - 2) @ (x - 2), -np.inf, 9, keep_feasible=True)
    return io.minimize(rugged, BOX, constraints=ball, max_evals=150, concurrency=3, seed=1)


RUNS = {
    "default": plain(max_evals=400),
    "into populations": plain(bounds=BOX[:2], max_evals=1600),
    "open-ended": plain(patience=200),
    "rounds": plain(max_evals=500, concurrency=8, threads=3),
    "wide": plain(max_evals=1200, concurrency=64),
    "failures": plain(failing, max_evals=200, concurrency=4),
    "x0": plain(max_evals=100, x0=[[1, 1, 1, 1], [2, 0, 1, 0]], concurrency=4),
    "target": plain(max_evals=900, target=-9, concurrency=6),
    "patience": plain(max_evals=900, patience=60, concurrency=5),
    "callback": plain(max_evals=900, callback=lambda now: now.nit >= 3, concurrency=5),
    "max_iter": plain(max_iter=4, concurrency=4),
    "noisy": plain(noisy, max_evals=300, noisy=True, concurrency=2),
    "exhausted": plain(bounds=[(0, 3)] * 3, integrality=True, max_evals=100),
    "linear": plain(max_evals=150, constraints=["x[0] + x[1] >= 2"]),
    "outcome": with_outcome,
    "known": with_known,
    "choices": with_choices,
    "keep_feasible": kept_feasible,
    "fit": plain(decay, [(0, 3)] * 3, "least_squares", max_evals=150, concurrency=4),
    "fit cut short": plain(stopping_early, [(0, 3)] * 3, "least_squares", max_evals=120, x0=[1, 1, 1]),
    "front": plain(two, goal="pareto", n_objectives=2, max_evals=420),
    "front of nsga3": plain(two, goal="pareto", n_objectives=2, algorithm="nsga3", max_evals=900, concurrency=16),
    "de in the pipeline": plain(algorithm="de", population=8, max_evals=1500, concurrency=16),
    "cmaes in the pipeline": plain(algorithm="cmaes", max_iter=25, concurrency=8),
    "de in epochs": plain(algorithm="de", max_evals=6000),
    "mixed in epochs": plain(algorithm=["pso", "cmaes"], max_evals=3000, threads=2),
    "two calls": in_two_calls,
    "two calls in rounds": functools.partial(in_two_calls, concurrency=6),
    "ask and tell": told_at_random,
    "ask and tell in rounds": functools.partial(told_at_random, concurrency=4, patience=70),
}


def trace(tree, name):
    """A digest of the answer, and of each table."""
    import islandopt

    if tree not in islandopt.__file__:
        raise RuntimeError(f"islandopt was imported from {islandopt.__file__}, and not from {tree}")
    logging.getLogger("islandopt").setLevel(logging.ERROR)
    result = RUNS[name](islandopt)
    parts = {"answer": [np.array(result.fun).tolist(), result.nfev, result.nit, result.stop]}
    for table, columns in result.tables.items():
        if table in CLOCK_TABLES:
            continue
        parts[table] = [np.array(cells).tolist() for column, cells in columns.items() if column not in CLOCK_COLUMNS]
    return {part: hashlib.sha256(repr(content).encode()).hexdigest()[:12] for part, content in parts.items()}


def traces_of(commit, options):
    tree = paired.unpacked(commit, options.results)
    tasks, version = [(tree.name, name) for name in RUNS], runs.digest(Path(__file__).read_text())
    return runs.kept(trace, tasks, lambda name: version, options, functools.partial(paired.pool_in, tree))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="anything that git names a commit by")
    runs.add_options(parser)
    options, differing = parser.parse_args(), 0
    for name, before, now in zip(RUNS, traces_of(options.commit, options), traces_of(None, options), strict=True):
        if parts := [part for part in before | now if before.get(part) != now.get(part)]:
            print(f"{name} differs in: {', '.join(parts)}")
            differing += 1
    print(f"{len(RUNS) - differing} of {len(RUNS)} traces are the same.")
    return bool(differing)


if __name__ == "__main__":
    sys.exit(main())
