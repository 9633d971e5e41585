"""What an objective returns when it has more to say than its value."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..support import Plain
from .values import BadValue, as_numbers

DEEPEST = 16  # Containers within each other are followed so far, as they may hold themselves.
DEEPEST_GENOME = 1000  # A genome never does.


@dataclass(frozen=True)
class Outcome:
    """The value of one evaluation, with its constraints and anything else worth keeping.

    value: a number, or one for each objective. NaN marks a failed point.
    constraints: `{name: g}`, each met where it is at most 0.
    info: `{name: anything}`, kept in `result.evaluations`.
    equalities: `{name: h}`, each met where it is within `equality_tol` of 0.

    From a batched objective, each of these has one entry per point; or it returns a list of outcomes.
    """

    value: object
    constraints: object = None
    info: Mapping[str, object] | None = None
    equalities: object = field(default=None, kw_only=True)

    def row(self, i: int, rows: int) -> "Outcome":
        """The outcome of point `i` of a batch. Its value is left out."""

        def pick(name: str, column: object, shared: bool) -> object:
            column = column.get() if hasattr(column, "__cuda_array_interface__") else column  # type: ignore[attr-defined]
            if (
                isinstance(column, list | tuple | np.ndarray)
                and np.ndim(np.asarray(column, object))
                and len(column) == rows
            ):
                return column[i]
            if shared:
                return column
            raise BadValue(f"the Outcome's {name} must have an entry for each of the {rows} points, as batched=True")

        def part(what: str, columns: object) -> object:
            if isinstance(columns, Mapping):
                return {name: pick(f"{what}[{name!r}]", c, False) for name, c in columns.items()}
            return None if columns is None else pick(what, columns, False)

        info = {name: pick(name, column, True) for name, column in self.info.items()} if self.info else None
        return Outcome(
            None, part("constraints", self.constraints), info, equalities=part("equalities", self.equalities)
        )


@dataclass(frozen=True)
class Judged(Outcome):
    """A program's. `entries` has, by a constraint's name, what `problem.entries` has found behind it."""

    entries: Mapping[str, tuple[int, np.ndarray]] = field(default_factory=dict, kw_only=True, repr=False, compare=False)


def named_numbers(what: str, given: object) -> dict[str, float]:
    """Constraints or equalities, one number a name. A vector's entries are named `name[0]`, `name[1]`, ..."""
    found = {}
    for name, value in given.items() if isinstance(given, Mapping) else () if given is None else [(what, given)]:
        source = f"the Outcome's {what}[{name!r}]"
        if np.asarray(value, object).size and isinstance(np.asarray(value, object).flat[0], bool | np.bool_):
            raise BadValue(
                f"{source} is {value}; give a number, such as `stress - limit`, so that the search can follow it"
            )
        numbers = as_numbers(value, source, "numbers").tolist()
        found.update(
            {str(name): numbers[0]} if len(numbers) == 1 else {f"{name}[{i}]": v for i, v in enumerate(numbers)}
        )
    return found


def plain_info(info: object) -> dict[str, Plain]:
    """`info` as JSON can hold it, so that it is the same on any worker and after a resume."""
    if not isinstance(info, Mapping | None):
        raise BadValue(f"the Outcome's info must be a dict, not {type(info).__name__}")
    return {str(name): plain_value(value) for name, value in (info or {}).items()}


def plain_value(value: object, depth: int = DEEPEST) -> Plain:
    """Arrays become lists, and anything that is no number, text or container becomes its text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    for kind in bool, int, float, str:
        if isinstance(value, kind):
            return value if type(value) is kind else str(value) if kind is str else kind(value)
    if depth and isinstance(value, Mapping):
        return {str(name): plain_value(part, depth - 1) for name, part in value.items()}
    if depth and isinstance(value, list | tuple):
        return [plain_value(part, depth - 1) for part in value]
    return None if value is None else os.fspath(value) if isinstance(value, os.PathLike) else repr(value)
