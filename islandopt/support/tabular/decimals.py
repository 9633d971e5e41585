"""A table's cells as numbers. Whether a comma or a point is the decimal mark is settled for the table as a whole."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from . import cells
from .cells import Doubt
from .table import Table

_MARKED = re.compile(r"[-+]?[\d.,]+(?:[eEdD][-+]?\d+)?")


def _cells(table: Table, place: int) -> Iterator[tuple[int, str]]:
    return zip(table.line_numbers, itertools.chain.from_iterable(table.chunks(place)), strict=True)


def _evidence(numbered: Iterable[tuple[int, str]]) -> tuple[dict[str, tuple[int, str]], dict[str, tuple[int, str]]]:
    """For each mark, a cell in which it is surely the decimal mark; and one in which it may separate thousands."""
    sure, unclear = dict[str, tuple[int, str]](), dict[str, tuple[int, str]]()
    for line, cell in numbered:
        if ("," in sure and "." not in cell) or ("." in sure and "," not in cell and cell.count(".") < 2):
            continue
        if _MARKED.fullmatch(text := cells.tidy(cell)) and (marks := re.findall("[.,]", text)):
            if not cells.is_grouped(text, marks[-1]):
                sure.setdefault(marks[-1], (line, cell))
            elif len(marks) > 1:
                sure.setdefault(cells.other_mark(marks[-1]), (line, cell))
            else:
                unclear.setdefault(marks[-1], (line, cell))
    return sure, unclear


def decimal_mark(table: Table, places: Sequence[int]) -> str:
    """Of the numbers in these columns. 1,234 alone could be either, so it takes another number to tell."""
    # A spreadsheet puts semicolons between its cells where the comma is the decimal mark.
    semicolons = table.layout.delimiter == ";"
    if not (semicolons and table.request.sheet) and not any(
        "," in "".join(chunk) for place in places for chunk in table.chunks(place)
    ):
        return "."
    sure, unclear = _evidence(pair for place in places for pair in _cells(table, place))
    if len(sure) > 1:
        (early, one), (late, other) = sorted(sure.values())
        raise Doubt(late, f"the table mixes decimal points and commas: {other} here, and {one} in line {early}")
    if not sure:
        sure, _ = _evidence((0, cell) for cell in table.first_cells)
    if len(sure) == 1:
        return next(iter(sure))
    # A program prints the same number of decimals in every row.
    everywhere = all("," in cell for place in places[:1] for _, cell in _cells(table, place))
    usual = "," if semicolons and (table.request.sheet or everywhere) else "."
    if unsure := unclear.get(cells.other_mark(usual)):
        raise Doubt(
            unsure[0],
            f"{unsure[1]} could have a decimal mark or a separator of thousands, and no other number tells; write "
            "the numbers with decimal points, and without such separators",
        )
    return usual


def numbers(table: Table, place: int, mark: str, name: object) -> np.ndarray:
    """A gap is NaN. A number that was too wide for its field is a gap only in a program's output."""
    found, start = np.empty(len(table)), 0
    for chunk in table.chunks(place):
        found[start : start + len(chunk)] = _chunk(table, chunk, start, mark, name)
        start += len(chunk)
    return found


def _chunk(table: Table, chunk: list[str], start: int, mark: str, name: object) -> list[float]:
    joined = "\n".join(chunk)
    if cells.other_mark(mark) not in joined and "_" not in joined:
        with contextlib.suppress(ValueError):
            values = list(map(float, joined.replace(",", ".").replace("D", "e").split("\n")))
            if len(values) == len(chunk):
                return values
    values = []
    for row, cell in enumerate(chunk, start):
        try:
            if table.request.sheet and cell.startswith("**"):
                raise ValueError(cell)
            values.append(cells.number(cell, mark))
        except ValueError:
            raise Doubt(table.line_numbers[row], f"{name} is {cell.strip()!r}, which is no number") from None
    return values
