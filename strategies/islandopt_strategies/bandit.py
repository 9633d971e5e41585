from collections.abc import Iterator, Sequence

import numpy as np

from islandopt.migration import Context, IslandView, Move, Strategy


class Bandit(Strategy):
    """Give each island the best of the donor after whose migrants it has most often improved (UCB1)."""

    def __init__(self, every: int = 10, exploration: float = 0.5) -> None:
        self.every, self.exploration = every, exploration

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        # In ctx.state, not on self: a resumed run gets a new instance, but the same state.
        tries, wins = (ctx.state.setdefault(name, {}) for name in ("route tries", "route wins"))
        for move in ctx.moves:
            wins[move.source, move.target] = wins.get((move.source, move.target), 0) + (move.gain > 0)
        for place, island in enumerate(islands if len(islands) > 1 else ()):
            donors = [*islands[place + 1 :], *islands[:place]]
            routes = [(donor.index, island.index) for donor in donors]
            tried, won = (np.array([counts.get(route, 0) for route in routes]) for counts in (tries, wins))
            promise = won / (tried + 1e-9) + self.exploration * np.sqrt(np.log(ctx.round + 2) / (tried + 1e-9))
            donor = donors[chosen := int(promise.argmax())]
            tries[routes[chosen]] = int(tried[chosen]) + 1
            yield Move(island.index, donor.x[0], donor.f[0], source=donor.index)
