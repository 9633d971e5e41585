"""Going through a stretch of lines, and finding each table in it."""

import collections
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from . import breaks, cells, headers, lines
from .breaks import Break
from .cells import Doubt, Kind, Line
from .rows import Request
from .table import Table

_REMEMBERED = 60  # So many lines above a row are looked at.
_COLOURS = re.compile(r"\x1b\[[\d;]*m|[\x00\x1a\ufeff]")
_PRINT_ALL = "have the program print the whole table, as `to_csv` and `numpy.savetxt` do"
MEND = 'say match = "all" to join them, or choose one with `after`, `until` or `match`'


@dataclass(frozen=True)
class Choice:
    """Which of a file's tables is meant."""

    match: str = "only"  # or "first", "last", or "all" of them
    after: str | None = None  # Each line in which this pattern matches is followed by one table.
    until: str | None = None  # A line in which this one matches ends the search, up to the next `after`.


@dataclass
class Scanner:
    """Goes through one stretch of lines. It keeps its table open until it is sure that no more rows belong to it."""

    request: Request
    choice: Choice
    title: Line | None = None
    table: Table | None = None
    between: collections.deque[Line] = field(default_factory=lambda: collections.deque(maxlen=_REMEMBERED))
    candidates: list[Line] = field(default_factory=list)  # lines that have the names, and no rows yet
    unused: Line | None = None  # the last of those, if no rows came
    damaged: Line | None = None  # the first line of numbers, not all sound, that stands in no table
    doubts: dict[str, Doubt] = field(default_factory=dict)  # why a line could not begin a table, by its header's text

    def tables(self, numbered: Iterable[tuple[int, str]]) -> Iterator[Table]:
        quick = None
        if self.title:
            self._note(self.title)
        for number, text in numbered:
            earlier = self.table
            if quick and earlier is not None and (found := quick(text)):
                earlier.add_kept(number, text, found.groups())
                continue
            self._take(Line(number, _COLOURS.sub("", text)))
            if earlier is not None and self.table is not earlier:
                yield self._closed(earlier)
            table = self.table
            quick = table.quick_match if table is not None and len(table) > 1 and not self.between else None
        if self.table is not None:
            yield self._closed(self.table)

    def _closed(self, table: Table) -> Table:
        try:
            for doubt in self.doubts.values():
                if (table.header or self.title or Line(0, "")).number < doubt.number < table.first.number:
                    raise doubt
            if self.damaged and is_sentence(table):
                raise Doubt(self.damaged.number, f"it has no number in column {self.request.columns[0]}")
            breaks.check_above(table, self.title)
            breaks.check_labels(table, self.title)
            breaks.check_sections(table)
            _check_commas(table)
            _check_left_out_columns(table)
        except Doubt as doubt:
            table.doubt = doubt if table.doubt is None or doubt.number < table.doubt.number else table.doubt
        return table

    def _take(self, line: Line) -> None:
        table = self.table
        if table is not None and lines.is_ellipsis(line.text) and all(lines.is_rule(o.text) for o in self.between):
            table.doubt = table.doubt or Doubt(line.number, f"it stands for rows that are left out; {_PRINT_ALL}")
        if self._is_far_from_rows(line.text) or self._says_nothing(line.text):
            return self._note(line)
        is_new = self.candidates and (table is None or not breaks.repeats_heading(table, self.candidates[-1:]))
        if is_new and self._begin(line):
            return None
        if table is not None and self._continue(table, line):
            return None
        may_begin = self.candidates if self.request.names else self.table is None or is_sentence(self.table)
        if not (may_begin and not is_new and self._begin(line)):
            self._note(line)
        return None

    def _is_far_from_rows(self, text: str) -> bool:
        """Most lines of a long log are passed over by this test alone."""
        if self.candidates or self.request.sheet:
            return False
        if self.table is None:
            return bool(self.request.names)
        return (
            bool(self.between)
            and not is_sentence(self.table)
            and not self.table.labelled
            and lines.begins_with_a_word(text)
        )

    def _says_nothing(self, text: str) -> bool:
        table = self.table
        if not text.strip() or (self.request.sheet and not text.strip(',;|\t "')):
            return True
        if lines.is_rule(text):
            return table is None or not table.may_be_overflow(text)
        # An option of a choice may begin with the mark of a comment.
        return lines.is_comment(text) and not self._begins_with_option(text)

    def _begins_with_option(self, text: str) -> bool:
        if not (self.request.words and (self.table is not None or self.candidates)) or text[1:2].isspace():
            return False
        header = self.table.header if self.table is not None else self.candidates[-1]
        assert header
        return any(
            names[0] in self.request.words and len(cells.split(text, delimiter)) == len(names)
            for delimiter, names in headers.readings(header.text)
            if len(names) > 1
        )

    def _note(self, line: Line) -> None:
        """Remember a line that is no row."""
        if self.table is not None and (self.table.end is None or not self.table.end.text.strip()):
            self.table.end = line if line.text.strip() or self.table.end is None else self.table.end
        after_blank = bool(self.between) and not self.between[-1].text.strip()
        self.between.append(line)
        if not self.request.names:
            if self.table is None and not self.damaged and not lines.words_of(line.text):
                found = cells.split(line.text, cells.delimiter_of(line.text))
                self.damaged = line if Kind.ODD in map(cells.kind, found) else None
            return
        folded = line.text.casefold()
        if all(map(folded.__contains__, self.request.stems)) and headers.has_names(line.text, self.request.names):
            self.candidates, self.unused = [*self.candidates[-2:], line], line
        elif self.candidates and after_blank and breaks.texts([line]) and not self.request.sheet:
            self.candidates = []  # A new heading begins, so those lines were no headers, or had no rows.

    def _continue(self, table: Table, line: Line) -> bool:
        """Whether the line was taken for a row of the open table. That is closed if the line is another's."""
        try:
            row = table.row(line)
        except Doubt as doubt:
            if is_lone_sentence(table) and not self._may_be_mixed(table, line):
                self.table = None
                return False
            if breaks.heads_a_page(table, line):
                return False
            if not breaks.is_damaged_row(table, self.between, line):
                self.table = None if not table.request.sheet else table
                return False
            table.doubt = table.doubt or doubt
            table.swallowed = table.swallowed or not lines.begins_with_a_word(line.text)
            return True
        if row is None or breaks.is_totals(table, self.between, row):
            return False
        if table.labelled and len(table) == 1 and not self.request.xs and cells.kind(row[0]) == Kind.NUMBER:
            if table.header is None and lines.is_status(table.first_cells[0]):
                self.table = None
                return False
            if 0 not in table.word_places and (table.spaced or not table.header or lines.is_units(table.first.text)):
                table.doubt = table.doubt or Doubt(table.first.number, "it may be a row or a title, as it has a label")
        if self.between and not self._goes_on(table, line, row):
            self.table = None
            return False
        if section := breaks.section(table, self.between, row):
            table.sections.append(section)
        table.add(line, row)
        table.end, table.has_breaks = None, table.has_breaks or bool(self.between)
        self.between.clear()
        self.candidates, self.unused = [], None
        return True

    def _may_be_mixed(self, table: Table, line: Line) -> bool:
        """Whether a line with words, and the line of numbers right below it, may be two rows of one table."""
        kinds = list(map(cells.kind, cells.split(line.text, table.layout.delimiter)))
        if self.between or lines.is_status(table.first_cells[0]):
            return False
        if len(kinds) == table.layout.width:
            return sum(kind != usual for kind, usual in zip(kinds, table.kinds, strict=True)) <= 1
        return kinds[0] == Kind.WORD if table.labelled else lines.count_kinds(table.first.text)[0] > 1

    def _goes_on(self, table: Table, line: Line, row: list[str]) -> bool:
        """Whether a row after other lines belongs to the table. If that is not sure, the table gets a doubt."""
        kind, match = breaks.judge(table, self.between, row, self.title), self.choice.match
        is_text = kind in (Break.REMARK, Break.TITLE)
        if is_text and is_lone_sentence(table):
            return False
        if self.request.sheet:
            table.doubt = table.doubt or (breaks.stray_line(table, self.between) if is_text else None)
            return True
        repeated, said = breaks.repeats_heading(table, self.between), breaks.texts(self.between)
        if kind == Break.TITLE:
            return False
        if kind == Break.NOTHING or match == "all":
            return True
        if match == "only" or self.title:
            if kind == Break.PAGE:
                return True
        elif repeated or not (table.header or _is_interrupted(table, row, said)):
            return False  # The user has said that there are several tables.
        if repeated:
            why = f"the header {cells.quoted(breaks.heading(table))} comes more than once, and more rows begin here"
        else:
            why = f"more rows begin here, after {cells.quoted(said[0]) if said else 'a blank line'}"
        table.doubt = table.doubt or Doubt(line.number, f"{why}; {MEND}")
        return True

    def _begin(self, line: Line) -> bool:
        """Whether the line is the first row of a table."""
        table = self._headed(line) if self.request.names else self._unheaded(line)
        if table is None:
            return False
        self.table, self.candidates, self.unused = table, [], None
        self.between.clear()
        return True

    def _started(self, layout: headers.Layout, line: Line, header: Line | None) -> Table | None:
        """A table, if the line is a row in this layout. A damaged row is left for `check_above` to find."""
        table = Table(self.request, layout, line, header)
        is_footer = lines.is_summary(line.text) and 0 not in table.word_places
        if is_footer and (self.between or self.title) and (table.spaced or not header):
            return None
        try:
            if (row := table.row(line)) is None:
                return None
        except Doubt as doubt:
            if not (header and (self.request.sheet or not table.labelled or Kind.ODD in table.kinds)):
                return None
            table.doubt, row = doubt, table.first_cells
        table.above = list(self.between)
        table.add(line, row)
        return table

    def _unheaded(self, line: Line) -> Table | None:
        if not re.search(r"\d|\*\*|nan|inf", line.text, re.IGNORECASE) or _is_numbering(line.text):
            return None
        above = next((other.text for other in reversed(self.between) if lines.words_of(other.text)), "")
        try:
            layout = headers.layout_of(line, above, [c for c in self.request.columns if isinstance(c, int)])
        except Doubt as doubt:
            self.doubts.setdefault("", doubt)
            return None
        table = self._started(layout, line, None) if layout else None
        # Nothing shows that a line of words has a gap in it.
        return None if table is None or (table.labelled and not lines.count_kinds(line.text)[0]) else table

    def _headed(self, line: Line) -> Table | None:
        """Of several lines that have the names, the header is the last that is no comment and that fits."""
        doubts = {}
        for header in sorted(self.candidates, key=lambda other: (lines.is_comment(other.text), -other.number)):
            try:
                layout = headers.layout_under(header, line, self.request.columns)
            except Doubt as doubt:
                doubts[header.text] = doubt
                continue
            table = self._started(layout, line, header)
            if table is not None:
                table.doubt = table.doubt or _doubt_about_header(table, header)
            return table
        numbers, words = lines.count_kinds(line.text)
        if numbers > words or (numbers and self.request.sheet and not lines.is_units(line.text)):
            self.doubts = doubts | self.doubts if len(self.doubts) < _REMEMBERED else self.doubts
            self.candidates = self.candidates if self.request.sheet else []
        return None


def _is_interrupted(table: Table, row: list[str], said: list[str]) -> bool:
    return (len(table) > 1 and table.counts_on(row[0])) or any(map(lines.is_complaint, said))


def is_sentence(table: Table) -> bool:
    """Whether its rows may be lines of a log, such as "load 4000", and no table."""
    if table.header:
        return table.labelled and table.spaced and table.layout.width == 2
    return table.labelled or (len(table) == 1 and Kind.WORD in table.kinds and table.spaced)


def is_lone_sentence(table: Table) -> bool:
    return len(table) == 1 and table.header is None and is_sentence(table)


def _is_numbering(text: str) -> bool:
    """Whether it is the header that pandas gives to columns without names."""
    first, *others = re.split(r"[,;\t]", text)
    return not first and bool(others) and others == list(map(str, range(len(others))))


def _doubt_about_header(table: Table, header: Line) -> Doubt | None:
    below = [line for line in table.above if line.number > header.number]
    in_comment = lines.is_comment(header.text)
    if table.request.sheet and not table.spaced and not in_comment:
        return None  # A second line of names holds units, or descriptions.
    for line in below:
        if lines.is_units(line.text) or not lines.words_of(line.text) or lines.is_complaint(line.text):
            continue
        as_wide = any(len(names) == table.layout.width for _, names in headers.readings(line.text))
        if as_wide and table.layout.width > 1 and (in_comment or not lines.is_comment(line.text)):
            return Doubt(
                line.number, f"it may be the header of these rows, and not {header}; give the columns' numbers"
            )
    return None


def _check_commas(table: Table) -> None:
    """Lines such as 10,5 are one column or two, unless a header or the columns that are asked for tell."""
    if table.layout.delimiter != "," or table.layout.width != 2 or "," in breaks.heading(table):
        return
    if len(set(table.layout.places)) > 1 or 2 in table.request.columns or len(table.request.names) > 1:
        return
    pairs = zip(table.texts(0), table.texts(table.layout.places[0]), strict=True)
    whole = all(re.fullmatch(r"[-+]?\d+", first) and "." not in last[:3] for first, last in pairs)
    if whole and all(cells.value(text) is not None for text in (table.first.text, table.last_text)):
        raise Doubt(table.first.number, "it may be one number with a comma, or two; give the table a header")


def _check_left_out_columns(table: Table) -> None:
    """Columns cannot be counted across the dots in `1 2 ... 8 9`. Those in `mass ... 9` only lead the eye."""
    if "..." not in table.first_cells:
        return
    dots = table.first_cells.index("...")
    if table.kinds[:dots].count(Kind.WORD) >= dots - 1:
        return
    for column, place in zip(table.request.columns, table.layout.places, strict=True):
        if isinstance(column, int) and (place > dots if column > 0 else place < dots):
            raise Doubt(table.first.number, f"its dots stand for columns that are left out; {_PRINT_ALL}")
