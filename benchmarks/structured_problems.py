"""Problems of orders, subsets, bits and genomes. Each is an objective, its bounds, a budget, and its optimum.

The objectives are compiled only to save time: a seed gives the same search as it would with a Python function.
An optimum of None is unknown, and the best value that any run found stands for it.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from islandopt import Bits, Choice, Genome, Permutation, Real, Subset

OPTIMA = {"berlin52": 7542, "eil51": 426, "kroA100": 21282, "nug20": 2570, "tai20a": 703482, "kra30a": 88900}
FLOW_SHOPS = {"ta001": (873654221, 1278), "ta002": (379008056, 1359), "ta003": (1866992158, 1081)}  # seed, optimum
EVALS = 50_000


class Problem(NamedTuple):
    fun: object
    bounds: dict
    args: tuple
    evals: int
    optimum: float | None
    of_order: object = None  # the same objective, of a bare order
    constraints: tuple = ()


@numba.njit
def tour(order, distances, unused):
    total = 0.0
    for i in range(len(order)):
        total += distances[order[i - 1], order[i]]
    return total


@numba.njit
def layout(order, flows, distances):
    total = 0.0
    for i in range(len(order)):
        for j in range(len(order)):
            total += flows[i, j] * distances[order[i], order[j]]
    return total


@numba.njit
def makespan(order, times, unused):
    ends = np.zeros(times.shape[1])
    for job in order:
        for machine in range(len(ends)):
            ends[machine] = max(ends[machine], ends[machine - 1] if machine else 0.0) + times[job, machine]
    return ends[-1]


@numba.njit
def tardiness(order, jobs, unused):
    now = total = 0.0
    for job in order:
        now += jobs[job, 0]
        total += jobs[job, 1] * max(now - jobs[job, 2], 0.0)
    return total


NAMED = {
    function: numba.njit((lambda f: lambda p, a, b: f(p["order"], a, b))(function))
    for function in (tour, layout, makespan, tardiness)
}


def of_order(function, a, b=None, optimum=None, evals=EVALS):
    args = np.ascontiguousarray(a, float), np.ascontiguousarray(a if b is None else b, float)
    return Problem(NAMED[function], {"order": Permutation(len(a))}, args, evals, optimum, function)


def distances_of(points):
    return np.hypot(*(points[:, None] - points).T)


def from_library(folder, name):
    """TSPLIB's distances are rounded to integers."""
    if (path := Path(folder, f"{name}.tsp")).exists():
        cities = np.array(path.read_text().split("NODE_COORD_SECTION")[1].replace("EOF", "").split(), float)
        return of_order(tour, np.floor(distances_of(cities.reshape(-1, 3)[:, 1:]) + 0.5), optimum=OPTIMA[name])
    numbers = np.array(Path(folder, f"{name}.dat").read_text().split(), float)
    n = int(numbers[0])
    return of_order(layout, *numbers[-2 * n * n :].reshape(2, n, n), optimum=OPTIMA[name])


def flow_shop(seed, optimum=None, jobs=20, machines=5):
    """Taillard's generator."""
    times = np.zeros((machines, jobs))
    for place in np.ndindex(times.shape):
        seed = 16807 * seed % (2**31 - 1)
        times[place] = 1 + 99 * seed // (2**31 - 1)
    return of_order(makespan, times.T, optimum=optimum)


def hidden_bits(rng):
    return Problem(
        lambda p, target: (p["bits"] != target).sum(), {"bits": Bits(400)}, (rng.random(400) < 0.5,), 5000, 0
    )


def regressors(rng):
    """Neighbours have a correlation of 0.7. The value is by how much the misfit is above that of the true ones."""
    places = np.arange(70)
    x = rng.multivariate_normal(np.zeros(70), 0.7 ** np.abs(places[:, None] - places), 200)
    true = np.sort(rng.choice(70, 7, replace=False))
    y = x[:, true] @ (rng.uniform(1, 2, 7) * rng.choice([-1, 1], 7)) + 0.5 * rng.standard_normal(200)

    def misfit(columns):
        return np.linalg.lstsq(x[:, columns], y, rcond=None)[1][0]

    return Problem(lambda p: misfit(p["columns"]) - misfit(true), {"columns": Subset(70, 7)}, (), 2500, 0)


@numba.njit
def energy(p, couplings):
    spins, n, total = 2 * p["spins"] - 1, len(couplings[0]), 0.0
    for i in range(n):
        for j in range(n):
            total += spins[i, j] * (couplings[0, i, j] * spins[i - 1, j] + couplings[1, i, j] * spins[i, j - 1])
    return total


def knapsack(rng):
    """Its optimum is found by dynamic programming."""
    weights = rng.integers(10, 100, 100)
    values, room = weights + rng.integers(0, 40, 100), weights.sum() // 3
    best = np.zeros(room + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    limit = (numba.njit(lambda p: (weights * p["taken"]).sum() - room),)
    return Problem(
        numba.njit(lambda p: -(values * p["taken"]).sum()), {"taken": Bits(100)}, (), 10_000, -best[-1], None, limit
    )


@numba.njit
def touring(p, centres):
    """A tour that touches a circle around each centre, at an angle of its own."""
    x, y = centres[:, 0] + 0.05 * np.cos(p["angle"]), centres[:, 1] + 0.05 * np.sin(p["angle"])
    order, total = p["order"], 0.0
    for i in range(len(order)):
        total += math.hypot(x[order[i]] - x[order[i - 1]], y[order[i]] - y[order[i - 1]])
    return total


def colouring(rng):
    """A graph that 4 colours suffice for. The value is the edges whose ends are alike."""
    planted, edges = rng.integers(4, size=60), rng.integers(60, size=(2, 300))
    a, b = edges[:, planted[edges[0]] != planted[edges[1]]]
    bounds = {"colour": Choice(list("rgby"), shape=60)}
    return Problem(lambda p: (p["colour"][a] == p["colour"][b]).sum(), bounds, (), 10_000, 0)


def sentence(rng):
    """Its length is unknown too. The value is the letters that are wrong, missing or too many."""
    target = "".join(rng.choice(list("abcdefgh"), 40))

    def mutate(word, rng):
        place, letter = rng.integers(len(word) + 1), rng.choice(list("abcdefgh"))
        return word[:place] + [letter, letter, ""][form := rng.integers(3)] + word[place + (form > 0) :]

    def wrong(p):
        return sum(a != b for a, b in zip(p["word"], target, strict=False)) + abs(len(p["word"]) - len(target))

    genome = Genome(
        lambda rng: "".join(rng.choice(list("abcdefgh"), rng.integers(1, 60))),
        mutate,
        lambda a, b, rng: a[: (cut := rng.integers(len(a) + 1))] + b[cut:],
    )
    return Problem(wrong, {"word": genome}, (), 4000, 0)


def jobs_due(rng, n):
    lengths = rng.integers(1, 100, n)
    return np.column_stack([lengths, rng.integers(1, 10, n), rng.uniform(0.1, 0.6, n) * lengths.sum()])


def costly_order(rng, kind):
    from itertools import permutations

    points = distances_of(rng.random((10, 2)))
    made = {
        "tour": lambda: of_order(tour, points, evals=200),
        "layout": lambda: of_order(
            layout, rng.integers(0, 10, (10, 10)) * (rng.random((10, 10)) < 0.5), points, evals=200
        ),
        "schedule": lambda: of_order(tardiness, jobs_due(rng, 10), evals=200),
    }[kind]()
    return made._replace(optimum=_least(made.of_order, np.array(list(permutations(range(8)))), *made.args))


@numba.njit
def _least(function, tails, a, b):
    """Of all orders of 10."""
    least, order = np.inf, np.arange(10)
    for first in range(10):
        for second in range(10):
            if first != second:
                rest = np.array([i for i in range(10) if i != first and i != second])
                order[0], order[1] = first, second
                for tail in tails:
                    for i in range(8):
                        order[2 + i] = rest[tail[i]]
                    least = min(least, function(order, a, b))
    return least


GENERATED = {
    "tour of 150": lambda rng: of_order(tour, distances_of(rng.random((150, 2)))),
    "changeovers of 40": lambda rng: of_order(tour, rng.integers(10, 100, (40, 40))),
    "layout of 25": lambda rng: of_order(layout, rng.integers(0, 10, (25, 25)), distances_of(rng.random((25, 2)))),
    "flow shop of 30": lambda rng: flow_shop(int(rng.integers(1, 2**31 - 1)), jobs=30, machines=10),
    "tardiness of 60": lambda rng: of_order(tardiness, jobs_due(rng, 60)),
    "hidden bits": hidden_bits,
    "regressors": regressors,
    "spin glass": lambda rng: Problem(energy, {"spins": Bits((14, 14))}, (rng.normal(size=(2, 14, 14)),), EVALS, None),
    "knapsack": knapsack,
    "colouring": colouring,
    "tour with angles": lambda rng: Problem(
        touring,
        {"order": Permutation(25), "angle": Real(-math.pi, math.pi, shape=25)},
        (rng.random((25, 2)),),
        EVALS,
        None,
    ),
    "sentence": sentence,
    **{f"costly {kind}": lambda rng, kind=kind: costly_order(rng, kind) for kind in ("tour", "layout", "schedule")},
}
NAMES = [*OPTIMA, *FLOW_SHOPS, *GENERATED]


def problem(name, folder, instance):
    if name in GENERATED:
        return GENERATED[name](np.random.default_rng(instance))
    return flow_shop(*FLOW_SHOPS[name]) if name in FLOW_SHOPS else from_library(folder, name)
