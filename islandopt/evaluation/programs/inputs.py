"""The files that a program finds in its directory. They are held in memory, so they travel with the objective."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...support import checks
from ...support.errors import UsageError

LARGEST = 500_000_000  # bytes in all
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


@dataclass(frozen=True)
class InputFile:
    name: str  # its path within the evaluation's directory
    content: bytes
    executable: bool
    is_template: bool

    @property
    def _encoding(self) -> tuple[str, str]:
        """Whatever is not a placeholder is written back byte for byte, in any code page."""
        wide = _MARKS.get(self.content[:2])
        return (wide, "surrogatepass") if wide else ("utf-8", "surrogateescape")

    def decoded(self, content: bytes) -> str:
        """For showing."""
        return content.decode(self._encoding[0], "replace")

    def placeholders(self, names: Iterable[str]) -> set[str]:
        """The variables that it uses. A placeholder that names none is refused."""
        names, text = list(names), self.content.decode(*self._encoding) if self.is_template else ""
        found = list(_pattern(names).finditer(text))
        for match in found:
            if match[1] not in names:
                number = text.count("\n", 0, match.start())
                line = text.split("\n")[number].strip()[:100].encode(errors="replace").decode()
                raise UsageError(
                    f"{self.name}, line {number + 1}: {match[0]} names no variable, in `{line}`. "
                    + checks.suggest(match[1], names)
                )
        return {match[1] for match in found}

    def filled(self, values: Mapping[str, object]) -> bytes:
        if not self.is_template:
            return self.content
        text = self.content.decode(*self._encoding)
        return _pattern(values).sub(lambda match: str(values.get(match[1], match[0])), text).encode(*self._encoding)

    def write(self, folder: Path, values: Mapping[str, object]) -> None:
        path = folder / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.filled(values))
        if self.executable:
            path.chmod(0o755)


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    """`@name@`, with any word or any variable's name. Every other `@` is the file's own, as in SPICE's `@r1[i]`."""
    return re.compile("@(" + "|".join([*map(re.escape, names), r"x\[\d+\]", r"[^\W\d]\w*"]) + ")@")


def read_inputs(directory: Path, templates: Iterable[str], files: Iterable[str]) -> dict[str, InputFile]:
    found: dict[str, InputFile] = {}
    total = 0
    for what, paths in ("templates", templates), ("files", files):
        for name, path in (pair for given in paths for pair in _members(what, directory, given)):
            if name in found:
                raise UsageError(f"{what}: {name} is given twice, among the templates and files")
            try:
                if (total := total + path.stat().st_size) > LARGEST:
                    raise UsageError(
                        f"{what}: with {name} they pass {LARGEST // 10**6} MB, which is too much to copy for each "
                        "evaluation; put it on every node, and name it by its absolute path"
                    )
                found[name] = InputFile(name, path.read_bytes(), os.access(path, os.X_OK), what == "templates")
            except OSError as error:
                raise UsageError(f"{what}: {path} cannot be read: {error.strerror}") from None
    return found


def name_inside(directory: Path, given: str) -> str:
    """Where a file goes: to its place below `directory`, or else to the top."""
    path = Path(os.path.abspath(directory / given))
    return path.relative_to(directory).as_posix() if path.is_relative_to(directory) else path.name


def _members(what: str, directory: Path, given: str) -> Iterator[tuple[str, Path]]:
    path, name = directory / given, name_inside(directory, given)
    if not path.is_dir():
        yield name, path
    elif name == ".":
        raise UsageError(f"{what}: {given!r} is the whole folder, which may hold the run itself; list the files")
    else:
        inner = (file for file in sorted(path.rglob("*")) if file.is_file() and "__pycache__" not in file.parts)
        yield from ((f"{name}/{file.relative_to(path).as_posix()}", file) for file in inner)
