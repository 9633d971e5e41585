"""Vectors from what programs print: the columns of tables, and the matches of patterns."""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support import times
from ...support.tabular import cells, decimals, reading
from ...support.tabular.cells import Doubt, Kind, Line
from ...support.tabular.headers import Column
from ...support.tabular.rows import Request, TooLong
from ...support.tabular.scanning import Choice
from ...support.tabular.table import Table
from . import printed

MOST_ROWS, LARGEST = 2_000_000, 1_000_000_000  # of a vector; and the bytes of a file that one is read from
_MOST_SHOWN = 4  # stretches of lines, in the account of what was read


class Unreadable(Exception):
    """Its text says why, to follow "gave no NAME: "."""


class Absent(Unreadable):
    """The file does not have it."""


class Series(NamedTuple):
    values: np.ndarray
    x: times.Axis | None = None
    open_ended: bool = False  # nothing in the file shows that it has ended
    account: tuple[str, ...] = ()  # which lines were read, and what ended them
    gap: Line | None = None  # the first row that has no value

    @property
    def value(self) -> float | np.ndarray:
        return self.values.item() if len(self.values) == 1 else self.values


def axis_of(texts: Sequence[str], date_format: str | None) -> times.Axis:
    """Numbers if the first is one, and else times."""
    try:
        if cells.kind(texts[0]) != Kind.NUMBER:
            return times.parse(texts, date_format)
        found = list(map(cells.value, texts))
        if None in found:
            raise ValueError(f"{texts[found.index(None)][:50]!r} is no number")
    except ValueError as error:
        raise Unreadable(f"in its x, {error}") from None
    return times.Axis(np.array(found))


def read(
    path: Path, first_byte: int, column: Column, x: tuple[Column, ...], choice: Choice, date_format: str | None
) -> Series:
    source = functools.partial(printed.lines, path, first_byte)

    def line(number: int) -> Line:
        return Line(number, next(itertools.islice(source(), number - 1, None), ""))

    try:
        found = reading.read(source, Request((column,), x, most_rows=MOST_ROWS), choice)
        numeric_x = len(x) == 1 and found[0].kinds[found[0].x_places[0]] in (Kind.NUMBER, Kind.GAP)
        columns = [_numbers(table, column, numeric_x) for table in found]
    except Doubt as doubt:
        raise Unreadable(doubt.shown(line(doubt.number).text)) from None
    except reading.NoTable as error:
        raise Absent(str(error)) from None
    except (TooLong, OverflowError) as error:
        raise Unreadable(str(error)) from None
    values, *places = (parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in zip(*columns, strict=True))
    axis = times.Axis(places[0]) if numeric_x else axis_of(_x_texts(found), date_format) if x else None
    gap = None
    if (missing := np.isnan(values)).any():
        numbers = itertools.chain.from_iterable(table.line_numbers for table in found)
        gap = line(next(itertools.islice(numbers, int(missing.argmax()), None)))
    return Series(values, axis, choice.match == "all" or found[-1].end is None, account(found), gap)


def _numbers(table: Table, column: Column, with_x: bool) -> list[np.ndarray]:
    places = table.layout.places if with_x else table.number_places
    mark = decimals.decimal_mark(table, places)
    names = column if isinstance(column, str) else f"column {column}", "its x"
    found = [decimals.numbers(table, place, mark, name) for place, name in zip(places, names, strict=False)]
    if with_x and (missing := np.flatnonzero(~np.isfinite(found[1]) & ~np.isnan(found[0]))).size:
        raise Doubt(table.line_numbers[missing[0]], "it has no value for its x")
    return found


def _x_texts(found: list[Table]) -> list[str]:
    return [" ".join(parts) for table in found for parts in zip(*map(table.texts, table.x_places), strict=True)]


def account(found: list[Table]) -> tuple[str, ...]:
    """For a person to check: the header, the lines that were read, and what ended them."""
    first, last = found[0], found[-1]
    stretches = [stretch for table in found for stretch in _stretches(table)]
    shown = [f"{start}-{end}" if end > start else str(start) for start, end in stretches]
    if len(shown) > _MOST_SHOWN:
        shown = [*shown[: _MOST_SHOWN - 1], "...", shown[-1]]
    rows = "lines" if sum(map(len, found)) > 1 else "line"
    end = "the end of the file"
    if last.end:
        end = str(last.end) if last.end.text.strip() else f"line {last.end.number}, which is blank"
    return (
        *([f"header: {first.header}"] if first.header else []),
        f"read: cell {first.layout.places[0] + 1} of {first.layout.width} in {rows} {', '.join(shown)}",
        f"first row: {cells.quoted(first.first.text)}",
        f"ended by: {end}",
    )


def _stretches(table: Table) -> list[tuple[int, int]]:
    """The first and last line of each unbroken run of rows."""
    numbers = np.frombuffer(table.line_numbers, np.uintc)
    if numbers[-1] - numbers[0] + 1 == len(numbers):
        return [(int(numbers[0]), int(numbers[-1]))]
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    return list(zip(numbers[[0, *(breaks + 1)]].tolist(), numbers[[*breaks, -1]].tolist(), strict=True))
