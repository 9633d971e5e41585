"""Arithmetic expressions and comparisons, as a study writes them. They are parsed here, and never run as Python."""

import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..support import checks
from ..support.errors import UsageError

LONGEST = 2000  # characters
DEEPEST = 50  # brackets, signs and powers within each other

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)|(?P<name>x\[[0-9]+\]|[^\W\d]\w*)"
    r"|(?P<sign>\*\*|<=|>=|==|[-+*/^(),<>])|(?P<other>\S))"
)
_COMPARISONS = ("<=", ">=", "==", "<", ">")
_BINARY = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4, "**": 4}  # how tightly each binds; a sign in front has 3
_OPERATIONS: dict[str, Callable[..., float]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow, "**": math.pow},
    "negative": operator.neg,
}
_OF_ONE = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh floor ceil"
FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _OF_ONE.split()},
    **{"abs": abs, "min": min, "max": max, "hypot": math.hypot},
}
_OF_SEVERAL = ("min", "max", "hypot")
_CONSTANTS = {"pi": math.pi}
_BY_ELEMENT = {"^": "power", "**": "power", "min": "minimum", "max": "maximum", "/": "divide"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")
}  # NumPy's names, where they differ
REDUCTIONS: dict[str, Callable[[np.ndarray], float]] = {
    **{"max": np.max, "min": np.min, "sum": np.sum, "mean": np.mean},
    **{"rms": lambda v: np.sqrt(np.mean(v * v)), "first": lambda v: v[0], "last": lambda v: v[-1]},
}


class UnequalLengths(Exception):
    """Two vectors in an expression cannot be paired by element."""


class _Apply(NamedTuple):
    operation: str
    operands: int


_ABS = _Apply("abs", 1)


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
    steps: tuple[float | str | _Apply | Reduction, ...]  # numbers, names and operations, each after its operands

    @property
    def names(self) -> list[str]:
        return self.needs(())

    @property
    def reductions(self) -> list[Reduction]:
        return [step for step in self.steps if isinstance(step, Reduction)]

    def needs(self, recorded: Container[str]) -> list[str]:
        """The names that its value is worked out from, if the reductions among `recorded` are known."""
        found = [step for step in self.steps if isinstance(step, str)]
        for text, _, operand in self.reductions:
            found += [text] if text in recorded else operand.names
        return found

    @property
    def signs(self) -> tuple[int, ...]:
        """Those that `signed` takes: 0, and if it has one `abs`, 1 and -1."""
        return (0, 1, -1) if self.steps.count(_ABS) == 1 else (0,)

    def signed(self, sign: int) -> "Expression":
        """With its `abs` taken as if the operand had this sign; 0 leaves it as it is."""
        by = {0: [_ABS], 1: [], -1: [_Apply("negative", 1)]}[sign]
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
        """Some of the `values` may be arrays, which are paired by element."""
        stack: list[Any] = []
        try:
            for step in self.steps:
                if isinstance(step, _Apply):
                    stack[-step.operands :] = [_applied(step.operation, stack[-step.operands :])]
                elif isinstance(step, Reduction):
                    stack.append(step(values))
                else:
                    value: Any = values.get(step, _CONSTANTS.get(step)) if isinstance(step, str) else step
                    stack.append(value if isinstance(value, np.ndarray) else float(value))
        except (ArithmeticError, ValueError):
            return math.nan
        return stack[0]

    def linear(self, names: list[str]) -> list[float] | None:
        """A coefficient for each of `names`, and then the constant; None unless it is written as linear in them."""
        varies: list[bool] = []
        for step in self.steps:
            if isinstance(step, _Apply):
                operands, operation = varies[-step.operands :], step.operation
                scaled = (operation == "*" and not all(operands)) or (operation == "/" and not operands[1])
                if any(operands) and not (scaled or operation in ("+", "-", "negative")):
                    return None
                varies[-step.operands :] = [any(operands)]
            elif isinstance(step, Reduction) or (isinstance(step, str) and step not in (*names, *_CONSTANTS)):
                return None
            else:
                varies.append(step in names)
        origin, far = dict.fromkeys(names, 0.0), 2.0**200  # so far that the constant rounds nothing away
        form = [(self({**origin, name: far}) - self(origin)) / far if name in self.steps else 0.0 for name in names]
        return [*form, self(origin)] if all(map(math.isfinite, [*form, self(origin)])) else None


def _applied(operation: str, operands: list[Any]) -> Any:
    function = _OPERATIONS.get(operation) or FUNCTIONS[operation]
    if not (lengths := {len(operand) for operand in operands if isinstance(operand, np.ndarray)}):
        return math.nan if any(map(math.isnan, operands)) else float(function(*operands))
    if len(lengths) > 1:
        raise UnequalLengths(" and ".join(map(str, sorted(lengths))))
    function = getattr(np, _BY_ELEMENT.get(operation, operation), function)
    with np.errstate(all="ignore"):
        found = functools.reduce(function, operands) if len(operands) > 1 else function(*operands)
    return np.where(np.isfinite(found), found, math.nan)


class Comparison(NamedTuple):
    excess: Expression  # at most 0 where an inequality holds; its text is the comparison's
    is_equality: bool


def parse(text: str) -> Expression:
    parser = _Parser(text)
    expression = parser.expression()
    parser.expect("")
    return expression


def parse_comparisons(text: str) -> list[Comparison]:
    """`a <= b`, or a chain such as `1 <= a <= 2`. `<` means the same as `<=`."""
    parser, signs = _Parser(text), []
    sides = [parser.expression()]
    while parser.next in _COMPARISONS:
        signs.append(parser.take())
        sides.append(parser.expression())
    parser.expect("" if signs else "<=, >= or ==")
    found = []
    for sign, (left, right) in zip(signs, itertools.pairwise(sides), strict=True):
        more, less = (right, left) if sign.startswith(">") else (left, right)
        excess = Expression(f"{left.text} {sign} {right.text}", (*more.steps, *less.steps, _Apply("-", 2)))
        found.append(Comparison(excess, sign == "=="))
    return found


class _Parser:
    """By precedence climbing."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise UsageError(f"an expression must be text, not {text!r}")
        if len(text) > LONGEST:
            raise UsageError(f"`{text[:40]}...` has {len(text)} characters, and an expression may have {LONGEST}")
        self._text, self._tokens, self._at = text, list(_TOKEN.finditer(text.rstrip())), 0
        self._steps: list[float | str | _Apply | Reduction] = []

    @property
    def next(self) -> str:
        return self._tokens[self._at][0].strip() if self._at < len(self._tokens) else ""

    def take(self) -> str:
        token, self._at = self.next, self._at + 1
        return token

    def expect(self, token: str) -> None:
        if self.next != token:
            self._refuse(token or "an operator")
        self._at += 1

    def _refuse(self, wanted: str) -> NoReturn:
        place = f"has {self.next!r} at character {self._offset() + 1}" if self.next else "ends"
        hint = "; write == for an equality" if self.next == "=" else ""
        raise UsageError(f"`{self._text}` {place}, where {wanted} should be{hint}")

    def _offset(self) -> int:
        return self._tokens[self._at].end() - len(self.next) if self.next else len(self._text)

    def expression(self) -> Expression:
        first, self._steps = self._offset(), []
        self._climb(1, 0)
        return Expression(" ".join(self._text[first : self._offset()].split()), tuple(self._steps))

    def _climb(self, tightness: int, depth: int) -> None:
        if depth > DEEPEST:
            raise UsageError(f"`{self._text[:40]}...` is nested more than {DEEPEST} deep")
        self._operand(depth)
        while _BINARY.get(self.next, 0) >= tightness:
            sign = self.take()
            is_power = _BINARY[sign] == 4  # which groups to the right
            self._climb(3 if is_power else _BINARY[sign] + 1, depth + is_power)
            self._steps.append(_Apply(sign, 2))

    def _operand(self, depth: int) -> None:
        kind = self._tokens[self._at].lastgroup if self.next else None
        if kind == "number":
            self._steps.append(float(self.take().lower().replace("d", "e")))
        elif kind == "name":
            first, name = self._offset(), self.take()
            self._call(name, first, depth) if self.next == "(" else self._steps.append(name)
        elif self.next in ("-", "+"):
            sign = self.take()
            self._climb(3, depth + 1)
            self._steps += [_Apply("negative", 1)] * (sign == "-")
        elif self.next == "(":
            self.take()
            self._climb(1, depth + 1)
            self.expect(")")
        else:
            self._refuse("a number, a name or (")

    def _call(self, name: str, first: int, depth: int) -> None:
        if name not in (known := [*FUNCTIONS | REDUCTIONS]):
            raise UsageError(f"`{self._text}` calls {name!r}, which is no function. {checks.suggest(name, known)}")
        operands, begun = 0, len(self._steps)
        while not operands or self.next == ",":
            self.take()
            self._climb(1, depth + 1)
            operands += 1
        self.expect(")")
        if operands == 1 and name in REDUCTIONS:
            text = " ".join(self._text[first : self._offset()].split())
            self._steps[begun:] = [Reduction(text, name, Expression(text, tuple(self._steps[begun:])))]
        elif (operands > 1) != (name in _OF_SEVERAL):
            takes = "two or more numbers" if operands == 1 else "one vector" if name in REDUCTIONS else "one number"
            raise UsageError(f"`{self._text}`: {name} takes {takes}")
        else:
            self._steps.append(_Apply(name, operands))
