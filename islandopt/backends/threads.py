"""The one scheduler of a run's threads."""

import contextvars
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

import numpy as np

from ..support.processes import Children

Value = TypeVar("Value")

# The cells of `ThreadPool.control`, through which compiled tasks that linger for more work are told to leave:
# the table of jobs to serve, whether its leader is at work, and whether one of its jobs has raised.
SERVE, BUSY, FAILED = range(3)
NONE = -1


class ThreadPool:
    """Like `ThreadPoolExecutor`, but a hung task does not keep the process from ending."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.control = np.array([NONE, 0, 0], np.int64)
        self._tasks: queue.SimpleQueue[tuple[Callable[[], object], Future] | None] = queue.SimpleQueue()
        self._unfinished: set[Future] = set()
        self._threads = 0
        self._children = Children()

    def submit(self, task: Callable[[], Value], serving: int = NONE) -> Future[Value]:
        """Run `task` on a thread. Tasks that linger for any table but the one it is `serving` make way."""
        self.control[SERVE] = serving
        future: Future[Value] = Future()
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        if self._threads < min(len(self._unfinished), self.size):
            threading.Thread(target=self._serve, name="islandopt", daemon=True).start()
            self._threads += 1
        self._tasks.put((partial(contextvars.copy_context().run, task), future))  # which holds np.seterr, for one
        return future

    def _serve(self) -> None:
        self._children.adopt_thread()
        while item := self._tasks.get():
            task, future = item
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)

    def close(self) -> None:
        """Let the threads end, and kill the programs that they still wait for."""
        self.control[SERVE] = NONE
        for _ in range(self._threads):
            self._tasks.put(None)
        self._threads = 0
        self._children.close()
