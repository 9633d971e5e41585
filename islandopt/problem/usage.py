"""How an expression may use the variables."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping

from ..support import checks
from ..support.errors import UsageError
from .bounds import Declared
from .expressions import TESTS, Apply, Comparison, Expression, split_entry
from .kinds import Array, Kind
from .variables import Choice, Real, name_of


def labels_of(name: str, variable: Declared) -> list[str]:
    """A name for each of its coordinates, as in t[0] or t[1][2]."""
    if not isinstance(variable, Kind):
        return [name]
    places = itertools.product(*map(range, variable.axes or (len(variable.parts),)))
    return [name + "".join(f"[{i}]" for i in place) for place in places]


def owner(variables: Collection[str]) -> Callable[[str], str]:
    """It gives the variable that a name or an entry's label belongs to."""
    return lambda name: name if name in variables else split_entry(name)[0]


def arrays_of(variables: Mapping[str, Declared]) -> dict[str, list[str]]:
    """The labels of each variable that has entries."""
    return {name: labels_of(name, v) for name, v in variables.items() if isinstance(v, Kind) and v.axes}


def is_vector(expression: Expression, variables: Mapping[str, Declared]) -> bool:
    """Whether it has a value for each entry of an array."""
    return any(isinstance(step, str) and isinstance(variables.get(step), Kind) for step in expression.steps)


def seems_strict(comparison: Comparison, variables: Mapping[str, Declared]) -> bool:
    """Whether it has < or > between whole numbers, where it matters that those mean the same as <= and >=."""
    excess = comparison.excess
    used = [variables.get(owner(variables)(name)) for name in excess.names]
    whole = all(v and not isinstance(v.entry if isinstance(v, Array) else v, Real) for v in used)
    is_condition = any(isinstance(step, Apply) and step.operation in TESTS for step in excess.steps)
    return whole and not is_condition and bool({"<", ">"} & set(excess.text.split()))


def check(expression: Expression, variables: Mapping[str, Declared], outputs: Collection[str] = ()) -> None:
    find = functools.partial(_variable, expression, variables)
    texts = {o for v in variables.values() if isinstance(v, Choice) for o in v.options if isinstance(o, str)}
    for name in sorted(texts & set(expression.variables(variables)) - {*variables, *outputs}):
        raise UsageError(f"`{expression.text}` uses {name}, which is an option; put it in quotes, as in {name!r}")
    expression.check([*outputs, *variables, *filter(find, expression.names)])
    for name, text in expression.texts:
        if not isinstance(variable := find(name), Choice):
            raise UsageError(f"`{expression.text}` compares {name} with text, but it is no choice")
        if text not in (options := list(map(name_of, variable.options))) and len(options) > 1:  # else it is held fixed
            hint = checks.suggest(text, options)
            raise UsageError(f"`{expression.text}` has {text!r}, which is no option of {name}. {hint}")
    for name in expression.numbers:
        variable = find(name)
        if isinstance(variable, Choice) and not _are_numbers(variable):
            hint = f"; compare it with text in quotes, as in {name} == {name_of(variable.options[0])!r}"
            raise UsageError(f"`{expression.text}` uses {name}, whose choices are not all numbers{hint}")
        if isinstance(variable, Kind) and not variable.holds_numbers:
            raise UsageError(f"`{expression.text}` uses {name}, which no expression can calculate with")
    for call, function, operand in expression.reductions:
        if not (set(operand.names) & set(outputs) or is_vector(operand, variables)):
            takes = "two or more numbers, or " * (function in ("min", "max"))
            raise UsageError(f"`{call}`: {function} takes {takes}a vector from a program's outputs, or an array")
    for part in expression, *(reduction.operand for reduction in expression.reductions):
        arrays = [variables[s] for s in part.steps if isinstance(s, str) and isinstance(variables.get(s), Kind)]
        if len({len(array.parts) for array in arrays}) > 1:  # type: ignore[union-attr]
            raise UsageError(f"`{expression.text}` pairs arrays that have different numbers of entries")


def _variable(expression: Expression, variables: Mapping[str, Declared], name: str) -> Declared | None:
    """What the name stands for: a variable, or an entry of one."""
    base, place = split_entry(name)
    if name in variables or not (place and isinstance(array := variables.get(base), Kind)):
        return variables.get(name)
    axes = array.axes or ()
    if len(place) != len(axes) or any(i >= n for i, n in zip(place, axes, strict=True)):
        has = f"{math.prod(axes)} entries, from {base}{'[0]' * len(axes)} on" if axes else "no entries"
        row = "; name one entry, or the whole array" * (len(place) < len(axes))
        raise UsageError(f"`{expression.text}` uses {name}, but {base} has {has}{row}")
    return array.entry if isinstance(array, Array) else array


def _are_numbers(choice: Choice) -> bool:
    return choice.is_numeric or all(isinstance(option, bool) for option in choice.options)
