"""The files that a program finds in its directory. They are held in memory, so they travel with the objective."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...support import checks
from ...support.errors import UsageError
from . import formats, placeholders

LARGEST = 500_000_000  # bytes in all
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_LONG_AGO = 10**9  # a time of modification, in seconds since 1970, that no evaluation's own file has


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

    def placeholders(self, names: Iterable[str]) -> set[tuple[str, str]]:
        """The variables that it uses, each with its format. A placeholder that names none is refused."""
        names, text = list(names), self.content.decode(*self._encoding) if self.is_template else ""
        found = list(_pattern(names).finditer(text))
        for match in found:
            if match["name"] is None:
                number = text.count("\n", 0, match.start())
                line = text.split("\n")[number].strip()[:100].encode(errors="replace").decode()
                raise UsageError(
                    f"{self.name}, line {number + 1}: {match[0]} names no variable, in `{line}`. "
                    + checks.suggest(match["other"], names)
                )
        return {(match["name"], match["format"] or "") for match in found}

    def filled(self, values: Mapping[str, object]) -> bytes:
        def fill(match: re.Match[str]) -> str:
            return match[0] if match["name"] is None else formats.text(values[match["name"]], match["format"] or "")

        if not self.is_template:
            return self.content
        values = placeholders.with_entries(values)
        return _pattern(values).sub(fill, self.content.decode(*self._encoding)).encode(*self._encoding)

    def write(self, folder: Path, values: Mapping[str, object]) -> None:
        path = folder / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.filled(values))
        if self.executable:
            path.chmod(0o755)

    def mark_as_old(self, folder: Path) -> None:
        """For a file that is also an output, so that `first_new_byte` can tell whether the program wrote to it."""
        os.utime(folder / self.name, (_LONG_AGO, _LONG_AGO))

    def is_touched_only(self, folder: Path) -> bool:
        """Whether a file that was copied as it is has a new time, and the old content."""
        path = folder / self.name
        if self.is_template or not (self.content and path.is_file()) or path.stat().st_mtime == _LONG_AGO:
            return False
        return path.stat().st_size == len(self.content) and path.read_bytes() == self.content

    def first_new_byte(self, folder: Path, values: Mapping[str, object]) -> int | None:
        """Where the program's own writing begins: 0 if it replaced the file, None if it left the file alone."""
        path, given = folder / self.name, self.filled(values)
        if path.stat().st_mtime == _LONG_AGO:
            return None
        with open(path, "rb") as file:
            appended = file.read(len(given)) == given and file.read(1) and given.rstrip(b"\0").endswith(b"\n")
        return len(given) if appended else 0


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    """`@name@` or `@name:format@`, with any variable's name, or with any `other` word.

    Every other `@` is the file's own, as in SPICE's `@r1[i]`.
    """
    variables = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    arrays = "|".join(dict.fromkeys(re.escape(name.partition("[")[0]) for name in ["x[0]", *names] if "[" in name))
    other = rf"(?P<other>(?:{arrays})(?:\[[-\d,: ]+\])+|[^\W\d]\w*)(?::\d*\.?\d+[defgEFG]?)?"
    return re.compile(rf"@(?:(?P<name>{variables})(?::(?P<format>[^@\s]+))?|{other})@")


class Inputs(NamedTuple):
    files: dict[str, InputFile]
    empty_folders: list[str]
    paths: list[Path]  # that the files were read from


def read_inputs(directory: Path, templates: Iterable[str], files: Iterable[str]) -> Inputs:
    """A file that is named itself takes the place of its copy in a folder; and a template, of a plain copy."""
    claims: dict[str, _Claim] = {}
    for what, paths in ("templates", templates), ("files", files):
        for claim in (claim for given in paths for claim in _members(what, directory, given)):
            earlier = claims.setdefault(claim.name, claim)
            contradicts = earlier.what != what and not (earlier.in_folder or claim.in_folder)
            if contradicts or os.path.realpath(earlier.path) != os.path.realpath(claim.path):
                raise UsageError(f"{what}: {claim.name} is given twice, among the templates and files")
            if earlier.in_folder and not claim.in_folder:
                claims[claim.name] = claim
    found, total = Inputs({}, [], []), 0
    for what, name, path, _ in claims.values():
        try:
            if path.is_dir():
                found.empty_folders.append(name)
            elif (total := total + path.stat().st_size) > LARGEST:
                raise UsageError(
                    f"{what}: with {name} they pass {LARGEST // 10**6} MB, which is too much to copy for each "
                    "evaluation; put it on every node, and name it by its absolute path"
                )
            else:
                found.files[name] = InputFile(name, path.read_bytes(), os.access(path, os.X_OK), what == "templates")
                found.paths.append(path)
        except OSError as error:
            raise UsageError(f"{what}: {path} cannot be read: {error.strerror}") from None
    return found


def name_inside(directory: Path, given: str) -> str:
    """Where a file goes: to its place below `directory`, or else to the top."""
    path = Path(os.path.abspath(directory / given))
    return path.relative_to(directory).as_posix() if path.is_relative_to(directory) else path.name


class _Claim(NamedTuple):
    what: str  # templates or files
    name: str
    path: Path  # of a file, or an empty folder
    in_folder: bool


def _members(what: str, directory: Path, given: str) -> Iterator[_Claim]:
    path, name = directory / given, name_inside(directory, given)
    if not path.is_dir():
        yield _Claim(what, name, path, False)
    elif name == ".":
        raise UsageError(f"{what}: {given!r} is the whole folder, which may hold the run itself; list the files")
    else:
        for leaf in _leaves(what, path, (directory.resolve(),)):
            yield _Claim(what, Path(name, leaf.relative_to(path)).as_posix(), leaf, True)


def _leaves(what: str, folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Its files and empty folders at any depth. Links are followed, so that evaluations share nothing through them."""
    if folder.resolve() in above:
        raise UsageError(f"{what}: {folder} is a link to a folder that holds it; remove it, or list the other files")
    try:
        inner = [path for path in sorted(folder.iterdir()) if path.is_file() or path.is_dir()]
    except OSError as error:
        raise UsageError(f"{what}: {folder} cannot be read: {error.strerror}") from None
    inner = [path for path in inner if path.name != "__pycache__"]
    if not inner:
        yield folder
    for path in inner:
        yield from _leaves(what, path, (*above, folder.resolve())) if path.is_dir() else [path]
