"""Islands of one algorithm and size, which step together."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..algorithms.base import KernelAlgorithm
from ..backends import Backend
from ..evaluation.requests import Request, Scored
from ..kernels import interpreting
from ..kernels.layout import PENDING, SCORED, UNLIMITED, UNMEASURED
from ..kernels.random import island_key
from ..kernels.records import Levels, Migrants, Routing, Scores
from ..support.errors import PluginError
from ..trials.evaluations import Details
from . import memory
from .plan import Plan
from .snapshots import Snapshot


class Group(ABC):
    """`k` is an island's place in the group."""

    fuses = False  # whether `step` can evaluate the objective itself
    may_ask = True  # whether `step` may ask an ask/tell algorithm for its next batch

    def __init__(self, plan: Plan, islands: list[int], backend: Backend) -> None:
        self.plan, self.islands, self.space = plan, np.array(islands), plan.problem.space
        self.algorithm, population = plan.algorithms[islands[0]], plan.populations[islands[0]]
        free = backend.device_memory(self.algorithm)
        self.on_device = free is not None
        if free is not None:
            memory.require(plan, islands, free, "GPU memory", copies=2)
        self._entry: Callable = interpreting.entry if plan.interpreted else backend.entry
        self.arrays = backend.arrays(self.algorithm, population, len(islands), self._entry)
        self.counters = counters = self.arrays.counters
        self._each = [counters[k] for k in range(len(islands))]
        counters.population, counters.best_at, counters.serial = population, UNLIMITED, -1
        counters.key = [island_key(plan.seed, island) for island in islands]
        self.arrays.core.best_score[:] = math.inf
        self._levels = Levels(self.arrays.core.level)
        self._levels.search_violation = self._levels.search_value = math.inf
        equalities = [c for c in plan.problem.constraints if c.has_equality]
        self._levels.first_slack = UNMEASURED if equalities else 0.0
        projects = self.algorithm.needs_projection or self.algorithm.multi_objective
        self._curved = projects and not all(c.is_linear for c in equalities)
        self.repairs = plan.problem.repairs or self._curved
        self._repaired = [-1] * len(islands)  # the number of each island's latest trial that has been
        self._aim()

    def _aim(self) -> None:
        target = math.nan if self.plan.target is None else self.plan.target
        self._levels.target = [math.nan if self.plan.depth(island) else target for island in self.islands.tolist()]

    @abstractmethod
    def step(self, allowance: int) -> None:
        """Go on until each island is done or needs scores, making up to `allowance` evaluations in each."""

    def pending(self, k: int) -> np.ndarray:
        """The rows of the trials that island `k` waits for."""
        counters = self._each[k]
        if counters.done:
            return np.empty(0, int)
        flags = self.arrays.download(self.arrays.core.flag[k])
        return (flags[: counters.wanted] == PENDING).nonzero()[0][: counters.quota - counters.nfev]

    def requests(self) -> list[Request]:
        arrays, requests = self.arrays, []
        for k, done in enumerate(self.counters.done.tolist()):
            if not done and len(rows := self.pending(k)):
                numbers = rows + self._first_number(k)
                for row in rows[numbers > self._repaired[k]].tolist() if self.repairs or self.space.coarse else ():
                    self.trial(k, row)
                self._repaired[k] = max(self._repaired[k], numbers.item(-1))
                x = self.space.snap(arrays.core.trial[k][arrays.upload(rows)])
                requests.append(self.plan.request(self.islands.item(k), numbers, x))
        return requests

    def trial(self, k: int, row: int) -> np.ndarray:
        """As the objective is to be given it. If it needs repair or rounding, it is first moved, in the island too."""
        held = self.arrays.download(self.arrays.core.trial[k, row]).astype(float)
        x = self.space.snap(held.copy())
        if self.repairs and (moved := self.plan.problem.repair(x, self._curved)) is not x:
            return self.move_trial(k, row, moved)
        if self.space.coarse:  # a coordinate that was only rounded to a whole number keeps its fraction
            self.move_trial(k, row, np.where((self.space.box.integer != 0) & (np.rint(held) == x), held, x))
        return x

    @property
    def appetite(self) -> float:
        return 1.0

    def is_steady_state(self, out: int) -> bool:
        """Whether it can propose more while so many of its trials are `out`."""
        return False

    def move_trial(self, k: int, row: int, x: np.ndarray) -> np.ndarray:
        self.arrays.core.trial[k, row] = self.arrays.upload(x)
        return x

    def _first_number(self, k: int) -> int:
        """The place of the open batch's row 0 in the island's order of evaluation.

        Both counters grow as rows are scored, so the order in which that happens does not matter.
        """
        return self.counters.nfev.item(k) - self.counters.tallied.item(k)

    def deliver(self, k: int, scored: Scored) -> None:
        self.score_trials(k, scored.request.numbers - self._first_number(k), scored.scores.array, scored.details)

    def score_trials(self, k: int, rows: np.ndarray, scores: np.ndarray, details: list[Details | None] | None) -> None:
        arrays = self.arrays
        places = arrays.upload(rows)
        arrays.core.trial_score[k][places] = arrays.upload(scores)
        arrays.core.flag[k][places] = SCORED

    def discount(self, k: int, score: np.ndarray) -> None:
        """The island is about to count a score that cost no evaluation."""
        self.counters.nfev[k] -= 1
        self.counters.nfail[k] -= np.isinf(score).any()

    def adopt(self, k: int, x: np.ndarray, score: np.ndarray, number: int, offered: bool) -> None:
        """Count a point that the algorithm did not propose. It may also be `offered` as a migrant."""
        route = Routing.row(self.islands.item(k), 1, 0, True, SCORED, number % 2**24, 0, (-1, -1))
        migrant = Migrants(x[None].copy(), Scores(score[None].copy()), Routing(np.array([route])))
        self.arrays.count_migrants(self.islands, migrant)
        if offered and self.counters.started[k]:
            self.arrays.place(self.islands, migrant)

    def expect_equalities(self, k: int, violation: float) -> None:
        """They are relaxed by as much as the first population violates them, so later is too late.

        Their own largest `violation` is the limit, or a constraint of a larger scale would relax them without end.
        """
        if not self.counters.started[k]:
            self._levels.first_slack[k] = min(self._levels.first_slack[k], -violation, UNMEASURED)

    def snapshot(self, k: int) -> Snapshot:
        arrays = {name: np.array(self.arrays.download(a[k]), order="C") for name, a in self.arrays.state().items()}
        return Snapshot(self.counters[k].copy(), arrays)

    def restore(self, k: int, snapshot: Snapshot) -> None:
        self.counters[k] = snapshot.counters
        for name, array in self.arrays.state().items():
            if name != "start_box" or name in snapshot.arrays:  # format 1 has none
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
