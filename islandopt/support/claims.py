"""Keeping a folder to one process, also on a file system that has no `flock`."""

import logging
import time
import weakref
from pathlib import Path
from typing import Any

log = logging.getLogger("islandopt")

LEASE = 45.0  # seconds for which a claim must stay unrenewed before another process takes it
_RENEWALS = 15  # in that time
_taken: "weakref.WeakSet[Claim]" = weakref.WeakSet()  # by this process


class Claim:
    """A lock on the file `path`. Where there are no locks, it is a lease: a file beside it, which a thread renews.

    A lease is judged by the clock of the process that wants it, so the nodes' clocks need not agree.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._marker = path, path.with_name(f"{path.name}.lease")
        self._lock: Any = None
        self._lease: Any = None

    def take(self) -> None:
        """Raises `BlockingIOError` if a living process has it. It waits for a dead one's lease to lapse."""
        import filelock

        lock = filelock.FileLock(self._path, timeout=0, thread_local=False, fallback_to_soft=False)
        try:
            lock.acquire()
            self._lock = lock
        except filelock.Timeout:
            raise BlockingIOError(f"{self._path} is locked") from None
        except (OSError, NotImplementedError) as error:  # ENOSYS, ENOLCK, and each file system's own numbers
            log.debug("%s cannot be locked (%s), so it is leased", self._path, error)
        try:
            if not self._lock or self._marker.exists():  # another node may lack the locks that this one has
                self._take_lease()
        except BaseException:
            self.release()
            raise
        _taken.add(self)

    @property
    def taken_here(self) -> bool:
        """Whether another claim of this very process holds the file."""
        return any(other._path.resolve() == self._path.resolve() for other in _taken)

    def _take_lease(self) -> None:
        import filelock

        renewal = LEASE / _RENEWALS
        lease = filelock.SoftFileLease(
            self._marker, lease_duration=LEASE, heartbeat_interval=renewal, thread_local=False
        )
        first, began, said = self._renewed(), time.monotonic(), False
        while True:
            try:
                lease.acquire(timeout=renewal / 4)
            except filelock.Timeout:
                now = self._renewed()
                if (first and now and now != first) or time.monotonic() - began > 2 * LEASE:
                    raise BlockingIOError(f"{self._path} is leased") from None
                first = first or now
                if not said and time.monotonic() - began > 2 * renewal:
                    log.warning(
                        "waiting up to %g s for an earlier run's claim on %s to lapse", LEASE, self._path.parent
                    )
                    said = True
            else:
                self._lease = lease
                return

    def _renewed(self) -> int | None:
        try:
            with open(self._marker, "rb"):  # opening it makes NFS ask the server
                return self._marker.stat().st_mtime_ns
        except OSError:
            return None

    @property
    def lost(self) -> bool:
        """Whether this process stood still for so long that another has taken its lease."""
        if self._lease is None:
            return False
        try:
            return self._lease.token not in self._marker.read_text("utf-8", errors="replace")
        except FileNotFoundError:
            return True
        except OSError:  # the disk's trouble shows when it is written to
            return False

    def release(self) -> None:
        _taken.discard(self)
        held, self._lease, self._lock = (self._lease, self._lock), None, None
        for each in filter(None, held):
            each.release()
