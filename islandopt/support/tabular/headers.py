"""Which cell of a row each name in a header stands above."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from . import cells
from .cells import SPACES, WIDE_SPACES, Doubt, Kind, Line

Column = int | str  # its number from 1, or from the end if negative; or its name in a header

_MARK = re.compile(r"\s*(?:[#%!]+|//)")
_UNIT = re.compile(r"(?<=\S)\s*[(\[](?!\d+[)\]])([^()\[\]]*)[)\]]$")
_NAME_AND_UNIT = re.compile(r'"[^"]*"|(?:[^\s(\[]|[(\[][^)\]]*[)\]]|[(\[])+(?:\s+[(\[][^)\]]*[)\]](?!\S))?')
_LISTED = re.compile(r"\s\(([^(),]+(?:,[^(),]+)+)\)")  # as in CalculiX's "forces (fx,fy,fz) for set TOP"


class Layout(NamedTuple):
    delimiter: str
    width: int
    places: list[int]  # of the columns that were asked for, from 0
    names: list[str]  # of all columns, if a header gives them


def bare(name: str) -> str:
    """A name in lower case, without its unit in brackets."""
    return _UNIT.sub("", name.strip().lstrip("#%! ")).casefold()


def _spelling(name: str) -> str:
    return " ".join(_UNIT.sub(r"(\1)", name.strip().lstrip("#%! ")).casefold().split())


# Whether a header's name is the one that is wanted, from the strictest comparison to the loosest.
COMPARISONS: tuple[Callable[[str, str], bool], ...] = (
    lambda name, wanted: name == wanted,
    lambda name, wanted: _spelling(name) == _spelling(wanted),
    lambda name, wanted: bare(name) == _spelling(wanted),
    lambda name, wanted: _spelling(name) == bare(wanted) and bool(re.search(r"\s[(\[]", wanted)),
)


def places_of(wanted: str, names: Sequence[str]) -> list[int]:
    """By the strictest comparison that some name passes."""
    for same in COMPARISONS:
        if found := [place for place, name in enumerate(names) if same(name, wanted)]:
            return found
    return []


def readings(header: str) -> Iterator[tuple[str, list[str]]]:
    """Each way to split a header into names, with its delimiter. A comment's mark is a name only if it is a cell."""
    mark = _MARK.match(header)
    unmarked = header[mark.end() :].lstrip() if mark else header
    for delimiter in (delimiter for delimiter in cells.DELIMITERS if delimiter in header):
        if mark and header[mark.end() :].lstrip(" ").startswith(delimiter):
            yield delimiter, cells.trimmed(cells.split(header, delimiter))
        if not unmarked.startswith(delimiter) or not mark:
            yield delimiter, cells.trimmed(cells.split(unmarked, delimiter))
    yield SPACES, [name.strip('"') for name in _NAME_AND_UNIT.findall(unmarked) if name not in cells.DELIMITERS]
    yield WIDE_SPACES, cells.split(unmarked, WIDE_SPACES)
    if listed := _LISTED.search(unmarked):
        yield SPACES, cells.split(listed[1], ",")


@functools.lru_cache(maxsize=256)
def has_names(header: str, wanted: tuple[str, ...]) -> bool:
    return any(all(places_of(name, names) for name in wanted) for _, names in readings(header))


def layout_under(header: Line, row: Line, columns: Sequence[Column]) -> Layout:
    """Raises a `Doubt` unless the header has a name for each cell, and all ways to pair them agree."""
    wanted = [column for column in columns if isinstance(column, str)]
    for pairings in _by_delimiter, _by_count, _by_position:
        found = [
            Layout(delimiter, len(names), [_place(column, names, header) for column in columns], names)
            for delimiter, names in pairings(header.text, row.text)
            if all(places_of(name, names) for name in wanted)
        ]
        if found and all(other.places == found[0].places for other in found):
            return found[0]
    delimiter = cells.delimiter_of(row.text)
    count = len(cells.trimmed(cells.split(row.text, delimiter)))
    mend = comma_hint(delimiter) or "; give the columns by their numbers"
    why = f"the header {cells.quoted(header.text)} does not have one name for each of the {count} cells below it"
    raise Doubt(row.number, why + mend)


def comma_hint(delimiter: str) -> str:
    return "; numbers with decimal commas need quotes, or semicolons between them" if delimiter == "," else ""


def _place(column: Column, names: list[str], header: Line) -> int:
    if isinstance(column, int):
        if abs(column) > len(names):
            raise Doubt(header.number, f"there is no column {column}")
        return place_of_number(column, len(names))
    first, *others = places_of(column, names)
    if others:
        raise Doubt(header.number, f"there are two columns named {column!r}")
    return first


def place_of_number(column: int, width: int) -> int:
    return column - 1 if column > 0 else width + column


def _by_delimiter(header: str, row: str) -> Iterator[tuple[str, list[str]]]:
    """Header and row have the same delimiter, so an empty cell counts, and a row may leave out its last cells."""
    ragged, exact = [], []
    for delimiter, names in readings(header):
        if delimiter in (SPACES, WIDE_SPACES) or len(names) < 2:
            continue
        found = cells.split(row, delimiter)
        if delimiter == "\t" and ("" in names[1:] or (len(found) < len(names) and _may_be_spaced(names, row))):
            continue  # Its tabs may only align the columns.
        if _has_row_names(header, row, len(names), len(found)):
            exact.append((delimiter, ["", *names]))
        elif len(cells.trimmed(found)) <= len(names) <= len(found):
            exact.append((delimiter, names))
        elif len(found) < len(names) and (len(found) > 1 or len(row.split()) == 1) and not _MARK.match(header):
            ragged.append((delimiter, names))
    yield from (exact or ragged)[:1]


def _may_be_spaced(names: list[str], row: str) -> bool:
    return not names[0] or len(row.split()) > len(row.split("\t"))


def _has_row_names(header: str, row: str, names: int, width: int) -> bool:
    """R quotes its names, and gives none to the column of the rows' names."""
    return width == names + 1 and header.startswith('"') and row.startswith('"') and not re.match(r'"[^"]*"."\d', row)


def _by_count(header: str, row: str) -> Iterator[tuple[str, list[str]]]:
    """However the header is split, it has as many names as the row has cells."""
    own = cells.delimiter_of(row)
    delimiters = [own]
    if own == "\t" or (own == "," and cells.value(row) is not None):
        delimiters.append(SPACES)
    elif own == SPACES and cells.are_wide_cells(cells.split(row, WIDE_SPACES)):
        delimiters.append(WIDE_SPACES)
    for delimiter in delimiters:
        found = cells.trimmed(cells.split(row, delimiter))
        for of_header, names in readings(header):
            names = [name for name in names if name] if of_header == "\t" else names
            if _has_row_names(header, row, len(names), len(found)) and of_header == delimiter:
                yield delimiter, ["", *names]
            elif len(names) == len(found) and not (delimiter == "\t" and "" in found):
                yield delimiter, names


def _by_position(header: str, row: str) -> Iterator[tuple[str, list[str]]]:
    """In padded columns, each cell ends just where its name does, or each begins there. The first may have no name."""
    spans, words = cells.edges(row), cells.edges(header)
    padded = WIDE_SPACES in header + row and "\t" not in header + row and cells.delimiter_of(row) == SPACES
    if not padded or len(spans) < 2 or len(spans) != len(cells.split(row, SPACES)):
        return
    starts, ends = [start for start, _ in spans], [end for _, end in spans]
    unnamed = not header[: ends[0]].strip()
    if set(ends[unnamed:]) <= {end for _, end in words}:
        cuts = ends
    elif set(starts[unnamed:]) <= {start for start, _ in words}:
        cuts = starts[1:]
    else:
        return
    names = [header[start:end].strip() for start, end in itertools.pairwise([0, *cuts])]
    if not any(WIDE_SPACES in name.lstrip("#%! ") for name in names):
        yield SPACES, names + cells.trimmed(cells.split(header[cuts[-1] :], WIDE_SPACES))


def layout_of(row: Line, above: str, columns: Sequence[int]) -> Layout | None:
    """For columns that are given by number; None if the row has too few cells. The line `above` may be a header."""
    delimiter = _unnamed_delimiter(row, above, columns)
    found = cells.split(row.text, delimiter)
    width = len(found) if max(columns) > len(cells.trimmed(found)) else len(cells.trimmed(found))
    if max(map(abs, columns)) > width:
        return None
    return Layout(delimiter, width, [place_of_number(column, width) for column in columns], [])


def _unnamed_delimiter(row: Line, above: str, columns: Sequence[int]) -> str:
    """Where a row can be split in two ways, a header above it must tell which is meant."""
    delimiter, words = cells.delimiter_of(row.text), cells.split(row.text, SPACES)
    names = _NAME_AND_UNIT.findall(above.lstrip("#%! ")) if "," not in above else []
    if delimiter == "," and len(names) == len(words) == max(map(abs, columns)) == 1:
        return SPACES if cells.value(row.text) is not None else delimiter  # as in 10,5
    labelled = bool(words) and cells.kind(words[0]) == Kind.WORD
    if delimiter == SPACES and labelled and "," in "".join(words) and WIDE_SPACES not in row.text:
        if above.count(",") == row.text.count(",") and not _MARK.match(above):  # as in run 1,5
            return ","
        if len(names) != len(words) == 2:
            raise Doubt(row.number, "its comma may stand between two cells, or within a number; name the columns")
    found = cells.split(row.text, "\t")
    if delimiter == "\t" and "" in cells.trimmed(found):
        tabbed = cells.split(above, "\t")
        if len(tabbed) == len(found) and "" not in tabbed[1:] and (tabbed[0] or found[0]):
            return delimiter
        if len(names) == len(words) or "" not in cells.split(row.text.strip(), "\t"):
            return SPACES
        if Kind.NUMBER in map(cells.kind, words) and not labelled and max(columns) > found.index(""):
            raise Doubt(row.number, "its tabs may align the columns, or enclose an empty cell; name the columns")
    return delimiter
