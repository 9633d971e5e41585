"""A result's variables and their ranges."""

import ast
import contextlib
import math
import re
from dataclasses import dataclass

import numpy as np

from ..support import Plain
from .result import RunResult
from .tables import variable_column

AT_BOUND = 1e-4  # of the range


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Range:
    name: str
    column: str  # in the evaluations
    low: float = 0.0
    high: float = 0.0
    log: bool = False
    whole: bool = False
    options: tuple[Plain, ...] = ()

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(option, int | float) for option in self.options)

    @property
    def text(self) -> str:
        if not self.varies:
            return "a constant"
        if not self.options:
            kind = ", whole numbers" * self.whole + ", on a log scale" * self.log
            return f"{_short(self.low)} to {_short(self.high)}{kind}"
        if self.is_numeric and len(self.options) > 6:
            return f"{len(self.options)} values from {_short(self.low)} to {_short(self.high)}"
        return ", ".join(map(_short, self.options[:12])) + ", ..." * (len(self.options) > 12)

    def place(self, value: Plain) -> float | None:
        """0 at the lower bound and 1 at the upper; None where there is no order, or no room."""
        if not self.is_numeric or self.low == self.high:
            return None
        scale = math.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))

    @property
    def varies(self) -> bool:
        return self.low < self.high or len(self.options) > 1

    def units(self, values: np.ndarray) -> np.ndarray:
        """Each value's place from 0 to 1. Options lie evenly, in their order."""
        if self.options:
            places = {str(option): place for place, option in enumerate(self.options)}
            places |= {str(float(o)): p for p, o in enumerate(self.options) if isinstance(o, int)}
            found = [places.setdefault(getattr(v, "__name__", None) or str(v), len(self.options)) for v in values]
            return np.array(found) / max(len(self.options) - 1, 1)
        ends, values = np.array([self.low, self.high]), np.asarray(values, float)
        (low, high), values = (np.log(ends), np.log(values)) if self.log else (ends, values)
        return (values - low) / (high - low)

    def remark(self, value: Plain) -> str:
        if (place := self.place(value)) is None:
            return "fixed" if self.is_numeric else ""
        near = 0.0 if self.whole or self.options else AT_BOUND
        return "at its lower bound" if place <= near else "at its upper bound" if place >= 1 - near else ""


def ranges(result: RunResult) -> list[Range]:
    """Read from the set-up's text, which results of every format have."""
    found = []
    for j, (name, text) in enumerate(result.setup["bounds"].items()):
        column = variable_column(name) if result.setup["variables"] else f"x{j}"
        kind, _, inner = text[:-1].partition("(")
        if kind != "Choice":
            low, high = ast.literal_eval(inner.removesuffix(", log=True"))
            found.append(Range(name, column, low, high, inner.endswith("log=True"), kind == "Integer"))
            continue
        options = (inner[1:-1],)
        with contextlib.suppress(ValueError, SyntaxError):
            options = tuple(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", inner)))
        low, high = (min(options), max(options)) if Range(name, column, options=options).is_numeric else (0, 0)
        found.append(Range(name, column, low, high, low > 0 and high > 20 * low, options=options))
    return found
