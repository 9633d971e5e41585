"""Columns of the tables that programs print."""

import csv
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...support import times
from .printed import number

MOST_ROWS, LARGEST = 2_000_000, 1_000_000_000  # of a vector; and the bytes of a file that one is read from

Column = int | str  # its number from 1, or from the end if negative; or its name in a header

_DECIMAL_COMMAS = re.compile(r"\s*(?:[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?(?:\s+|$)){2,}")
_FUSED = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # fixed columns leave no space before a minus sign
_NO_VALUE = re.compile(r"\**|n/?a|null", re.IGNORECASE)  # Fortran prints stars for a number that is too wide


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


def _header(line: str, columns: Sequence[Column]) -> tuple[str | None, list[int]] | None:
    """If the line has all the names: its delimiter, and each column's index. Letter case counts only if it has to."""
    line = line.lstrip("#%! ")
    for delimiter in delimiter_of(line), None:
        for fold in str, str.casefold:
            names = [fold(cell) for cell in cells(line, delimiter)]
            if all(fold(column) in names for column in columns if isinstance(column, str)):
                return delimiter, [names.index(fold(c)) if isinstance(c, str) else _index(c) for c in columns]
    return None


def _index(column: int) -> int:
    return column - (column > 0)


class _Table:
    """The first run of lines that have a number in the first of `columns`. The others are joined as its x."""

    def __init__(self, columns: Sequence[Column], rows: Rows) -> None:
        self._columns, self._rows = columns, rows
        self._delimiter: str | None = None
        self._named = any(isinstance(column, str) for column in columns)
        self.places = [] if self._named else [_index(column) for column in columns]  # type: ignore[arg-type]
        self.width, self.ended = 0, False  # the cells in its first row

    def take(self, line: str) -> None:
        if not self.places:
            self._delimiter, self.places = _header(line, self._columns) or (None, [])
            return
        if not (self.width or self._named):
            self._delimiter = delimiter_of(line)
        row, place = cells(line, self._delimiter), self.places[0]
        value = cell_value(row[place]) if -len(row) <= place < len(row) else None
        if value is None and 1 < len(row) == self.width and _NO_VALUE.fullmatch(row[place]):
            value = math.nan if any(cell_value(cell) is not None or ":" in cell for cell in row) else None
        if value is None or (not self.width and line.lstrip().startswith("#")):
            if self.width and self._delimiter is None and "***" in line and re.search(r"\d\.\d", line):
                raise Unreadable(f"a number is too wide for its field, in `{line.strip()[:100]}`")
            self.ended = self.width > 0
            return
        self.width = self.width or len(row)
        try:
            self._rows.add(value, " ".join([row[i] for i in self.places[1:]]) if len(self.places) > 1 else None)
        except IndexError:
            raise Unreadable(f"`{line.strip()[:100]}` has no column for its x") from None


def read(lines: Iterable[str], columns: Sequence[Column], after: str | None, match: str, dates: str | None) -> Series:
    """The table that follows the first or the last line in which `after` matches; or those that follow them all."""
    rows, search = Rows(), re.compile(after).search if after else None
    table = None if search else _Table(columns, rows)
    for line in lines:
        if search and not (table and match == "first") and search(line):
            rows = rows if match == "all" else Rows()
            table = _Table(columns, rows)
        elif table and not table.ended:
            table.take(line)
        elif table and (match == "first" or not search):
            break
    if table is None:
        raise Absent(f"nothing matches `{after}`")
    if not table.width:
        names, where = " and ".join(repr(c) for c in columns if isinstance(c, str)), f" after `{after}`" * bool(after)
        lacking = f"a number in column {columns[0]}" if table.places else f"a header with {names}"
        raise Absent(f"no line{where} has {lacking}")
    return rows.series(dates, match == "all" or not table.ended)
