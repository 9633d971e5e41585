"""A run's progress in Ray's dashboard, as the log of an actor of its own."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..driver.view import Observer, RunView
from ..results.migration_log import Traffic
from ..results.result import RunResult
from .progress import design_lines, headline
from .summary import as_text

if TYPE_CHECKING:
    from ..executors.ray.notices import Notices

_LEAST_PAUSE, _MOST_PAUSE = 2.0, 30.0  # seconds


class Noticeboard(Observer):
    _notices: "Notices | None" = None
    _told: Mapping[str, Traffic]  # in the last notice

    def start(self, run: RunView) -> None:
        from ..executors.ray.notices import Notices

        self._notices, self._due, self._told = Notices(run.name), 0.0, run.migration

    def update(self, run: RunView) -> None:
        if self._notices and time.monotonic() >= self._due:
            self._due = time.monotonic() + min(max(run.seconds / 20, _LEAST_PAUSE), _MOST_PAUSE)
            self._notices.post(self._news(run))

    def _news(self, run: RunView) -> str:
        """Where the run stands, and what its strategies have done since the last notice."""
        lines, changes = [headline(run), *design_lines(run)], 0
        for strategy, traffic in run.migration.items():
            new = Traffic(*np.subtract(traffic, self._told.get(strategy, 0)).tolist())
            changes += new.changes
            if new.sent:
                lines.append(
                    f"{strategy}: {new.sent:,} moves, {new.admitted:,} admitted, {new.improved:,} improved an island"
                )
        self._told = run.migration
        for change in run.changes[-changes:] if changes else ():
            lines.append(f"{change.action} island {change.island}: {change.algorithm}, population {change.population}")
        return "\n    ".join(lines)

    def end(self, run: RunView, result: RunResult) -> None:
        if self._notices:
            self._notices.post(f"{self._news(run)}\n{as_text(result)}")
            self._notices.close()  # now, as Ray may be gone by the time that observers are closed
