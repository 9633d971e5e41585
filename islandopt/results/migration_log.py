"""What the strategies have done: their latest moves in full, totals by route and span for all, and their changes."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.layout import START_LOW
from ..kernels.records import Routing
from ..storage import schema
from ..storage.islands import load_table, store_table
from .history import Table

MIGRATION_ROWS = 10_000  # the latest moves that are kept; and as many again of the earlier ones that improved
_MOST_SPANS, _MOST_FLOW = 64, 20_000  # spans of the run, and rows for them, unless there are more routes than that
_KEYS = 4  # The first columns of `schema.FLOW` say which moves a row counts.


class Traffic(NamedTuple):
    """Of one strategy. The first four are as in `Result.routes`."""

    sent: int
    admitted: int
    improved: int
    accepted: int
    changes: int


class Naming(NamedTuple):
    """What turns the log's numbers into the user's terms."""

    strategies: np.ndarray
    sign: float
    history: Table

    def nfev(self, iterations: np.ndarray) -> np.ndarray:
        """The run's evaluations by then; between the rows of a thinned history, an estimate."""
        return np.rint(np.interp(iterations, self.history["iteration"], self.history["nfev"])).astype(np.int64)


class MigrationLog:
    def __init__(self) -> None:
        self.changes: list[schema.Change] = []
        self._routings, self._values = [Routing.of(0)], [np.empty(0)]
        self._held = 0
        # Of the moves that were dropped:
        self._flow = np.empty((0, len(schema.FLOW)), np.int64)
        self._hops, self._hop_values = np.empty((0, len(schema.HOPS)), np.int64), np.empty(0)

    def add(self, routing: Routing, values: np.ndarray) -> None:
        self._routings.append(routing)
        self._values.append(values)
        self._held += len(routing)
        if self._held > 2 * MIGRATION_ROWS:
            self._trimmed()

    def _trimmed(self) -> tuple[Routing, np.ndarray]:
        routing, values = Routing.joined(self._routings), np.concatenate(self._values)
        rows = np.lexsort((routing.number, routing.sent))
        rows = rows[routing.strategy[rows] >= 0]  # x0 travels as migrants too
        dropped, rows = rows[:-MIGRATION_ROWS], rows[-MIGRATION_ROWS:]
        if len(dropped):
            self._flow = _by_span(np.vstack([self._flow, _flow_rows(routing[dropped])]))
            hops, hop_values = self._with_hops(routing[dropped], values[dropped])
            self._hops, self._hop_values = hops[-MIGRATION_ROWS:], hop_values[-MIGRATION_ROWS:]
        self._routings, self._values, self._held = [routing[rows]], [values[rows]], len(rows)
        return self._routings[0], self._values[0]

    def _with_hops(self, routing: Routing, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hops = routing[rows := np.flatnonzero(routing.bettered)]
        columns = np.column_stack([hops.sent, hops.strategy, hops.source, hops.target, hops.parent])
        return np.vstack([self._hops, columns]), np.append(self._hop_values, values[rows])

    def hops(self) -> tuple[np.ndarray, np.ndarray]:
        """The moves that improved their islands, as `schema.HOPS` and oldest first; and their values."""
        return self._with_hops(*self._trimmed())

    def tables(self, naming: Naming) -> dict[str, Table]:
        """A missing source is -1."""
        (routing, values), names = self._trimmed(), naming.strategies
        moves, restarts = routing[is_move := routing.replace < START_LOW], routing[~is_move]
        flow = _by_span(np.vstack([self._flow, _flow_rows(moves)]))
        spans, routes = (dict(zip(schema.FLOW, rows.T, strict=True)) for rows in (flow, _summed(flow, 0)))
        del routes["iteration"]
        tables = {
            "migrations": {
                "iteration": moves.sent,
                "strategy": moves.strategy,
                "source": moves.source,
                "target": moves.target,
                "value": naming.sign * values[is_move],
                "accepted": moves.accepted,
                "improved": moves.bettered > 0,
            },
            "routes": routes,
            "flow": {"iteration": spans["iteration"], "nfev": naming.nfev(spans["iteration"]), **spans},
            "restarts": {
                "iteration": restarts.sent,
                "strategy": restarts.strategy,
                "island": restarts.target,
                "now": restarts.if_better > 0,
            },
            "changes": {
                name: np.array([getattr(change, name) for change in self.changes], kind)
                for name, kind in schema.Change.__annotations__.items()
            },
        }
        return {name: table | {"strategy": names[table["strategy"]]} for name, table in tables.items()}

    def by_strategy(self, names: Sequence[str]) -> dict[str, Traffic]:
        """Strategies of the same name are added up."""
        self._routings = [Routing.joined(self._routings)]
        flow = np.vstack([self._flow, _flow_rows(self._routings[0])])
        changes = Counter(c.strategy for c in self.changes)
        totals = {name: np.zeros(len(Traffic._fields), int) for name in names}
        for place, name in enumerate(names):
            totals[name] += [*flow[flow[:, 1] == place, _KEYS:].sum(axis=0), changes[place]]
        return {name: Traffic(*total.tolist()) for name, total in totals.items()}

    def store(self) -> schema.MigrationLog:
        routing, values = self._trimmed()
        return schema.MigrationLog(store_table(routing), values, self._flow, self._hops, self._hop_values, self.changes)

    def restore(self, stored: schema.MigrationLog) -> None:
        self._routings, self._values = [load_table(Routing, stored.routing)], [stored.values]
        self._held, self.changes = len(stored.values), stored.changes
        self._flow, self._hops, self._hop_values = stored.flow, stored.hops, stored.hop_values


def _flow_rows(routing: Routing) -> np.ndarray:
    """A row of `schema.FLOW` for each move, and none for a restart."""
    moves = routing[routing.replace < START_LOW]
    counts = np.ones(len(moves), np.int64), moves.accepted > 0, moves.bettered, moves.accepted
    return np.column_stack([moves.sent, moves.strategy, moves.source, moves.target, *counts])


def _by_span(flow: np.ndarray) -> np.ndarray:
    """A span's length is a power of two that only grows, so it makes no difference when earlier rows were summed."""
    spans = min(max(_MOST_FLOW // max(len(_summed(flow, 0)), 1), 1), _MOST_SPANS)
    length = 1 << (int(flow[:, 0].max(initial=0)) // spans).bit_length()
    return _summed(flow, flow[:, 0] // length * length)


def _summed(flow: np.ndarray, iterations: np.ndarray | int) -> np.ndarray:
    """With these in place of its own iterations, a row for each iteration and route, in order."""
    if not len(flow):
        return flow
    keys = np.column_stack([np.broadcast_to(iterations, len(flow)), flow[:, 1:_KEYS] + 1])
    joint = np.ravel_multi_index(tuple(keys.T), tuple(keys.max(axis=0) + 1))
    order = joint.argsort(kind="stable")
    firsts = np.flatnonzero(np.diff(joint[order], prepend=-1))
    return np.hstack([keys[order[firsts]] - [0, 1, 1, 1], np.add.reduceat(flow[order, _KEYS:], firsts)])
