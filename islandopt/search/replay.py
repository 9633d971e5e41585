"""The one way in which a search takes up a stored run: from its snapshot, it is asked and told as the ledger says.

With the same settings, version and machine it then proposes the same trials, and reaches exactly the state that it had.
Where it proposes others, the ledger's trials stand, and their islands adopt them like migrants.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..support.errors import CheckpointError
from ..trials.proposals import Proposal
from .search import Search
from .state import SearchState


class Replay:
    def __init__(self, search: Search, state: SearchState) -> None:
        self._search, self._state, window = search, state, search.window
        own, pipelined = state.ledger.own(), state.plan.stage.pipelined
        # The island and the point of each trial whose result the search has yet to be told.
        self._paid = {
            number: (island, x)
            for (island, number), x in zip(own.keys(), own.x, strict=True)
            if island in pipelined and (number >= window.handed_out or number in window.unevaluated)
        }

    def steps(self, proposals: Sequence[Proposal]) -> Iterator[None]:
        """It pauses after each step, where the search may be saved."""
        search, state = self._search, self._state
        for proposal in proposals:
            self._tell([number for number in proposal.told if number in self._paid])
            state.outlook = proposal.outlook
            search.propose(proposal.wanted)
            self._catch_up(proposal.first)
            for number, island, x in zip(
                range(proposal.first, proposal.end), proposal.islands, proposal.x, strict=True
            ):
                if number == search.window.handed_out and not search.handover:
                    self._insist(number, island, x)
            state.proposals = proposal.serial + 1
            yield
        for number in sorted(self._paid):  # These came after the last proposal.
            self._tell([number])
            yield

    def _tell(self, numbers: list[int]) -> None:
        self._catch_up(max(numbers, default=-1) + 1)
        self._search.release(numbers)
        for number in numbers:
            self._paid.pop(number, None)

    def _catch_up(self, end: int) -> None:
        """Hand out the trials before `end` whose proposals the ledger lacks.

        Those are the trials of format 3 and earlier, one that was evaluated before the search began, and any whose line
        was lost.
        """
        search = self._search
        while (number := search.window.handed_out) < end:
            stock = search.window.stock(1) or search.propose(None)
            if not stock and number not in self._paid:
                stock = search.propose(1)
            if search.handover:
                return
            # A search that has ended proposes nothing. The best point then fills the gap in the numbers.
            island, x = (stock[0].island, stock[0].x) if stock else self._paid.get(number) or self._filler()
            self._insist(number, island, x)

    def _filler(self) -> tuple[int, np.ndarray]:
        return self._state.plan.stage.live.item(0), self._state.archipelago.best[0]

    def _insist(self, number: int, island: int, x: np.ndarray) -> None:
        island, x = self._paid.get(number, (island, x))
        if not self._search.has_island(island):
            if number in self._paid:
                raise CheckpointError(
                    "the stored run has evaluations of a later stage than its checkpoint, and these settings do not "
                    "lead there; continue it once with the settings that it had"
                )
            island = self._state.plan.stage.live.item(0)
        self._search.insist(island, x)
