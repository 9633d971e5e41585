"""Finding numbers in what a program wrote, however large that is and whatever its encoding."""

import codecs
import contextlib
import io
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Self

from ...support import checks
from ...support.errors import UsageError

_WINDOW = 4_000_000  # characters in memory at a time
LONGEST_MATCH = 65_536
_LONGEST_ENDING = 30_000_000  # bytes of numbers that a program may print as its value
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("islandopt-cp1252", _as_code_page)


@dataclass(frozen=True)
class Output:
    pattern: str
    file: str | None = None  # None: standard output
    match: str = "last"

    @classmethod
    def of(cls, name: str, given: object) -> Self:
        where = f"outputs: {name}"
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise UsageError(f"{where} needs a name of letters, digits and _, so that expressions can use it")
        table = {"pattern": given} if isinstance(given, str) else given
        if not (isinstance(table, Mapping) and "pattern" in table and all(isinstance(v, str) for v in table.values())):
            raise UsageError(f"{where} must be a pattern, or a table of a `pattern` and a `file`, not {given!r}")
        for key in set(table) - {"pattern", "file", "match"}:
            raise UsageError(f"{where} has an unknown key {key!r}. {checks.suggest(key, ('pattern', 'file', 'match'))}")
        try:
            groups = re.compile(table["pattern"]).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise UsageError(f"{where}: `{table['pattern']}` is no regular expression: {error}") from None
        if not groups:
            raise UsageError(f"{where}: `{table['pattern']}` needs a group around the number, as in 'mass = (\\S+)'")
        if (file := table.get("file")) and (PurePath(file).is_absolute() or ".." in PurePath(file).parts):
            raise UsageError(f"{where}: {file} must be inside the evaluation's directory, which is its own")
        return cls(
            table["pattern"],
            file or None,
            checks.one_of(f"match of {name}", table.get("match", "last"), ("first", "last")),
        )

    def find(self, path: Path, first_byte: int = 0) -> str | None:
        """The text of the pattern's first group. `^` and `$` match at each line."""
        pattern, found, window, start = re.compile(self.pattern, re.MULTILINE), None, "", 0
        with _opened(path, first_byte=first_byte) as file:
            while True:
                window += (more := file.read(_WINDOW))
                safe = len(window) - LONGEST_MATCH if more else len(window) + 1  # a later match may be cut short
                for match in pattern.finditer(window, start):
                    if match.start() >= safe:
                        break
                    found, start = match[1] or "", match.end()
                    if self.match == "first":
                        return found
                if not more:
                    return found
                start = max(start, safe)
                if start:  # one character stays, for `^` and `\b` to look at
                    window, start = window[start - 1 :], 1


@contextlib.contextmanager
def _opened(path: Path, last_bytes: int | None = None, first_byte: int = 0) -> Iterator[io.TextIOWrapper]:
    with open(path, "rb") as file:
        head = file.read(3)
        encoding = _MARKS.get(head[:2], "utf-8")
        first = max(first_byte, 2 if head[:2] in _MARKS else 3 if head == codecs.BOM_UTF8 else 0)
        file.seek(first if last_bytes is None else max(first, (file.seek(0, os.SEEK_END) - last_bytes) // 2 * 2))
        yield io.TextIOWrapper(file, encoding, "islandopt-cp1252")


def tail(path: Path, last_bytes: int = LONGEST_MATCH) -> str:
    with _opened(path, last_bytes) as file:
        return file.read().strip()


def last_numbers(path: Path, several: bool) -> list[list[float]]:
    """The last line's numbers. With `several`, also the lines before it, back to one that is not one number alone."""
    size = LONGEST_MATCH
    while True:
        lines, rows = tail(path, size).splitlines(), []
        whole = size >= path.stat().st_size
        for line in filter(str.strip, reversed(lines if whole else lines[1:])):
            try:
                rows.append([number(word) for word in re.split(r"\s*[,;]\s+|;|\s+", line.strip())])
            except ValueError:
                return rows[::-1]
            if not several or (len(rows) > 1 and len(rows[-1]) + len(rows[-2]) > 2):
                return rows[::-1]
        if whole or size > _LONGEST_ENDING:
            return rows[::-1] if whole else []
        size *= 8


def number(text: str) -> float:
    """Also as Fortran prints it: 1.0D+03, or 1.0-103 where the exponent has three digits."""
    return float(re.sub(r"(?<=[\d.])(?:[dDqQ](?=[-+\d])|(?=[-+]\d{3}$))", "e", text.strip()))
