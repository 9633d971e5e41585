"""A run's progress in Ray's dashboard, as the log of an actor of its own."""

import time
from typing import TYPE_CHECKING

from ..driver.view import Observer, RunView
from ..results.result import RunResult
from .progress import design_lines, headline
from .summary import as_text

if TYPE_CHECKING:
    from ..executors.ray.notices import Notices

_LEAST_PAUSE, _MOST_PAUSE = 2.0, 30.0  # seconds


class Noticeboard(Observer):
    _notices: "Notices | None" = None

    def start(self, run: RunView) -> None:
        from ..executors.ray.notices import Notices

        self._notices, self._due = Notices(run.name), 0.0

    def update(self, run: RunView) -> None:
        if self._notices and time.monotonic() >= self._due:
            self._due = time.monotonic() + min(max(run.seconds / 20, _LEAST_PAUSE), _MOST_PAUSE)
            self._notices.post("\n    ".join([headline(run), *design_lines(run)]))

    def end(self, run: RunView, result: RunResult) -> None:
        if self._notices:
            self._notices.post("\n    ".join([headline(run), *design_lines(run)]) + f"\n{as_text(result)}")
            self._notices.close()  # now, as Ray may be gone by the time that observers are closed
