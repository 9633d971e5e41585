"""The steps of an evaluation: the words of each program, its streams, and the placeholders among them."""

import os
import re
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ...support import checks
from ...support.errors import UsageError
from . import words
from .outputs import check_keys, inside

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
# Each submit command has a pattern for the flags with which it waits for its job, and their names for a message.
_SUBMITTERS = {
    "sbatch": (r" (--wait|-[A-Za-z]*W)(?!\S)", "--wait"),
    "qsub": (r"(?i)block=[ty1]| -sync y| -I\b", "-W block=true for PBS, or -sync y for Grid Engine"),
    "bsub": (r" -[KI]", "-K"),
}
_WRITES = re.compile(r"-o|--?out(put)?([-_]?file)?")  # options that a file to be written follows


@dataclass(frozen=True)
class Step:
    words: list[str]
    stdin: str | None = None  # files in the evaluation's directory
    stdout: str | None = None
    submits: bool = False  # it only waits for a job that runs elsewhere

    @classmethod
    def of(cls, where: str, given: Any) -> Self:
        table = given if isinstance(given, Mapping) else {"run": given}
        check_keys(where, table, ["run", "stdin", "stdout", "submits"], ("run", "submits"))
        if "run" not in table:
            raise UsageError(f'{where} needs its program, as in {{ run = ["solver"], stdin = "part.in" }}')
        split = words.split(table["run"])
        stdin, stdout = (inside(f"{where}: {key}", table.get(key)) for key in ("stdin", "stdout"))
        if stdin and stdout and os.path.normpath(stdin) == os.path.normpath(stdout):
            raise UsageError(f"{where}: stdin and stdout are both {stdin}, which would be emptied before it is read")
        submits = checks.flag(f"{where}: submits", table.get("submits", os.path.basename(split[0]) in _SUBMITTERS))
        return cls(split, stdin, stdout, submits)

    @property
    def missing_wait(self) -> str | None:
        """The flag that a submit command needs in order to wait for its job, if that is not among its words."""
        pattern, flag = _SUBMITTERS.get(os.path.basename(self.words[0]), ("", None))
        return flag if self.submits and not re.search(pattern, " ".join(self.words)) else None

    def placeholders(self, names: Collection[str]) -> Iterator[tuple[str, str]]:
        """The variables that it uses, each with its format. A placeholder that names none is refused."""
        return (_named(m, names) for word in self.words for m in _PLACEHOLDER.finditer(word) if m[1] is not None)

    def filled(self, names: Collection[str], text: Callable[[str, str], str]) -> Self:
        def fill(match: re.Match[str]) -> str:
            return match[0][0] if match[1] is None else text(*_named(match, names))

        return replace(self, words=[_PLACEHOLDER.sub(fill, word) for word in self.words])

    def portable(self) -> Self:
        """With each file by its name alone, wherever it is."""
        return replace(self, words=[Path(w).name if os.path.isabs(w) and os.path.isfile(w) else w for w in self.words])

    @property
    def redirections(self) -> list[str]:
        return [sign + shlex.quote(file) for sign, file in ((" < ", self.stdin), (" > ", self.stdout)) if file]

    def __str__(self) -> str:
        """As a shell would have it."""
        return shlex.join(self.words) + "".join(self.redirections)


def parse(command: Any, stdin: str | None, stdout: str | None) -> list[Step]:
    streams = {key: file for key, file in (("stdin", stdin), ("stdout", stdout)) if file is not None}
    command = [command] if isinstance(command, Mapping) else command
    if not (isinstance(command, list | tuple) and any(isinstance(item, list | tuple | Mapping) for item in command)):
        return [Step.of("command", {"run": command, **streams})]
    if streams and len(command) > 1:
        key, file = streams.popitem()
        raise UsageError(f'with several steps, {key} belongs to one of them: {{ run = [...], {key} = "{file}" }}')
    entries = [{**(item if isinstance(item, Mapping) else {"run": item}), **streams} for item in command]
    return [Step.of(f"command: step {number}", entry) for number, entry in enumerate(entries, 1)]


def written(steps: list[Step]) -> set[str]:
    """The words that stand for files which the steps make. One of that name beside the study is only a leftover."""
    found = {step.stdout for step in steps if step.stdout}
    for i, step in enumerate(steps if len(steps) > 1 else ()):
        found.update(
            word for option, word in zip(step.words, step.words[1:], strict=False) if _WRITES.fullmatch(option)
        )
        later = {word for other in steps[i + 1 :] for word in (*other.words[1:], other.stdin)}
        found.update(word for word in step.words[2:] if word in later and not is_script(word))
    return set(map(os.path.normpath, found))


def is_script(word: str) -> bool:
    return word.lower().endswith((".py", ".sh", ".awk", ".pl", ".r", ".jl", ".m", ".tcl", ".jar", ".sbatch"))


def _named(placeholder: re.Match[str], names: Collection[str]) -> tuple[str, str]:
    """The variable and the format of a word's `{name}` or `{name:format}`."""
    name, _, spec = (placeholder[1], "", "") if placeholder[1] in names else placeholder[1].rpartition(":")
    if name not in names:
        raise UsageError(f"command: {placeholder[0]} names no variable. {checks.suggest(name or spec, names)}")
    return name, spec
