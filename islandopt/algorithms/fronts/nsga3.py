"""NSGA-III (Deb and Jain): survival by reference directions, for many objectives.

Within a direction's niche the point nearest to the ideal one survives, with a penalty for its distance from the
direction, as in Yuan and others' theta-DEA. A migrant is a member like any other. With equalities, a promising
trial that breaks one is moved toward it and tried again.
"""

import itertools
import math

import numpy as np

from ..base import Algorithm, AskTell, Context
from ..dominance import front_numbers
from ..offers import Cost, Demands, Offer, Offers
from . import restoring

_FULL_BUDGET, _LEAST_SIZE = 10_000, 8  # Under that budget the default's populations shrink, but not below that size.
_PENALTY = 5.0
_CROSSOVER, _MUTATION = 30.0, 20.0  # distribution indices: the higher, the nearer a child is to its parent


def directions(objectives: int, most: int) -> np.ndarray:
    """Das and Dennis's lattice of unit vectors; and a second inside it, if the first has points only on its edges."""

    def lattice(room: int) -> tuple[np.ndarray, int]:
        parts = max(next(p for p in itertools.count(1) if math.comb(objectives + p - 1, p) > room) - 1, 1)
        choices = itertools.combinations_with_replacement(range(objectives), parts)
        return np.array([np.bincount(choice, minlength=objectives) for choice in choices]) / parts, parts

    found, parts = lattice(most)
    if parts < objectives and most - len(found) >= objectives:
        found = np.vstack([found, 0.5 * lattice(most - len(found))[0] + 0.5 / objectives])
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def front_offer(algorithm: Algorithm, d: Demands) -> Offer:
    """Of any population that seeks a front. With a small budget, generations count for more than their size."""
    usual = algorithm.population_for(d.dim, d.objectives)
    size = max(round(usual * min(d.evals / _FULL_BUDGET, 1) ** 0.5), _LEAST_SIZE, d.objectives, d.under_way)
    return Offer(Cost.NUMPY, floor=size, population=size)  # A bonus gains nothing, and leaves workers idle.


class NSGA3(AskTell):
    """A genetic algorithm that spreads its points along reference directions: the default for many objectives."""

    name = "nsga3"
    min_population = 4
    multi_objective = True
    default_islands = 1
    self_sufficient = True

    def offers(self, d: Demands) -> Offers:
        yield front_offer(self, d)

    def default_population(self, dim: int) -> int:
        return 100

    def population_for(self, dim: int, objectives: int) -> int:
        return len(directions(objectives, max(212, objectives))) if objectives > 3 else 50 * (objectives - 1)

    def start(self, island: Context) -> None:
        self.directions = directions(island.objectives, island.population)
        self.ideal = np.full(island.objectives, math.inf)
        self.extremes = np.empty((0, island.objectives))
        self.attempts: restoring.Memory = {}

    def is_steady_state(self, island: Context) -> bool:
        return not island.has_equalities  # The tries at those must come back together.

    def ask(self, island: Context) -> np.ndarray:
        (x, scores), rng, n = island.held, island.rng, island.population
        if len(x) < 2:
            return island.sample(n)
        a, b = rng.integers(len(x), size=(2, 2, n))
        first, second = x[np.where(scores[a, 0] <= scores[b, 0], a, b)]
        u = rng.random(first.shape)
        spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (_CROSSOVER + 1)) * rng.choice([-1, 1], u.shape)
        children = np.where(rng.random(u.shape) < 0.5, 0.5 * (first + second + spread * (first - second)), first)
        u = rng.uniform(-1, 1, u.shape)
        change = np.sign(u) * np.maximum((1 - np.abs(u) ** (1 / (_MUTATION + 1))) * island.width, 0.6 * island.integer)
        mutated = rng.random(u.shape) < 1 / island.dim
        mutated[np.arange(n), rng.integers(island.dim, size=n)] |= (children == first).all(axis=1)
        return np.vstack([*restoring.next_tries(self.attempts, island), children + mutated * change])[:n]

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        """Its population is the island's own, which `survivors` has chosen."""
        if island.has_equalities:
            held = island.held[1][island.held[1][:, 0] == 0, 1:]
            beaten = np.any(np.all(held[None] <= island.scores[:, None, 1:], axis=2), axis=1)
            restoring.learn(self.attempts, island, x, ~beaten | (island.rng.random(len(x)) < 0.3))

    def survivors(self, island: Context, scores: np.ndarray) -> np.ndarray:
        violation, values = scores[:, 0], scores[:, 1:]
        usable = (violation == 0) & np.isfinite(values[:, 0])
        order = np.lexsort((values[:, 0], violation))
        if np.count_nonzero(usable) <= island.population:
            return order[: island.population]
        rows = np.flatnonzero(usable)
        fronts = front_numbers(values[rows])
        contending = fronts <= np.sort(fronts)[island.population - 1]
        rows, fronts = rows[contending], fronts[contending]
        points = self._normalised(values[rows], fronts == 0)
        along = points @ self.directions.T
        niche, length = along.argmax(axis=1), along.max(axis=1)
        off = np.sqrt(np.maximum((points * points).sum(axis=1) - length * length, 0.0))
        on_axis = self.directions.max(axis=1)[niche] == 1  # these hold the extremes, which set the scale
        order = np.lexsort((length + np.where(on_axis, 1e3, _PENALTY) * off, niche))
        place = np.empty(len(rows), int)
        place[order] = np.arange(len(rows)) - np.searchsorted(niche[order], niche[order])
        return rows[np.lexsort((island.rng.random(len(rows)), fronts, place))[: island.population]]

    def _normalised(self, values: np.ndarray, first: np.ndarray) -> np.ndarray:
        """From 0 at the ideal point to 1 where the plane through the extreme points meets each axis."""
        m = values.shape[1]
        self.ideal = np.minimum(self.ideal, values.min(axis=0))
        shifted, candidates = values - self.ideal, np.vstack([self.extremes, values[first]])
        worst = np.where(shifted[first].max(axis=0) > 0, shifted[first].max(axis=0), shifted.max(axis=0)) + 1e-300
        near = (candidates - self.ideal) / worst
        near[near < 1e-3] = 0.0
        self.extremes = candidates[(near[:, None] * (1e6 - (1e6 - 1) * np.eye(m))).max(axis=2).argmin(axis=0)]
        try:
            slopes = np.linalg.solve((self.extremes - self.ideal) / worst, np.ones(m))
        except np.linalg.LinAlgError:
            slopes = np.ones(m)
        return shifted / worst * (np.maximum(slopes, 1.0) if ((slopes > 0) & (slopes < 1e6)).all() else 1.0)
