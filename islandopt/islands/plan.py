"""What a worker needs to know for a whole run, and which of its islands are at work."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.base import Algorithm
from ..evaluation.programs.keeping import Keeping
from ..evaluation.requests import Request
from ..problem.problem import Problem
from .lag import Lag
from .snapshots import Slot


@dataclass(frozen=True)
class Pipelining:
    """How points go through the pipeline of the ask/tell search."""

    policy: Callable[[Any], Any]  # makes the `Policy` of a `Window`
    lag: Lag | None = None  # None: whole batches, as their islands' turns come
    in_order: bool = True  # else values are taken in as they come, and a seed no longer gives one answer
    # These two save time, and cost evaluations:
    ahead: bool = False  # steady-state islands propose while their earlier points are out
    spares: bool = False  # a worker for which no island has a point gets a spare one


@dataclass(frozen=True)
class Stage:
    """A span of a run in which the same islands work. Islands are numbered in the order in which they join."""

    start: int  # in evaluations
    end: int
    joined: int  # islands so far
    live: np.ndarray  # those that have not retired
    pipelined: frozenset[int]  # of all, those that work in the pipeline. Either all live islands do, or none.
    drains: bool = False  # the next stage has no pipeline, so no point may be out at the end
    depths: tuple[int, ...] = ()  # of each island's level; empty if all are at the finest


class Cast(NamedTuple):
    """As in a `Plan`."""

    algorithms: list[Algorithm]
    populations: list[int]


@dataclass
class Plan:
    """Sent to each worker as it starts. If a strategy changes the islands, workers get only their new `Cast`."""

    problem: Problem
    algorithms: list[Algorithm]  # one an island, also of those that have yet to join
    populations: list[int]
    stage: Stage
    pipelining: Pipelining
    seed: int
    noisy: bool = False  # a point may be evaluated again, and the answer is an estimate
    target: float | None = None  # as minimised
    threads: int = 1
    device: str = "cpu"
    durable: bool = False  # evaluations are kept on disk
    keeping: Keeping | None = None  # of a program's directories
    max_cost: float | None = None
    interpreted: bool = False  # see `kernels.interpreting`
    outside: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # see `Context.outside`

    @property
    def islands(self) -> int:
        return self.stage.joined

    def request(self, island: int, numbers: np.ndarray, x: np.ndarray, migrants: bool = False) -> Request:
        genomes = self.problem.space.library.of(x) or None
        return Request(island, numbers, x, migrants, self.algorithms[island].uses_slopes, genomes, self.depth(island))

    def request_for(self, trials: Sequence[Slot]) -> Request:
        """They have one island and one purpose."""
        numbers, x = np.array([trial.number for trial in trials]), np.array([trial.x for trial in trials])
        request = self.request(trials[0].island, numbers, x)
        return replace(request, purpose=trials[0].purpose) if trials[0].purpose else request

    def depth(self, island: int) -> int:
        """See `Fidelity`."""
        return self.stage.depths[island] if self.stage.depths else 0

    def cost_left(self, islands: Iterable[tuple[int, int]]) -> float:
        """After these islands have made so many evaluations each. Rounding cannot cost the last evaluation."""
        if not (self.max_cost and (fidelity := self.problem.fidelity)):
            return math.inf
        return self.max_cost * (1 + 1e-12) - math.fsum(n * fidelity.cost(self.depth(i)) for i, n in islands)

    @cached_property
    def pipelined(self) -> bool:
        """If not, islands go on by themselves between barriers."""
        return self.stage.live[0] in self.stage.pipelined

    @cached_property
    def labels(self) -> list[str]:
        return [algorithm.label for algorithm in self.algorithms]

    @cached_property
    def rows(self) -> int:
        """The most rows that an island can show."""
        return max(a.rows(n) for a, n in zip(self.algorithms, self.populations, strict=True))

    @cached_property
    def costs(self) -> np.ndarray:
        """Each island's evaluations in a typical iteration; 0 once it has retired."""
        costs, dim = np.zeros(self.islands, np.int64), self.problem.space.dim
        costs[self.stage.live] = [self.algorithms[i].cost(self.populations[i], dim) for i in self.stage.live]
        return costs

    @cached_property
    def answers_from_populations(self) -> bool:
        """Whether the result is drawn from the islands' rows, as a front or several optima are."""
        return any(algorithm.niching or algorithm.multi_objective for algorithm in self.algorithms)
