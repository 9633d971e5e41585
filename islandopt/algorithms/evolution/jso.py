"""jSO: differential evolution with a history of successful F and CR, and a shrinking population.

The algorithm of Brest, Maucec and Boskovic for the CEC 2017 competition. A population that has converged
starts afresh on what is left of the budget. A migrant is a member like any other.
"""

import math

from ...kernels import ISLAND, Evaluate, Island, State, better, cauchy, gain, integer, kernel, normal, other, stream
from ...kernels import layout as at
from ...kernels.engine import copy
from ...kernels.phases import RowsInBox
from ...kernels.random import below
from ...kernels.ranking import merit, rank_values
from ...migration import CoordinatedRetry, Strategy
from ...support import checks
from ..base import KernelAlgorithm
from ..common import size, take, within
from ..offers import Cost, Demands, Offer, Offers
from .cmaes import CMAES

MEMORY, FEWEST = 5, 4
F, CR = 0, 1


@kernel
def begin(s: State) -> None:
    for slot in range(MEMORY):
        s.memory[slot, F] = s.p.first_f if slot < MEMORY - 1 else 0.9  # the last slot never changes
        s.memory[slot, CR] = 0.8 if slot < MEMORY - 1 else 0.9
    s.slot[0] = s.archived[0] = 0.0
    s.born[0] = s.progress


@kernel
def age(s: State) -> float:
    """0 to 1 over this population's life."""
    if s.p.life > 0.0:
        return min((s.count[at.NFEV] - s.count[at.BORN]) / s.p.life, 1.0)
    return max(s.progress - s.born[0], 0.0) / (1.0 - s.born[0]) if s.born[0] < 1.0 else 1.0


@kernel
def rank_rows(s: State) -> None:
    """As `rank_values`. For a modest population, counting the better rows in vectors beats any sort."""
    values, countable = s.gain, s.size <= 1000  # the gains have served by now
    for i in range(s.size):
        values[i], countable = s.score[i, 1], countable and s.score[i, 0] <= s.slack
    if not countable:
        rank_values(s.score, s.size, s.slack, s.order, s.sort_key)
        return
    for i in range(s.size):
        s.order[i] = -1
    for i in range(s.size):
        place, value = 0, values[i]
        for rival in range(s.size):
            place += values[rival] < value
        while s.order[place] >= 0:  # equals follow each other
            place += 1
        s.order[place] = i


@kernel
def shrink(s: State) -> None:
    """Drop the worst rows down to the planned size, and leave the rest ranked in `s.order`."""
    n = min(s.size, int(s.population + (max(FEWEST, s.p.survivors * s.population) - s.population) * age(s) + 0.5))
    rank_rows(s)
    dropped = n
    for place in range(n):
        if s.order[place] >= n:  # a keeper beyond the new end moves into a dropped row before it
            while s.order[dropped] >= n:
                dropped += 1
            copy(s.x[s.order[place]], s.x[s.order[dropped]])
            copy(s.score[s.order[place]], s.score[s.order[dropped]])
            s.order[place] = s.order[dropped]
            dropped += 1
    s.count[at.SIZE] = n
    s.archived[0] = min(s.archived[0], n)


@kernel
def propose(s: State, i: int) -> None:
    r, n, t = stream(s, i), s.size, age(s)
    slot = integer(r, 0, MEMORY)
    crossover = min(max(s.memory[slot, CR] + 0.1 * normal(r, 1), 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0.0), 1.0)
    mutation, draw = 0.0, 8 + s.dim
    while mutation <= 0.0:
        mutation, draw = s.memory[slot, F] + 0.1 * cauchy(r, draw), draw + 1
    mutation = min(mutation, 0.7 if t < 0.6 else 1.0)
    s.rates[i, F], s.rates[i, CR] = mutation, crossover
    greed = mutation * (0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2)

    elite = s.order[integer(r, 3, max(2, int((0.25 - 0.125 * t) * n + 0.5)))]
    a, pool = other(r, 4, n, i, n, n), n + int(s.archived[0])
    b = other(r, 5, pool, i, a, pool)
    forced, living, archived = integer(r, 6, s.dim), min(b, n - 1), max(b - n, 0)
    for j in range(s.dim):
        parent, member, ancestor = s.x[i, j], s.x[living, j], s.archive[archived, j]
        mutant = parent + greed * (s.x[elite, j] - parent) + mutation * (s.x[a, j] - (member if b < n else ancestor))
        mutant = within(mutant, parent, s.low[j], s.high[j])
        s.trial[i, j] = mutant if below(r, 8 + j, crossover) | (j == forced) else parent


@kernel
def learn(s: State) -> None:
    """Move one memory slot half way to the Lehmer means of the rates that succeeded, weighted by gain."""
    most = 0.0
    for i in range(s.size):
        s.gain[i] = gain(s.trial_score[i], s.score[i], s.slack)
        most = max(most, s.gain[i])
    if most > 0.0:
        slot = int(s.slot[0])
        for rate in range(2):
            squares = sums = 0.0
            for i in range(s.size):
                squares += s.gain[i] / most * s.rates[i, rate] * s.rates[i, rate]
                sums += s.gain[i] / most * s.rates[i, rate]
            s.memory[slot, rate] = 0.5 * (s.memory[slot, rate] + (squares / sums if sums > 0.0 else 0.0))
        s.slot[0] = (slot + 1) % (MEMORY - 1)


@kernel
def outlived(s: State) -> bool:
    """Whether its time is up; or its values are so close, beside its gap to the record, that it cannot catch up."""
    rank_rows(s)  # afresh, as `s.order` does not outlast an evaluation
    best, middle = merit(s.score[s.order[0]]), merit(s.score[s.order[s.size // 2]])
    return age(s) >= 1.0 or middle - best < max(0.05 * (best - merit(s.best_score)), 1e-5 * abs(best))


@kernel
def select(s: State) -> None:
    r, converged = stream(s, ISLAND), s.size > 0
    for i in range(s.size):
        if s.gain[i] > 0.0:
            full = s.archived[0] >= s.size
            copy(s.x[i], s.archive[integer(r, i, s.size) if full else int(s.archived[0])])
            s.archived[0] += 0.0 if full else 1.0
        if not better(s.score[i], s.trial_score[i], s.slack):
            take(s, i, i)
        same = s.score[i, 0] == s.score[0, 0] and abs(s.score[i, 1] - s.score[0, 1]) <= 1e-14 * abs(s.score[0, 1])
        converged = converged and same
    s.count[at.RESTART] = int(converged or (s.p.life > 0.0 and outlived(s)))


class JSO(KernelAlgorithm):
    """jSO: self-adapting differential evolution that narrows as the budget runs out."""

    name = "jso"
    min_population = FEWEST
    default_islands = 1
    cuda = False
    start = (Island(begin),)
    phases = (Island(shrink), RowsInBox(propose, size), Evaluate(count=size), Island(learn), Island(select))

    def parameters(self) -> dict[str, float]:
        return {"life": 0.0, "survivors": 0.0, "first_f": 0.3}

    def default_population(self, dim: int) -> int:
        return min(max(round(25 * math.log(dim) * math.sqrt(dim)), 20), 1000)

    def cost(self, population: int, dim: int) -> int:
        return max(round((population - FEWEST) / math.log(population / FEWEST + 1e-9)), FEWEST)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        rows = {"archive": (population, dim), "rates": (population, 2), "gain": (population,)}
        return {**rows, "memory": (MEMORY, 2), "slot": (1,), "archived": (1,), "born": (1,)}


class ShortJSO(JSO):
    """jSO in many short searches, each of at most `life` evaluations, over which its population halves."""

    name = "short-jso"

    def __init__(self, life: int = 8000) -> None:
        self.life = checks.whole("life", life)

    def offers(self, d: Demands) -> Offers:
        if d.plain and d.evals >= 1000 * d.dim:
            life = round(18 * d.evals**0.5)
            size = max(round(life / 260), 16)  # A search then has about 260 generations.
            floor, lead, opening = d.by_budget(0, 0.4), d.by_budget(0, 2.5), d.by_budget(0, 0.22)
            yield Offer(
                Cost.COMPILED, floor, lead=lead, opening=opening, rank=1, population=size, settings={"life": life}
            )

    def strategies(self, every: int) -> list[Strategy]:
        return [CoordinatedRetry(every, (self.name, CMAES.name), patience=None)]

    def parameters(self) -> dict[str, float]:
        return {"life": float(self.life), "survivors": 0.5, "first_f": 0.5}

    def default_population(self, dim: int) -> int:
        return 30

    def cost(self, population: int, dim: int) -> int:
        return population
