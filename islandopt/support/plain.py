"""Plain data: arrays, numbers, strings, and lists, tuples, sets and dicts of those. It is stored without pickle."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from . import Plain

_CONTAINERS: dict[str, type] = {"tuple": tuple, "set": set, "frozenset": frozenset}


def encode(value: Plain, arrays: dict[str, np.ndarray]) -> Plain:
    """`value` as strict JSON, with its arrays moved into `arrays`. Raises `TypeError` if it is not plain."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        name = f"a{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"$array" if isinstance(value, np.ndarray) else "$scalar": name}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is list:
        return [encode(item, arrays) for item in value]
    if type(value) in _CONTAINERS.values():
        return {f"${type(value).__name__}": [encode(item, arrays) for item in value]}
    if type(value) is deque:
        return {"$deque": [encode(list(value), arrays), value.maxlen]}
    if type(value) is dict:
        if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: encode(item, arrays) for key, item in value.items()}
        return {"$dict": [[encode(key, arrays), encode(item, arrays)] for key, item in value.items()]}
    raise TypeError(
        f"holds a {type(value).__name__}, which cannot be saved; use arrays, numbers, strings, lists and dicts"
    )


def decode(value: Plain, arrays: Mapping[str, np.ndarray]) -> Plain:
    """The inverse of `encode`. Arrays are new, and keep their memory order."""
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    tag = next(iter(value), "")
    if not tag.startswith("$"):
        return {key: decode(item, arrays) for key, item in value.items()}
    body = value[tag]
    match tag:
        case "$array":
            return np.array(arrays[body])
        case "$scalar":
            return arrays[body][()]
        case "$float":
            return float(body)
        case "$deque":
            return deque(decode(body[0], arrays), body[1])
        case "$dict":
            return dict(decode(body, arrays))
    return _CONTAINERS[tag[1:]](decode(body, arrays))


def copy(value: Plain) -> Plain:
    """A deep copy that is exactly what saving and loading would give."""
    arrays: dict[str, np.ndarray] = {}
    return decode(encode(value, arrays), arrays)
