"""The child processes of a run, which end with it."""

import contextlib
import subprocess
import threading
from collections.abc import Iterator


class _Thread(threading.local):
    owner: "Children | None" = None


_thread = _Thread()


class Children:
    """The processes that one run's threads are waiting for."""

    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def adopt_thread(self) -> None:
        """From now on, what this thread starts under `supervised` belongs here."""
        _thread.owner = self

    def close(self) -> None:
        self._closed = True
        for process in list(self._running):
            end_process(process)


@contextlib.contextmanager
def supervised(process: subprocess.Popen[bytes]) -> Iterator[None]:
    """End `process` on leaving, or sooner if the run that this thread works for is closed."""
    owner = _thread.owner or Children()
    owner._running.add(process)
    try:
        if owner._closed:
            end_process(process)
        yield
    finally:
        end_process(process)
        owner._running.discard(process)


def end_process(process: subprocess.Popen[bytes]) -> None:
    """Kill a child that still runs, with all that it started."""
    if process.poll() is None:
        end_descendants(process.pid, itself=True)
        process.wait()


def end_descendants(pid: int, itself: bool = False) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for member in [*[parent] * itself, *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                member.kill()
