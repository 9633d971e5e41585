"""A result as an engineer reads it: the variables against their ranges, the constraints' margins, the failures."""

import ast
import contextlib
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..evaluation.evaluations import Failures
from ..results.result import RunResult
from ..results.tables import value_columns, variable_column
from ..support import Plain
from .summary import number, variables

_AT_BOUND = 1e-4  # of the range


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
        if not self.options:
            kind = ", whole numbers" if self.whole else ", on a log scale" if self.log else ""
            return f"{number(self.low)} to {number(self.high)}{kind}"
        if self.is_numeric and len(self.options) > 6:
            return f"{len(self.options)} values from {number(self.low)} to {number(self.high)}"
        return ", ".join(map(number, self.options[:12])) + ", ..." * (len(self.options) > 12)

    def place(self, value: Plain) -> float | None:
        """0 at the lower bound and 1 at the upper; None where there is no order, or no room."""
        if not self.is_numeric or self.low == self.high:
            return None
        scale = math.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))

    def remark(self, value: Plain) -> str:
        if (place := self.place(value)) is None:
            return "fixed" if self.is_numeric else ""
        near = 0.0 if self.whole or self.options else _AT_BOUND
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


def values(result: RunResult) -> list[tuple[Range, Plain]]:
    return list(zip(ranges(result), variables(result).values(), strict=True))


class Margin(NamedTuple):
    name: str
    margin: float  # how far inside; negative if it is not met
    remark: str


def margins(result: RunResult) -> list[Margin]:
    table, found = result.tables.get("constraints"), []
    for name, value, equality in zip(*table.values(), strict=True) if table else ():
        margin = result.setup["equality_tol"] - abs(value) if equality else 0.0 - value
        seen = np.asarray(result.tables.get("evaluations", {}).get(name, [0.0]), float)
        spread = float(np.median(np.abs(seen[np.isfinite(seen)]))) if np.isfinite(seen).any() else 0.0
        remark = (
            "not met" if not margin >= 0 else "met" if equality or margin > _AT_BOUND * spread else "met, at its limit"
        )
        found.append(Margin(str(name), margin, remark))
    return found


def failures(result: RunResult, most: int = 20) -> list[tuple[str, int]]:
    reasons = result.tables.get("evaluations", {}).get("error", ())
    return Failures(reason for reason in reasons if reason).most_common(most)


def objective_names(result: RunResult) -> list[str]:
    return (result.setup.get("program") or {}).get("objective") or value_columns(result.setup["n_objectives"])
