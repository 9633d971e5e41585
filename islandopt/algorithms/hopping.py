"""Basin hopping (Wales and Doye), with descents by limited-memory BFGS on forward differences.

A walker stands at a minimum. It hops, descends, and moves to the new minimum by the Metropolis rule. A hop shakes every
variable, by a length that adapts so that most hops leave the basin. Or it probes: many times over, it throws a few
neighbouring variables far and descends in those alone, which is cheap, and it takes the best. After a long time with no
gain the walk starts afresh. Lengths are in box widths. A migrant that is better becomes the walker.
"""

import math

import numpy as np

from ..kernels import ISLAND, Evaluate, Island, Leader, Rows, State, integer, kernel, normal, stream, uniform
from ..kernels import layout as at
from ..kernels.engine import copy
from ..kernels.ranking import best_of, merit
from .base import KernelAlgorithm
from .common import take

MEMORY = 16  # steps that shape the next
BATCH = 128  # points at most
TRIES = 8  # of one line search
FIRST_SHAKE, THROW_LENGTH = 0.04, 0.35
THROWS, PROBE_STEPS, PROBES_A_VARIABLE = 4, 5, 0.4  # a probe descends from the best of its throws
HEAT = 0.3  # the temperature, over the median change from one minimum to the next
PATIENCE = 0.8  # hops a variable with no gain

SHAKE, THROW, GRADIENT, SEARCH = range(4)  # the stages
# The numbers in `s.v`: of the walk, of the descent, and of its line search.
STAGE, HOP, WALKER, THRESHOLD, LOWEST, TEMPERATURE, IDLE = range(7)
VALUE, DONE, STEPS, SCALE, EARLIER, EARLIEST = range(7, 13)
LENGTH, SLOPE, TRIED, FOUND = range(13, 17)
FIRST, LAST, PROBES, SHAPE, BEST_PROBE, BEST_SHAPE = range(17, 23)  # the variables that descend; and of the throws
NUMBERS = 23
BLOCK = 4  # variables that are thrown together, at most


@kernel
def descend_from(s: State, x: np.ndarray, value: float) -> None:
    v = s.v
    copy(x, s.here)
    v[STAGE], v[VALUE], v[DONE], v[STEPS], v[EARLIER], v[EARLIEST] = GRADIENT, value, v[FIRST], -1.0, math.inf, math.inf
    for j in range(s.dim):
        s.gradient[j] = 0.0


@kernel
def begin(s: State) -> None:
    v = s.v
    for j in range(s.dim):
        s.width[j] = 0.0 if s.box[at.INTEGER, j] != 0.0 else s.high[j] - s.low[j]  # of those that descend
    if s.reach[SHAKE] == 0.0:
        s.reach[SHAKE] = FIRST_SHAKE
    v[WALKER] = v[THRESHOLD] = v[LOWEST] = math.inf
    v[IDLE], v[PROBES], v[FIRST], v[LAST] = 0.0, 0.0, 0.0, s.dim
    descend_from(s, s.x[s.order[0]], merit(s.score[s.order[0]]))


@kernel
def count(s: State) -> int:
    stage = s.v[STAGE]
    if stage == GRADIENT:
        return min(int(s.v[LAST] - s.v[DONE]), len(s.trial))
    return THROWS if stage == THROW else 1


@kernel
def difference(s: State, j: int) -> float:
    resolution = 1.5e-8 if s.x.itemsize == 8 else 3.5e-4
    h = min(resolution * max(abs(s.here[j]), 0.05 * s.width[j]), 0.25 * s.width[j])
    return -h if s.here[j] + h > s.high[j] else h


@kernel
def propose(s: State, i: int) -> None:
    v, r, x = s.v, stream(s, i), s.trial[i]
    copy(s.walker if v[STAGE] < GRADIENT else s.here, x)
    if v[STAGE] == GRADIENT:
        x[int(v[DONE]) + i] += difference(s, int(v[DONE]) + i)
    elif v[STAGE] == SEARCH:
        for j in range(s.dim):
            x[j] += v[LENGTH] * s.direction[j] * s.width[j]
    else:
        first, n, squares = int(v[FIRST]), int(v[LAST] - v[FIRST]), 0.0
        for j in range(n):
            squares += normal(r, 2 + 2 * j) ** 2
        length = (s.reach[SHAKE] * math.sqrt(n) if v[STAGE] == SHAKE else THROW_LENGTH) / math.sqrt(squares)
        for j in range(first, first + n):
            x[j] += length * normal(r, 2 + 2 * (j - first)) * (s.high[j] - s.low[j])
            x[j] = max(x[j], 2.0 * s.low[j] - x[j])  # mirrored, or a throw at a wall would not move
            x[j] = min(x[j], 2.0 * s.high[j] - x[j])


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def add(a: np.ndarray, factor: float, b: np.ndarray) -> None:
    for j in range(len(a)):
        a[j] += factor * b[j]


@kernel
def hold_at_bounds(s: State) -> None:
    d = s.direction
    for j in range(s.dim):
        if (d[j] < 0.0 and s.here[j] <= s.low[j]) or (d[j] > 0.0 and s.here[j] >= s.high[j]):
            d[j] = 0.0


@kernel
def aim(s: State) -> bool:
    """From the new gradient, by the two loops of L-BFGS. False if no way leads down."""
    v, d, steps = s.v, s.direction, int(s.v[STEPS])
    if steps >= 0:
        change = s.changes[steps % MEMORY]
        add(change, 1.0, s.gradient)
        curvature = dot(s.steps[steps % MEMORY], change)
        s.rho[steps % MEMORY] = 1.0 / curvature if curvature > 0.0 else 0.0
        v[SCALE] = curvature / dot(change, change) if curvature > 0.0 else 2.0 * v[SCALE]
    for j in range(s.dim):
        d[j] = -s.gradient[j]
    hold_at_bounds(s)
    if steps < 0:
        v[SCALE] = (0.01 if v[PROBES] == 0.0 else 0.04) / math.sqrt(dot(d, d) + 1e-300)
    oldest = max(steps + 1 - MEMORY, 0)
    for k in range(steps, oldest - 1, -1):
        s.alpha[k % MEMORY] = s.rho[k % MEMORY] * dot(s.steps[k % MEMORY], d)
        add(d, -s.alpha[k % MEMORY], s.changes[k % MEMORY])
    for j in range(s.dim):
        d[j] *= v[SCALE]
    for k in range(oldest, steps + 1):
        add(d, s.alpha[k % MEMORY] - s.rho[k % MEMORY] * dot(s.changes[k % MEMORY], d), s.steps[k % MEMORY])
    hold_at_bounds(s)
    v[STAGE], v[SLOPE], v[LENGTH], v[TRIED], v[FOUND] = SEARCH, dot(s.gradient, d), 1.0, 0.0, v[VALUE]
    return -math.inf < v[SLOPE] < 0.0


@kernel
def strayed(s: State) -> bool:
    """Whether the thrown variables are still away from where the walker has them."""
    squares = 0.0
    for j in range(int(s.v[FIRST]), int(s.v[LAST])):
        squares += ((s.here[j] - s.walker[j]) / (s.high[j] - s.low[j] + 1e-300)) ** 2
    return squares > (0.3 * THROW_LENGTH) ** 2


@kernel
def search(s: State, value: float) -> bool:
    """Along the direction, by parabolas: a near-exact search is cheap beside a gradient. False ends the descent."""
    v, t = s.v, s.v[LENGTH]
    improved = value < v[FOUND]
    if improved:
        v[FOUND] = value
        take(s, 0, 0)
        copy(s.trial[0], s.found)
    bend = value - v[VALUE] - v[SLOPE] * t
    ratio = 4.0 if bend <= 0.0 else min(max(-v[SLOPE] * t / (2.0 * bend), 0.1), 4.0) if bend < math.inf else 0.2
    v[LENGTH], v[TRIED], found = t * ratio, v[TRIED] + 1.0, v[FOUND] < v[VALUE]
    if v[TRIED] < TRIES and not (found and (not improved or 0.8 < ratio < 1.25)):
        return True
    if not found:
        return False
    slot = (int(v[STEPS]) + 1) % MEMORY
    for j in range(s.dim):
        s.steps[slot, j] = (s.found[j] - s.here[j]) / s.width[j] if s.width[j] > 0.0 else 0.0
        s.changes[slot, j], s.here[j] = -s.gradient[j], s.found[j]
    progress = v[EARLIEST] - v[FOUND]
    v[EARLIEST], v[EARLIER], v[VALUE] = v[EARLIER], v[VALUE], v[FOUND]
    v[STAGE], v[DONE], v[STEPS] = GRADIENT, v[FIRST], v[STEPS] + 1.0
    if v[PROBES] > 0.0:
        return (
            v[STEPS] + 1.0 < PROBE_STEPS
            and v[EARLIER] - v[VALUE] > 0.05 * (v[VALUE] - min(v[BEST_PROBE], v[VALUE]))
            and strayed(s)
        )
    if v[VALUE] <= merit(s.best_score):  # others end once they are too slow to be accepted, or to become the best
        return progress > 1e-9 * abs(v[VALUE])
    return progress > max(
        0.02 * (v[VALUE] - v[THRESHOLD]), 0.003 * (v[VALUE] - merit(s.best_score)), 0.003 * v[TEMPERATURE]
    )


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
    descend_from(s, s.probe, v[BEST_PROBE])
    return v[BEST_PROBE] < math.inf


@kernel
def hop(s: State) -> None:
    """Judge the minimum that was reached, and choose the next hop and the highest value that it may lead to."""
    v, r = s.v, stream(s, ISLAND)
    if v[WALKER] < math.inf and v[VALUE] < math.inf:
        change, kind = abs(v[VALUE] - v[WALKER]), int(v[HOP])
        returned = change <= 0.05 * v[TEMPERATURE]
        if kind == SHAKE:
            s.reach[kind] = min(max(s.reach[kind] * (1.2 if returned else 0.97), 1e-3), 0.5)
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
def learn(s: State) -> None:
    v, n, going = s.v, count(s), True
    if v[STAGE] == GRADIENT:
        for i in range(n):
            j = int(v[DONE]) + i
            slope = (
                (merit(s.trial_score[i]) - v[VALUE]) / (s.trial[i, j] - s.here[j]) * s.width[j]
                if s.trial[i, j] != s.here[j]
                else 0.0
            )
            s.gradient[j] = slope if abs(slope) < 1e150 else 0.0
        v[DONE] += n
        going = v[DONE] < v[LAST] or aim(s)
    elif v[STAGE] == SEARCH:
        going = search(s, merit(s.trial_score[0]))
    else:
        best = best_of(s.trial_score, n, 0.0)
        take(s, best, 0)
        descend_from(s, s.trial[best], merit(s.trial_score[best]))
    if not (going or (v[PROBES] > 0.0 and end_probe(s))):
        hop(s)


@kernel
def receive(s: State) -> None:
    for i in range(s.size):
        value = merit(s.score[i]) if s.arrived[i] else math.inf
        s.arrived[i] = 0
        if value < min(s.v[WALKER], s.v[VALUE]):
            s.v[WALKER] = s.v[THRESHOLD] = math.inf
            s.v[PROBES], s.v[FIRST], s.v[LAST] = 0.0, 0.0, s.dim
            descend_from(s, s.x[i], value)


class Hopping(KernelAlgorithm):
    """Basin hopping with quasi-Newton descents: for smooth problems with many minima, or with very many variables."""

    name = "hopping"
    default_islands = 1
    cuda = False
    needs_projection = True
    start = (Leader(begin),)
    phases = (Island(receive), Rows(propose, count), Evaluate(count=count), Island(learn))

    def default_population(self, dim: int) -> int:
        return 8

    def cost(self, population: int, dim: int) -> int:
        return min(dim, BATCH) // 3 + 1

    def batch(self, population: int) -> int:
        return max(population, BATCH)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        points = dict.fromkeys(("walker", "here", "probe", "found", "gradient", "direction", "width"), (dim,))
        memory = {"steps": (MEMORY, dim), "changes": (MEMORY, dim), "rho": (MEMORY,), "alpha": (MEMORY,)}
        return {"v": (NUMBERS,), "reach": (1,), "served": (BLOCK * BLOCK,), **points, **memory}
