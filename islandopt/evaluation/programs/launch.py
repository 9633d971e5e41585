"""One launch of a program, in a directory of its own."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...support import platforms
from ...support.errors import CommandError, CommandTimeout, NoScratch
from ...support.processes import ending, supervised
from .complaints import complaint, last_words
from .outputs import tail

_SHOWN = 2000  # characters of output in a message


class Launch:
    """The program works in `folder`. What it prints is kept beside that, so that it finds only its inputs."""

    def __init__(self, words: list[str], values: dict[str, object]) -> None:
        """`values` are the variables, as they were written."""
        self.words, self.values, self._root = words, values, Path(tempfile.mkdtemp(prefix="islandopt-"))
        self.folder, self.stdout, self.stderr = (self._root / name for name in ("work", "stdout.txt", "stderr.txt"))

    @classmethod
    @contextlib.contextmanager
    def made(cls, words: list[str], values: dict[str, object]) -> Iterator["Launch"]:
        """While its input files are written. If that fails, the directory goes, and no point is to blame."""
        with contextlib.ExitStack() as unfinished:
            try:
                launch = cls(words, values)
                unfinished.callback(launch.discard)
                launch.folder.mkdir()
                yield launch
            except OSError as error:
                raise NoScratch(
                    f"the program's input files cannot be written ({error}); make room, or set TMPDIR"
                ) from error
            unfinished.pop_all()

    def run(self, timeout: float | None, timeout_name: str) -> None:
        with contextlib.ExitStack() as running:
            out, err = (running.enter_context(open(path, "wb")) for path in (self.stdout, self.stderr))
            try:
                words = platforms.launchable(self.words, self.folder)
                apart = platforms.apart_from_terminal()  # its Ctrl-C would make this look like a failed point
                streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
                child = running.enter_context(supervised(words, self._root, cwd=self.folder, **streams, **apart))
            except OSError as error:
                raise self.failure(f"could not start: {error}") from None
            try:
                status = child.wait(timeout)
            except subprocess.TimeoutExpired:
                status = None
        if status != 0 and not shutil.disk_usage(self._root).free:
            raise NoScratch(
                f"`{platforms.join(self.words)}` failed, and {self._root} is full; make room, or set TMPDIR"
            )
        if status is None:
            raise self.failure(f"timed out after {timeout:g} s ({timeout_name}={timeout:g})", kind=CommandTimeout)
        if status:
            said = tail(self.stderr), tail(self.stdout)
            line = complaint(*said) or (last_words(*said) if status > 0 else "")
            raise self.failure(ending(status), None if line in said[0] and said[0] else self.stdout, line)

    def failure(
        self, trouble: str, shown: Path | None = None, line: str = "", kind: type[CommandError] = CommandError
    ) -> CommandError:
        """An error that shows the end of the file `shown`, and the program's error output.

        Its one-line reason has `line`, or else any line in which the program complains.
        """
        message = f"`{platforms.join(self.words)}` {trouble}"
        if shown:
            name = "Its output" if shown == self.stdout else shown.name
            message += f". {name} ends:\n{text}\n" if (text := tail(shown)[-_SHOWN:]) else f". {name} is empty"
        if said := tail(self.stderr)[-_SHOWN:]:
            message += ("" if message.endswith("\n") else ". ") + f"Its error output:\n{said}"
        error = kind(message.strip())
        line = line or complaint(tail(self.stderr), tail(self.stdout), tail(shown) if shown else "")
        line = " ".join(line.split()).replace(str(self.folder), ".")[:200]
        error.reason = f"{os.path.basename(self.words[0])} {trouble}" + (f": {line}" if line else "")
        return error

    def gathered(self) -> Path:
        """The folder, with what the program printed moved into it."""
        for printed in self.stdout, self.stderr:
            if printed.exists():
                taken = (self.folder / printed.name).exists()
                printed.rename(self.folder / (f"islandopt-{printed.name}" if taken else printed.name))
        return self.folder

    def move_to(self, target: Path) -> None:
        shutil.move(self.gathered(), target)
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)
