"""Where a program's numbers are found: by a pattern, or as a column of a table."""

import collections
import itertools
import re
from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path, PurePath
from typing import Any, Self

import numpy as np

from ...support import checks
from ...support.errors import UsageError
from ...support.tabular.cells import plain_number
from ...support.tabular.headers import Column
from ...support.tabular.scanning import Choice
from . import printed, tables
from .tables import Absent, Series, Unreadable


@dataclass(frozen=True)
class Output:
    """With a `pattern`, each match is a row, and its groups are the columns."""

    pattern: str | None = None
    file: str | None = None  # None: standard output
    match: str = "last"
    after: str | None = None
    column: Column = 1
    x: tuple[Column, ...] = ()  # two, for a date and a time
    date_format: str | None = None
    until: str | None = None

    @classmethod
    def of(cls, name: str, given: object) -> Self:
        where = f"outputs: {name}"
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise UsageError(f"{where} needs a name of letters, digits and _, so that expressions can use it")
        table = {"pattern": given} if isinstance(given, str) else given
        if isinstance(table, Mapping):
            check_keys(where, table, [field.name for field in fields(cls)], ("column", "x"))
        if not (isinstance(table, Mapping) and {"pattern", "column"} & set(table)):
            raise UsageError(f"{where} must be a pattern, or a table with a `pattern` or a `column`, not {given!r}")
        (column,), x = columns_of(where, [table.get("column", 1)]), columns_of(where, table.get("x", ()))
        if "pattern" in table:
            pattern, groups = table["pattern"], compiled(where, table["pattern"]).groups
            for key in sorted({"after", "until"} & set(table)):
                raise UsageError(f"{where}: `{key}` is for a table's column, and cannot go with a pattern")
            if not groups:
                raise UsageError(f"{where}: `{pattern}` needs a group around the number, as in 'mass = (\\S+)'")
            if not all(group in range(1, groups + 1) for group in (column, *x)):
                raise UsageError(
                    f"{where}: with a pattern, `column` and `x` count its groups, of which it has {groups}"
                )
        for key in "after", "until":
            compiled(where, table.get(key, ""))
        match = checks.one_of(f"match of {name}", table.get("match", "last"), ("first", "last", "all"))
        match = match if {"match", "pattern", "after"} & set(table) else "only"
        return cls(**{**table, "file": inside(where, table.get("file")), "match": match, "column": column, "x": x})

    @property
    def is_vector(self) -> bool:
        return self.pattern is None or self.match == "all"

    def read(self, path: Path, first_byte: int = 0) -> Series:
        if self.is_vector and path.stat().st_size > tables.LARGEST:
            raise Unreadable(f"{path.name} has more than {tables.LARGEST // 10**6:,} MB, the most for a vector")
        if self.pattern is not None:
            return self._matched(printed.matches(self.pattern, path, first_byte))
        choice = Choice(self.match, self.after, self.until)
        return tables.read(path, first_byte, self.column, self.x, choice, self.date_format)

    def _matched(self, found: Iterable[re.Match[str]]) -> Series:
        if self.match != "all":
            found = itertools.islice(found, 1) if self.match == "first" else collections.deque(found, 1)
        values, xs = array("d"), list[str]()
        for match in found:
            if len(values) == tables.MOST_ROWS:
                raise Unreadable(f"it has more than {tables.MOST_ROWS:,} rows; have the program write fewer")
            try:
                values.append(plain_number(text := match[self.column] or ""))
            except ValueError:
                raise NoNumber(text[:100]) from None
            if self.x:
                xs.append(" ".join(match[group] or "" for group in self.x).strip())
        if not values:
            raise Absent(f"nothing matches `{self.pattern}`")
        return Series(np.array(values), tables.axis_of(xs, self.date_format) if xs else None, self.match == "all")

    def __str__(self) -> str:
        """Stored runs are compared with this text."""
        more = [field.name for field in fields(self)[3:] if getattr(self, field.name) != field.default]
        told = "".join(f", {name} {getattr(self, name)}" for name in more)
        return f"{f'`{self.pattern}`' if self.pattern else 'a table'} ({self.match}{told}) in {self.file or 'stdout'}"


class NoNumber(Unreadable):
    """Its text is what a pattern's group has matched."""


def check_keys(where: str, table: Mapping[str, object], keys: list[str], not_text: Iterable[str] = ()) -> None:
    for key, value in table.items():
        if key not in keys:
            raise UsageError(f"{where} has an unknown key {key!r}. {checks.suggest(key, keys)}")
        if key not in not_text and not isinstance(value, str):
            raise UsageError(f"{where}: {key} must be text, not {value!r}")


def columns_of(where: str, given: Any) -> tuple[Column, ...]:
    found = tuple(given) if isinstance(given, list | tuple) else (given,)
    for column in (column for column in found if type(column) not in (int, str) or not column):
        raise UsageError(f"{where}: a column is a header's name, or a number that counts from 1, not {column!r}")
    return found


def compiled(where: str, pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise UsageError(f"{where}: `{pattern}` is no regular expression: {error}") from None


def inside(where: str, file: str | None) -> str | None:
    if file and (PurePath(file).is_absolute() or ".." in PurePath(file).parts):
        raise UsageError(f"{where}: {file} must be inside the evaluation's directory, which is its own")
    return file or None
