"""The interface between the driver and a strategy. Values are as minimised: `maximize` negates them."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.layout import VALUE, VIOLATION
from ..support import Plain, checks
from ..support.describe import construction


@dataclass(slots=True)
class Move:
    """Put the point `x` into island `target`.

    With `f=None` the target evaluates `x`, and that counts. The point takes up to `count` rows, chosen by
    `replace` ("worst", "random" or "similar"), and with `only_if_better` only those that it beats.
    `source` is for the log.
    """

    target: int
    x: ArrayLike
    f: float | np.ndarray | None = None
    source: int | None = None
    count: int = 1
    replace: str = "worst"
    only_if_better: bool = True


@dataclass(slots=True)
class Restart:
    """Have island `target` start its next searches in the box from `low` to `high`; with `now`, at once.

    With `now`, the island's migrants of the same iteration join its new population, whichever was returned first.
    """

    target: int
    low: ArrayLike
    high: ArrayLike
    now: bool = True


@dataclass(slots=True)
class Reconfigure:
    """Give island `target` another algorithm, other settings or another population. What is not given stays.

    algorithm: as `minimize` takes one; or an `IslandView`, which stands for that island's algorithm and population.
    settings: arguments for the algorithm's constructor.
    x: the points that its new search starts from, in place of its members. With none at all, it starts afresh.
    """

    target: int
    algorithm: object = None
    population: int | None = None
    settings: Mapping[str, object] | None = None
    x: ArrayLike | None = None


@dataclass(slots=True)
class Spawn:
    """Add an island, which starts from the points `x`. Strategies see it last, under a new index.

    The arguments are those of `Reconfigure`. With no `algorithm`, it is like the first island.
    """

    algorithm: object = None
    population: int | None = None
    settings: Mapping[str, object] | None = None
    x: ArrayLike | None = None


@dataclass(slots=True)
class Retire:
    """End island `target`. The others keep their indices, and share its part of the budget."""

    target: int


Action = Move | Restart | Reconfigure | Spawn | Retire


class Arrival(NamedTuple):
    """What has become of a move."""

    source: int | None
    target: int
    accepted: int  # members that it replaced
    gain: float  # how far the target has since improved on the better of its own best and the migrant; 0 or more
    improved: bool  # it was better than all members
    f: float  # of the migrant


class Evaluated(NamedTuple):
    """A row an evaluation. The arrays are read-only."""

    x: np.ndarray
    f: np.ndarray  # infinite where it failed; a column an objective if there are several
    violation: np.ndarray  # infinite at a coarse level
    island: np.ndarray  # -1 for a known point, or one of an earlier stage


@dataclass(slots=True, frozen=True)
class IslandView:
    """An island's best rows, best first. It is read-only, and so are its arrays."""

    index: int
    size: int  # rows in the whole island
    x: np.ndarray
    scores: np.ndarray = field(repr=False)
    stalled: int = 0  # iterations since the island last improved on its own best
    diversity: float = 0.0  # RMS distance of its rows to the best, in box widths
    algorithm: str = ""
    restarts: int = 0  # searches that it has ended
    stalled_since_restart: int = 0  # as `stalled`, but of the best since it last restarted or was reconfigured
    nfev: int = 0
    population: int = 0  # as it was set; `size` may differ
    settings: Mapping[str, object] = field(default_factory=dict)  # the arguments of its algorithm's constructor
    level: int | float | str | None = None  # of the run's `Fidelity`. A coarse island's values are corrected ones.

    @property
    def f(self) -> np.ndarray:
        """The rows' values; a column an objective if there are several."""
        return self.scores[:, VALUE] if self.scores.shape[1] == 2 else self.scores[:, VALUE:]

    @property
    def violation(self) -> np.ndarray:
        return self.scores[:, VIOLATION]


@dataclass(slots=True, frozen=True)
class LevelView:
    """One level of the run's `Fidelity`.

    `candidates(n)` gives up to n of its points whose corrected values beat all that the finest level has, a row each
    and the most promising first. Each is chosen as if those before it had been promoted.
    """

    level: int | float | str
    cost: float  # of one evaluation
    nfev: int
    agreement: float  # 0 to 1: the share of its promotions that were gains, the latest counting most
    dropped: bool
    due: int  # the promotions that its share of the cost calls for now
    candidates: Callable[[int], np.ndarray] = field(repr=False)


@dataclass
class Context:
    """The run as a strategy sees it."""

    iteration: int
    round: int  # earlier calls of this strategy
    progress: float  # 0 to 1 over the budget
    best_x: np.ndarray
    best_f: float | np.ndarray
    low: np.ndarray
    high: np.ndarray
    state: dict[Hashable, Plain]  # this strategy's own plain data, kept in checkpoints
    seed: tuple[int, int] = field(repr=False)
    best_island: int = 0  # the one that evaluated `best_x`
    _moves: Callable[[], list[Arrival]] = field(default=list, repr=False)
    _evaluations: Callable[[], Evaluated] | None = field(default=None, repr=False)
    _levels: Callable[[], list[LevelView]] = field(default=list, repr=False)

    @cached_property
    def levels(self) -> list[LevelView]:
        """Those of the run's `Fidelity`, the coarsest first. Without one, there are none."""
        return self._levels()

    @cached_property
    def moves(self) -> list[Arrival]:
        """This strategy's moves that have arrived since its last call. With no delay, those are that call's."""
        return self._moves()

    @cached_property
    def evaluations(self) -> Evaluated:
        """The known points, and all that the islands have evaluated, in the run's order."""
        assert self._evaluations
        return self._evaluations()

    @cached_property
    def rng(self) -> np.random.Generator:
        """A function of the run's seed, the strategy's place in the list, and the iteration."""
        return np.random.default_rng(np.random.SeedSequence(self.seed[0], spawn_key=(1, self.seed[1], self.iteration)))


class Strategy:
    """Subclass this and write `migrate`. It runs in the driver, so it is the same on any cluster.

    every: the iterations between its calls.
    elites: how many of each island's best members it needs to see; None for all.
    delayed_by: the iterations that its moves take to arrive. See `delayed`.
    migrate: gets an `IslandView` of each active island, and a `Context`; yields `Move`, `Restart`, `Reconfigure`,
        `Spawn` and `Retire` objects.

    >>> import islandopt
    >>> from islandopt.migration import Move, Strategy
    >>> class Broadcast(Strategy):
    ...     every = 2
    ...     def migrate(self, islands, ctx):
    ...         return [Move(island.index, ctx.best_x, ctx.best_f) for island in islands]
    >>> result = islandopt.minimize(sum, [(0, 1)] * 3, algorithm="de", migration=Broadcast(), max_evals=999, seed=1)
    >>> set(result.migrations.strategy)
    {'Broadcast'}
    """

    every: int = 10  # iterations between calls
    elites: int | None = 1  # best rows of each island that it needs to see; None for all
    delayed_by: int = 0  # iterations from a call until its moves arrive
    several_objectives: bool = True  # False if it cannot serve `pareto`
    blends: bool = False  # True if it averages or splices coordinates, which orders, subsets and genomes do not allow

    def delayed(self, iterations: int) -> Self:
        """A copy whose moves arrive so many iterations after they are made. Islands on Ray step on meanwhile."""
        other = copy.copy(self)
        other.delayed_by = checks.whole("a strategy's delay", iterations, 0)
        return other

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterable[Action] | None:
        """Yield or return the moves of this round."""
        raise NotImplementedError

    def check(self, islands: int) -> None:
        """Raise `UsageError` if the strategy cannot serve that many islands. Called before any work."""

    def __repr__(self) -> str:
        return construction(self) + f".delayed({self.delayed_by})" * bool(self.delayed_by)
