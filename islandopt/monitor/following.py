"""Reading the folder of a run that may still go on: its result as far as the ledger goes, and whether it is alive."""

import contextlib
import socket
import time
from pathlib import Path

from ..results.result import RunResult
from ..storage import ledger, settings
from ..support import platforms
from . import listing, status
from .page.state import News

SILENT = 30.0  # seconds without a sign of life, after which a run seems dead


class Follower:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._last, self._changed_at = 0.0, -SILENT  # the latest sign of life; and when that was seen to change

    def stored(self) -> list[tuple[int, int]]:
        """It changes with what a result is made from."""
        found = []
        for path in (path for name in ("checkpoint-*", ledger.FILE, "result.npz") for path in self.folder.glob(name)):
            with contextlib.suppress(OSError):
                found.append((path.stat().st_mtime_ns, path.stat().st_size))
        return sorted(found)

    def result(self) -> RunResult:
        return listing.presented(RunResult._load(self.folder, caught_up=True))

    def news(self) -> News:
        now = status.read(self.folder)
        last = now.time if now else max(self.stored(), default=(0, 0))[0] / 1e9
        if last != self._last:
            self._last, self._changed_at = last, time.monotonic() if self._last else self._changed_at
        # The driver's clock may not be this machine's, so a file that is seen to change is alive whatever it says.
        is_quiet = time.time() - last > SILENT and (
            self._changed_at < 0 or time.monotonic() - self._changed_at > SILENT
        )
        is_silent = not (now and now.lasts) and (is_quiet or bool(now and _has_died(now)))
        if (self.folder / settings.FILE).exists():
            resuming = f"To go on: islandopt resume {platforms.join([str(self.folder)])}"
        else:
            resuming = "To go on, repeat the call with the same checkpoint."
        return News(now, last, is_silent, resuming)


def _has_died(now: status.Status) -> bool:
    """A container may have this host's name and other process ids, so its file must also be somewhat old."""
    import psutil

    return now.host == socket.gethostname() and time.time() - now.time > 3 and not psutil.pid_exists(now.pid)
