"""An island's exchange with the driver: views out, moves in."""

import math

import numpy as np

from . import layout as at
from .engine import MIGRANT_PHASE, copy, fails, position, record, snap
from .layout import Core, Moves, View
from .phases import kernel
from .random import fold, uniform
from .ranking import better, rank_ends, sort


@kernel
def look(core: Core, k: int, view: View) -> None:
    """Fill island `k`'s view. Diversity is the RMS distance to its best row, in box widths."""
    size, order, x, spread = core.count[k, at.SIZE], core.order[k], core.x[k], view.work[k]
    rank_ends(core.score[k], size, 0.0, order, core.sort_key[k], view.x.shape[1])
    for i in range(min(size, view.x.shape[1])):
        snap(core.box, x[order[i]], view.x[k, i])
        copy(core.score[k, order[i]], view.score[k, i])
    dim, top, total = len(spread), order[0], 0.0
    for j in range(dim):
        spread[j] = 0.0
    for i in range(size):
        for j in range(dim):
            spread[j] += (x[i, j] - x[top, j]) * (x[i, j] - x[top, j])
    for j in range(dim):
        width = core.box[at.HIGH, j] - core.box[at.LOW, j]
        total += spread[j] / width / width if width > 0.0 else 0.0
    view.diversity[k] = math.sqrt(total / (dim * max(size, 1)))


@kernel
def distance(box: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The squared distance between two points, in box widths."""
    total = 0.0
    for j in range(len(a)):
        width = box[at.HIGH, j] - box[at.LOW, j]
        if width > 0.0:
            total += ((a[j] - b[j]) / width) ** 2
    return total


@kernel
def _line_up(core: Core, k: int, size: int, x: np.ndarray, route: np.ndarray) -> None:
    """Order the first `size` rows so that those to be replaced first come last."""
    count, key, replace = core.count[k], core.sort_key[k], route[at.REPLACE]
    if replace != at.RANDOM and replace != at.SIMILAR:
        rank_ends(core.score[k], size, core.level[k, at.SLACK], core.order[k], key, route[at.COPIES])
        return
    draws = fold(np.uint64(count[at.KEY]), -2 - position(count, MIGRANT_PHASE, route[at.NUMBER]))
    for i in range(size):
        key[i, 0] = uniform(draws, i) if replace == at.RANDOM else -distance(core.box, x, core.x[k, i])
        key[i, 1] = 0.0
    sort(key, size, core.order[k])


@kernel
def place(core: Core, k: int, island: int, moves: Moves) -> None:
    """Apply the moves for `island` that are not placed yet: first its restarts, and then its migrants in order."""
    count = core.count[k]
    for m in range(len(moves.routing)):
        route = moves.routing[m]
        if route[at.TO] == island and route[at.ACCEPTED] < 0 and route[at.REPLACE] >= at.START_LOW:
            route[at.ACCEPTED] = 0
            copy(moves.x[m], core.start_box[k, route[at.REPLACE] - at.START_LOW])
            if route[at.IF_BETTER]:
                count[at.RESTART] = max(count[at.RESTART], at.FORCED)
    for m in range(len(moves.routing)):
        route = moves.routing[m]
        if route[at.TO] == island and route[at.ACCEPTED] < 0:
            route[at.ACCEPTED] = 0
            _admit(core, k, moves.x[m], moves.score[m], route)


@kernel
def _admit(core: Core, k: int, x: np.ndarray, score: np.ndarray, route: np.ndarray) -> None:
    """A migrant takes free rows of a population that has yet to be drawn, or else displaces members."""
    count, free_rows = core.count[k], 0
    first_free = size = count[at.SIZE]
    if count[at.RESTART] >= at.FORCED and route[at.STRATEGY] >= 0:
        # The present members are about to go, so the leading rows hold the migrants for the next population.
        first_free = size = count[at.RESTART] - at.FORCED
        if size == 0:
            for i in range(core.arrived.shape[1]):
                core.arrived[k, i] = 0
        free_rows = min(route[at.COPIES], count[at.POPULATION] - size)
        count[at.RESTART] += free_rows
    elif _is_between_populations(count):
        return
    elif not count[at.STARTED] and size < count[at.POPULATION]:
        free_rows = 1
        count[at.SIZE] += 1
        count[at.SEEDED] += 1
    leads = route[at.STRATEGY] >= 0 and _beats_all(score, core.score[k], size, core.level[k, at.SLACK])
    if not free_rows:
        _line_up(core, k, size, x, route)
    for n in range(free_rows if free_rows else min(route[at.COPIES], size)):
        i = first_free + n if free_rows else core.order[k, size - 1 - n]
        if free_rows or not route[at.IF_BETTER] or _displaces(score, core.score[k, i], core.level[k, at.SLACK]):
            copy(x, core.x[k, i])
            copy(score, core.score[k, i])
            core.arrived[k, i] = at.BY_STRATEGY if route[at.STRATEGY] >= 0 else 1
            route[at.ACCEPTED] += 1
    if leads and route[at.ACCEPTED]:
        route[at.BETTERED], count[at.HERITAGE] = 1, route[at.SENT]
        if count[at.BEST_AT] == position(count, MIGRANT_PHASE, route[at.NUMBER]):  # The island has just evaluated it.
            count[at.BEST_HERITAGE] = route[at.SENT]


@kernel
def _beats_all(score: np.ndarray, members: np.ndarray, size: int, slack: float) -> bool:
    beaten = 0
    while beaten < size and _displaces(score, members[beaten], slack):
        beaten += 1
    return beaten == size


@kernel
def _is_between_populations(count: np.ndarray) -> bool:
    """Whether a restart is about to overwrite the rows, so that a migrant placed there would be lost.

    An ask/tell algorithm, which has no active phase, is handed its migrants after a restart of its own.
    """
    if count[at.RESTART] > at.FORCED:
        return True
    if count[at.STARTED] == 0 or count[at.ACTIVE] == 0:
        return False
    return count[at.RESTART] != 0 or count[at.PHASE] == at.FIRST_SCORING


@kernel
def _displaces(new: np.ndarray, old: np.ndarray, slack: float) -> bool:
    """Better; or, with several objectives, different and not dominated, as it may extend the front."""
    if better(new, old, slack):
        return True
    differs = False
    for m in range(1, len(new)):
        differs = differs or new[m] != old[m]
    return len(new) > 2 and differs and not better(old, new, slack)


@kernel
def count_moves(core: Core, k: int, island: int, moves: Moves) -> None:
    """Count the moves that `island` has just evaluated."""
    for m in range(len(moves.routing)):
        if moves.routing[m, at.TO] == island and moves.routing[m, at.STATUS] == at.SCORED:
            moves.routing[m, at.STATUS] = at.COUNTED
            core.count[k, at.NFEV] += 1
            core.count[k, at.NFAIL] += fails(moves.score[m])
            record(
                core, k, moves.x[m], moves.score[m], position(core.count[k], MIGRANT_PHASE, moves.routing[m, at.NUMBER])
            )
