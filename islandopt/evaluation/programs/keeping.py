"""Sending the directories that are to be kept from where a program ran to the run's folder."""

import io
import os
import secrets
import shutil
import tarfile
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...kernels.ranking import better
from ...kernels.records import Scores
from .launch import Launch

LARGEST_SENT = 50_000_000  # bytes of one file, between nodes; of a larger one only the two ends are sent


KEPT = "kept"  # in the run's folder


def directory_name(island: int, number: int) -> str:
    return f"{island}-{number:05d}"


@dataclass(frozen=True)
class Keeping:
    """What to keep, and where."""

    which: str
    inbox: Path | None  # a folder that the run has made. A worker that sees it shares the driver's disk.


@dataclass
class Directory:
    """One evaluation's directory on its way."""

    island: int
    number: int
    x: np.ndarray
    score: Scores | None  # None if its error ends the run
    content: Path | bytes  # in the inbox already, or packed

    def unpack(self, target: Path) -> None:
        if isinstance(self.content, Path):
            shutil.move(self.content, target)
        else:
            with tarfile.open(fileobj=io.BytesIO(self.content)) as packed:
                packed.extractall(target, filter="data")

    def discard(self) -> None:
        if isinstance(self.content, Path):
            shutil.rmtree(self.content, ignore_errors=True)


class Sender:
    """In a worker. It sends what may be wanted, and the driver decides."""

    def __init__(self, keeping: Keeping) -> None:
        self._keeping, self._lock = keeping, threading.Lock()
        self._front: list[np.ndarray] = []  # the scores sent that nothing has beaten since
        self._failures = 0

    def send(self, launch: Launch, island: int, number: int, x: np.ndarray, score: Scores | None) -> Directory | None:
        inbox = self._keeping.inbox
        if number < 0 or not self._wanted(score):
            launch.discard()
            return None
        if inbox and inbox.is_dir():
            launch.move_to(path := inbox / secrets.token_hex(8))
            return Directory(island, number, x, score, path)
        with tempfile.TemporaryDirectory() as folder:
            launch.move_to(path := Path(folder, "sent"))
            return Directory(island, number, x, score, _packed(path))

    def path(self, island: int, number: int, score: Scores) -> str | None:
        """Where in the run's folder the directory will stay, if that is certain."""
        which = self._keeping.which if self._keeping.inbox else "none"
        stays = which == "all" or (which == "failed" and not np.isfinite(score.value))
        return f"{KEPT}/{directory_name(island, number)}" if stays else None

    def _wanted(self, score: Scores | None) -> bool:
        which, has_folder = self._keeping.which, self._keeping.inbox is not None
        if which == "none" or score is None or which == "all":
            return which != "none"
        with self._lock:
            if not np.isfinite(score.value):  # the first is wanted in case every point fails
                self._failures += 1
                return which == "failed" or self._failures == 1
            if which != "best" or not has_folder or any(better(other, score.array, 0.0) for other in self._front):
                return False
            self._front = [other for other in self._front if not (score.array <= other).all()] + [score.array]
            return True


def _packed(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=1) as packed:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and not path.is_symlink():
                _shorten(path)
                packed.add(path, path.relative_to(folder).as_posix())
    return buffer.getvalue()


def _shorten(path: Path) -> None:
    if (size := path.stat().st_size) > LARGEST_SENT:
        with open(path, "rb") as file:
            head = file.read(LARGEST_SENT // 2)
            file.seek(-(LARGEST_SENT // 2), os.SEEK_END)
            ends = head + f"\n[islandopt left out {size - LARGEST_SENT} bytes here]\n".encode() + file.read()
        path.unlink()  # not overwritten, as it may be a hard link to the user's own file
        path.write_bytes(ends)
