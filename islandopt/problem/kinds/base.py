"""What the rest of the package needs to know about a kind of variable."""

import ast
import contextlib
import json
import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ..variables import Declaration, Variable
from .library import Library

# Which kernels vary a variable; see `compiled`.
NUMBER, SYMBOLS, ORDER, SUBSET, IN_PYTHON = range(5)

MOST_PARTS = 10**6


class Kind(Declaration):
    """A variable that is held as several numbers, its *cells*. A choice's cell is the index of its option.

    A method that is given something that it cannot take raises `ValueError`, with the reason.
    """

    fills_box: ClassVar[bool] = False  # Any cells within the bounds of its parts are a value, so they can be averaged.

    @property
    def moves(self) -> int:
        raise NotImplementedError

    @property
    def is_comparable(self) -> bool:
        """Whether a model can tell how alike two values are: by their cells, or else by their `features`."""
        return self.fills_box

    def checked(self) -> Self:
        """A copy whose arguments have been checked and brought to one form."""
        raise NotImplementedError

    def attach(self, library: Library, first: int) -> None:
        """It has become part of a space, from the coordinate `first` on."""

    @property
    def parts(self) -> list[Variable]:
        """The range of each cell."""
        raise NotImplementedError

    @property
    def axes(self) -> tuple[int, ...] | None:
        """The shape of its value, if that has an entry for each cell."""
        return (len(self.parts),)

    @property
    def dtype(self) -> np.dtype:
        """Of its entries. That is `object` unless its value is an array."""
        return np.dtype(object)

    @property
    def holds_numbers(self) -> bool:
        """Whether an expression can calculate with its entries."""
        return False

    def decode(self, cells: np.ndarray) -> Any:
        """A new value, as the objective is given it."""
        raise NotImplementedError

    def encode(self, value: object) -> list[object]:
        """A value for each part."""
        raise NotImplementedError

    def read(self, cell: object) -> object:
        """The value in a table's cell, which after a trip through a file is text."""
        return from_text(cell) if isinstance(cell, str) else cell

    def snap(self, cells: np.ndarray) -> None:
        """Make each row of whole cells those of a value, in place. A row that is so already stays as it is."""

    def sample(self, rng: np.random.Generator) -> Any:
        """A value at random, of a kind that does not fill its box."""
        raise NotImplementedError

    def drawn(self, rng: np.random.Generator) -> Any:
        """What `sample` gives, checked if that is a user's function."""
        return self.sample(rng)

    @property
    def count(self) -> float:
        """How many values there are, of a kind that does not fill its box."""
        return math.inf

    def listed(self) -> np.ndarray:
        """The cells of all those values."""
        raise NotImplementedError

    def features(self, cells: np.ndarray) -> list[np.ndarray]:
        """The ways to compare values. Each has a row for each row of cells, and unlike rows are about 1 apart."""
        return []

    @property
    def arguments(self) -> list[str]:
        """Those of its constructor as text, but for `when`. Stored runs are compared by them."""
        raise NotImplementedError


def from_text(text: str) -> object:
    """As JSON or Python writes it, or else entries between spaces or commas."""
    for parse in json.loads, ast.literal_eval:
        with contextlib.suppress(ValueError, SyntaxError, RecursionError, MemoryError):
            return parse(text.strip())
    words = text.strip("[]() ").replace(",", " ").split()
    with contextlib.suppress(ValueError):
        return [json.loads(word) for word in words]
    return words


def entries_of(value: object, axes: tuple[int, ...]) -> list[Any]:
    """Of an array or nested lists with this shape, in order."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if not axes:
        return [value]
    if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != axes[0]:
        raise ValueError(f"it must have {axes[0]} entries")
    return [entry for part in value for entry in entries_of(part, axes[1:])]


def whole(what: str, given: object, least: int = 1) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or not least <= int(given) <= MOST_PARTS:
        raise ValueError(
            f"needs a whole number from {least} to {MOST_PARTS:,} as its {what}, not {reprlib.repr(given)}"
        )
    return int(given)


def shown_options(options: Sequence[object]) -> str:
    """As text that is the same in every process."""
    plain = str | numbers.Number | tuple | None
    return repr([o if isinstance(o, plain) else getattr(o, "__name__", type(o).__name__) for o in options])
