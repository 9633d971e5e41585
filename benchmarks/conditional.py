"""Conditional variables: `when=` against the same search on a flat space, Optuna's TPE, and random search.

A cell is the median error after 100 evaluations, and half the width of its 68% interval. Each seed shifts the optima.
The objective of a problem asks for its variables one by one, as in Optuna, and has a least value of 0.
"""

import argparse
import dataclasses
import logging
import math

import numpy as np
import pandas as pd
import runs

import islandopt
from islandopt import Choice, Integer, Real

EVALS = 100


def unit(names, when=None):
    return {name: Real(0, 1, when=when) for name in names.split()}


def offsets(ask, shift, names):
    return np.array([ask(name) - shift(name) for name in names.split()])


def bowl(z, condition=10):
    return float(np.logspace(0, math.log10(condition), len(z)) @ z**2)


def valley(z):
    x = 2 * z + 1
    return math.log1p(np.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def rugged(z):
    return float(np.sum(3 * z**2 + 0.1 * (1 - np.cos(20 * z))))


def tree(ask, shift):
    """Jenatton and others' binary tree (2017): a variable for each leaf, and one for each half."""
    half = ask("half")
    leaf = 2 * "lr".index(half) + "lr".index(ask(f"{half}_leaf"))
    return 0.1 * leaf + 4 * offsets(ask, shift, f"x{leaf}").item() ** 2 + ask(f"{half}_shared")


def unequal(ask, shift):
    """The more variables a branch has, the better its optimum and the worse its usual value."""
    base, names = {"small": (0.4, "a"), "middle": (0.2, "b0 b1 b2"), "large": (0, "c0 c1 c2 c3 c4")}[ask("size")]
    return base + bowl(offsets(ask, shift, f"{names} s"), 3)


def drive(ask, shift):
    z = offsets(ask, shift, "speed width")
    if ask("kind") == "belt":
        return 0.35 + bowl(z + 0.1) + bowl(offsets(ask, shift, "tension"))
    value = bowl(z) + 2 * bowl(offsets(ask, shift, "module")) + 0.002 * (ask("teeth") - 23) ** 2
    if not ask("cooled"):
        return value + 0.2
    pump = 0.08 if ask("pump") == "shaft" else bowl(offsets(ask, shift, "power"))
    return value + pump + 3 * bowl(offsets(ask, shift, "flow"))


def layers(ask, shift):
    """Three layers are best, and each must suit the one before it."""
    count = ask("layers")
    z = offsets(ask, shift, " ".join(f"w{i}" for i in range(count)))
    return 0.12 * abs(count - 3) + bowl(np.cumsum(z), 2) + 0.1 * (math.log10(ask("rate")) + 2 + shift("rate")) ** 2


def models(ask, shift):
    """The branches have landscapes of different sorts. The best is rugged, and is behind a second choice."""
    model = ask("model")
    if model == "linear":
        return 0.5 + 0.2 * bowl(offsets(ask, shift, "alpha"))
    if model == "forest":
        return 0.25 + 0.2 * valley(offsets(ask, shift, "f0 f1 f2"))
    z = offsets(ask, shift, "cost")
    return 0.4 + bowl(z) if ask("kernel") == "dot" else rugged(np.append(z, offsets(ask, shift, "gamma")))


def options(ask, shift):
    """Each of four features is worth having only if it is well sized, and one never is."""
    value = bowl(offsets(ask, shift, "s0 s1"))
    for i, without in enumerate((0.3, 0.15, 0.0, 0.1)):
        value += bowl(offsets(ask, shift, f"p{i} q{i}"), 2) + 0.1 * (i == 2) if ask(f"has{i}") else without
    return value


def many(ask, shift):
    branch = "abcdef".index(ask("branch"))
    return 0.1 * ((branch + 2) % 6) + bowl(
        offsets(ask, shift, " ".join(f"v{branch}{i}" for i in range(1 + branch % 3)))
    )


def valleys(ask, shift):
    if ask("form") == "plain":
        return 0.3 + bowl(offsets(ask, shift, "u s"))
    if ask("second") == "no":
        return 0.15 + 0.3 * valley(offsets(ask, shift, "s v0"))
    return 0.3 * valley(offsets(ask, shift, "s v0 v1 v2"))


JUDGED = {
    tree: {
        "half": Choice(["l", "r"]),
        **{f"{h}_leaf": Choice(["l", "r"], when=f"half == '{h}'") for h in "lr"},
        **{f"{h}_shared": Real(0, 1, when=f"half == '{h}'") for h in "lr"},
        **{f"x{i}": Real(0, 1, when=f"{'lr'[i // 2]}_leaf == '{'lr'[i % 2]}'") for i in range(4)},
    },
    unequal: {
        "size": Choice(["small", "middle", "large"]),
        **unit("s") | unit("a", "size == 'small'") | unit("b0 b1 b2", "size == 'middle'"),
        **unit("c0 c1 c2 c3 c4", "size == 'large'"),
    },
    drive: {
        "kind": Choice(["belt", "gear"]),
        "teeth": Integer(12, 40, when="kind == 'gear'"),
        "cooled": Choice([False, True], when="kind == 'gear'"),
        "pump": Choice(["shaft", "electric"], when="cooled"),
        **unit("speed width") | unit("tension", "kind == 'belt'") | unit("module", "kind == 'gear'"),
        **unit("flow", "cooled") | unit("power", "pump == 'electric'"),
    },
    layers: {
        "layers": Integer(1, 5),
        "rate": Real(1e-5, 1, log=True),
        **{f"w{i}": Real(0, 1, when=f"layers > {i}") for i in range(5)},
    },
    models: {
        "model": Choice(["linear", "forest", "kernel"]),
        "kernel": Choice(["dot", "radial"], when="model == 'kernel'"),
        **unit("alpha", "model == 'linear'") | unit("f0 f1 f2", "model == 'forest'"),
        **unit("cost", "model == 'kernel'") | unit("gamma", "kernel == 'radial'"),
    },
}
TUNED_ON = {
    options: {
        **unit("s0 s1") | {f"has{i}": Choice([False, True]) for i in range(4)},
        **{f"{name}{i}": Real(0, 1, when=f"has{i}") for i in range(4) for name in "pq"},
    },
    many: {
        "branch": Choice(list("abcdef")),
        **{f"v{b}{i}": Real(0, 1, when=f"branch == '{'abcdef'[b]}'") for b in range(6) for i in range(1 + b % 3)},
    },
    valleys: {
        "form": Choice(["plain", "curved"]),
        "second": Choice(["no", "yes"], when="form == 'curved'"),
        **unit("s") | unit("u", "form == 'plain'") | unit("v0", "form == 'curved'") | unit("v1 v2", "second == 'yes'"),
    },
}
PROBLEMS = {function.__name__: (function, bounds) for function, bounds in (JUDGED | TUNED_ON).items()}


def by_optuna(objective, bounds, sampler):
    import optuna

    def asking(trial, name):
        variable = bounds[name]
        if isinstance(variable, Choice):
            return trial.suggest_categorical(name, variable.options)
        suggest = trial.suggest_int if isinstance(variable, Integer) else trial.suggest_float
        return suggest(name, variable.low, variable.high, log=variable.log)

    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: objective(lambda name: asking(trial, name)), n_trials=EVALS)
    return study.best_value


def run(optimiser, name, seed):
    import warnings

    import optuna

    from islandopt.integrations import OptunaSampler

    optuna.logging.set_verbosity(logging.ERROR)
    warnings.simplefilter("ignore")
    function, bounds = PROBLEMS[name]
    shifts = dict(zip(bounds, np.random.default_rng(seed).uniform(0.1, 0.9, len(bounds)), strict=True))

    def objective(ask):
        return function(ask, shifts.__getitem__)

    samplers = {
        "TPE": lambda: optuna.samplers.TPESampler(seed=seed, multivariate=False),
        "grouped TPE": lambda: optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True),
        "random": lambda: optuna.samplers.RandomSampler(seed),
        "OptunaSampler": lambda: OptunaSampler(seed=seed),
    }
    if optimiser in samplers:
        return by_optuna(objective, bounds, samplers[optimiser]())
    space = {n: dataclasses.replace(v, when=None) for n, v in bounds.items()} if optimiser == "flat" else bounds
    return islandopt.minimize(lambda p: objective(p.__getitem__), space, max_evals=EVALS, seed=seed, progress=False).fun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=[function.__name__ for function in JUDGED])
    parser.add_argument(
        "--optimisers", nargs="+", default=["when", "flat", "OptunaSampler", "TPE", "grouped TPE", "random"]
    )
    parser.add_argument("--seeds", type=int, default=21)
    runs.add_options(parser)
    given = parser.parse_args()
    tasks = [(o, name, seed) for name in given.problems for o in given.optimisers for seed in range(given.seeds)]
    found = pd.DataFrame(tasks, columns=["optimiser", "problem", "seed"])
    ours = "when", "flat", "OptunaSampler"
    found["error"] = runs.kept(run, tasks, lambda o: runs.digest(*[islandopt] * (o in ours), run, *JUDGED), given)
    print("| Problem |", " | ".join(given.optimisers), "|\n|" + "---|" * (len(given.optimisers) + 1))
    for name, rows in found.groupby("problem", sort=False):
        cells = (runs.median_interval(errors.values) for _, errors in rows.groupby("optimiser", sort=False).error)
        print(f"| {name} |", " | ".join(f"{median:.2g} ± {half:.1g}" for median, half in cells), "|")


if __name__ == "__main__":
    main()
