from collections.abc import Iterator, Sequence

from islandopt.migration import Context, IslandView, Move, Reconfigure, Strategy


class Imitate(Strategy):
    """A stalled island takes the leader's algorithm and best point, as in saCeSS. If it has that one, it grows."""

    def __init__(self, every: int = 10, patience: int = 20, largest: int = 128) -> None:
        self.every, self.patience, self.largest = every, patience, largest

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move | Reconfigure]:
        leader = next(island for island in islands if island.index == ctx.best_island)
        for island in islands:
            if island is leader or island.stalled_since_restart < self.patience:
                continue
            if (island.algorithm, island.settings) != (leader.algorithm, leader.settings):
                yield Reconfigure(island.index, algorithm=leader)
                yield Move(island.index, leader.x[0], leader.f[0], source=leader.index)
            elif 2 * island.population <= self.largest:
                yield Reconfigure(island.index, population=2 * island.population)  # The new members are drawn.
