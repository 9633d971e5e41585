"""Costly points on the threads of one worker, each of which gets its next point as soon as it is free.

A worker answers one call at a time. So a call to `feed` returns with the first result, or soon if a thread is free, and
another is then made for the points that go on.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from functools import partial

import ray

from ...evaluation.requests import Request, Scored
from ...support.remote_errors import PackedError
from . import connection
from .actor import Fed
from .failures import Work
from .pool import Worker, WorkerPool

# While a thread is free, a call waits for this share of an evaluation's time, within these seconds.
_POLL, _SHORTEST_POLL, _LONGEST_POLL = 0.02, 0.01, 0.5
_ABSENT = 0.05  # If the driver has not come for an answer in so many seconds, it is busy with something else.


class Feed:
    def __init__(
        self,
        pool: WorkerPool,
        worker: Worker,
        record: Callable[[Scored], Scored],
        deliver: Callable[[Request, list[Scored]], None],
    ) -> None:
        """`record` may be called from any thread. `deliver` gets each point that is over, with any result."""
        self._pool, self.worker, self._record, self._deliver = pool, worker, record, deliver
        self.points: dict[tuple[int, int], tuple[Request, float]] = {}  # each with the time at which it was sent
        self._keys: list[tuple[int, int]] = []  # A death is blamed on these.
        self._work = Work(self._keys, lambda: "the points of its threads")
        self._poll, self._urgent, self._standing_in = _SHORTEST_POLL, False, _StandIn(self._fetch)

    def send(self, points: list[Request], cost: float, urgent: bool) -> None:
        """An evaluation takes about `cost` seconds. If results are `urgent`, they are recorded as they end."""
        self.points |= {point.keys()[0]: (point, time.monotonic()) for point in points}
        self._poll = min(max(_POLL * cost, _SHORTEST_POLL), _LONGEST_POLL) if cost < math.inf else _ABSENT
        self._urgent = urgent
        self._call(points)

    def _call(self, points: list[Request]) -> None:
        self._keys[:] = self.points
        self._standing_in.stop()  # Its next call might wait behind this one for a whole evaluation.
        self._standing_in = standing_in = _StandIn(self._fetch)

        def read(answer: Fed) -> list[Fed]:
            self._read(answer)
            if self._urgent and answer.going_on:
                standing_in.start()
            return [answer]

        self._pool.call(
            self.worker,
            "feed",
            *(points, self._poll, self._pool.policy.crashes),
            then=lambda answers: self._answered([*answers, *standing_in.stop()]),
            otherwise=self._lost,
            work=self._work,
            read=read,
            urgent=self._urgent,
        )

    def _read(self, answer: Fed) -> Fed:
        for scored, error in answer.results:
            scored.error = error.unpack() if error else None
            self._record(scored)
        return answer

    def _fetch(self) -> Fed | None:
        """Whatever goes wrong here does so again in the driver's next call, which knows what it means."""
        with contextlib.suppress(Exception), connection.required():
            if self.worker in self._pool.ready:
                answer = ray.get(self.worker.actor.feed.remote([], self._poll, False))
                return None if isinstance(answer, PackedError) else self._read(answer)
        return None

    def _answered(self, answers: list[Fed]) -> None:
        for answer in answers:
            for key in answer.over:
                self._deliver(self.points.pop(key)[0], [])
            for scored, _ in answer.results:
                self._deliver(scored.request, [scored])
            self._pool.policy.secured(answer.over)
        self._keys[:] = self.points
        if self.points and not self.worker.unanswered:
            self._call([])

    def _lost(self) -> None:
        self._pool.losses.redone += bool(self.points)
        while self.points:
            self._deliver(self.points.popitem()[1][0], [])


class _StandIn:
    """A thread that fetches a worker's further results while the driver is absent, so that those are recorded too."""

    def __init__(self, fetch: Callable[[], Fed | None]) -> None:
        self._fetched: list[Fed] = []
        self._relieved = threading.Event()
        self._thread = threading.Thread(target=partial(self._work, fetch), name="islandopt-results", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def _work(self, fetch: Callable[[], Fed | None]) -> None:
        self._relieved.wait(_ABSENT)
        while not self._relieved.is_set() and (answer := fetch()):
            self._fetched += [answer] if answer.over else []
            if not answer.going_on:
                return

    def stop(self) -> list[Fed]:
        self._relieved.set()
        if self._thread.is_alive():
            self._thread.join()
        return self._fetched
