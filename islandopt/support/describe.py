"""Text for the user's objects that is the same in every process: no addresses, and digests for bulk."""

import hashlib
import inspect
import itertools
from collections.abc import Mapping

import numpy as np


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
        return [p for p in inspect.signature(type(value)).parameters.values() if hasattr(value, p.name)]
    except (TypeError, ValueError):
        return []


def in_words(point: Mapping[str, object]) -> str:
    """A design, for people to read."""
    items = itertools.islice(point.items(), 40)
    return " ".join(f"{name}={value:.5g}" if isinstance(value, float) else f"{name}={value}" for name, value in items)
