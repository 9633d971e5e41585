"""Observers of a run, and the ways to show a result. None of them can change it."""

from pathlib import Path

from ..driver.view import Observer
from ..executors import Placement
from .metrics import Metrics
from .noticeboard import Noticeboard
from .progress import display
from .status import StatusFile


def observers(progress: bool | None, placement: Placement, folder: Path | None) -> list[Observer]:
    found = [] if progress is False else display(forced=bool(progress))
    found += [StatusFile(folder)] if folder else []
    found += [Metrics()] if placement.uses_ray else []
    if placement.uses_ray:
        from ..executors.ray.notices import has_readers

        found += [Noticeboard()] if has_readers(placement) else []
    return found
