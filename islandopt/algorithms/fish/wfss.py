"""Weight-based FSS for several optima. See docs/algorithms.md."""

import math
from typing import ClassVar

from ...kernels import Evaluate, Island, Rows, State, kernel, other, stream
from ...kernels.engine import clip
from ...kernels.exchange import distance
from ..common import adopt
from .fss import INDIVIDUAL, feed, hatch, keep_if_better, step, volition
from .niches import CLOSE_IN, SWIM, NichingFSS, in_reach, weigh
from .variant import Variant


@kernel
def link(s: State, i: int) -> None:
    """Follow the nearest heavier fish, if it is within reach. The two share a drift and a barycentre."""
    leader, nearest = i, math.inf
    for fish in range(s.population):
        if s.weight[fish] > s.weight[i] and distance(s.box, s.x[i], s.x[fish]) < nearest:
            leader, nearest = fish, distance(s.box, s.x[i], s.x[fish])
    s.leader[i] = leader if in_reach(s, i, leader) else i
    pair_up(s, i)


@kernel
def pair_up(s: State, i: int) -> None:
    """Leave the fish's place after the drift in its trial row, and the pair's barycentre in `s.centres`."""
    leader = int(s.leader[i])
    gains = s.gain[i] + s.gain[leader]
    own, led = (s.gain[i] / gains, s.gain[leader] / gains) if gains > 0.0 else (0.0, 0.0)
    heavier = s.weight[leader] / (s.weight[i] + s.weight[leader])
    for j in range(s.dim):
        s.trial[i, j] = s.x[i, j] + s.progress * (own * s.shift[i, j] + led * s.shift[leader, j])
        s.centres[i, j] = s.x[i, j] + heavier * (s.x[leader, j] - s.x[i, j])


@kernel
def unlink(s: State, i: int) -> None:
    s.leader[i] = i


@kernel
def relink(s: State) -> None:
    """Links last, and take no account of distance. A fish that leads itself has none."""
    n = s.population
    for i in range(n):
        met, followers = other(stream(s, i), 0, n, i, n, n), 0.0
        for fish in range(n):
            followers += s.weight[fish] if s.leader[fish] == i and fish != i else 0.0
        if s.weight[i] > s.weight[int(s.leader[i])]:
            s.leader[i] = i
        if s.weight[met] > s.weight[i] if s.leader[i] == i else followers > s.weight[met]:
            s.leader[i] = met


@kernel
def follow_leader(s: State, i: int) -> None:
    """A fish with no leader is its own barycentre, and only drifts."""
    for j in range(s.dim):
        s.trial[i, j] = clip(s.trial[i, j], s.low[j], s.high[j])
    volition(s, i, s.centres[i], s.swell[0] * 2.0 * step(s) if s.leader[i] != i else 0.0)


class WFSS(Variant, NichingFSS):
    """Niching FSS in which heavier fish lead sub-schools. `reach` is a link's length, in steps.

    With `rules="authors"` links are drawn at random and last, and `reach` has no effect.
    """

    name = "wfss"
    forms: ClassVar = {
        "own": ((Island(hatch),), (*SWIM, Island(weigh), Rows(link), *CLOSE_IN)),
        "authors": (
            (Island(hatch), Rows(unlink)),
            (
                *INDIVIDUAL,
                Rows(keep_if_better),
                Island(feed),
                Island(relink),
                Rows(pair_up),
                Rows(follow_leader),
                Evaluate(),
                Rows(adopt),
            ),
        ),
    }

    def __init__(self, step: float = 0.05, final_step: float = 1e-7, reach: float = 1.0, rules: str = "own") -> None:
        super().__init__(step, final_step, reach)
        self.choose(rules)
