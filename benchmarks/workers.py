"""What more workers gain, on a simulated clock: the best value after so many mean times of an evaluation.

Times are lognormal, and our own work takes none. The figure is the mean over some BBOB functions of the decimal
logarithm of the error, so lower is better. The peers get each value as it comes, where their methods allow.
"""

import argparse
import contextlib
import heapq
import itertools
import logging
import math

import design_peers
import ioh
import numpy as np
import pandas as pd
import runs

import islandopt
from islandopt.api.arguments import Arguments
from islandopt.api.configure import configure
from islandopt.driver.loop import Driver
from islandopt.evaluation.gate import Gate
from islandopt.evaluation.objective import Objective
from islandopt.evaluation.requests import Evaluator
from islandopt.executors.local import LocalExecutor

DIM, SIGMA, TIMES = 8, 0.7, (10, 30, 100)
BOX = [(-5, 5)] * DIM
FUNCTIONS = (3, 6, 8, 10, 17, 21)
MOST_TRIALS = 2600  # of TPE, whose own work grows with their square


class Cluster:
    """Workers that evaluate `function`. It raises `Finished` when the time is up."""

    def __init__(self, function, workers, seed, until=TIMES[-1]):
        self.function, self.workers, self.until, self.now = function, workers, until, 0.0
        self.rng, self.running, self.count = np.random.default_rng(seed), [], itertools.count()
        self.errors = []  # with the time at which each came

    @property
    def free(self):
        return self.workers - len(self.running)

    def start(self, x, tag):
        end = self.now + self.rng.lognormal(-(SIGMA**2) / 2, SIGMA)
        heapq.heappush(self.running, (end, next(self.count), self.function(x), tag))

    def wait(self):
        self.now, _, value, tag = heapq.heappop(self.running)
        if self.now > self.until:
            raise runs.Finished
        self.errors.append((self.now, value - self.function.optimum.y))
        return tag, value


class Simulated(Evaluator):
    def __init__(self, cluster, problem):
        super().__init__()
        self.cluster, self.gate = cluster, Gate(problem, Objective(problem))

    @property
    def busy(self):
        return False  # at the end, nothing is waited for

    def evaluate(self, requests, deadline):
        for part in self._parts(requests, 1, self.cluster.free):
            self.cluster.start(part.x[0], part)
        part, _ = self.cluster.wait()
        self._ended(part, [])
        return [self.gate.evaluate(part)]


def ours(mode, cluster, seed, **options):
    """As `minimize` with only `max_time`, so it is not told how many evaluations it will have."""
    options = {"concurrency": cluster.workers, "mode": mode, "seed": seed, "max_time": 1e9, **options}
    setup = configure(Arguments.of({"fun": lambda x: cluster.function(x), "bounds": BOX, **options}))
    _, error = Driver(setup, None, (), LocalExecutor(setup.plan, Simulated(cluster, setup.plan.problem))).run()
    if error:
        raise error


def tpe(cluster, seed):
    study = design_peers.study_with("TPESampler", 1, False, cluster.workers, seed)
    while True:
        while cluster.free:
            trial = study.ask()
            cluster.start([trial.suggest_float(f"x{j}", *BOX[j]) for j in range(DIM)], trial)
        study.tell(*cluster.wait())


def pycma(cluster, seed):
    """Its usual 10 points a generation, or the next multiple of the workers. It restarts when it has converged."""
    import cma

    rows = -(-10 // cluster.workers) * cluster.workers
    for restart in itertools.count():
        options = {"bounds": [-5, 5], "popsize": rows, "seed": seed + restart, "verbose": -9, "verb_log": 0}
        search = cma.CMAEvolutionStrategy(np.zeros(DIM), 2.0, options)
        while not search.stop():
            points, values = search.ask(), {}
            queue = list(enumerate(points))
            while len(values) < rows:
                while queue and cluster.free:
                    cluster.start(*queue.pop()[::-1])
                values.update([cluster.wait()])
            search.tell(points, [values[i] for i in range(rows)])


def random(cluster, seed):
    rng = np.random.default_rng(seed + 1)
    while True:
        while cluster.free:
            cluster.start(rng.uniform(-5, 5, DIM), None)
        cluster.wait()


PEERS = {"tpe": tpe, "pycma": pycma, "random": random}


def run(name, workers, number, instance):
    until = max(time for time in TIMES if name != "tpe" or time * workers <= MOST_TRIALS)
    cluster = Cluster(ioh.get_problem(number, instance, DIM), workers, seed := 100 * instance + number, until)
    with contextlib.suppress(runs.Finished):
        PEERS[name](cluster, seed) if name in PEERS else ours(name, cluster, seed)
    best = (min(error for at, error in cluster.errors if at <= time) for time in TIMES if time <= until)
    return dict(zip(map(str, TIMES), (math.log10(max(error, 1e-8)) for error in best), strict=False))


def version(name):
    return runs.digest(*((PEERS[name],) if name in PEERS else (islandopt, ours)), Cluster)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["sync", "async", *PEERS])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 4, 16, 64, 256])
    parser.add_argument("--instances", type=int, nargs="+", default=[21, 22], help="tuning used 1 and 2")
    runs.add_options(parser)
    options = parser.parse_args()
    logging.getLogger("islandopt").setLevel(logging.ERROR)
    tasks = list(itertools.product(options.only, options.workers, FUNCTIONS, options.instances))
    table = pd.DataFrame(tasks, columns=["optimiser", "workers", "function", "instance"])
    found = pd.DataFrame(runs.kept(run, tasks, version, options)).groupby([table.optimiser, table.workers], sort=False)
    print(found.mean().unstack().round(2).to_string())


if __name__ == "__main__":
    main()
