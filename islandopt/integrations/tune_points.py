"""Reading a configuration that the user gives, as a point of a search space of Ray Tune."""

import contextlib
import copy
import numbers
import reprlib
from collections.abc import Hashable, Mapping
from typing import Any

import cloudpickle
import numpy as np
from ray.tune.search import sample

from ..support.errors import UsageError
from .axes import Axis, Options
from .tune_placeholders import is_placeholder
from .tune_space import Path, children, name_of
from .tuning import Values


class _Keyed(dict):
    """The parts that keys such as "a/b" give. They may be only some of a list's."""


def values_of(space: Mapping[str, object], axes: Mapping[Hashable, Axis], point: Mapping[str, object]) -> Values:
    """What a configuration, which may be partial, gives each axis. A nested key may be written as "a/b"."""
    if not isinstance(point, Mapping):
        raise UsageError(f"each point must be a dict, as a trial's config is, not {reprlib.repr(point)}")
    nested: dict[Hashable, Any] = {key: value for key, value in point.items() if key in space}
    for key in (key for key in point if key not in space):
        *outer, last = str(key).split("/")
        inner = nested
        for part in outer:
            inner[part] = _Keyed(children(inner.get(part)))
            inner = inner[part]
        inner[last] = point[key]
    return _Reader(axes).read(space, nested, (), in_choice=False)


class _Reader:
    def __init__(self, axes: Mapping[Hashable, Axis]) -> None:
        self._axes = axes

    def read(self, node: Any, given: Any, path: Path, in_choice: bool) -> Values:
        if isinstance(node, sample.Categorical):
            return self._read_choice(node, given, path)
        if isinstance(node, sample.Float | sample.Integer):
            if not isinstance(given, int | float | np.number) or isinstance(given, bool):
                raise UsageError(f"{name_of(path)} must be a number, not {reprlib.repr(given)}")
            return {path: given.item() if isinstance(given, np.number) else given}
        if isinstance(node, sample.Domain) or (is_placeholder(node) and not in_choice):
            return {}
        if is_placeholder(node) or not isinstance(node, Mapping | list | tuple):
            if not (_is_same(node, given) or (not in_choice and _may_be_copy(node, given))):
                raise UsageError(f"{name_of(path)} is the constant {reprlib.repr(node)}, not {reprlib.repr(given)}")
            return {}
        return self._read_parts(node, given.tolist() if isinstance(given, np.ndarray) else given, path, in_choice)

    def _read_parts(self, node: Any, given: Any, path: Path, in_choice: bool) -> Values:
        """Among a choice's options, a list is not taken for a longer one that begins with it."""
        if not isinstance(given, Mapping | list | tuple):
            raise UsageError(f"{name_of(path)} has parts, which {reprlib.repr(given)} lacks")
        if in_choice and not isinstance(given, _Keyed):
            is_dict = isinstance(node, Mapping)
            if is_dict != isinstance(given, Mapping) or not (is_dict or len(given) == len(node)):
                raise UsageError(f"{name_of(path)} has other parts than {reprlib.repr(given)}")
        values: Values = {}
        own = dict(node) if isinstance(node, Mapping) else dict(enumerate(node))
        for key, part in given.items() if isinstance(given, Mapping) else enumerate(given):
            key = int(key) if key not in own and str(key).isdigit() else key
            if key not in own:
                raise UsageError(f"the search space has no {name_of((*path, key))}")
            values |= self.read(own[key], part, (*path, key), in_choice)
        return values

    def _read_choice(self, node: Any, given: Any, path: Path) -> Values:
        """Of the options that fit, the one whose ranges hold the values, and of which the least is left out."""
        axis, fitting = self._axes[path], []
        assert isinstance(axis, Options)
        for number, option in enumerate(node.categories):
            with contextlib.suppress(UsageError):
                values = self.read(option, given, (*path, number), in_choice=True)
                outside = sum(self._axes[inner].searched(value) is None for inner, value in values.items())
                # The type settles a tie, as True is equal to 1.
                misfit = outside, _leaves(option), option is not given, type(option) is not type(given)
                fitting.append((misfit, {path: axis.options[number], **values}))
        if fitting:
            return min(fitting, key=lambda fit: fit[0])[1]
        problem = f"{name_of(path)} is {reprlib.repr(given)}, which is none of {reprlib.repr(node.categories)}"
        if _hides_objects(node):
            problem += ". Tune hides the objects among these; give the space to TuneSearcher, in place of param_space"
        raise UsageError(problem)


def _leaves(node: object) -> int:
    return max(sum(_leaves(child) for _, child in children(node)), 1) if not isinstance(node, sample.Domain) else 1


def _hides_objects(node: object) -> bool:
    return is_placeholder(node) or any(_hides_objects(child) for _, child in children(node))


def _is_same(constant: Any, given: Any) -> bool:
    """Tune copies the objects of a space, so those that define no equality are compared by their pickles."""
    if constant is given:
        return True
    if isinstance(constant, np.ndarray) or isinstance(given, np.ndarray):
        return np.array_equal(constant, given)
    with contextlib.suppress(Exception):  # the user's objects may refuse any of these
        if constant == given or (isinstance(given, numbers.Real) and constant != constant and given != given):
            return True
    with contextlib.suppress(Exception):
        copies = copy.deepcopy(constant), copy.deepcopy(given)
        return type(constant) is type(given) and cloudpickle.dumps(copies[0]) == cloudpickle.dumps(copies[1])
    return False


def _may_be_copy(constant: Any, given: Any) -> bool:
    """Of an object such as a data set, whose copies cannot always be recognised."""
    is_plain = constant is None or isinstance(constant, str | numbers.Number | np.ndarray) or callable(constant)
    return type(constant) is type(given) and not is_plain
