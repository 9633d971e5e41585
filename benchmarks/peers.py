"""The other optimisers, behind one call: `peer(f, low, high, evals, seed)`."""

import numpy as np


def scipy_de(f, low, high, evals, seed):
    from scipy.optimize import differential_evolution

    differential_evolution(f, list(zip(low, high, strict=True)), maxiter=evals, tol=0, seed=seed)


def pygmo_ring(f, low, high, evals, seed):
    """Eight self-adaptive DE islands of 32 on a ring, stepped in turn so that one process counts the calls."""
    import pygmo

    class Problem:
        def fitness(self, x):
            return [f(x)]

        def get_bounds(self):
            return low, high

        def __deepcopy__(self, memo):
            return self

    islands = [pygmo.population(Problem(), 32, seed=8 * seed + i) for i in range(8)]
    algorithms = [
        pygmo.algorithm(pygmo.de1220(gen=10, ftol=0, xtol=0, memory=True, seed=8 * seed + i)) for i in range(8)
    ]
    while True:
        islands = [algorithm.evolve(island) for algorithm, island in zip(algorithms, islands, strict=True)]
        bests = [(island.champion_x, island.champion_f) for island in islands]
        for i, island in enumerate(islands):
            island.set_xf(island.worst_idx(), *bests[i - 1])


def biteopt(f, low, high, evals, seed):
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    bitecpp.minimize(f.quietly, Bounds(low, high), max_evaluations=evals, rg=np.random.default_rng(seed))


def _minion(name):
    def run(f, low, high, evals, seed):
        import minionpy

        bounds = list(zip(low.tolist(), high.tolist(), strict=True))
        batch = lambda points: [f.quietly(np.array(x)) for x in points]  # noqa: E731
        minionpy.Minimizer(func=batch, x0=None, bounds=bounds, algo=name, maxevals=evals, seed=seed).optimize()

    return run


def pycma_bipop(f, low, high, evals, seed):
    import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [low, high], "maxfevals": evals, "seed": seed, "verbose": -9, "verb_log": 0}

    def start():
        return low + (high - low) * rng.uniform(0.1, 0.9, len(low))

    cma.fmin2(f, start, 0.2 * (high[0] - low[0]), options, restarts=9, bipop=True)


PEERS = {
    "scipy-de": scipy_de,
    "pygmo-de-ring": pygmo_ring,
    "biteopt": biteopt,
    "minion-jso": _minion("jSO"),
    "minion-arrde": _minion("ARRDE"),
    "pycma-bipop": pycma_bipop,
}


def cobyqa(f, low, high, evals, seed):
    """From the middle of the box, and then from random points. Its first steps are a fifth of the box."""
    from scipy.optimize import Bounds, minimize

    rng, start = np.random.default_rng(seed), (low + high) / 2
    options = {"maxfev": evals, "initial_tr_radius": 0.2 * (high - low).min(), "final_tr_radius": 1e-8}
    while True:
        minimize(f, start, method="COBYQA", bounds=Bounds(low, high), options=options)
        start = rng.uniform(low, high)


def lq_cma_es(f, low, high, evals, seed):
    import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [low, high], "maxfevals": evals, "seed": seed, "verbose": -9, "verb_log": 0}

    def start():
        return low + (high - low) * rng.uniform(0.1, 0.9, len(low))

    cma.fmin_lq_surr2(f, start, 0.2 * (high[0] - low[0]), options, restarts=9)


def pycma_rows(rows):
    """One search with so many points a generation, which returns its mean."""

    def run(f, low, high, evals, seed, evaluate=map):
        import cma

        options = {"bounds": [low, high], "popsize": rows, "seed": seed, "verbose": -9, "verb_log": 0}
        search = cma.CMAEvolutionStrategy((low + high) / 2, 0.2 * (high[0] - low[0]), options)
        for _ in range(evals // rows):
            points = search.ask()
            search.tell(points, list(evaluate(f, points)))
        return search.result.xfavorite

    return run


FOR_COSTLY = {"cobyqa": cobyqa, "lq-cma-es": lq_cma_es, "pycma-40": pycma_rows(40), "pycma-32": pycma_rows(32)}
