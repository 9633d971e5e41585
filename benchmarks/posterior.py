"""Posterior samples against a grid or a long run of emcee; and how often their intervals hold the truth.

`distance` gives the largest Kolmogorov distance of any parameter or prediction. A run with a distance above 0.12 is
poor, and must not report success. `coverage` uses the catchment of calibration.py.
"""

import argparse
import functools
import logging
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import runs
from scipy import stats

import islandopt

POOR = 0.12


class Problem(NamedTuple):
    model: object  # of x and the parameters, which may be columns
    x: np.ndarray
    truth: tuple
    sigma: float
    bounds: dict
    beyond: float  # the x of a prediction
    absolute: bool = True
    mirrored: int | None = None  # a parameter whose sign emcee could not change by itself

    @property
    def y(self):
        return self.model(self.x, *self.truth) + self.sigma * np.random.default_rng(5).standard_normal(len(self.x))


def log(low, high):
    return islandopt.Real(low, high, log=True)


T = np.linspace(0.1, 4, 16)
TUNING = {
    "line": Problem(lambda x, a, b: a + b * x, T, (1, 2), 0.3, {"a": (-10, 10), "b": (-10, 10)}, 9, False),
    "ridge": Problem(
        lambda x, a, k: a * (1 - np.exp(-k * x)), T / 8, (2, 0.6), 0.01, {"a": (0.2, 20), "k": (0.02, 5)}, 6
    ),
    "product": Problem(
        lambda x, a, b, c: a * b * x + c, T, (2, 1, 0.5), 0.02, {"a": (0.3, 6), "b": (0.3, 6), "c": (-2, 2)}, 9
    ),
    "at a bound": Problem(
        lambda x, a, k, c: a * np.exp(-k * x) + c, T, (2, 1, -0.06), 0.03, {"a": (0, 9), "k": (0, 9), "c": (0, 1)}, 9
    ),
    "two modes": Problem(
        lambda x, a, b: np.where(a < 0, 9, 1) * a**2 * x + b, T, (1, 1), 0.1, {"a": (-2, 3), "b": (-5, 5)}, 9
    ),
    "two decays": Problem(
        lambda x, a, k, b, m, c: a * np.exp(-k * x) + b * np.exp(-m * x) + c,
        np.linspace(0, 6, 30),
        (2, 3, 1, 0.5, 0.2),
        0.03,
        {"a": (0, 5), "k": log(1.3, 20), "b": (0, 5), "m": log(0.05, 1.3), "c": (-1, 1)},
        12,
        False,
    ),
}
HELD_OUT = {
    "saturation": Problem(
        lambda x, v, k: v * x / (k + x), T, (3, 8), 0.03, {"v": log(0.1, 100), "k": log(0.1, 100)}, 40, False
    ),
    "wave": Problem(
        lambda x, a, f, c: a * np.cos(f * x) + c, T, (1, 2, 0), 0.2, {"a": (0, 3), "f": (-3, 4), "c": (-2, 2)}, 7
    ),
    "dose": Problem(
        lambda x, top, half, n, low: low + top / (1 + (half / x) ** n),
        T,
        (2, 3, 2, 0.01),
        0.05,
        {"top": (0, 10), "half": (0.1, 10), "n": (0.5, 6), "low": (0, 1)},
        10,
    ),
    "peak": Problem(
        lambda x, h, at, w, a, b: h * np.exp(-(((x - at) / w) ** 2)) + a + b * x,
        np.linspace(0, 4, 40),
        (1, 2.2, 0.6, 0.3, 0.1),
        0.1,
        {"h": (0, 4), "at": (0, 4), "w": (-2, 2), "a": (-2, 2), "b": (-1, 1)},
        6,
        mirrored=2,
    ),
}
PROBLEMS = TUNING | HELD_OUT


def values(problem, u):
    """A row a parameter, from rows of the unit box."""
    ends = [(b.low, b.high, True) if isinstance(b, islandopt.Real) else (*b, False) for b in problem.bounds.values()]
    return np.array(
        [a * (b / a) ** t if is_log else a + (b - a) * t for (a, b, is_log), t in zip(ends, u.T, strict=True)]
    )


def log_likelihood(problem, y, u):
    with np.errstate(all="ignore"):
        squares = np.square((problem.model(problem.x, *values(problem, u)[:, :, None]) - y) / problem.sigma).sum(axis=1)
        found = -squares / 2 if problem.absolute else -len(y) / 2 * np.log(squares)
    return np.where(((u >= 0) & (u <= 1)).all(axis=1) & np.isfinite(found), found, -np.inf)


def reference(way, name):
    """The quantiles of each parameter and of the prediction."""
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    dim, likelihood = len(problem.bounds), functools.partial(log_likelihood, problem, problem.y)
    if dim <= 3:  # a Sobol grid, which is narrowed to where the weight is
        low, high = np.zeros(dim), np.ones(dim)
        for size in 21, 21, 21, 24:
            u = low + (high - low) * stats.qmc.Sobol(dim, seed=1).random_base2(size)
            logs = np.concatenate(list(map(likelihood, np.array_split(u, 512))))
            likely = u[logs > logs.max() - 25]
            low, high = (
                np.maximum(likely.min(0) - 0.03 * (high - low), 0),
                np.minimum(likely.max(0) + 0.03 * (high - low), 1),
            )
        u = u[rng.choice(len(u), 100_000, p=(weights := np.exp(logs - logs.max())) / weights.sum())]
    else:
        import emcee

        start = [
            np.interp(t, row, np.linspace(0, 1, 999))
            for t, row in zip(
                problem.truth, values(problem, np.linspace(0, 1, 999)[:, None].repeat(dim, 1)), strict=True
            )
        ]
        moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
        sampler = emcee.EnsembleSampler(200, dim, likelihood, vectorize=True, moves=moves)
        sampler.run_mcmc(np.abs(start + 1e-3 * rng.standard_normal((200, dim))), 5000)
        u = sampler.get_chain(discard=1500, thin=10, flat=True)
        if problem.mirrored is not None:
            u[::2, problem.mirrored] = 1 - u[::2, problem.mirrored]
    found = values(problem, u)
    return np.quantile(
        [*found, problem.model(problem.beyond, *found)], (np.arange(2000) + 0.5) / 2000, axis=1
    ).T.tolist()


def sampled(way, name, seed, evals):
    logging.disable(logging.WARNING)
    problem, began = PROBLEMS[name], time.process_time()

    def model(x, **p):
        return islandopt.Outcome(
            problem.model(x, *p.values()), info={"beyond": problem.model(problem.beyond, *p.values())}
        )

    data = {"x": problem.x, "y": problem.y, "sigma": problem.sigma, "absolute_sigma": problem.absolute}
    known = (
        islandopt.curve_fit(model, bounds=problem.bounds, **data, max_evals=evals // 4, seed=seed)
        if way == "after a fit"
        else None
    )
    found = islandopt.posterior(
        model, problem.bounds, **data, known=known, max_evals=evals - (known.nfev if known else 0), seed=seed
    )
    quantiles = found.samples.quantile((np.arange(1000) + 0.5) / 1000).values.T.tolist()
    return [quantiles, found.success, found.message, time.process_time() - began]


def distances(options):
    names = options.problems
    truths = dict(
        zip(
            names,
            runs.kept(reference, [("truth", n) for n in names], lambda way: runs.digest(reference), options),
            strict=True,
        )
    )
    tasks = [
        (("alone", "after a fit")[seed % 2], name, seed, evals)
        for name in names
        for evals in options.evals
        for seed in range(options.seeds)
    ]
    rows = []
    for (_, name, seed, evals), (found, success, message, seconds) in zip(
        tasks, runs.kept(sampled, tasks, lambda way: runs.digest(islandopt), options), strict=True
    ):
        distance = max(
            (stats.ks_2samp(a, b, method="asymp").statistic for a, b in zip(found, truths[name], strict=False)),
            default=1.0,
        )
        rows.append((name, evals, distance, success, success and distance > POOR, seconds))
        if options.verbose and (success == (distance > POOR)):
            print(name, evals, seed, f"{distance:.3f}", message)
    table = pd.DataFrame(rows, columns=["problem", "evals", "distance", "success", "unflagged", "seconds"]).groupby(
        ["problem", "evals"], sort=False
    )
    columns = {"median": ("distance", "median"), "worst": ("distance", "max"), "success": ("success", "sum")}
    print(table.agg(**columns, poor_unflagged=("unflagged", "sum"), seconds=("seconds", "median")).round(3))


def covered(kind, seed, evals):
    import calibration

    logging.disable(logging.WARNING)
    case = calibration.Case(kind, seed)
    found = islandopt.posterior(case, calibration.BOX, max_evals=evals, seed=seed)
    return [
        (found.samples.values < case.truth).mean(axis=0).tolist() if len(found.samples) else [1.0] * 8,
        found.success,
        found.message,
    ]


def coverage(options):
    tasks = [(kind, 1001 + seed, options.evals[0]) for seed in range(options.seeds) for kind in ("exact", "jittery")]
    found = runs.kept(covered, tasks, lambda kind: runs.digest(islandopt), options)
    for first, kind in enumerate(("exact", "jittery")):
        places, successes, messages = zip(*found[first::2], strict=True)
        holds = np.abs(np.array(places) - 0.5) < 0.475
        error = holds.mean(axis=1).std() / len(holds) ** 0.5
        print(
            f"{kind}: {holds.mean():.1%} ± {100 * error:.1f} hold, by parameter {holds.mean(axis=0).round(2)};",
            f"{sum(successes)} of {len(holds)} succeed",
        )
        if options.verbose:
            print(*messages, sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["distance", "coverage"])
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10, help="for the coverage, data sets")
    parser.add_argument("--evals", type=int, nargs="+", default=[800])
    parser.add_argument("--verbose", action="store_true", help="show messages")
    runs.add_options(parser)
    options = parser.parse_args()
    (distances if options.part == "distance" else coverage)(options)


if __name__ == "__main__":
    main()
