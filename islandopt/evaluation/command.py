"""An external program as the objective."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO

from ..problem.space import Point
from ..support import checks
from ..support.errors import CommandError, UsageError
from ..support.processes import supervised

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_TAIL = 65536  # bytes of output that are read back


class Command:
    """Runs a program for each point, with no shell, in a fresh directory; its last line is the value.

    `command` is a list of words, or a string that is split like a shell line before values are put in.
    `{name}` stands for a variable (`{x[0]}` for unnamed ones), and `{{` and `}}` for braces. A word that
    names a file in `directory` (by default the current one) is made absolute.
    """

    def __init__(
        self, command: str | Sequence[str], timeout: float | None = None, directory: str | os.PathLike = "."
    ) -> None:
        try:
            words = shlex.split(command) if isinstance(command, str) else list(command)
        except (ValueError, TypeError) as error:
            raise UsageError(f"command cannot be split into words: {error}") from None
        if not words or not all(isinstance(word, str | os.PathLike) for word in words):
            raise UsageError(f"command must be a string or a list of strings, not {command!r}")
        paths = [os.path.abspath(Path(directory, word)) for word in words]
        self.command = [
            path.replace("{", "{{").replace("}", "}}") if os.path.isfile(path) else str(word)
            for word, path in zip(words, paths, strict=True)
        ]
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)

    def check(self, names: Iterable[str], local: bool) -> None:
        """Refuse a placeholder that names no variable, and a program that this machine would not find."""
        program = self._words(dict.fromkeys(names, "{}"))[0]
        if local and "{}" not in program and shutil.which(program) is None:
            raise UsageError(f"command: the program {program!r} is not found, or is not executable")

    def named_files(self) -> dict[str, Path]:
        """The files that the command's words name, each under a label that does not depend on where it is."""
        words = (word.replace("{{", "{").replace("}}", "}") for word in self.command)
        paths = ((i, Path(part)) for i, word in enumerate(words) for part in (word, word.partition("=")[2]))
        return {f"{path.name} (word {i})": path for i, path in paths if path.is_absolute() and os.path.isfile(path)}

    def settings(self) -> dict[str, object]:
        """What decides the program's value, its files aside."""
        return {"words": [Path(w).name if os.path.isabs(w) and os.path.isfile(w) else w for w in self.command]}

    def _words(self, values: Mapping[str, object]) -> list[str]:
        def fill(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0][0]
            if match[1] not in values:
                raise UsageError(f"command: {match[0]} names no variable. {checks.suggest(match[1], values)}")
            return str(values[match[1]])

        return [_PLACEHOLDER.sub(fill, word) for word in self.command]

    def __call__(self, x: Point) -> float | list[float]:
        words = self._words(x if isinstance(x, Mapping) else {f"x[{j}]": float(v) for j, v in enumerate(x)})
        with (
            tempfile.TemporaryDirectory(prefix="islandopt-", ignore_cleanup_errors=True) as folder,
            tempfile.TemporaryFile() as out,
            tempfile.TemporaryFile() as err,
        ):
            trouble = self._run(words, folder, out, err)
            line = (_tail(out).splitlines() or [""])[-1].strip()
            if trouble is None:
                # Fortran prints 1.0D+03.
                with contextlib.suppress(ValueError):
                    values = [float(re.sub(r"[dD](?=[-+\d])", "e", word)) for word in re.split(r",?\s+|;\s*", line)]
                    return values[0] if len(values) == 1 else values
                trouble = f"must end with a line that is a number, but printed {line[:200]!r}"
            said = _tail(err)[-2000:]
            raise CommandError(f"`{shlex.join(words)}` {trouble}" + (f". Its error output:\n{said}" if said else ""))

    def _run(self, words: list[str], folder: str, out: IO[bytes], err: IO[bytes]) -> str | None:
        try:
            # Its own session keeps the terminal's Ctrl-C from making it look like a failed point.
            process = subprocess.Popen(
                words, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
        except OSError as error:
            return f"could not start: {error}"
        try:
            with supervised(process):
                status = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            return f"timed out after {self.timeout:g} s"
        return f"ended with status {status}" if status else None

    def __repr__(self) -> str:
        return f"Command({self.command!r})"


def _tail(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL))
    return file.read().decode("utf-8-sig", errors="replace").strip()
