"""The default search's migration."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..support import checks
from .base import Context, IslandView, Move, Strategy


class Handover(Strategy):
    """Hand each new global best to the islands that refine points, and to no others.

    Islands whose algorithm is in `refiners` receive. The rest search apart, so that one early basin cannot
    draw them all in.
    """

    def __init__(self, every: int = 10, refiners: Sequence[str] = ("local", "coordinate")) -> None:
        self.every = checks.whole("every", every)
        self.refiners = tuple(refiners)

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        sent = ctx.state.setdefault("sent", {})
        for island in islands:
            if island.algorithm in self.refiners and not np.array_equal(sent.get(island.index, ()), ctx.best_x):
                sent[island.index] = ctx.best_x
                if island.index != ctx.best_island and not np.array_equal(island.x[0], ctx.best_x):
                    yield Move(island.index, ctx.best_x, ctx.best_f, ctx.best_island)
