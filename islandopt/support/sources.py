"""Finding the user's own code: the modules that are part of neither Python nor an installed package."""

import ast
import contextlib
import functools
import hashlib
import itertools
import os
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

_LARGEST_SOURCE = 2_000_000  # bytes
_MOST_FILES = 300  # in a package of the user's own that lies elsewhere than their script and working directory
_PACKAGE = Path(__file__).parent.parent


class SourceFile(NamedTuple):
    root: Path  # the folder on the import path
    path: Path

    @property
    def name(self) -> str:
        return self.path.relative_to(self.root).as_posix()


@functools.cache
def _installed() -> tuple[str, ...]:
    """Python may know its own library by a link, as Homebrew's does, while modules carry their real paths."""
    folders = [*site.getsitepackages(), site.getusersitepackages(), str(_PACKAGE), os.path.dirname(os.__file__)]
    folders += map(sysconfig.get_path, ("stdlib", "scripts"))
    return tuple(os.path.join(form(folder), "") for folder in folders for form in (os.path.normcase, _real))


def _real(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


@functools.lru_cache(maxsize=20_000)
def is_local(file: str) -> bool:
    if "site-packages" in file or "dist-packages" in file or file.startswith("<frozen "):
        return False
    if os.path.normcase(file).startswith(_installed()) or os.path.join(_real(file), "").startswith(_installed()):
        return False
    for root in (os.path.join(os.path.abspath(folder), "") for folder in map(str, sys.path)):
        if file.startswith(root) and _is_library(root, file.removeprefix(root).partition(os.sep)[0]):
            return False
    return True


@functools.cache
def _is_library(root: str, name: str) -> bool:
    """Whether this file or folder, in a folder on the import path, was put there by an installer or a vendor."""
    if name in _recorded(root):
        return True
    script = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    package = Path(root, name)
    ours = any(Path(place).absolute().is_relative_to(root) for place in (os.curdir, script))
    if ours or not os.path.isfile(package / "__init__.py"):
        return False
    return any(itertools.islice(package.rglob("*.py"), _MOST_FILES, None))


@functools.cache
def _recorded(root: str) -> frozenset[str]:
    """What pip or its like has installed there. A project that is being edited has no such record of its files."""
    names = set()
    for record in Path(root).glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError):
            names |= {re.split("[/,]", line)[0] for line in record.read_text("utf-8", "replace").splitlines()}
    return frozenset(names)


@functools.cache
def package_digest() -> str:
    """Of islandopt's own code, which a version number does not pin down between releases."""
    files = sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()


def source_of(module: object) -> SourceFile | None:
    """The file of a module that is the user's own."""
    found = getattr(module, "__dict__", {})
    file = found.get("__file__")
    if not (isinstance(file, str) and file.endswith(".py") and is_local(file)):
        return None
    path = Path(file).absolute()
    depth = str(found.get("__name__")).count(".") + (path.name == "__init__.py")
    return SourceFile(path.parents[depth], path) if depth < len(path.parents) else None


def loaded() -> list[SourceFile]:
    return [source for module in list(sys.modules.values()) if (source := source_of(module))]


def with_imports(files: Iterable[SourceFile]) -> dict[SourceFile, bytes]:
    """The text of `files`, and of the user's modules that they import, even inside functions."""
    queue, found = list(files), {}
    for file in queue:
        if file not in found and (text := read(file.path)) is not None:
            found[file] = text
            queue.extend(_imported(text, file))
    return found


def _imported(text: bytes, file: SourceFile) -> Iterator[SourceFile]:
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                yield from resolve(f"{package}.{alias.name}", level, file)


def resolve(name: str, level: int, importer: SourceFile | None) -> Iterator[SourceFile]:
    """The user's files that an import of the dotted `name` runs, with `level` dots in front."""
    parts = list(filter(None, name.split(".")))
    if level and importer:
        starts = [(importer.root, importer.path.parents[min(level, len(importer.path.parents)) - 1])]
    else:
        roots = [*([importer.root] if importer else []), *(Path(f).absolute() for f in map(str, sys.path))]
        starts = [(root, root) for root in dict.fromkeys(roots) if is_local(os.path.join(root, ""))]
    for root, place in starts:
        found = []
        for part in parts:
            place /= part
            candidates = (place / "__init__.py", place.parent / f"{part}.py")
            found += [SourceFile(root, c) for c in candidates if c.is_relative_to(root) and os.path.isfile(c)]
        if found:
            yield from (file for file in found if is_local(str(file.path)))
            return


def read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.stat().st_size <= _LARGEST_SOURCE else None
    except OSError:
        return None


def nested_code(function: types.FunctionType) -> list[types.CodeType]:
    codes = [function.__code__]
    for code in codes:
        codes.extend(constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return codes


def closure(function: types.FunctionType) -> dict[str, object]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            found[name] = cell.cell_contents
    return found


def references(function: types.FunctionType) -> dict[str, object]:
    """The globals, closure variables and default arguments that a function uses."""
    scope = function.__globals__
    found = {name: scope[name] for code in nested_code(function) for name in code.co_names if name in scope}
    found.update(closure(function))
    arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
    found.update(zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False))
    return {**found, **(function.__kwdefaults__ or {})}
