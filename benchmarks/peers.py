"""The other optimisers, behind one call: `peer(f, low, high, evals, seed)`.

Each has the best of the simple set-ups that were tried on BBOB's instance 1, and starts afresh until `f` is finished.
"""

import importlib.metadata
import warnings
from functools import partial

import numpy as np
from runs import digest
from scipy import optimize


def scipy_de(f, low, high, evals, seed):
    """2, 4 or 5 rows a variable, as the budget grows. Each run ends with SciPy's own polish."""
    rng, each = np.random.default_rng(seed), evals / len(low)
    strategy, rows = ("randtobest1bin", 5) if each > 2000 else ("best1bin", 4 if each > 200 else 2)
    options = {"strategy": strategy, "popsize": rows, "recombination": 0.9, "maxiter": evals, "tol": 0, "atol": 1e-9}
    while True:
        optimize.differential_evolution(f, optimize.Bounds(low, high), rng=rng, **options)


def pygmo_ring(f, low, high, evals, seed):
    """Self-adaptive DE: one island, or with a large budget a ring of four. They step in turn, so that calls count."""
    import pygmo

    class Problem:
        def fitness(self, x):
            return [f(x)]

        def get_bounds(self):
            return low, high

        def __deepcopy__(self, memo):
            return self

    rng, each = np.random.default_rng(seed), evals / len(low)
    count, rows = (4, 20) if each > 2000 else (1, 20 if each > 200 else 10)
    while True:
        seeds = rng.integers(2**31, size=count).tolist()
        islands = [pygmo.population(Problem(), rows, seed=s) for s in seeds]
        algorithms = [pygmo.algorithm(pygmo.de1220(gen=10, ftol=0, xtol=0, memory=True, seed=s + 1)) for s in seeds]
        while np.ptp([island.get_f() for island in islands]) > 1e-10:
            islands = [algorithm.evolve(island) for algorithm, island in zip(algorithms, islands, strict=True)]
            bests = [(island.champion_x, island.champion_f) for island in islands]
            for i, island in enumerate(islands if count > 1 else ()):
                island.set_xf(island.worst_idx(), *bests[i - 1])


def biteopt(f, low, high, evals, seed):
    """Its depth grows with the budget: 2 at 1,000 evaluations a variable, and 6 at 10,000."""
    from fcmaes import bitecpp

    rng, depth = np.random.default_rng(seed), min(max(round((evals / len(low) / 270) ** 0.5), 1), 9)
    while not f.finished:
        options = {"max_evaluations": max(f.left, 100), "M": depth, "stall_criterion": 1, "rg": rng}
        bitecpp.minimize(f.quietly, optimize.Bounds(low, high), **options)


def minion(name, f, low, high, evals, seed):
    """These size themselves by the budget."""
    import minionpy

    def batch(points):
        return [f.quietly(np.array(x)) for x in points]

    bounds = list(zip(low.tolist(), high.tolist(), strict=True))
    minionpy.Minimizer(func=batch, x0=None, bounds=bounds, algo=name, maxevals=evals, seed=seed).optimize()


def pycma(function, settings, f, low, high, evals, seed):
    """As in its author's benchmarks: from the inner four fifths of the box, with steps of a fifth of it."""
    import cma

    rng = np.random.default_rng(seed)

    def start():
        return low + (high - low) * rng.uniform(0.1, 0.9, len(low))

    while True:
        options = {"bounds": [low, high], "seed": int(rng.integers(1, 2**31)), "verbose": -9, "verb_log": 0}
        getattr(cma, function)(f, start, 0.2 * (high[0] - low[0]), options, restarts=9, **settings)


def pycma_rows(rows, f, low, high, evals, seed, evaluate=map, **settings):
    """One search with so many points a generation, which returns its mean."""
    import cma

    options = {"bounds": [low, high], "popsize": rows, "seed": seed, "verbose": -9, "verb_log": 0, **settings}
    search = cma.CMAEvolutionStrategy((low + high) / 2, 0.2 * (high[0] - low[0]), options)
    for _ in range(evals // rows):
        points = search.ask()
        search.tell(points, list(evaluate(f, points)))
    return search.result.xfavorite


def cobyqa(f, low, high, evals, seed):
    """From the middle of the box, and then from random points. Its first steps are a fifth of the box."""
    rng, start = np.random.default_rng(seed), (low + high) / 2
    options = {"maxfev": evals, "initial_tr_radius": 0.2 * (high - low).min(), "final_tr_radius": 1e-8}
    while True:
        optimize.minimize(f, start, method="COBYQA", bounds=optimize.Bounds(low, high), options=options)
        start = rng.uniform(low, high)


def l_bfgs_b(f, low, high, evals, seed):
    """From the middle and then from random points, with differences, and no tolerance that would end it early."""
    rng, options = np.random.default_rng(seed), {"maxfun": evals, "maxiter": evals, "ftol": 0, "gtol": 0}
    start = (low + high) / 2
    while True:
        optimize.minimize(f, start, method="L-BFGS-B", bounds=optimize.Bounds(low, high), options=options)
        start = rng.uniform(low, high)


def basin_hopping(f, low, high, evals, seed):
    rng, descent = np.random.default_rng(seed), {"method": "L-BFGS-B", "bounds": optimize.Bounds(low, high)}
    optimize.basinhopping(f, rng.uniform(low, high), niter=evals, minimizer_kwargs=descent, rng=rng)


def coordinated_retry(f, low, high, evals, seed):
    """fcmaes's loop at its defaults, in this process so that calls count. Retries are planned to fill the budget."""
    from fcmaes import advretry, optimizer

    np.random.seed(seed)
    retries = int(100 * (np.sqrt(1 + evals / 75_000) - 1)) + 1  # each hundred are 1,500 evaluations longer
    store = advretry.Store(f.quietly, optimize.Bounds(low, high), 1 + retries // 100, 100, 500, retries)
    store.rg.seed(seed)
    store.dump = lambda: None  # its log
    store.get_runs_compare_incr = lambda _, count=store.get_runs_compare_incr: count(np.inf) and not f.finished
    advretry._retry_loop(0, [np.random.default_rng(seed)], store, optimizer.de_cma(1500).minimize, np.inf)


def random_search(f, low, high, evals, seed):
    rng = np.random.default_rng(seed)
    while True:
        f(rng.uniform(low, high))


# Each with the package that it comes from.
PEERS = {
    "random": (random_search, "numpy"),
    "scipy-de": (scipy_de, "scipy"),
    "pygmo-de": (pygmo_ring, "pygmo"),
    "biteopt": (biteopt, "fcmaes"),
    "minion-jso": (partial(minion, "jSO"), "minionpy"),
    "minion-arrde": (partial(minion, "ARRDE"), "minionpy"),
    "pycma-bipop": (partial(pycma, "fmin2", {"bipop": True}), "cma"),
    "lq-cma-es": (partial(pycma, "fmin_lq_surr2", {}), "cma"),
    "cobyqa": (cobyqa, "scipy"),
    "pycma-32": (partial(pycma_rows, 32), "cma"),
    "pycma-40": (partial(pycma_rows, 40), "cma"),
    "pycma-diagonal": (partial(pycma_rows, 24, CMA_diagonal=True), "cma"),
    "l-bfgs-b": (l_bfgs_b, "scipy"),
    "basin-hopping": (basin_hopping, "scipy"),
    "coordinated-retry": (coordinated_retry, "fcmaes"),
}


def run(name, f, low, high, evals, seed):
    with warnings.catch_warnings(action="ignore"):
        return PEERS[name][0](f, low, high, evals, seed)


def version(name):
    peer, package = PEERS[name]
    settings = repr((peer.args, peer.keywords)) if isinstance(peer, partial) else ""
    return digest(getattr(peer, "func", peer), settings, importlib.metadata.version(package))
