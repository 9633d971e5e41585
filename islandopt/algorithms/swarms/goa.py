"""The Gannet Optimization Algorithm.

Equation numbers are those of Su et al., "A Parallel Gannet Optimization Algorithm with Communication
Strategies (PGOA)". A migrant is a gannet like any other.
"""

import math

from ...kernels import ISLAND, Columns, Evaluate, Island, Leader, Rows, State, better, integer, kernel, stream, uniform
from ...kernels.random import bits, half
from ...support import checks
from ..base import KernelAlgorithm
from ..common import accept_if_better, adapt, first_leader, update_leader

MASS, VELOCITY, CAPTURE, BETA = 2.5, 1.5, 0.2, 1.5
SIGMA = (  # Eq. 8, as Mantegna gives it
    math.gamma(1 + BETA) * math.sin(math.pi * BETA / 2) / (math.gamma((1 + BETA) / 2) * BETA * 2 ** ((BETA - 1) / 2))
) ** (1 / BETA)


@kernel
def begin(s: State) -> None:
    first_leader(s)
    s.step[0] = 0.1


@kernel
def toss(s: State) -> None:
    update_leader(s)
    s.exploring[0] = 1.0 if uniform(stream(s, ISLAND), 0) > 0.5 else 0.0


@kernel
def columns_if_exploring(s: State) -> int:
    return s.dim if s.exploring[0] else 0


@kernel
def average(s: State, first: int, last: int) -> None:  # Eq. 2
    for j in range(first, last):
        s.mean[j] = 0.0
    for i in range(s.population):
        for j in range(first, last):
            s.mean[j] += s.x[i, j]
    for j in range(first, last):
        s.mean[j] /= s.population


@kernel
def shape(u_shaped: bool, r: float) -> float:
    return math.cos(2.0 * math.pi * r) if u_shaped else abs(2.0 * r - 1.0)  # V(2πr) = |2r - 1|


@kernel
def dive(s: State, i: int) -> None:
    r, t = stream(s, i), 1.0 - s.progress
    u_shaped = uniform(r, 0) >= 0.5
    a = 2.0 * t * shape(u_shaped, uniform(r, 1))
    pull = 2.0 * t * (2.0 * uniform(r, 2) - 1.0) * shape(u_shaped, uniform(r, 4))
    partner = integer(r, 3, s.population)
    share, unit = (a * s.step[0], 0.0) if s.p.invariant else (0.0, a)
    for j in range(s.dim):
        s.trial[i, j] = s.x[i, j] + (2.0 * uniform(r, 8 + j) - 1.0) * (unit + share * (s.high[j] - s.low[j]))  # u1, v1
    if u_shaped:
        for j in range(s.dim):
            s.trial[i, j] += pull * (s.x[i, j] - s.x[partner, j])  # Eq. 3 and 5
    else:
        for j in range(s.dim):
            s.trial[i, j] += pull * (s.x[i, j] - s.mean[j])  # Eq. 4 and 5


@kernel
def chase(s: State, i: int) -> None:
    r, t = stream(s, i), 1.0 - s.progress
    resistance = MASS * VELOCITY**2 / (0.2 + 1.8 * uniform(r, 0))  # Eq. 6
    capacity = 1.0 / (resistance * (1.0 + s.progress))  # Eq. 7
    if capacity >= CAPTURE:
        share, unit = (s.step[0], 1e-300) if s.p.invariant else (0.0, 1.0)
        for j in range(s.dim):
            away = s.x[i, j] - s.leader[j]
            delta = capacity * abs(away) / (unit + share * (s.high[j] - s.low[j]))  # Eq. 10
            s.trial[i, j] = t * delta * away + s.x[i, j]  # Eq. 11, the turn
    else:
        for j in range(s.dim):
            # The largest of three uniforms is distributed as v^(1/3), so its square is v^(1/β) with no pow.
            first, second = bits(r, 8 + j), bits(r, 8 + s.dim + j)
            root = max(half(first, 1), half(second, 0), half(second, 1))
            levy = 0.01 * SIGMA * half(first, 0) / (root * root)  # Eq. 9
            s.trial[i, j] = s.leader[j] - (s.x[i, j] - s.leader[j]) * levy * t  # Eq. 11, the Levy walk


@kernel
def propose(s: State, i: int) -> None:
    if s.exploring[0]:
        dive(s, i)
    else:
        chase(s, i)


@kernel
def tune(s: State) -> None:
    if s.p.invariant and s.exploring[0]:
        wins = 0
        for i in range(s.population):
            wins += int(better(s.trial_score[i], s.score[i], s.slack))
        s.step[0] = adapt(s.step[0], wins / s.population, 0.15)


class GOA(KernelAlgorithm):
    """Gannet optimisation: random dives, and walks around the best.

    The paper's dives and turns use 1 as their unit of length. `invariant=True` uses a share of the box
    that follows the dives' success, so the search does not depend on the variables' units.
    """

    name = "goa"
    min_population = 2
    start = (Island(begin),)
    phases = (
        Leader(toss),
        Columns(average, columns_if_exploring),
        Rows(propose),
        Evaluate(),
        Island(tune),
        Rows(accept_if_better),
    )

    def __init__(self, invariant: bool = True) -> None:
        self.invariant = checks.flag("invariant", invariant)

    def default_population(self, dim: int) -> int:
        return 10

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {"leader": (dim,), "leader_score": (scores,), "mean": (dim,), "exploring": (1,), "step": (1,)}
