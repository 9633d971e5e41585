"""Migration put together from a topology, a selection, a replacement and a schedule."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.layout import REPLACEMENTS
from ..support import checks
from . import topologies
from .base import Context, IslandView, Move, Strategy

Selection = Callable[[IslandView, int, Context], Sequence[int]]


def best(island: IslandView, n: int, ctx: Context) -> Sequence[int]:
    return range(n)


def random(island: IslandView, n: int, ctx: Context) -> Sequence[int]:
    return ctx.rng.choice(len(island.x), n, replace=False).tolist()


def tournament(island: IslandView, n: int, ctx: Context) -> Sequence[int]:
    """The better of two rows drawn at random, `n` times. Rows stand best first."""
    return ctx.rng.integers(len(island.x), size=(n, 2)).min(axis=1).tolist()


SELECTIONS: dict[str, Selection] = {f.__name__: f for f in (best, random, tournament)}


@dataclass(frozen=True)
class OnStagnation:
    """A schedule: every `every` iterations, send to the islands that have stalled for `iterations`."""

    iterations: int = 20
    every: int = 5

    def __post_init__(self) -> None:
        checks.whole("iterations", self.iterations)

    def __call__(self, islands: Sequence[IslandView], ctx: Context) -> list[int]:
        return [island.index for island in islands if island.stalled >= self.iterations]


class Migration(Strategy):
    """Send `migrants` selected rows along each edge of a topology.

    topology: "ring", "hypercube", "torus", "star", "full", "random", an adjacency list or dict, a networkx
        graph, or a function of the number of islands.
    selection: "best", "random", "tournament", or `f(island, n, ctx)` that returns row numbers.
    replacement: "worst", "random" or "similar".
    schedule: a number of iterations, "stagnation", an `OnStagnation`, or `f(islands, ctx)` that returns
        True, False, or the islands that receive. `f` is asked every `f.every` iterations, or every one.
    """

    def __init__(
        self,
        topology: object = "ring",
        selection: str | Selection = "best",
        replacement: str = "worst",
        schedule: Any = 10,
        migrants: int = 1,
        only_if_better: bool = True,
    ) -> None:
        self.topology = topologies.normalise(topology)
        self.selection = selection if callable(selection) else checks.one_of("selection", selection, SELECTIONS)
        self.replacement = checks.one_of("replacement", replacement, REPLACEMENTS)
        self.schedule = OnStagnation() if schedule == "stagnation" else schedule
        self.migrants = checks.whole("migrants", migrants)
        self.only_if_better = checks.flag("only_if_better", only_if_better)
        every = getattr(self.schedule, "every", 1) if callable(self.schedule) else self.schedule
        self.every = checks.whole("schedule", every)
        self.elites = self.migrants if selection == "best" else None

    @property
    def is_fixed(self) -> bool:
        """Whether every round sends each island's best along the same routes."""
        plain = self.selection == "best" and self.migrants == 1 and not callable(self.schedule)
        return plain and type(self).migrate is Migration.migrate

    def check(self, islands: int) -> None:
        topologies.build(self.topology, islands, lambda: np.random.default_rng(0))

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        if len(ctx.state.get("targets", ())) != len(islands):  # The topology is of places in `islands`, not of indices.
            ctx.state["targets"] = topologies.build(self.topology, len(islands), lambda: ctx.rng)
        receivers = self.schedule(islands, ctx) if callable(self.schedule) else True
        if not hasattr(receivers, "__iter__"):
            receivers = [island.index for island in islands] if receivers else ()
        receivers = set(receivers)
        select = self.selection if callable(self.selection) else SELECTIONS[self.selection]
        for island, targets in zip(islands, ctx.state["targets"], strict=True):
            for row in select(island, min(self.migrants, len(island.x)), ctx):
                x, f = island.x[row], island.f[row]
                for place in targets:
                    if (target := islands[place].index) in receivers:
                        yield Move(target, x, f, island.index, 1, self.replacement, self.only_if_better)


class Ring(Migration):
    """Each island sends its best to the next, where it replaces the worst if it is better."""

    def __init__(self, every: int = 10, migrants: int = 1) -> None:
        super().__init__("ring", schedule=checks.whole("every", every), migrants=migrants)
