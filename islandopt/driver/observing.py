"""Keeping the observers up to date, also while an evaluation in this process holds the driver up."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .state import RunState
from .view import Observer, RunView

log = logging.getLogger("islandopt")

_EVERY, _HELD_UP = 0.22, 1.0  # seconds between updates; and without one, after which the last view is shown again


class Observing:
    def __init__(self, state: RunState, observers: Sequence[Observer]) -> None:
        self._state, self._observers, self._lock = state, observers, threading.Lock()
        self._view: RunView | None = None
        self._shown = -math.inf

    def update(self) -> None:
        view = self._view  # where evaluations are slow and few, each is news
        slow = view is not None and view.usual_seconds > _EVERY and view.rate * _EVERY < 1
        if self._observers and (slow or time.monotonic() - self._shown >= _EVERY):
            with self._lock:
                self._shown, self._view = time.monotonic(), RunView.of(self._state)
                for observer in self._observers:
                    observer.update(self._view)

    @contextlib.contextmanager
    def kept_up(self) -> Iterator[None]:
        if not self._observers:
            yield
            return
        self._view, self._shown, ended = RunView.of(self._state), time.monotonic() - _EVERY, threading.Event()
        (thread := threading.Thread(target=self._repeat, args=(ended,), name="islandopt-view", daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _repeat(self, ended: threading.Event) -> None:
        while not ended.wait(_HELD_UP):
            with self._lock:
                if self._view and (late := time.monotonic() - self._shown) > _HELD_UP:
                    try:
                        for observer in (observer for observer in self._observers if observer.shows_waiting):
                            observer.update(replace(self._view, seconds=self._view.seconds + late))
                    except Exception as error:  # no run ends for its view
                        log.debug("the view could not be shown: %r", error)
