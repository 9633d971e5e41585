"""The two strategies of Su et al., "A Parallel Gannet Optimization Algorithm with Communication Strategies"."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..support import checks
from .base import Context, IslandView, Move, Strategy


class XorPartner(Strategy):
    """Island g sends its best to g XOR 2^n, where it replaces up to the worst `rate` of the rows.

    Each round takes the next `copies` values of n, cycling through the bits.
    """

    def __init__(self, every: int = 5, copies: int = 2, rate: float = 0.75) -> None:
        self.every = checks.whole("every", every)
        self.copies = checks.whole("copies", copies)
        self.rate = checks.number("rate", checks.positive("rate", rate), 0, 1)

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        bits = (len(islands) - 1).bit_length()
        for place, island in enumerate(islands):
            for copy in range(min(self.copies, bits)):
                partner = place ^ (1 << (ctx.round * self.copies + copy) % bits)
                if partner < len(islands):
                    count = max(1, int(self.rate * islands[partner].size))
                    yield Move(islands[partner].index, island.x[0], island.f[0], island.index, count)


class WorstReplacement(Strategy):
    """Each island's worst becomes the first half of its best joined to the second half of the global best."""

    blends = True

    def __init__(self, every: int = 3) -> None:
        self.every = checks.whole("every", every)

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> Iterator[Move]:
        half = len(ctx.best_x) // 2
        for island in islands:
            yield Move(island.index, np.concatenate([island.x[0, :half], ctx.best_x[half:]]), only_if_better=False)
