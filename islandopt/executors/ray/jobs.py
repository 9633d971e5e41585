"""Whole, independent jobs spread over Ray."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import Generic, TypeVar

from ...evaluation.shipping import Bundle
from ..base import Losses, Placement
from .failures import Work
from .pool import WorkerPool
from .room import Room
from .session import Session
from .startup import Startup

Shared = TypeVar("Shared")
Item = TypeVar("Item", bound=Hashable)
Value = TypeVar("Value")


class RayJobs(Generic[Shared]):
    """Ray is started when the first job needs it."""

    def __init__(self, shared: Shared, bundle: Bundle[Shared], placement: Placement) -> None:
        self._session = Session(placement)
        self._startup = Startup(self._session, bundle, shared)
        self._pool: WorkerPool | None = None

    def _started(self) -> WorkerPool:
        if self._pool is None:
            self._session.open()
            room = Room(self._session)
            self._pool = WorkerPool(room, self._startup, ["whole runs"] * room.workers, Losses())
            self._pool.start()
        return self._pool

    def map(self, function: Callable[[Shared, Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value]]:
        """Yield `(item, function(shared, item))` as they end."""
        waiting, ended = deque(items), deque[tuple[Item, Value]]()
        left = len(waiting)

        def keep(item: Item, value: Value) -> None:
            ended.append((item, value))

        while left:
            pool = self._started()
            for worker in pool.idle[: len(waiting)]:
                item = waiting.popleft()
                then, otherwise = partial(keep, item), partial(waiting.appendleft, item)
                pool.call(
                    worker, "run", function, item, then=then, otherwise=otherwise, work=Work([item], item.__str__)
                )
            try:
                pool.collect(0.25)
            finally:  # what ended before an error is not lost
                while ended:
                    left -= 1
                    yield ended.popleft()

    def close(self) -> None:
        try:
            if self._pool:
                self._pool.close()
        finally:
            self._session.close()
