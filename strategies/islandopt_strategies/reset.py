from collections.abc import Iterator, Sequence

from islandopt.migration import Context, IslandView, Move, Restart, Strategy


class Reset(Strategy):
    """Empty the worse half of the islands, and seed each with the best of a survivor, as FunSearch does."""

    def __init__(self, every: int = 50) -> None:
        self.every = every

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move | Restart]:
        ranked = sorted(islands, key=lambda island: island.scores[0].tolist())  # by violation, and then by value
        survivors = ranked[: (len(ranked) + 1) // 2]
        for island in ranked[len(survivors) :]:
            founder = survivors[ctx.rng.integers(len(survivors))]
            yield Restart(island.index, ctx.low, ctx.high)
            yield Move(island.index, founder.x[0], founder.f[0], source=founder.index)
