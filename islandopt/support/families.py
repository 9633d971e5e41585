"""Finding and ending a process with all that it started, even what has left its group or lost its parent.

Run as a script, this is the watchdog of `processes.guarded`. So it imports nothing of the package.
"""

import contextlib
import json
import os
import secrets
import shutil
import sys
import time
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psutil

MARKS = "ISLANDOPT_MARKS"  # an environment variable, which every descendant inherits: a word for each of its families
GRACE = 3.0  # seconds between SIGTERM and SIGKILL, for a launcher to clean up
_KILLING = 5.0  # seconds to go on killing; a process that hangs in the kernel cannot be ended at all
_LOOK_EVERY = 0.01  # seconds


def new_mark() -> str:
    return secrets.token_hex(8)


def marked(*marks: str) -> dict[str, str]:
    """What to add to the environment of a process that is to belong to these families too."""
    return {MARKS: " ".join([*os.environ.get(MARKS, "").split(), *marks])}


def end(marks: Collection[str], leaders: Collection[int], others: Collection[int] = (), ask: bool = True) -> None:
    """End the processes that carry one of `marks`, the `leaders` and their sessions, and the descendants of all those.

    They get SIGTERM if `ask`, and SIGKILL after `GRACE`. `others` are processes and sessions that are known not to
    belong, which spares reading their environments.
    """
    import psutil

    found = _members(marks, leaders, others, ())
    try:
        # Parents first: a launcher that saw its solver end would exit before it got the signal to clean up.
        for process in sorted(found, key=_birth) if ask else ():
            with contextlib.suppress(psutil.Error):
                process.terminate()
        deadline = time.monotonic() + GRACE
        while found and time.monotonic() < deadline:
            time.sleep(_LOOK_EVERY)
            found = _members(marks, leaders, others, found)
    finally:  # a second Ctrl-C cuts the wait short
        deadline = time.monotonic() + _KILLING
        while found and time.monotonic() < deadline:
            for process in found:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            time.sleep(_LOOK_EVERY)
            found = _members(marks, leaders, others, found)


def _members(
    marks: Collection[str], leaders: Collection[int], others: Collection[int], earlier: Iterable["psutil.Process"]
) -> list["psutil.Process"]:
    import psutil

    found = {process for process in earlier if process.is_running()}
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            session = os.getsid(pid) if hasattr(os, "getsid") else pid
            belongs = pid in leaders or session in leaders
            if belongs or not (pid in others or session in others):
                process = psutil.Process(pid)
                if belongs or any(mark in marks for mark in _marks_of(process)):
                    found.add(process)
    for process in list(found):
        with contextlib.suppress(psutil.Error):
            found.update(process.children(recursive=True))
    return [process for process in found if process.pid != os.getpid() and _is_alive(process)]


def _birth(process: "psutil.Process") -> tuple[float, int]:
    import psutil

    with contextlib.suppress(psutil.Error):
        return process.create_time(), process.pid
    return 0.0, process.pid


def _marks_of(process: "psutil.Process") -> list[str]:
    environment = process.environ()
    if not environment and process.exe() and time.time() - process.create_time() < 2:
        time.sleep(_LOOK_EVERY)  # it reads as empty for a moment while a process starts another program
        environment = process.environ()
    return environment.get(MARKS, "").split()


def _is_alive(process: "psutil.Process") -> bool:
    import psutil

    with contextlib.suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _watch(mark: str, detach: bool) -> None:
    """Read notes until the guarded process is gone; then end its processes, and remove their scratch folders.

    A note is `[a leader's id or a folder's path, whether it is now in use]`.
    """
    if detach and hasattr(os, "fork") and os.fork():
        os._exit(0)
    in_use: set[int | str] = set()
    for line in sys.stdin:
        item, used = json.loads(line)
        in_use.add(item) if used else in_use.discard(item)
    end([mark], {item for item in in_use if isinstance(item, int)})
    for item in in_use:
        if isinstance(item, str):
            shutil.rmtree(item, ignore_errors=True)


if __name__ == "__main__":
    sys.path += sys.argv[3:]
    _watch(sys.argv[1], sys.argv[2] == "detach")
