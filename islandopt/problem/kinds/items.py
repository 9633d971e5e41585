"""What orders and subsets share: their cells are the indices of distinct items."""

import reprlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..options import index_of
from ..variables import Choice, Integer, Variable
from .base import Kind, entries_of, shown_options, whole

_MOST_COMPARED = 1000  # With more items, the features would take a model too long.


class OfItems(Kind):
    items: int | Sequence[object]

    def _checked_items(self) -> int | tuple[object, ...]:
        if isinstance(self.items, str | set | frozenset):
            raise ValueError(f"needs a number or a list of items, not {reprlib.repr(self.items)}")
        if not hasattr(self.items, "__len__"):
            return whole("number of items", self.items)
        items = tuple(self.items.tolist() if isinstance(self.items, np.ndarray) else self.items)  # type: ignore[arg-type]
        texts = list(map(repr, items))
        if len(set(texts)) < len(texts):
            raise ValueError(f"has the item {next(t for t in texts if texts.count(t) > 1)} twice; they must differ")
        return len(items) if texts == list(map(repr, range(whole("number of items", len(items))))) else items

    @property
    def is_comparable(self) -> bool:
        return self._n <= _MOST_COMPARED

    @property
    def _length(self) -> int:
        raise NotImplementedError

    @cached_property
    def _all(self) -> Choice:
        return Choice(range(self.items) if isinstance(self.items, int) else self.items)

    @property
    def _n(self) -> int:
        return len(self._all.options)

    @cached_property
    def parts(self) -> list[Variable]:
        return [Integer(0, self._n - 1)] * self._length

    @cached_property
    def _numbers(self) -> np.ndarray | None:
        return np.array(self._all.options) if self._all.is_numeric else None

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(object) if self._numbers is None else self._numbers.dtype

    @property
    def holds_numbers(self) -> bool:
        return isinstance(self.items, int)

    def decode(self, cells: np.ndarray) -> Any:
        indices = cells.astype(np.int64)
        return [self._all.options[i] for i in indices] if self._numbers is None else self._numbers[indices]

    def encode(self, value: object) -> list[object]:
        found: dict[int, object] = {}
        for item in entries_of(value, (self._length,)):
            if (index := self._index(item)) is None:
                raise ValueError(f"{item!r} is none of its items, {reprlib.repr(list(self._all.options))}")
            if index in found:
                raise ValueError(f"it has {item!r} twice")
            found[index] = item
        return list(found)

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return {repr(item): index for index, item in enumerate(self._all.options)}

    def _index(self, item: object) -> int | None:
        return self._by_text[repr(item)] if repr(item) in self._by_text else index_of(self._all, item)

    @property
    def arguments(self) -> list[str]:
        return [str(self.items) if isinstance(self.items, int) else shown_options(self.items)]
