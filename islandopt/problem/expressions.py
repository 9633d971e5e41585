"""Arithmetic expressions, comparisons and conditions. `parsing` makes them, and they are never run as Python."""

import functools
import math
import operator
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from ..support import checks
from ..support.errors import UsageError
from .variables import name_of

_ENTRY = re.compile(r"(.*?)((?:\[[0-9]+\])*)", re.DOTALL)
_OPERATIONS: dict[str, Callable[..., float]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow, "**": math.pow},
    "negative": operator.neg,
}
# In a condition, these give 1 or 0.
TESTS = {"<=": "less_equal", ">=": "greater_equal", "==": "equal", "!=": "not_equal", "<": "less", ">": "greater"}
_OF_ONE = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh floor ceil"
FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _OF_ONE.split()},
    **{"abs": abs, "min": min, "max": max, "hypot": math.hypot},
}
_CONSTANTS = {"pi": math.pi, "true": 1.0, "True": 1.0, "false": 0.0, "False": 0.0}
_BY_ELEMENT = {"^": "power", "**": "power", "min": "minimum", "max": "maximum", "/": "divide"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")
}  # NumPy's names, where they differ
REDUCTIONS: dict[str, Callable[[np.ndarray], float]] = {
    **{"max": np.max, "min": np.min, "sum": np.sum, "mean": np.mean},
    **{"rms": lambda v: np.sqrt(np.mean(v * v)), "first": lambda v: v[0], "last": lambda v: v[-1]},
}


class UnequalLengths(Exception):
    """Two vectors in an expression cannot be paired by element."""


class Apply(NamedTuple):
    operation: str
    operands: int


_ABS = Apply("abs", 1)


class Is(NamedTuple):
    """1 if the choice of this name has the option that is written so, and else 0."""

    name: str
    option: str

    def __call__(self, values: Mapping[str, Any]) -> float | np.ndarray:
        if (value := _looked_up(values, self.name)) is _ABSENT:
            return math.nan
        if isinstance(value, np.ndarray):  # It is a column, with a row a point.
            return np.array([float(name_of(cell) == self.option) for cell in value])
        return float(name_of(value) == self.option)


_ABSENT = object()


def split_entry(label: str) -> tuple[str, tuple[int, ...]]:
    """`t[1][2]` is the entry (1, 2) of `t`."""
    name, indices = _ENTRY.fullmatch(label).groups()  # type: ignore[union-attr]
    return name, tuple(map(int, re.findall(r"[0-9]+", indices)))


def _looked_up(values: Mapping[str, Any], label: str) -> Any:
    if label in values:
        return values[label]
    name, place = split_entry(label)
    return functools.reduce(operator.getitem, place, values[name]) if name in values else _CONSTANTS.get(name, _ABSENT)


class Reduction(NamedTuple):
    """One number from a vector. It is recorded under its `text`, which can then stand in for the vector."""

    text: str
    function: str
    operand: "Expression"

    def __call__(self, values: Mapping[str, object]) -> float:
        if self.text in values:
            return float(values[self.text])  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            return float(REDUCTIONS[self.function](np.atleast_1d(self.operand.vector(values))))


@dataclass(frozen=True)
class Expression:
    text: str
    steps: "tuple[Step, ...]"  # numbers, names and operations, each after its operands

    @property
    def names(self) -> list[str]:
        return self.needs(())

    @property
    def reductions(self) -> list[Reduction]:
        return [step for step in self.steps if isinstance(step, Reduction)]

    def needs(self, recorded: Container[str]) -> list[str]:
        """The names that its value is worked out from, if the reductions among `recorded` are known."""
        found = [getattr(step, "name", step) for step in self.steps if isinstance(step, str | Is)]
        for text, _, operand in self.reductions:
            found += [text] if text in recorded else operand.names
        return cast(list[str], found)

    def variables(self, declared: Container[str]) -> list[str]:
        """Its names, without constants such as pi."""
        return [name for name in self.names if name in declared or name not in _CONSTANTS]

    @property
    def texts(self) -> list[Is]:
        """Each name that is compared with text, and that text."""
        own = [step for step in self.steps if isinstance(step, Is)]
        return own + [found for reduction in self.reductions for found in reduction.operand.texts]

    @property
    def numbers(self) -> list[str]:
        """The names that it calculates with."""
        own = [step for step in self.steps if isinstance(step, str)]
        return own + [found for reduction in self.reductions for found in reduction.operand.numbers]

    def entries(self, arrays: Mapping[str, list[str]]) -> "list[Expression]":
        """The same, written with the labels of the arrays' entries; one for each entry, if its value is a vector."""
        if not arrays.keys() & set(self.names):
            return [self]
        steps: list[Step] = []
        for step in self.steps:
            steps += _written_out(step, arrays) if isinstance(step, Reduction) else [step]
        labels = {step: arrays[step] for step in steps if isinstance(step, str) and step in arrays}
        rows = [dict(zip(labels, row, strict=True)) for row in zip(*labels.values(), strict=True)] or [{}]
        return [Expression(self.text, tuple(row.get(s, s) if isinstance(s, str) else s for s in steps)) for row in rows]

    @property
    def signs(self) -> tuple[int, ...]:
        """Those that `signed` takes: 0, and if it has one `abs`, 1 and -1."""
        return (0, 1, -1) if self.steps.count(_ABS) == 1 else (0,)

    def signed(self, sign: int) -> "Expression":
        """With its `abs` taken as if the operand had this sign; 0 leaves it as it is."""
        by = {0: [_ABS], 1: [], -1: [Apply("negative", 1)]}[sign]
        return Expression(self.text, tuple(new for step in self.steps for new in (by if step == _ABS else [step])))

    def naming(self, reduction: str) -> "Expression":
        """With the reduction of this text as a name, for which a vector may then be given."""
        steps = (reduction if isinstance(step, Reduction) and step.text == reduction else step for step in self.steps)
        return Expression(self.text, tuple(steps))

    def check(self, known: Iterable[str]) -> None:
        known = list(known)
        for name in self.names:
            if name not in known and name not in _CONSTANTS:
                raise UsageError(
                    f"`{self.text}` uses {name!r}, which is no output or variable. {checks.suggest(name, known)}"
                )

    def __call__(self, values: Mapping[str, object]) -> float:
        """Of numbers. NaN where it is undefined, as after a division by zero."""
        return float(self.vector(values))

    def vector(self, values: Mapping[str, Any]) -> float | np.ndarray:
        """Some of the `values` may be arrays, which are paired by element. One that is missing counts as NaN."""
        stack: list[Any] = []
        try:
            for step in self.steps:
                if isinstance(step, Apply):
                    stack[-step.operands :] = [_applied(step.operation, stack[-step.operands :])]
                elif isinstance(step, Reduction | Is):
                    stack.append(step(values))
                else:
                    stack.append(_as_floats(_looked_up(values, step) if isinstance(step, str) else step))
        except (ArithmeticError, ValueError):
            return math.nan
        return stack[0]

    def linear(self, names: list[str]) -> list[float] | None:
        """A coefficient for each of `names`, and then the constant; None unless it is written as linear in them."""
        varies: list[bool] = []
        for step in self.steps:
            if isinstance(step, Apply):
                operands, operation = varies[-step.operands :], step.operation
                scaled = (operation == "*" and not all(operands)) or (operation == "/" and not operands[1])
                if any(operands) and not (scaled or operation in ("+", "-", "negative")):
                    return None
                varies[-step.operands :] = [any(operands)]
            elif isinstance(step, Reduction | Is) or (isinstance(step, str) and step not in (*names, *_CONSTANTS)):
                return None
            else:
                varies.append(step in names)
        origin, far = dict.fromkeys(names, 0.0), 2.0**200  # so far that the constant rounds nothing away
        form = [(self({**origin, name: far}) - self(origin)) / far if name in self.steps else 0.0 for name in names]
        return [*form, self(origin)] if all(map(math.isfinite, [*form, self(origin)])) else None


Step = float | str | Apply | Is | Reduction


def _as_floats(value: Any) -> float | np.ndarray:
    if isinstance(value, np.ndarray | list):
        return np.asarray(value, float).ravel()
    return math.nan if value is _ABSENT else float(value)


def _written_out(reduction: Reduction, arrays: Mapping[str, list[str]]) -> list[Step]:
    """A reduction of arrays alone as steps on their entries."""
    terms, function = [list(entry.steps) for entry in reduction.operand.entries(arrays)], reduction.function
    if terms == [list(reduction.operand.steps)]:
        return [reduction]
    if function in ("first", "last"):
        return terms[0 if function == "first" else -1]
    terms = [[*term, 2.0, Apply("^", 2)] for term in terms] if function == "rms" else terms
    join = Apply(function if function in ("min", "max") else "+", 2)
    steps = [*terms[0], *(step for term in terms[1:] for step in (*term, join))]
    steps += [float(len(terms)), Apply("/", 2)] if function in ("mean", "rms") else []
    return [*steps, Apply("sqrt", 1)] if function == "rms" else steps


def _unknown(expression: Expression, is_inactive: Callable[[str], bool]) -> Expression:
    """With NaN for each inactive variable, and with products in which 0 outweighs that."""

    def changed(step: Step) -> Step:
        if isinstance(step, Reduction):
            return step._replace(operand=_unknown(step.operand, is_inactive))
        if isinstance(step, str | Is) and is_inactive(getattr(step, "name", step)):  # type: ignore[arg-type]
            return math.nan
        return Apply("times", 2) if step == Apply("*", 2) else step

    return Expression(expression.text, tuple(map(changed, expression.steps)))


def _decided(operation: str, operands: list[Any]) -> Any:
    """NaN stands for "unknown", as in Kleene's logic: it spreads, unless the other side of `and` or `or` decides."""
    unknown = functools.reduce(np.logical_or, map(np.isnan, operands))
    if operation == "or zero":
        found, unknown = np.where(unknown, 0.0, operands[0]), False
    elif operation == "times":
        zero = np.equal(operands[0], 0) | np.equal(operands[1], 0)
        found, unknown = np.where(zero, 0.0, np.multiply(*operands)), False
    elif operation in TESTS:
        found = getattr(np, TESTS[operation])(*operands)
    elif operation == "not":
        found = np.equal(operands[0], 0)
    elif operation == "and":
        found = np.not_equal(operands[0], 0) & np.not_equal(operands[1], 0)
        unknown = unknown & found
    else:
        found = (np.abs(operands[0]) > 0) | (np.abs(operands[1]) > 0)
        unknown = unknown & ~found
    found = np.where(unknown, math.nan, found)
    return found if found.ndim else float(found)


def _applied(operation: str, operands: list[Any]) -> Any:
    if len(lengths := {len(operand) for operand in operands if isinstance(operand, np.ndarray)}) > 1:
        raise UnequalLengths(" and ".join(map(str, sorted(lengths))))
    if (function := _OPERATIONS.get(operation) or FUNCTIONS.get(operation)) is None:
        return _decided(operation, operands)
    if not lengths:
        return math.nan if any(map(math.isnan, operands)) else float(function(*operands))
    function = getattr(np, _BY_ELEMENT.get(operation, operation), function)
    with np.errstate(all="ignore"):
        found = functools.reduce(function, operands) if len(operands) > 1 else function(*operands)
    return np.where(np.isfinite(found), found, math.nan)


class Comparison(NamedTuple):
    excess: Expression  # at most 0 where an inequality holds; its text is the comparison's
    is_equality: bool

    def applies(self, values: Container[str]) -> bool:
        """Whether these variables and outputs include all that it names. Else some variable is inactive."""
        needed = self.excess.needs(values)
        return all(name in values or name in _CONSTANTS or split_entry(name)[0] in values for name in needed)

    def without(self, is_inactive: Callable[[str], bool]) -> "Comparison":
        """It has an excess of 0 wherever that depends on an inactive variable. A product with 0 does not."""
        steps = (*_unknown(self.excess, is_inactive).steps, Apply("or zero", 1))
        return self._replace(excess=Expression(self.excess.text, steps))

    def worst(self, values: Mapping[str, Any]) -> float:
        """The excess of the entry that is worst off. A variable that the `values` lack is inactive."""
        if not self.applies(values):
            return self.without(lambda name: _looked_up(values, name) is _ABSENT).worst(values)
        if not isinstance(excess := self.excess.vector(values), np.ndarray):
            return excess
        return float(excess[np.argmax(np.abs(excess) if self.is_equality else excess)])
