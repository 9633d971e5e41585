"""The names that a placeholder may have: each variable's, and for an array also each entry's, as in `@t[2]@`."""

from collections.abc import Mapping

import numpy as np


class Entries(list):
    """An array's value as nested lists. A choice's option may be a list too, but has no entries."""


def as_written(value: object, has_entries: bool = False) -> object:
    """An array's bits become 0 and 1."""
    if isinstance(value, list) and has_entries:
        return Entries(value)
    if not isinstance(value, np.ndarray) or not value.ndim:
        return value
    if value.ndim > 1:
        return Entries(map(as_written, value))
    return Entries((value * 1 if value.dtype == bool else value).tolist())


def with_entries(values: Mapping[str, object]) -> dict[str, object]:
    found = dict(values)
    for name, value in values.items():
        if isinstance(value, Entries):
            found |= with_entries({f"{name}[{i}]": entry for i, entry in enumerate(value)})
    return found


def replaced(values: Mapping[str, object], new: Mapping[str, object]) -> dict[str, object]:
    """With the `new` values of some variables and entries."""

    def put(label: str, value: object) -> object:
        if isinstance(value, Entries):
            return Entries(put(f"{label}[{i}]", entry) for i, entry in enumerate(value))
        return new.get(label, value)

    return {name: put(name, value) for name, value in values.items()}
