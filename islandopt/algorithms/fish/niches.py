"""What the two niching fish schools share: geometric steps, weights by rank, and sub-school moves."""

import math

from ...kernels import Evaluate, Rows, State, better, kernel, stream, uniform
from ...kernels.exchange import distance
from ...kernels.ranking import rank_values
from ...support import checks
from ..common import take
from .fss import FSS, keep_if_better, volition, wander


@kernel
def stride(s: State, i: int) -> float:
    """The fish's step: the school's, which falls geometrically, or its own while that keeps succeeding."""
    return max(s.p.step * (s.p.final_step / s.p.step) ** s.progress, s.pace[i])


@kernel
def swim(s: State, i: int) -> None:
    wander(s, i, stride(s, i))


@kernel
def keep(s: State, i: int) -> None:
    keep_if_better(s, i)
    s.pace[i] = min(stride(s, i) * (2.0 if s.gain[i] > 0.0 else 0.8), s.p.step)


@kernel
def weigh(s: State) -> None:
    """Weight by rank: food eaten long ago, on the way down, says nothing of where a fish is now."""
    rank_values(s.score, s.population, s.slack, s.order, s.sort_key)
    for place in range(s.population):
        s.weight[s.order[place]] = s.population - place


@kernel
def in_reach(s: State, i: int, other: int) -> bool:
    return distance(s.box, s.x[i], s.x[other]) <= s.dim * (s.p.reach * stride(s, i)) ** 2


@kernel
def close_in(s: State, i: int) -> None:
    """A follower has its drift in its trial row, and swims toward its centre. A leader searches alone."""
    if s.leader[i] == i:
        swim(s, i)
    else:
        gap = math.sqrt(distance(s.box, s.trial[i], s.centres[i]))
        volition(s, i, s.centres[i], -min(2.0 * stride(s, i), gap) * math.sqrt(uniform(stream(s, i), 1)))


@kernel
def settle(s: State, i: int) -> None:
    if s.leader[i] != i or better(s.trial_score[i], s.score[i], s.slack):
        take(s, i, i)


SWIM = (Rows(swim), Evaluate(), Rows(keep))
CLOSE_IN = (Rows(close_in), Evaluate(), Rows(settle))


class NichingFSS(FSS):
    niching = True
    cuda = False

    def __init__(self, step: float = 0.05, final_step: float = 1e-7, reach: float = 1.0) -> None:
        super().__init__(step, final_step)
        self.reach = checks.positive("reach", reach)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        own = {"leader": (population,), "pace": (population,), "centres": (population, dim)}
        return {**super().arrays(population, dim, scores), **own}
