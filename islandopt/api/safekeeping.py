"""Keeping an `Optimizer`'s folder up to date.

Each value and each call is a line on disk at once. A checkpoint takes far longer, so quick calls share one.
"""

import os
import threading

import numpy as np

from ..driver.loop import Driver
from ..islands.snapshots import Slot
from ..storage import calls
from ..storage.checkpoints import CheckpointFolder
from ..storage.schema import Call


class Safekeeping:
    def __init__(self, driver: Driver, folder: CheckpointFolder | None) -> None:
        self.lock = threading.RLock()  # for all use of the driver, as a late checkpoint is written by a timer
        self._driver, self._folder, self._process = driver, folder, os.getpid()
        self._stop = "running"
        self._timer: threading.Timer | None = None
        self._lines_suffice = True  # with the last checkpoint, to give the present state

    def note(self, asked: int | None, slots: list[Slot]) -> None:
        """A call that has handed out these trials."""
        if self._folder:
            state, sufficed, self._lines_suffice = self._driver.state, self._lines_suffice, False
            points = calls.encode_points(np.array([slot.x for slot in slots]))
            islands = [int(slot.island) for slot in slots]
            noted = self._folder.note(Call(asked, state.log.count, state.handed_out - len(slots), points, islands))
            self._lines_suffice = sufficed and noted

    def secure(self, stop: str) -> None:
        """Write a checkpoint now, or soon. `stop` is why the run has ended, or "running"."""
        if not self._folder:
            return
        if stop != self._stop or not (self._lines_suffice and (wait := self._folder.affordable_in)):
            self._stop = stop
            self.write(strict=True)
        elif not self._timer:
            self._timer = threading.Timer(wait, self.flush)
            self._timer.daemon = True
            self._timer.start()

    def flush(self) -> None:
        """Write the checkpoint that is owed, if one is."""
        if os.getpid() == self._process:
            with self.lock:
                if self._timer:
                    self.write(strict=False)

    def write(self, strict: bool) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._driver.secure(self._stop, strict)
        self._lines_suffice |= strict
