"""One table, and whether a further line is one of its rows."""

import functools
import re
from collections.abc import Callable
from typing import NamedTuple

from . import cells, headers, lines
from .cells import SPACES, WIDE_SPACES, Doubt, Kind, Line
from .headers import Layout
from .rows import Request, Rows

_WIDEST_FIELD = 25  # More stars than this are a banner, and not one number that was too wide.


class Section(NamedTuple):
    """The rows from one rule to the next."""

    start: int  # the index of its first row
    rule: str
    goes_on: bool  # Its first cell, or the heading of a new page, shows that it continues the rows above.


class Table(Rows):
    def __init__(self, request: Request, layout: Layout, first: Line, header: Line | None) -> None:
        super().__init__(request, layout, first)
        self.header = header
        self.above: list[Line] = []  # the lines between the previous table and this one
        self.end: Line | None = None  # the first line after the rows, unless the file ends there
        self.doubt: Doubt | None = None  # It counts only if this table is the one that is picked.
        self.swallowed = False  # Lines of numbers were passed over as damaged rows.
        self.has_breaks = False  # Other lines stand between some of its rows.
        self.sections: list[Section] = []  # one for each rule between its rows

    @functools.cached_property
    def quick_match(self) -> Callable[[str], re.Match[str] | None]:
        """Matches the rows that are just like the first, nearly all of them, and has the kept cells as its groups."""
        delimiter = self.layout.delimiter
        if delimiter == WIDE_SPACES:
            return lambda text: None
        number = rf"[-+]?+(?:\d++{'[.]' if delimiter == ',' else '[.,]'}?+\d*+|\.\d++)(?:[eEdD][-+]?+\d++)?+"
        banned = r'\s"#' if self.spaced else rf'"{re.escape(delimiter)}'
        parts = []
        for place, kind in enumerate(self.kinds):
            if kind == Kind.NUMBER or place in self.number_places:
                part = number
            elif kind == Kind.TIME:
                part = rf"\d++[-:/][^{banned}]++"
            elif place == 0 or self.spaced or place in self.x_places:
                ending = "" if self.first_cells[place].endswith((":", "=")) else "(?<![:=])"
                part = rf"(?!(?i:{lines.SUMMARY}))[A-Za-z_=][^{banned}]*+{ending}"
                part = f"(?:{number}|{part})" if kind == Kind.GAP else part
            else:
                part = rf"[^{banned}]*+"
            part = f"({part})" if place in self._kept else part
            parts.append(f'"?+{part}"?+' if '"' in self.first.text and kind == Kind.NUMBER else part)
        if self.spaced:
            return re.compile(r"\s*+" + rf"(?:\s++|{cells.TOUCHING})".join(parts) + r"\s*+", re.ASCII).fullmatch
        mark = re.escape(delimiter)
        border = r"\|?+ *+" if delimiter == "|" else ""
        return re.compile(f" *+{border}" + f" *+{mark} *+".join(parts) + f"[ {mark}]*+", re.ASCII).fullmatch

    def row(self, line: Line) -> list[str] | None:
        """The cells of a row, or None for a line of text. Raises a `Doubt` for what may be a damaged row."""
        row = cells.split(line.text, self.layout.delimiter)
        if len(self) > 1 and len(row) == self.layout.width and self.quick_match(line.text):
            return row
        if not row or self._is_footer(line, row):
            return None
        fitted = self._fit_spaced(line.text, row) if self.spaced else self._fit_delimited(line, row)
        if fitted is None:
            if self.resembles(line.text):
                raise Doubt(line.number, self._misfit(row))
            return None
        kinds = list(map(cells.kind, fitted))
        if self._is_text(fitted, kinds):
            return None
        for column, place in zip(self.request.numbers, self.number_places, strict=True):
            if kinds[place] not in (Kind.NUMBER, Kind.GAP):
                name = column if isinstance(column, str) else f"column {column}"
                raise Doubt(line.number, f"{name} is {fitted[place]!r}, which is no number")
        if self.x_places and all(kinds[place] == Kind.WORD for place in self.x_places):
            raise Doubt(line.number, f"its x is {fitted[self.x_places[0]]!r}, which is no number or time")
        if self.spaced:
            self._check_spaced(line, fitted, kinds)
        return fitted

    def _is_footer(self, line: Line, row: list[str]) -> bool:
        """A line that begins with a word, where the rows begin with a number; or the totals of labelled rows."""
        has_options = len(row) == self.layout.width and any(row[place] for place in self.word_places)
        if has_options or 0 in self.word_places or cells.kind(row[0]) != Kind.WORD or not lines.words_of(row[0]):
            return False
        if self.labelled:
            return any(test(line.text) and not test(self.first.text) for test in (lines.is_summary, lines.is_setting))
        if lines.is_status(row[0]) or lines.is_summary(line.text):
            return True
        right_below = len(self) > 0 and line.number == self.line_numbers[-1] + 1
        if self.request.sheet and len(row) > 1 and not self.spaced:
            return 0 in self.layout.places and len(self) > 0 and not right_below and lines.is_setting(line.text)
        if right_below:
            self._check_footer(line, row)
        return True

    def _check_footer(self, line: Line, row: list[str]) -> None:
        """Raises a `Doubt` if a line that begins with a word may be the next row all the same."""
        width, digits = self.layout.width, re.search(r"\d+$", row[0])
        if len(row) == width == 1 and (self.request.sheet or lines.is_complaint(row[0])):
            raise Doubt(line.number, f"{row[0]!r} is no number")
        # A word and one number, such as "mass 12.5", are too usual a footer to doubt.
        is_telling = width > (2 if self.spaced else 1) or (digits and self.comes_next(digits[0]))
        if is_telling and len(row) == width and all(cells.kind(cell) == Kind.NUMBER for cell in row[1:]):
            raise Doubt(line.number, f"it may be a row or a footer, as it has {row[0]!r} where the rows have a number")
        ending = lines.tokens(line.text)[-width:]
        if len(ending) == width > 1 and Kind.WORD not in map(cells.kind, ending) and self.comes_next(ending[0]):
            raise Doubt(line.number, "it seems to be the next row, with other text in front")

    def _fit_delimited(self, line: Line, row: list[str]) -> list[str] | None:
        width, needed = self.layout.width, max(self.layout.places) + 1
        if len(row) == 1 < width and not (self.request.sheet and cells.kind(row[0]) in (Kind.NUMBER, Kind.TIME)):
            return None
        longer, shorter = len(cells.trimmed(row)) > width, len(row) < width
        # With no header, a longer row may show that the first one ended early; but a comma may be in a number.
        if longer and not (self.request.sheet and self.header is None and self.layout.delimiter == ";"):
            return None
        may_end_early = self.request.sheet and not self.request.all_columns
        if (longer or shorter) and any(isinstance(column, int) and column < 0 for column in self.request.columns):
            return self._padded(row) if self.header and may_end_early else None
        if shorter and not self.request.sheet and self.header is None:
            return None
        return None if len(row) < needed and not may_end_early else self._padded(row)

    def _fit_spaced(self, text: str, row: list[str]) -> list[str] | None:
        """Spaces do not show which cell is missing or added, so another width needs another proof."""
        width, needed = self.layout.width, max(self.layout.places) + 1
        if len(row) == width:
            return row if self.layout.delimiter == SPACES or cells.are_wide_cells(row) else None
        from_the_end = [column for column in self.request.columns if isinstance(column, int) and column < 0]
        if self.labelled and cells.kind(row[0]) == Kind.WORD:
            wide = cells.split(text, WIDE_SPACES)
            if (
                len(wide) == width
                and cells.are_wide_cells(wide)
                and (self.header or len(cells.split(self.first.text, WIDE_SPACES)) == width)
            ):
                return wide
            if len(from_the_end) == len(self.request.columns) and len(row) > -min(from_the_end):
                return [row[0], *[""] * (width - len(row)), *row[max(len(row) - width, 0) + 1 :]]
        if from_the_end or len(row) < needed or (cells.kind(row[0]) == Kind.WORD) != self.labelled:
            return None
        if all(map(_is_remark, row[width:] or self.first_cells[len(row) :])):
            numbers = [cells.kind(cell) != Kind.WORD for cell in row[:width]]
            same = numbers == [kind != Kind.WORD for kind in self.kinds[: len(numbers)]]
            return self._padded(row) if same and any(numbers[1:]) and not self.labelled else None
        ends, usual = ([end for _, end in cells.edges(line)[:needed]] for line in (text, self.last_text))
        in_place = len(row) < width and ends == usual and len(cells.edges(text)) == len(row)
        in_place = in_place and WIDE_SPACES in text and "\t" not in text
        return self._padded(row) if in_place else None

    def _is_text(self, row: list[str], kinds: list[Kind]) -> bool:
        """Whether a line of the right width is no row: a header, units, or a sentence."""
        values = [kinds[place] for place in self.number_places]
        has_data = any(kind in (Kind.NUMBER, Kind.TIME, Kind.ODD) for kind in kinds)
        if len(row) > 1 and not len(self) and not "".join(row).strip("-"):
            return True  # Dashes stand for the units of pure numbers.
        if Kind.WORD in values and not has_data:
            return not (self.labelled and len(self) and lines.is_complaint(row[self.number_places[0]]))
        if self.x_places and all(kinds[place] == Kind.WORD for place in self.x_places):
            return Kind.NUMBER not in values or lines.is_units(" ".join(row)) or not (len(self) or self.header)
        if not has_data and Kind.WORD in kinds:
            return not self.labelled or (any(row[1:]) and lines.is_units(" ".join(row)) and not self.word_places)
        # A footer such as "2 warnings" begins with a number that could not be the next row's.
        words = sum(kind == Kind.WORD != usual for kind, usual in zip(kinds, self.kinds, strict=True))
        is_tally = len(self) > 1 and re.fullmatch(r"[a-z]+s", row[min(1, len(row) - 1)]) and not self.comes_next(row[0])
        return self.spaced and 2 * words >= len(row) and bool(is_tally or self.turns_back(row[0]))

    def _check_spaced(self, line: Line, row: list[str], kinds: list[Kind]) -> None:
        """The cells that were not asked for show whether the others are in their places."""
        for place, (cell, kind, usual) in enumerate(zip(row, kinds, self.kinds, strict=True)):
            if kind == Kind.ODD and re.search(r"\.\d*\.|\*\*|\d[eEdD][-+]\d+\.", cell):
                raise Doubt(line.number, f"{cell!r} seems to be several numbers that touch")
            changed = {kind, usual} == {Kind.WORD, Kind.NUMBER} and place not in self.word_places
            if changed and not (place == 0 and self.labelled and self.header and len(self) > 1):
                raise Doubt(line.number, f"it has {cell!r} where the first row has {self.first_cells[place]!r}")

    def _misfit(self, row: list[str]) -> str:
        count, width = len(row if self.spaced else cells.trimmed(row)), self.layout.width
        if count < width:
            touching = ", or has numbers that touch" if self.spaced else ""
            return f"it lacks a cell{touching}: it has too few cells, {count} of {width}"
        return f"there are {count} cells, but {width} columns{headers.comma_hint(self.layout.delimiter)}"

    def resembles(self, text: str) -> bool:
        """Whether a line that does not fit could still be meant for a row."""
        numbers, words = lines.count_kinds(text)
        lead = next(iter(lines.tokens(text)), "")
        if not self.spaced and len(row := cells.split(text, self.layout.delimiter)) > 1:
            begins_alike = (cells.kind(row[0]) == Kind.WORD) == self.labelled or self.request.sheet
            return begins_alike and any(cells.kind(cell) not in (Kind.WORD, Kind.GAP) for cell in row)
        if self.labelled:
            usual_numbers, usual_words = lines.count_kinds(self.first.text)
            if cells.kind(lead) != Kind.WORD:
                return numbers > words and self.header is not None
            label = re.sub(r"\d+", r"\\d*", re.sub(r"^[A-Z](?![A-Za-z])", "[A-Z]", re.escape(self.first_cells[0])))
            if re.fullmatch(rf"{label}[-\d.*]*", lead) or re.search(r"\w\d\.\d+$|\w\*\*", lead):
                return words <= usual_words  # Its label is like the first row's, or touches a number.
            return not lines.is_status(lead) and numbers >= max(usual_numbers - 1, 1) and words <= usual_words + 1
        if self.kinds[0] == Kind.TIME:
            return cells.kind(lead) == Kind.TIME and numbers > 0 and words <= lines.count_kinds(self.first.text)[1]
        return numbers > words or self.comes_next(lead) or (numbers == words and cells.kind(lead) == Kind.ODD)

    def may_be_overflow(self, text: str) -> bool:
        """Whether a line of stars is a row of numbers that were all too wide, and not a banner."""
        if not re.fullmatch(r"[\s*]+", text):
            return False
        fields = text.split()
        one_each = len(fields) == self.layout.width and max(map(len, fields)) <= _WIDEST_FIELD
        return one_each or len(text.rstrip()) == len(self.last_text.rstrip())


def _is_remark(cell: str) -> bool:
    """A word after a row's numbers, such as "yielded" or "*", and not an exponent or a unit that scales them."""
    scales = re.fullmatch(r"[eEdD][-+]?\d*|[kKMG]", cell) or lines.is_units(cell)
    return cells.kind(cell) == Kind.WORD and not (scales or lines.is_complaint(cell))
