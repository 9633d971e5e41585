"""How many points a pipeline has out at a time.

With N workers and only N points out, a slow evaluation leaves the others idle. With more points out, each is proposed
from older knowledge, which hurts most while there is little of it. So a run begins in plain rounds of N, and the lag
then grows in proportion to the evaluations that it has spent.
"""

from dataclasses import dataclass

_LEAST_ROUNDS, _MORE_ROUNDS = 10, 2  # plain rounds: at least; and beyond one for each variable
_LONGEST = 6  # times N, with which workers are seldom idle


@dataclass(frozen=True)
class Lag:
    workers: int
    rounds: int = 0  # that are plain, and that the evaluations so far always amount to; 0: the lag stays, and slides

    @classmethod
    def growing(cls, workers: int, dim: int) -> "Lag":
        return cls(workers, max(dim + _MORE_ROUNDS, _LEAST_ROUNDS) if workers > 1 else 0)

    def length(self, spent: int) -> int:
        return min(max(spent // self.rounds, self.workers), _LONGEST * self.workers) if self.rounds else self.workers

    def step(self, spent: int) -> int:
        """The points that must have come back before new ones enter. It falls to 1 as the lag doubles."""
        return max(2 * self.workers - self.length(spent), 1) if self.rounds else 1
