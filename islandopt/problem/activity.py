"""Which variables exist at a point, by their `when=` conditions."""

import graphlib
from collections.abc import Mapping
from typing import Any

from ..support.errors import UsageError
from . import parsing, usage
from .bounds import Declared
from .expressions import Expression


class Activity:
    """A condition that depends on an inactive variable does not hold, so conditions nest."""

    def __init__(self, variables: Mapping[str, Declared]) -> None:
        parsed = {name: _parsed(name, v.when, variables) for name, v in variables.items() if v.when is not None}
        needs = {name: dict.fromkeys(map(usage.owner(variables), c.variables(variables))) for name, c in parsed.items()}
        try:
            graph = {name: needs.get(name, {}) for name in variables if parsed}
            self.order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            first, *others = reversed(error.args[1])
            circle = ", which depends on ".join(others)
            raise UsageError(f"bounds: the conditions are circular: {first} depends on {circle}") from None
        self.conditions = {name: parsed[name] for name in self.order if name in parsed}
        self.parents = [name for name in variables if any(name in needed for needed in needs.values())]

    def __bool__(self) -> bool:
        return bool(self.conditions)

    def inactive(self, values: Mapping[str, Any]) -> list[str]:
        """`values` has at least the `parents`, whether they are active or not."""
        known, found = dict(values), []
        for name, condition in self.conditions.items():
            if not abs(condition(known)) > 0:  # It is NaN if it cannot be decided.
                known.pop(name, None)
                found.append(name)
        return found


def _parsed(name: str, text: object, variables: Mapping[str, Declared]) -> Expression:
    if not isinstance(text, str):
        raise UsageError(f"bounds: the when= of {name} must be text, such as \"kind == 'gear'\", not {text!r}")
    try:
        condition = parsing.parse_condition(text)
        usage.check(condition, variables)
        if not condition.variables(variables):
            raise UsageError(f"`{text}` names no variable")
        if usage.is_vector(condition, variables):
            raise UsageError(f"`{text}` is about a whole array; name an entry, as in t[0], or use sum, min or max")
    except UsageError as error:
        raise UsageError(f"bounds: the condition of {name}: {error}") from None
    return condition
