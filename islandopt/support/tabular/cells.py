"""The cells of one line, and what kind of thing each holds."""

import contextlib
import csv
import enum
import functools
import math
import re
from typing import NamedTuple

SPACES, WIDE_SPACES = " ", "  "  # Between `WIDE_SPACES`, a cell may have single spaces of its own.
DELIMITERS = ";|\t,"  # A line that has several of them is most likely split by the earliest.
FORMULA = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet runs a cell that begins so, unless an apostrophe leads it.
TOUCHING = r"(?<=\d)(?=-\d*\.\d)"  # Fixed columns leave no space before a minus sign.
_LONGEST_QUOTATION = 160  # characters

_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?")
# Fortran drops the E of an exponent with three digits, and NASTRAN that of any. But 1.5-4 may be two numbers.
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d*)(\+\d{1,3}|-[1-3]\d\d)")
_INFINITE = re.compile(r"[-+]?(?:inf(?:inity)?|1\.#INF\d*(?:e\+0+)?|∞)", re.IGNORECASE)
_NOT_A_NUMBER = re.compile(r"[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|1[.,]#(?!INF)[A-Z]+\d*(?:e\+0+)?)", re.IGNORECASE)
_MISSING = re.compile(r"|-+|[\u2013\u2014]|#?n/?a|null|none|<na>|#(?:num|div/0|value)!|\*{2,}", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(
    rf"\d+:\d\d|\d{{1,4}}([-/.])\d\d?\1(?:\d{{4}}|\d\d?)(?![\d.])|\d\d?[-/ ]{_MONTH}|{_MONTH}[-/ ]\d", re.IGNORECASE
)
_ODD = re.compile(r"[^\w\s]{0,3}\s?\d(?!/\D)|\*{2,}[-+.]?\d")
_QUOTED_OR_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_VECTOR = re.compile(r"\(+[-+.\deE]+ [-+.\deE ()]*\)")  # as in OpenFOAM's (1 0 0)
_REMARK = re.compile(r"\s#(?:\s.*)?$")
_TOUCHING_STARS = re.compile(r"\d\.?\*{3}|\*{3}-?\.?\d")
_TOUCHING = re.compile(TOUCHING)


class Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}, {quoted(self.text)}"


class Doubt(ValueError):
    """A table cannot be read for sure. The text says what is wrong with the line that has this `number`."""

    def __init__(self, number: int, why: str) -> None:
        super().__init__(number, why)
        self.number, self.why = number, why

    def shown(self, text: str) -> str:
        """Stars that touch a number upset the count of the cells, so they are the cause of whatever was noticed."""
        why = self.why
        if _TOUCHING_STARS.search(text):
            why = "a number has overflowed its field, and its stars touch the next cell; print it in a wider field"
        return f"line {self.number}: {why}. The line is {quoted(text)}"


class Kind(enum.Enum):
    NUMBER = enum.auto()
    GAP = enum.auto()  # empty, NaN, or another sign for no value
    TIME = enum.auto()  # a date or a clock time
    ODD = enum.auto()  # begins like a number, and is none
    WORD = enum.auto()


def quoted(text: str) -> str:
    text = text.strip()
    return f"`{text[:_LONGEST_QUOTATION]}{'...' if len(text) > _LONGEST_QUOTATION else ''}`"


def plain_number(text: str) -> float:
    """A number with a decimal point, as C, Fortran or Windows prints it. Raises `ValueError` for anything else."""
    text = text.strip()
    if _PLAIN.fullmatch(text):
        return float(re.sub("[dDqQ]", "e", text))
    if parts := _BARE_EXPONENT.fullmatch(text):
        return float(f"{parts[1]}e{parts[2]}")
    if _INFINITE.fullmatch(text):
        return -math.inf if text.startswith("-") else math.inf
    if _NOT_A_NUMBER.fullmatch(text):
        return math.nan
    raise ValueError(text)


def tidy(cell: str) -> str:
    """Without the spaces or apostrophes that separate thousands, and with a plain minus sign."""
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell.strip().lstrip("'").replace("\u2212", "-"))


def is_grouped(text: str, separator: str) -> bool:
    """Whether it could be a whole number with this separator of thousands."""
    return bool(_GROUPED[separator].fullmatch(text))


def other_mark(mark: str) -> str:
    return "." if mark == "," else ","


def number(cell: str, mark: str) -> float:
    """With this decimal mark; the other may separate thousands. A gap is NaN."""
    text, other = tidy(cell), other_mark(mark)
    if _MISSING.fullmatch(text) or _NOT_A_NUMBER.fullmatch(text):
        return math.nan
    whole, _, fraction = text.partition(mark)
    if other in fraction or (other in whole and not is_grouped(whole, other)):
        raise ValueError(cell)
    return plain_number(text.replace(other, "").replace(mark, "."))


def value(cell: str) -> float | None:
    """With whichever decimal mark makes it a number. That is good enough to judge a line by, but not to be read."""
    if _PLAIN.fullmatch(cell) and "d" not in (folded := cell.lower()) and "q" not in folded:
        return float(cell)
    for mark in ".,":
        try:
            return number(cell, mark)
        except ValueError:
            continue
    return None


@functools.lru_cache(maxsize=4096)
def kind(cell: str) -> Kind:
    if _PLAIN.fullmatch(cell):
        return Kind.NUMBER
    if cell.isalpha() and not (_MISSING.fullmatch(cell) or _NOT_A_NUMBER.fullmatch(cell) or _INFINITE.fullmatch(cell)):
        return Kind.WORD
    if (found := value(cell)) is not None:
        return Kind.GAP if math.isnan(found) else Kind.NUMBER
    if _TIME.match(cell):
        return Kind.TIME
    return Kind.ODD if _ODD.match(cell) else Kind.WORD


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return _words(line)
    if delimiter == WIDE_SPACES:
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if delimiter == "|":
        line = line.strip().removeprefix("|").removesuffix("|")
    found = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):  # Its quotes then stay part of its cells.
            found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [unguarded(cell.removesuffix(",") if delimiter == "\t" else cell) for cell in found]


def unguarded(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    return cell[1:] if cell[:1] == "'" and cell[1:2] in FORMULA else cell


def _words(line: str) -> list[str]:
    if "#" in line:
        line = _REMARK.sub("", line)
    if "(" in line:
        line = _VECTOR.sub(lambda vector: re.sub("[()]", " ", vector[0]), line)
    if "-" in line:
        line = _TOUCHING.sub(" ", line)
    words = [word.strip('"') for word in _QUOTED_OR_WORD.findall(line)] if '"' in line else line.split()
    return [word.removesuffix(",") or word for word in words] if "," in line else words


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def delimiter_of(row: str) -> str:
    """What splits a row, judged by that row alone."""
    outside_quotes = re.sub(r'"[^"]*"', "_", row).strip()
    for mark in (mark for mark in DELIMITERS if mark in outside_quotes):
        words, first = outside_quotes.split(), outside_quotes.partition(mark)[0]
        if "," in first and kind(first) != Kind.NUMBER and outside_quotes.count(",") > 2 * outside_quotes.count(mark):
            continue  # It stands in a text between commas.
        if mark == "," and len(words) > 1 and all(_has_inner_commas(word) for word in words if "," in word):
            continue
        if mark == "\t" and any(map(_holds_several_numbers, outside_quotes.split(mark))):
            return SPACES
        return mark
    return SPACES


def _has_inner_commas(word: str) -> bool:
    return not word.endswith(",") and not word.startswith(",") and kind(word) == Kind.NUMBER


def _holds_several_numbers(cell: str) -> bool:
    words = _words(cell)
    return len(words) > 1 and value(cell) is None and all(value(word) is not None for word in words)


def are_wide_cells(found: list[str]) -> bool:
    """Whether the single spaces in these cells are within labels or times, and not between numbers."""
    return all(kind(cell.partition(" ")[0]) in (Kind.WORD, Kind.TIME) for cell in found if " " in cell)


def edges(line: str) -> list[tuple[int, int]]:
    """Where each word begins and ends."""
    return [word.span() for word in re.finditer(r"\S+", line)]
