"""GDE3: differential evolution for several objectives (Kukkonen and Lampinen).

Most trials change few variables, and one in ten changes nearly all, so that one default serves separable
and coupled problems. A migrant is a member like any other.
"""

import math

from ...kernels import Evaluate, Island, Rows, State, better, kernel, rank, stream, uniform
from ...kernels.engine import copy
from ...kernels.ranking import crowding
from ..base import KernelAlgorithm
from ..common import take
from ..evolution.de import cross
from ..offers import Demands, Offers
from .nsga3 import front_offer

_MANY = 4  # From this many objectives on, crowding no longer tells good points from poor ones.


@kernel
def propose(s: State, i: int) -> None:
    r = stream(s, i)
    mutation = 0.5 if uniform(r, 5) < 0.5 else min(2.0 * uniform(r, 4), 1.0)
    # Clipped, not brought half way: a front's ends, and often the whole of it, lie on the bounds.
    cross(s, i, mutation, 0.9 if uniform(r, 6) < 0.1 else 0.1, False)


@kernel
def select(s: State) -> None:
    """A trial replaces a parent that it dominates, and joins one that it does not compare with."""
    n = s.population
    for i in range(s.population):
        if not better(s.score[i], s.trial_score[i], s.slack):
            row = i if better(s.trial_score[i], s.score[i], s.slack) else n
            n += int(row == n)
            take(s, i, row)
    if n > s.population:
        prune(s, n)


@kernel
def prune(s: State, n: int) -> None:
    """Back to `population` rows: whole fronts first, then the most crowded of the last, one at a time."""
    key = s.sort_key
    rank(s.score, n, s.slack, s.order, key)
    last, left = key[s.order[s.population - 1], 0], n
    for i in range(n):
        if key[i, 0] > last:
            key[i, 0], left = math.inf, left - 1
    while left > s.population:
        tightest = -1
        for i in range(n):
            if key[i, 0] == last and (tightest < 0 or key[i, 1] > key[tightest, 1]):
                tightest = i
        room = -crowding(s.score, n, key, tightest)  # removals only add room, so stale values are safe to scan
        if room < key[tightest, 1]:
            key[tightest, 1] = room
        else:
            key[tightest, 0], left = math.inf, left - 1
    spare = s.population
    for i in range(s.population):
        if key[i, 0] == math.inf:
            while key[spare, 0] == math.inf:
                spare += 1
            copy(s.x[spare], s.x[i])
            copy(s.score[spare], s.score[i])
            spare += 1


class GDE3(KernelAlgorithm):
    """Differential evolution for several objectives: the default of `pareto`."""

    name = "gde3"
    min_population = 4
    multi_objective = True
    default_islands = 2
    cuda = False
    phases = (Rows(propose), Evaluate(), Island(select))

    def offers(self, d: Demands) -> Offers:
        if d.objectives < _MANY:
            yield front_offer(self, d)

    def default_population(self, dim: int) -> int:
        return 50

    def rows(self, population: int) -> int:
        return 2 * population
