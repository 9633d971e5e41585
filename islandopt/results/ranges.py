"""A result's variables and their ranges."""

import ast
import contextlib
import functools
import math
import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..problem.descriptions import Described, is_empty
from ..problem.expressions import split_entry
from ..support import Plain
from .result import RunResult
from .tables import variable_column

AT_BOUND = 1e-4  # of the range


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Range:
    """Of a variable, or of one entry of an array of numbers or options."""

    name: str
    column: str  # in the evaluations
    low: float = 0.0
    high: float = 0.0
    log: bool = False
    whole: bool = False
    options: tuple[Plain, ...] = ()
    entry: tuple[int, ...] = ()
    structure: str = ""  # what it is in words, if it has no range
    when: str = ""

    def of(self, point: Mapping[str, Any]) -> Any:
        """Its value; None where it is inactive."""
        return self.within(point.get(split_entry(self.name)[0] if self.entry else self.name))

    def within(self, cell: Any) -> Any:
        return None if is_empty(cell) else functools.reduce(operator.getitem, self.entry, cell)

    def cells(self, column: Iterable[Any]) -> np.ndarray:
        """Its own, of its variable's column."""
        return np.fromiter(map(self.within, column) if self.entry or self.when else column, object)

    @property
    def is_numeric(self) -> bool:
        return not self.structure and all(isinstance(option, int | float) for option in self.options)

    @property
    def text(self) -> str:
        return (self.structure or self._span) + f", when {self.when}" * bool(self.when)

    @property
    def _span(self) -> str:
        if not self.varies:
            return "a constant"
        if not self.options:
            kind = ", whole numbers" * self.whole + ", on a log scale" * self.log
            show = repr if _short(self.low) == _short(self.high) else _short
            return f"{show(self.low)} to {show(self.high)}{kind}"
        if self.is_numeric and len(self.options) > 6:
            return f"{len(self.options)} values from {_short(self.low)} to {_short(self.high)}"
        return ", ".join(map(_short, self.options[:12])) + ", ..." * (len(self.options) > 12)

    def place(self, value: Plain) -> float | None:
        """0 at the lower bound and 1 at the upper; None where there is no order, or no room."""
        if not self.is_numeric or self.low == self.high or value is None:
            return None
        scale = math.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))

    @property
    def varies(self) -> bool:
        return self.low < self.high or len(self.options) > 1 or bool(self.structure)

    def units(self, values: np.ndarray) -> np.ndarray:
        """Each value's place from 0 to 1. Options lie evenly, in their order. An inactive one is its stand-in."""
        if self.options:
            places = {str(option): place for place, option in enumerate(self.options)}
            places |= {str(float(o)): p for p, o in enumerate(self.options) if isinstance(o, int)}
            places |= {"None": 0} if self.when and "None" not in places else {}
            found = [places.setdefault(getattr(v, "__name__", None) or str(v), len(self.options)) for v in values]
            return np.array(found) / max(len(self.options) - 1, 1)
        ends, values = np.array([self.low, self.high]), np.asarray(values, float)
        (low, high), values = (np.log(ends), np.log(values)) if self.log else (ends, values)
        return np.where(np.isnan(values), 0.5, (values - low) / (high - low))

    def at(self, unit: float) -> Plain:
        """The inverse of `units`."""
        if self.options:
            return self.options[round(unit * (len(self.options) - 1))]
        value = self.low * (self.high / self.low) ** unit if self.log else self.low + unit * (self.high - self.low)
        return round(value) if self.whole else value

    def remark(self, value: Plain) -> str:
        if (place := self.place(value)) is None:
            return "fixed" if self.is_numeric and value is not None else ""
        near = 0.0 if self.whole or self.options else AT_BOUND
        return "at its lower bound" if place <= near else "at its upper bound" if place >= 1 - near else ""


def ranges(result: RunResult) -> list[Range]:
    """Read from the set-up's text, which results of every format have."""
    found = []
    for j, (name, text) in enumerate(result.setup["bounds"].items()):
        column = variable_column(name) if result.setup["variables"] else f"x{j}"
        described = Described.of(text)
        whole = replace(_range(name, column, described), when=described.when)
        places = np.ndindex(described.shape)
        found += [replace(whole, name=name + "".join(f"[{i}]" for i in place), entry=place) for place in places]
    return found


def _range(name: str, column: str, described: Described) -> Range:
    kind, inner = described.kind, described.arguments
    if described.is_structure:
        return Range(name, column, structure=_in_words(kind, inner))
    if kind != "Choice":
        low, high = ast.literal_eval(inner.removesuffix(", log=True"))
        return Range(name, column, low, high, inner.endswith("log=True"), kind == "Integer")
    options: tuple[Any, ...] = (inner[1:-1],)
    with contextlib.suppress(ValueError, SyntaxError):
        options = tuple(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", inner)))
    low, high = (min(options), max(options)) if Range(name, column, options=options).is_numeric else (0, 0)
    return Range(name, column, low, high, low > 0 and high > 20 * low, options=options)


def _in_words(kind: str, arguments: str) -> str:
    with contextlib.suppress(ValueError, SyntaxError, KeyError):
        items, *more = ast.literal_eval(f"({arguments},)")
        count = len(items) if isinstance(items, list) else int(np.prod(items))
        words = {"Permutation": f"an order of {count}", "Subset": f"{sum(more)} of {count}", "Bits": f"{count} bits"}
        return words[kind]
    return f"a {kind.lower()}"
