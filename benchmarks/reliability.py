"""Reliable designs from 600 evaluations, judged by plain Monte Carlo on each formula.

The true optimum is that of COBYLA and then a simplex, on a quantile of 200,000 fixed parts, from the best design found.
"""

import argparse
import logging
import math
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import runs
from scipy import optimize, stats

import islandopt


class Problem(NamedTuple):
    formula: object  # of arrays; it returns the objective, and the constraints by name
    bounds: dict
    scatter: dict
    reliability: float


def cantilever(w, t, R, E, X, Y):
    """Dakota's. Both limits must hold together, where Dakota gives each half of the chance."""
    sag = 4e6 / (E * w * t) * np.hypot(Y / t**2, X / w**2)
    return w * t, {"stress": 600 * Y / (w * t**2) + 600 * X / (w**2 * t) - R, "sag": sag - 2.2535}


def column(b, h, P, other, Y):
    """Dakota's short column. Its moment has a correlation of 0.5 with its load."""
    moment = 2000 + 400 * (0.5 * (P - 500) / 100 + math.sqrt(0.75) * other)
    return b * h, {"yield": 4 * moment / (b * h**2 * Y) + (P / (b * h * Y)) ** 2 - 1}


def three_limits(a, b):
    """Of Youn and Choi (2004)."""
    limits = 1 - a**2 * b / 20, 1 - (a + b - 5) ** 2 / 30 - (a - b - 12) ** 2 / 120, 1 - 80 / (a**2 + 8 * b + 5)
    return a + b, dict(zip("ABC", limits, strict=True))


def truss(d, H, t, load, strength):
    """Two tubes, which may yield or buckle."""
    length = np.hypot(750, H)
    stress = load * length / (2 * np.pi * t * d * H)
    return 2 * np.pi * d * t * length * 7.8e-6, {
        "yield": stress - strength,
        "buckling": stress - 2.6e5 * (d**2 + t**2) / length**2,
    }


def resonator(m, k, c, shift):
    """A frequency within a band, which can be missed on either side; and a limit on the peak."""
    frequency = np.sqrt(k / m) + shift
    return m + 0.002 * k + 0.3 * c, {"band": np.abs(frequency - 10) - 0.6, "peak": np.sqrt(k * m) / c - 8}


def resonator_by_ends(m, k, c, shift):
    """The same, with a limit for each end of the band."""
    value, limits = resonator(m, k, c, shift)
    frequency = np.sqrt(k / m) + shift
    return value, {"low": 9.4 - frequency, "high": frequency - 10.6, "peak": limits["peak"]}


def spring(d, D, N, load, G):
    index = D / d
    shear = 8 * load * D / (np.pi * d**3) * ((4 * index - 1) / (4 * index - 4) + 0.615 / index)
    return (N + 2) * D * d**2, {
        "shear": shear - 700,
        "travel": 20 - 8 * load * D**3 * N / (G * d**4),
        "room": D + d - 40,
    }


def two_valleys(a, b, c, load):
    """The nominal optimum lies in a valley that is too narrow for the tolerances."""
    strength = 1 + 0.9 * np.exp(-(((a - 0.2) / 0.07) ** 2)) + 0.6 * np.exp(-(((a - 0.7) / 0.25) ** 2))
    return b + 0.5 * c, {"load": load - strength * b * np.sqrt(c)}


def vessel(r, t, length, pressure, strength):
    """Its solver fails if the wall is too thin for its radius."""
    mass = np.where(r / t > 48, np.nan, 2 * np.pi * r * t * (length + 2 * r))
    return mass, {"hoop": pressure * r / t - strength, "volume": 3e5 - np.pi * r**2 * (length + 4 * r / 3)}


def stepped(load, strength, **heights):
    """A cantilever of ten steps."""
    stresses = {f"step {i}": load * (10 - i) / h**2 - strength for i, h in enumerate(heights.values())}
    return sum(heights.values()), stresses


STEPS = {f"h{i}": (1, 12) for i in range(10)}
TUNING = {
    "cantilever": Problem(
        cantilever,
        {"w": (1, 4), "t": (1, 4), "R": 40000, "E": 2.9e7, "X": 500, "Y": 1000},
        {"R": 2000, "E": 1.45e6, "X": 100, "Y": 100},
        0.9973,
    ),
    "short column": Problem(
        column,
        {"b": (5, 15), "h": (15, 25), "P": 500, "other": 0, "Y": 5},
        {"P": 100, "other": 1, "Y": {"lognormal": 0.5}},
        0.9938,
    ),
    "three limits": Problem(three_limits, {"a": (0.5, 10), "b": (0.5, 10)}, {"a": 0.3, "b": 0.3}, 0.99),
    "resonator": Problem(
        resonator,
        {"m": (0.5, 5), "k": (50, 600), "c": (0.3, 6), "shift": 0},
        {"m": 0.04, "k": "2%", "c": "5%", "shift": 0.1},
        0.99,
    ),
    "two valleys": Problem(
        two_valleys,
        {"a": (0, 1), "b": (0.3, 3), "c": (0.3, 3), "load": 1.5},
        {"a": 0.04, "b": 0.02, "c": 0.02, "load": 0.1},
        0.99,
    ),
    "vessel": Problem(
        vessel,
        {"r": (15, 60), "t": (0.3, 3), "length": (10, 300), "pressure": 4, "strength": 240},
        {"r": 0.3, "t": 0.03, "pressure": 0.2, "strength": 10},
        0.99,
    ),
}
TUNING["resonator by ends"] = TUNING["resonator"]._replace(formula=resonator_by_ends)
HELD_OUT = {
    "truss": Problem(
        truss,
        {"d": (20, 80), "H": (200, 1000), "t": (1, 5), "load": 150e3, "strength": 400},
        {"d": 0.3, "t": 0.08, "load": stats.gumbel_r(-4500, 7800), "strength": {"lognormal": "6%"}},
        0.99,
    ),
    "spring": Problem(
        spring,
        {"d": (1.5, 5), "D": (12, 38), "N": (3, 20), "load": 200, "G": 80e3},
        {"d": 0.02, "D": {"uniform": 0.4}, "load": 15, "G": "3%"},
        0.999,
    ),
    "ten steps": Problem(
        stepped, STEPS | {"load": 100, "strength": 20}, dict.fromkeys(STEPS, 0.05) | {"load": 8, "strength": 1}, 0.99
    ),
}
PROBLEMS = TUNING | HELD_OUT
PARTS = 10**6


def deviations(spread, nominal, z):
    """Written apart from the package's own."""
    if hasattr(spread, "ppf"):
        return spread.ppf(stats.norm.cdf(z))
    kind, size = next(iter(spread.items())) if isinstance(spread, dict) else ("normal", spread)
    size = float(size[:-1]) / 100 * nominal if isinstance(size, str) else size
    if kind == "lognormal":
        s = math.sqrt(math.log(1 + (size / nominal) ** 2))
        return nominal * np.exp(s * z - s * s / 2) - nominal
    return size * (2 * stats.norm.cdf(z) - 1 if kind == "uniform" else z)


def margins(problem, design, z):
    """A row a constraint, a column a part."""
    made = design | {
        name: design[name] + deviations(s, design[name], row)
        for (name, s), row in zip(problem.scatter.items(), z, strict=True)
    }
    value, limits = problem.formula(**made)
    failing = [made["r"] / made["t"] - 48] if problem.formula is vessel else []
    return np.array(np.broadcast_arrays(value, *limits.values(), *failing)[1:])


def scores(problem, n):
    return np.random.default_rng(0).standard_normal((len(problem.scatter), n))


def optimum(problem, start):
    z, names = scores(problem, PARTS // 5), [name for name, ends in problem.bounds.items() if isinstance(ends, tuple)]
    scales, first = margins(problem, start, z).std(axis=1, keepdims=True), np.array([start[name] for name in names])
    window = 1 - (1 - problem.reliability) * np.linspace(0.9, 1.1, 9)

    def design(u):
        return start | dict(zip(names, u * first, strict=True))

    def margin(u):
        return -np.quantile((margins(problem, design(u), z) / scales).max(axis=0), window).mean()

    def value(u):
        return float(np.nan_to_num(problem.formula(**design(u))[0], nan=1e9)) / float(problem.formula(**start)[0])

    box = np.array([problem.bounds[name] for name in names]) / first[:, None]
    limit, options = {"type": "ineq", "fun": margin}, {"rhobeg": 0.02, "tol": 1e-4, "maxiter": 200}
    found = optimize.minimize(
        value, np.ones(len(names)), method="COBYLA", bounds=box, constraints=limit, options=options
    )
    # COBYLA stalls on a narrow ridge, which a simplex can follow. The penalty is exact.
    further = optimize.minimize(
        lambda u: value(u) + 2 * max(-margin(u), 0), found.x, method="Nelder-Mead", bounds=box, options={"maxfev": 500}
    )
    return float(problem.formula(**design(further.x))[0])


def run(way, name, seed, evals):
    logging.disable(logging.WARNING)
    problem, began = PROBLEMS[name], time.process_time()

    def model(p):
        value, limits = problem.formula(**p)
        return islandopt.Outcome(float(value), limits)

    options = {"scatter": problem.scatter, "reliability": problem.reliability, "max_evals": evals, "seed": seed}
    result = islandopt.minimize(model, problem.bounds, **options)
    seconds, broken = time.process_time() - began, (margins(problem, result.x, scores(problem, PARTS)) > 0).any(axis=0)
    claimed = [math.nan if part is None else part for part in (result.reliability, result.reliability_error)]
    return [result.x, result.fun, result.success, float(broken.mean()), *claimed, seconds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--evals", type=int, default=600)
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = [("islandopt", name, seed, options.evals) for name in options.problems for seed in range(options.seeds)]
    columns = "x", "fun", "success", "broken", "claimed", "error", "seconds"
    found = pd.DataFrame(runs.kept(run, tasks, lambda way: runs.digest(islandopt, run), options), columns=columns)
    print(
        "| Problem | Optimum | Above it: median, worst | Failures over the limit | Claim off by | Success | Seconds |"
    )
    for name, rows in found.groupby(np.array([task[1] for task in tasks]), sort=False):
        problem = PROBLEMS[name]
        ratios = rows.broken / (1 - problem.reliability)
        best = optimum(problem, rows.x[(rows.fun + 1e9 * (ratios > 1.5)).idxmin()])
        above, off = rows.fun / best - 1, (1 - rows.claimed - rows.broken).abs()
        cells = f"{best:.4g}", f"{above.median():.1%}, {above.max():.1%}", f"{ratios.max():.2f}", f"{off.max():.4f}"
        print(
            "|", " | ".join([name, *cells, f"{rows.success.sum()} of {len(rows)}", f"{rows.seconds.median():.0f}"]), "|"
        )
        if (wrong := rows[rows.success & (ratios > 1.5)]).size:
            print(f"  {len(wrong)} claimed a success that they did not have")


if __name__ == "__main__":
    main()
