"""A small file in the run's folder that says what is happening now, for `islandopt watch`."""

import contextlib
import json
import os
import socket
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..driver.view import Observer, RunView
from ..support.describe import in_words
from .progress import headline, is_slow

FILE = "status.json"
_EVERY = 1.0  # seconds
_MOST_DESIGNS = 200


class Status(NamedTuple):
    time: float
    headline: str
    under_way: list[tuple[str, float, bool]]  # each design in words, its seconds so far, and whether that is slow
    usual: float  # seconds of an evaluation
    lasts: bool  # If not, it is renewed while its run is alive.
    host: str = ""
    pid: int = 0
    troubles: Sequence[str] = ()


def read(folder: Path) -> Status | None:
    try:
        return Status(**json.loads((folder / FILE).read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def write(
    folder: Path,
    line: str,
    designs: Sequence[tuple[Mapping[str, object], float]],
    usual: float,
    lasts: bool = False,
    troubles: Sequence[str] = (),
) -> None:
    under_way = [(in_words(x), seconds, is_slow(seconds, usual)) for x, seconds in designs[:_MOST_DESIGNS]]
    content = Status(time.time(), line, under_way, usual, lasts, socket.gethostname(), os.getpid(), troubles)
    with contextlib.suppress(OSError):  # no run ends for its view
        (draft := folder / f".{FILE}.draft").write_text(json.dumps(content._asdict()), "utf-8")
        os.replace(draft, folder / FILE)


class StatusFile(Observer):
    shows_waiting = True

    def __init__(self, folder: Path) -> None:
        self._folder, self._due = folder, float("inf")

    def start(self, run: RunView) -> None:
        self._due = time.monotonic() + _EVERY

    def update(self, run: RunView) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _EVERY
            write(self._folder, headline(run), run.under_way(), run.usual_seconds)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._due < float("inf"):  # else the run was refused, and the file is another's
                (self._folder / FILE).unlink(missing_ok=True)
