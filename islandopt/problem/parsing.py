"""From the text of an expression, a comparison or a condition to its steps."""

import functools
import itertools
import re
from typing import NoReturn

from ..support import checks
from ..support.errors import UsageError
from .expressions import FUNCTIONS, REDUCTIONS, TESTS, Apply, Comparison, Expression, Is, Reduction, Step

LONGEST = 2000  # characters
DEEPEST = 50  # brackets, signs and powers within each other

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*(?:\[[0-9]+\])*)"
    r"""|(?P<text>'[^']*'|"[^"]*")|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S))"""
)
_COMPARISONS = ("<=", ">=", "==", "<", ">")
_BINARY = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4, "**": 4}  # how tightly each binds; a sign in front has 3
_HINTS = {"=": "; write == for an equality", "[": "; name one entry, counting from 0, as in t[2] or w[0][1]"}
_OF_SEVERAL = ("min", "max", "hypot")


def parse(text: str) -> Expression:
    parser = _Parser(text)
    expression = parser.expression()
    parser.expect("")
    return expression


def parse_condition(text: str) -> Expression:
    """It is 1 where it holds and 0 where it does not. Here `<` is strict, and `==` exact."""
    parser = _Parser(text)
    condition = parser.expression(is_condition=True)
    parser.expect("")
    return condition


def parse_comparisons(text: str) -> list[Comparison]:
    """`a <= b`, or a chain such as `1 <= a <= 2`. `<` means the same as `<=`.

    Any other condition, such as `kind != 'belt' or d <= 5`, is broken by 1/2 where it does not hold.
    """
    try:
        return _chain(text)
    except UsageError:
        if not (isinstance(text, str) and any(map(_marks_a_condition, _TOKEN.finditer(text)))):
            raise
    condition = parse_condition(text)
    return [Comparison(Expression(condition.text, (0.5, *condition.steps, Apply("-", 2))), False)]


def _marks_a_condition(token: re.Match[str]) -> bool:
    """`and` does not: two constraints tell the search by how much each is broken."""
    return token.lastgroup == "text" or token[0].strip() in ("!=", "or", "not", "in")


def _chain(text: str) -> list[Comparison]:
    parser, signs = _Parser(text), []
    sides = [parser.expression()]
    while parser.next in _COMPARISONS:
        signs.append(parser.take())
        sides.append(parser.expression())
    parser.expect("" if signs else "<=, >= or ==")
    found = []
    for sign, (left, right) in zip(signs, itertools.pairwise(sides), strict=True):
        more, less = (right, left) if sign.startswith(">") else (left, right)
        excess = Expression(f"{left.text} {sign} {right.text}", (*more.steps, *less.steps, Apply("-", 2)))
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
        self._steps: list[Step] = []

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
        hint = _HINTS.get(self.next, "")
        raise UsageError(f"`{self._text}` {place}, where {wanted} should be{hint}")

    def _offset(self) -> int:
        return self._tokens[self._at].end() - len(self.next) if self.next else len(self._text)

    def _kind(self, ahead: int = 0) -> str | None:
        return self._tokens[self._at + ahead].lastgroup if self._at + ahead < len(self._tokens) else None

    def expression(self, is_condition: bool = False) -> Expression:
        first, self._steps = self._offset(), []
        self._condition(0) if is_condition else self._climb(1, 0)
        return Expression(" ".join(self._text[first : self._offset()].split()), tuple(self._steps))

    def _condition(self, depth: int, word: str = "or") -> None:
        """Parts that are joined by this word. `and` binds more tightly than `or`."""
        part = functools.partial(self._condition, word="and") if word == "or" else self._test
        part(depth)
        while self.next == word:
            self.take()
            part(depth)
            self._steps.append(Apply(word, 2))

    def _test(self, depth: int) -> None:
        """A comparison or a chain of them, a test with `in`, or a number; perhaps after `not`."""
        after = self._tokens[self._at + 1][0].strip() if self._kind(1) else ""
        if self.next == "not" and (self._kind(1) in ("name", "number", "text") or after == "(") and depth <= DEEPEST:
            self.take()
            self._test(depth + 1)
            self._steps.append(Apply("not", 1))
            return
        left, tests = self._side(depth), 0
        if self.next in ("in", "not"):
            self._among(left, depth)
            return
        while self.next in TESTS:
            sign, right = self.take(), self._side(depth)
            self._steps += [*self._compared(sign, left, right), *[Apply("and", 2)] * bool(tests)]
            left, tests = right, tests + 1
        if not tests:
            self._steps += self._refuse("== or !=") if isinstance(left, str) else left

    def _among(self, left: str | list[Step], depth: int) -> None:
        if denied := self.next == "not":
            self.take()
        self.expect("in")
        end, options = "]" if self.next == "[" else ")", 0
        self.expect("[" if end == "]" else "(")
        while not options or self.next != end:
            self._steps += [*self._compared("==", left, self._side(depth)), *[Apply("or", 2)] * bool(options)]
            options += 1
            if self.next != end:
                self.expect(",")
        self.take()
        self._steps += [Apply("not", 1)] * denied

    def _side(self, depth: int) -> str | list[Step]:
        """The text between quotes, or else the steps of an expression."""
        if self._kind() == "text":
            return self.take()[1:-1]
        begun = len(self._steps)
        self._climb(1, depth)
        side, self._steps[begun:] = self._steps[begun:], []
        return side

    def _compared(self, sign: str, left: str | list[Step], right: str | list[Step]) -> list[Step]:
        if not (isinstance(left, str) or isinstance(right, str)):
            return [*left, *right, Apply(sign, 2)]
        text, other = (left, right) if isinstance(left, str) else (right, left)
        if sign not in ("==", "!=") or isinstance(other, str) or len(other) > 1 or not isinstance(other[0], str):
            raise UsageError(f"`{self._text}`: text can only be compared with a choice, by ==, != or in")
        return [Is(other[0], str(text)), *[Apply("not", 1)] * (sign == "!=")]

    def _climb(self, tightness: int, depth: int) -> None:
        if depth > DEEPEST:
            raise UsageError(f"`{self._text[:40]}...` is nested more than {DEEPEST} deep")
        self._operand(depth)
        while _BINARY.get(self.next, 0) >= tightness:
            sign = self.take()
            is_power = _BINARY[sign] == 4  # which groups to the right
            self._climb(3 if is_power else _BINARY[sign] + 1, depth + is_power)
            self._steps.append(Apply(sign, 2))

    def _operand(self, depth: int) -> None:
        kind = self._kind()
        if kind == "number":
            self._steps.append(float(self.take().lower().replace("d", "e")))
        elif kind == "name":
            first, name = self._offset(), self.take()
            self._call(name, first, depth) if self.next == "(" else self._steps.append(name)
        elif self.next in ("-", "+"):
            sign = self.take()
            self._climb(3, depth + 1)
            self._steps += [Apply("negative", 1)] * (sign == "-")
        elif self.next == "(":
            self.take()
            self._condition(depth + 1)
            self.expect(")")
        else:
            self._refuse("a number, a name or (")

    def _call(self, name: str, first: int, depth: int) -> None:
        if name not in (known := [*FUNCTIONS | REDUCTIONS]):
            raise UsageError(f"`{self._text}` calls {name!r}, which is no function. {checks.suggest(name, known)}")
        operands, begun = 0, len(self._steps)
        while not operands or self.next == ",":
            self.take()
            self._condition(depth + 1)
            operands += 1
        self.expect(")")
        if operands == 1 and name in REDUCTIONS:
            text = " ".join(self._text[first : self._offset()].split())
            self._steps[begun:] = [Reduction(text, name, Expression(text, tuple(self._steps[begun:])))]
        elif (operands > 1) != (name in _OF_SEVERAL):
            takes = "two or more numbers" if operands == 1 else "one vector" if name in REDUCTIONS else "one number"
            raise UsageError(f"`{self._text}`: {name} takes {takes}")
        else:
            self._steps.append(Apply(name, operands))
