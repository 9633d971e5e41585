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
_MOST_COORDINATES = 4_000_000  # of the islands' best points, that one call notes for the history


def run(
    group: Group, backend: Backend, order: Order, migrants: Migrants | None, allowance: int, deadline: float
) -> Relayed | None:
    """From the end of `order`'s epoch. `order` and its `migrants` become those of the last epoch that is opened."""
    assert order.relay
    (every, epochs, kept, stride), core = order.relay, group.arrays.core
    moves = migrants.moves if migrants else Moves(np.empty((0, 1)), np.empty((0, 2)), Routing.of(0).array)
    first, routes = order.epoch, len(moves.routing)
    epochs = min(epochs, _MOST_EPOCHS, stride * max(_MOST_COORDINATES // core.best_x.size, 1))
    most_kept = epochs // stride + 1
    ledger = relay.Ledger(
        np.empty((most_kept, 5, len(group.islands))),
        np.empty((most_kept, *core.best_x.shape), core.best_x.dtype),
        np.empty((epochs, routes, Routing.WIDTH), Routing.DTYPE),
        np.empty((epochs, routes)),
    )
    view, done, noted, ends = group.arrays.look(1), 0, 0, []
    next_epoch = backend.entry(relay.next_epoch, core, view, moves, ledger, 0, 0, 0)
    while done < epochs and (now := time.monotonic()) < deadline:
        keeps = (kept + done) % stride == 0
        if not next_epoch(core, view, moves, ledger, done, every, noted if keeps else -1):
            break
        done, noted = done + 1, noted + keeps
        ends.append(now)
        group.step(allowance)
    order.relay = None
    if not done:
        return None
    order.epoch += done * every
    order.limits.until, order.migrants = order.epoch, migrants and migrants.copy()
    placed, values = Routing(ledger.routing[:done].reshape(-1, Routing.WIDTH)), ledger.values[:done].ravel()
    iterations = list(range(first, order.epoch, every))
    return Relayed(iterations, ends, ledger.standing[:noted], ledger.best_x[:noted], placed, values, order.epoch)
