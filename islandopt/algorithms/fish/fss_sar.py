"""FSS with a stagnation avoidance routine. See docs/algorithms.md."""

import math
from typing import ClassVar

from ...kernels import Island, Rows, State, kernel, stream, uniform
from ...kernels import layout as at
from ...support import checks
from ..common import take
from .fss import COLLECTIVE, INDIVIDUAL, feed, hatch, keep_if_better
from .variant import Variant


@kernel
def gamble(s: State, i: int, clock: float) -> None:
    """A move that is no better is taken by chance. It has no gain, so it neither feeds nor steers."""
    keep_if_better(s, i)
    s.gambled[i] = s.gain[i] == 0.0 and uniform(stream(s, i), 0) < s.p.allowance * math.exp(-s.p.decay * clock)
    if s.gambled[i]:
        take(s, i, i)


@kernel
def keep_or_gamble(s: State, i: int) -> None:
    gamble(s, i, s.progress)


@kernel
def gamble_by_iteration(s: State, i: int) -> None:
    gamble(s, i, s.count[at.ITERATION] / 1000.0)


@kernel
def hold(s: State) -> None:
    """Such moves spread the school already. Expanding as well would pin it to the walls of a flat box."""
    for i in range(s.population):
        if s.gambled[i]:
            s.swell[0] = min(s.swell[0], 0.0)


class FSSSAR(Variant):
    """FSS that crosses plateaus: worsening moves pass with probability `allowance * exp(-decay * progress)`.

    With `rules="authors"` the clock is thousands of iterations, and the school expands even after such a move.
    """

    name = "fss-sar"
    forms: ClassVar = {
        "own": ((Island(hatch),), (*INDIVIDUAL, Rows(keep_or_gamble), Island(feed), Island(hold), *COLLECTIVE)),
        "authors": ((Island(hatch),), (*INDIVIDUAL, Rows(gamble_by_iteration), Island(feed), *COLLECTIVE)),
    }

    def __init__(
        self,
        allowance: float = 0.8,
        decay: float = 7.0,
        step: float = 0.1,
        final_step: float = 1e-5,
        weight_scale: float = 5000.0,
        rules: str = "own",
    ) -> None:
        super().__init__(step, final_step, weight_scale)
        self.choose(rules)
        self.allowance = checks.number("allowance", allowance, 0, 1)
        self.decay = checks.number("decay", decay, 0)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {**super().arrays(population, dim, scores), "gambled": (population,)}
