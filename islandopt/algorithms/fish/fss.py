"""Fish School Search.

Equation numbers are those of Lacerda and Lima Neto, "A Multithreaded Implementation of the Fish School
Search Algorithm". Steps and distances are in box widths. A migrant takes the weight of the heaviest fish.
"""

import math

import numpy as np

from ...kernels import Arrivals, Columns, Evaluate, Island, Rows, State, better, gain, kernel, stream, uniform
from ...kernels.engine import clip
from ...support import checks
from ..base import KernelAlgorithm, Phases
from ..common import adopt, take


@kernel
def hatch(s: State) -> None:
    for i in range(s.population):
        s.weight[i] = s.p.weight_scale / 2.0
    for j in range(s.dim):
        width = s.high[j] - s.low[j]
        s.per_width[j] = 1.0 / width if width > 0.0 else 0.0
    s.heaviest[0] = s.p.weight_scale / 2.0


@kernel
def welcome(s: State, i: int) -> None:
    s.weight[i] = s.heaviest[0]


@kernel
def step(s: State) -> float:  # Eq. 2
    return s.p.step + (s.p.final_step - s.p.step) * s.progress


@kernel
def wander(s: State, i: int, length: float) -> None:  # Eq. 1
    r = stream(s, i)
    for j in range(s.dim):
        s.trial[i, j] = s.x[i, j] + (2.0 * uniform(r, j) - 1.0) * length * (s.high[j] - s.low[j])


@kernel
def swim(s: State, i: int) -> None:
    wander(s, i, step(s))


@kernel
def keep_if_better(s: State, i: int) -> None:
    """Take an improving move. `s.shift[i]` is Δx, and counts only where `s.gain[i]`, Δf, is positive."""
    s.gain[i] = gain(s.trial_score[i], s.score[i], s.slack)
    if better(s.trial_score[i], s.score[i], s.slack):
        for j in range(s.dim):
            s.shift[i, j] = s.trial[i, j] - s.x[i, j]
        take(s, i, i)


@kernel
def feed(s: State) -> None:  # Eq. 3
    """Leave Δf / max Δf in `s.gain`, and in `s.swell` -1 if the school grew heavier, else 1."""
    most = 0.0
    for i in range(s.population):
        most = max(most, s.gain[i])
    s.swell[0], s.heaviest[0] = 1.0, 0.0
    for i in range(s.population):
        s.gain[i] = s.gain[i] / most if most > 0.0 else 0.0
        weight = clip(s.weight[i] + s.gain[i], 1.0, s.p.weight_scale)
        if weight > s.weight[i]:
            s.swell[0] = -1.0
        s.weight[i] = weight
        s.heaviest[0] = max(s.heaviest[0], weight)


@kernel
def gather(s: State, first: int, last: int) -> None:
    """The instinctive drift (Eq. 4) and the barycentre (Eq. 6)."""
    gains = weights = 0.0
    for i in range(s.population):
        gains += s.gain[i]
        weights += s.weight[i]
    for j in range(first, last):
        s.drift[j] = s.centre[j] = 0.0
    for i in range(s.population):
        if s.gain[i] > 0.0:
            share = s.gain[i] / gains
            for j in range(first, last):
                s.drift[j] += share * s.shift[i, j]
    drifted = 0.0 if s.p.mtfss else 1.0
    for i in range(s.population):
        share = s.weight[i] / weights
        for j in range(first, last):
            s.centre[j] += share * clip(s.x[i, j] + drifted * s.drift[j], s.low[j], s.high[j])


@kernel
def volition(s: State, i: int, centre: np.ndarray, length: float) -> None:
    """Move trial `i` up to `length` away from `centre`, or toward it when negative (Eq. 7 and 8)."""
    squares, half = s.shift[i], s.dim // 2  # the shift has served by now
    for j in range(s.dim):
        squares[j] = ((s.trial[i, j] - centre[j]) * s.per_width[j]) ** 2
    first, second = 0.0, squares[s.dim - 1] * (s.dim % 2)  # two sums halve the chain of additions
    for j in range(half):
        first += squares[2 * j]
        second += squares[2 * j + 1]
    if first + second > 0.0:
        scale = length * uniform(stream(s, i), 0) / math.sqrt(first + second)
        for j in range(s.dim):
            s.trial[i, j] += scale * (s.trial[i, j] - centre[j])


@kernel
def follow(s: State, i: int, centre: np.ndarray) -> None:
    for j in range(s.dim):
        s.trial[i, j] = clip(s.x[i, j] + s.drift[j], s.low[j], s.high[j])  # Eq. 5
    volition(s, i, centre, s.swell[0] * 2.0 * step(s))


@kernel
def school(s: State, i: int) -> None:
    follow(s, i, s.centre)


INDIVIDUAL = (Arrivals(welcome), Rows(swim), Evaluate())
COLLECTIVE = (Columns(gather), Rows(school), Evaluate(), Rows(adopt))


class FSS(KernelAlgorithm):
    """Fish school search: individual steps, a shared drift, and contraction to the barycentre.

    The individual step falls linearly from `step` to `final_step` box widths; the volitive step is twice
    that. `barycentre="mtfss"` takes the barycentre before the drift, and "fss" after it.
    """

    name = "fss"
    min_population = 2
    needs_projection = True
    start: Phases = (Island(hatch),)
    phases: Phases = (*INDIVIDUAL, Rows(keep_if_better), Island(feed), *COLLECTIVE)

    def __init__(
        self, step: float = 0.1, final_step: float = 1e-5, weight_scale: float = 5000.0, barycentre: str = "fss"
    ) -> None:
        self.step = checks.positive("step", step)
        self.final_step = checks.positive("final_step", final_step)
        self.weight_scale = checks.number("weight_scale", weight_scale, 2)
        self.barycentre = checks.one_of("barycentre", barycentre, ("fss", "mtfss"))

    def parameters(self) -> dict[str, float]:
        numbers = {name: float(value) for name, value in vars(self).items() if not isinstance(value, str)}
        return {**numbers, "mtfss": float(self.barycentre == "mtfss")}

    def default_population(self, dim: int) -> int:
        return 30

    def cost(self, population: int, dim: int) -> int:
        return 2 * population

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {
            "weight": (population,),
            "gain": (population,),
            "shift": (population, dim),
            "drift": (dim,),
            "centre": (dim,),
            "per_width": (dim,),
            "swell": (1,),
            "heaviest": (1,),
        }
