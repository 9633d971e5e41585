"""Migration along fixed routes in compiled code, for islands that are all in one `Core`. See `islands.relay`."""

from typing import NamedTuple

import numpy as np

from . import exchange
from . import layout as at
from .engine import copy, snap
from .layout import Core, Moves, View
from .ranking import best_of

NFEV, NFAIL, VIOLATION, VALUE, DIVERSITY = range(5)


class Ledger(NamedTuple):
    """What the driver would have noted."""

    standing: np.ndarray  # an entry for each epoch that the history keeps, then those five, then an entry an island
    best_x: np.ndarray  # for the same epochs, a point an island
    routing: np.ndarray  # an entry an epoch, and then an entry a move
    values: np.ndarray


def next_epoch(core: Core, view: View, moves: Moves, ledger: Ledger, epoch: int, every: int, kept: int) -> bool:
    """Note the epoch that has ended, migrate, and open the next; unless something needs the driver.

    `kept` is its place among the epochs that the history keeps, or -1.
    """
    islands = len(core.count)
    for k in range(islands):
        count, best = core.count[k], core.best_score[k]
        reached = best[at.VIOLATION] == 0.0 and best[at.VALUE] <= core.level[k, at.TARGET]
        if reached or not count[at.DONE] or count[at.ITERATION] < count[at.UNTIL] or count[at.NFEV] >= count[at.QUOTA]:
            return False
    for k in range(islands):
        if kept >= 0:
            standing = ledger.standing[kept]
            copy(core.best_x[k], ledger.best_x[kept, k])
            exchange.look(core, k, view)
            standing[NFEV, k], standing[NFAIL, k] = core.count[k, at.NFEV], core.count[k, at.NFAIL]
            standing[VIOLATION, k], standing[VALUE, k] = core.best_score[k, at.VIOLATION], core.best_score[k, at.VALUE]
            standing[DIVERSITY, k] = view.diversity[k]
        core.order[k, 0] = best_of(core.score[k], core.count[k, at.SIZE], 0.0)
    for m in range(len(moves.routing)):
        route = moves.routing[m]
        for column in range(at.ROUTING):
            ledger.routing[epoch, m, column] = route[column]
        ledger.values[epoch, m] = moves.score[m, at.VALUE]
        source = route[at.SOURCE]
        snap(core.box, core.x[source, core.order[source, 0]], moves.x[m])
        copy(core.score[source, core.order[source, 0]], moves.score[m])
        route[at.ACCEPTED], route[at.BETTERED], route[at.SENT] = -1, 0, route[at.SENT] + every
        is_record = moves.score[m, at.VALUE] == core.best_score[source, at.VALUE]
        route[at.PARENT] = core.count[source, at.BEST_HERITAGE if is_record else at.HERITAGE]
    for k in range(islands):
        exchange.place(core, k, k, moves)
        core.count[k, at.UNTIL], core.count[k, at.DONE] = core.count[k, at.UNTIL] + every, 0
    return True
