from collections.abc import Iterator, Sequence

import numpy as np

from islandopt.migration import Context, IslandView, Move, Strategy


class Crossbreed(Strategy):
    """Mix each island's best with another's, variable by variable: islands often solve different parts."""

    def __init__(self, every: int = 10, children: int = 4) -> None:
        self.every, self.children = every, children

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        for place, island in enumerate(islands if len(islands) > 1 else ()):
            for _ in range(self.children):
                mate = islands[(place + int(ctx.rng.integers(1, len(islands)))) % len(islands)]
                child = np.where(ctx.rng.random(len(ctx.best_x)) < 0.3, mate.x[0], island.x[0])
                yield Move(island.index, child, source=mate.index)  # no f, so the island evaluates it
