"""What an objective inherits from the caller's process, carried over to another.

A worker's process descends from Ray, which may have started long before the call, and imports the user's modules
afresh. docs/cluster.md lists what is carried over, and what is not.
"""

import ast
import contextlib
import decimal
import hashlib
import importlib
import locale
import marshal
import os
import pickle
import re
import sys
import types
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ..support import reach, sources

_OF_THE_WORKER = re.compile("RAY_.*|SPT_NOENV|PYTHONBREAKPOINT")
_OF_THE_NODE = re.compile("(.*_)?PATH|PYTHON.*|HOME|USER|LOGNAME|HOSTNAME|PWD|TMPDIR|TE?MP|.*_VISIBLE_.*|SLURM_.*")
_NOT_SHOWN = ("formatter", "override_repr")  # among NumPy's print options, functions


def environment(reached: Sequence[object], same_machine: bool) -> dict[str, str]:
    """The variables for a worker. Another machine gets only those that the program has set, or that its code names."""
    import psutil

    chosen = set(os.environ)
    if not same_machine:
        codes = (code for f in filter(reach.is_own_function, reached) for code in sources.nested_code(f))
        named = {constant for code in codes for constant in code.co_consts if isinstance(constant, str)}
        for module in {f.__module__ for f in filter(reach.is_own_function, reached)} - {"__main__"}:
            named |= {node.value for node in ast.walk(_tree(module)) if isinstance(node, ast.Constant)}  # type: ignore[misc]
        first = psutil.Process().environ()
        chosen = {name for name in chosen if name in named or first.get(name) != os.environ[name]}
        chosen = {name for name in chosen if not _OF_THE_NODE.fullmatch(name)}
    return {name: os.environ[name] for name in chosen if not _OF_THE_WORKER.fullmatch(name)}


@dataclass
class Settings:
    """Of the interpreter and its libraries."""

    floating_point: Any
    printing: dict[str, Any]
    decimals: decimal.Context
    locale: str
    recursion: int
    argv: list[str]
    filters: list[tuple[Any, ...]]  # of warnings, each with its category's module and name

    @classmethod
    def here(cls) -> "Settings":
        printing = {name: value for name, value in np.get_printoptions().items() if name not in _NOT_SHOWN}
        listed = (entry for entry in warnings.filters if isinstance(entry[2], type))
        filters = [(action, text, (c.__module__, c.__name__), *rest) for action, text, c, *rest in listed]  # type: ignore[union-attr]
        places = locale.setlocale(locale.LC_ALL)
        return cls(np.geterr(), printing, decimal.getcontext(), places, sys.getrecursionlimit(), sys.argv, filters)

    def apply(self) -> Iterator[str]:
        """Yields what stays different."""
        np.seterr(**{kind: how for kind, how in self.floating_point.items() if how not in ("call", "log")})
        np.set_printoptions(**self.printing)
        decimal.setcontext(self.decimals)
        sys.setrecursionlimit(self.recursion)
        sys.argv = self.argv
        warnings.resetwarnings()
        for action, text, (module, name), where, line in self.filters:
            if category := getattr(sys.modules.get(module), name, None):  # else nothing here can raise it yet
                patterns = (getattr(pattern, "pattern", pattern) or "" for pattern in (text, where))
                warnings.filterwarnings(action, next(patterns), category, next(patterns), line, append=True)
        try:
            locale.setlocale(locale.LC_ALL, self.locale)
        except locale.Error:
            if locale.setlocale(locale.LC_NUMERIC) not in self.locale:
                yield f"the locale {self.locale} is not installed there"


class Variable(NamedTuple):
    """An attribute of one of the user's modules, or of a class or function in it, as the caller has it now."""

    module: str
    owner: str  # the qualified name of the class or function, or ""
    name: str
    digest: bytes
    value: bytes | None  # None: each process keeps its own

    def apply(self) -> Iterator[str]:
        """Yields what stays different."""
        owner = _find(self.module, self.owner)
        if _digest(_dump(getattr(owner, self.name, None))) == self.digest:
            return
        if self.value is None:
            yield f"{self.module}.{self.name} is as the module's import made it, and not as the caller has it"
            return
        try:
            setattr(owner, self.name, (marshal if self.name == "__code__" else pickle).loads(self.value))
        except (AttributeError, TypeError, ValueError):
            yield f"{self.module}.{self.owner or self.name} is as in its file, which has changed since its import"


def variables(reached: Sequence[object]) -> list[Variable]:
    """What a notebook may have changed since the import, or what the file may no longer say.

    Something that a module makes by a call as it is imported, such as a scratch folder or a connection, is each
    process's own. Arrays and containers are data, however they were made.
    """
    found: dict[tuple[str, str, str], object] = {}
    for value in reached:
        names: list[str] = []
        if reach.is_own_function(value):
            found |= {(module.__name__, "", name): vars(module)[name] for module, name in reach.module_variables(value)}
            names = ["__code__", "__defaults__", "__kwdefaults__"]
        elif reach.is_own_class(value):
            names = [n for n, part in vars(value).items() if not (n.startswith("_") or hasattr(part, "__get__"))]
        else:
            continue
        if _is_imported(value.__module__) and _find(value.__module__, value.__qualname__) is value:
            found |= {(value.__module__, value.__qualname__, name): getattr(value, name) for name in names}
    by_call = {module: _made_by_call(module) for module, _, _ in found if _is_imported(module)}
    listed = []
    for (module, owner, name), value in sorted(found.items(), key=lambda item: item[0]):
        if module in by_call and not hasattr(value, "py_func") and (dumped := _dump(value)):
            own = not owner and name in by_call[module]
            own = own and not (isinstance(value, list | dict | set | tuple) or hasattr(value, "__array__"))
            listed.append(Variable(module, owner, name, _digest(dumped), None if own else dumped))
    return listed


def _is_imported(module: str) -> bool:
    """Whether a worker imports it. The main script, and what is registered so, travels by value."""
    by_value = ("__main__", *cloudpickle.list_registry_pickle_by_value())
    return module not in by_value and sources.source_of(sys.modules.get(module)) is not None


def _find(module: str, qualified: str) -> object:
    found: object = sys.modules.get(module) or importlib.import_module(module)
    for part in filter(None, qualified.split(".")):
        found = getattr(found, part, None)
    return found


def _dump(value: object) -> bytes | None:
    with contextlib.suppress(Exception):
        return marshal.dumps(value, 2) if isinstance(value, types.CodeType) else cloudpickle.dumps(value)
    return None


def _digest(dumped: bytes | None) -> bytes:
    return hashlib.sha256(dumped or b"").digest()


def _tree(module: str) -> ast.Module:
    file = sources.source_of(sys.modules.get(module))
    with contextlib.suppress(SyntaxError, ValueError):
        return ast.parse((sources.read(file.path) if file else None) or b"")
    return ast.parse("")


def _made_by_call(module: str) -> set[str]:
    found, queue = set[str](), list[ast.AST](_tree(module).body)
    for node in queue:
        if (
            isinstance(node, ast.Assign)
            and isinstance(names := node.targets[0], ast.Tuple)
            and hasattr(node.value, "elts")
        ):
            queue += [ast.Assign([name], value) for name, value in zip(names.elts, node.value.elts, strict=False)]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            inner = list(ast.walk(node))
            if any(isinstance(part, ast.Call) for part in inner):
                found |= {part.id for part in inner if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)}
        elif not isinstance(node, ast.FunctionDef | ast.ClassDef):
            queue += ast.iter_child_nodes(node)
    return found
