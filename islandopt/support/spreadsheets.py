"""CSV files, as spreadsheets and people really save them."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from . import files
from .errors import UsageError
from .tabular import cells, headers, lines, reading
from .tabular.cells import FORMULA, Doubt, Kind, Line
from .tabular.rows import Request
from .tabular.scanning import Choice
from .tabular.table import Table

_LONGEST_TITLE = 500  # The header is looked for among so many lines.
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|"")*+"(?=[,;\t|]|$)', re.MULTILINE)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA) else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UsageError(f"{path} is a workbook; save it as CSV")
    text = files.decode(data)
    if "\ufffd" in text:  # the names then show whether this guess is right
        text = files.decode(data.decode("cp1252", "replace").encode())
    return text


class Sheet:
    """A file that is one table, perhaps with a title, comments and a footer."""

    def __init__(self, path: Path) -> None:
        self.path, text = path, read_text(path)
        if not text.strip():
            raise UsageError(f"{path} is empty")
        self._lines = _records(text.removesuffix("\n"))

    def header(self, known_names: Callable[[list[str]], int]) -> list[str]:
        """The names in the first line in which `known_names` finds the most. A comment is the last choice.

        There are none if the file has only numbers.
        """
        worded = (line for line in self._lines[:_LONGEST_TITLE] if lines.words_of(line))
        readings = (
            ((known_names(names), not lines.is_comment(line)), names)
            for line in itertools.chain(worded, self._lines[:1])
            for _, names in headers.readings(line)
        )
        names = [name for name in max(readings, key=lambda reading: reading[0])[1] if name]
        return names if known_names(names) or any(map(lines.words_of, names)) else []

    def table(self, request: Request) -> Table:
        """Raises `NoTable` if there are no rows."""
        with self.showing_the_line():
            return reading.read(lambda: self._lines, request, Choice())[0]

    def left_out(self, request: Request, table: Table | None) -> list[Line]:
        """The lines below the header that have cells enough for a row, and a number, but are not among the rows."""
        rows = set(table.line_numbers if table else ())
        others = (Line(number, text) for number, text in enumerate(self._lines, 1) if number not in rows)
        below = itertools.dropwhile(lambda line: not headers.has_names(line.text, request.names), others)
        found = []
        for line in below:
            text = line.text.lstrip("#%/ ")
            row = cells.split(text, table.layout.delimiter if table else cells.delimiter_of(text))
            kinds = list(map(cells.kind, row))
            if Kind.NUMBER in kinds and len(kinds) - kinds.count(Kind.WORD) >= len(request.numbers):
                found.append(line)
        return found

    @contextlib.contextmanager
    def showing_the_line(self) -> Iterator[None]:
        try:
            yield
        except Doubt as doubt:
            raise UsageError(f"{self.path}, {doubt.shown(self._lines[doubt.number - 1])}") from None


def _records(text: str) -> list[str]:
    """The lines. A quoted cell may hold line ends. Empty lines then follow, to keep the others' numbers."""
    if '"' not in text:
        return text.split("\n")
    joined = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n")
    return [part for line in joined for part in (line.replace("\r", "\n"), *[""] * line.count("\r"))]
