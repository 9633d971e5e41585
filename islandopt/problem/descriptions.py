"""A variable as the text that a run's set-up holds, and what can be read back from that text."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .bounds import Declared
from .kinds import Array, Kind
from .kinds.base import shown_options
from .variables import Choice, Variable

_FORM = re.compile(
    r"""(\w+)\((.*?)(?:, shape=(\([\d, ]+\)))?(?:(?:, )?when=('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"))?\)""", re.DOTALL
)


def text(variable: Declared) -> str:
    """Stored runs are compared by it, so it may not change."""
    single = variable.entry if isinstance(variable, Array) else variable
    arguments = single.arguments if isinstance(single, Kind) else _arguments(single)
    shape = [f"shape={variable.shape}"] if isinstance(variable, Array) else []
    when = [f"when={variable.when!r}"] if variable.when else []
    return f"{type(single).__name__}({', '.join([*arguments, *shape, *when])})"


def _arguments(variable: Variable) -> list[str]:
    if isinstance(variable, Choice):
        return [shown_options(variable.options)]
    return [repr(variable.low), repr(variable.high), *(["log=True"] if variable.log else [])]


class Described(NamedTuple):
    kind: str  # the name of its class
    arguments: str
    shape: tuple[int, ...]
    when: str

    @classmethod
    def of(cls, text: str) -> "Described":
        kind, arguments, shape, when = _FORM.fullmatch(text).groups()  # type: ignore[union-attr]
        return cls(kind, arguments, ast.literal_eval(shape or "()"), ast.literal_eval(when or "''"))

    @property
    def is_structure(self) -> bool:
        """Whether it is neither a number nor an option, nor an array of those."""
        return self.kind not in ("Real", "Integer", "Choice")


def is_empty(cell: object) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def as_given(described: Mapping[str, str], cells: Mapping[str, Any]) -> dict[str, Any]:
    """A row of a table as the objective was given it: with arrays, and without the variables that were inactive."""
    point = {}
    for name, cell in cells.items():
        variable = Described.of(described[name])
        if not (variable.when and is_empty(cell)):
            is_array = variable.shape or (variable.is_structure and variable.kind != "Genome")
            if is_array and (variable.shape or np.asarray(cell, object).size == sum(map(_is_number, np.ravel(cell)))):
                cell = np.array(cell, bool if variable.kind == "Bits" else None)
            point[name] = int(cell) if variable.kind == "Integer" and not variable.shape else cell
    return point


def _is_number(entry: object) -> bool:
    return isinstance(entry, int | float | np.number)


def as_cells(column: np.ndarray) -> np.ndarray:
    """A variable's column with one cell a point, as a table needs it: an array becomes a list, and a bit 0 or 1."""
    if column.ndim == 1 and not (column.dtype.hasobject and np.ndarray in map(type, column)):
        return column
    cells = (
        (cell * 1 if cell.dtype == bool else cell).tolist() if isinstance(cell, np.ndarray) else cell for cell in column
    )
    return np.fromiter(cells, object, len(column))
