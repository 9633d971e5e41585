"""Picking the table that is meant, among those of a file."""

import collections
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

from . import breaks, lines
from .cells import Doubt, Line
from .rows import Request
from .scanning import MEND, Choice, Scanner, is_lone_sentence, is_sentence
from .table import Table

Source = Callable[[], Iterable[str]]  # Each call gives a file's lines from the first.


class NoTable(ValueError):
    """Its text says what no line has."""


def _stretches(source: Source, choice: Choice) -> Iterator[tuple[Line | None, Iterator[tuple[int, str]], list[Line]]]:
    """Each stretch of lines to search: its title, its lines, and once those are read, the line that ended it."""
    numbered = enumerate(source(), 1)
    begins, ends = (re.compile(pattern).search if pattern else None for pattern in (choice.after, choice.until))

    def up_to_the_end(end: list[Line]) -> Iterator[tuple[int, str]]:
        for number, line in numbered:
            if (begins and begins(line)) or (ends and ends(line)):
                end.append(Line(number, line))
                return
            yield number, line

    end: list[Line] = []
    if not begins:
        yield None, up_to_the_end(end) if ends else numbered, end
        return
    if choice.match == "last":  # Searching the file twice is quicker than reading tables that are not meant.
        last = max(itertools.compress(itertools.count(), map(begins, source())), default=0)
        collections.deque(itertools.islice(numbered, last), 0)
    while title := next((Line(*pair) for pair in itertools.chain(end, numbered) if begins(pair[1])), None):
        end = []
        yield title, up_to_the_end(end), end


def read(source: Source, request: Request, choice: Choice) -> list[Table]:
    """The table that is meant, or several for "all". Raises `NoTable`, `Doubt` or `TooLong`."""
    picked: list[Table] = []
    failure, rows = None, 0
    for title, numbered, end in _stretches(source, choice):
        scanner, failure = Scanner(request, choice, title), None
        found = _first(scanner, numbered) if title else _picked(scanner, numbered)
        if found and found[-1].end is None and end:
            found[-1].end = end[0]
        if not found:
            failure = max(scanner.doubts.values(), key=lambda doubt: doubt.number, default=_no_table(scanner))
        if choice.match != "all":
            picked = found
        elif isinstance(failure, Doubt):
            raise failure
        else:
            picked += found
        rows = sum(map(len, found)) + (rows if choice.match == "all" else 0)
        request.check_length(rows)
        if choice.match == "first":
            break
    if not picked:
        raise failure or NoTable(f"nothing matches `{choice.after}`")
    if doubt := next((table.doubt for table in picked if table.doubt), None):
        raise doubt
    return picked


def _no_table(scanner: Scanner) -> Doubt | NoTable:
    """If a damaged row is all that there is, that is shown."""
    request = scanner.request
    where = f" after `{scanner.choice.after}`" if scanner.title else ""
    if request.names and not scanner.unused:
        return NoTable(f"no line{where} has a header with {' and '.join(map(repr, request.names))}")
    if scanner.damaged:
        return Doubt(scanner.damaged.number, f"it has no number in column {request.columns[0]}")
    below = f" below the header in {scanner.unused}" if scanner.unused else ""
    return NoTable(f"no line{where} has a number in column {request.columns[0]}{below}")


def _first(scanner: Scanner, numbered: Iterable[tuple[int, str]]) -> list[Table]:
    """The table that follows a title."""
    tables = scanner.tables(numbered)
    first = next(tables, None)
    if first is None:
        return []
    if first.header:  # If an earlier header did not fit its rows, they may be the ones that are meant.
        earlier = (doubt for doubt in scanner.doubts.values() if doubt.number < first.first.number)
        first.doubt = next(earlier, first.doubt)
    if is_lone_sentence(first) and (second := next(tables, None)) is not None:
        first.doubt = first.doubt or _rivals(first, second)
    return [first]


def _picked(scanner: Scanner, numbered: Iterable[tuple[int, str]]) -> list[Table]:
    """Lines of a log count as a table only if there is no other."""
    match = scanner.choice.match
    tables, sentences = list[Table](), list[Table]()
    listing = None  # several sentences in a row, which may well be the table that is meant
    for table in scanner.tables(numbered):
        worded = is_sentence(table)
        is_listing = worded and (len(table) > 1 or table.swallowed) and not lines.is_setting(table.first.text)
        if is_listing and (table.header or not tables):
            listing = listing or table
        kept = sentences if worded else tables
        if match == "last":
            kept.clear()
        if match == "only" and kept and (table.header or len(kept[0]) == 1 or _have_one_shape(kept[0], table)):
            kept[0].doubt = kept[0].doubt or _rivals(kept[0], table)
        if not kept or match == "all":
            kept.append(table)
        if match == "first" and tables:
            break
    found = tables or sentences
    if found and (doubt := _doubt_about_pick(scanner, found[0], listing if tables else None)):
        found[0].doubt = found[0].doubt or doubt
    return found


def _doubt_about_pick(scanner: Scanner, table: Table, listing: Table | None) -> Doubt | None:
    match = scanner.choice.match
    if listing is not None and match != "all" and (match != "last" or listing.first.number > table.first.number):
        return _rivals(listing, table)
    for header, doubt in scanner.doubts.items():
        # A line that did not fit a header counts if that header is this table's, or may have been the true one.
        own = table.header is None or table.header.text == header
        passed_over = match == ("last" if doubt.number < table.first.number else "first")
        if (own or is_sentence(table) or len(table) == 1) and not passed_over:
            return doubt
    if (unused := scanner.unused) and table.header and unused.number > table.first.number:
        again = match == "last" and breaks.repeats_heading(table, [unused])
        if again or (is_sentence(table) and len(table) < 3 and not lines.count_kinds(unused.text)[0]):
            return Doubt(unused.number, "this header has no rows")
    return None


def _have_one_shape(table: Table, other: Table) -> bool:
    return table.layout.width == other.layout.width or table.request.sheet


def _rivals(first: Table, second: Table) -> Doubt:
    again = first.header and second.header and breaks.repeats_heading(first, [second.header])
    why = "its header comes more than once" if again else f"another table with that column begins in {first.first}"
    return Doubt(second.first.number, f"a table begins here, but {why}" + ("" if first.request.sheet else f"; {MEND}"))
