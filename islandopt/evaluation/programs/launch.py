"""One launch of a command's steps, in a directory of its own."""

import contextlib
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...support import platforms
from ...support.errors import CommandError, CommandTimeout, NoScratch
from ...support.files import is_full_disk
from ...support.processes import ending, supervised
from . import refusals, submitting
from .complaints import complaint, last_words
from .printed import tail
from .steps import Step

_SHOWN = 2000  # characters of output in a message
DISK_LAG = 3.0  # What a job has written on another node may take so many seconds to show on this one.


class Filled(NamedTuple):
    """A command at one point."""

    steps: list[Step]
    values: dict[str, object]  # the variables, as they are written
    env: Mapping[str, str]
    key: str  # a digest of all that the programs are given


@contextlib.contextmanager
def blaming_the_disk() -> Iterator[None]:
    """While input files are written. If that fails, no point is to blame."""
    try:
        yield
    except OSError as error:
        message = f"the program's input files cannot be written ({error}); make room, or set TMPDIR or workdir"
        raise NoScratch(message) from error


class Launch:
    """The programs work in `folder`. What they print is kept beside that, so that they find only their inputs."""

    repeatable = True
    vouched_for = False  # The user has said that its outputs are whole.

    def __init__(self, filled: Filled, root: Path) -> None:
        self.steps, self.values, self.env, self.key = filled
        self._root, self.folder = root, root / "work"
        self.at = len(self.steps) - 1  # the step that runs or has failed; else the last

    def _log(self, stream: str, index: int) -> Path:
        return self._root / (f"{stream}.txt" if index == len(self.steps) - 1 else f"{stream}-{index + 1}.txt")

    @property
    def printed(self) -> list[Path]:
        """Each step's standard output."""
        return [self.folder / s.stdout if s.stdout else self._log("stdout", i) for i, s in enumerate(self.steps)]

    @property
    def stdout(self) -> Path:
        return self.printed[self.at]

    @property
    def stderr(self) -> Path:
        return self._log("stderr", self.at)

    @property
    def disk_lag(self) -> float:
        """The seconds after the last step's end in which files may still appear."""
        return DISK_LAG if any(step.submits for step in self.steps) else 0.0

    def run(self, timeout: float | None, timeout_name: str) -> None:
        """`timeout` is for all the steps together. The time in which a queue refuses a job does not count."""
        spent = 0.0
        for self.at in range(len(self.steps)):  # noqa: B020 (messages name the step that it has got to)
            status, seconds = self._run_until_accepted(timeout and max(timeout - spent, 1e-3))
            spent += seconds
            if status != 0:
                self._require_room()
            if status is None:
                raise self.failure(f"timed out after {timeout:g} s ({timeout_name}={timeout:g})", kind=CommandTimeout)
            self.require_success(status)

    def _no_room(self, cause: object) -> NoScratch:
        return NoScratch(f"{self._root} cannot be written to ({cause}); make room, or set TMPDIR or workdir")

    def _require_room(self) -> None:
        """Call this when a step has failed, as the disk may be to blame."""
        if not shutil.disk_usage(self._root).free:
            raise NoScratch(f"{self._who} failed, and {self._root} is full; make room, or set TMPDIR or workdir")

    def require_success(self, status: int) -> None:
        if status:
            said = tail(self.stderr), tail(self.stdout)
            line = complaint(*said) or (last_words(*said) if status > 0 else "")
            raise self.failure(ending(status), None if line in said[0] and said[0] else self.stdout, line)

    def _run_until_accepted(self, timeout: float | None) -> tuple[int | None, float]:
        """The step's exit status, and the seconds that it took, from the attempt that no queue refused."""
        attempts, submits = refusals.Attempts(), self.steps[self.at].submits
        while True:
            began = time.monotonic()
            with attempts.another():
                status = self._run_step(timeout)
            refusal = refusals.find(tail(self.stdout), tail(self.stderr), submits) if status else None
            if not refusal:
                return status, time.monotonic() - began
            self._forget_step()
            attempts.wait(refusal)

    def _run_step(self, timeout: float | None) -> int | None:
        """Its exit status, or None if the time is up."""
        words = self.steps[self.at].words
        if self.steps[self.at].submits and submitting.is_sbatch(words) and not platforms.WINDOWS:
            words = submitting.command(words, self.stdout)
        return self._start(words, timeout, self._root)

    def _forget_step(self) -> None:
        """Make it as if the present step had not begun."""

    def _start(self, words: list[str], timeout: float | None, scratch: Path) -> int | None:
        with contextlib.ExitStack() as running:
            with self._starting() as options:
                child = running.enter_context(supervised(platforms.launchable(words, self.folder), scratch, **options))
            with contextlib.suppress(subprocess.TimeoutExpired):
                return child.wait(timeout)
        return None

    @contextlib.contextmanager
    def _starting(self) -> Iterator[dict[str, Any]]:
        """The options of `Popen` for the present step, but that `env` has only the variables to add."""
        stdin = self.steps[self.at].stdin
        try:
            with contextlib.ExitStack() as files:
                self.stdout.parent.mkdir(parents=True, exist_ok=True)
                out, err = (files.enter_context(open(path, "wb")) for path in (self.stdout, self.stderr))
                given = files.enter_context(open(self.folder / stdin, "rb")) if stdin else subprocess.DEVNULL
                options = {"cwd": self.folder, "env": self.env, "stdin": given, "stdout": out, "stderr": err}
                yield options | platforms.apart_from_terminal()  # A Ctrl-C there would look like a failed point.
        except OSError as error:
            if is_full_disk(error):
                raise self._no_room(error) from error
            raise self.failure(f"could not start: {error}".replace(f"{self.folder}{os.sep}", "")) from None

    @property
    def _step_name(self) -> str:
        return f"step {self.at + 1}, " if len(self.steps) > 1 else ""

    @property
    def _who(self) -> str:
        return f"{self._step_name}`{platforms.join(self.steps[self.at].words)}`"

    def failure(
        self, trouble: str, shown: Path | None = None, line: str = "", kind: type[CommandError] = CommandError
    ) -> CommandError:
        """An error that shows the end of the file `shown`, and the program's error output.

        Its one-line reason has `line`, or else any line in which the program complains.
        """
        message = f"{self._who} {trouble}"
        if shown:
            name = "Its output" if shown == self.stdout else shown.name
            message += f". {name} ends:\n{text}\n" if (text := tail(shown)[-_SHOWN:]) else f". {name} is empty"
        if said := tail(self.stderr)[-_SHOWN:]:
            message += ("" if message.endswith("\n") else ". ") + f"Its error output:\n{said}"
        error = kind(message.strip())
        line = line or complaint(tail(self.stderr), tail(self.stdout), tail(shown) if shown else "")
        line = " ".join(line.split()).replace(str(self.folder), ".")[:200]
        program = os.path.basename(self.steps[self.at].words[0])
        error.reason = f"{self._step_name}{program} {trouble}" + (f": {line}" if line else "")
        return error

    def gathered(self) -> Path:
        """The folder, with what the programs printed moved into it."""
        for log in list(self._root.glob("std*.txt")):
            log.rename(self.folder / (f"islandopt-{log.name}" if (self.folder / log.name).exists() else log.name))
        return self.folder

    def move_to(self, target: Path) -> None:
        shutil.move(self.gathered(), target)
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)
