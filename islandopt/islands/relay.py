"""Several short epochs in one order, where a host has all the islands and the moves follow a fixed rule.

The host makes the moves that the driver would have made, and reports what the driver would have noted. So the run is
the same bit for bit, without the Python that costs as much as a short epoch's evaluations.
"""

import time

import numpy as np

from ..backends import Backend
from ..kernels import relay
from ..kernels.layout import Moves
from ..kernels.records import Migrants, Routing
from .group import Group
from .messages import Order, Relayed

_MOST_EPOCHS = 4096


def run(
    group: Group, backend: Backend, order: Order, migrants: Migrants | None, allowance: int, deadline: float
) -> Relayed | None:
    """From the end of `order`'s epoch. `order` and its `migrants` become those of the last epoch that is opened."""
    assert order.relay
    (every, epochs, kept, stride), core = order.relay, group.arrays.core
    moves = migrants.moves if migrants else Moves(np.empty((0, 1)), np.empty((0, 2)), Routing.of(0).array)
    epochs, first, routing = min(epochs, _MOST_EPOCHS), order.epoch, moves.routing.copy()
    ledger = relay.Ledger(np.empty((epochs, 5, len(group.islands))), *np.empty((2, epochs, len(routing))))
    view, done, ends = group.arrays.look(1), 0, []
    next_epoch = backend.entry(relay.next_epoch, core, view, moves, ledger, 0, 0, True)
    while done < epochs and (now := time.monotonic()) < deadline:
        if not next_epoch(core, view, moves, ledger, done, every, (kept + done) % stride == 0):
            break
        done += 1
        ends.append(now)
        group.step(allowance)
    order.relay = None
    if not done:
        return None
    order.epoch += done * every
    order.limits.until, order.migrants = order.epoch, migrants and migrants.copy()
    placed = Routing(np.tile(routing, (done, 1)))
    placed.accepted, placed.sent = (
        ledger.accepted[:done].ravel(),
        placed.sent + every * np.arange(done).repeat(len(routing)),
    )
    iterations = list(range(first, order.epoch, every))
    return Relayed(iterations, ends, ledger.standing[:done], placed, ledger.values[:done].ravel(), order.epoch)
