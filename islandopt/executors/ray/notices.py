"""An actor that does nothing but write to its log, which the dashboard shows one click from its Actors page."""

import functools
import os
import time

import ray

from ..base import Placement
from . import connection

_LAST_WORDS = 3.0  # seconds to wait for it at the end


@functools.cache
def _actor_class() -> ray.actor.ActorClass:
    """It travels by value, as the node may lack islandopt."""

    class IslandoptStatus:
        def __repr__(self) -> str:
            return "the run's progress is in this actor's log"

        def post(self, text: str) -> None:
            import sys

            print(text, file=sys.stderr, flush=True)

    IslandoptStatus.__qualname__ = IslandoptStatus.__name__
    return ray.remote(IslandoptStatus)


def has_readers(placement: Placement) -> bool:
    """Before the run connects. On the user's own `ray.init()` the log would be copied to the terminal, unless asked."""
    joins = placement.address is not None or "RAY_ADDRESS" in os.environ
    return placement.dashboard or (joins and not ray.is_initialized())


class Notices:
    def __init__(self, run: str) -> None:
        self._actor = _actor_class().options(name=f"islandopt-{run}-status", num_cpus=0, max_restarts=-1).remote()
        self._last: list[ray.ObjectRef] = []

    def post(self, text: str) -> None:
        def send() -> None:
            self._last = [self._actor.post.remote(f"{time.strftime('%H:%M:%S')} {text}")]

        connection.attempt(send)

    def close(self) -> None:
        connection.attempt(lambda: ray.wait(self._last, timeout=_LAST_WORDS))
        connection.attempt(lambda: ray.kill(self._actor))
