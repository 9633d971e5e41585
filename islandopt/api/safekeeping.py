"""Keeping an `Optimizer`'s folder up to date.

Each call's lines in the ledger are on disk at once. A checkpoint takes far longer, so quick calls share one.
"""

import os
import threading

from ..driver.saving import Saver
from ..driver.state import RunState
from ..search.search import Search


class Safekeeping:
    def __init__(self, state: RunState, search: Search, saver: Saver | None) -> None:
        self.lock = threading.RLock()  # for all use of the search, as a late checkpoint is written by a timer
        self._state, self._search, self._saver, self._process = state, search, saver, os.getpid()
        self._stop = "running"  # as of the latest checkpoint
        self._timer: threading.Timer | None = None

    def secure(self, stop: str) -> None:
        """Write the ledger now, and a checkpoint now or soon. `stop` is why the run has ended, or "running"."""
        if not (self._saver and self._state.ledger_file):
            return
        self._state.ledger_file.write(sync=True, strict=True)
        folder = self._saver.folder
        if stop != self._stop or self._saver.needed or not (folder.has_checkpoint and (wait := folder.affordable_in)):
            self.write(stop, strict=True)
        elif not self._timer:
            self._timer = threading.Timer(wait, self.flush)
            self._timer.daemon = True
            self._timer.start()

    def flush(self) -> None:
        """Write the checkpoint that is owed, if one is."""
        if os.getpid() == self._process:
            with self.lock:
                if self._timer:
                    self.write(self._stop, strict=False)

    def write(self, stop: str, strict: bool) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._stop = None, stop
        if self._saver:
            self._saver.write(lambda final: self._search.save(), stop, strict)
