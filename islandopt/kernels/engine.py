"""The bookkeeping around an algorithm's phases: limits, counts and the best point.

An island can pause between any two evaluations, and its batch can be scored in any order, without
changing what follows. That is what makes one seed give one answer on any workers.
"""

import math

import numpy as np

from . import layout as at
from .layout import Core
from .phases import kernel
from .random import Key, fold

_ROUNDER = 1.5 * 2.0**52  # adding and taking it away is `rint`, in a form that both backends have
COMPLETE = -2
MIGRANT_PHASE = 63  # the phase number of migrants; algorithms have fewer phases


@kernel
def phase_key(count: np.ndarray) -> Key:
    return fold(fold(np.uint64(count[at.KEY]), count[at.ITERATION]), count[at.ACTIVE])


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """One row into another."""
    for j in range(len(source)):
        target[j] = source[j]


@kernel
def clip(value: float, low: float, high: float) -> float:
    """`value` brought into the range; NaN becomes `low`."""
    value = value if value > low else low
    return value if value < high else high


@kernel
def offer(core: Core, k: int, i: int) -> None:
    """Bring trial `i` into the box, and mark it as waiting for its score."""
    x, box = core.trial[k, i], core.box
    for j in range(len(x)):
        x[j] = clip(x[j], box[at.LOW, j], box[at.HIGH, j])
    core.flag[k, i] = at.PENDING


@kernel
def claim_arrival(core: Core, k: int, i: int) -> bool:
    """Whether a migrant has taken over row `i` since this was last asked."""
    arrived = core.arrived[k, i] != 0
    core.arrived[k, i] = 0
    return arrived


@kernel
def snap(box: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Copy `x` as the objective sees it, with its integer variables rounded."""
    for j in range(len(x)):
        out[j] = (np.float64(x[j]) + _ROUNDER) - _ROUNDER if box[at.INTEGER, j] != 0.0 else x[j]


@kernel
def position(count: np.ndarray, phase: int, row: int) -> int:
    return ((count[at.ITERATION] * (MIGRANT_PHASE + 1) + phase) << 24) + row


@kernel
def fails(score: np.ndarray) -> int:
    """1 for a failed point, whose values the gate has made infinite."""
    return int(score[at.VALUE] == math.inf)


@kernel
def precedes(a: np.ndarray, a_at: int, b: np.ndarray, b_at: int) -> bool:
    """The total order of an island's record: violation, first objective, order of evaluation."""
    if a[0] != b[0]:
        return a[0] < b[0]
    return a[1] < b[1] if a[1] != b[1] else a_at < b_at


@kernel
def record(core: Core, k: int, x: np.ndarray, score: np.ndarray, where: int) -> None:
    count, search_best = core.count[k], core.level[k, at.SEARCH_BEST :]
    if precedes(score, 1, search_best, 0):
        search_best[0], search_best[1] = score[0], score[1]
        count[at.ADVANCED] = count[at.ITERATION] + count[at.STARTED]
    if precedes(score, where, core.best_score[k], count[at.BEST_AT]):
        count[at.BEST_AT], count[at.BEST_HERITAGE] = where, count[at.HERITAGE]
        count[at.IMPROVED] = count[at.ITERATION] + count[at.STARTED]
        snap(core.box, x, core.best_x[k])
        copy(score, core.best_score[k])


@kernel
def begin_search(count: np.ndarray, level: np.ndarray, seeded: bool) -> None:
    """At a restart. Unless migrants have `seeded` the new search, it owes nothing to earlier ones."""
    level[at.SEARCH_BEST] = level[at.SEARCH_BEST + 1] = math.inf
    count[at.ADVANCED] = count[at.ITERATION]
    if not seeded:
        count[at.HERITAGE] = 0


@kernel
def earlier(scores: np.ndarray, a: int, b: int) -> int:
    """Whichever of two rows precedes the other; -1 stands for none."""
    return a if b < 0 or (a >= 0 and precedes(scores[a], a, scores[b], b)) else b


@kernel
def enter(core: Core, k: int, best: int, counted: int, failed: int) -> None:
    """Add newly scored trial rows to the island's counts, and the `best` of them to its record."""
    count = core.count[k]
    count[at.NFEV] += counted
    count[at.TALLIED] += counted
    count[at.NFAIL] += failed
    if counted:
        record(core, k, core.trial[k, best], core.trial_score[k, best], position(count, count[at.ACTIVE], best))


@kernel
def outstanding(core: Core, k: int, batch: int, fresh: bool) -> int:
    """Count the newly scored rows of the open batch, of which a `fresh` one has none, and say what is next.

    Returns COMPLETE, STOP, or the number of leading rows that compiled code should now evaluate.
    """
    count, flag, scores = core.count[k], core.flag[k], core.trial_score[k]
    best, counted, failed, first = -1, 0, 0, 0 if fresh else batch
    for i in range(batch if count[at.TALLIED] < batch and not fresh else 0):
        if flag[i] == at.SCORED:
            flag[i] = at.COUNTED
            counted += 1
            failed += fails(scores[i])
            best = earlier(scores, best, i)
        elif flag[i] == at.PENDING:
            first = min(first, i)
    enter(core, k, best, counted, failed)
    if count[at.TALLIED] == batch:
        count[at.TALLIED] = count[at.WANTED] = 0
        count[at.PHASE] += 1
        return COMPLETE
    count[at.WANTED] = min(batch, count[at.TALLIED] + count[at.QUOTA] - count[at.NFEV])
    count[at.DONE] = int(count[at.NFEV] >= count[at.QUOTA])
    rows = min(count[at.WANTED] - first, count[at.ALLOWED])
    if rows <= 0 or count[at.FAULT]:
        return at.STOP
    count[at.ALLOWED] -= rows
    return first + rows


@kernel
def open_iteration(core: Core, k: int) -> bool:
    """Between two iterations: stop if the order says so, or else move the schedules on."""
    count, level = core.count[k], core.level[k]
    count[at.STARTED] = 1
    if level[at.FIRST_SLACK] < 0.0:  # the geometric mean of the first population's violations
        logs, rows = 0.0, 0
        for i in range(count[at.SIZE]):
            if 0.0 < core.score[k, i, 0] < math.inf:
                logs += math.log(core.score[k, i, 0])
                rows += 1
        level[at.FIRST_SLACK] = min(math.exp(logs / rows), -level[at.FIRST_SLACK]) if rows else 0.0
    reached = core.best_score[k, 0] == 0.0 and core.best_score[k, 1] <= level[at.TARGET]
    if reached or count[at.ITERATION] >= count[at.UNTIL] or count[at.NFEV] >= count[at.QUOTA]:
        count[at.DONE] = 1
        return False
    progress = max(count[at.NFEV] / count[at.HORIZON], count[at.ITERATION] / count[at.LAST_ITERATION])
    level[at.PROGRESS] = min(progress, 1.0)
    # An equality leaves almost no feasible volume, so it is tightened gradually (epsilon-level ranking).
    left = max(1.0 - progress / 0.7, 0.0)
    square = left * left  # The sixth power is in products, as Python's `**` rounds otherwise than compiled code's.
    level[at.SLACK] = level[at.FIRST_SLACK] * (square * (square * square))
    return True


@kernel
def ready(core: Core, k: int, loop: int, end: int) -> bool:
    """Make the next phase active, unless the island is to stop. Phases before `loop` run at a start."""
    count = core.count[k]
    if count[at.RESTART] > at.FORCED and count[at.PHASE] != count[at.ACTIVE] and count[at.PHASE] != loop:
        count[at.PHASE] = end  # the rest of this iteration would overwrite the migrants that are held for the restart
    if count[at.PHASE] == end:
        count[at.ITERATION] += 1
        count[at.PHASE] = loop
    if count[at.PHASE] == loop:
        if not open_iteration(core, k):
            return False
        if count[at.RESTART]:
            count[at.SEEDED] = max(count[at.RESTART] - at.FORCED, 0)
            begin_search(count, core.level[k], count[at.SEEDED] > 0)
            count[at.RESTART] = count[at.PHASE] = 0
            count[at.RESTARTS] += 1
            count[at.BORN] = count[at.NFEV]
    count[at.ACTIVE] = count[at.PHASE]
    return True
