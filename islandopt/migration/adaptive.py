"""Migration that learns its routes, and gives the budget to the islands and algorithms that make the most of it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..support import checks
from ..support.describe import text
from .base import Action, Context, IslandView, Move, Reconfigure, Retire, Strategy

_FORESIGHT = 10  # calls, over which an island's gain is taken to go on
_FIRST_WORTH, _LEARNING, _LEAST_WORTH = 0.5, 0.3, 0.02  # of a route; how fast that follows its rewards; and a floor
_FADING = 0.7  # of an algorithm's credit, with each call
_FEWEST_BY = 0.9  # the share of the budget by which the fewest islands are left


class Adaptive(Strategy):
    """Learn which routes pay, move stalled islands to the best algorithm, and retire the least promising.

    An island is stalled while it gains too slowly to catch up with the leader. After `patience` such calls it gets
    migrants, and after twice as many the algorithm that has lately done most for the best point. The islands grow
    fewer as the budget is spent, down to `fewest`; with None, all stay.
    """

    several_objectives = False

    def __init__(self, every: int = 10, patience: int = 3, fewest: int | None = 1) -> None:
        self.every = checks.whole("every", every)
        self.patience = checks.whole("patience", patience)
        self.fewest = None if fewest is None else checks.whole("fewest", fewest)

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Action]:
        standing = _Standing(islands, ctx)
        worth = _worth_of_routes(ctx)
        staying = standing.most_promising(self._wanted(len(islands), ctx))
        yield from (Retire(island.index) for island in islands if island.index not in staying)
        model = max(staying.values(), key=lambda island: (standing.credit(island), -standing.level[island.index]))
        for index, island in staying.items():
            donors = [other for other in staying.values() if standing.level[other.index] < standing.level[index]]
            if not donors or standing.stalled[index] < self.patience:
                continue
            if standing.stalled[index] >= 2 * self.patience and standing.credit(model) > standing.credit(island):
                standing.stalled[index] = -self.patience  # A new search needs time to find its feet.
                yield Reconfigure(index, algorithm=model)
            else:
                chances = np.square([worth.get((d.index, index), _FIRST_WORTH) + _LEAST_WORTH for d in donors])
                donor = donors[ctx.rng.choice(len(donors), p=chances / chances.sum())]
                standing.to_beat[index] = standing.level[donor.index]
                yield Move(index, donor.x[0], donor.f[0], donor.index)

    def _wanted(self, present: int, ctx: Context) -> int:
        """The number of islands falls by equal factors, as in successive halving."""
        first = ctx.state.setdefault("islands", present)
        if self.fewest is None or self.fewest >= first:
            return present
        return round(first * (self.fewest / first) ** min(ctx.progress / _FEWEST_BY, 1))


def _worth_of_routes(ctx: Context) -> dict[tuple[int | None, int], float]:
    """A move's reward is the rank of its gain among those of its round, which holds for values of any scale."""
    worth, gains = ctx.state.setdefault("worth", {}), np.array([move.gain for move in ctx.moves])
    for move in ctx.moves:
        reward = float(np.mean(move.gain >= gains)) if move.accepted and move.gain else 0.0
        before = worth.get((move.source, move.target), _FIRST_WORTH)
        worth[move.source, move.target] = before + _LEARNING * (reward - before)
    return worth


def _kind(island: IslandView) -> str:
    return f"{island.algorithm} {text(dict(island.settings))}"


class _Standing:
    """How the islands and their algorithms are doing. It is brought up to date in `ctx.state` as it is made.

    An island's `level` is the value of its best member; or while no island has a feasible one, its violation.
    """

    def __init__(self, islands: Sequence[IslandView], ctx: Context) -> None:
        self._islands, self._kinds = islands, {island.index: _kind(island) for island in islands}
        feasible = any(island.violation[0] == 0 for island in islands)
        self.level = {
            island.index: float((math.inf if island.violation[0] else island.f[0]) if feasible else island.violation[0])
            for island in islands
        }
        # Levels of the two sorts cannot be compared, so each has its own records.
        records = ctx.state.setdefault("values" if feasible else "violations", {})
        self.to_beat, self.stalled, self._pace, self._credit = (
            records.setdefault(name, {}) for name in ("to beat", "stalled", "pace", "credit")
        )
        best = min(self.level.values())
        self._credit_gains(records.get("best", best), best)
        records["best"] = best
        for index, level in self.level.items():
            is_new, gain = index not in self.to_beat, _fall(self.to_beat.get(index, level), level)
            self._pace[index] = (self._pace.get(index, gain) + gain) / 2
            catches_up = gain > 0 and level - _FORESIGHT * gain <= best
            self.stalled[index] = 0 if is_new or catches_up else self.stalled[index] + 1
            self.to_beat[index] = level

    def _credit_gains(self, earlier: float, best: float) -> None:
        """Each algorithm earns the share of the best point's gain that it would have brought alone."""
        gains = dict.fromkeys([*self._credit, *self._kinds.values()], 0.0)
        for index, kind in self._kinds.items():
            gains[kind] = max(gains[kind], _fall(earlier, self.level[index]))
        for kind, gain in gains.items():
            self._credit[kind] = _FADING * self._credit.get(kind, 0.0) + (gain and gain / _fall(earlier, best))

    def credit(self, island: IslandView) -> float:
        return self._credit[self._kinds[island.index]]

    def most_promising(self, wanted: int) -> dict[int, IslandView]:
        """By where they are heading. The leader stays, and an algorithm's last island outlasts another's second."""
        staying = {island.index: island for island in self._islands}
        leader = min(self.level, key=self.level.__getitem__)
        heading = {index: level - _FORESIGHT * self._pace[index] for index, level in self.level.items()}
        while len(staying) > wanted:
            copies = Counter(self._kinds[index] for index in staying)
            del staying[max((copies[self._kinds[i]] > 1, heading[i], i) for i in staying if i != leader)[-1]]
        return staying


def _fall(before: float, now: float) -> float:
    """0 unless it is positive and finite."""
    return before - now if 0 < before - now < math.inf else 0.0
