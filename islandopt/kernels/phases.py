"""The kinds of phase. A barrier stands between one phase and the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

Kernel = Callable[..., object]
Function = TypeVar("Function", bound=Kernel)

KERNELS: list[Kernel] = []


class Parameters(Protocol):
    """The numbers of `KernelAlgorithm.parameters`, by name."""

    def __getattr__(self, name: str) -> float: ...


class State(Protocol):
    """One island as a kernel sees it. The arrays of `KernelAlgorithm.arrays` are there too, by name."""

    x: np.ndarray
    score: np.ndarray
    trial: np.ndarray
    trial_score: np.ndarray
    order: np.ndarray
    sort_key: np.ndarray
    count: np.ndarray
    arrived: np.ndarray
    best_score: np.ndarray
    start_box: np.ndarray
    box: np.ndarray
    low: np.ndarray
    high: np.ndarray
    dim: int
    population: int
    size: int
    progress: float
    slack: float
    key: np.uint64
    p: Parameters

    def __getattr__(self, name: str) -> np.ndarray: ...


def kernel(function: Function) -> Function:
    """Mark a module-level function as one that backends compile. It stays callable as Python."""
    KERNELS.append(function)
    return function


@kernel
def population(s: State) -> int:
    """The default `count` of a phase over rows."""
    return s.population


@kernel
def dimension(s: State) -> int:
    return s.dim


@kernel
def once(s: State) -> int:
    return 1


@dataclass(frozen=True)
class Phase:
    """One step of an iteration: `Rows`, `Island`, `Leader` or `Evaluate`."""

    function: Callable[..., None] | None
    count: Callable[[State], int]


@dataclass(frozen=True)
class Rows(Phase):
    """`function(s, i)` for each row below `count(s)`, in any order. It may write to row `i` alone."""

    count: Callable[[State], int] = population


@dataclass(frozen=True)
class RowsInBox(Rows):
    """`Rows` whose trials are in the box already, so that the `Evaluate` after them need not clip."""


@dataclass(frozen=True)
class Arrivals(Rows):
    """`function(s, i)` for each row that a migrant has taken over since the last iteration."""


@dataclass(frozen=True)
class Columns(Phase):
    """`function(s, first, last)` on ranges of coordinates: a reduction over the rows, in row order."""

    count: Callable[[State], int] = dimension


@dataclass(frozen=True)
class Island(Phase):
    """`function(s)` once."""

    count: Callable[[State], int] = once


@dataclass(frozen=True)
class Leader(Island):
    """`function(s)` once, with the island's best row in `s.order[0]`. On a GPU, all threads look for that row."""


@dataclass(frozen=True)
class Evaluate(Phase):
    """Clip the first `count(s)` rows of `s.trial` to the box, and fill their `s.trial_score`.

    `Rows` of the same count just before it clip each trial as they go, and so may not read each other's.
    """

    function: None = None
    count: Callable[[State], int] = population
