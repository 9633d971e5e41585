"""The migrants that a host's islands have been sent: evaluating those that lack a value, then placing them all."""

import math
from collections.abc import Sequence

import numpy as np

from ..evaluation.requests import Request, Scored
from ..kernels.layout import COUNTED, PENDING, SCORED
from ..kernels.records import Migrants
from .group import Group


class Immigration:
    def __init__(self, groups: Sequence[Group], migrants: Migrants | None) -> None:
        self._groups, self.migrants = groups, migrants
        self._slots = {island: (group, k) for group in groups for k, island in enumerate(group.islands.tolist())}
        self._unplaced = migrants is not None

    def replace(self, sent: Migrants | None, islands: np.ndarray | None) -> None:
        """Take the migrants `sent` in a new order, in place of the earlier ones of `islands`; None means all."""
        if islands is None:
            self.migrants = sent and sent.copy()
        else:
            kept = self.migrants and self.migrants.where(~np.isin(self.migrants.routing.target, islands))
            self.migrants = Migrants.joined(kept, sent and sent.where(np.isin(sent.routing.target, islands)))
        self._unplaced = self.migrants is not None

    def requests(self) -> list[Request]:
        """Requests for the migrants that lack a value. When there are none left, all are placed."""
        migrants = self.migrants
        if migrants is None or not self._unplaced:
            return []
        if min(migrants.routing.status.tolist()) != COUNTED:
            for group in self._groups:
                group.arrays.count_migrants(group.islands, migrants)
            targets = dict.fromkeys(migrants.routing.target[migrants.routing.status == PENDING].tolist())
            if requests := [request for island in targets if len(request := self._request(migrants, island))]:
                return requests
        for group in self._groups:
            group.arrays.place(group.islands, migrants)
        self._unplaced = False
        return []

    def _request(self, migrants: Migrants, island: int) -> Request:
        """They come first in the island's order of evaluation. Those that its quota does not cover lapse."""
        (group, k), routing = self._slots[island], migrants.routing
        rows = ((routing.target == island) & (routing.status == PENDING)).nonzero()[0]
        if routing.evaluation[rows[0]] < 0:
            routing.evaluation[rows] = group.counters.nfev[k] + np.arange(len(rows))
        covered = routing.evaluation[rows] < group.counters.quota[k]
        if not covered.all():
            self.lapse(rows[~covered])
            rows = rows[covered]
        return group.plan.request(island, routing.evaluation[rows], migrants.x[rows], migrants=True)

    def lapse(self, rows: np.ndarray | int) -> None:
        assert self.migrants
        routing = self.migrants.routing
        routing.status[rows], routing.accepted[rows], self.migrants.scores.array[rows] = COUNTED, 0, math.nan

    def pending(self) -> list[tuple[int, int, np.ndarray]]:
        """The row, island and point of each migrant that lacks a value."""
        if self.migrants is None:
            return []
        routing = self.migrants.routing
        return [
            (r, routing.target.item(r), self.migrants.x[r]) for r in (routing.status == PENDING).nonzero()[0].tolist()
        ]

    def score(self, row: int, score: np.ndarray) -> None:
        """Give one migrant its score, and have its island count that at once."""
        assert self.migrants
        self.migrants.scores.array[row], self.migrants.routing.status[row] = score, SCORED
        group, _ = self._slots[self.migrants.routing.target.item(row)]
        group.arrays.count_migrants(group.islands, self.migrants)

    def deliver(self, scored: Scored) -> None:
        assert self.migrants
        routing, request = self.migrants.routing, scored.request
        rows = ((routing.target == request.island) & (routing.evaluation >= 0)).nonzero()[0]
        rows = rows[routing.evaluation[rows].searchsorted(request.numbers)]
        self.migrants.scores[rows], routing.status[rows] = scored.scores, SCORED

    def of(self, island: int) -> Migrants | None:
        return self.migrants and self.migrants.where(self.migrants.routing.target == island)
