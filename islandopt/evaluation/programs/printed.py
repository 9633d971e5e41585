"""Reading what a program wrote, however large that is and whatever its encoding."""

import codecs
import contextlib
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

from ...support.tabular.cells import plain_number

_WINDOW = 4_000_000  # characters in memory at a time
LONGEST_MATCH = 65_536
_LINES_WINDOW = 500_000  # So many characters are split into lines at a time.
_LONGEST_LINE = 20_000_000  # characters
_LONGEST_ENDING = 30_000_000  # bytes of numbers that a program may print as its value
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("islandopt-cp1252", _as_code_page)


def matches(pattern: str, path: Path, first_byte: int = 0) -> Iterator[re.Match[str]]:
    """`^` and `$` match at each line."""
    compiled, window, start = re.compile(pattern, re.MULTILINE), "", 0
    with opened(path, first_byte=first_byte) as file:
        while True:
            window += (more := file.read(_WINDOW))
            safe = len(window) - LONGEST_MATCH if more else len(window) + 1  # a later match may be cut short
            for match in compiled.finditer(window, start):
                if match.start() >= safe:
                    break
                start = match.end()
                yield match
            if not more:
                return
            start = max(start, safe)
            if start:  # one character stays, for `^` and `\b` to look at
                window, start = window[start - 1 :], 1


def lines(path: Path, first_byte: int = 0) -> Iterator[str]:
    """Without their ends, which may also be CR CR LF. Raises `OverflowError` for a line too long to hold."""
    with opened(path, first_byte=first_byte, newline="") as file:
        rest = ""
        while more := file.read(_LINES_WINDOW):
            text = rest + more
            body = text.rstrip("\r")  # A line feed may follow in the next window.
            *whole, rest = _with_line_feeds(body).split("\n")
            rest += text[len(body) :]
            if len(rest) > _LONGEST_LINE:
                raise OverflowError(f"{path.name} has a line of more than {_LONGEST_LINE:,} characters")
            yield from whole
        if rest:
            yield rest.rstrip("\r")


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


@contextlib.contextmanager
def opened(
    path: Path, last_bytes: int | None = None, first_byte: int = 0, newline: str | None = None
) -> Iterator[io.TextIOWrapper]:
    with open(path, "rb") as file:
        head = file.read(3)
        encoding = _MARKS.get(head[:2], "utf-8")
        first = max(first_byte, 2 if head[:2] in _MARKS else 3 if head == codecs.BOM_UTF8 else 0)
        file.seek(first if last_bytes is None else max(first, (file.seek(0, os.SEEK_END) - last_bytes) // 2 * 2))
        yield io.TextIOWrapper(file, encoding, "islandopt-cp1252", newline)


def tail(path: Path, last_bytes: int = LONGEST_MATCH) -> str:
    """Empty if there is no such file."""
    with contextlib.suppress(FileNotFoundError), opened(path, last_bytes) as file:
        return file.read().strip()
    return ""


def last_numbers(path: Path, several: bool) -> list[list[float]]:
    """The last line's numbers. With `several`, also the lines before it, back to one that is not one number alone."""
    size = LONGEST_MATCH
    while True:
        lines, rows = tail(path, size).splitlines(), []
        whole = not path.exists() or size >= path.stat().st_size
        for line in filter(str.strip, reversed(lines if whole else lines[1:])):
            try:
                rows.append([plain_number(word) for word in re.split(r"\s*[,;]\s+|;|\s+", line.strip())])
            except ValueError:
                return rows[::-1]
            if not several or (len(rows) > 1 and len(rows[-1]) + len(rows[-2]) > 2):
                return rows[::-1]
        if whole or size > _LONGEST_ENDING:
            return rows[::-1] if whole else []
        size *= 8
