"""Launches in a `workdir`, which a run that was killed takes up again when it asks for the same point."""

import contextlib
import os
import secrets
import shutil
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from ...support import families, platforms
from ...support.claims import Claim
from . import submitting
from .launch import Filled, Launch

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

    @property
    def broken_step(self) -> int | None:
        """The one that began, and whose end nobody will tell."""
        for index, file in enumerate(map(self._status_file, range(len(self.steps)))):
            waited_for = file.exists() and self._follows(index) and submitting.is_waiting(file)
            if file.exists() and not (waited_for or file.read_text()):
                return index
        return None

    def count_as_finished(self) -> None:
        self._status_file(len(self.steps) - 1).write_text("0")

    def run(self, timeout: float | None, timeout_name: str) -> None:
        try:
            (self._root / _READY).touch()
            super().run(timeout, timeout_name)
        finally:
            for file in () if self._submitted else [self._root / _READY, *self._root.glob("step-*")]:
                file.unlink(missing_ok=True)
            self._claim.release()

    def _run_step(self, timeout: float | None) -> int | None:
        file, scratch, words = self._status_file(self.at), self._root / _RUNNING, self.steps[self.at].words
        if (begun := file.exists()) and (recorded := file.read_text()):
            return int(recorded)
        file.touch()
        scratch.mkdir(exist_ok=True)
        if not self._follows(self.at):
            if (status := self._start(words, timeout, scratch, "wb")) == 0:
                file.write_text("0")
            return status
        follower = [sys.executable, "-I", "-S", submitting.__file__, "follow", families.MARKS, str(file)]
        self._submitted = True
        status = self._start([*follower, *words], timeout, scratch, "ab" if begun else "wb")
        self._submitted = status is not None and (
            submitting.is_waiting(file) or str(status) != file.read_text().strip()
        )
        if status is None and submitting.is_waiting(file):
            with contextlib.suppress(OSError, ValueError):
                os.killpg(os.getpgid(int(Path(f"{file}.group").read_text())), signal.SIGTERM)
        return status

    def move_to(self, target: Path) -> None:
        shutil.copytree(self.folder, target, symlinks=True) if self._submitted else super().move_to(target)

    def discard(self) -> None:
        self._claim.release()
        if not self._submitted:
            super().discard()
