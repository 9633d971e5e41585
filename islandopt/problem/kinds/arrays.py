"""Arrays of numbers, of options and of bits. The kernels here vary *symbols*: cells whose values have no order."""

import math
import numbers
import reprlib
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...kernels import integer, kernel, uniform
from ...kernels.random import Key
from ..variables import Choice, Integer, Real, Shape, Variable
from .base import MOST_PARTS, NUMBER, SYMBOLS, Kind, entries_of, whole
from .move import FORM, A, B, C, note

# The families of moves: one sets a cell, one swaps the cells A and B, and one sets a run. To set is to give the cells
# from A to B the symbol C.
_ONE, _TWO, _RUN, FAMILIES = range(4)
_LONGEST_RUN, _TRIES = 8, 8  # cells; and draws of a cell that differs from another


def checked_shape(shape: Shape) -> tuple[int, ...]:
    lengths = tuple(whole("shape", n) for n in (shape if isinstance(shape, list | tuple) and shape else [shape]))
    if math.prod(lengths) > MOST_PARTS:
        raise ValueError(f"has the shape {lengths}, which is more than {MOST_PARTS:,} entries")
    return lengths


@dataclass(frozen=True, repr=False)
class Array(Kind):
    """What `shape=` makes of a variable."""

    entry: Variable
    shape: tuple[int, ...]
    when: str | None = None

    fills_box = True

    @property
    def moves(self) -> int:
        return SYMBOLS if isinstance(self.entry, Choice) and not self.entry.is_numeric else NUMBER

    def checked(self) -> Self:
        return replace(self, shape=checked_shape(self.shape))

    @cached_property
    def parts(self) -> list[Variable]:
        return [self.entry] * math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        return self.shape

    @cached_property
    def _options(self) -> np.ndarray | None:
        if not isinstance(entry := self.entry, Choice):
            return None
        alike = entry.is_numeric or set(map(type, entry.options)) in ({str}, {bool})
        return np.array(entry.options) if alike else np.fromiter(entry.options, object, len(entry.options))

    @property
    def dtype(self) -> np.dtype:
        if self._options is not None:
            return self._options.dtype
        return np.dtype(np.float64 if isinstance(self.entry, Real) else np.int64)

    @property
    def holds_numbers(self) -> bool:
        return self.moves == NUMBER

    def decode(self, cells: np.ndarray) -> Any:
        entries = cells.astype(self.dtype) if self._options is None else self._options[cells.astype(int)]
        return entries.reshape(self.shape)

    def encode(self, value: object) -> list[object]:
        return entries_of(value, self.shape)


@dataclass(frozen=True, repr=False)
class Bits(Kind):
    """An array of booleans, of this length or shape. `when` is as for `Real`."""

    shape: Shape
    _: KW_ONLY
    when: str | None = None

    fills_box = True

    @property
    def moves(self) -> int:
        return SYMBOLS

    def checked(self) -> Self:
        return replace(self, shape=checked_shape(self.shape))

    @cached_property
    def parts(self) -> list[Variable]:
        return [Integer(0, 1)] * math.prod(self.axes)

    @cached_property
    def axes(self) -> tuple[int, ...]:
        return checked_shape(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(bool)

    @property
    def holds_numbers(self) -> bool:
        return True

    def decode(self, cells: np.ndarray) -> Any:
        return cells.astype(bool).reshape(self.axes)

    def encode(self, value: object) -> list[object]:
        bits = entries_of(value, self.axes)
        for bit in bits:
            if not (isinstance(bit, numbers.Real) and bit in (0, 1)):
                raise ValueError(f"{reprlib.repr(bit)} is no bit")
        return list(map(int, bits))

    def read(self, cell: object) -> object:
        """Also as in 01101."""
        is_packed = isinstance(cell, str) and cell and not cell.strip("01")
        return list(map(int, str(cell))) if is_packed else super().read(cell)

    @property
    def arguments(self) -> list[str]:
        return [repr(self.axes[0] if len(self.axes) == 1 else self.axes)]


@kernel
def _note(x: np.ndarray, symbols: int, place: int, symbol: float, move: np.ndarray) -> None:
    if x[place] != symbol:
        note(move, place * symbols + x[place], -1.0)
        note(move, place * symbols + symbol, 1.0)


@kernel
def draw(x: np.ndarray, symbols: int, form: int, r: Key, move: np.ndarray) -> None:
    """A swap keeps each symbol's count, so it can move along a limit on that. A run suits layers and segments."""
    n = len(x)
    a = b = integer(r, 1, n)
    symbol = (x[a] + 1 + integer(r, 2, symbols - 1)) % symbols
    for attempt in range(_TRIES if form == _TWO else 0):
        b = integer(r, 4 + attempt, n) if x[b] == x[a] else b
    if x[b] != x[a]:
        _note(x, symbols, a, x[b], move)
        _note(x, symbols, b, x[a], move)
    else:
        form, b = _RUN, min(a + 1 + integer(r, 3, _LONGEST_RUN - 1), n - 1) if form == _RUN else a
        for place in range(a, b + 1):
            _note(x, symbols, place, symbol, move)
    move[FORM], move[A], move[B], move[C] = form, a, b, symbol


@kernel
def apply(x: np.ndarray, move: np.ndarray) -> None:
    a, b = int(move[A]), int(move[B])
    if move[FORM] == _TWO:
        x[a], x[b] = x[b], x[a]
    else:
        for place in range(a, b + 1):
            x[place] = move[C]


@kernel
def cross(x: np.ndarray, mate: np.ndarray, r: Key) -> None:
    """Uniform crossover or, as often, two-point crossover, which keeps neighbours together."""
    a, b, is_uniform = integer(r, 0, len(x)), integer(r, 1, len(x)), uniform(r, 2) < 0.5
    for j in range(len(x)):
        if uniform(r, 3 + j) < 0.5 if is_uniform else min(a, b) <= j <= max(a, b):
            x[j] = mate[j]
