"""One launch of a program, in a directory of its own."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from ...support import platforms
from ...support.errors import CommandError, CommandTimeout
from ...support.processes import supervised
from .outputs import tail

_SHOWN = 2000  # characters of output in a message


class Launch:
    """The program works in `folder`. What it prints is kept beside that, so that it finds only its inputs."""

    def __init__(self, words: list[str]) -> None:
        self.words, self._root = words, Path(tempfile.mkdtemp(prefix="islandopt-"))
        self.folder, self.stdout, self.stderr = (self._root / name for name in ("work", "stdout.txt", "stderr.txt"))
        self.folder.mkdir()

    def run(self, timeout: float | None, timeout_name: str) -> None:
        with open(self.stdout, "wb") as out, open(self.stderr, "wb") as err:
            try:
                # The terminal's Ctrl-C would make it look like a failed point.
                process = subprocess.Popen(
                    platforms.launchable(self.words, self.folder),
                    cwd=self.folder,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    **platforms.apart_from_terminal(),
                )
            except OSError as error:
                raise self.failure(f"could not start: {error}") from None
        try:
            with supervised(process):
                status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise self.failure(
                f"timed out after {timeout:g} s ({timeout_name}={timeout:g})", kind=CommandTimeout
            ) from None
        if status:
            said = (tail(self.stderr) or tail(self.stdout)).splitlines()
            telling = [line for line in said if "error" in line.lower() or "fatal" in line.lower()][:1] or said[-1:]
            raise self.failure(
                f"ended with status {status}", None if tail(self.stderr) else self.stdout, "".join(telling)
            )

    def failure(
        self, trouble: str, shown: Path | None = None, line: str = "", kind: type[CommandError] = CommandError
    ) -> CommandError:
        """An error that shows the end of the file `shown`, and the program's error output."""
        message = f"`{platforms.join(self.words)}` {trouble}"
        if shown:
            name = "Its output" if shown == self.stdout else shown.name
            message += f". {name} ends:\n{text}\n" if (text := tail(shown)[-_SHOWN:]) else f". {name} is empty"
        if said := tail(self.stderr)[-_SHOWN:]:
            message += ("" if message.endswith("\n") else ". ") + f"Its error output:\n{said}"
        error = kind(message.strip())
        line = line.strip().replace(str(self.folder), ".")[:200]
        error.reason = f"{os.path.basename(self.words[0])} {trouble}" + (f": {line}" if line else "")
        return error

    def move_to(self, target: Path) -> None:
        """Make the directory `target`, with what the program printed in it too."""
        for printed in self.stdout, self.stderr:
            if printed.exists():
                taken = (self.folder / printed.name).exists()
                printed.rename(self.folder / (f"islandopt-{printed.name}" if taken else printed.name))
        shutil.move(self.folder, target)
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)
