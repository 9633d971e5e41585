"""The rows of a table so far, and how their first column counts."""

import functools
import itertools
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from . import cells, headers
from .cells import SPACES, WIDE_SPACES, Kind, Line
from .headers import Column, Layout

_CHUNK = 4096  # So many rows are joined into one text for each column, which takes far less memory.
_RECENT = 8  # So many of the last rows show how the first column counts.
_NEXT = 1.5  # The next row is at most so many of the usual steps away.
_ROUNDING = 1e-3  # A printed total may differ from the sum of the printed rows by this share.
_JOINT = "\x1f"


@dataclass(frozen=True)
class Request:
    numbers: tuple[Column, ...]  # The cells of these columns must be numbers or gaps.
    xs: tuple[Column, ...] = ()  # These may also be dates and times.
    words: tuple[Column, ...] = ()  # These may be anything.
    sheet: bool = False  # The whole file is one table, which a person may have edited.
    all_columns: bool = False  # The columns that were not asked for are kept too.
    most_rows: float = math.inf

    @functools.cached_property
    def columns(self) -> tuple[Column, ...]:
        return (*self.numbers, *self.xs, *self.words)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(column for column in self.columns if isinstance(column, str))

    @functools.cached_property
    def stems(self) -> list[str]:
        """What a header in lower case has, however it spells the names."""
        return [re.split(r'[\s"]', headers.bare(name))[0] for name in self.names]

    def check_length(self, rows: int) -> None:
        if rows > self.most_rows:
            raise TooLong(f"it has more than {self.most_rows:,} rows; have the program write fewer")


class TooLong(ValueError):
    """A table has more rows than the request allows."""


class Rows:
    def __init__(self, request: Request, layout: Layout, first: Line) -> None:
        self.request, self.layout, self.first = request, layout, first
        self.line_numbers = array("I")
        self.last_text = first.text
        places = iter(layout.places)
        self.number_places, self.x_places, self.word_places = (
            [next(places) for _ in kind] for kind in (request.numbers, request.xs, request.words)
        )
        self.first_cells = self._padded(cells.split(first.text, layout.delimiter))
        self.kinds = list(map(cells.kind, self.first_cells))
        self.labelled = self.kinds[0] == Kind.WORD or 0 in self.word_places
        self._kept = list(range(layout.width)) if request.all_columns else sorted({0, *layout.places})
        self._fresh: list[Sequence[str]] = []
        self._chunks: list[list[str]] = [[] for _ in self._kept]

    def __len__(self) -> int:
        return len(self.line_numbers)

    @property
    def spaced(self) -> bool:
        return self.layout.delimiter in (SPACES, WIDE_SPACES)

    def _padded(self, row: list[str]) -> list[str]:
        return row[: self.layout.width] + [""] * (self.layout.width - len(row))

    def add(self, line: Line, row: list[str]) -> None:
        self.add_kept(line.number, line.text, [row[place] for place in self._kept])

    def add_kept(self, number: int, text: str, kept: Sequence[str]) -> None:
        self.line_numbers.append(number)
        self.last_text = text
        self._fresh.append(kept)
        if len(self._fresh) > _CHUNK:
            self.request.check_length(len(self))
            for chunks, column in zip(self._chunks, zip(*self._fresh[:-_RECENT], strict=True), strict=True):
                chunks.append(_JOINT.join(column))
            del self._fresh[:-_RECENT]

    def chunks(self, place: int) -> Iterator[list[str]]:
        """The cells of a column, some thousands at a time."""
        index = self._kept.index(place)
        yield from (chunk.split(_JOINT) for chunk in self._chunks[index])
        yield [row[index] for row in self._fresh]

    def texts(self, place: int) -> list[str]:
        return [cells.unguarded(cell) for chunk in self.chunks(place) for cell in chunk]

    # How the first column counts. That tells the next row from a footer, and the next page from another table.

    def _count_of(self, cell: str) -> float | None:
        if self.kinds[0] == Kind.TIME and cells.kind(cell) == Kind.TIME:
            return float(re.sub(r"\D", "", cell))
        return None if self.labelled or self.layout.width == 1 else cells.value(cell)

    def _steps(self, cell: str) -> list[float]:
        """From each recent row to the next, and from the last to this cell. Empty unless all are numbers."""
        counts = [self._count_of(text) for text in (*(row[0] for row in self._fresh[-_RECENT:]), cell)]
        numbers = [count for count in counts if count is not None]
        return [b - a for a, b in itertools.pairwise(numbers)] if len(numbers) == len(counts) else []

    def counts_on(self, cell: str) -> bool:
        """Whether the first column has only risen, or only fallen, and this cell goes on so."""
        steps = self._steps(cell)
        return bool(steps) and (all(step > 0 for step in steps) or (len(steps) > 2 and all(step < 0 for step in steps)))

    def comes_next(self, cell: str) -> bool:
        """Whether this cell goes on by about the usual step."""
        steps = list(map(abs, self._steps(cell)))
        return self.counts_on(cell) and steps[-1] <= _NEXT * max(steps[:-1], default=1)

    def turns_back(self, cell: str) -> bool:
        """Whether the first column has risen, and this cell is not above the last."""
        *earlier, last = self._steps(cell) or [1]
        return bool(earlier) and all(step >= 0 for step in earlier) and any(earlier) and last <= 0

    def restarts(self, cell: str) -> bool:
        if self.layout.width > 1 and cell == self.first_cells[0] and (len(self) == 1 or cell != self._fresh[-1][0]):
            return True
        count, start = self._count_of(cell), self._count_of(self.first_cells[0])
        return self.turns_back(cell) and count is not None and start is not None and count <= start

    def has_next_label(self, cell: str) -> bool:
        """Whether this label differs from the last only in its digits, as B3 does from B2."""
        return re.sub(r"\d+", "0", cell) == re.sub(r"\d+", "0", self._fresh[-1][0])

    def is_summed_by(self, row: list[str]) -> bool:
        place = self.layout.places[0]
        return _is_sum(row[place], self.texts(place))

    def ends_in_its_sum(self) -> bool:
        *others, last = self.texts(self.layout.places[0])
        return _is_sum(last, others)


def _is_sum(cell: str, parts: list[str]) -> bool:
    total = sum(cells.value(part) or 0 for part in parts)
    return len(parts) > 1 and math.isclose(total, cells.value(cell) or math.nan, rel_tol=_ROUNDING)
