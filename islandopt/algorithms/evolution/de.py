"""Differential evolution.

Storn and Price, "Differential Evolution - A Simple and Efficient Heuristic for Global Optimization over
Continuous Spaces". The variants have SciPy's names and formulas. A migrant is a member like any other.
"""

import math

import numpy as np

from ...kernels import Evaluate, Leader, Rows, State, better, integer, kernel, other, stream, uniform
from ...kernels.engine import copy
from ...kernels.phases import RowsInBox
from ...kernels.random import Key, below, integers
from ...support import checks
from ..base import KernelAlgorithm, Phases
from ..common import take, within

RAND1, BEST1, CURRENT_TO_BEST1, RAND_TO_BEST1, RAND2, BEST2 = range(6)
_NAMES = "rand1", "best1", "currenttobest1", "randtobest1", "rand2", "best2"
VARIANTS = [f"{base}{crossover}" for base in _NAMES for crossover in ("bin", "exp")]


@kernel
def cross(s: State, i: int, mutation: float, crossover: float, halfway: bool) -> None:
    r, n = stream(s, i), s.population
    a = other(r, 0, n, i, n, n)
    b = other(r, 1, n, i, a, n)
    c = other(r, 2, n, i, a, b)
    forced = integer(r, 3, s.dim)
    for j in range(s.dim):
        parent = s.x[i, j]
        mutant = s.x[a, j] + mutation * (s.x[b, j] - s.x[c, j])
        if halfway:
            mutant = within(mutant, parent, s.low[j], s.high[j])
        s.trial[i, j] = mutant if below(r, 8 + j, crossover) | (j == forced) else parent


@kernel
def three_others(r: Key, i: int, n: int, dim: int) -> tuple[int, int, int, int]:
    """Three distinct rows that are not `i`, and a variable. Draws are much of DE's time, so each hash gives two."""
    (a, b), (c, variable) = integers(r, 0, n - 1, n - 2), integers(r, 1, n - 3, dim)
    a += int(a >= i)
    low, high = min(a, i), max(a, i)
    b += int(b >= low)
    b += int(b >= high)
    c += int(c >= min(low, b))
    c += int(c >= min(max(low, b), high))
    c += int(c >= max(high, b))
    return a, b, c, variable


@kernel
def propose(s: State, i: int) -> None:
    """Binomial crossover: each variable is the mutant's with the chance CR, and one is in any case."""
    r = stream(s, i)
    a, b, c, forced = three_others(r, i, s.population, s.dim)
    mutation = s.p.least + uniform(r, 4) * (s.p.most - s.p.least)
    parent, trial, base, head, tail = s.x[i], s.trial[i], s.x[a], s.x[b], s.x[c]
    for j in range(s.dim):
        mutant = within(base[j] + mutation * (head[j] - tail[j]), parent[j], s.low[j], s.high[j])
        trial[j] = mutant if below(r, 8 + j, s.p.crossover) else parent[j]
    k = np.uint64(forced)  # unsigned, it needs no test for a negative index
    trial[k] = within(base[k] + mutation * (head[k] - tail[k]), parent[k], s.low[k], s.high[k])


@kernel
def block_length(s: State, draw: float) -> int:
    """Exponential crossover goes on at each variable with the chance CR."""
    more = math.log(draw) * s.p.per_log if s.p.crossover < 1.0 else s.dim
    return 1 + int(min(more, s.dim - 1))


@kernel
def propose_exp(s: State, i: int) -> None:
    """The block is longer than n with the chance CR**n, as in `block_length`, whose logarithm would be slower here."""
    r = stream(s, i)
    a, b, c, first = three_others(r, i, s.population, s.dim)
    share, chance = integers(r, 2, 2**31, 2**31)
    mutation = s.p.least + (share + 0.5) * 2.0**-31 * (s.p.most - s.p.least)
    parent, trial, base, head, tail = s.x[i], s.trial[i], s.x[a], s.x[b], s.x[c]
    copy(parent, trial)
    draw, longer = (chance + 0.5) * 2.0**-31, 1.0
    for _ in range(s.dim):
        j = np.uint64(first)  # unsigned, it needs no test for a negative index
        trial[j] = within(base[j] + mutation * (head[j] - tail[j]), parent[j], s.low[j], s.high[j])
        first = first + 1 if first + 1 < s.dim else 0
        longer *= s.p.crossover
        if draw >= longer:
            break


@kernel
def note_best(s: State) -> None:
    """The backend leaves the best row in `s.order[0]`, and a view of the island would overwrite it."""
    s.best[0] = s.order[0]


@kernel
def spare(s: State, row: int, i: int, a: int, b: int, c: int) -> bool:
    return row != i and row != b and row != c and (row != a or s.p.base == BEST2)


@kernel
def propose_any(s: State, i: int) -> None:
    """Every mutant is a start, plus F times two differences, of which the second may be of a row and itself."""
    r, n, best = stream(s, i), s.population, int(s.best[0])
    mutation = s.p.least + uniform(r, 4) * (s.p.most - s.p.least)
    a = other(r, 0, n, i, n, n)
    b = other(r, 1, n, i, a, n)
    c = other(r, 2, n, i, a, b)
    start, d, e, draw = a, a, a, 8 + s.dim
    while s.p.base >= RAND2 and not (d != e and spare(s, d, i, a, b, c) and spare(s, e, i, a, b, c)):
        d, e, draw = integer(r, draw, n), integer(r, draw + 1, n), draw + 2
    if s.p.base == BEST1 or s.p.base == BEST2:
        start = best
    elif s.p.base != RAND2:
        start = i if s.p.base == CURRENT_TO_BEST1 else a
        d, e = best, start
    first, length = integer(r, 3, s.dim), block_length(s, uniform(r, 5))
    for j in range(s.dim):
        mutant = s.x[start, j] + mutation * (s.x[b, j] - s.x[c, j] + s.x[d, j] - s.x[e, j])
        in_block = (j - first if j >= first else j - first + s.dim) < length
        taken = in_block if s.p.exponential else below(r, 8 + j, s.p.crossover) | (j == first)
        s.trial[i, j] = within(mutant, s.x[i, j], s.low[j], s.high[j]) if taken else s.x[i, j]


@kernel
def select(s: State, i: int) -> None:
    if not better(s.score[i], s.trial_score[i], s.slack):
        take(s, i, i)


class DE(KernelAlgorithm):
    """Differential evolution.

    `mutation` is F: a number, or a range from which each trial draws its own. `crossover` is CR. `variant` is rand1,
    best1, currenttobest1, randtobest1, rand2 or best2, followed by bin or exp.
    """

    name = "de"
    phases = (RowsInBox(propose), Evaluate(), Rows(select))

    def __init__(
        self, mutation: float | tuple[float, float] = (0.4, 0.9), crossover: float = 0.9, variant: str = "rand1bin"
    ) -> None:
        ends = mutation if isinstance(mutation, tuple | list) and len(mutation) == 2 else (mutation, mutation)
        self.mutation = tuple(checks.number("mutation", end, 0, 2) for end in ends)
        self.crossover = checks.number("crossover", crossover, 0, 1)
        self.variant = checks.one_of("variant", variant, VARIANTS)
        self.min_population = {"rand2": 6, "best2": 5}.get(variant[:-3], 4)

    def program(self) -> tuple[Phases, Phases]:
        if self.variant == "rand1bin":
            return self.start, self.phases
        proposing = (RowsInBox(propose_exp),) if self.variant == "rand1exp" else (Leader(note_best), Rows(propose_any))
        return self.start, (*proposing, Evaluate(), Rows(select))

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {} if self.variant.startswith("rand1") else {"best": (1,)}

    def parameters(self) -> dict[str, float]:
        return {
            "least": min(self.mutation),
            "most": max(self.mutation),
            "crossover": self.crossover,
            "per_log": 1 / math.log(self.crossover) if 0 < self.crossover < 1 else 0.0,
            "base": float(_NAMES.index(self.variant[:-3])),
            "exponential": float(self.variant.endswith("exp")),
        }
