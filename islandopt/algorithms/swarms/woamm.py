"""WOA with a modified mutualism phase before each hunt.

Equation numbers are those of Stanely, "Parallel Enhanced Whale Optimization Algorithm".
"""

from ...kernels import Evaluate, Island, Leader, Rows, State, better, kernel, other, stream, uniform
from ..common import take, update_leader
from .woa import HUNT, WOA


@kernel
def both(s: State) -> int:
    return 2 * s.population


@kernel
def mutualism(s: State, i: int) -> None:
    """Propose for whale `i` in trial row 2i, and for its partner in row 2i + 1."""
    r, n = stream(s, i), s.population
    fitter = other(r, 0, n, i, n, n)
    partner = other(r, 1, n, i, fitter, n)
    if not better(s.score[fitter], s.score[partner], s.slack):
        fitter, partner = partner, fitter
    s.partner[i] = partner
    for side in range(2):
        whale = partner if side else i
        benefit = 1.0 if uniform(r, 2 + side) < 0.5 else 2.0  # Eq. 15
        for j in range(s.dim):
            leader = s.leader[j]
            origin = leader if s.p.invariant else 0.0
            mutual = 0.5 * (s.x[i, j] + s.x[partner, j]) - origin  # Eq. 14
            pull = s.x[fitter, j] - origin - mutual * benefit
            s.trial[2 * i + side, j] = s.x[whale, j] + uniform(r, 8 + side * s.dim + j) * pull  # Eq. 10-13


@kernel
def choose(s: State) -> None:
    """Of all proposals for a whale the best wins, and among equals that of the lowest index."""
    for i in range(s.population):
        s.order[i] = -1
    for row in range(2 * s.population):
        whale = int(s.partner[row // 2]) if row % 2 else row // 2
        if s.order[whale] < 0 or better(s.trial_score[row], s.trial_score[s.order[whale]], s.slack):
            s.order[whale] = row


@kernel
def benefit(s: State, i: int) -> None:
    if better(s.trial_score[s.order[i]], s.score[i], s.slack):
        take(s, s.order[i], i)


class WOAmM(WOA):
    """Whale optimisation with mutualism: three evaluations a whale and iteration."""

    name = "woamm"
    min_population = 3
    phases = (Leader(update_leader), Rows(mutualism), Evaluate(count=both), Island(choose), Rows(benefit), *HUNT)

    def cost(self, population: int, dim: int) -> int:
        return 3 * population

    def batch(self, population: int) -> int:
        return 2 * population

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {**super().arrays(population, dim, scores), "partner": (population,)}
