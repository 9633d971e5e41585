"""What an objective can reach: the user's functions, classes and modules, and the values that they read."""

import dis
import functools
import sys
import types
from collections.abc import Iterable, Iterator
from typing import TypeGuard

from . import sources
from .sources import SourceFile

_MOST_OBJECTS = 20_000  # that are searched for the user's code


def is_own_function(value: object) -> TypeGuard[types.FunctionType]:
    return isinstance(value, types.FunctionType) and sources.is_local(value.__code__.co_filename)


def is_own_class(value: object) -> TypeGuard[type]:
    if not isinstance(value, type):
        return False
    return value.__module__ == "__main__" or sources.source_of(sys.modules.get(value.__module__)) is not None


def is_instance(value: object) -> bool:
    special = type | types.MethodType | functools.partial
    return hasattr(value, "__dict__") and not hasattr(value, "__array__") and not isinstance(value, special)


def parts(value: object) -> dict[str, object]:
    if is_own_function(value):
        return sources.references(value)
    if isinstance(value, types.MethodType):
        return {"self": value.__self__, "method": value.__func__}
    if isinstance(value, functools.partial):
        return {"func": value.func, "args": value.args, **value.keywords}
    if is_instance(value):
        return {**vars(value), "call": type(value).__call__ if callable(value) else None}
    return {}


def module_variables(function: types.FunctionType) -> Iterator[tuple[types.ModuleType, str]]:
    """Those of the user's modules that the function may read: its globals, and names such as `settings.rate`."""
    names = dict.fromkeys(name for code in sources.nested_code(function) for name in code.co_names)
    home = sys.modules.get(function.__module__)
    queue = [home] if getattr(home, "__dict__", None) is function.__globals__ else []
    queue += [*sources.references(function).values(), *map(sys.modules.get, names)]  # type: ignore[list-item]
    seen = set()
    for module in queue:
        if isinstance(module, types.ModuleType) and module not in seen and sources.source_of(module):
            seen.add(module)
            for name in names.keys() & vars(module).keys():
                queue.append(vars(module)[name])
                yield module, name


def reachable(roots: Iterable[object], through_modules: bool = False) -> Iterator[object]:
    queue, seen = list(roots), set[int]()
    for value in queue:
        value = getattr(value, "py_func", value) if callable(value) else value
        if id(value) in seen or len(seen) > _MOST_OBJECTS or isinstance(value, str | int | float):
            continue
        seen.add(id(value))
        yield value
        if isinstance(value, type):
            queue += [*value.__bases__, *vars(value).values()] if is_own_class(value) else []
        elif isinstance(value, staticmethod | classmethod | property):
            queue.append(value.fget if isinstance(value, property) else value.__func__)
        elif isinstance(value, dict | list | tuple):
            queue += list(value.values() if isinstance(value, dict) else value)[:100]
        elif is_own_function(value):
            queue += sources.references(value).values()
            queue += [vars(module)[name] for module, name in module_variables(value)] if through_modules else []
        elif isinstance(value, types.FunctionType):  # a library's wrapper may hold the user's function
            queue += sources.closure(value).values()
        elif not isinstance(value, types.ModuleType):
            queue += [type(value), *parts(value).values()]


def imports(function: types.FunctionType, home: SourceFile | None) -> Iterator[SourceFile]:
    """The user's modules that the function imports when it is called."""
    for code in sources.nested_code(function):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                for name in names.argval or ("",):
                    yield from sources.resolve(f"{step.argval}.{name}", level.argval, home)
