"""A genetic algorithm: tournaments, each kind's own crossover and mutation, and survival of the best.

No point is held twice. With several objectives it is Deb, Pratap, Agarwal and Meyarivan's NSGA-II (2002).
A migrant is a member like any other.
"""

import math
from dataclasses import replace

from ...kernels import Evaluate, Island, Rows, State, better, copy, integer, kernel, rank, stream, uniform
from ...kernels import layout as at
from ...kernels.random import Key, fold
from ...problem.kinds import compiled
from ..common import take
from ..fronts.gde3 import prune
from ..fronts.nsga3 import front_offer
from ..offers import Cost, Demands, Offer, Offers
from .varying import Varying, moves_for

_CROSSED, _MUTATED = 0.7, 0.5  # This share of the children has two parents, and this share of those a mutation too.
_PATIENCE = 150  # After so many generations with no gain, a search for one objective begins anew.
_SMALLEST, _LARGEST = 8, 100  # The default's population is a quarter of the root of its budget, within these.


@kernel
def _winner(s: State, r: Key, draw: int) -> int:
    a, b = integer(r, draw, s.population), integer(r, draw + 1, s.population)
    return b if better(s.score[b], s.score[a], s.slack) else a


@kernel
def _same(s: State, i: int, row: int) -> bool:
    """Whether trial `i` is this member."""
    j = 0
    while j < s.dim and s.trial[i, j] == s.x[row, j]:
        j += 1
    return j == s.dim


@kernel
def breed(s: State, i: int) -> None:
    r, child, family = stream(s, i), s.trial[i], int(s.p.family)
    parent, mate = _winner(s, r, 0), _winner(s, r, 2)
    copy(s.x[parent], child)
    if mate != parent and uniform(r, 4) < _CROSSED:
        compiled.cross(child, s.x[mate], s.box, family, fold(r, 0), s.move[i])
    if uniform(r, 5) < _MUTATED or _same(s, i, parent) or _same(s, i, mate):
        compiled.mutate(child, s.box, family, fold(r, 1), s.move[i])


@kernel
def _join(s: State) -> int:
    """Put the new points after the members. Returns the rows."""
    n = s.population
    for i in range(s.population):
        row = 0
        while row < n and not _same(s, i, row):
            row += 1
        if row == n:
            take(s, i, n)
            n += 1
    return n


@kernel
def select(s: State) -> None:
    """Each child that ranks among the best takes the row of a member that does not."""
    n = _join(s)
    rank(s.score, n, s.slack, s.order, s.sort_key)
    last = n - 1
    for place in range(s.population):
        if s.order[place] >= s.population:
            while s.order[last] >= s.population:
                last -= 1
            copy(s.x[s.order[place]], s.x[s.order[last]])
            copy(s.score[s.order[place]], s.score[s.order[last]])
            last -= 1
    if s.count[at.ITERATION] - s.count[at.ADVANCED] > _PATIENCE:
        s.count[at.RESTART] = max(s.count[at.RESTART], 1)


@kernel
def select_front(s: State) -> None:
    n = _join(s)
    if n > s.population:
        prune(s, n)


class Genetic(Varying):
    """A genetic algorithm for any variables. `move` is as for `anneal`."""

    name = "genetic"
    min_population = 2
    refines = True
    phases = (Rows(breed), Evaluate(), Island(select))

    def offers(self, d: Demands) -> Offers:
        """It crosses the best points that the annealers send. It does most for genomes, and along a constraint."""
        if d.structured:
            size = max(min(max(round(math.sqrt(d.evals) / 4), _SMALLEST), _LARGEST), d.under_way)
            floor = 0.02 if d.comparable and not d.constrained else 0.3
            yield Offer(Cost.NUMPY, floor, bonus=0.1, patience=10, rank=1, population=size)

    def rows(self, population: int) -> int:
        return 2 * population

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {"move": (population, compiled.move_length(dim))}


class NSGA2(Genetic):
    """`genetic` for several objectives."""

    name = "nsga2"
    multi_objective = True
    default_islands = 2
    phases = (Rows(breed), Evaluate(), Island(select_front))

    def offers(self, d: Demands) -> Offers:
        moves = moves_for(d) if d.structured else []
        for move in moves * (2 if len(moves) == 1 else 1):
            yield replace(front_offer(self, d), settings={"move": move})
