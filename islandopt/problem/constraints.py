"""Constraints in any accepted form, brought to one: a vector g that is feasible where g <= 0."""

import contextlib
import logging
import math
import reprlib
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..support.describe import text
from ..support.errors import UsageError
from . import usage
from .expressions import Comparison, Expression
from .parsing import parse_comparisons
from .space import Point, Space, by_name
from .values import BadValue, as_numbers

log = logging.getLogger("islandopt")


@dataclass(frozen=True)
class Constraint:
    """`low <= function(x, *args) <= high`. Where the two are equal, `tolerance` is allowed either way."""

    name: str
    function: Callable[..., object]
    args: tuple[object, ...]
    low: np.ndarray
    high: np.ndarray
    tolerance: float
    keep: tuple[bool, ...] = ()  # for all values or each: the objective may not be called where it is broken
    conditional: frozenset[str] = frozenset()  # the variables that a point may lack

    @property
    def comparison(self) -> Comparison | None:
        return Comparison(cast(Expression, self.args[0]), self.has_equality) if self.function is _compared else None

    @property
    def is_linear(self) -> bool:
        compared = self.comparison
        return self.function is _linear or bool(
            compared and compared.excess.linear([n for n in compared.excess.names if n != "pi"])
        )

    def matrix(self, space: Space) -> np.ndarray | None:
        """Of SciPy's linear constraints, with a column a coordinate."""
        if self.function is not _linear:
            return None
        own = np.eye(space.width, space.dim)
        return own if self.args[0] is None else np.asarray(cast(np.ndarray, self.args[0]) @ own)

    def forbids(self, x: Point) -> bool:
        """Whether `x` breaks a part that is to be kept."""
        if not any(self.keep):
            return False
        values = as_numbers(self._value(x), self.name, "numbers")
        if len(self.low) not in (1, len(values)) or len(self.keep) not in (1, len(values)):
            raise BadValue(
                f"{self.name} returned {len(values)} values, but it has {max(len(self.low), len(self.keep))} limits"
            )
        margin = self.tolerance * (self.low == self.high)
        return bool((~((self.low - values <= margin) & (values - self.high <= margin)) & self.keep).any())

    def _value(self, x: Point) -> object:
        """A function that asks for an inactive variable is met: it has the value of its limit.

        If it returns several values, it is asked again with NaN for those variables, and the others stay in force.
        """
        try:
            return self.function(x, *self.args)
        except KeyError as error:
            if not (error.args and error.args[0] in self.conditional and error.args[0] not in x):
                raise
        met = np.where(self.high < math.inf, self.high, np.where(self.low > -math.inf, self.low, 0.0))
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            filled = dict.fromkeys(self.conditional, np.float64("nan")) | dict(by_name(x))
            values = as_numbers(self.function(filled, *self.args), self.name, "numbers")
            return np.where(np.isnan(values) | (not np.isnan(values).any()), met, values)
        return met

    @property
    def has_equality(self) -> bool:
        return bool((self.low == self.high).any())

    def describe(self) -> str:
        if self.function is _compared:
            return self.name + f" within {self.tolerance:g}" * self.has_equality
        low, high = (text(ends.squeeze().tolist()) for ends in (self.low, self.high))
        arguments = "".join(f", {text(argument)}" for argument in self.args)
        return f"{low} <= g(x{arguments}) <= {high}" + f" within {self.tolerance:g}" * self.has_equality

    def __call__(self, x: Point, inequalities: dict[str, float], equalities: dict[str, float]) -> list[float]:
        """The g values. Each constraint's excess over its nearer limit also goes into one of the dicts, by name."""
        value = self._value(x)
        if isinstance(value, bool | np.bool_):
            raise BadValue(f"{self.name} returned {value}; return a number that is at most 0 where feasible")
        values = [value] if isinstance(value, float) else as_numbers(value, self.name, "numbers").tolist()
        lows, highs = self.low.tolist(), self.high.tolist()
        if len(lows) == 1:
            lows, highs = lows * len(values), highs * len(values)
        elif len(lows) != len(values):
            raise BadValue(f"{self.name} returned {len(values)} values, but it has {len(lows)} limits")
        g = []
        for i, (v, low, high) in enumerate(zip(values, lows, highs, strict=True)):
            name = f"{self.name}[{i}]" if len(values) > 1 else self.name
            if low == high:
                equalities[name] = v - high
            else:
                inequalities[name] = max(low - v, v - high) if low > -math.inf else v - high
            margin = self.tolerance if low == high else 0.0
            if low > -math.inf:
                g.append(low - v - margin)
            if high < math.inf:
                g.append(v - high - margin)
        return g


def _linear(x: Point, matrix: np.ndarray | None) -> np.ndarray:
    vector = np.hstack(list(map(_entries, x.values()))) if isinstance(x, Mapping) else x
    return vector if matrix is None else matrix @ vector


def _entries(value: object) -> np.ndarray | float:
    return value.ravel().astype(float) if isinstance(value, np.ndarray) and value.ndim else _number(value) or 0.0


def _number(value: Any) -> float | None:
    """None for an option such as "steel", whose coefficient is 0."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _compared(x: Point, excess: Expression, is_equality: bool) -> float:
    return Comparison(excess, is_equality).worst(by_name(x))


def parse_constraints(given: object, space: Space, tolerance: float) -> list[Constraint]:
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    items = [part for item in listed for part in (parse_comparisons(item) if isinstance(item, str) else [item])]
    for item in items:
        if isinstance(item, Comparison):
            usage.check(item.excess, space.declared)
    found = [_parse(f"constraints[{i}]", item, space, tolerance) for i, item in enumerate(items)]
    for constraint in found:
        if (matrix := constraint.matrix(space)) is not None:
            if space.activity or not all(kind.holds_numbers for kind in space.kinds.values()):
                raise UsageError(f"{constraint.name} needs a column for each variable; write it as in 'a + 2*b <= 5'")
            for j in np.flatnonzero(matrix.any(axis=0)):
                if None in map(_number, getattr(space.parts[j], "options", ())):
                    raise UsageError(f"{constraint.name} uses {space.labels[j]}, whose choices are not all numbers")
    return found


def screening(constraint: Constraint) -> Constraint:
    """With `keep_feasible`, unless it is an equality: rounding might leave no point at which that holds."""
    return constraint if constraint.has_equality else replace(constraint, keep=(True,))


def of_variables(
    comparisons: Iterable[Comparison], space: Space, outputs: Container[str], tolerance: float
) -> list[Constraint]:
    """Those of a program's comparisons that use none of its `outputs`."""
    found = (c for c in comparisons if not any(name in outputs for name in c.excess.names))
    return [_parse("", comparison, space, tolerance) for comparison in found]


def _parse(name: str, item: Any, space: Space, tolerance: float) -> Constraint:
    dim = space.width
    args: tuple[Any, ...] = ()
    low: ArrayLike
    high: ArrayLike
    if isinstance(item, Mapping):  # SciPy's older form, in which "ineq" means fun(x) >= 0
        kind = str(item.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(item.get("fun")):
            raise UsageError(f"{name} as a dict needs 'type' ('eq' or 'ineq') and a callable 'fun'")
        function, args, low, high = (
            item["fun"],
            tuple(item.get("args", ())),
            0,
            0 if kind == "eq" else math.inf,
        )
    elif hasattr(item, "lb") and hasattr(item, "ub"):
        function, low, high = getattr(item, "fun", _linear), item.lb, item.ub
        if function is _linear:
            args = (getattr(item, "A", None),)
            if args[0] is not None and args[0].shape[1] != dim:
                raise UsageError(f"{name} has a matrix of {args[0].shape[1]} columns, but there are {dim} variables")
    elif isinstance(item, Comparison):
        name, function, low, high = item.excess.text, _compared, 0 if item.is_equality else -math.inf, 0
        args = (item.excess, item.is_equality)
        if usage.seems_strict(item, space.declared):
            log.warning("the constraint `%s` also allows the two sides to be equal; write it with <= or >=", name)
    elif callable(item):
        function, low, high = item, -math.inf, 0
    else:
        raise UsageError(
            f"{name} must be a function with g(x) <= 0, a comparison, or a SciPy constraint, not {reprlib.repr(item)}"
        )
    try:
        lows, highs = (np.ravel(ends) for ends in np.broadcast_arrays(np.array(low, float), np.array(high, float)))
    except ValueError:
        raise UsageError(f"{name} must have as many lower limits as upper ones, all numbers") from None
    if not (lows <= highs).all():
        raise UsageError(f"{name} has a lower limit that is NaN or above its upper limit")
    keep = tuple(np.ravel(getattr(item, "keep_feasible", False)).astype(bool).tolist())
    if any(keep) and function is not _linear and (lows == highs).any():
        raise UsageError(f"{name} is an equality, which no search can stay on; leave out its keep_feasible")
    return Constraint(name, function, args, lows, highs, tolerance, keep, frozenset(space.activity.conditions))
