"""The two ways to write an algorithm."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..kernels import Phase
from ..kernels.engine import begin_search
from ..kernels.records import Box, Counters, Levels, Scores, read_only
from ..migration import Strategy
from ..problem.entries import Entries
from ..problem.space import Space
from ..support.describe import construction
from .common import FIRST_POPULATION
from .dominance import crowded_order
from .offers import Demands, Offers
from .variation import Variation

Phases = Sequence[Phase]


class Algorithm:
    """What the driver needs to know about any algorithm."""

    name: ClassVar[str] = ""  # the class's name when empty
    min_population = 1
    default_islands: ClassVar[int] = 4
    multi_objective: ClassVar[bool] = False  # it ranks by dominance, and serves `pareto` alone
    any_objectives: ClassVar[bool] = False  # it serves one objective and several alike
    elastic: ClassVar[bool] = False  # it makes its batches as large as `island.wanted`, so as to fill the workers
    niching: ClassVar[bool] = False  # it keeps several optima apart, and fills `result.optima`
    learns: ClassVar[bool] = False  # it reads the evaluations of all islands, in `island.evaluated`
    uses_slopes: ClassVar[bool] = False  # it reads `island.slopes`, so `jac` is called for its points
    needs_residuals: ClassVar[bool] = False  # it reads `island.residuals`, and serves `least_squares` alone
    needs_projection: ClassVar[bool] = False  # it cannot follow a curved equality, so its trials are moved onto it
    structured: ClassVar[bool] = False  # its orders, subsets and genomes are valid, so it may be given those
    refines: ClassVar[bool] = False  # the default hands it each new best point; the others explore apart
    self_sufficient: ClassVar[bool] = False  # as the only algorithm, it gets no migration unless that is asked for

    def offers(self, d: Demands) -> Offers:
        """Its part in the default search, for a call that it can serve. Only the built-in algorithms are asked."""
        yield from ()

    def strategies(self, every: int) -> list[Strategy]:
        """The migration that it brings to the default search."""
        return []

    def default_population(self, dim: int) -> int:
        return 32

    def population_for(self, dim: int, objectives: int) -> int:
        """`default_population`, for an algorithm that needs more with more objectives."""
        return self.default_population(dim)

    def cost(self, population: int, dim: int) -> int:
        """Evaluations in a typical iteration. Islands share `max_evals` in this proportion."""
        return population

    def rows(self, population: int) -> int:
        """The points that an island holds, and strategies can see."""
        return population

    def memory(self, population: int, dim: int) -> int:
        """Bytes that an island needs beyond its declared arrays, if that can be large."""
        return 0

    def check(self, box: np.ndarray) -> None:
        """Raise `UsageError` if the algorithm cannot search this box."""

    @property
    def may_be_steady(self) -> bool:
        """Whether its own class says when it is steady-state. A subclass may have changed `ask` and `tell`."""
        return "is_steady_state" in vars(type(self))

    @property
    def label(self) -> str:
        return vars(type(self)).get("name") or type(self).__name__

    def __repr__(self) -> str:
        return construction(self)


class KernelAlgorithm(Algorithm):
    """A list of phases, compiled for CPU threads and for CUDA."""

    first: Phases = FIRST_POPULATION  # It draws and evaluates a new population.
    start: Phases = ()  # after the first population is evaluated
    phases: Phases = ()  # one iteration
    cuda: ClassVar[bool] = True  # False: it steps on the CPU on any device

    def program(self) -> tuple[Phases, Phases]:
        """`start` and `phases`. An algorithm whose settings choose among several overrides this."""
        return self.start, self.phases

    def parameters(self) -> dict[str, float]:
        """The numbers that kernels read from `s.p`."""
        return {name: float(value) for name, value in vars(self).items()}

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        """The shapes of the algorithm's own arrays, which start as zeros."""
        return {}

    def batch(self, population: int) -> int:
        """Rows of `s.trial`."""
        return population


class Context:
    """An island as an `AskTell` algorithm sees it."""

    rng: np.random.Generator  # fresh for every call: a function of seed, island and iteration
    scores: np.ndarray  # in `tell`: a row [violation, value] for each point
    constraints: np.ndarray  # in `tell`: a row of g values for each point, feasible where g <= 0
    residuals: np.ndarray  # in `tell`, under `least_squares`: a row for each point, NaN where it failed
    slopes: list[np.ndarray | None]  # in `tell`: for each point, what `jac` gave, as in `Details.jacobian`
    ages = np.zeros(0, int)  # in `tell`: for each point, the asks since its own; all 0 unless it is steady-state
    places = np.zeros(0, int)  # in `tell`: for each point, its row in what that `ask` returned
    held: tuple[np.ndarray, np.ndarray]  # with several objectives: the points that the island holds, and their scores
    objectives = 1
    equality_tol = 1e-6
    unordered: np.ndarray  # True for each variable whose values are names, so that none is nearer than another

    room = 0  # in `ask`, if `elastic`: the points that would fill its part of the workers; 0 if that is not known
    out = 0  # in `ask` and `is_steady_state`: its own earlier points that have yet to come back
    by_strategy = False  # in `arrive`: a strategy sent the point, which is no mere seed such as those of `x0`
    noisy = False
    differentiable = False  # `jac` was given
    repairs = False  # points may be moved between `ask` and `tell`, to meet constraints
    revision = 0  # On a coarse level, it changes whenever the earlier values in `evaluated` are corrected anew.

    _revision_reach: Callable[[], float] = float  # It gives how far that may have moved the optimum, in box widths.
    _training_data: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
    _pending: Callable[[], np.ndarray] | None = None
    _details_of: Callable[[np.ndarray], Sequence[Any]] | None = None  # It gives `Details` or None for each row.
    _outside: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    _snap: Callable[[np.ndarray], np.ndarray] | None = None
    _repair: Callable[[np.ndarray], np.ndarray] | None = None
    _normals: Callable[[np.ndarray], np.ndarray] | None = None

    def __init__(
        self, index: int, box: np.ndarray, count: np.ndarray, level: np.ndarray, start_box: np.ndarray | None = None
    ) -> None:
        self.resolution = float(np.finfo(box.dtype).eps)  # relative, of a position
        limits = Box(read_only(box.astype(float)))
        self.index = index
        self.low, self.high = limits.low, limits.high
        self._start_box = np.array([limits.init_low, limits.init_high]) if start_box is None else start_box
        self.width = self.high - self.low
        self.integer = limits.integer != 0
        self.dim = len(self.low)
        self.unordered = np.zeros(self.dim, bool)
        self._counters, self._levels = Counters(count), Levels(level)
        self.population = int(self._counters.population)

    @cached_property
    def variation(self) -> Variation:
        """The run's structured and conditional variables. A context that belongs to no run has none."""
        return Variation(Space(np.column_stack([self.low, self.high]), self.integer))

    @property
    def init_low(self) -> np.ndarray:
        """With `init_high`, the box to start searches in. A strategy may move it."""
        return self._start_box[0].astype(float)

    @property
    def init_high(self) -> np.ndarray:
        return self._start_box[1].astype(float)

    @property
    def wanted(self) -> int:
        """The size for a batch."""
        return self.room or self.population

    @property
    def iteration(self) -> int:
        return int(self._counters.iteration)

    @property
    def nfev(self) -> int:
        return int(self._counters.nfev)

    @property
    def progress(self) -> float:
        """0 at the start of the run and 1 at its end."""
        return float(self._levels.progress)

    @property
    def has_equalities(self) -> bool:
        """Whether the island's first points broke any."""
        return bool(self._levels.first_slack)

    @property
    def order(self) -> np.ndarray:
        """In `tell`: the points best first, with equality constraints relaxed early in the run."""
        return self.rank(self.scores)

    def rank(self, scores: np.ndarray) -> np.ndarray:
        """As `order`, for any rows of [violation, value]."""
        rows, violation = Scores(scores), self.violations(scores)
        return crowded_order(violation, rows.values) if self.objectives > 1 else np.lexsort((rows.value, violation))

    def violations(self, scores: np.ndarray) -> np.ndarray:
        """Of rows of scores; 0 where the relaxed equalities allow it."""
        return np.where(Scores(scores).violation > self._levels.slack, Scores(scores).violation, 0.0)

    @property
    def evaluated(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For an algorithm that `learns`: the points, scores and g values of all islands so far, and the known ones.

        Rows are only ever added at the end; but see `revision`. The arrays are read-only, and no part of the state.
        """
        if self._training_data is None:
            raise AttributeError("island.evaluated is for algorithms whose class sets `learns = True`")
        return self._training_data()

    def residuals_of(self, rows: np.ndarray) -> list[np.ndarray | None]:
        """In a fit, of these rows of `evaluated`; None for a known point that came without them."""
        return [details and details.residuals for details in self._details(rows)]

    def entries_of(self, rows: np.ndarray) -> list[Entries]:
        """Of these rows of `evaluated`: what lies behind each constraint that is the worst of a program's vector.

        A row below 0 stands for a point outside the box, which has none.
        """
        found = zip(rows.tolist(), self._details(np.maximum(rows, 0)), strict=True)
        return [details.entries if details and row >= 0 else {} for row, details in found]

    def _details(self, rows: np.ndarray) -> Sequence[Any]:
        return self._details_of(rows) if self._details_of and len(self.evaluated[0]) else [None] * len(rows)

    @property
    def outside(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `evaluated`, the known points beyond the bounds. They may inform a model, but are no candidates."""
        x, scores, g = self.evaluated
        if self._outside is None:
            return x[:0], scores[:0], g[:0]
        x, scores, own = self._outside  # which lack the g values of `constraints=`, that come first
        padded = np.full((len(x), g.shape[1]), np.inf)
        if 0 < own.shape[1] <= g.shape[1]:
            padded[:, -own.shape[1] :] = own
        return x, scores, padded

    def local_data(self, recent: int) -> tuple[np.ndarray, ...]:
        """For a model of the variables that are free: those `outside` that agree in the others, and the latest."""
        latest = tuple(part[-recent:] for part in self.evaluated)
        if self._outside is None:
            return latest
        rows = np.flatnonzero(((outside := self.outside)[0] == self.low)[:, self.width == 0].all(axis=1))[-recent:]
        return tuple(np.vstack([beyond[rows], part]) for beyond, part in zip(outside, latest, strict=True))

    @property
    def learns(self) -> bool:
        """Whether it has `evaluated` and `pending`."""
        return self._training_data is not None

    @property
    def pending(self) -> np.ndarray:
        """For an algorithm that `learns`: the points of all islands that are out, and not yet among the `evaluated`."""
        return self._pending() if self._pending else np.empty((0, self.dim))

    def snapped(self, x: np.ndarray) -> np.ndarray:
        """The points within the box, and with their integers rounded as they will be when they are evaluated."""
        x = np.clip(x, self.low, self.high)
        return self._snap(x) if self._snap else np.where(self.integer, np.rint(x) + 0.0, x)

    def adjacent(self, x: np.ndarray, side: int) -> np.ndarray:
        """The snapped point with each integer at its next value above (1) or below (-1), where there is one.

        On a log scale, that is more than one unit of the coordinate away.
        """
        here, steps = self.snapped(x), 1.0 * self.integer
        while True:
            found = self.snapped(here + side * steps)
            if not (short := (found == here) & self.integer & (steps < self.width)).any():
                return found
            steps[short] *= 2

    def spacing(self, x: np.ndarray) -> np.ndarray:
        """How far each integer's next value is from the point, on the nearer side; 0 for the other variables."""
        if not self.integer.any():
            return np.zeros(self.dim)
        gaps = np.abs([self.adjacent(x, side) - self.snapped(x) for side in (1, -1)])
        return np.where(gaps.all(axis=0), gaps.min(axis=0), gaps.max(axis=0))

    def repaired(self, x: np.ndarray) -> np.ndarray:
        """Where the point would be moved to, if the island `repairs`."""
        return self._repair(x) if self._repair else x

    def normals(self, x: np.ndarray) -> np.ndarray:
        """A row for each linear equality among continuous variables: its gradient at the point.

        Every point is moved onto these planes, so no evaluation shows what lies across them.
        """
        return self._normals(x) if self._normals else np.empty((0, self.dim))

    def sample(self, n: int) -> np.ndarray:
        """`n` uniform points from the start box."""
        return self.variation.valid(self.init_low + self.rng.random((n, self.dim)) * (self.init_high - self.init_low))

    def mutated(self, x: np.ndarray) -> np.ndarray:
        """Each row after a move or a few, by its variables' own kinds. One point gives one row."""
        return self.variation.varied(x, None, self.rng)

    def crossed(self, x: np.ndarray, mates: np.ndarray) -> np.ndarray:
        """A child of each row and its mate, by its variables' own kinds."""
        return self.variation.varied(x, mates, self.rng)

    def restart(self) -> None:
        """Count a restart, and drop the points that strategies see when the next batch comes."""
        self._counters.restart = 1
        self._begin_search(seeded=False)

    def _begin_search(self, seeded: bool) -> None:
        begin_search(self._counters.array, self._levels.array, seeded)


class AskTell(Algorithm):
    """An algorithm in plain NumPy. Each island works on its own copy, whose attributes are its state.

    Keep state as arrays, numbers, strings, and lists or dicts of those, and draw from `island.rng` alone.
    Lower `f` is better. Failed points have `inf`, and infeasible ones rank after all feasible ones.
    For `pareto`, set `multi_objective = True`; `f` then has a row a point, and `island.order` ranks by dominance.
    """

    def start(self, island: Context) -> None:
        """Set up the state."""

    def ask(self, island: Context) -> ArrayLike:
        """Return the next points, one a row. They are clipped to the box."""
        raise NotImplementedError

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        """Learn from the points as evaluated, and their values."""
        raise NotImplementedError

    def survivors(self, island: Context, scores: np.ndarray) -> np.ndarray:
        """With several objectives: the rows that the island is to hold, of those it held and the new ones."""
        return island.rank(scores)

    def is_steady_state(self, island: Context) -> bool:
        """Whether it may now be asked again while earlier points are out, so that no worker waits for those.

        `tell` then gets whichever values have come, of any earlier `ask`. A subclass does not inherit this.
        """
        return False

    def appetite(self) -> float:
        """How much of its share of the evaluations it can use just now, as a factor on that share, in a pipeline."""
        return 1.0

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        """Take in an accepted migrant or a point of `x0`. It is called between `tell` and `ask`."""
