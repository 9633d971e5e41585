"""Sending the directories that are to be kept from where a program ran to the run's folder."""

import io
import math
import os
import secrets
import shutil
import threading
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...kernels.ranking import better
from ...kernels.records import Scores
from ...trials.evaluations import failure_kind
from ...trials.purposes import CANDIDATE, Purpose
from .launch import Launch

LARGEST_SENT = 50_000_000  # bytes of one file, between nodes; of a larger one only the two ends are sent
MOST_REASONS = 20  # of failure, whose first directories are kept
_FIRST_CANDIDATE = -1e290  # below any real value
KEPT = "kept"  # in the run's folder


@dataclass(frozen=True)
class Keeping:
    """What to keep, and where."""

    which: str
    inbox: Path | None  # a folder that the run has made. A worker that sees it shares the driver's disk.


@dataclass
class Directory:
    """One evaluation's directory on its way."""

    island: int
    number: int  # below 0 for the check of a known point
    x: np.ndarray
    score: Scores | None = None  # None if its error ends the run
    reason: str | None = None  # why it failed
    residuals: int = 0  # how many it gave; more are better than any score
    content: Path | bytes | OSError = b""  # in the inbox already; packed; or why it could be neither
    depth: int = 0  # of its level
    purpose: Purpose | None = None

    @property
    def rank(self) -> np.ndarray:
        """The score by which it competes to be the best. A candidate for a reliable design displaces all before it."""
        assert self.score is not None
        is_candidate = self.purpose and self.purpose.name == CANDIDATE
        return np.array([0.0, _FIRST_CANDIDATE * (1 + self.number)]) if is_candidate else self.score.array

    @property
    def name(self) -> str:
        return f"{self.island}-{self.number:05d}" if self.number >= 0 else f"known{self.number}"

    def unpack(self, target: Path) -> None:
        if isinstance(self.content, OSError):
            raise self.content
        if isinstance(self.content, Path):
            shutil.move(self.content, target)
        else:
            with zipfile.ZipFile(io.BytesIO(self.content)) as packed:
                packed.extractall(target)

    def discard(self) -> None:
        if isinstance(self.content, Path):
            shutil.rmtree(self.content, ignore_errors=True)


class Sender:
    """In a worker. It sends what may be wanted, and the driver decides."""

    def __init__(self, keeping: Keeping) -> None:
        self._keeping, self._lock = keeping, threading.Lock()
        self._front: list[np.ndarray] = []  # the scores sent that nothing has beaten since
        self._residuals = 0  # that those had
        self._failures: dict[str, int] = {}  # the lowest number sent of each kind

    def send(self, launch: Launch, directory: Directory) -> Directory | None:
        """The launch's own folder is gone afterwards."""
        inbox = self._keeping.inbox
        try:
            if not self._wanted(directory):
                return None
            if inbox and inbox.is_dir():
                directory.content = inbox / secrets.token_hex(8)
                launch.move_to(directory.content)
            else:
                directory.content = _packed(launch.gathered())
        except OSError as error:  # a full disk, for one; the driver warns of it
            directory.discard()
            directory.content = OSError(str(error)[:300])
        finally:
            launch.discard()
        return directory

    def path(self, directory: Directory, failed: bool) -> str | None:
        """Where in the run's folder the directory will stay, if that is certain."""
        which = self._keeping.which if self._keeping.inbox else "none"
        return f"{KEPT}/{directory.name}" if which == "all" or (which == "failed" and failed) else None

    def _wanted(self, directory: Directory) -> bool:
        which, has_folder, score = self._keeping.which, self._keeping.inbox is not None, directory.score
        if which == "none" or score is None or which == "all":
            return which != "none"
        with self._lock:
            if directory.reason:  # with no folder, one is wanted in case every point fails
                kind, most = failure_kind(directory.reason), MOST_REASONS if has_folder else 1
                first = 0 <= directory.number < self._failures.get(kind, math.inf if len(self._failures) < most else 0)
                if first:
                    self._failures[kind] = directory.number
                return first or which == "failed"
            if score.unranked:
                return False
            if directory.residuals > self._residuals:
                self._front, self._residuals = [], directory.residuals
            rank = directory.rank
            if which != "best" or not has_folder or any(better(other, rank, 0.0) for other in self._front):
                return False
            self._front = [other for other in self._front if not (rank <= other).all()] + [rank]
            return True


def _packed(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as packed:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and not path.is_symlink():
                _shorten(path)
                packed.write(path, path.relative_to(folder).as_posix())
    return buffer.getvalue()


def _shorten(path: Path) -> None:
    if (size := path.stat().st_size) > LARGEST_SENT:
        with open(path, "rb") as file:
            head = file.read(LARGEST_SENT // 2)
            file.seek(-(LARGEST_SENT // 2), os.SEEK_END)
            ends = head + f"\n[islandopt left out {size - LARGEST_SENT} bytes here]\n".encode() + file.read()
        path.unlink()  # not overwritten, as it may be a hard link to the user's own file
        path.write_bytes(ends)
