"""Which islands go on which worker, and when to spread single evaluations instead."""

import enum
import heapq
import time

import numpy as np

from ...islands.messages import Report

_WORTH = 0.85  # a new layout must promise this share of the present time, or less
_ROUND_TRIP = 2e-3  # seconds, and again for every eight workers


class Layout(enum.Enum):
    HOSTED = enum.auto()  # the islands live on the workers
    SPREAD = enum.auto()  # they step in the driver, and the workers evaluate their points


def deal(loads: np.ndarray, workers: int, islands: np.ndarray) -> list[np.ndarray]:
    """Heaviest island first, each to the worker with the least so far. Some workers may get none."""
    dealt: list[list[int]] = [[] for _ in range(workers)]
    totals = [(0.0, worker) for worker in range(workers)]
    for island in islands[np.argsort(-loads[islands], kind="stable")].tolist():
        total, worker = totals[0]
        dealt[worker].append(island)
        heapq.heapreplace(totals, (total + max(loads[island], 1e-12), worker))
    return [np.array(sorted(some), int) for some in dealt]


class Balancer:
    """Measures the islands' work over whole epochs."""

    def __init__(self, costs: np.ndarray, barrier: bool) -> None:
        self.loads, self._costs, self.barrier = costs.astype(float), costs, barrier
        self.nfev, self._iterations = np.zeros((2, len(costs)), np.int64)  # the most that each island has reported
        self._before: tuple[np.ndarray, np.ndarray] | None = None
        self._seconds = np.zeros(len(costs))
        self._since, self._window = time.monotonic(), 0.5

    def note(self, report: Report) -> None:
        islands = report.islands
        self._seconds[islands] += report.seconds
        self.nfev[islands] = np.maximum(self.nfev[islands], report.counters.nfev)
        self._iterations[islands] = np.maximum(self._iterations[islands], report.counters.iteration)

    def review(self, hosted: list[np.ndarray] | None, workers: int, may_spread: bool) -> Layout | None:
        """The layout that would be clearly quicker than now. `hosted` is each worker's islands, or None if spread."""
        now = time.monotonic()
        if self._before is not None and now - self._since < self._window:
            return None
        before, seconds = self._before, self._seconds
        self._before = self.nfev.copy(), self._iterations.copy()
        self._seconds, self._since = np.zeros(len(seconds)), now
        if before is None:
            return None
        self._window = min(self._window * 1.5, 10.0)
        evals, rounds = self.nfev - before[0], self._iterations - before[1]
        each = seconds / np.maximum(evals, 1)
        if not self.barrier:  # islands ran for unequal numbers of iterations; compare them at equal ones
            if not evals[self._costs > 0].all():
                return None
            scale = evals.sum() / self._costs.sum()
            seconds, rounds = each * self._costs * scale, np.full(len(each), scale)
        self.loads = seconds
        times = {
            Layout.HOSTED: max(seconds[islands].sum() for islands in deal(seconds, workers, self._costs.nonzero()[0]))
        }
        spread = max(seconds.sum() / workers, (each * rounds).max()) + rounds.max() * _ROUND_TRIP * (1 + workers / 8)
        if may_spread:
            times[Layout.SPREAD] = spread / _WORTH  # at a tie, islands stay in the actors
        present = spread if hosted is None else max((seconds[islands].sum() for islands in hosted), default=0.0)
        best = min(times, key=times.__getitem__)
        return best if times[best] < _WORTH * present and present - times[best] > 0.02 else None
