"""Observers of a run, and the ways to show a result. None of them can change it."""

from ..driver.view import Observer
from .metrics import Metrics
from .progress import display


def observers(progress: bool | None, on_ray: bool) -> list[Observer]:
    shown = [] if progress is False else display(forced=bool(progress))
    return [*shown, Metrics()] if on_ray else shown
