"""The arrays of islands that have one algorithm and size, stacked so that one compiled call serves them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..algorithms.base import Algorithm, KernelAlgorithm
from ..kernels import layout as at
from ..kernels import program
from ..kernels.layout import Core, View
from ..kernels.phases import Parameters
from ..kernels.records import Counters, Migrants
from ..problem.problem import Problem
from ..support.errors import PluginError

_TRANSIENT = ("order", "sort_key", "box", "count")


class Shape(NamedTuple):
    axes: tuple[int, ...]
    dtype: DTypeLike


def shapes(problem: Problem, algorithm: Algorithm, population: int) -> dict[str, Shape]:
    """The shape and type of each array of one island. Positions have the run's type; the rest is exact."""
    dim, real, scores = problem.space.dim, problem.space.dtype, 1 + problem.objectives
    rows, batch, own = algorithm.rows(population), population, {}
    if isinstance(algorithm, KernelAlgorithm):
        batch = algorithm.batch(population)
        own = algorithm.arrays(population, dim, scores) or {"nothing": (1,)}  # compiled code needs one
    return {
        "x": Shape((rows, dim), real),
        "score": Shape((rows, scores), float),
        "trial": Shape((batch, dim), real),
        "trial_score": Shape((batch, scores), float),
        "flag": Shape((batch,), np.int8),
        "arrived": Shape((rows,), np.int8),
        "best_x": Shape((dim,), float),
        "best_score": Shape((scores,), float),
        "start_box": Shape((2, dim), real),
        "count": Shape((at.COUNTS,), np.int64),
        "level": Shape((at.LEVELS,), float),
        "order": Shape((rows,), np.int64),
        "sort_key": Shape((rows, 2), float),
        **{name: Shape(axes, float) for name, axes in own.items()},
    }


def allocate(
    one: dict[str, Shape], islands: int, box: np.ndarray, zeros: Callable[..., np.ndarray] = np.zeros
) -> tuple[Core, dict[str, np.ndarray]]:
    """The arrays that all islands have, and their algorithm's own."""
    made = {name: zeros((islands, *shape.axes), shape.dtype) for name, shape in one.items()} | {"box": box}
    return Core(*(made.pop(name) for name in Core._fields)), made


def program_of(
    algorithm: KernelAlgorithm, core: Core, own: dict[str, np.ndarray]
) -> tuple[program.Program, tuple[Core, program.Own, Parameters]]:
    """With the first arguments of its kernels."""
    parameters = algorithm.parameters() or {"nothing": 0.0}
    try:
        start, phases = algorithm.program()
        built = program.build((*algorithm.first, *start), tuple(phases), tuple(own), tuple(parameters))
    except ValueError as error:
        raise PluginError(f"algorithm {algorithm.label}: {error}") from None
    return built, (core, built.own(*own.values()), built.parameters(*parameters.values()))


class IslandArrays(ABC):
    """Subclasses say where the arrays live, and run the kernels of `exchange` there."""

    counters: Counters  # in this process's memory, wherever the rest is

    def __init__(self, problem: Problem, algorithm: Algorithm, population: int, islands: int) -> None:
        box = self.upload(problem.space.box.array.copy())
        self.core, self.own = allocate(shapes(problem, algorithm, population), islands, box, self.zeros)
        self.core.start_box[...] = self.core.box[at.INIT_LOW : at.INIT_HIGH + 1]
        self._views: dict[int, View] = {}

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        return np.zeros(shape, dtype)

    def upload(self, array: np.ndarray) -> np.ndarray:
        return array

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    @abstractmethod
    def count_migrants(self, islands: np.ndarray, migrants: Migrants) -> None:
        """Count the migrants that have just been evaluated. `islands` has the number of each of these islands."""

    @abstractmethod
    def place(self, islands: np.ndarray, migrants: Migrants) -> None: ...

    @abstractmethod
    def _fill(self, view: View) -> None: ...

    def look(self, elites: int) -> View:
        """The best `elites` rows of each island, in buffers that the next call overwrites."""
        if elites not in self._views:
            (k, _, dim), scores = self.core.x.shape, self.core.score.shape[2]
            layout = (k, elites, dim), (k, elites, scores), (k,), (k, dim)
            self._views[elites] = View(*(self.zeros(shape, float) for shape in layout))
        self._fill(self._views[elites])
        return self._views[elites]

    def reserve(self, batch: int) -> None:
        """Make room for so many trials. Those that were there are lost."""
        if batch > self.core.trial.shape[1]:
            old = {name: getattr(self.core, name) for name in ("trial", "trial_score", "flag")}
            new = {name: self.zeros((len(a), batch, *a.shape[2:]), a.dtype) for name, a in old.items()}
            self.core = self.core._replace(**new)

    def state(self) -> dict[str, np.ndarray]:
        """The arrays that, with the counters, are the islands' whole state."""
        return {**{name: array for name, array in self.core._asdict().items() if name not in _TRANSIENT}, **self.own}


class Stepper(ABC):
    """Runs a kernel algorithm's program on its islands' arrays."""

    fuses: bool  # whether it can evaluate the objective itself

    def __init__(self, arrays: IslandArrays, algorithm: KernelAlgorithm) -> None:
        self.program, self.state = program_of(algorithm, arrays.core, arrays.own)
        self.counters = arrays.counters

    @abstractmethod
    def step(self, allowance: int) -> None:
        """Go on until each island is done or needs scores, making up to `allowance` evaluations in each."""
