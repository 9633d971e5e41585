"""Keeping a folder to one process, on a disk that several machines may share."""

import logging
import secrets
import time
import weakref
from pathlib import Path
from typing import Any

from . import leases

log = logging.getLogger("islandopt")

LEASE = 45.0  # A claim must stay unrenewed for so many seconds before another machine takes it.
_LONGEST_PAUSE = 200  # A process that waits for a claim looks again within so many milliseconds.
_taken: "weakref.WeakSet[Claim]" = weakref.WeakSet()  # These are this process's claims.


class Claim:
    """A lock on the file `path`, and the only lease on it.

    The lock refuses a rival at once, but some disks have no locks, and others grant one on each machine without
    saying so. So the lease is always taken too.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock: Any = None
        self._lease: leases.Lease | None = None

    def take(self) -> None:
        """Raises `BlockingIOError` if a living process has it. If one died on another machine, this waits `LEASE`."""
        try:
            self._take_lock()
            self._take_lease()
        except BaseException:
            self.release()
            raise
        _taken.add(self)

    def _take_lock(self) -> None:
        import filelock

        lock = filelock.FileLock(self._path, timeout=0, thread_local=False, fallback_to_soft=False)
        try:
            lock.acquire()
            self._lock = lock
        except filelock.Timeout:
            raise BlockingIOError(f"{self._path} is locked") from None
        except (OSError, NotImplementedError) as error:  # Each file system without locks has its own error number.
            log.debug("%s cannot be locked (%s)", self._path, error)

    def _take_lease(self) -> None:
        watch, deadline, said = leases.Watch(self._path, LEASE), time.monotonic() + 2 * LEASE, False
        while watch.look() or not self._lease_alone():
            if watch.saw_life or time.monotonic() > deadline:
                raise BlockingIOError(f"{self._path} is leased")
            if not said and watch.silence > 2 * LEASE / leases.RENEWALS:
                log.warning("waiting up to %g s for an earlier run's claim on %s to lapse", LEASE, self._path.parent)
                said = True
            time.sleep(secrets.randbelow(_LONGEST_PAUSE) / 1000)  # Rivals that met must not try again together.

    def _lease_alone(self) -> bool:
        """Each process writes its lease before it looks for others, so of two rivals at least one sees the other."""
        self._lease = lease = leases.Lease(self._path, LEASE)
        if [path.name for path in leases.present(self._path)] == [lease.path.name]:
            return True
        self._lease = None
        lease.release()
        return False

    @property
    def taken_here(self) -> bool:
        """Whether another claim of this very process holds the file."""
        return any(other._path.resolve() == self._path.resolve() for other in _taken)

    @property
    def lost(self) -> bool:
        """Whether this process stood still for so long that another has taken its lease."""
        return self._lease is not None and self._lease.lost

    def release(self) -> None:
        _taken.discard(self)
        held, self._lease, self._lock = (self._lease, self._lock), None, None
        for each in filter(None, held):
            each.release()
