"""The Sailfish Optimizer.

Equation numbers are those of Shadravan et al., "A Distributed Sailfish Optimizer Based on Multi-Agent
Systems for Solving Non-Convex and Scalable Optimization Problems Implemented on GPU". The population is
the sailfish. A migrant is a sailfish, and the elite if it is the best that the island has held.
"""

import math

from ...kernels import ISLAND, Evaluate, Island, Leader, Rows, State, better, integer, kernel, stream, uniform
from ...kernels.engine import copy
from ...kernels.ranking import best_of
from ...support import checks
from ..base import KernelAlgorithm
from ..common import adapt, adopt, first_leader, scatter, update_leader


@kernel
def begin(s: State) -> None:
    first_leader(s)
    s.left[0] = 0.0
    s.step[0] = 0.1
    s.injured_score[0] = s.injured_score[1] = math.inf
    copy(s.x[0], s.injured)


@kernel
def injure(s: State) -> int:
    """The best sardine now. The best that there has been is kept apart, in `s.injured`."""
    best = best_of(s.sardine_score, int(s.left[0]), s.slack)
    if better(s.sardine_score[best], s.injured_score, s.slack):
        copy(s.sardine[best], s.injured)
        copy(s.sardine_score[best], s.injured_score)
    return best


@kernel
def missing(s: State) -> int:
    """All the sardines when there are none, at the start or once the last is caught."""
    return 0 if s.left[0] else len(s.sardine)


@kernel
def stock(s: State) -> None:
    for i in range(missing(s)):
        copy(s.trial[i], s.sardine[i])
        copy(s.trial_score[i], s.sardine_score[i])
    s.left[0] += missing(s)
    update_leader(s)
    injure(s)


@kernel
def attack(s: State, i: int) -> None:
    r = stream(s, i)
    density = 1.0 - s.population / (s.population + s.left[0])  # Eq. 5
    factor = 2.0 * uniform(r, 0) * density - density  # Eq. 4
    share = uniform(r, 1)
    for j in range(s.dim):
        elite = s.leader[j]
        origin = elite if s.p.invariant else 0.0
        prey = 0.5 * (elite + s.injured[j]) - origin
        s.trial[i, j] = elite - factor * (share * prey - (s.x[i, j] - origin))  # Eq. 3


@kernel
def attack_power(s: State) -> float:  # Eq. 7, with ε such that it reaches 0 as the run ends
    return s.p.power * (1.0 - s.progress)


@kernel
def fleeing(s: State) -> int:  # Eq. 8
    power = attack_power(s)
    return int(s.left[0]) if power >= 0.5 else int(s.left[0] * power)


@kernel
def pick(s: State) -> None:
    """Shuffle the sardines that flee to the front of `s.runner`."""
    update_leader(s)
    r, left = stream(s, ISLAND), int(s.left[0])
    for i in range(left):
        s.runner[i] = i
    if fleeing(s) < left:
        for i in range(fleeing(s)):
            swap = i + integer(r, i, left - i)
            s.runner[i], s.runner[swap] = s.runner[swap], s.runner[i]


@kernel
def flee(s: State, i: int) -> None:
    r, power, sardine = stream(s, i), attack_power(s), int(s.runner[i])
    share = uniform(r, 0)
    if s.p.invariant:
        for j in range(s.dim):
            jump = (2.0 * uniform(r, 8 + j) - 1.0) * s.step[0] * (s.high[j] - s.low[j])
            s.trial[i, j] = s.leader[j] + share * (s.leader[j] - s.sardine[sardine, j] + power * jump)
    else:
        for j in range(s.dim):
            s.trial[i, j] = share * (s.leader[j] - s.sardine[sardine, j] + power)  # Eq. 6
    if power < 0.5:  # Eq. 9: only β coordinates move, chosen by selection sampling
        wanted = max(1, int(s.dim * power))
        for j in range(s.dim):
            if uniform(r, 8 + s.dim + j) * (s.dim - j) < wanted:
                wanted -= 1
            else:
                s.trial[i, j] = s.sardine[sardine, j]


@kernel
def land(s: State, i: int) -> None:
    copy(s.trial[i], s.sardine[int(s.runner[i])])
    copy(s.trial_score[i], s.sardine_score[int(s.runner[i])])


@kernel
def catch(s: State) -> None:  # Eq. 10
    """The best sardine, if it beats the elite, gives the best sailfish its place and leaves."""
    if s.p.invariant and attack_power(s) >= 0.5:
        wins = 0
        for i in range(fleeing(s)):
            wins += int(better(s.trial_score[i], s.leader_score, s.slack))
        s.step[0] = adapt(s.step[0], wins / fleeing(s), 0.1)
    last, injured = int(s.left[0]) - 1, injure(s)
    if better(s.sardine_score[injured], s.leader_score, s.slack):
        hunter = s.order[0]
        copy(s.sardine[injured], s.x[hunter])
        copy(s.sardine_score[injured], s.score[hunter])
        if not s.p.invariant:
            copy(s.sardine[last], s.sardine[injured])
            copy(s.sardine_score[last], s.sardine_score[injured])
            s.left[0] = last
        update_leader(s)


STOCK = (Rows(scatter, missing), Evaluate(count=missing), Leader(stock))


class SFO(KernelAlgorithm):
    """Sailfish optimisation: sailfish close in on the best, and a school of sardines explores.

    `sardines` is their number for each sailfish, and `power` the first attack power. The paper scales
    positions about the origin and adds the power as a length. `invariant=True` scales about the elite,
    makes the power a random share of the box that follows the sardines' success, and keeps caught sardines.
    """

    name = "sfo"
    min_population = 2
    start = (Island(begin), *STOCK)
    phases = (
        *STOCK,
        Rows(attack),
        Evaluate(),
        Rows(adopt),
        Leader(pick),
        Rows(flee, fleeing),
        Evaluate(count=fleeing),
        Rows(land, fleeing),
        Leader(catch),
    )

    def __init__(self, invariant: bool = True, sardines: float = 10 / 3, power: float = 4.0) -> None:
        self.invariant = checks.flag("invariant", invariant)
        self.sardines = checks.number("sardines", sardines, 1, 1000)
        self.power = checks.positive("power", power)

    def default_population(self, dim: int) -> int:
        return 6 if self.invariant else 30

    def batch(self, population: int) -> int:
        return round(population * self.sardines)

    def cost(self, population: int, dim: int) -> int:
        return population + self.batch(population)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        n = self.batch(population)
        school = {"sardine": (n, dim), "sardine_score": (n, scores), "runner": (n,), "left": (1,)}
        bests = {"leader": (dim,), "leader_score": (scores,), "injured": (dim,), "injured_score": (scores,)}
        return {**bests, "step": (1,), **school}
