"""How many points a pipeline has out at a time.

With N workers and only N points out, a slow evaluation leaves the others idle. With more points out, each is proposed
from older knowledge, which hurts most while there is little of it. So a run begins in plain rounds of N, and the lag
then grows in proportion to the evaluations that it has spent.

The slowest of a wide round is far slower than the rest, and a search can use only so many fresh points. So where time
is the budget, a wide run has no rounds, and begins with a longer lag.
"""

from dataclasses import dataclass

_LEAST_ROUNDS, _MORE_ROUNDS = 10, 2  # plain rounds: at least; and beyond one for each variable
_LONGEST = 6  # times N, with which workers are seldom idle
# From so many workers on, a run is wide. Its first lag is N times this power of N over that number. A longer one would
# keep more workers busy, but finds no better points where times vary, and worse ones where they do not.
WIDE, _WIDENING = 64, 0.3


@dataclass(frozen=True)
class Lag:
    workers: int
    rounds: int = 0  # The lag is the evaluations so far divided by this, if that is more; with 0 it stays.
    first: int = 0  # If it is set, the lag begins at this length, and slides from the start.

    @classmethod
    def growing(cls, workers: int, dim: int, sliding: bool = False) -> "Lag":
        first = round(workers * (workers / WIDE) ** _WIDENING) if sliding else 0
        return cls(workers, max(dim + _MORE_ROUNDS, _LEAST_ROUNDS) if workers > 1 else 0, first)

    def length(self, spent: int) -> int:
        grown = spent // self.rounds if self.rounds else 0
        return min(max(grown, self.workers, self.first), _LONGEST * self.workers)

    def step(self, spent: int) -> int:
        """The points that must have come back before new ones enter. It falls to 1 as the lag doubles."""
        return max(2 * self.workers - self.length(spent), 1) if self.rounds and not self.first else 1
