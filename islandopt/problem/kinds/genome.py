"""Values of the user's own making.

A genome's first cell is the key of its value in the `Library`. Kernels cannot call the user's functions, so they write
a *recipe* into the other two: the key of a mate, and a seed. `snap` carries that out, and leaves the child's key.
"""

import json
import math
import reprlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...kernels import integer, kernel
from ...kernels.random import Key
from ...support.describe import text
from ...support.errors import GenomeError
from ..variables import Integer, Variable
from .base import IN_PYTHON, Kind
from .library import KEYS, Library
from .move import A

KEY, MATE, SEED = range(3)  # A seed of 0 means that there is no recipe, and an odd one that it includes a mutation.
_SEEDS = 2**30


@dataclass(frozen=True, repr=False)
class Genome(Kind):
    """Any value that JSON can hold, such as a word, a tree or a list of parts, with your own ways to make and vary it.

    sample: `sample(rng)` returns a value at random. `rng` is a NumPy `Generator`; draw from it alone.
    mutate: `mutate(value, rng)` returns a value near `value`, which is a copy that it may change.
    cross: `cross(a, b, rng)` returns a child of two values.
    when: as for `Real`.
    """

    sample: Callable[[np.random.Generator], Any] = field()  # type: ignore[assignment]
    mutate: Callable[[Any, np.random.Generator], Any]
    cross: Callable[[Any, Any, np.random.Generator], Any] | None = None
    _: KW_ONLY
    when: str | None = None
    _library: Library = field(default_factory=Library, init=False, repr=False, compare=False)

    @property
    def moves(self) -> int:
        return IN_PYTHON

    def checked(self) -> Self:
        for name in "sample", "mutate", "cross":
            if not (callable(function := getattr(self, name)) or (name == "cross" and function is None)):
                raise ValueError(f"needs a function as its {name}, not {reprlib.repr(function)}")
        return replace(self)

    def attach(self, library: Library, first: int) -> None:
        vars(self)["_library"] = library
        library.coordinates.append(first + KEY)

    @property
    def parts(self) -> list[Variable]:
        return [Integer(0, KEYS), Integer(0, KEYS), Integer(0, 2 * _SEEDS + 1)]

    @property
    def axes(self) -> None:
        return None

    def decode(self, cells: np.ndarray) -> Any:
        if not cells.any():  # An island shows zeros until it has evaluated a point.
            self.snap(cells := cells.copy())
        return self._value(int(cells[KEY]))

    def drawn(self, rng: np.random.Generator) -> Any:
        return self._value(self._made("sample", rng))

    def _value(self, key: int) -> Any:
        return json.loads(self._library.texts[key])

    def encode(self, value: object) -> list[object]:
        return [self._library.key_of(_as_json(value)), 0, 0]

    def read(self, cell: object) -> object:
        """Text is itself the value if `sample` returns text, or if it is no other."""
        if not isinstance(cell, str) or isinstance(self.drawn(np.random.default_rng(0)), str):
            return cell
        found = super().read(cell)
        return cell if isinstance(found, list) and not cell.lstrip().startswith("[") else found

    def snap(self, cells: np.ndarray) -> None:
        """A key that names no value stands for one that is drawn at random."""
        texts = self._library.texts
        for row in np.atleast_2d(cells):
            key, mate, seed = map(int, row.tolist())
            if seed or key not in texts:
                rng = np.random.default_rng([key, mate, seed])
                if key not in texts:
                    key, mate, seed = self._made("sample", rng), 0, 0
                if self.cross and mate in texts:
                    key = self._made("cross", self._value(key), self._value(mate), rng)
                if seed % 2 or (seed and not self.cross):
                    key = self._made("mutate", self._value(key), rng)
            row[:] = key, 0, 0

    def _made(self, name: str, *arguments: object) -> int:
        """The key of what one of the user's functions returns."""
        try:
            value = getattr(self, name)(*arguments)
        except (Exception, SystemExit) as error:
            given = "".join(f"{reprlib.repr(argument)}, " for argument in arguments[:-1])
            raise GenomeError(f"a Genome's {name}({given}rng) raised {error!r}") from error
        try:
            return self._library.key_of(_as_json(value))
        except ValueError as error:
            raise GenomeError(f"a Genome's {name} returned {reprlib.repr(value)}, but {error}") from None

    @property
    def arguments(self) -> list[str]:
        """None of the functions is named, so that a run can go on after one of them has been mended."""
        return []


def _as_json(value: object) -> str:
    if value is None:
        raise ValueError("that is no value. Is a return statement missing?")
    try:
        return json.dumps(_plain(value), separators=(",", ":"))
    except RecursionError:
        raise ValueError("it cannot be stored, as it is nested too deeply or holds itself") from None


def _plain(value: object) -> object:
    """NumPy's numbers become Python's, and arrays and tuples become lists."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        if all(isinstance(name, str) for name in value):
            return {name: _plain(part) for name, part in value.items()}
        what = "a dict whose keys are not all text"
    elif value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    else:
        what = text(value) if isinstance(value, float) else f"a {type(value).__name__}"
    raise ValueError(f"{what} cannot be stored; use finite numbers, text, lists, and dicts by text")


@kernel
def draw(r: Key, move: np.ndarray) -> None:
    move[A] = 1 + 2 * integer(r, 0, _SEEDS)


@kernel
def apply(x: np.ndarray, move: np.ndarray) -> None:
    x[SEED] = move[A]


@kernel
def cross(x: np.ndarray, mate: np.ndarray, r: Key) -> None:
    x[MATE], x[SEED] = mate[KEY], 2 + 2 * integer(r, 0, _SEEDS)
