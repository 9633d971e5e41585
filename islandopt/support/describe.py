"""Text for the user's objects that is the same in every process: no addresses, and digests for bulk."""

import hashlib
import inspect
import itertools
from collections.abc import Mapping

import numpy as np

_MOST_ENTRIES = 20


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def text(value: object, depth: int = 4) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | complex | str):
        shown = repr(value)
    elif isinstance(value, bytes):
        shown = f"bytes {digest(value)}"
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        body = text(array.tolist(), depth) if array.dtype.hasobject or array.size <= 4 else digest(array.tobytes())
        shown = f"array({body})"
    elif depth and isinstance(value, dict):
        shown = "{" + ", ".join(sorted(f"{text(k, depth - 1)}: {text(v, depth - 1)}" for k, v in value.items())) + "}"
    elif depth and isinstance(value, list | tuple | set | frozenset):
        items = [text(item, depth - 1) for item in value]
        shown = "[" + ", ".join(items if isinstance(value, list | tuple) else sorted(items)) + "]"
    elif isinstance(name := getattr(value, "__name__", None), str):
        shown = name
    else:
        shown = construction(value, depth - 1) if depth else type(value).__name__
    return shown if len(shown) <= 200 else f"{shown[:60]}... ({digest(shown.encode())})"


def construction(value: object, depth: int = 4, like: str | None = None) -> str:
    """`Class(name=value, ...)`, from the attributes that are named like the constructor's arguments.

    One that has its default is left out if the text `like` lacks it, as that may be from before the argument came.
    """
    shown = ((p, text(getattr(value, p.name), depth)) for p in _parameters(value))
    said = [f"{p.name}={now}" for p, now in shown if like is None or f"{p.name}=" in like or now != text(p.default)]
    return f"{type(value).__name__}({', '.join(said)})"


def arguments(value: object) -> dict[str, object]:
    """Those of its constructor, as far as it has attributes of their names."""
    return {p.name: getattr(value, p.name) for p in _parameters(value)}


def _parameters(value: object) -> list[inspect.Parameter]:
    try:
        found = [p for p in inspect.signature(type(value)).parameters.values() if hasattr(value, p.name)]
    except (TypeError, ValueError):
        return []
    optional = getattr(type(value), "shown_if_given", ())
    return [p for p in found if p.name not in optional or getattr(value, p.name) is not None]


def in_words(point: Mapping[str, object]) -> str:
    """A design, for people to read."""
    return " ".join(f"{name}={brief(value, 5)}" for name, value in itertools.islice(point.items(), 40))


def brief(value: object, digits: int, most: int = _MOST_ENTRIES) -> str:
    """A variable's value in one line. Bits stand as in 01101, and of a long array only the first entries do."""
    if isinstance(value, np.ndarray) and value.dtype == bool and value.ndim == 1:
        return "".join(map(str, value[: 4 * most].astype(int))) + "..." * (len(value) > 4 * most)
    if isinstance(value, np.ndarray) and value.ndim:
        entries = [brief(entry, digits, most) for entry in value[:most]]
        return f"[{', '.join(entries + ['...'] * (len(value) > most))}]"
    return f"{value:.{digits}g}" if isinstance(value, float | np.floating) else str(value)
