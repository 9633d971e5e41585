"""CSV files, as spreadsheets and people really save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from . import files
from .errors import UsageError

_DELIMITERS = ",;\t| "
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-", "#num!", "#div/0!", "#value!", "<na>")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:\{}\d{{3}})+"  # a number whose marks could all be separators of thousands


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()


@dataclass
class Sheet:
    """The cells of a table as text, by column."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]  # of each row
    delimiter: str

    def decimal_mark(self, names: Iterable[str]) -> str:
        """Of the numbers in these columns. 1,234 alone could be either, so it takes another number to tell."""
        seen: dict[str, tuple[int, str]] = {}
        unclear: dict[str, tuple[int, str]] = {}
        for name in names:
            for line, cell in zip(self.lines, map(_tidy, self.columns[name]), strict=True):
                if re.fullmatch(r"[-+]?[\d.,]+([eEdD][-+]?\d+)?", cell) and (marks := re.findall("[.,]", cell)):
                    grouped = re.fullmatch(_GROUPED.format(marks[-1]), cell)
                    mark = ",."[marks[-1] == ","] if grouped and len(marks) > 1 else marks[-1]
                    (unclear if grouped and len(marks) == 1 else seen).setdefault(mark, (line, cell))
        if len(seen) > 1:
            examples = " and ".join(f"line {line} has {cell}" for line, cell in seen.values())
            raise UsageError(f"{self.path} mixes decimal points and commas: {examples}")
        usual = "," if self.delimiter == ";" else "."
        if not seen and set(unclear) - {usual}:
            line, cell = unclear[",."[usual == ","]]
            raise UsageError(
                f"{self.path}, line {line}: {cell} could have a decimal mark or a separator of thousands, and no other "
                "number tells; save the file with decimal points, and with commas between the columns"
            )
        return next(iter(seen), usual)

    def numbers(self, name: str, mark: str) -> list[float]:
        """An empty cell, or a spreadsheet's sign for no value, is NaN."""
        found = []
        for line, cell in zip(self.lines, self.columns[name], strict=True):
            try:
                found.append(number(cell, mark))
            except ValueError:
                raise UsageError(f"{self.path}, line {line}: {name} is {cell!r}, which is no number") from None
        return found


def _tidy(cell: str) -> str:
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell.strip().lstrip("'").replace("\u2212", "-"))


def number(cell: str, mark: str) -> float:
    text, other = _tidy(cell), ",."[mark == ","]
    if text.lower() in _MISSING:
        return math.nan
    whole, _, fraction = text.partition(mark)
    if "_" in text or other in fraction or (other in whole and not re.fullmatch(_GROUPED.format(other), whole)):
        raise ValueError(cell)
    return float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", text.replace(other, "").replace(mark, ".")))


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


def read_sheet(path: Path, known_names: Callable[[list[str]], int], ragged: bool = False) -> Sheet:
    """The header is the first row in which `known_names` finds the most. What is above it is skipped.

    If it may be `ragged`, a row that ends early has empty cells.
    """
    text = read_text(path)
    headers = (
        (known_names(row), -line, -i)
        for i, delimiter in enumerate(_DELIMITERS)
        for line, row in _rows(path, "\n".join(text.split("\n", 50)[:50]), delimiter, strict=False)
        if delimiter != " " or not re.search(r"[,;\t|]", "".join(row))
    )
    _, first, which = max(headers, default=(0, 0, 0))
    delimiter = _DELIMITERS[-which]
    rows = [(line, row) for line, row in _rows(path, text, delimiter, strict=True) if line >= -first]
    if not rows:
        raise UsageError(f"{path} is empty")
    header, lines = rows[0][1], []
    places = {name: place for place, name in enumerate(header) if name}
    if twice := [name for place, name in enumerate(header) if name and places[name] != place]:
        raise UsageError(f"{path} has two columns named {twice[0]!r}")
    columns: dict[str, list[str]] = {name: [] for name in places}
    for line, row in rows[1:]:
        if row == header or (row[0].startswith("#") and not any(row[1:])):
            continue
        if any(row[len(header) :]):
            hint = "; numbers with decimal commas need quotes, or semicolons between them" * (delimiter == ",")
            raise UsageError(f"{path}, line {line}: there are {len(row)} cells, but {len(header)} columns{hint}")
        if known_names(header[: len(row)]) < known_names(header) and not (ragged and delimiter != " "):
            raise UsageError(f"{path}, line {line}: `{delimiter.join(row)[:60]}` has too few cells")
        lines.append(line)
        for name, place in places.items():
            columns[name].append(row[place] if place < len(row) else "")
    return Sheet(path, columns, lines, delimiter)


def _rows(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
            if any(cells):
                yield (
                    reader.line_num,
                    [cell[1:] if cell[:1] == "'" and cell[1:2] in _FORMULA else cell for cell in cells],
                )
    except csv.Error as error:
        if strict:
            raise UsageError(f"{path}, line {reader.line_num}: {error}") from None
