"""What a worker needs to know for a whole run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algorithms.base import Algorithm
from ..evaluation.programs.keeping import Keeping
from ..problem.problem import Problem

COSTLY = 0.02  # seconds: an evaluation that takes this long is written to disk before the next one starts


@dataclass(frozen=True)
class Sequencing:
    """How the islands of a `SequencedHost` take turns."""

    lag: int | None = None  # points out at a time; None: whole batches, as their islands' turns come
    in_order: bool = True  # else values are taken in as they come, and a seed no longer gives one answer
    noisy: bool = False  # a point may be evaluated again, and the run ends by estimating its best


@dataclass
class Plan:
    """Sent once to each worker."""

    problem: Problem
    algorithms: list[Algorithm]  # one an island
    populations: list[int]
    seed: int
    target: float | None = None  # as minimised
    threads: int = 1
    device: str = "cpu"
    record: bool = False  # hosts report every evaluation
    durable: bool = False  # and those are kept on disk
    keeping: Keeping | None = None  # of a program's directories
    projects: bool = True  # onto curved equalities, for the algorithms that need it
    sequencing: Sequencing | None = None  # None: islands go on by themselves between barriers

    @property
    def islands(self) -> int:
        return len(self.algorithms)

    @cached_property
    def labels(self) -> list[str]:
        return [algorithm.label for algorithm in self.algorithms]

    @cached_property
    def rows(self) -> int:
        """The most rows that an island can show."""
        return max(a.rows(n) for a, n in zip(self.algorithms, self.populations, strict=True))

    @cached_property
    def costs(self) -> np.ndarray:
        """Each island's evaluations in a typical iteration."""
        dim = self.problem.space.dim
        return np.array([a.cost(n, dim) for a, n in zip(self.algorithms, self.populations, strict=True)])

    @cached_property
    def answers_from_populations(self) -> bool:
        """Whether the result is drawn from the islands' rows, as a front or several optima are."""
        return any(algorithm.niching or algorithm.multi_objective for algorithm in self.algorithms)
