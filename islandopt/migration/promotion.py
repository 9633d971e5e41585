"""The default migration of a run with a `Fidelity`."""

from collections.abc import Iterator, Sequence

from .base import Context, IslandView, Move, Strategy


class Promotion(Strategy):
    """Send a coarse level's most promising points to the finest level, whenever that level's turn has come."""

    every = 1

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        for level in ctx.levels:
            for x in level.candidates(level.due) if level.due else ():
                source = next(island for island in islands if island.level == level.level)
                target = next(island for island in islands if island.level == ctx.levels[-1].level)
                yield Move(target.index, x, source=source.index)
