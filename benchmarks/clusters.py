"""Workers that take lognormal times, on a simulated clock or by really sleeping. The unit is the mean time."""

import heapq
import itertools
import threading
import time

import numpy as np
import runs

from islandopt.api.arguments import Arguments
from islandopt.api.configure import configure
from islandopt.api.goal import MINIMIZE
from islandopt.driver.loop import Driver
from islandopt.evaluation.gate import Gate
from islandopt.evaluation.objective import Objective
from islandopt.evaluation.requests import Evaluator
from islandopt.executors.local import LocalExecutor
from islandopt.search.state import Clock


class Cluster:
    """On a simulated clock, where the optimiser's own work takes no time. It raises `Finished` when the time is up."""

    def __init__(self, function, workers, seed, until, sigma):
        self.function, self.workers, self.until, self.sigma, self.now = function, workers, until, sigma, 0.0
        self.rng, self.running, self.count = np.random.default_rng(seed), [], itertools.count()
        self.values = []  # with the time at which each came
        self.worked = 0.0

    @property
    def free(self):
        return self.workers - len(self.running)

    @property
    def busy(self):
        return self.worked / self.workers / self.until

    def duration(self):
        seconds = self.rng.lognormal(-(self.sigma**2) / 2, self.sigma)
        self.worked += max(min(seconds, self.until - self.now), 0.0)
        return seconds

    def start(self, x, tag):
        heapq.heappush(self.running, (self.now + self.duration(), next(self.count), self.function(x), tag))

    def wait(self):
        self.now, _, value, tag = heapq.heappop(self.running)
        if self.now > self.until:
            raise runs.Finished
        self.values.append((self.now, value))
        return tag, value

    def minimize(self, bounds, goal=MINIMIZE, **options):
        """With only `max_time`, the search is not told how many evaluations it will have."""
        options = {"fun": lambda x: self.function(x), "bounds": bounds, "max_time": self.until, **options}
        setup = configure(Arguments.of({"concurrency": self.workers, **options}), goal)
        driver = Driver(setup, None, (), LocalExecutor(setup.plan, _Evaluator(self, setup.plan.problem)))
        driver.state.clock = _Clock()
        driver.state.clock.cluster = self
        result, error = driver.run()
        if error and not isinstance(error, runs.Finished):
            raise error
        return result


class _Clock(Clock):
    @property
    def this_call(self):
        return self.cluster.now


class _Evaluator(Evaluator):
    def __init__(self, cluster, problem):
        super().__init__()
        self.cluster, self.gate = cluster, Gate(problem, Objective(problem))

    @property
    def busy(self):
        return False  # at the end, nothing is waited for

    @property
    def room(self):
        return self.cluster.free

    def evaluate(self, requests, deadline):
        for part in self._parts(requests, 1, self.cluster.free):
            self.cluster.start(part.x[0], part)
        part, _ = self.cluster.wait()
        self._ended(part, [])
        return [self.gate.evaluate(part)]


class Sleeping(Cluster):
    """Threads that sleep, for `mean` seconds on average. The clock starts with the first evaluation."""

    def __init__(self, function, workers, seed, until, sigma, mean):
        super().__init__(function, workers, seed, until, sigma)
        self.mean, self._began, self._lock = mean, None, threading.Lock()

    def _evaluate(self, x):
        with self._lock:
            self._began = self._began or time.monotonic()
            self.now = (time.monotonic() - self._began) / self.mean
            value, end = self.function(x), self.now + (seconds := self.duration())
            self.values.append((end, value))
        time.sleep(self.mean * max(min(seconds, self.until + 1 - (end - seconds)), 0.0))
        return value

    def minimize(self, bounds, **options):
        import islandopt

        options = {"concurrency": self.workers, "threads": self.workers, "max_time": self.until * self.mean, **options}
        islandopt.minimize(self._evaluate, bounds, progress=False, **options)
