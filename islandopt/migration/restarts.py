"""Strategies that choose where islands start their next searches, from what all of them have found."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..support import Plain, checks
from .base import Context, IslandView, Restart, Strategy

_MOST_MINIMA = 200


class _Restarting(Strategy):
    """It follows each island's present search, and gives a start box for the next to the islands of `algorithms`.

    An algorithm that never restarts is made to, once its search has gained nothing in `patience` rounds.
    """

    blends = True

    def __init__(self, every: int = 10, algorithms: Sequence[str] | None = None, patience: int | None = 10) -> None:
        self.every = checks.whole("every", every)
        self.algorithms = (
            None if algorithms is None else (algorithms,) if isinstance(algorithms, str) else (*algorithms,)
        )
        self.patience = None if patience is None else checks.whole("patience", patience)

    def ended(self, island: int, x: np.ndarray, rank: list[float], ctx: Context) -> None:
        """A search has ended at `x`. Its `rank` is [violation, value]."""

    def box(self, island: int, ctx: Context) -> tuple[np.ndarray, np.ndarray] | None:
        """The centre and the half widths of the island's next start; None for the whole box."""
        raise NotImplementedError

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Restart]:
        searches: dict[int, Plain] = ctx.state.setdefault("searches", {})
        for island in islands:
            rank, seen = island.scores[0, :2].tolist(), searches.get(island.index, {})
            fresh, served = not seen or seen["restarts"] != island.restarts, self._serves(island)
            if fresh and seen and seen["rank"][1] < math.inf:
                self.ended(island.index, seen["x"], seen["rank"], ctx)
            if fresh or rank < seen["rank"]:
                gained = fresh or rank[0] < seen["rank"][0] or seen["rank"][1] - rank[1] > 1e-6 * abs(rank[1])
                idle = 0 if gained else seen["idle"]
                seen = searches[island.index] = {
                    "restarts": island.restarts,
                    "x": island.x[0],
                    "rank": rank,
                    "idle": idle,
                }
            seen["idle"] += 1
            now = served and self.patience is not None and seen["idle"] == self.patience + 1
            if now:
                self.ended(island.index, seen["x"], seen["rank"], ctx)
                del searches[island.index]
            if served:
                around = self.box(island.index, ctx)
                low, high = (around[0] - around[1], around[0] + around[1]) if around else (ctx.low, ctx.high)
                yield Restart(island.index, low, high, now)

    def _serves(self, island: IslandView) -> bool:
        return self.algorithms is None or island.algorithm in self.algorithms


class CoordinatedRetry(_Restarting):
    """Restart islands in boxes drawn from pairs of good minima, as Dietmar Wolz's fcmaes does.

    The box lies around the better of the two, and on each axis is a few times as wide as they are apart. So variables
    on which good solutions agree are nearly held. Other restarts use the whole box: most at first, and none at the end.
    """

    def ended(self, island: int, x: np.ndarray, rank: list[float], ctx: Context) -> None:
        """Of minima that are closer than a tenth of the box, the better is kept."""
        width = np.where(ctx.high > ctx.low, ctx.high - ctx.low, 1.0)
        points, ranks = ctx.state.get("minima", (np.empty((0, len(x))), np.empty((0, 2))))
        near = (((points - x) / width) ** 2).mean(axis=1) < 0.1**2
        if all(rank < other for other in ranks[near].tolist()):
            points, ranks = np.vstack([points[~near], x]), np.vstack([ranks[~near], rank])
            order = np.lexsort(ranks.T[::-1])[:_MOST_MINIMA]
            ctx.state["minima"] = [points[order], ranks[order]]

    def box(self, island: int, ctx: Context) -> tuple[np.ndarray, np.ndarray] | None:
        points, rng = ctx.state.get("minima", ((), ()))[0], ctx.rng
        if len(points) < 3 or rng.random() < 0.6 * (1 - ctx.progress):
            return None
        a = min(rng.geometric(0.4) - 1, len(points) - 2)
        b = min(a + rng.geometric(0.3), len(points) - 1)
        return points[a], np.maximum(rng.uniform(1.0, 3.5) * np.abs(points[a] - points[b]), 1e-3 * (ctx.high - ctx.low))


class BasinHopping(_Restarting):
    """Restart islands near a walker, which moves from minimum to minimum by the Metropolis rule.

    Every island's minima are offered to the one walker. A hop's box reaches 5% to 50% of the whole, to each side.
    """

    def ended(self, island: int, x: np.ndarray, rank: list[float], ctx: Context) -> None:
        """The temperature is a tenth of the median amount by which recent minima were worse."""
        _, held = ctx.state.get("walker", (x, [math.inf, math.inf]))
        rises, rise = ctx.state.setdefault("rises", []), rank[1] - held[1]
        if rank[0] == held[0] and rise > 0:
            rises[:] = [*rises[-19:], rise]
            accepted = rise < -0.1 * sorted(rises)[len(rises) // 2] * math.log(1 - ctx.rng.random())
        else:
            accepted = rank < held
        if accepted:
            ctx.state["walker"] = [x, rank]

    def box(self, island: int, ctx: Context) -> tuple[np.ndarray, np.ndarray] | None:
        x = ctx.state["walker"][0] if "walker" in ctx.state else ctx.best_x
        return x, 10 ** ctx.rng.uniform(-1.3, -0.3) * (ctx.high - ctx.low)
