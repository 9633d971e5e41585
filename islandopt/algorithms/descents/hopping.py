"""Basin hopping (Wales and Doye, 1997), and descents from many starts.

A walker stands at a minimum. It hops, descends, and moves to the new minimum by the Metropolis rule. A hop shakes every
variable, by a length that adapts so that most hops leave the basin. Or it probes: many times over, it throws a few
neighbouring variables far and descends in those alone, which is cheap, and it takes the best. After a long time with no
gain the walk starts afresh. Lengths are in box widths. A migrant that is better becomes the walker.

In `Multistart` the walker stays at the best minimum. Descents begin at random points, or at jumps of any length from
the walker, whichever has served better.
"""

import math

import numpy as np

from ...kernels import ISLAND, Evaluate, Island, Leader, Rows, State, integer, kernel, normal, stream, uniform
from ...kernels import layout as at
from ...kernels.engine import copy
from ...kernels.ranking import best_of, merit
from ..base import KernelAlgorithm
from ..common import claim_migrant, scatter, take
from ..offers import Cost, Demands, Offer, Offers
from . import descent
from .descent import EARLIER, FIRST, LAST, PROGRESS, STAGE, STEPS, VALUE, descend_from
from .starts import hop_chance, hop_length, hop_spread, moved_share

MOST_POLISHED = 200  # With more variables, descents earn no share of a long run that has no constraints.
BATCH = 128  # points at most
FIRST_SHAKE, THROW_LENGTH = 0.04, 0.35
THROWS, PROBE_STEPS, PROBES_A_VARIABLE = 4, 5, 0.4  # a probe descends from the best of its throws
HEAT = 0.3  # the temperature, over the median change from one minimum to the next
PATIENCE = 0.8  # hops a variable with no gain
BLOCK = 4  # variables that are thrown together, at most

SHAKE, JUMP, THROW, SAMPLE = range(
    descent.STAGES, descent.STAGES + 4
)  # the kinds of hop; the last two try several points
# The numbers in `s.v`, after those of the descent: of the walk, of the throws, and the hops that found a new best.
HOP, WALKER, THRESHOLD, LOWEST, TEMPERATURE, IDLE, REACH = range(descent.NUMBERS, descent.NUMBERS + 7)
PROBES, SHAPE, BEST_PROBE, BEST_SHAPE, GOOD_JUMPS, GOOD_SAMPLES, NUMBERS = range(REACH + 1, REACH + 8)


@kernel
def walk_from(s: State, x: np.ndarray, value: float) -> None:
    v = s.v
    v[WALKER] = v[THRESHOLD] = math.inf
    v[PROBES], v[FIRST], v[LAST] = 0.0, 0.0, s.dim
    descend_from(s, x, value, s.p.first_step)


@kernel
def begin(s: State) -> None:
    v = s.v
    for j in range(s.dim):
        s.width[j] = 0.0 if s.box[at.INTEGER, j] != 0.0 else s.high[j] - s.low[j]  # of those that descend
    v[REACH], v[LOWEST], v[IDLE] = v[REACH] if v[REACH] > 0.0 else FIRST_SHAKE, math.inf, 0.0
    walk_from(s, s.x[s.order[0]], merit(s.score[s.order[0]]))


@kernel
def count(s: State) -> int:
    stage = s.v[STAGE]
    return descent.points(s) if stage < descent.STAGES else 1 if stage < THROW else THROWS


@kernel
def jump(s: State, i: int) -> None:
    """In all variables, or in a few."""
    r = stream(s, i)
    share, length = moved_share(uniform(r, 0), s.dim), hop_length(uniform(r, 1))
    surely = integer(r, 2, s.dim)
    for j in range(s.dim):
        moves = j == surely or uniform(r, 3 + 3 * j) < share
        reach = hop_spread(length, s.high[j] - s.low[j], s.box[at.INTEGER, j]) if moves else 0.0
        s.trial[i, j] = s.walker[j] + reach * normal(r, 4 + 3 * j)


@kernel
def shake(s: State, i: int) -> None:
    """Move the walker in a random direction: in all variables for a shake, and in one block of them for a throw."""
    v, r, x = s.v, stream(s, i), s.trial[i]
    copy(s.walker, x)
    first, n, squares = int(v[FIRST]), int(v[LAST] - v[FIRST]), 0.0
    for j in range(n):
        squares += normal(r, 2 + 2 * j) ** 2
    length = (v[REACH] * math.sqrt(n) if v[STAGE] == SHAKE else THROW_LENGTH) / math.sqrt(squares)
    for j in range(first, first + n):
        x[j] += length * normal(r, 2 + 2 * (j - first)) * (s.high[j] - s.low[j])
        x[j] = max(x[j], 2.0 * s.low[j] - x[j])  # mirrored, or a throw at a wall would not move
        x[j] = min(x[j], 2.0 * s.high[j] - x[j])


@kernel
def propose(s: State, i: int) -> None:
    if s.v[STAGE] < descent.STAGES:
        descent.propose(s, i)
    elif s.v[STAGE] == SAMPLE:
        scatter(s, i)
    elif s.v[STAGE] == JUMP:
        jump(s, i)
    else:
        shake(s, i)


@kernel
def strayed(s: State) -> bool:
    """Whether the thrown variables are still away from where the walker has them."""
    squares = 0.0
    for j in range(int(s.v[FIRST]), int(s.v[LAST])):
        squares += ((s.here[j] - s.walker[j]) / (s.high[j] - s.low[j] + 1e-300)) ** 2
    return squares > (0.3 * THROW_LENGTH) ** 2


@kernel
def returning(s: State) -> bool:
    """Whether the descent is on its way back to the walker."""
    near = s.v[VALUE] >= s.v[WALKER]
    for j in range(s.dim):
        near = near and abs(s.here[j] - s.walker[j]) <= 3e-3 * (s.high[j] - s.low[j])
    return near


@kernel
def promising(s: State) -> bool:
    """A descent ends once it is too slow to be accepted, or to become the best."""
    v = s.v
    if v[PROBES] > 0.0:
        gaining = v[EARLIER] - v[VALUE] > 0.05 * (v[VALUE] - min(v[BEST_PROBE], v[VALUE]))
        return v[STEPS] + 1.0 < PROBE_STEPS and gaining and strayed(s)
    behind = v[VALUE] - merit(s.best_score)
    if behind <= 0.0 and v[VALUE] < v[WALKER]:
        return v[PROGRESS] > 1e-9 * abs(v[VALUE])
    slow = max(s.p.impatience * (v[VALUE] - v[THRESHOLD]), 0.003 * behind, 0.003 * v[TEMPERATURE], 1e-9 * abs(v[VALUE]))
    return v[PROGRESS] > slow and not (s.p.greedy and returning(s))


@kernel
def choose_block(s: State) -> None:
    """A shape is a length and an offset, whose blocks tile the variables. Shapes that have served are likelier."""
    v, r, total = s.v, stream(s, ISLAND), 0.0
    for shape in range(BLOCK * BLOCK):
        if shape % BLOCK <= shape // BLOCK and shape % BLOCK + shape // BLOCK < s.dim:
            weight = 0.5 + s.served[shape] * s.served[shape]
            total += weight
            v[SHAPE] = shape if uniform(r, 8 + shape) * total < weight else v[SHAPE]
    length, offset = int(v[SHAPE]) // BLOCK + 1, int(v[SHAPE]) % BLOCK
    v[FIRST] = offset + length * integer(r, 2, (s.dim - offset) // length)
    v[STAGE], v[LAST] = THROW, v[FIRST] + length


@kernel
def end_probe(s: State) -> bool:
    """Throw again; or after the last, descend in all variables from the best. False if all fell back."""
    v = s.v
    if v[VALUE] < v[BEST_PROBE] and strayed(s):
        v[BEST_PROBE], v[BEST_SHAPE] = v[VALUE], v[SHAPE]
        copy(s.here, s.probe)
    v[PROBES] = 0.0 if v[BEST_PROBE] < v[WALKER] else v[PROBES] - 1.0
    if v[PROBES] > 0.0:
        choose_block(s)
        return True
    v[FIRST], v[LAST] = 0.0, s.dim
    for shape in range(BLOCK * BLOCK):
        s.served[shape] = 0.9 * s.served[shape] + (1.0 if shape == v[BEST_SHAPE] else 0.0)
    descend_from(s, s.probe, v[BEST_PROBE], s.p.first_step)
    return v[BEST_PROBE] < math.inf


@kernel
def hop(s: State) -> None:
    """Judge the minimum that was reached, and choose the next hop and the highest value that it may lead to."""
    v, r = s.v, stream(s, ISLAND)
    if v[WALKER] < math.inf and v[VALUE] < math.inf:
        change = abs(v[VALUE] - v[WALKER])
        returned = change <= 0.05 * v[TEMPERATURE]
        if v[HOP] == SHAKE:
            v[REACH] = min(max(v[REACH] * (1.2 if returned else 0.97), 1e-3), 0.5)
        if not returned:  # it follows the median change
            ratio = 1.2 if HEAT * change > v[TEMPERATURE] else 1.0 / 1.2
            v[TEMPERATURE] = ratio * v[TEMPERATURE] if v[TEMPERATURE] > 0.0 else HEAT * change
    v[IDLE] = 0.0 if v[VALUE] < v[LOWEST] - 0.01 * v[TEMPERATURE] else v[IDLE] + 1.0
    v[LOWEST] = min(v[LOWEST], v[VALUE])
    if v[VALUE] <= v[THRESHOLD]:
        v[WALKER] = v[VALUE]
        copy(s.here, s.walker)
    v[STAGE] = v[HOP] = THROW if uniform(r, 0) < 0.5 else SHAKE
    if v[HOP] == THROW:
        v[PROBES], v[BEST_PROBE], v[BEST_SHAPE] = math.ceil(PROBES_A_VARIABLE * s.dim), math.inf, -1.0
        choose_block(s)
    v[THRESHOLD] = v[WALKER] - v[TEMPERATURE] * math.log(uniform(r, 1))
    if v[IDLE] > PATIENCE * s.dim or v[WALKER] == math.inf:
        s.count[at.RESTART] = 1


@kernel
def start_again(s: State) -> None:
    """As `hop`, for a walker that moves only to a better minimum."""
    v = s.v
    if v[VALUE] < v[WALKER] - 1e-6 * abs(v[WALKER]):
        v[GOOD_JUMPS if v[HOP] == JUMP else GOOD_SAMPLES] += 1.0
    if v[VALUE] < v[WALKER]:
        v[WALKER] = v[THRESHOLD] = v[VALUE]
        copy(s.here, s.walker)
    chance = hop_chance(v[GOOD_JUMPS], v[GOOD_SAMPLES])
    v[STAGE] = v[HOP] = JUMP if v[WALKER] < math.inf and uniform(stream(s, ISLAND), 0) < chance else SAMPLE


@kernel
def learn(s: State) -> None:
    v = s.v
    if v[STAGE] >= descent.STAGES:
        best = best_of(s.trial_score, count(s), 0.0)
        take(s, best, 0)
        descend_from(s, s.trial[best], merit(s.trial_score[best]), 0.04 if v[PROBES] > 0.0 else s.p.first_step)
        return
    outcome = descent.learn(s)
    if outcome == descent.GOING or (outcome == descent.STEPPED and promising(s)):
        return
    if s.p.greedy:
        start_again(s)
    elif not (v[PROBES] > 0.0 and end_probe(s)):
        hop(s)


@kernel
def receive(s: State) -> None:
    for i in range(s.size):
        value = claim_migrant(s, i)
        if value < min(s.v[WALKER], s.v[VALUE]):
            walk_from(s, s.x[i], value)


class Hopping(KernelAlgorithm):
    """Basin hopping with quasi-Newton descents: for smooth problems with many minima, or with very many variables."""

    name = "hopping"
    default_islands = 1
    cuda = False
    needs_projection = True
    start = (Leader(begin),)
    phases = (Island(receive), Rows(propose, count), Evaluate(count=count), Island(learn))

    def offers(self, d: Demands) -> Offers:
        if d.plain and not d.constrained:
            floor, lead, opening = d.by_budget(0.14, 0.04), d.by_budget(8, 0.1), d.by_budget(0.06, 0)
            yield Offer(Cost.COMPILED, floor, bonus=0.1, patience=100, lead=lead, opening=opening, rank=2)

    def parameters(self) -> dict[str, float]:
        return {"greedy": 0.0, "first_step": 0.01, "impatience": 0.02}

    def default_population(self, dim: int) -> int:
        return 8

    def cost(self, population: int, dim: int) -> int:
        return min(dim, BATCH) // 3 + 1

    def batch(self, population: int) -> int:
        return max(population, BATCH)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        return {"v": (NUMBERS,), "served": (BLOCK * BLOCK,), "walker": (dim,), "probe": (dim,), **descent.arrays(dim)}


class Multistart(Hopping):
    """Quasi-Newton descents from random points and from near the best: a compiled `local`, for bounds alone."""

    name = "multistart"
    refines = True

    def offers(self, d: Demands) -> Offers:
        """With a budget for many descents it makes them in place of `local`, which is too slow by the clock."""
        if d.plain and not d.constrained and d.dim <= MOST_POLISHED and d.by_budget(0, 1) >= 0.25:
            yield Offer(Cost.COMPILED, floor=d.by_budget(0.005, 0.305), bonus=0.4, patience=30, rank=4, population=4)

    def parameters(self) -> dict[str, float]:
        return {"greedy": 1.0, "first_step": 0.05, "impatience": 0.3}
