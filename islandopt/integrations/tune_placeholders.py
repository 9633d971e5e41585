"""The objects of a `param_space`, which Tune hides from a searcher behind placeholders.

This is the only use of Tune's private parts. Where a version lacks them, the placeholders stay, and a point that names
such an object is refused.
"""

import copy
import inspect
from typing import Any

from ray.tune.search import sample

_OBJECT, _FUNCTION = "__ref_ph", "__fn_ph"  # the first of a placeholder's two items; the second tells it from others
_RESOLVERS = "placeholder_resolvers"  # the variable of `ray.tune.run` that holds the objects


def is_placeholder(node: object) -> bool:
    return type(node) is tuple and len(node) == 2 and isinstance(node[0], str) and node[0] in (_OBJECT, _FUNCTION)


def revealed(space: Any) -> Any:
    """A copy of the space as the user wrote it, as far as Tune, if it is the caller, still has the objects."""
    hidden = _hidden_objects()

    def reveal(node: Any) -> Any:
        if is_placeholder(node):
            return hidden.get(node, node)
        if isinstance(node, sample.Categorical):
            node = copy.copy(node)
            node.categories = reveal(list(node.categories))
        elif isinstance(node, dict):
            return {key: reveal(child) for key, child in node.items()}
        elif type(node) in (list, tuple):
            return type(node)(map(reveal, node))
        return node

    return reveal(space) if hidden else space


def _hidden_objects() -> dict[tuple[str, str], object]:
    """By placeholder. Tune passes them to no method of a searcher, so they are read from the call that set it up."""
    frame = inspect.currentframe()
    while frame and not (frame.f_globals.get("__name__") == "ray.tune.tune" and _RESOLVERS in frame.f_locals):
        frame = frame.f_back
    if frame is None:
        return {}
    try:
        resolvers = [resolver for found in frame.f_locals[_RESOLVERS].values() for resolver in found]
        return {r.get_placeholder(): r.resolve() for r in resolvers if r.get_placeholder()[0] == _OBJECT}
    except (AttributeError, TypeError):
        return {}
