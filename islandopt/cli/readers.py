"""How each kind of setting is read from a flag's text, or from a study's value."""

import os
import re
import reprlib
from collections.abc import Callable, Iterable

from ..support import Plain, checks
from ..support.errors import UsageError

Reader = Callable[[object], Plain]  # raises `ValueError` with what the value must be
Settings = dict[str, Plain]  # by name

# The keys that each kind of variable needs, and the others that it may have.
_FORMS: list[tuple[set[str], set[str]]] = [
    ({"low", "high"}, {"log", "integer", "shape"}),
    ({"choices"}, {"shape"}),
    ({"permutation"}, set()),
    ({"subset", "size"}, set()),
    ({"bits"}, set()),
]


class Repeated(list[Plain]):
    """The values of a flag that was given several times."""


def number(value: object) -> float:
    """A number, even one in quotes. Separators are refused, as 1,234 means two different things."""
    if isinstance(value, str):
        for kind in (int, float):
            try:
                return kind(value)
            except ValueError:
                pass
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("a number, with a point for decimals and no thousands separator")
    return value


def switch(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false", "yes", "no", "1", "0"):
        raise ValueError("true or false")
    return word in ("true", "yes", "1")


def word(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("text in quotes")
    return value.strip()


def reference(value: object) -> str | bool:
    """`file.py:name`, or a switch."""
    return value if isinstance(value, str) and ":" in value else switch(value)


def pieces(value: object) -> list[Plain]:
    """A list as it is, and text split at the commas that are outside brackets."""
    if not isinstance(value, str):
        return value if isinstance(value, list) else [value]
    found, depth = [""], 0
    for character in value:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            found.append("")
        else:
            found[-1] += character
    return [piece.strip() for piece in found]


def each(read: Reader) -> Reader:
    return lambda value: [read(piece) for piece in pieces(value)]


def words(value: object) -> list[str]:
    return [word(item) for item in (value if isinstance(value, list) else [value])]


def command(value: object) -> Plain:
    """A line or its words; or steps, each one of those or a table."""
    if isinstance(value, dict):
        return {key: command(entry) if key == "run" else entry for key, entry in lowered(value).items()}
    if isinstance(value, list):
        return [command(item) if isinstance(item, list | dict) else str(item) for item in value]
    return word(value)


def environment(value: object) -> dict[str, Plain]:
    if isinstance(value, list) and all(isinstance(item, str) and "=" in item for item in value):
        return _by_name(value)
    if not isinstance(value, dict):
        raise ValueError("NAME=value, or a table of them")
    return value


def constants(value: object) -> dict[str, Plain]:
    """From flags that are each name=value, or several of those with commas. The values are read later."""
    found: list[str] = []
    for item in words(value):
        found += pieces(item) if all("=" in piece for piece in pieces(item)) else [item]
    if not all("=" in item for item in found):
        raise ValueError("name=value")
    return _by_name(found)


def sign(value: object) -> Plain:
    return lowered(value) if isinstance(value, dict) else word(value)


def tables(value: object) -> dict[str, Plain]:
    """TOML's own dates and times become text."""
    if not (isinstance(value, dict) and all(isinstance(entry, dict) for entry in value.values())):
        raise ValueError('a table of tables, as in flow = { file = "measured.csv", column = "flow", x = "time" }')
    return {
        name: {key: str(part) if hasattr(part, "isoformat") else part for key, part in lowered(entry).items()}
        for name, entry in value.items()
    }


def values(value: object) -> dict[str, Plain]:
    table = _assignments(value) if isinstance(value, str) and "=" in value else value
    if not isinstance(table, dict):
        raise ValueError("name=value,...")
    return table  # read once the variables' kinds are known


def outputs(value: object) -> dict[str, Plain]:
    """A table of patterns, or of tables; from flags, a list of name=pattern."""
    if isinstance(value, list) and all(isinstance(item, str) and "=" in item for item in value):
        return _by_name(value)
    if not isinstance(value, dict):
        raise ValueError("name=pattern, or a table of patterns")
    return {name: lowered(entry) if isinstance(entry, dict) else entry for name, entry in value.items()}


def objective(value: object) -> str | list[str]:
    return words(value) if isinstance(value, list) else word(value)


def plugins(value: object) -> list[Plain]:
    """Names, `file.py:Class`, or tables of a `name` and its settings. "none" is the empty list."""
    found: list[Plain] = []
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, dict):
            found.append({key: _setting(part) for key, part in lowered(item).items()})
            if not isinstance(found[-1].get("name"), str):
                raise ValueError('a table with a name, such as name = "ring"')
        else:
            found += [name for name in pieces(word(item)) if name.lower() != "none"]
    return found


def _setting(value: object) -> Plain:
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return switch(value)
    return (
        number(value)
        if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\.?\d[\d.]*([eE][-+]?\d+)?\s*", value)
        else value
    )


def lowered(table: Settings) -> Settings:
    """Keys in any letter case, with - or _."""
    found = {}
    for key, value in table.items():
        name = re.sub(r"[- ]", "_", key.strip().lower())
        if name in found:
            raise UsageError(f"{key!r} is given twice")
        found[name] = value
    return found


def span(value: object) -> list[float]:
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list) or len(ends) != 2:
        raise ValueError("low:high, or a pair [low, high]")
    return [number(end) for end in ends]


def box(value: object) -> Plain:
    """`low:high`, several of them, or `name=low:high,...`; in a study, pairs or a table of pairs."""
    if isinstance(value, str) and "=" in value:
        value = _assignments(value)
    if isinstance(value, dict):
        return {name: span(ends) if isinstance(ends, list) else variable(ends) for name, ends in value.items()}
    items = pieces(value)
    is_pair = isinstance(value, list) and not any(isinstance(item, list) or ":" in str(item) for item in items)
    return [span(items)] if is_pair else [span(item) for item in items]


def _assignments(text: str) -> dict[str, str]:
    return _by_name(pieces(text))


def _by_name(items: Iterable[str]) -> dict[str, Plain]:
    """Each item is name=value."""
    found: dict[str, Plain] = {}
    for name, _, value in (item.partition("=") for item in items):
        if found.setdefault(name.strip(), value) != value:
            raise UsageError(f"{name.strip()!r} is given twice, as {found[name.strip()]} and as {value}")
    return found


def fidelity(value: object) -> Plain:
    """A table of a name, levels and costs; or from a flag, `name=level:cost,level:cost`."""
    if isinstance(value, str) and "=" in value:
        name, _, rest = value.partition("=")
        pairs = [piece.rpartition(":") for piece in pieces(rest)]
        if all(colon for _, colon, _ in pairs):
            levels, costs = [_setting(level.strip()) for level, *_ in pairs], [number(cost) for *_, cost in pairs]
            return {"name": name.strip(), "levels": levels, "costs": costs}
    if not (isinstance(value, dict) and {"name", "levels"} <= lowered(value).keys() <= {"name", "levels", "costs"}):
        raise ValueError('as in h=8:1,2:20; or in a study, { name = "h", levels = [8, 2], costs = [1, 20] }')
    return lowered(value)


def scatter(value: object) -> dict[str, Plain]:
    """`name=spread,...`, or a table. A spread stays as it is written: 0.05, "2%", "uniform:5%", or a table."""
    table = _assignments(value) if isinstance(value, str) and "=" in value else value
    if not isinstance(table, dict):
        raise ValueError('as in t=0.05,R=2%; or in a study, { t = 0.05, R = "2%" }')
    return {name: lowered(entry) if isinstance(entry, dict) else _setting(entry) for name, entry in table.items()}


def spread(entry: Plain) -> Plain:
    """As Python takes it."""
    kind, colon, size = str(entry).partition(":")
    return {kind.strip(): _setting(size)} if colon and isinstance(entry, str) else entry


def amounts(value: object) -> dict[str, float]:
    table = _assignments(value) if isinstance(value, str) else value
    if not isinstance(table, dict):
        raise ValueError("name=amount,...")
    return {name: number(amount) for name, amount in table.items()}


def points(value: object) -> Plain:
    """Text that is no point is a path: the folder of an earlier run, or a table of points."""
    if isinstance(value, Repeated):
        return list(map(points, value))
    if _is_path(value) or (isinstance(value, str) and os.path.isdir(value)):
        return value
    if isinstance(value, str) and "=" in value:
        value = _assignments(value)
    if isinstance(value, dict):
        return value  # read once the variables' kinds are known
    several = isinstance(value, list) and any(isinstance(item, list | dict) or _is_path(item) for item in value)
    return list(map(points if several else number, pieces(value)))


def _is_path(value: object) -> bool:
    if not isinstance(value, str) or re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", value):
        return False
    return os.path.isfile(value) or value.lower().endswith(".csv") or not re.search("[=,]", value)


def read(label: str, reader: Reader, value: object) -> Plain:
    try:
        return reader(value)
    except UsageError as error:
        raise UsageError(f"{label}: {error}") from None
    except ValueError as error:
        raise UsageError(f"{label} is {reprlib.repr(value)}, but it must be {error}") from None


def variable(entry: object) -> Plain:
    """A study's variable as a pair, a table with the keys of one of the `_FORMS`, or a constant."""
    if isinstance(entry, int | float) or (
        isinstance(entry, str) and not re.match(r"\s*[-+]?\.?\d[^a-df-zA-DF-Z]*$", entry)
    ):
        return entry
    if isinstance(entry, str) and ":" not in entry:
        return number(entry)
    if not isinstance(entry, dict):
        return span(entry)
    entry, readers = lowered(entry), {"low": number, "high": number, "log": switch, "integer": switch, "choices": _list}
    readers |= {"permutation": _items, "subset": _items, "size": number, "bits": _shape, "shape": _shape, "when": word}
    for key in entry:
        if key not in readers:
            raise UsageError(f"unknown key {key!r}. {checks.suggest(key, readers)}")
    entry = {key: read(key, readers[key], value) for key, value in entry.items()}
    if not any(needed <= set(entry) <= {*needed, *allowed, "when"} for needed, allowed in _FORMS):
        raise UsageError("give low and high, or choices alone; or else permutation, bits, or subset and size")
    return entry


def _items(value: object) -> Plain:
    return _list(value) if isinstance(value, list) else number(value)


def _shape(value: object) -> Plain:
    return list(map(number, value)) if isinstance(value, list) else number(value)


def _list(value: object) -> list[Plain]:
    if not isinstance(value, list) or not all(isinstance(item, str | int | float) for item in value):
        raise ValueError("a list of words or numbers")
    return value


# By `About.text`. Where that is "plain", the argument's type decides.
BY_NAME: dict[str, Reader] = {
    **{reader.__name__: reader for reader in (word, words, reference, plugins, box, amounts, points, values, fidelity)},
    "scatter": scatter,
    "numbers": each(number),
    "switches": each(switch),
}
BY_TYPE: dict[object, Reader] = {bool: switch, int: number, float: number, str: word}
