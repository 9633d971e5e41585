"""The paths among a run's settings."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path

from ..support import Plain, platforms
from .readers import Settings

PATHS = ("out", "checkpoint", "directory", "known", "workdir", "x0", "points")
_REFERENCES = ("objective", "jac", "constraints", "strategies", "algorithm")  # each may be file.py:name


def mapped(given: Settings, change: Callable[[str], str]) -> Settings:
    def reference(item: Plain) -> Plain:
        if isinstance(item, list):
            return [reference(part) for part in item]
        if isinstance(item, dict):
            return {**item, "name": reference(item["name"])}
        if not isinstance(item, str):
            return item
        file, colon, rest = item.partition(".py:")
        return f"{change(f'{file}.py')}:{rest}" if colon else item

    def path(item: Plain) -> Plain:
        """Beside its paths, x0 may hold points."""
        if isinstance(item, list):
            return [change(part) if isinstance(part, str) else part for part in item]
        return change(item) if isinstance(item, str) else item

    return {
        name: path(value) if name in PATHS else reference(value) if name in _REFERENCES else value
        for name, value in given.items()
    }


def absolute(given: Settings, folder: Path) -> Settings:
    """Settings whose paths, which were relative to `folder`, mean the same from any working directory."""
    given = {"directory": ".", **given} if "command" in given else given
    return mapped(given, lambda path: os.path.abspath(folder / os.path.expanduser(path)))


def relative_path(path: str | Path, folder: Path) -> str:
    with contextlib.suppress(ValueError):  # it is on another drive
        return Path(os.path.relpath(path, folder)).as_posix()
    return str(path)


def relative(given: Settings, folder: Path) -> Settings:
    return mapped(given, lambda path: relative_path(path, folder))


def python_files(given: Settings) -> list[Path]:
    """Those that the settings name as file.py:name."""
    named: list[str] = []
    references = {name: given[name] for name in _REFERENCES if name in given}
    mapped(references, lambda path: named.append(path) or path)  # type: ignore[func-returns-value]
    return list(map(Path, named))


def _leaves(value: Plain) -> list[str]:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return [str(value)] if parts is None else [leaf for part in parts for leaf in _leaves(part)]


def files_found(given: Settings, folder: Path) -> int:
    """How many of the files that the settings name exist, if their paths are relative to `folder`."""
    named: list[str] = []
    given = absolute(given, folder)
    mapped(given, lambda path: named.append(path) or path)  # type: ignore[func-returns-value]
    words = platforms.split(words) if isinstance(words := given.get("command", []), str) else _leaves(words)
    inputs = _leaves([given.get(key, []) for key in ("templates", "files")]) if words else []
    others = [*words, *_leaves([given.get(key, []) for key in ("data", "stdin")])] if words else []
    found = sum(os.path.exists(os.path.join(given["directory"], name)) for name in inputs)
    return found + sum(map(os.path.isfile, [*named, *(os.path.join(given["directory"], word) for word in others)]))
