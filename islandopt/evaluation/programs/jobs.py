"""A directory that is filled here, and run by someone else: by hand, or in a batch queue."""

import contextlib
import json
import os
import shlex
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from ...problem.outcome import plain_value
from .launch import Filled, Launch

SCRIPT, STATUS, POINT = "islandopt-job.sh", "islandopt-status.txt", "islandopt-point.json"
GIVEN_UP = "islandopt-given-up.txt"  # It marks a job that counts as failed, but may still be running.
RUNNING, DONE = "running", "done"  # the status may also be a step's number and its exit status
DRAFT, REMOVED = ".draft", ".removed"  # These end the names of directories that are being filled or removed.


class Job(Launch):
    """Its directory stays as it is until its value is on disk. `run` only reports what has happened in it."""

    repeatable = False

    def __init__(self, filled: Filled, folder: Path) -> None:
        super().__init__(filled, folder)
        self.folder, self.died = folder, False

    @property
    def disk_lag(self) -> float:
        """The status file is written after the outputs and by the same node, so there is nothing to wait for."""
        return 0.0

    def write_script(self, final: Path) -> None:
        """With the point, and the script that runs the steps once the directory is at `final`."""
        lines = [
            "#!/bin/sh",
            "# Runs this evaluation, and notes how it ended for `islandopt tell`.",
            f'cd "$(dirname "$0")" && test -f {POINT} || cd {shlex.quote(str(final))} || exit',
            f"echo {RUNNING} > {STATUS}",
            *self.exports,
        ]
        for i, step in enumerate(self.steps):
            failing = f'{{ echo "{i + 1} $?" > {STATUS}; exit 1; }}'
            lines.append(f"{shlex.join(step.words)} {self.redirections(i)} || {failing}")
        self.write_executable(SCRIPT, [*lines, f"echo {DONE} > {STATUS}"])
        point = {"x": plain_value(self.values), "inputs": self.key}
        (self.folder / POINT).write_text(json.dumps(point, ensure_ascii=False) + "\n", "utf-8")

    @property
    def exports(self) -> list[str]:
        return [f"export {name}={shlex.quote(value)}" for name, value in self.env.items()]

    def error_file(self, index: int) -> str:
        return self._log("stderr", index).name

    def redirections(self, index: int) -> str:
        """A step's, as a script has them."""
        step = self.steps[index]
        stdin, stdout = step.stdin or os.devnull, step.stdout or self._log("stdout", index).name
        return f"< {shlex.quote(stdin)} > {shlex.quote(stdout)} 2> {self.error_file(index)}"

    def write_executable(self, name: str, lines: list[str]) -> None:
        """A script that runs the steps, and the folders that their output goes to."""
        for path in self.printed:
            path.parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text("\n".join([*lines, ""]), "utf-8", "surrogateescape", newline="\n")
        (self.folder / name).chmod(0o755)

    @property
    def is_filled(self) -> bool:
        """For this point, and from today's study."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            return bool(json.loads((self.folder / POINT).read_text("utf-8"))["inputs"] == self.key)
        return False

    @property
    def status(self) -> str | None:
        """None if its script was not used."""
        with contextlib.suppress(OSError):
            text = (self.folder / STATUS).read_text("utf-8", "replace")
            return text.strip() if text.endswith("\n") else RUNNING
        return None

    def is_stranded(self, named_files: Iterable[Path], inputs: Collection[str]) -> bool:
        """Whether it has yet to run, or has failed, with a script that has one of `named_files` at a former place."""
        names, status = {path.name for path in named_files}, self.status
        if not names or status in (RUNNING, DONE):
            return False
        try:
            words = shlex.split((self.folder / SCRIPT).read_text("utf-8"))
        except (OSError, ValueError):
            return False
        if not any(os.path.isabs(word) and Path(word).name in names and not os.path.exists(word) for word in words):
            return False
        return status is not None or not self.may_be_running(inputs)

    def may_be_running(self, inputs: Collection[str]) -> bool:
        """Whether it has started, and has recorded no end. Without its script, new files show that it has started."""
        if (status := self.status) is not None:
            return status == RUNNING
        present = {path.relative_to(self.folder).as_posix() for path in self.folder.rglob("*") if path.is_file()}
        return not present <= {*inputs, SCRIPT, POINT}

    def give_up(self) -> None:
        note = "This job counts as failed, but it was not seen to end. Delete this directory once it is of no use.\n"
        (self.folder / GIVEN_UP).write_text(note, "utf-8")

    @property
    def is_given_up(self) -> bool:
        return (self.folder / GIVEN_UP).exists()

    def run(self, timeout: float | None, timeout_name: str) -> None:
        match (self.status or "").split():
            case [step, status] if step.isdigit() and status.isdigit():
                self.at = min(int(step), len(self.steps)) - 1
                self.require_success(int(status))
        if self.died:
            raise self.failure("was declared failed with `islandopt tell --failed`")

    def gathered(self) -> Path:
        return self.folder

    def move_to(self, target: Path) -> None:
        shutil.copytree(self.folder, target, symlinks=True, copy_function=_link_or_copy)

    def discard(self) -> None:
        """See `remove`."""

    def remove(self) -> None:
        """It is renamed first, so that a kill leaves no half of a job. One that may still be running stays."""
        if self.is_given_up:
            return
        removed = self.folder.with_name(f".{self.folder.name}{REMOVED}")
        try:
            os.rename(self.folder, removed)
        except OSError:
            removed = self.folder
        shutil.rmtree(removed, ignore_errors=True)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
