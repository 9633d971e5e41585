"""Orders.

What an order costs may lie in which items are neighbours, as in a tour; in which follows which, as with changeovers;
in which comes earlier, as in a schedule; or in where each stands, as in a layout. Each has its move and its features.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from ...kernels import integer, kernel, other, uniform
from ...kernels.random import Key
from .base import ORDER
from .items import OfItems
from .move import ANY, FORM, INSERT, REVERSE, SHIFT, SWAP, A, B, C, D, note, reverse

_SHORT = 3  # A short run has up to so many items.
_SHORT_RUNS = 0.3  # Among the moves of `reverse`, this share takes a short run elsewhere.
_LONG_RUNS = 0.4  # Among those of `shift`, this share exchanges two runs of any length.
_MOST_COUNTED = 20  # More items have more orders than any run could go through.
_NEITHER, _FIRST, _SECOND = range(3)  # which of two exchanged runs is turned round


@dataclass(frozen=True, repr=False)
class Permutation(OfItems):
    """An order: of the numbers from 0 to `items` - 1, or of a list of items.

    The objective gets an array if the items are numbers, and else a list. `when` is as for `Real`.
    """

    items: int | Sequence[object]
    _: KW_ONLY
    when: str | None = None

    @property
    def moves(self) -> int:
        return ORDER

    def checked(self) -> Self:
        return replace(self, items=self._checked_items())

    @property
    def _length(self) -> int:
        return self._n

    def snap(self, cells: np.ndarray) -> None:
        cells[...] = cells.argsort(kind="stable").argsort()

    def sample(self, rng: np.random.Generator) -> Any:
        return self.decode(rng.permutation(self._n))

    @property
    def count(self) -> float:
        return math.factorial(self._n) if self._n <= _MOST_COUNTED else math.inf

    def listed(self) -> np.ndarray:
        return np.array(list(itertools.permutations(range(self._n))), float)

    def features(self, cells: np.ndarray) -> list[np.ndarray]:
        n, orders, rows = self._n, cells.astype(int), np.arange(len(cells))[:, None]
        follows, stands = np.zeros((2, len(cells), n, n))
        follows[rows, orders, np.roll(orders, -1, axis=1)] = stands[rows, orders, np.arange(n)] = 1
        places, (i, j) = orders.argsort(), np.triu_indices(n, 1)
        beside, earlier = follows[:, i, j] + follows[:, j, i], places[:, i] < places[:, j]
        sparse = [part / math.sqrt(2 * n) for part in (beside, follows.reshape(-1, n * n), stands.reshape(-1, n * n))]
        return [*sparse, earlier / math.sqrt(max(len(i), 1))]


@kernel
def scatter(x: np.ndarray, r: Key) -> None:
    """Fisher and Yates's shuffle."""
    for i in range(len(x)):
        j = integer(r, i, i + 1)
        x[i] = x[j]
        x[j] = i


@kernel
def _pair(move: np.ndarray, n: int, family: int, a: float, b: float, sign: float) -> None:
    """Each family has a feature for each two items, or for each item and place."""
    if family in (REVERSE, INSERT):
        a, b = min(a, b), max(a, b)
    note(move, (family * n + a) * n + b, sign)


@kernel
def draw(x: np.ndarray, family: int, r: Key, move: np.ndarray) -> None:
    """A move reverses the places from A to before B, swaps A and B, or exchanges the runs from A to B and B to C."""
    n = len(x)
    a = integer(r, 1, n)
    b = other(r, 2, n, a, n, n)
    low, high = min(a, b), max(a, b)
    if family == SWAP:
        move[FORM], move[A], move[B] = SWAP, a, b
        for place in (a, b):
            _pair(move, n, SWAP, x[place], place, -1.0)
            _pair(move, n, SWAP, x[a + b - place], place, 1.0)
    elif family == REVERSE and uniform(r, 3) >= _SHORT_RUNS:
        move[FORM], move[A], move[B] = REVERSE, low, high + 1
        before, after = x[low - 1], x[(high + 1) % n]
        for place in (low, high):
            if high - low < n - 1:
                _pair(move, n, REVERSE, before if place == low else after, x[place], -1.0)
                _pair(move, n, REVERSE, after if place == low else before, x[place], 1.0)
    else:
        longest = high - low if family == SHIFT and uniform(r, 4) < _LONG_RUNS else min(_SHORT, high - low)
        length = 1 if family == INSERT else 1 + integer(r, 5, longest)
        turned = (_FIRST if a < b else _SECOND) if family == REVERSE and uniform(r, 6) < 0.5 else _NEITHER
        middle = low + length if a < b else high + 1 - length
        move[FORM], move[A], move[B], move[C], move[D] = SHIFT, low, middle, high + 1, turned
        if family == INSERT:
            for i in range(low, high + 1):
                if i != a:
                    _pair(move, n, INSERT, x[a], x[i], 1.0 if (x[a] < x[i]) == (a < b) else -1.0)
        else:
            _note_exchange(x, family, move)


@kernel
def _note_exchange(x: np.ndarray, family: int, move: np.ndarray) -> None:
    n, first, middle, end = len(x), int(move[A]), int(move[B]), int(move[C])
    before, after = x[first - 1], x[end % n]
    a, b, c, d = x[first], x[middle - 1], x[middle], x[end - 1]  # the ends of the two runs
    is_all = end - first == n  # The runs then meet again at the ends of the ring.
    _pair(move, n, family, before, a, -1.0)
    _pair(move, n, family, b, c, -1.0)
    if not is_all:
        _pair(move, n, family, d, after, -1.0)
    a, b = (b, a) if move[D] == _FIRST else (a, b)
    c, d = (d, c) if move[D] == _SECOND else (c, d)
    _pair(move, n, family, d, a, 1.0)
    _pair(move, n, family, b, c if is_all else after, 1.0)
    if not is_all:
        _pair(move, n, family, before, c, 1.0)


@kernel
def apply(x: np.ndarray, move: np.ndarray) -> None:
    a, b = int(move[A]), int(move[B])
    if move[FORM] == SWAP:
        x[a], x[b] = x[b], x[a]
    elif move[FORM] == REVERSE:
        reverse(x, a, b)
    else:  # To exchange two runs is to reverse each, and then both together.
        reverse(x, a, a if move[D] == _FIRST else b)
        reverse(x, b, b if move[D] == _SECOND else int(move[C]))
        reverse(x, a, int(move[C]))


@kernel
def cross(x: np.ndarray, mate: np.ndarray, family: int, r: Key, marks: np.ndarray) -> None:
    """Davis's order crossover: a run stays, and the rest take the mate's order. For `swap`, Goldberg's PMX."""
    n = len(x)
    a, b = integer(r, 0, n), integer(r, 1, n)
    first, end = min(a, b), max(a, b) + 1
    if family == SWAP or (family == ANY and uniform(r, 2) < 0.5):
        for i in range(n):
            marks[int(x[i])] = i
        for i in range(first, end):
            place = int(marks[int(mate[i])])
            marks[int(x[i])] = place
            x[place], x[i] = x[i], mate[i]
        return
    for i in range(n):
        marks[int(x[i])] = first <= i < end
    place = 0
    for i in range(n):
        if not marks[int(mate[i])]:
            place = end if place == first else place
            x[place] = mate[i]
            place += 1
