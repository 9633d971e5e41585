"""A directory of checkpoints: the newest, the one before it, and the claim of the run that writes them."""

import contextlib
import logging
import math
import os
import re
import time
from collections.abc import Callable
from pathlib import Path

from ..support.claims import LEASE, Claim
from ..support.errors import CheckpointError, FolderInUse
from ..trials.proposals import Proposal
from . import archive, calls, ledger
from .schema import Checkpoint

log = logging.getLogger("islandopt")

_NAME = re.compile(r"checkpoint-(\d+)\.npz")
_PAUSE = 50  # times as long as a checkpoint took, until the next
_CREDIT = 10.0  # seconds of such pauses that may be owed, so that a few quick calls each get their checkpoint


def _number(path: Path) -> int:
    return int(path.stem.partition("-")[2])


def _files(folder: Path) -> list[tuple[int, Path]]:
    """Newest first."""
    return sorted(((int(m[1]), path) for path in folder.iterdir() if (m := _NAME.fullmatch(path.name))), reverse=True)


def newest(folder: Path) -> tuple[Path, Checkpoint] | None:
    """The newest checkpoint that is whole. It needs no lock, so it works while a run goes on."""
    for _ in range(10):
        damage = []
        try:
            for _, path in _files(folder):
                try:
                    content = archive.read(path, Checkpoint)
                except archive.Damaged as error:
                    damage.append(str(error))
                    continue
                if damage:
                    log.warning("%s; falling back to %s", "; ".join(damage), path.name)
                return path, content
        except FileNotFoundError:  # a running writer has just replaced it
            continue
        if damage:
            raise CheckpointError(f"{'; '.join(damage)}. No whole checkpoint is left; use another directory")
        break
    return None


class CheckpointFolder:
    """Holds the directory for one run, as a context manager."""

    def __init__(self, folder: str | os.PathLike, every: float | None, to_run: bool = True) -> None:
        """Unless it is held `to_run`, what it has stays as it is."""
        self._to_run = to_run
        self.folder, self.every = Path(folder).absolute(), every
        self.saved: Checkpoint | None = None  # what there is to continue from
        self._good: Path | None = None
        self._claim = Claim(self.folder / "lock")
        self._opened = self._due = self._affordable = time.monotonic()

    def __enter__(self) -> "CheckpointFolder":
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._claim.take()
            for draft in self.folder.glob(".checkpoint-*.draft"):
                draft.unlink()
            self._good, self.saved = newest(self.folder) or (None, None)
            if self._to_run:
                self._clear_if_valueless()
        except BaseException as error:
            self._claim.release()
            if isinstance(error, BlockingIOError):
                here = " in this process; if that is an Optimizer, close() it first"
                mend = here if self._claim.taken_here else "; wait, or use another"
                raise FolderInUse(f"checkpoint: {self.folder} is in use by another run{mend}") from None
            if isinstance(error, OSError):
                raise CheckpointError(f"checkpoint: {self.folder} cannot be used as a directory ({error})") from None
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._claim.release()

    def require_held(self) -> None:
        """Before each write."""
        if self._claim.lost:
            raise FolderInUse(
                f"checkpoint: another run has taken {self.folder} over, as this one stood still for {LEASE:g} s or more"
            )

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    @property
    def affordable_in(self) -> float:
        """Seconds, until checkpoints have taken only a small share of the time."""
        return max(self._affordable - _CREDIT - time.monotonic(), 0.0)

    def write(self, content: Callable[[], Checkpoint], strict: bool = False) -> None:
        """Add a checkpoint. If the disk refuses, warn and go on, unless `strict`: the earlier ones stay."""
        self.require_held()
        started, self._due = time.monotonic(), math.inf
        try:
            older = _files(self.folder)
            path = self.folder / f"checkpoint-{older[0][0] + 1 if older else 1:06d}.npz"
            archive.write(path, content())
        except OSError as error:
            if strict:
                raise
            log.warning("no checkpoint could be written to %s (%s); the earlier ones are kept", self.folder, error)
        else:
            for _, old in older:
                if old != self._good:
                    with contextlib.suppress(OSError):
                        old.unlink()
            calls.remove(self.folder, _number(self._good or path))
            self._good = path
        now = time.monotonic()
        self._due = now + (self.every or max(min((now - self._opened) / 10, 30), 1, _PAUSE * (now - started)))
        self._affordable = max(self._affordable, now) + _PAUSE * (now - started)

    def _clear_if_valueless(self) -> None:
        """Set aside what an earlier run has left without ever getting a value."""
        if self.saved and self.saved.result.stop == "error" and self.saved.result.nfail == self.saved.result.nfev:
            self._good = self.saved = None  # it never got a value, so whatever was wrong may be mended freely
        if self.saved is None and (self.folder / ledger.FILE).exists():
            os.replace(self.folder / ledger.FILE, self.folder / f"abandoned-{time.time_ns()}-{ledger.FILE}")
        if self.saved is None:
            calls.remove(self.folder, math.inf)

    @property
    def has_checkpoint(self) -> bool:
        return self._good is not None

    def calls(self, content: ledger.Content) -> list[Proposal]:
        """Those of an `Optimizer` of format 3 since the checkpoint that is continued. `content` is the ledger's."""
        return calls.read(self.folder, _number(self._good), content.evaluations) if self._good else []
