"""The child processes of a run. None outlives its evaluation, nor the process that started it."""

import contextlib
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from . import families, platforms

WAKE_EVERY = 0.1  # seconds: on Windows, Ctrl-C does not interrupt a wait, but is acted on when it ends


class _Watchdog:
    """A small process that ends what this one started, should this one be killed. It learns that from a pipe's end."""

    def __init__(self) -> None:
        self.mark, self._lock = families.new_mark(), threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._users = 0
        self.leaders: set[int] = set()

    def acquire(self, detach: bool = False) -> None:
        with self._lock:
            self._users += 1
            if self._process is None:
                how = "detach" if detach else "stay"
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", families.__file__, self.mark, how, *map(os.path.abspath, sys.path)],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env={name: value for name, value in os.environ.items() if name != families.MARKS},
                    **platforms.apart_from_terminal(),
                )
                if detach and not platforms.WINDOWS:
                    self._process.wait()

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._process:
                with self._process:  # which closes the pipe, and waits
                    self._process.kill()
                self._process = None

    def note_leader(self, leader: int, runs: bool) -> None:
        with self._lock:
            (self.leaders.add if runs else self.leaders.discard)(leader)
            self._tell(leader, runs)

    def note_scratch(self, folder: Path, used: bool) -> None:
        """A folder that is in use when this process is killed is removed."""
        with self._lock:
            self._tell(str(folder), used)

    def _tell(self, item: int | str, used: bool) -> None:
        with contextlib.suppress(OSError):
            if self._process and self._process.stdin:
                self._process.stdin.write(json.dumps([item, used]).encode() + b"\n")

    def forget(self) -> None:
        """In a forked child, whose copy of the pipe would keep it open."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
            self._process.returncode = 0  # it is not this process's child
        self.__init__()  # type: ignore[misc]


_watchdog = _Watchdog()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_watchdog.forget)


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Keep one watchdog for all that is `supervised` meanwhile, in place of one for each."""
    _watchdog.acquire()
    try:
        yield
    finally:
        _watchdog.release()


def guard_worker(run_mark: str) -> None:
    """For the rest of this process's life: whatever it starts, by any means, ends when it does.

    Ray kills the children of a worker that exits, so this watchdog is no child.
    """
    _watchdog.acquire(detach=True)
    os.environ.update(families.marked(run_mark, _watchdog.mark))


def end_own() -> None:
    """End all that this process has started."""
    import psutil

    families.end([_watchdog.mark], {*_watchdog.leaders, *(child.pid for child in psutil.Process().children())})


class Child:
    """A process, with all that it starts."""

    def __init__(self) -> None:
        import psutil

        self.mark, self._older = families.new_mark(), set(psutil.pids())
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, words: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
        """`options` are those of `Popen`, but that `env` is added to this process's."""
        environment = {**os.environ, **options.pop("env", {}), **families.marked(_watchdog.mark, self.mark)}
        self.process = subprocess.Popen(words, env=environment, **options)
        _watchdog.note_leader(self.process.pid, True)
        return self.process

    def wait(self, timeout: float | None) -> int:
        """Its exit status, or `subprocess.TimeoutExpired`."""
        assert self.process
        deadline = time.monotonic() + (timeout or math.inf)
        while platforms.WINDOWS and deadline - time.monotonic() > WAKE_EVERY:
            with contextlib.suppress(subprocess.TimeoutExpired):
                return self.process.wait(WAKE_EVERY)
        return self.process.wait(timeout and max(deadline - time.monotonic(), 0.0))

    def end(self) -> None:
        end_all([self])


def end_all(children: Sequence[Child]) -> None:
    """They share one wait for SIGTERM to work."""
    started = [child.process for child in children if child.process]
    leaders = {process.pid for process in started if process.pid in _watchdog.leaders}
    if children:
        others = set.intersection(*(child._older for child in children)) - {_session()} | _watchdog.leaders.copy()
        families.end([child.mark for child in children], leaders, others)
    for process in started:
        process.poll()
        _watchdog.note_leader(process.pid, False)


def _session() -> int:
    return os.getsid(0) if hasattr(os, "getsid") else -1


class _Thread(threading.local):
    owner: "Children | None" = None


_thread = _Thread()


class Children:
    """The processes that one run's threads are waiting for."""

    def __init__(self) -> None:
        self._running: set[Child] = set()
        self._closed = threading.Event()

    def adopt_thread(self) -> None:
        """From now on, what this thread starts under `supervised` belongs here."""
        _thread.owner = self

    def close(self) -> None:
        self._closed.set()
        end_all(list(self._running))


@contextlib.contextmanager
def supervised(words: Sequence[str], scratch: Path, **options: Any) -> Iterator[Child]:
    """Start a process. End its family on leaving, or sooner if the run that this thread works for is closed.

    The folder `scratch` is removed if this process is killed meanwhile.
    """
    owner, child = _thread.owner or Children(), Child()
    with guarded():
        owner._running.add(child)
        try:
            _watchdog.note_scratch(scratch, True)  # This comes first, as the kill may come while the child starts.
            child.start(words, **options)
            if owner._closed.is_set():
                child.end()
            yield child
        finally:
            child.end()
            _watchdog.note_scratch(scratch, False)
            owner._running.discard(child)


def pause(seconds: float) -> None:
    """Sleep. If the run that this thread works for is closed meanwhile, raise `KeyboardInterrupt` at once."""
    if _thread.owner is None:
        time.sleep(seconds)
    elif _thread.owner._closed.wait(seconds):
        raise KeyboardInterrupt


def ending(status: int) -> str:
    """How a process ended, such as "was killed by SIGSEGV (Segmentation fault)"."""
    with contextlib.suppress(ValueError):
        if status < 0:
            return f"was killed by {_signal_text(-status)}"
        if status > 128 and not platforms.WINDOWS:
            return f"ended with status {status}, by which a shell reports {_signal_text(status - 128)}"
    return f"ended with status {status}"


def _signal_text(number: int) -> str:
    return f"{signal.Signals(number).name} ({signal.strsignal(number)})"
