"""Fits of a model whose solver jitters: how close they come, and how often their 95% intervals hold the truth.

The model is a catchment of three stores and a quick gauge, with eight parameters, under a storm. The data are its flow
and its groundwater. It is solved by Dormand and Prince's method, whose steps become erratic at a loose tolerance, so
that the sum of squares jumps when a parameter moves by a millionth.
"""

import argparse
import contextlib
import logging

import numba
import numpy as np
import pandas as pd
import runs
from scipy.integrate import RK45

import islandopt

BOX = np.array([(0.3, 1), (0.2, 3), (1, 2.2), (0.05, 1.5), (0.1, 1.5), (0.02, 0.4), (0.3, 4), (0, 3)], float)
TIMES = np.linspace(0.5, 24, 48)
A, B, C, E = RK45.A, RK45.B, RK45.C, RK45.E
SIGMA = 0.05
TOLERANCES = {"exact": 0.0, "rounded": 0.0, "jittery": 0.05}  # 0: fixed short steps


@numba.njit
def rates(t, s, p):
    share, quick, power, soak, lag, slow, fills, base = p
    rain = 30 * np.exp(-((t - 3) ** 2) / 0.8) + 18 * (9 < t < 11) + 6 * (15 < t < 19)
    surface, channel, ground, gauge = np.maximum(s, 0)
    runoff, soaking = quick * 3 * (surface / 6) ** power, soak * surface / (1 + ground / (2 * fills))
    reading = 40 * (base + lag * channel + slow * ground - gauge)  # which is so quick that the steps become erratic
    return np.array([share * rain - runoff - soaking, runoff - lag * channel, soaking - slow * ground, reading])


@numba.njit
def flows(p, tolerance):
    t, step, s, slopes, found = 0.0, 0.05, np.array([0, 0, 0, p[7]]), np.zeros((7, 4)), np.zeros((len(TIMES), 2))
    for row, end in enumerate(TIMES):
        while t < end - 1e-9:
            taken = min(step, end - t)
            for i in range(6):
                slopes[i] = rates(t + C[i] * taken, s + taken * (A[i, :i, None] * slopes[:i]).sum(axis=0), p)
            new = s + taken * (B[:, None] * slopes[:6]).sum(axis=0)
            slopes[6] = rates(t + taken, new, p)
            errors = taken * (E[:, None] * slopes).sum(axis=0) / (np.abs(s) + 1)
            error = np.abs(errors).max() / tolerance if tolerance else 0.0
            if error <= 1:
                t, s = t + taken, new
            if tolerance:
                step = taken * min(max(0.9 * (error + 1e-12) ** -0.2, 0.2), 10.0)
        found[row] = s[3], 0.3 * s[2]
    return found.ravel()


class Case:
    def __init__(self, kind, seed):
        rng, self.kind = np.random.default_rng(seed), kind
        self.truth = BOX[:, 0] + rng.uniform(0.3, 0.7, len(BOX)) * np.ptp(BOX, axis=1)
        # The truth of a jittery model is its mean around the true parameters, so that the solver's bias is no error.
        near = self.truth * (
            1 + 2e-3 * rng.standard_normal((100 if kind == "jittery" else 1, len(BOX))) * (kind == "jittery")
        )
        self.data = np.mean([flows(p, TOLERANCES[kind]) for p in near], axis=0) + SIGMA * rng.standard_normal(
            2 * len(TIMES)
        )

    def __call__(self, p):
        found = flows(np.asarray(p, float), TOLERANCES[self.kind])
        return (found.round(2) if self.kind == "rounded" else found) - self.data


def dfols(case, evals, seed, noisy):
    import dfols

    seen = []

    def residuals(p):
        seen.append(np.square(found := case(p)).sum())
        return found

    start = BOX.mean(axis=1) + np.random.default_rng(seed).uniform(-0.1, 0.1, len(BOX)) * np.ptp(BOX, axis=1)
    with contextlib.suppress(np.linalg.LinAlgError):
        dfols.solve(residuals, start, bounds=BOX.T, maxfun=evals, scaling_within_bounds=True, objfun_has_noise=noisy)
    return min(seen[:evals])


def closeness(name, kind, seed, evals):
    """The sum of squares, over that of the data's own noise."""
    case, options = Case(kind, seed), {"max_evals": evals, "seed": seed, "progress": False}
    if name.startswith("dfols"):
        found = dfols(case, evals, seed, name.endswith("noisy"))
    elif name == "random":
        found = min(np.square(case(p)).sum() for p in np.random.default_rng(0).uniform(*BOX.T, (evals, len(BOX))))
    elif name == "minimize":
        found = islandopt.minimize(lambda p: np.square(case(p)).sum(), BOX, **options).fun
    else:
        found = islandopt.least_squares(case, BOX, **options).fun
    return float(found / SIGMA**2 / len(case.data))


def coverage(name, kind, seed, evals):
    """For each parameter, its error in standard errors; None where it has none."""
    fit = islandopt.least_squares(case := Case(kind, seed), BOX, max_evals=evals, seed=seed, progress=False)
    errors = np.abs(fit.x - case.truth) / (np.nan if fit.standard_errors is None else fit.standard_errors)
    return [None if np.isnan(error) else error for error in errors.tolist()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["closeness", "coverage"])
    parser.add_argument("--seeds", type=int, help="data sets: by default 21, and 200 for the coverage")
    parser.add_argument("--first-seed", type=int, default=1001, help="tuning used those below")
    parser.add_argument("--evals", type=int, default=300)
    parser.add_argument("--kinds", nargs="+", choices=TOLERANCES)
    runs.add_options(parser)
    options, logging.getLogger("islandopt").disabled = parser.parse_args(), True
    covering = options.part == "coverage"
    names = ["least_squares", *["minimize", "dfols", "dfols-noisy", "random"] * (not covering)]
    seeds = range(options.first_seed, options.first_seed + (options.seeds or (200 if covering else 21)))
    kinds = options.kinds or (list(TOLERANCES) if covering else ["jittery"])
    tasks = [(name, kind, seed, options.evals) for name in names for kind in kinds for seed in seeds]
    table = pd.DataFrame(tasks, columns=["optimiser", "model", "seed", "evals"])

    def version(name):
        return runs.digest(Case, flows.py_func, rates.py_func, *([dfols] if name[0] in "dr" else [islandopt]))

    table["found"] = runs.kept(coverage if covering else closeness, tasks, version, options)
    if not covering:
        print(table.groupby(["model", "optimiser"], sort=False).found.quantile([0.25, 0.5, 0.75]).unstack().round(3))
    for kind, rows in table.groupby("model", sort=False) if covering else ():
        errors = np.array(rows.found.tolist(), float)
        given = errors[~np.isnan(errors)]
        print(f"{kind}: {len(given) / errors.size:.0%} of the parameters have errors; {np.mean(given < 1.96):.1%} hold")


if __name__ == "__main__":
    main()
