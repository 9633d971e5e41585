from collections.abc import Iterator, Sequence

from islandopt.migration import Context, IslandView, Move, Strategy


class Rewire(Strategy):
    """Begin as a ring, and give an island another donor when its migrants have not paid off for `patience` calls."""

    def __init__(self, every: int = 10, patience: int = 2) -> None:
        self.every, self.patience = every, patience

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        donors, misses = (ctx.state.setdefault(name, {}) for name in ("donors", "misses"))
        for move in ctx.moves:
            paid_off = move.accepted and move.gain > 0
            misses[move.target] = 0 if paid_off else misses.get(move.target, 0) + 1
        by_index = {island.index: island for island in islands}  # Another strategy may have retired some.
        for place, island in enumerate(islands if len(islands) > 1 else ()):
            donor = donors.get(island.index, islands[place - 1].index)
            if donor not in by_index or misses.get(island.index, 0) >= self.patience:
                others = [index for index in by_index if index not in (island.index, donor)]
                donor, misses[island.index] = int(ctx.rng.choice(others or [donor])), 0
            donors[island.index] = donor
            yield Move(island.index, by_index[donor].x[0], by_index[donor].f[0], source=donor)
