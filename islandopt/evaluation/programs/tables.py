"""Columns of the tables that programs print."""

import csv
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...support import times
from .printed import number

MOST_ROWS, LARGEST = 2_000_000, 1_000_000_000  # of a vector; and the bytes of a file that one is read from

Column = int | str  # its number from 1, or from the end if negative; or its name in a header

_DECIMAL_COMMAS = re.compile(r"\s*(?:[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?(?:\s+|$)){2,}")
_FUSED = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # fixed columns leave no space before a minus sign
_UNIT, _NAME_AND_UNIT = re.compile(r"\s+[(\[].*[)\]]$"), re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]])?")
_NO_VALUE = re.compile(r"|\*{3,}|n/?a|null", re.IGNORECASE)  # Fortran prints stars for a number that is too wide


class Unreadable(Exception):
    """Its text says why, to follow "gave no NAME: "."""


class Absent(Unreadable):
    """The file does not have it."""


class Series(NamedTuple):
    values: np.ndarray
    x: times.Axis | None = None
    open_ended: bool = False  # nothing in the file shows that it has ended

    @property
    def value(self) -> float | np.ndarray:
        return self.values.item() if len(self.values) == 1 else self.values


class Rows:
    """Gathers a vector, and the x of each entry."""

    def __init__(self) -> None:
        self.values, self._numbers, self._texts = array("d"), array("d"), list[str]()

    def add(self, value: float, x: str | None) -> None:
        if len(self.values) == MOST_ROWS:
            raise Unreadable(f"it has more than {MOST_ROWS:,} rows; have the program write fewer")
        self.values.append(value)
        if x is not None:
            found = None if self._texts else cell_value(x)
            if found is None and self._numbers:
                raise Unreadable(f"its x is {x[:50]!r} in row {len(self.values)}, which is no number")
            self._texts.append(x) if found is None else self._numbers.append(found)

    def series(self, date_format: str | None, open_ended: bool) -> Series:
        try:
            x = times.parse(self._texts, date_format) if self._texts else times.Axis(np.array(self._numbers))
        except ValueError as error:
            raise Unreadable(f"in its x, {error}") from None
        return Series(np.array(self.values), x if len(x.values) else None, open_ended)


def cell_value(cell: str) -> float | None:
    try:
        return float(cell) if "_" not in cell else None
    except ValueError:
        try:
            return number(cell if "." in cell else cell.replace(",", "."))
        except ValueError:
            return None


def delimiter_of(line: str) -> str | None:
    """None for spaces."""
    found = next((mark for mark in ";|\t," if mark in line.strip()), None)
    return None if found == "," and _DECIMAL_COMMAS.fullmatch(line) else found


def cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return (_FUSED.sub(" ", line) if "-" in line else line).split()
    line = line.strip().strip("|") if delimiter == "|" else line.rstrip("\n")
    quoted = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    return [cell.strip() for cell in quoted or line.split(delimiter)]


def bare(name: str) -> str:
    """A header's name, whatever its letter case, and without a unit in brackets."""
    return _UNIT.sub("", name.lstrip("#%! ")).casefold()


def _headers(line: str, columns: Sequence[Column]) -> Iterator[tuple[str | None, int, list[int]]]:
    """Each way to read the line as a header with all the names: its delimiter, its width, and each column's index."""
    line = line.lstrip("#%! ")
    ways = [(None, names) for names in (line.split(), _NAME_AND_UNIT.findall(line), re.split(r"\s{2,}", line.strip()))]
    for delimiter, names in [*[(mark, cells(line, mark)) for mark in [delimiter_of(line)] if mark], *ways]:
        for fold in str, str.casefold, bare:
            folded = list(map(fold, names))
            if all(fold(column) in folded for column in columns if isinstance(column, str)):
                yield (
                    delimiter,
                    len(names),
                    [folded.index(fold(c)) if isinstance(c, str) else _index(c) for c in columns],
                )
                break


def _index(column: int) -> int:
    return column - (column > 0)


def _value_at(row: list[str], place: int, may_be_empty: bool) -> float | None:
    """NaN for a cell with no value in a row that has others."""
    if not -len(row) <= place < len(row):
        return None
    if (value := cell_value(row[place])) is None and _NO_VALUE.fullmatch(row[place]) and (may_be_empty or row[place]):
        return math.nan if any(cell_value(cell) is not None or re.search(r"\d:\d", cell) for cell in row) else None
    return value


class _Table:
    """The first run of lines that have a number in the first of `columns`. The others are joined as its x."""

    def __init__(self, columns: Sequence[Column], rows: Rows) -> None:
        self._columns, self.rows = columns, rows
        self.named = any(isinstance(column, str) for column in columns)
        self.header, self.ended = "", False
        self.width = 0  # the cells in its first row

    def take(self, line: str) -> None:
        if self.width:
            self._continue(line)
        elif self.named and any(_headers(line, self._columns)):  # a title may have had the same words
            self.header = line
        elif (self.header or not self.named) and not line.lstrip().startswith("#"):
            self._begin(line)

    def _begin(self, line: str) -> None:
        numbered = [(delimiter_of(line), 0, [_index(c) for c in self._columns if isinstance(c, int)])]
        unclear = False
        for delimiter, width, places in _headers(self.header, self._columns) if self.named else numbered:
            row = cells(line, delimiter)
            if (value := _value_at(row, places[0], len(row) == width)) is None or ("**" in row[0] and len(row) > 1):
                continue
            if delimiter or width in (0, len(row)):
                self._delimiter, self._places, self._first, self.width = delimiter, places, line, len(row)
                self._counted = cell_value(row[0]) is not None
                return self._add(value, row, line)
            unclear = True
        if unclear:
            raise Unreadable(
                f"the header `{self.header.strip()[:100]}` does not have one name for each of the {len(line.split())} "
                "cells below it; give the columns by their numbers"
            )
        return None

    def _continue(self, line: str) -> None:
        row, place = cells(line, self._delimiter), self._places[0]
        value = _value_at(row, place, len(row) == self.width)
        if value is not None and place and self._counted and row[0][:1].isalpha() and cell_value(row[0]) is None:
            value = None  # such as a row of totals
        if self._delimiter is None and len(row) < self.width:
            if "***" in line and re.search(r"\d\.\d", line):
                raise Unreadable(f"a number is too wide for its field, in `{line.strip()[:100]}`")
            if value is not None and not _span(line, place) & _span(self._first, place):
                raise Unreadable(f"`{line.strip()[:100]}` lacks a cell, so it is unclear which is in that column")
        self.ended = value is None
        if value is not None:
            self._add(value, row, line)

    def _add(self, value: float, row: list[str], line: str) -> None:
        try:
            self.rows.add(value, " ".join([row[i] for i in self._places[1:]]) if len(self._places) > 1 else None)
        except IndexError:
            raise Unreadable(f"`{line.strip()[:100]}` has no column for its x") from None


def _span(line: str, place: int) -> set[int]:
    """The characters of a line that one of its words covers."""
    return {i for word in list(re.finditer(r"\S+", line))[place:][:1] for i in range(*word.span())}


def read(lines: Iterable[str], columns: Sequence[Column], after: str | None, match: str, dates: str | None) -> Series:
    """The "first" or "last" table, or "all" of them joined; or the "only" one, unless its header comes again.

    With `after`, a table begins at each line in which that matches. Otherwise one begins where another has ended.
    """
    rows, search = Rows(), re.compile(after).search if after else None
    table = found = None if search else _Table(columns, rows)
    for line in lines:
        if search and not (table and match == "first") and search(line):
            rows = rows if match == "all" else Rows()
            table = found = _Table(columns, rows)
            if table.named:  # that line may be its header
                table.take(line)
            continue
        if table and not table.ended:
            table.take(line)
            if table.width and table is not found:
                found, rows = table, table.rows
        if table and table.ended:
            if match == "first" or (match == "only" and not table.named):
                break
            if match == "only" and line.split() == table.header.split():
                raise Unreadable(
                    f'its header `{" ".join(line.split())[:100]}` comes more than once; say match = "all" to join the '
                    'pages, or "first" or "last"'
                )
            if match != "only" and not search:
                table = _Table(columns, rows if match == "all" else Rows())
                if table.named:
                    table.take(line)
    if not (table and found):
        raise Absent(f"nothing matches `{after}`")
    if not found.width:
        names, where = " and ".join(repr(c) for c in columns if isinstance(c, str)), f" after `{after}`" * bool(after)
        lacking = f"a header with {names}" if found.named and not found.header else f"a number in column {columns[0]}"
        raise Absent(f"no line{where} has {lacking}")
    return rows.series(dates, match == "all" or not found.ended)
