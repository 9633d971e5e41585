"""Sending the user's objects, and the local modules that they come from, to other processes and nodes."""

import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import pickle
import sys
import tempfile
import types
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import cloudpickle

from ..problem.problem import Problem
from ..support import reach, sources
from ..support.errors import UsageError, WorkerError
from . import inheritance

Value = TypeVar("Value")

_ARITHMETIC = ("numpy", "numba", "scipy")  # with other versions, a seed gives other answers
_NAMED = (types.ModuleType, types.FunctionType, type)


class Mismatch(WorkerError):
    """This process has another version of a package than the caller."""


@dataclass
class Bundle(Generic[Value]):
    """A pickled value, with the user's modules and all else that it needs from the caller's process."""

    payload: bytes
    modules: dict[str, dict[str, bytes]]  # by folder on the import path, then by path within it
    variables: list[inheritance.Variable]
    settings: inheritance.Settings
    versions: dict[str, str]  # of the packages that it uses

    def open(self) -> tuple[Value, list[str]]:
        """The value, and what differs here from the caller's process.

        Modules come from the same folders where this node has the same files, and else from copies.
        """
        for root, files in self.modules.items():
            if not all(sources.read(Path(root, name)) == text for name, text in files.items()):
                sys.path.insert(0, _unpack(files))
            elif root not in sys.path:
                sys.path.append(root)
        names = {name for files in self.modules.values() for name in files}
        for key, module in list(sys.modules.items()):  # Ray may have used this process before
            if key != "__main__" and (file := sources.source_of(module)) and file.name in names:
                del sys.modules[key]
        importlib.invalidate_caches()
        try:
            value = pickle.loads(self.payload)
        finally:  # another version may well be why that failed
            self._compare_versions()
        differences = [text for variable in self.variables for text in variable.apply()]
        return value, [*differences, *self.settings.apply()]

    def _compare_versions(self) -> None:
        for name, theirs in self.versions.items():
            if (ours := _version(name)) not in (None, theirs):
                raise Mismatch(f"has {name} {ours}, and the caller {theirs}; install the same on every node")


def bundle(value: Value, problem: Problem, *others: object) -> Bundle[Value]:
    payload, reached = pickled(value, problem, *others), list(reach.reachable([value], through_modules=True))
    homes = (v.__name__ if isinstance(v, types.ModuleType) else v.__module__ for v in reached if isinstance(v, _NAMED))
    packages = {*_ARITHMETIC, *(str(home).partition(".")[0] for home in homes)} - {*sys.stdlib_module_names}
    versions = {name: version for name in sorted(packages) if (version := _version(name))}
    return Bundle(payload, _local_sources(), inheritance.variables(reached), inheritance.Settings.here(), versions)


def _version(name: str) -> str | None:
    """Of an installed package: one that is imported, or one that the search may yet import."""
    if (module := sys.modules.get(name)) is None and name in _ARITHMETIC:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.version(name)
    version = getattr(module, "__dict__", {}).get("__version__")
    return version if isinstance(version, str) and not sources.source_of(module) else None


def pickled(value: object, problem: Problem, *others: object) -> bytes:
    """`value` as bytes; or an error that names what in `problem` or `others` prevents it."""
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        parts: list[tuple[str, object]] = [
            ("fun", problem.fun),
            ("jac", problem.jac),
            ("args", problem.args),
            ("bounds", problem.space.variables),
        ]
        parts += [(c.name, (c.function, c.args)) for c in problem.constraints] + [("algorithm", o) for o in others]
        path, culprit = _culprit("the run", value, set(), parts)
        raise UsageError(
            f"{path} is a {type(culprit).__module__}.{type(culprit).__qualname__}, which cannot be pickled and sent "
            f"to another process ({error}). Create it inside the objective, or use threads instead of workers."
        ) from None


def _culprit(path: str, value: object, seen: set[int], parts: Iterable[tuple[str, object]] = ()) -> tuple[str, object]:
    """The innermost part of `value` that cannot be pickled."""
    for name, part in parts or _parts(path, value):
        if id(part) not in seen and len(seen) < 10_000:
            seen.add(id(part))
            try:
                cloudpickle.dumps(part)
            except Exception:
                return _culprit(name, part, seen)
    return path, value


def _parts(path: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, types.FunctionType):
        yield from ((f"`{name}`, used by {path},", part) for name, part in sources.references(value).items())
    elif isinstance(value, types.MethodType):
        yield f"{path}.__self__", value.__self__
        yield path, value.__func__
    elif isinstance(value, functools.partial):
        yield from ((f"{path}.{name}", getattr(value, name)) for name in ("func", "args", "keywords"))
    elif isinstance(value, dict):
        yield from ((f"{path}[{key!r}]", part) for key, part in value.items())
    elif isinstance(value, list | tuple | set):
        yield from ((f"{path}[{i}]", part) for i, part in enumerate(value))
    else:
        yield from ((f"{path}.{name}", part) for name, part in getattr(value, "__dict__", {}).items())


def _local_sources() -> dict[str, dict[str, bytes]]:
    found: dict[str, dict[str, bytes]] = {}
    for file, text in sources.with_imports(sources.loaded()).items():
        found.setdefault(str(file.root), {})[file.name] = text
    return found


_copies: dict[str, tempfile.TemporaryDirectory] = {}


def _unpack(files: dict[str, bytes]) -> str:
    key = hashlib.sha256(pickle.dumps(files)).hexdigest()
    if key not in _copies:
        _copies[key] = tempfile.TemporaryDirectory(prefix="islandopt-code-")
        for name, text in files.items():
            path = Path(_copies[key].name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text)
    return _copies[key].name
