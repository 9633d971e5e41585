"""The lines beside a table's rows, and whether the table goes on after them."""

import enum
import re
from collections.abc import Sequence

from . import cells, headers, lines
from .cells import Doubt, Kind, Line
from .table import Section, Table

_SHARED_WORDS = 3  # Two lines with so many words in common are titles of the same kind.


class Break(enum.Enum):
    """What stands between a table and a later row of the same shape."""

    NOTHING = enum.auto()  # comments or rules, within the table
    PAGE = enum.auto()  # blank lines or the table's own heading, after which the first column counts on
    BLOCK = enum.auto()  # the same, but the first column does not show that the table goes on
    REMARK = enum.auto()  # other text, such as a warning
    TITLE = enum.auto()  # the heading of another table


def texts(between: Sequence[Line]) -> list[str]:
    """Those lines that say something."""
    said = (line.text for line in between if re.search(r"[^\W_]|[(){}]", line.text))
    return [text for text in said if not lines.is_comment(text) and not lines.is_units(text)]


def heading(table: Table) -> str:
    """Its header, or else the last line of words above it."""
    worded = [line.text for line in table.above if lines.words_of(line.text) and not lines.is_units(line.text)]
    return table.header.text if table.header else worded[-1] if worded else ""


def repeats_heading(table: Table, between: Sequence[Line]) -> bool:
    if not any(line.text.strip() for line in between):
        return False
    words = lines.words_of(heading(table))
    said = texts(between)
    return bool(words) and any(lines.words_of(text) == words for text in said[-1:] or [line.text for line in between])


def news(table: Table, between: Sequence[Line]) -> list[str]:
    """Those lines that say something which neither stands above the table too, nor numbers a page."""
    said = [text for text in texts(between) if not re.search(r"\bpage\b", text, re.IGNORECASE)]
    old = [lines.words_of(line.text) for line in table.above] if said else []
    return [text for text in said if lines.words_of(text) not in old]


def heads_a_page(table: Table, line: Line) -> bool:
    """Whether it begins with a digit for carriage control, and has words that stand above the table and in no row."""
    words = lines.words_of(line.text)
    if not (words and line.text.startswith(("0 ", "1 "))) or words == lines.words_of(table.first.text):
        return False
    return not lines.is_complaint(line.text) and any(lines.words_of(other.text) == words for other in table.above)


def judge(table: Table, between: Sequence[Line], row: list[str], title: Line | None) -> Break:
    """`title` is the line that the table was said to follow."""
    said, repeated = texts(between), repeats_heading(table, between)
    if title and (words := lines.words_of(title.text)) and any(lines.words_of(line.text) == words for line in between):
        return Break.TITLE  # It differs in a number, such as the time, or it would have been taken for a title.
    if repeated and (new := news(table, between)):
        return Break.TITLE if table.restarts(row[0]) and not lines.is_complaint(new[-1]) else Break.REMARK
    if repeated or not said:
        if not repeated and all(line.text.strip() for line in between) and not table.restarts(row[0]):
            return Break.NOTHING
        return Break.PAGE if table.counts_on(row[0]) else Break.BLOCK
    set_off = any(not line.text.strip() for line in between)
    is_header = len(cells.split(said[-1], table.layout.delimiter)) == table.layout.width
    is_header = is_header and (table.layout.width > 1 or between[-1].text == said[-1])
    if lines.is_complaint(said[0]) and (len(said) == 1 or not (is_header or table.restarts(row[0]))):
        return Break.REMARK
    if table.restarts(row[0]) or (set_off and _are_alike(said[-1], heading(table))):
        return Break.TITLE
    shares_a_name = not set(lines.words_of(said[-1])).isdisjoint(lines.words_of(heading(table)))
    if is_header and shares_a_name:
        return Break.TITLE
    if table.header:  # Another table would have a header too.
        return Break.TITLE if set_off and is_header and not table.counts_on(row[0]) else Break.REMARK
    may_go_on = table.comes_next(row[0]) if len(table) > 1 else table.counts_on(row[0])
    return Break.TITLE if set_off and not may_go_on else Break.REMARK


def stray_line(table: Table, between: Sequence[Line]) -> Doubt | None:
    """In a file that is one table, only a note may stand between the rows: one cell, where they have several."""
    strays = news(table, between) if repeats_heading(table, between) else texts(between)
    for line in (line for line in between if line.text in strays):
        if table.layout.width == 1 or len(cells.trimmed(cells.split(line.text, table.layout.delimiter))) > 1:
            return Doubt(line.number, "it stands between rows, but is none; put a # in front of it")
    return None


def _are_alike(title: str, other: str) -> bool:
    return len(set(lines.words_of(title)) & set(lines.words_of(other))) >= _SHARED_WORDS


def is_totals(table: Table, between: Sequence[Line], row: list[str]) -> bool:
    """Whether a row with no label sums up the table. It stands below a rule, or has nothing in its first cell."""
    if table.has_breaks or len(table) < 2 or not (between or not row[0]) or table.comes_next(row[0]):
        return False
    ruled = any(lines.is_rule(line.text) for line in between) and not texts(between)
    # The format that prints 7.0E+00 cannot have printed a line of whole numbers.
    if ruled and all(cell.isdigit() for cell in row) and re.search(r"\.\d*0[eEdD]", table.last_text):
        return True
    if ruled or (not row[0] and table.first_cells[0]):
        table.has_breaks = not table.is_summed_by(row)  # so that a long column is summed only once
        return not table.has_breaks
    return False


def section(table: Table, between: Sequence[Line], row: list[str]) -> Section | None:
    """The section that begins with this row, if a rule stands above it."""
    rules = [line.text.strip() for line in between if lines.is_rule(line.text)]
    if not rules:
        return None
    if repeats_heading(table, between):
        return Section(len(table), "", goes_on=True)
    if table.word_places or cells.kind(row[0]) == Kind.TIME:  # A footer has neither an option nor a time.
        return Section(len(table), rules[-1], goes_on=True)
    return Section(len(table), rules[-1], table.has_next_label(row[0]) if table.labelled else table.comes_next(row[0]))


def check_sections(table: Table) -> None:
    """A rule may end a table. Raises a `Doubt` unless something shows that the lines below each rule are rows."""
    sections = table.sections
    if not sections:
        return
    is_grid = len(sections) == len(table) - 1  # A rule stands between all rows, so only another kind of rule says much.
    usual_rule = next((part.rule for part in sections if part.rule), "")
    for part, end in zip(sections, [*(part.start for part in sections[1:]), len(table)], strict=True):
        if is_grid:
            is_sure = part.goes_on or set(part.rule) == set(usual_rule)
        elif table.labelled:
            is_sure = part.goes_on
        elif end - part.start > 1:
            is_sure = True  # A footer of several lines would need labels.
        else:
            is_sure = part.goes_on and not (part.rule and end == len(table) and table.ends_in_its_sum())
        if not is_sure:
            mend = "end the table with `until`, or read the rows with a `pattern`"
            if table.request.sheet:
                mend = "put a # in front of it, or remove the rule"
            raise Doubt(
                table.line_numbers[part.start], f"it stands below a rule, so it may be a row or a footer; {mend}"
            )


def is_damaged_row(table: Table, between: Sequence[Line], line: Line) -> bool:
    """Whether a line of numbers that does not fit belongs to the table, though other lines stand between them."""
    said, lead = texts(between), next(iter(lines.tokens(line.text)), "")
    if not between or repeats_heading(table, between):
        return True
    if table.request.sheet:
        return not said or not table.labelled or table.header is not None
    if said and not lines.is_complaint(said[-1]):
        set_off = any(not other.text.strip() for other in between)
        return not set_off and not table.restarts(lead) and (table.comes_next(lead) or _fills_a_row(table, line.text))
    if all(other.text.strip() for other in between) and not any(lines.is_rule(other.text) for other in between):
        return True
    return table.has_breaks or len(table) == 1 or table.comes_next(lead) or _fills_a_row(table, line.text)


def _fills_a_row(table: Table, text: str) -> bool:
    """Whether it has a damaged number, or as many cells or characters as a row."""
    found = cells.split(text, table.layout.delimiter)
    if any(cells.kind(cell) == Kind.ODD for cell in found) or len(found) == table.layout.width:
        return True
    return len(text.rstrip()) == len(table.last_text.rstrip())


def check_above(table: Table, title: Line | None) -> None:
    """Raises a `Doubt` if a line above the first row may be a damaged row, or shows that the rows are another table's.

    `title` is the line that the table was said to follow.
    """
    start = max(line.number for line in (table.header, title, Line(0, "")) if line)
    below_heading = [line for line in table.above if line.number > start and line.text.strip()]
    beside = True
    for line in reversed(below_heading):
        if lines.is_comment(line.text) or (lines.is_rule(line.text) and not table.may_be_overflow(line.text)):
            continue
        if _is_row_above(table, line, beside) and not lines.is_units(line.text):
            raise Doubt(line.number, "it may be the table's first row, but it does not have the cells of the next")
        if (start or table.labelled) and lines.is_summary(line.text) and lines.count_kinds(line.text)[0]:
            raise Doubt(line.number, "the table seems to be empty, and to end here")
        if title and not table.header and _are_alike(line.text, title.text) and _is_set_off(table, line):
            raise Doubt(line.number, "the table seems to be empty, and another to begin here")
        beside = False


def check_labels(table: Table, title: Line | None) -> None:
    """Raises a `Doubt` if rows that begin with words may be the footer of a table that has no rows."""
    above = table.header or next((line for line in reversed(table.above) if lines.words_of(line.text)), title)
    if not (above and table.labelled) or 0 in table.word_places:
        return
    if not (table.spaced or lines.is_summary(table.first.text)):
        return
    names = table.layout.names or above.text.lstrip("#%! ").split()
    wants_numbers = len(names) == table.layout.width and lines.names_a_counter(headers.bare(names[0]))
    set_off = any(line.number > above.number and not line.text.strip() for line in table.above)
    is_footer = set_off or lines.is_status(table.first_cells[0]) or lines.is_setting(table.first.text)
    if (wants_numbers and not lines.count_kinds(above.text)[0]) or (len(table) == 1 and is_footer):
        why = "it begins with a word, so it may be the footer of an empty table; read one number with a pattern"
        raise Doubt(table.first.number, why)


def _is_set_off(table: Table, line: Line) -> bool:
    blank = {other.number for other in table.above if not other.text.strip()}
    return {line.number - 1, line.number + 1} <= blank


def _is_row_above(table: Table, line: Line, beside: bool) -> bool:
    text = line.text
    numbers, words = lines.count_kinds(text)
    if text.strip() == str(len(table)) and len(text.rstrip()) < len(table.first.text.rstrip()) and len(table) > 1:
        return False  # It gives the number of rows.
    touches = beside and line.number == table.first.number - 1
    if numbers and not words:
        return touches or _fills_a_row(table, text)
    row = cells.split(text, table.layout.delimiter)
    if not (beside and row):
        return False
    if table.labelled or table.kinds[0] == Kind.TIME:
        begins_alike = cells.kind(row[0]) == table.kinds[0]
        return begins_alike and len(row) == table.layout.width and Kind.ODD in map(cells.kind, row)
    lead, start = cells.value(row[0]), cells.value(table.first_cells[0])
    if lead is None or start is None or cells.kind(row[0]) != Kind.NUMBER:
        return cells.kind(row[0]) == Kind.ODD and numbers > words
    return numbers > words or (lead <= start and (len(row) == table.layout.width or lead == start - 1))
