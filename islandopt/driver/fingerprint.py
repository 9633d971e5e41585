"""Text that changes when the objective does: its code, the values that it reads, its modules and its files."""

import ast
import contextlib
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path

from ..evaluation.programs.command import Command
from ..problem.problem import Problem
from ..support import reach, sources
from ..support.describe import digest, text
from ..support.sources import SourceFile

_LARGEST_HASHED = 64_000_000  # bytes; a larger file is known by its size and time


class Fingerprint:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._values = _values(problem)
        self._code = _code(problem)

    def entries(self) -> dict[str, str]:
        """A value that has changed since the start is the objective's scratch, and is left out from then on."""
        now = _values(self._problem)
        self._values = {name: text for name, text in self._values.items() if now.get(name) == text}
        return {**self._values, **self._code}


def _roots(problem: Problem) -> Iterator[tuple[str, object, int]]:
    """Each with a name, and how deep to look into it."""
    yield "fun", problem.fun, 4
    yield from [("jac", problem.jac, 4)] if callable(problem.jac) else ()
    yield from ((f"args[{i}]", argument, 2) for i, argument in enumerate(problem.args))
    yield from ((constraint.name, constraint.function, 4) for constraint in problem.constraints)


def _values(problem: Problem) -> dict[str, str]:
    """The code of the objective and the constraints, and each value that this code reads."""
    found: dict[str, str] = {}
    seen: set[int] = set()

    def visit(path: str, value: object, depth: int) -> None:
        value = getattr(value, "py_func", value)
        if isinstance(value, types.ModuleType):
            return
        if isinstance(value, Command):
            found[path] = type(value).__name__
            found.update(value.fingerprint())
            found.update({f"the file {name}": _file(file) for name, file in value.named_files().items()})
            return
        found[path], parts = text(value), reach.parts(value)
        if reach.is_own_function(value):
            found[path] = f"{value.__name__}, code {_bytecode(value.__code__)}"
        elif reach.is_instance(value):
            found[path] = type(value).__name__
        if depth and id(value) not in seen:
            seen.add(id(value))
            for name, part in parts.items():
                visit(f"{path}.{name}", part, depth - 1)

    for root in _roots(problem):
        visit(*root)
    return found


def _bytecode(code: types.CodeType) -> str:
    constants = [_bytecode(c) if isinstance(c, types.CodeType) else text(c) for c in code.co_consts]
    return digest(code.co_code + repr((constants, code.co_names)).encode())


def _code(problem: Problem) -> dict[str, str]:
    """All of the user's modules that the objective can reach, whatever the depth.

    The main script also holds the call with its budget, so of that only the functions that are reached count.
    """
    found, files = {}, []
    for value in reach.reachable(root for _, root, _ in _roots(problem)):
        if isinstance(value, Command):
            files += [SourceFile(path.parent, path) for path in value.named_files().values() if path.suffix == ".py"]
        elif isinstance(value, types.ModuleType):
            files += _module_files(value)
        elif isinstance(value, type):
            files += _module_files(sys.modules.get(value.__module__))
        elif reach.is_own_function(value):
            module = sys.modules.get(value.__module__)
            files += [*_module_files(module), *reach.imports(value, sources.source_of(module))]
            if value.__module__ == "__main__" and "<" not in value.__qualname__:
                found[f"the function {value.__qualname__}"] = f"code {_bytecode(value.__code__)}"
    main = sources.source_of(sys.modules.get("__main__"))
    modules = sources.with_imports(files)
    return found | {f"the module {file.name}": _syntax(source) for file, source in modules.items() if file != main}


def _module_files(module: object) -> list[SourceFile]:
    """A package stands for all of its modules that are loaded."""
    name = getattr(module, "__name__", "__main__")
    if name == "__main__":
        return []
    inner = [m for key, m in list(sys.modules.items()) if key.startswith(f"{name}.")] if _is_own_package(module) else []
    return [file for member in (module, *inner) if (file := sources.source_of(member))]


def _is_own_package(module: object) -> bool:
    return any(sources.is_local(f"{folder}/") for folder in getattr(module, "__dict__", {}).get("__path__", ()))


def _syntax(source: bytes) -> str:
    """A digest that comments and layout do not change."""
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        source = ast.dump(ast.parse(source)).encode()
    return f"version {digest(source)}"


def _file(path: Path) -> str:
    try:
        status = path.stat()
        return _hashed(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return "unreadable"


@functools.lru_cache(maxsize=256)
def _hashed(path: Path, size: int, modified: int, changed: int) -> str:
    if size > _LARGEST_HASHED:
        return f"{size} bytes, modified at {modified}"
    with open(path, "rb") as file:
        return f"version {hashlib.file_digest(file, 'sha256').hexdigest()[:12]}"
