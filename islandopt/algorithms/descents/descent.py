"""A descent by limited-memory BFGS on forward differences, as kernels. Lengths are in box widths.

It moves `s.here` in the variables from FIRST to LAST. Its algorithm says where it starts, and when to give up.
"""

import math

import numpy as np

from ...kernels import State, kernel
from ...kernels.engine import copy
from ...kernels.ranking import merit
from ..common import take

MEMORY = 16  # steps that shape the next
TRIES = 8  # of one line search
COARSE_STEP = 3e-4  # of the differences, for values of about six digits

GRADIENT, SEARCH, STAGES = range(3)
GOING, STEPPED, STUCK = range(3)  # what a batch has led to
# The numbers in `s.v`: of the descent, and of its line search.
STAGE, FIRST, LAST, VALUE, DONE, STEPS, SCALE, EARLIER, EARLIEST, PROGRESS, COARSE = range(11)
LENGTH, SLOPE, TRIED, FOUND, NUMBERS = range(11, 16)


def arrays(dim: int) -> dict[str, tuple[int, ...]]:
    points = dict.fromkeys(("here", "found", "gradient", "direction", "width"), (dim,))
    return {**points, "steps": (MEMORY, dim), "changes": (MEMORY, dim), "rho": (MEMORY,), "alpha": (MEMORY,)}


@kernel
def descend_from(s: State, x: np.ndarray, value: float, first_step: float) -> None:
    v = s.v
    copy(x, s.here)
    v[STAGE], v[VALUE], v[DONE], v[STEPS], v[SCALE] = GRADIENT, value, v[FIRST], -1.0, first_step
    v[EARLIER], v[EARLIEST], v[COARSE] = math.inf, math.inf, 0.0
    for j in range(s.dim):
        s.gradient[j] = 0.0


@kernel
def points(s: State) -> int:
    """In the next batch."""
    return min(int(s.v[LAST] - s.v[DONE]), len(s.trial)) if s.v[STAGE] == GRADIENT else 1


@kernel
def difference(s: State, j: int) -> float:
    resolution = 1.5e-8 if s.x.itemsize == 8 else 3.5e-4
    h = min(resolution * max(abs(s.here[j]), 0.05 * s.width[j]), 0.25 * s.width[j])
    h = max(h, s.v[COARSE] * s.width[j])
    return -h if s.here[j] + h > s.high[j] else h


@kernel
def propose(s: State, i: int) -> None:
    v, x = s.v, s.trial[i]
    copy(s.here, x)
    if v[STAGE] == GRADIENT:
        x[int(v[DONE]) + i] += difference(s, int(v[DONE]) + i)
    else:
        for j in range(s.dim):
            x[j] += v[LENGTH] * s.direction[j] * s.width[j]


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
        v[SCALE] /= math.sqrt(dot(d, d) + 1e-300)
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
def search(s: State, value: float) -> int:
    """Along the direction, by parabolas: a near-exact search is cheap beside a gradient."""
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
        return GOING
    if not found:
        return STUCK
    slot = (int(v[STEPS]) + 1) % MEMORY
    for j in range(s.dim):
        s.steps[slot, j] = (s.found[j] - s.here[j]) / s.width[j] if s.width[j] > 0.0 else 0.0
        s.changes[slot, j], s.here[j] = -s.gradient[j], s.found[j]
    v[PROGRESS] = v[EARLIEST] - v[FOUND]  # over three steps
    v[EARLIEST], v[EARLIER], v[VALUE] = v[EARLIER], v[VALUE], v[FOUND]
    v[STAGE], v[DONE], v[STEPS] = GRADIENT, v[FIRST], v[STEPS] + 1.0
    return STEPPED


@kernel
def tied(s: State) -> bool:
    """Whether most differences came to nothing, as when values are rounded."""
    ties = free = 0
    for j in range(s.dim):
        ties, free = ties + int(s.width[j] > 0.0 and s.gradient[j] == 0.0), free + int(s.width[j] > 0.0)
    return 2 * ties > free and s.v[VALUE] < math.inf


@kernel
def learn(s: State) -> int:
    v, n = s.v, points(s)
    if v[STAGE] == SEARCH:
        return search(s, merit(s.trial_score[0]))
    for i in range(n):
        j = int(v[DONE]) + i
        moved = s.trial[i, j] - s.here[j]
        slope = (merit(s.trial_score[i]) - v[VALUE]) / moved * s.width[j] if moved != 0.0 else 0.0
        s.gradient[j] = slope if abs(slope) < 1e150 else 0.0
    v[DONE] += n
    if v[DONE] < v[LAST]:
        return GOING
    if v[STEPS] < 0.0 and v[COARSE] == 0.0 and v[LAST] - v[FIRST] == s.dim and tied(s):
        v[COARSE], v[DONE] = COARSE_STEP, v[FIRST]
        return GOING
    return GOING if aim(s) else STUCK
