"""Islands of one algorithm and size, which step together."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..algorithms.base import KernelAlgorithm
from ..backends import Backend
from ..evaluation.requests import Request, Scored
from ..kernels.layout import PENDING, SCORED, UNLIMITED
from ..kernels.random import island_key
from ..kernels.records import Levels
from ..support.errors import PluginError
from . import memory
from .plan import Plan
from .snapshots import Snapshot


class Group(ABC):
    """`k` is an island's place in the group."""

    fuses = False  # whether `step` can evaluate the objective itself

    def __init__(self, plan: Plan, islands: list[int], backend: Backend) -> None:
        self.plan, self.islands, self.space = plan, np.array(islands), plan.problem.space
        self.algorithm, population = plan.algorithms[islands[0]], plan.populations[islands[0]]
        if (free := backend.device_memory(self.algorithm)) is not None:
            memory.require(plan, islands, free, "GPU memory", copies=2)
        self.arrays = backend.arrays(self.algorithm, population, len(islands))
        self.counters = counters = self.arrays.counters
        counters.population, counters.best_at, counters.serial = population, UNLIMITED, -1
        counters.key = [island_key(plan.seed, island) for island in islands]
        self.arrays.core.best_score[:] = math.inf
        self._levels = Levels(self.arrays.core.level)
        self._levels.first_slack = -any(c.has_equality for c in plan.problem.constraints)
        self._aim()

    def _aim(self) -> None:
        self._levels.target = math.nan if self.plan.target is None else self.plan.target

    @abstractmethod
    def step(self, allowance: int) -> None:
        """Go on until each island is done or needs scores, making up to `allowance` evaluations in each."""

    def requests(self) -> list[Request]:
        """The trials that islands wait for."""
        arrays, counters, requests = self.arrays, self.counters, []
        flags = arrays.download(arrays.core.flag)
        for k, done in enumerate(counters.done.tolist()):
            if not done and len(rows := (flags[k, : counters.wanted[k]] == PENDING).nonzero()[0]):
                rows = rows[: counters.quota.item(k) - counters.nfev.item(k)]
                x = self.space.snap(arrays.core.trial[k][arrays.upload(rows)])
                requests.append(Request(self.islands.item(k), rows + self._first_number(k), x))
        return requests

    def _first_number(self, k: int) -> int:
        """The place of the open batch's row 0 in the island's order of evaluation.

        Both counters grow as rows are scored, so the order in which that happens does not matter.
        """
        return self.counters.nfev.item(k) - self.counters.tallied.item(k)

    def deliver(self, k: int, scored: Scored) -> np.ndarray:
        """Hand island `k` the scores of some of its trials, and return their rows."""
        arrays, rows = self.arrays, scored.request.numbers - self._first_number(k)
        places = arrays.upload(rows)
        arrays.core.trial_score[k][places] = arrays.upload(scored.scores.array)
        arrays.core.flag[k][places] = SCORED
        return rows

    def snapshot(self, k: int) -> Snapshot:
        arrays = {name: np.array(self.arrays.download(a[k]), order="C") for name, a in self.arrays.state().items()}
        return Snapshot(self.counters[k].copy(), arrays)

    def restore(self, k: int, snapshot: Snapshot) -> None:
        self.counters[k] = snapshot.counters
        for name, array in self.arrays.state().items():
            array[k] = self.arrays.upload(snapshot.arrays[name])
        self._aim()


class KernelGroup(Group):
    def __init__(self, plan: Plan, islands: list[int], backend: Backend) -> None:
        super().__init__(plan, islands, backend)
        assert isinstance(self.algorithm, KernelAlgorithm)
        self.stepper = backend.stepper(self.arrays, self.algorithm)
        self.fuses = self.stepper.fuses

    def step(self, allowance: int) -> None:
        try:
            self.stepper.step(allowance)
        except Exception as error:
            raise PluginError(f"algorithm {self.algorithm.label}: a kernel raised {error!r}") from error
