"""Subsets of a fixed size. The cells are the indices of the chosen items, in rising order."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from ...kernels import integer, kernel, uniform
from ...kernels.random import Key
from .base import SUBSET, whole
from .items import OfItems
from .move import A, B, note

_MOST_COUNTED = 2**62


@dataclass(frozen=True, repr=False)
class Subset(OfItems):
    """`size` different ones of the numbers from 0 to `items` - 1, sorted; or of a list of items, in that list's order.

    The objective gets an array if the items are numbers, and else a list. `when` is as for `Real`.
    """

    items: int | Sequence[object]
    size: int
    _: KW_ONLY
    when: str | None = None

    @property
    def moves(self) -> int:
        return SUBSET

    def checked(self) -> Self:
        found = replace(self, items=self._checked_items(), size=whole("size", self.size))
        if found.size > found._n:
            raise ValueError(f"cannot have {found.size} of {found._n} items; the items come first, and then the size")
        return found

    @property
    def _length(self) -> int:
        return self.size

    def encode(self, value: object) -> list[object]:
        return sorted(super().encode(list(value) if isinstance(value, set | frozenset) else value))  # type: ignore[type-var]

    def snap(self, cells: np.ndarray) -> None:
        """Of two equal indices, one moves on."""
        places = np.arange(self.size)
        skipped = np.maximum.accumulate(np.sort(cells) - places, axis=-1)
        cells[...] = np.minimum(skipped, self._n - self.size) + places

    def sample(self, rng: np.random.Generator) -> Any:
        return self.decode(np.sort(rng.choice(self._n, self.size, replace=False)))

    @property
    def count(self) -> float:
        return count if (count := math.comb(self._n, self.size)) < _MOST_COUNTED else math.inf

    def listed(self) -> np.ndarray:
        return np.array(list(itertools.combinations(range(self._n), self.size)), float)

    def features(self, cells: np.ndarray) -> list[np.ndarray]:
        """Which items it has; and how far along the list they lie, in case neighbours are alike."""
        has = np.zeros((len(cells), self._n))
        has[np.arange(len(cells))[:, None], cells.astype(int)] = 1 / math.sqrt(2 * self.size)
        return [has, cells / self._n / math.sqrt(self.size)]

    @property
    def arguments(self) -> list[str]:
        return [*super().arguments, str(self.size)]


@kernel
def scatter(x: np.ndarray, items: int, r: Key) -> None:
    """Knuth's selection sampling."""
    taken = 0
    for item in range(items):
        if uniform(r, item) * (items - item) < len(x) - taken:
            x[taken] = item
            taken += 1


@kernel
def draw(x: np.ndarray, items: int, r: Key, move: np.ndarray) -> None:
    """A move puts the item B in the place A."""
    place, item = integer(r, 0, len(x)), integer(r, 1, items - len(x))
    for chosen in x:
        item += int(chosen <= item)
    move[A], move[B] = place, item
    note(move, x[place], -1.0)
    note(move, item, 1.0)


@kernel
def _put(x: np.ndarray, place: int, item: float) -> None:
    while place > 0 and x[place - 1] > item:
        x[place] = x[place - 1]
        place -= 1
    while place + 1 < len(x) and x[place + 1] < item:
        x[place] = x[place + 1]
        place += 1
    x[place] = item


@kernel
def apply(x: np.ndarray, move: np.ndarray) -> None:
    _put(x, int(move[A]), move[B])


@kernel
def _has(x: np.ndarray, item: float) -> bool:
    place = np.searchsorted(x, item)
    return bool(place < len(x) and x[place] == item)


@kernel
def cross(x: np.ndarray, mate: np.ndarray, r: Key) -> None:
    """What both have stays. Each other item of the mate's has an even chance to replace one that the mate lacks."""
    for i in range(len(x)):
        if uniform(r, 2 * i) < 0.5 and not _has(x, mate[i]):
            place = integer(r, 2 * i + 1, len(x))
            while _has(mate, x[place]):
                place = (place + 1) % len(x)
            _put(x, place, mate[i])
