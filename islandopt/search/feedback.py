"""What has become of each strategy's moves, for `ctx.moves`. It is worked out only if the strategy asks."""

import math

import numpy as np

from ..kernels.layout import START_LOW
from ..kernels.records import Routing, Scores
from ..migration import Arrival
from ..storage import schema
from ..storage.islands import load_table, store_table
from .roster import Roster


class Feedback:
    def __init__(self, islands: int) -> None:
        self._bests = np.full((islands, 2), math.inf)  # as in `schema.Router`
        self._blocks: list[tuple[Routing, np.ndarray]] = []  # each as in `schema.Arrivals`

    def widen(self, islands: int) -> None:
        self._bests = np.vstack([self._bests, np.full((islands - len(self._bests), 2), math.inf)])

    def note_bests(self, islands: np.ndarray, bests: Scores) -> None:
        """These islands are about to be sent their migrants."""
        self._bests[islands] = bests.array[islands, :2]

    def add(self, routing: Routing, scores: Scores) -> None:
        """These migrants have been placed."""
        if max(routing.strategy.tolist(), default=-1) >= 0:
            self._blocks.append((routing, np.concatenate([scores.array[:, :2], self._bests[routing.target]], axis=1)))

    def clear(self, strategy: int) -> None:
        """It has been called."""
        kept = []
        for routing, scores in self._blocks:
            if not {-1, strategy}.issuperset(routing.strategy.tolist()):
                others = routing.strategy != strategy
                kept.append((routing[others], scores[others]))
        self._blocks = kept

    def _joined(self) -> tuple[Routing, np.ndarray]:
        """In the order in which they were made, whichever worker reported first."""
        routing = Routing.joined([Routing.of(0), *(routing for routing, _ in self._blocks)])
        rows = np.lexsort((routing.number, routing.sent))
        return routing[rows], np.vstack([np.empty((0, 4)), *(scores for _, scores in self._blocks)])[rows]

    def arrivals(self, strategy: int, bests: Scores, roster: Roster) -> list[Arrival]:
        (routing, scores), found = self._joined(), []
        for row in np.flatnonzero((routing.strategy == strategy) & (routing.replace < START_LOW)).tolist():
            route, (migrant, own) = routing[row], scores[row].reshape(2, 2).tolist()
            source, target = roster.indices[[route.source, route.target]].tolist()
            gain = _gain(migrant if migrant < own else own, bests.array[route.target, :2].tolist())
            outcome = int(route.accepted), gain, bool(route.bettered), migrant[1]
            found.append(Arrival(None if source < 0 else source, target, *outcome))
        return found

    def store(self) -> tuple[schema.Arrivals, np.ndarray]:
        routing, scores = self._joined()
        return schema.Arrivals(store_table(routing), scores), self._bests

    def restore(self, arrivals: schema.Arrivals | None, bests: np.ndarray | None) -> None:
        if arrivals and bests is not None:
            self._blocks, self._bests = [(load_table(Routing, arrivals.routing), arrivals.scores)], bests


def _gain(before: list[float], now: list[float]) -> float:
    """Each is a violation and a value. Until a point is feasible, violation is what counts."""
    gain = before[0] - now[0] if before[0] or now[0] else before[1] - now[1]
    return gain if 0 < gain < math.inf else 0.0
