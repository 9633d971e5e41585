"""DE/rand/1/bin.

Storn and Price, "Differential Evolution - A Simple and Efficient Heuristic for Global Optimization over
Continuous Spaces". A migrant is a member like any other.
"""

from ..kernels import Evaluate, Rows, State, better, integer, kernel, other, stream, uniform
from ..support import checks
from .base import KernelAlgorithm
from .common import take, within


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
        s.trial[i, j] = mutant if (uniform(r, 8 + j) < crossover) | (j == forced) else parent


@kernel
def propose(s: State, i: int) -> None:
    mutation = s.p.least + uniform(stream(s, i), 4) * (s.p.most - s.p.least)
    cross(s, i, mutation, s.p.crossover, True)


@kernel
def select(s: State, i: int) -> None:
    if not better(s.score[i], s.trial_score[i], s.slack):
        take(s, i, i)


class DE(KernelAlgorithm):
    """Differential evolution, DE/rand/1/bin.

    `mutation` is F: a number, or a range from which each trial draws its own. `crossover` is CR.
    """

    name = "de"
    min_population = 4
    phases = (Rows(propose), Evaluate(), Rows(select))

    def __init__(self, mutation: float | tuple[float, float] = (0.4, 0.9), crossover: float = 0.9) -> None:
        ends = mutation if isinstance(mutation, tuple | list) and len(mutation) == 2 else (mutation, mutation)
        self.mutation = tuple(checks.number("mutation", end, 0, 2) for end in ends)
        self.crossover = checks.number("crossover", crossover, 0, 1)

    def parameters(self) -> dict[str, float]:
        return {"least": min(self.mutation), "most": max(self.mutation), "crossover": self.crossover}
