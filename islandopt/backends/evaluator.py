"""Evaluates points on this process's threads."""

import math
import threading
import time
from collections import deque
from concurrent import futures
from functools import partial

from ..evaluation.gate import Gate
from ..evaluation.requests import COSTLY, Evaluator, Request, Scored, UnderWay
from ..kernels.records import Scores
from ..support.signals import interruptible
from .threads import ThreadPool

QUICK = 1e-3  # seconds: a compiled objective this quick is evaluated inside the kernels
_WORTH_A_THREAD = 3e-4  # seconds of work
_PART = 0.01  # seconds of work for a thread at a time
_SLOW = 0.05  # seconds: Ctrl-C cannot reach machine code, so such a compiled objective is only waited for


class ThreadEvaluator(Evaluator):
    def __init__(self, gate: Gate, pool: ThreadPool, always_fuse: bool = False) -> None:
        super().__init__()
        self.gate, self._pool, self._always_fuse = gate, pool, always_fuse
        self._parts_out: dict[futures.Future[Scored], Request] = {}
        self._finished: deque[futures.Future[Scored]] = deque()
        self._woken = threading.Event()

    @property
    def may_fuse(self) -> bool:
        return (self.cost < QUICK or self._always_fuse) and not self._parts_out

    @property
    def room(self) -> int | None:
        one_each = self._parts_out and self.cost > _PART and not self.gate.problem.batched
        return self._pool.size - len(self._parts_out) if one_each else None

    def under_way(self) -> UnderWay:
        return self.gate.under_way()

    def evaluate(self, requests: list[Request], deadline: float) -> list[Scored]:
        found: list[Scored] = []
        points = sum(map(len, requests)) if self._pool.size > 1 else 0
        shared = points > 0 and self.cost * points >= _WORTH_A_THREAD
        try:
            if shared or self._parts_out or (self.gate.compiled and self.cost > _SLOW):
                self._on_threads(requests, deadline, found)
            else:
                self._here(requests, deadline, found)
        except KeyboardInterrupt as interrupt:
            nothing = (requests or [*self._parts_out.values()] or [found[0].request])[0][:0]
            found.append(Scored(nothing, Scores.filled(0, self.gate.problem.objectives), error=interrupt))
        return found

    def _here(self, requests: list[Request], deadline: float, found: list[Scored]) -> None:
        try:
            with interruptible:
                for request in requests:
                    found.append(self.gate.evaluate(request, deadline))
                    self._ended(request, found[-1:])
                    if found[-1].error is not None or found[-1].only_errors or time.monotonic() > deadline:
                        return
        finally:
            for scored in found if self.record else ():
                self._recorded(scored)

    def _on_thread(self, part: Request, deadline: float) -> Scored:
        return self._recorded(self.gate.evaluate(part, deadline))

    def _on_threads(self, requests: list[Request], deadline: float, found: list[Scored]) -> None:
        threads, points = self._pool.size, sum(map(len, requests))
        # A batched objective always gets one island's whole batch, so its arithmetic never varies.
        size = points if self.gate.problem.batched else min(math.ceil(points / threads), int(_PART / self.cost))
        for part in self._parts(requests, max(size, 1), threads - len(self._parts_out)):
            # If evaluations turn costly, the part ends with the first of them, whose result is then written at once.
            future = self._pool.submit(partial(self._on_thread, part, time.monotonic() + COSTLY))
            self._parts_out[future] = part
            future.add_done_callback(self._finish)
        if not self._finished and self._parts_out:
            with interruptible:
                self._woken.wait(max(deadline - time.monotonic(), 0.01))
        self._woken.clear()
        while self._finished:
            found.append((future := self._finished.popleft()).result())
            self._ended(self._parts_out.pop(future), found[-1:])

    def _finish(self, future: futures.Future[Scored]) -> None:
        self._finished.append(future)
        self._woken.set()
