"""Density-based FSS for several optima, built from its description. See docs/algorithms.md."""

import math

from ...kernels import Arrivals, Island, Rows, State, kernel
from ...kernels.exchange import distance
from .fss import feed
from .niches import CLOSE_IN, SWIM, NichingFSS, in_reach, weigh

FORGETTING = 0.3


@kernel
def forget(s: State, i: int) -> None:
    for other in range(s.population):
        s.memory[i, other] = 0.0


@kernel
def share(s: State, i: int) -> None:
    """Deal out the fish's food. A share falls with distance, and faster the more fish are in between."""
    n, gaps, nearest, total = s.population, s.gaps[i], math.inf, 0.0
    for other in range(n):
        gaps[other] = math.inf if other == i else max(distance(s.box, s.x[i], s.x[other]), 1e-300)
        nearest = min(nearest, gaps[other])
    for other in range(n):
        density = 1
        for between in range(n):
            density += int(gaps[between] < gaps[other])
        s.food[i, other] = (nearest / gaps[other]) ** (0.5 * density)
        total += s.food[i, other]
    for other in range(n):
        s.food[i, other] *= s.gain[i] / total


@kernel
def remember(s: State, i: int) -> None:
    """Keep a fading sum of the food from each fish, and drift as the most generous in reach did."""
    partner, total = i, 0.0
    for j in range(s.dim):
        s.centres[i, j] = 0.0
    for other in range(s.population):
        memory = (1.0 - FORGETTING) * s.memory[i, other] + s.food[other, i]
        s.memory[i, other] = memory if memory > 1e-100 else 0.0
        if s.memory[i, other] > 0.0 and in_reach(s, i, other):
            partner = other if memory > s.memory[i, partner] else partner
            total += memory
            if s.gain[other] > 0.0:
                for j in range(s.dim):
                    s.centres[i, j] += memory * s.shift[other, j]
    s.partner[i] = partner
    for j in range(s.dim):
        s.trial[i, j] = s.x[i, j] + (s.centres[i, j] / total if total > 0.0 else 0.0)


@kernel
def head(s: State, i: int) -> int:
    while s.leader[i] != i:
        i = int(s.leader[i])
    return i


@kernel
def partition(s: State) -> None:
    """Join each fish to its partner's sub-school, which the heaviest member leads."""
    for i in range(s.population):
        s.leader[i] = i
    for i in range(s.population):
        a, b = head(s, i), head(s, int(s.partner[i]))
        s.leader[a] = s.leader[b] = a if s.weight[a] > s.weight[b] else b
    for i in range(s.population):
        s.leader[i] = head(s, i)


@kernel
def gather(s: State, i: int) -> None:
    """The barycentre of the fish's sub-school."""
    total = 0.0
    for j in range(s.dim):
        s.centres[i, j] = 0.0
    for other in range(s.population):
        if s.leader[other] == s.leader[i]:
            total += s.weight[other]
            for j in range(s.dim):
                s.centres[i, j] += s.weight[other] * s.x[other, j]
    for j in range(s.dim):
        s.centres[i, j] /= total


class DFSS(NichingFSS):
    """Niching FSS in which fish share food by density, and split by their memory of who fed them."""

    name = "dfss"
    phases = (
        Arrivals(forget),
        *SWIM,
        Island(feed),
        Island(weigh),
        Rows(share),
        Rows(remember),
        Island(partition),
        Rows(gather),
        *CLOSE_IN,
    )

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        pairs = dict.fromkeys(("memory", "food", "gaps"), (population, population))
        return {**super().arrays(population, dim, scores), **pairs, "partner": (population,)}
