"""The latest moves in full, and totals by route for all of them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..kernels.records import Routing
from ..storage import schema
from ..storage.islands import load_table, store_table
from .history import Table

MIGRATION_ROWS = 10_000


class Route(NamedTuple):
    strategy: int
    source: int
    target: int


class MigrationLog:
    def __init__(self) -> None:
        self._routings, self._values = [Routing.of(0)], [np.empty(0)]
        self._held = 0
        self._sent: Counter[Route] = Counter()  # of the moves that were dropped
        self._accepted: Counter[Route] = Counter()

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
        _total(routing[rows[:-MIGRATION_ROWS]], self._sent, self._accepted)
        rows = rows[-MIGRATION_ROWS:]
        self._routings, self._values, self._held = [routing[rows]], [values[rows]], len(rows)
        return self._routings[0], self._values[0]

    def tables(self, names: list[str], sign: float) -> tuple[Table, Table]:
        """The moves, and the totals by route. A missing source is -1."""
        (routing, values), labels = self._trimmed(), np.array(names, str)
        moves = {
            "iteration": routing.sent,
            "strategy": labels[routing.strategy],
            "source": routing.source,
            "target": routing.target,
            "value": sign * values,
            "accepted": routing.accepted,
        }
        sent, accepted = self._sent.copy(), self._accepted.copy()
        _total(routing, sent, accepted)
        rows = np.array([(*route, sent[route], accepted[route]) for route in sorted(sent)], int).reshape(-1, 5)
        routes = dict(zip((*Route._fields, "sent", "accepted"), rows.T, strict=True))
        return moves, {**routes, "strategy": labels[routes["strategy"]]}

    def total_accepted(self) -> int:
        routing = Routing.joined(self._routings)
        self._routings = [routing]
        return self._accepted.total() + int(routing.accepted[routing.strategy >= 0].sum())

    def store(self) -> schema.MigrationLog:
        routing, values = self._trimmed()
        dropped = [schema.RouteTotal(*route, sent, self._accepted[route]) for route, sent in self._sent.items()]
        return schema.MigrationLog(store_table(routing), values, dropped)

    def restore(self, stored: schema.MigrationLog) -> None:
        self._routings, self._values = [load_table(Routing, stored.routing)], [stored.values]
        self._held = len(stored.values)
        for total in stored.dropped:
            route = Route(total.strategy, total.source, total.target)
            self._sent[route], self._accepted[route] = total.sent, total.accepted


def _total(routing: Routing, sent: Counter[Route], accepted: Counter[Route]) -> None:
    columns = np.column_stack([routing.strategy, routing.source, routing.target])
    routes, which = np.unique(columns, axis=0, return_inverse=True)
    which = which.ravel()  # NumPy 2.0.0 gives a column
    for route, n, rows in zip(routes.tolist(), np.bincount(which), np.bincount(which, routing.accepted), strict=True):
        sent[Route(*route)] += int(n)
        accepted[Route(*route)] += int(rows)
