"""Leases: empty files that show other machines that a process is alive, on any shared disk.

A lease's name says whose it is, and a thread of its holder keeps changing its time of modification. Others only look
at whether that time changes, and count the seconds on their own clock, so the machines' clocks need not agree. No name
is ever used twice, so removing a dead process's lease cannot hit a living one's.

A queue's submitter loads this module without site-packages, so at its top it imports only the standard library.
"""

import contextlib
import hashlib
import os
import re
import secrets
import socket
import threading
import time
import weakref
from dataclasses import dataclass
from pathlib import Path

RENEWALS = 15  # A lease is renewed this many times within the time after which it would lapse.
_SUFFIX = ".lease"
_HOLDER = re.compile(r"\.(?P<machine>[0-9a-f]+)-(?P<folder>\d+)-(?P<process>\d+)-[0-9a-f]+\.lease$")
_held: set[str] = set()  # These are the names of this process's leases.


class Lease:
    """This process's lease on `subject`, which lies beside that file. By itself it keeps nobody out."""

    def __init__(self, subject: Path, lapse: float) -> None:
        holder = f"{_machine()}-{subject.parent.stat().st_ino}-{os.getpid()}-{secrets.token_hex(4)}"
        self.path = subject.absolute().with_name(f"{subject.name}.{holder}{_SUFFIX}")
        # Unlike setting an event, releasing a lock never blocks, so it is safe in a finalizer.
        running = threading.Lock()
        running.acquire()
        self._end = weakref.finalize(self, _end, self.path, running, os.getpid())
        _held.add(self.path.name)
        self.path.touch(exist_ok=False)
        self._renewer = threading.Thread(target=_renew, args=(self.path, running, lapse / RENEWALS), daemon=True)
        self._renewer.start()

    @property
    def lost(self) -> bool:
        """Whether another process has removed it. A folder that is gone or out of order shows when it is written to."""
        try:
            return _renewed(self.path) is None and self.path.parent.is_dir()
        except OSError:
            return False

    def release(self) -> None:
        self._end()
        self._renewer.join()


def _renew(path: Path, running: threading.Lock, every: float) -> None:
    while not running.acquire(timeout=every):
        with contextlib.suppress(OSError):
            os.utime(path)


def _end(path: Path, running: threading.Lock, process: int) -> None:
    if os.getpid() == process:  # A forked child must leave its parent's lease alone.
        running.release()
        with contextlib.suppress(OSError):
            path.unlink()
        _held.discard(path.name)


def present(subject: Path) -> list[Path]:
    """The leases on `subject`, whether or not their holders are alive."""
    names = os.listdir(subject.parent)
    return [subject.with_name(name) for name in names if name.startswith(f"{subject.name}.") and name.endswith(_SUFFIX)]


def local_process(lease: Path) -> int | None:
    """The id of the lease's holder, if that is a process of this machine."""
    holder = _HOLDER.search(lease.name)
    return int(holder["process"]) if holder and holder["machine"] == _machine() else None


@dataclass
class _Seen:
    renewed: int  # This is the lease's time of modification, which is only ever compared with itself.
    silence: float = 0.0  # The lease has not been renewed for so many seconds.
    alive: bool = False  # It was renewed while we watched, or is this process's own.


class Watch:
    """Follows the leases on `subject`, and removes those of dead processes."""

    def __init__(self, subject: Path, lapse: float) -> None:
        self._subject, self._lapse = subject, lapse
        self._seen: dict[Path, _Seen] = {}
        self._looked = time.monotonic()

    def look(self) -> bool:
        """Whether a lease is left whose holder may be alive. Call it more often than leases are renewed."""
        now, earlier = time.monotonic(), self._seen
        # If this process was held up, as by a stalled disk, the holder may have been held up too.
        passed = min(now - self._looked, self._lapse / RENEWALS)
        self._looked, self._seen = now, {}
        for lease in present(self._subject):
            if (renewed := _renewed(lease)) is None:
                continue
            if lease not in earlier:
                seen = _Seen(renewed, alive=lease.name in _held)
            elif renewed != earlier[lease].renewed:
                seen = _Seen(renewed, alive=True)
            else:
                seen = _Seen(renewed, earlier[lease].silence + passed, earlier[lease].alive)
            if seen.silence >= self._lapse or _is_abandoned(lease):
                lease.unlink(missing_ok=True)
            else:
                self._seen[lease] = seen
        return bool(self._seen)

    @property
    def saw_life(self) -> bool:
        """Whether one of the leases that are left has shown that its holder is alive."""
        return any(seen.alive for seen in self._seen.values())

    @property
    def silence(self) -> float:
        """The longest time for which one of them has not been renewed, in seconds."""
        return max((seen.silence for seen in self._seen.values()), default=0.0)


def _renewed(lease: Path) -> int | None:
    try:
        with open(lease, "rb") as file:  # Opening the file makes NFS ask its server.
            return os.fstat(file.fileno()).st_mtime_ns
    except FileNotFoundError:
        return None
    except PermissionError:  # It is another user's.
        return lease.stat().st_mtime_ns


def _is_abandoned(lease: Path) -> bool:
    """Whether this machine knows, with no waiting, that the holder has died or that the folder is only a copy."""
    import psutil

    holder = _HOLDER.search(lease.name)
    if not holder or holder["machine"] != _machine():
        return False
    if int(holder["folder"]) != lease.parent.stat().st_ino:
        return True
    process = int(holder["process"])
    if process == os.getpid():
        return lease.name not in _held
    try:
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except psutil.Error:  # Another user's processes may be hidden, but still exist.
        return not psutil.pid_exists(process)


def _machine() -> str:
    """A name for the space in which process ids are valid. Two containers or cloned nodes may share a host name."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts += [os.readlink("/proc/self/ns/pid"), Path("/proc/sys/kernel/random/boot_id").read_text()]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
