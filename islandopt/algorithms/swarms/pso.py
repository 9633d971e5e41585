"""Particle swarm optimisation with Clerc and Kennedy's constriction, on a ring of neighbours.

The island's rows are the particles' personal bests. A migrant becomes one, and its particle restarts
there, at rest.
"""

from ...kernels import Arrivals, Evaluate, Rows, State, better, kernel, stream, uniform
from ...kernels.engine import clip
from ...support import checks
from ..base import KernelAlgorithm
from ..common import accept_if_better


@kernel
def rest(s: State, i: int) -> None:
    for j in range(s.dim):
        s.position[i, j], s.velocity[i, j] = s.x[i, j], 0.0


@kernel
def fly(s: State, i: int) -> None:
    r, n, guide = stream(s, i), s.population, i
    reach = min(int(s.p.neighbours), n // 2)
    for offset in range(-reach, reach + 1):
        if better(s.score[(i + offset + n) % n], s.score[guide], s.slack):
            guide = (i + offset + n) % n
    for j in range(s.dim):
        here = s.position[i, j]
        pull = uniform(r, j) * (s.x[i, j] - here) + uniform(r, s.dim + j) * (s.x[guide, j] - here)
        velocity = s.p.inertia * s.velocity[i, j] + s.p.acceleration * pull
        there = clip(here + velocity, s.low[j], s.high[j])
        s.velocity[i, j] = velocity if there == here + velocity else -0.5 * (there - here)  # off a wall
        s.position[i, j] = s.trial[i, j] = there


class PSO(KernelAlgorithm):
    """Particle swarm: each particle is drawn to its own best, and to that of `neighbours` on either side."""

    name = "pso"
    min_population = 2
    start = (Rows(rest),)
    phases = (Arrivals(rest), Rows(fly), Evaluate(), Rows(accept_if_better))

    def __init__(self, inertia: float = 0.7298, acceleration: float = 1.49618, neighbours: int = 3) -> None:
        self.inertia = checks.number("inertia", inertia, 0, 1)
        self.acceleration = checks.number("acceleration", acceleration, 0, 4)
        self.neighbours = checks.whole("neighbours", neighbours)

    def default_population(self, dim: int) -> int:
        return 20

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {"position": (population, dim), "velocity": (population, dim)}
