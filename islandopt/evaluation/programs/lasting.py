"""Launches in a `workdir`, which a run that was killed takes up again when it asks for the same point."""

import contextlib
import os
import secrets
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from ...support import claims, families, leases, platforms, processes
from ...support.claims import Claim
from ...support.files import is_full_disk
from . import submitting
from .complaints import last_words
from .launch import Filled, Launch
from .printed import tail

_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 1.0  # A submitter is looked at after pauses of between so many seconds.
_PAUSE_SHARE = 0.1  # Within those limits, a pause is this share of the time that it has taken so far.
_READY, _RUNNING = "ready", "running"  # a file: the inputs are written; a folder, which the watchdog removes


class Lasting(Launch):
    """Each step has a file that is empty from its start, and has its exit status from its end."""

    def __init__(self, filled: Filled, root: Path) -> None:
        super().__init__(filled, root)
        self._claim = Claim(root / "claim")
        self._submitted = False  # a job is out, or its end has not been seen
        # When the processes of a killed run had all been ended; None if that is not known.
        self.cut_at = None if (root / _RUNNING).exists() or not root.exists() else root.stat().st_mtime

    @classmethod
    def new(cls, filled: Filled, home: Path) -> Self:
        launch = cls(filled, home / f"{filled.key}-{secrets.token_hex(4)}")
        launch.folder.mkdir(parents=True)
        launch._claim.take()
        return launch

    @classmethod
    def left_behind(cls, filled: Filled, home: Path) -> Iterator[Self]:
        """Those with the same inputs that no living process has claimed. Each is then the caller's."""
        for ready in list(home.glob(f"{filled.key}-*/{_READY}")):
            with contextlib.suppress(OSError):
                launch = cls(filled, ready.parent)
                launch._claim.take()
                yield launch

    def _status_file(self, index: int) -> Path:
        return self._root / f"step-{index + 1}.status"

    def _follows(self, index: int) -> bool:
        return self.steps[index].submits and not platforms.WINDOWS

    def broken_step(self) -> int | None:
        """The one that began, and whose end nobody will tell."""
        for index, file in enumerate(map(self._status_file, range(len(self.steps)))):
            if file.exists() and not ((self._follows(index) and _has_submitter(file)) or file.read_text()):
                return index
        return None

    def count_as_finished(self) -> None:
        self._status_file(len(self.steps) - 1).write_text("0")

    def run(self, timeout: float | None, timeout_name: str) -> None:
        try:
            (self._root / _READY).touch()
            super().run(timeout, timeout_name)
        except OSError as error:
            if is_full_disk(error):
                raise self._no_room(error) from error
            raise
        finally:
            for file in () if self._submitted else [self._root / _READY, *self._root.glob("step-*")]:
                file.unlink(missing_ok=True)
            self._claim.release()

    def _run_step(self, timeout: float | None) -> int | None:
        file = self._status_file(self.at)
        if (begun := file.exists()) and (recorded := file.read_text()):
            return int(recorded)
        file.touch()
        if self._follows(self.at):
            self._submitted = True
            if not begun:
                self._submit(file)
            return self._await_job(file, timeout)
        (scratch := self._root / _RUNNING).mkdir(exist_ok=True)
        if (status := self._start(self.steps[self.at].words, timeout, scratch)) == 0:
            file.write_text("0")
        return status

    def _forget_step(self) -> None:
        self._status_file(self.at).unlink()

    def _submit(self, file: Path) -> None:
        """Start a detached submitter. It lacks the marks by which the run finds the processes that it must end."""
        words = submitting.command(self.steps[self.at].words, self.stdout, file, claims.LEASE)
        with self._starting() as options:
            environment = {name: value for name, value in os.environ.items() if name != families.MARKS}
            status = subprocess.call(words, **(options | {"env": environment | options["env"]}))
        if status:  # It has submitted nothing, as it could not write its lease.
            self._submitted = False
            raise self._no_room(last_words(tail(self.stderr)) or "a submitter could not start")

    def _await_job(self, file: Path, timeout: float | None) -> int | None:
        watch, began = leases.Watch(file, claims.LEASE), time.monotonic()
        while submitting.is_locked(file) or watch.look():
            waited = time.monotonic() - began
            if timeout and waited >= timeout:
                submitting.end(file)
                self._submitted = False
                return None
            processes.pause(_pause_after(waited))
        if not (recorded := file.read_text()):
            self._require_room()
            raise self.failure("was killed while it waited for its job")
        self._submitted = False
        return int(recorded)

    def move_to(self, target: Path) -> None:
        shutil.copytree(self.folder, target, symlinks=True) if self._submitted else super().move_to(target)

    def discard(self) -> None:
        self._claim.release()
        if not self._submitted:
            super().discard()


def _has_submitter(file: Path) -> bool:
    """Whether a living submitter is yet to write this status file. If it is on another machine, that takes a while."""
    watch = leases.Watch(file, claims.LEASE)
    while not (submitting.is_locked(file) or watch.saw_life):
        if not watch.look():
            return False
        processes.pause(_pause_after(watch.silence))
    return True


def _pause_after(seconds: float) -> float:
    return min(max(_PAUSE_SHARE * seconds, _FIRST_PAUSE), _LONGEST_PAUSE)
