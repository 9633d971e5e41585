"""What a line is, judged by its looks alone."""

import re

from . import cells
from .cells import Kind

# A row that begins with one of these words sums up the table, or the run.
SUMMARY = (
    r"(?:(?:grand |sub-?)?totals?|sum|summe|gesamt|mean|average|avg|median|elapsed"
    r"|(?:cpu|wall|run)[-_ ]?(?:time|clock))\b"
)
_SUMMARY = re.compile(rf"\W*{SUMMARY}", re.IGNORECASE)
# These are no data either, where they stand in a column of numbers.
_STATUS = re.compile(
    r"\W*(?:(?:max|min)(?:imum)?|rms|norm|std\w*|count|time|step|iter\w*|page|case|cpu|wall|done|end)\b"
    r"|.*[:=]$",
    re.IGNORECASE,
)
_COMPLAINT = re.compile(r"warn|error|fail|diverg|overflow|singular|caution|\bnote\b|\binfo\b", re.IGNORECASE)
_COUNTER = re.compile(r"[nitx]|no\.?|nr\.?|node|elem\w*|step|iter\w*|index|time|freq\w*|mode|inc", re.IGNORECASE)
_FIRST_WORD = re.compile(r"\s*([A-Za-z]{2}[^\s,;|]*+)(?<!\b[A-Z][a-z]{2})")  # but not a month's name
_RULE = re.compile(r"[\s|+:,;]*[-=_~*\u2500-\u257f]{2}[-=_~*\u2500-\u257f\s|+:,;]*")
_ELLIPSES = re.compile(r"(?:[\s|,;\u2500-\u257f]*+(?:\.{2,3}+(?!\.)|[\u2026\u22ee]))++[\s|,;\u2500-\u257f]*+")
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|NUM!|DIV/0!|VALUE!)|//|%)', re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*|.*[)\]]|.*[/^%°·²³].*|\w+\*\w+|-+|1|deg\w*|rad|secs?|min|hours?|days?|rpm|dB|ppm|[mk]?bar|[pk]si|in|ft|lbf?"
    r"|[pnuµμmcdhkMG]?(?:m[234]?|s|g|N|Nm|Nmm|Pa|J|W|V|A|Hz|K|C|F|H|T|[lL]|t|h|d|mol|[Oo]hm|Ω)"
)


def begins_with_a_word(line: str) -> bool:
    first = _FIRST_WORD.match(line)
    return first is not None and cells.kind(first[1]) == Kind.WORD


def is_rule(line: str) -> bool:
    return bool(_RULE.fullmatch(line))


def is_ellipsis(line: str) -> bool:
    """Whether it stands for rows that were not printed, as in pandas and NumPy."""
    return bool(_ELLIPSES.fullmatch(line))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_summary(line: str) -> bool:
    return bool(_SUMMARY.match(line))


def is_status(label: str) -> bool:
    return is_summary(label) or bool(_STATUS.match(label))


def is_setting(line: str) -> bool:
    """Whether it is of the form `name: value` or `name = value`."""
    return bool(re.match(r"\s*[^\W\d][^\d:=]*[:=]", line))


def is_complaint(text: str) -> bool:
    return bool(_COMPLAINT.search(text))


def names_a_counter(name: str) -> bool:
    """Whether a column of this name has numbers, and no labels."""
    return bool(_COUNTER.fullmatch(name))


def tokens(line: str) -> list[str]:
    """Its words and numbers, whatever separates them."""
    return [token for token in re.split(r'[\s;|"]+|,(?!\d)|(?<!\d),', line) if token]


def is_units(line: str) -> bool:
    found = tokens(re.sub(r"[(\[][^)\]]*[)\]]", " () ", line.lstrip("#%!/ ")))
    units = sum(bool(_UNIT.fullmatch(token)) for token in found)
    data = (token for token in found if token != "1" and not token.startswith("10^"))
    return 2 * units > len(found) and not any(cells.kind(token) in (Kind.NUMBER, Kind.ODD, Kind.TIME) for token in data)


def count_kinds(line: str) -> tuple[int, int]:
    """How many of its tokens are numbers, sound or not; and how many are words or times."""
    found = [cells.kind(token) for token in tokens(line) if re.search(r"\w|\*\*", token)]
    words = found.count(Kind.WORD) + found.count(Kind.TIME)
    return len(found) - words, words


def words_of(line: str) -> list[str]:
    """A title has the same words on every page, though its numbers change."""
    return re.findall(r"(?<![\w.])[^\W\d]\w*", line)
