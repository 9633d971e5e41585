"""FSS with a stagnation avoidance routine, built from its description. See docs/algorithms.md."""

import math

from ..kernels import Island, Rows, State, kernel, stream, uniform
from ..support import checks
from .common import take
from .fss import COLLECTIVE, FSS, INDIVIDUAL, feed, keep_if_better


@kernel
def keep_or_gamble(s: State, i: int) -> None:
    """A move that is no better is taken by chance. It has no gain, so it neither feeds nor steers."""
    keep_if_better(s, i)
    s.gambled[i] = s.gain[i] == 0.0 and uniform(stream(s, i), 0) < s.p.allowance * math.exp(-s.p.decay * s.progress)
    if s.gambled[i]:
        take(s, i, i)


@kernel
def hold(s: State) -> None:
    """Such moves spread the school already. Expanding as well would pin it to the walls of a flat box."""
    for i in range(s.population):
        if s.gambled[i]:
            s.swell[0] = min(s.swell[0], 0.0)


class FSSSAR(FSS):
    """FSS that crosses plateaus: worsening moves pass with probability `allowance * exp(-decay * progress)`."""

    name = "fss-sar"
    phases = (*INDIVIDUAL, Rows(keep_or_gamble), Island(feed), Island(hold), *COLLECTIVE)

    def __init__(
        self,
        allowance: float = 0.8,
        decay: float = 7.0,
        step: float = 0.1,
        final_step: float = 1e-5,
        weight_scale: float = 5000.0,
    ) -> None:
        super().__init__(step, final_step, weight_scale)
        self.allowance = checks.number("allowance", allowance, 0, 1)
        self.decay = checks.number("decay", decay, 0)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {**super().arrays(population, dim, scores), "gambled": (population,)}
