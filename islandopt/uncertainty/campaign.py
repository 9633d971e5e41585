"""A *campaign* spends the budget that a search leaves it in rounds, and then makes a claim.

It keeps nothing that does not follow from the seed and the evaluations, so a checkpoint holds nothing of it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..problem.problem import Problem
from ..results.history import Table
from ..trials.evaluations import Evaluations
from ..trials.purposes import SEARCH, Purpose

_STREAM = 7  # tells a campaign's random numbers from the search's
_BEFORE = Purpose(SEARCH, -1)  # of known points, and of the islands' own


class Wish(NamedTuple):
    """A point to evaluate."""

    x: np.ndarray
    purpose: str
    track: int = 0


class Record:
    """The known points, and then the run's own evaluations in their order. Each array has a row for each."""

    def __init__(self, made: Evaluations) -> None:
        purposes = [(details and details.purpose) or _BEFORE for details in made.details]
        self.next_round = max((purpose.round for purpose in purposes), default=-1) + 1
        self.made = made = made[kept := np.flatnonzero(~made.forgotten)]
        self.purpose = np.array([purposes[row].name for row in kept], str)
        self.round, self.track = np.array([purposes[row][1:] for row in kept], int).reshape(-1, 2).T
        self.x, self.valued = made.x, made.scores.value < math.inf

    def __len__(self) -> int:
        return len(self.made)

    def rows(self, *purposes: str) -> np.ndarray:
        return np.flatnonzero(np.isin(self.purpose, purposes))

    def before(self, number: int) -> "Record":
        """As it was when that round began."""
        return Record(self.made[np.flatnonzero(self.round < number)])

    def g(self) -> np.ndarray:
        """A column a constraint, with NaN at failed points. One that a point with a value lacks is just met."""
        each = [d.g if d and valued else () for d, valued in zip(self.made.details, self.valued, strict=True)]
        found = np.zeros((len(self), max(map(len, each), default=0)))
        for row, g in zip(found, each, strict=True):
            row[: len(g)] = g
        return np.where(self.valued[:, None], found, math.nan)


def numbers_by_name(entries: Iterable[Mapping[str, object]]) -> dict[str, np.ndarray]:
    """A column for each name that only ever has numbers, with NaN where it has none."""
    entries = list(entries)
    columns = {name: [e.get(name) for e in entries] for name in dict.fromkeys(name for e in entries for name in e)}
    numeric = (name for name, cells in columns.items() if all(isinstance(c, int | float | None) for c in cells))
    return {name: column for name in numeric if np.isfinite(column := np.array(columns[name], float)).any()}


@dataclass
class Findings:
    remarks: list[str] = field(default_factory=list)  # for the result's message
    doubts: list[str] = field(default_factory=list)  # likewise; with any, the run has no success
    tables: dict[str, Table] = field(default_factory=dict)
    answer: Evaluations | None = None  # if it is not the best evaluation


class Campaign(ABC):
    def __init__(self, problem: Problem, seed: int, workers: int, starts: int) -> None:
        """A round should keep so many `workers` busy. `starts` is the number of points in x0."""
        self.problem, self.space, self.seed, self.workers, self.starts = problem, problem.space, seed, workers, starts

    @abstractmethod
    def opening(self, budget: int) -> int:
        """The evaluations that the islands get first."""

    @abstractmethod
    def next_round(self, record: Record, left: int, budget: int) -> list[Wish]:
        """At least one point. Those beyond what is `left` of the `budget` are dropped."""

    @abstractmethod
    def findings(self, record: Record, ended: bool) -> Findings:
        """Unless the run has `ended`, this must be quick."""

    def rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_STREAM, *keys)))

    def round_size(self, wanted: float, most: int) -> int:
        """A whole number of points for each worker, as far as there is room. No small remainder is left."""
        size = self.workers * math.ceil(max(wanted, 1) / self.workers)
        return most if most < 1.5 * size else size
