"""Evaluations that were made after a snapshot was taken. When the islands ask for them again, they cost nothing."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..evaluation.evaluations import Evaluations
from ..evaluation.objective import on_host
from ..evaluation.requests import Request, Scored


class Replay:
    def __init__(self, paid: Iterable[Evaluations]) -> None:
        self._rows = {key: (block, row) for block in paid for row, key in enumerate(block.keys())}

    def __bool__(self) -> bool:
        return bool(self._rows)

    def unasked(self, number: int) -> Evaluations | None:
        """In a sequenced run: the evaluation with this number, if it was paid for and has not been asked for."""
        key = self._island_of.get(number, -1), number
        if key not in self._rows:
            return None
        block, row = self._rows[key]
        return block[row : row + 1]

    @cached_property
    def _island_of(self) -> dict[int, int]:
        return {number: island for island, number in self._rows}

    def answer(self, request: Request) -> Scored | None:
        """The scores of those points of `request` that were paid for. Each is given out once."""
        found = [(i, *self._rows.pop(key)) for i, key in enumerate(request.keys()) if key in self._rows]
        found = [(i, block, row) for i, block, row in found if np.array_equal(block.x[row], on_host(request.x[i]))]
        if not found:
            return None
        earlier = Evaluations.joined([block[row : row + 1] for _, block, row in found])
        return Scored(request[[i for i, _, _ in found]], earlier.scores, earlier.details)
