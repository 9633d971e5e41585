"""Conditions that choose rows of a table, such as `mass == 0 or (stress > 1e9 and material == 'steel')`.

Each side of a comparison is an expression, as in a study, or text in quotes. Unlike in a constraint, `<` is strict.
"""

import itertools
import operator
import re
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from ..support import checks
from ..support.errors import UsageError
from . import parsing
from .expressions import split_entry

_SIGNS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[<>=!]=|\w+(?:\[\d+\])?|\S""")
_ENTRY = re.compile(r"(\w+)(?:\[\d+\])+")
_DECIDING = {*_SIGNS, "and", "or", "not"}  # Brackets that hold one of these are no part of an expression.

Tokens = list[re.Match[str]]


def rows_where(condition: str, table: Mapping[str, np.ndarray]) -> np.ndarray:
    """True for each row that meets the condition. A comparison with a cell that is empty is false."""
    if not isinstance(condition, str) or not 0 < len(condition.strip()) <= parsing.LONGEST:
        raise UsageError(f"where must be a condition such as 'mass == 0', not {str(condition)[:60]!r}")
    try:
        return _Condition(condition, table).rows(list(_TOKEN.finditer(condition)))
    except RecursionError:
        raise UsageError("where has too many brackets within each other") from None


def _without_index(name: str) -> str:
    """`fun[1]` and `fun1` are the same column, as are `x[0]` and `x0`."""
    return re.sub(r"\[(\d+)\]", r"\1", name)


def _split(tokens: Tokens, marks: set[str]) -> tuple[list[Tokens], list[str]]:
    """The parts between those marks that are outside all brackets, and the marks."""
    parts, found, depth = [Tokens()], [], 0
    for token in tokens:
        depth += (token[0] == "(") - (token[0] == ")")
        if not depth and token[0] in marks:
            parts.append([])
            found.append(token[0])
        else:
            parts[-1].append(token)
    return parts, found


class _Condition:
    def __init__(self, text: str, table: Mapping[str, np.ndarray]) -> None:
        self._text, self._table = text, {_without_index(name): column for name, column in table.items()}
        self._arrays = {name for name, cells in table.items() if cells.dtype == object and list in map(type, cells)}
        self._count = len(next(iter(table.values())))

    def rows(self, tokens: Tokens) -> np.ndarray:
        for word, combine in ("or", np.logical_or), ("and", np.logical_and):
            if len(parts := _split(tokens, {word})[0]) > 1:
                return combine.reduce([self.rows(part) for part in parts])
        if tokens and tokens[0][0] == "not":
            return ~self.rows(tokens[1:])
        sides, signs = _split(tokens, set(_SIGNS))
        if signs:
            pairs = zip(signs, itertools.pairwise(map(self._cells, sides)), strict=True)
            return np.logical_and.reduce([self._compared(sign, *pair) for sign, pair in pairs])
        if tokens and (tokens[0][0], tokens[-1][0]) == ("(", ")") and _DECIDING & {token[0] for token in tokens}:
            return self.rows(tokens[1:-1])
        if "=" in (token[0] for token in tokens) or (cells := self._cells(tokens)).dtype != bool:
            self._refuse("needs a comparison, with ==, !=, <, <=, > or >=")
        return cells

    def _cells(self, tokens: Tokens) -> np.ndarray:
        """The value of one side of a comparison, in each row."""
        if not tokens:
            self._refuse("lacks a part")
        text = self._text[tokens[0].start() : tokens[-1].end()]
        if len(tokens) == 1 and len(text) > 1 and text[0] in "'\"":
            return np.full(self._count, text[1:-1], object)
        text = _ENTRY.sub(lambda entry: entry[0] if entry[1] in self._arrays else _without_index(entry[0]), text)
        if text in self._table and text not in self._arrays:
            return self._table[text]
        expression = parsing.parse(text)
        for name in expression.needs(self._table):
            if name not in self._table and name != "pi" and split_entry(name)[0] not in self._arrays:
                self._refuse(
                    f"uses {name!r}, which is no column; text goes in quotes. {checks.suggest(name, list(self._table))}"
                )
        used = {*expression.needs(self._table), *(reduction.text for reduction in expression.reductions)}
        columns = {name: self._numbers(self._table[name]) for name in used & self._table.keys() - self._arrays}
        columns |= {name: self._table[name] for name in self._arrays}
        rows = ({name: c[row] for name, c in columns.items() if c[row] is not None} for row in range(self._count))
        try:
            return np.array(list(map(expression, rows)))
        except (IndexError, TypeError):
            self._refuse("must name an entry that the array has, as in t[0], or use sum, min or max")

    def _numbers(self, cells: np.ndarray) -> np.ndarray:
        if any(isinstance(cell, str) for cell in cells.tolist()):
            self._refuse("takes text for a number. Compare text with == or != and text in quotes")
        try:
            return cells.astype(float)
        except (TypeError, ValueError):
            self._refuse("uses a column that holds neither numbers nor text")

    def _compared(self, sign: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if sign in ("==", "!=") and left.dtype.kind in "OU" and right.dtype.kind in "OU":
            pairs = zip(left.tolist(), right.tolist(), strict=True)
            return np.array([None not in (a, b) and _SIGNS[sign](str(a), str(b)) for a, b in pairs], bool)
        left, right = self._numbers(left), self._numbers(right)
        return _SIGNS[sign](left, right) & ~np.isnan(left) & ~np.isnan(right)

    def _refuse(self, problem: str) -> NoReturn:
        raise UsageError(f"where: `{self._text}` {problem}")
