"""The other optimisers for designs.py, behind one call: `peer(design, evals, batch, seed)`."""

import contextlib
import importlib.metadata
import warnings
from functools import partial

import numpy as np
from runs import Finished, digest
from scipy import optimize


def random(design, evals, batch, seed):
    for unit in np.random.default_rng(seed).random((evals, len(design.variables))):
        design(design.at(unit))


def study_with(sampler, objectives, constrained, batch, seed):
    """TPE is multivariate, and it and the Gaussian process both allow for the trials that are out."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    settings = {
        "TPESampler": {"multivariate": True, "constant_liar": batch > 1},
        "GPSampler": {"deterministic_objective": False},
        "NSGAIISampler": {"population_size": 20},
    }[sampler]
    limits = (lambda trial: trial.user_attrs["g"]) if constrained else None
    chosen = getattr(optuna.samplers, sampler)(seed=seed, constraints_func=limits, **settings)
    return optuna.create_study(directions=["minimize"] * objectives, sampler=chosen)


def optuna_rounds(sampler, design, evals, batch, seed):
    def suggest(trial, name, variable):
        if variable.kind == "real":
            return trial.suggest_float(name, variable.low, variable.high)
        if variable.kind == "category":
            return trial.suggest_categorical(name, variable.options)
        return variable.options[trial.suggest_int(name, 0, len(variable.options) - 1)]

    study = study_with(sampler, design.objectives, design.constraints > 0, batch, seed)
    for _ in range(evals // batch):
        out = []
        for _ in range(batch):
            trial = study.ask()
            out.append((trial, [suggest(trial, f"x{j}", variable) for j, variable in enumerate(design.variables)]))
        for trial, values in out:
            f, g = design(values)
            trial.set_user_attr("g", np.nan_to_num(g, nan=1e100).tolist())
            study.tell(trial, f.tolist())


def cobyqa(design, evals, batch, seed):
    """From the middle and then from random points, in the unit box, with first steps of a fifth of it."""
    rng, dim, seen = np.random.default_rng(seed), len(design.variables), {}

    def once(unit):
        if (key := unit.tobytes()) not in seen:
            if len(seen) >= evals:
                raise Finished
            seen[key] = design(design.at(unit))
        return seen[key]

    limits = [optimize.NonlinearConstraint(lambda unit: once(unit)[1], -np.inf, 0)] * (design.constraints > 0)
    options, start = {"initial_tr_radius": 0.2, "final_tr_radius": 1e-5}, np.full(dim, 0.5)
    with contextlib.suppress(Finished):
        while True:
            box = [(0, 1)] * dim
            optimize.minimize(
                lambda u: once(u)[0][0], start, method="COBYQA", bounds=box, constraints=limits, options=options
            )
            start = rng.random(dim)


# Each with the package that it comes from.
PEERS = {
    "random": (random, "numpy"),
    "tpe": (partial(optuna_rounds, "TPESampler"), "optuna"),
    "gp": (partial(optuna_rounds, "GPSampler"), "optuna"),
    "nsga2": (partial(optuna_rounds, "NSGAIISampler"), "optuna"),
    "cobyqa": (cobyqa, "scipy"),
}


def run(name, design, evals, batch, seed):
    with warnings.catch_warnings(action="ignore"):
        PEERS[name][0](design, evals, batch, seed)


def version(name):
    peer, package = PEERS[name]
    return digest(getattr(peer, "func", peer), study_with, importlib.metadata.version(package))
