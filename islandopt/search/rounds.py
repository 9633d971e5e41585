"""A search that a `Campaign` follows: the islands have the opening, and the rest of the budget goes in rounds."""

from collections.abc import Callable

import numpy as np

from ..trials.evaluations import Evaluations, most_residuals
from ..trials.purposes import Purpose, Purposed
from ..uncertainty.campaign import Campaign, Findings, Record
from .policy import SearchPolicy
from .window import Window


class RoundsPolicy(SearchPolicy):
    def __init__(self, make: Callable[[], Campaign], window: Window) -> None:
        super().__init__(window)
        self._campaign, made = make(), window.ledger.own()
        numbers = [n for n, d in zip(made.number.tolist(), made.details, strict=True) if d and d.purpose]
        # Once the rounds have begun, the islands propose no more, even if the budget is raised.
        self._first = min([*numbers, *(slot.number for slot in window.slots if slot.purpose)], default=None)
        self._found: tuple[object, Findings] | None = None

    def set_aside(self, budget: int) -> int:
        opening = min(self._campaign.opening(budget), self._problem.size) if self._first is None else self._first
        return max(budget - int(opening), 0)

    def may_close(self) -> bool:
        return True

    def closing_points(self, budget: int) -> list[Purposed]:
        window = self._window
        if window.waiting:
            return []
        self._first = window.entered if self._first is None else self._first
        record, refunded = self._record(window.entered), len(window.ledger.forgotten)
        points = self._campaign.next_round(record, budget - window.entered, budget - refunded)
        return [(p.x, Purpose(p.purpose, record.next_round, p.track)) for p in points[: budget - window.entered]]

    def _record(self, end: int | None) -> Record:
        """Of the known points, and the trials before `end`. While a run is replayed, the ledger has later ones too."""
        ledger = self._window.ledger
        own = ledger.own()
        made = Evaluations.joined([ledger.known(), own[np.flatnonzero(own.number < (np.inf if end is None else end))]])
        return Record(made.whole(most_residuals(made)))

    def findings(self, ended: bool) -> Findings:
        """Unless the run has `ended`, only what takes no time to work out."""
        key = ended, self._window.ledger.count
        if self._found is None or self._found[0] != key or not ended:
            self._found = key, self._campaign.findings(self._record(None), ended)
        return self._found[1]
