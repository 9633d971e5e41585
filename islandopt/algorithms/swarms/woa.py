"""The Whale Optimization Algorithm.

Equation numbers are those of Stanely, "Parallel Enhanced Whale Optimization Algorithm". A migrant is a
whale like any other, and leads if it is the best that the island has held.
"""

import math

from ...kernels import Evaluate, Island, Leader, Rows, State, integer, kernel, stream, uniform
from ...support import checks
from ..base import KernelAlgorithm, Phases
from ..common import adopt, first_leader, update_leader


@kernel
def hunt(s: State, i: int) -> None:
    r = stream(s, i)
    a1, a2 = 2.0 * (1.0 - s.progress), -1.0 - s.progress
    if uniform(r, 0) < 0.5:
        a = 2.0 * a1 * uniform(r, 1) - a1  # Eq. 3
        c = 2.0 * uniform(r, 2)  # Eq. 4
        partner = integer(r, 3, s.population)
        for j in range(s.dim):  # the guide: a random whale while searching, else the best
            s.trial[i, j] = s.leader[j]
        if abs(a) >= 1.0:
            for j in range(s.dim):
                s.trial[i, j] = s.x[partner, j]
        if s.p.invariant:
            for j in range(s.dim):
                reach = abs(c * (s.trial[i, j] - s.leader[j]) - (s.x[i, j] - s.leader[j]))
                s.trial[i, j] -= (2.0 * a1 * uniform(r, 8 + j) - a1) * reach
        else:
            for j in range(s.dim):
                s.trial[i, j] -= a * abs(c * s.trial[i, j] - s.x[i, j])  # Eq. 1 and 2, or 5 and 6
    else:
        turn = (a2 - 1.0) * uniform(r, 4) + 1.0  # Eq. 9
        spiral = math.exp(turn) * math.cos(2.0 * math.pi * turn)
        if s.p.invariant:
            for j in range(s.dim):
                side = spiral if uniform(r, 8 + j) < 0.5 else -spiral
                s.trial[i, j] = abs(s.leader[j] - s.x[i, j]) * side + s.leader[j]
        else:
            for j in range(s.dim):
                s.trial[i, j] = abs(s.leader[j] - s.x[i, j]) * spiral + s.leader[j]  # Eq. 7 and 8


HUNT = (Leader(update_leader), Rows(hunt), Evaluate(), Rows(adopt), Leader(update_leader))


class WOA(KernelAlgorithm):
    """Whale optimisation: search, encircling and spirals around the best.

    The paper scales positions about the origin, and steps along the diagonal. `invariant=True` scales
    about the island's best, and draws A and the spiral's side for each coordinate.
    """

    name = "woa"
    min_population = 2
    start = (Island(first_leader),)
    phases: Phases = HUNT

    def __init__(self, invariant: bool = True) -> None:
        self.invariant = checks.flag("invariant", invariant)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {"leader": (dim,), "leader_score": (scores,)}
