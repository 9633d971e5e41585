"""A run's actors: starting them, calling them, and replacing those that die."""

import contextlib
import enum
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import ray

from ...support import families
from ...support.errors import WorkerError
from ...support.remote_errors import PackedError
from ..base import Losses
from . import connection, shell
from .deaths import Death
from .failures import FailurePolicy, Work
from .room import Growth, Room
from .startup import Startup

log = logging.getLogger("islandopt")

# Seconds to wait for a first worker: on a cluster whose resources others are using, and on one that is growing.
_PATIENCE = {False: 90.0, True: 900.0}
_GRACE = 5.0, 15.0  # the least and most seconds that the first waits for the rest; as long as it took itself


class WorkerState(enum.Enum):
    PENDING = enum.auto()  # Ray has not yet found room for it
    STARTING = enum.auto()  # it is loading the user's code
    IDLE = enum.auto()
    BUSY = enum.auto()
    DEAD = enum.auto()


@dataclass(eq=False)
class Worker:
    number: int
    actor: ray.actor.ActorHandle
    state: WorkerState = WorkerState.PENDING
    node: str | None = None  # Ray's id of it
    unanswered: int = 0  # of the calls that were made once it was ready
    idle_since: float = field(default_factory=time.monotonic)


@dataclass(slots=True)
class _Call:
    worker: Worker
    then: Callable[[Any], None] | None  # takes the answer
    otherwise: Callable[[], None] | None  # is called instead if the worker dies
    work: Work | None
    read: Callable[[Any], Any] | None = None  # is applied to the answer first, by the thread that sees it first
    _contents: list[Any] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def content(self, answer: object) -> Any:
        with self._lock:
            if not self._contents:
                self._contents.append(self.read(answer) if self.read else answer)
            return self._contents[0]

    def read_early(self, future: Future) -> None:
        """In a thread of Ray's. Whatever goes wrong here does so again in `collect`, which knows what it means."""
        with contextlib.suppress(Exception):
            if not isinstance(answer := future.result(), PackedError):
                self.content(answer)


class WorkerPool:
    """Each worker answers its calls one after another."""

    def __init__(self, room: Room, startup: Startup, titles: list[str], losses: Losses) -> None:
        self.room, self._startup, self._titles, self.losses = room, startup, titles, losses
        self.policy, self._placement = FailurePolicy(room.workers), startup.placement
        self._calls: dict[ray.ObjectRef, _Call] = {}
        self._waiting_since = self._told = self._judged = time.monotonic()
        self._growth, self._spawned = Growth.UNKNOWN, 0
        self._said: set[str] = set()
        self.workers: list[Worker] = []

    def start(self) -> None:
        """Ask for all workers, and wait for those that come soon. The rest are taken in as they come."""
        room = self.room
        if room.short and room.fixed:
            self._make_do()
        self.workers = [self._spawn(number) for number in range(room.workers)]
        while room.short and (room.may_share_gpus or not self._placement.cluster_wait):
            self.collect(0.25)
            if self._growth is Growth.STOPPED:
                if self._make_do():
                    self.close()
                    self.workers = [self._spawn(number) for number in range(room.workers)]
                break
            if self._growth is Growth.GROWING and not room.may_share_gpus:
                break
        began = time.monotonic()
        while not self.ready:
            self.collect(0.25)
        deadline = time.monotonic() + min(max(time.monotonic() - began, _GRACE[0]), _GRACE[1])
        while len(self.ready) < min(room.workers, room.holds) and time.monotonic() < deadline:
            self.collect(0.25)

    def _make_do(self) -> bool:
        """No more nodes will come. Returns whether each worker now asks for less."""
        changed = self.room.economise()
        if self.room.short and not (self.room.has_grown or self._placement.cluster_wait):
            raise self.room.refusal()
        return changed

    def _spawn(self, number: int) -> Worker:
        again, self._spawned = self._spawned >= self.room.workers, self._spawned + 1
        name = f"islandopt-{self._placement.name}-worker-{number}" + f"-r{self._spawned - self.room.workers}" * again
        actor_class = shell.actor_class().options(name=name, max_restarts=0, **self.room.options(number))
        worker = Worker(number, actor_class.remote(self._titles[number]))

        def placed(greeting: tuple[str, str, tuple[str, str]]) -> None:
            node_name, worker.node, identity = greeting
            worker.state, self._waiting_since = WorkerState.STARTING, time.monotonic()
            call = worker.actor.start.remote(*self._startup.arguments(identity, self.room.resources))
            self._calls[call] = _Call(worker, partial(self._started, node_name), None, None)

        self._calls[worker.actor.greet.remote()] = _Call(worker, placed, None, None)
        return worker

    def _started(self, node: str, answer: list[str] | str) -> None:
        if isinstance(answer, str):
            raise WorkerError(f"the node {node} {answer}")
        for difference in answer:
            self._say_once(f"on the workers, {difference}")

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning("%s", text)

    @property
    def ready(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.state in (WorkerState.IDLE, WorkerState.BUSY)]

    @property
    def idle(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.state is WorkerState.IDLE]

    @property
    def working(self) -> bool:
        return any(worker.state is WorkerState.BUSY for worker in self.workers)

    def call(
        self,
        worker: Worker,
        method: str,
        *arguments: object,
        then: Callable[[Any], None] | None = None,
        otherwise: Callable[[], None] | None = None,
        work: Work | None = None,
        read: Callable[[Any], Any] | None = None,
        urgent: bool = False,
    ) -> None:
        """Call a ready worker. A later `collect` passes the answer to `then`, or calls `otherwise` if it died.

        The answer first goes through `read`. If it is `urgent`, that happens as soon as it comes. Of the calls that a
        dead worker leaves unanswered, only one has its `otherwise` called.
        """
        if worker.state is WorkerState.IDLE:
            self.losses.waited += (time.monotonic() - worker.idle_since) / len(self.workers)
        worker.state, worker.unanswered = WorkerState.BUSY, worker.unanswered + 1
        with connection.required():
            reference = getattr(worker.actor, method).remote(*arguments)
            call = self._calls[reference] = _Call(worker, then, otherwise, work, read)
            if urgent:
                reference.future().add_done_callback(call.read_early)

    def collect(self, seconds: float) -> None:
        """Wait up to `seconds` for an answer, and hand on all that have come. A dead worker is replaced."""
        calls = list(self._calls)
        with connection.required():
            done, rest = ray.wait(calls, timeout=seconds) if calls else ([], [])
            if done and len(rest) > 1:
                done += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        for reference in done:
            if (call := self._calls.pop(reference, None)) is None:
                continue  # Its worker has just been replaced.
            try:
                with connection.required():
                    answer = ray.get(reference)
            except ray.exceptions.RayError as error:
                with connection.required():
                    self._replace(call, error)
                continue
            call.worker.unanswered = max(call.worker.unanswered - 1, 0)
            if not call.worker.unanswered:
                call.worker.state, call.worker.idle_since = WorkerState.IDLE, time.monotonic()
            if isinstance(answer, PackedError):
                raise answer.unpack()
            if call.then:
                call.then(call.content(answer))
        with connection.required():
            self._be_patient()

    def call_all(self, method: str, seconds: float) -> None:
        """Call each idle worker, and wait up to `seconds` for them all. A worker that is dead by now needs no call."""
        with connection.required():
            calls = [getattr(worker.actor, method).remote() for worker in self.idle]
            done, late = ray.wait(calls, num_returns=len(calls), timeout=seconds) if calls else ([], [])
        if late:
            log.warning("%d workers did not %s within %g s", len(late), method, seconds)
        for reference in done:
            with contextlib.suppress(ray.exceptions.RayError):
                if isinstance(answer := ray.get(reference), PackedError):
                    raise answer.unpack()

    def _replace(self, call: _Call, error: BaseException) -> None:
        worker, self._waiting_since = call.worker, time.monotonic()
        worker.state = WorkerState.DEAD
        self._calls = {reference: other for reference, other in self._calls.items() if other.worker is not worker}
        self.losses.recoveries += 1
        ray.kill(worker.actor)
        if call.otherwise:
            call.otherwise()
        self.policy.died(call.work, death := Death.of(error, worker.node))
        log.warning("worker %d was lost %s; its work continues elsewhere", worker.number, death.cause.value)
        log.info("Ray says: %s", death.reason)
        self.workers[worker.number] = self._spawn(worker.number)

    def _be_patient(self) -> None:
        """While workers have found no room: say so now and then, and give up if none at all does."""
        now, room = time.monotonic(), self.room
        placed = sum(worker.state is not WorkerState.PENDING for worker in self.workers)
        if placed == len(self.workers) or now - self._judged < 0.5:
            return
        self._judged = now
        if room.short and (growth := room.growth()) is not Growth.UNKNOWN:
            self._growth = growth
        state = f"{placed} of {len(self.workers)} workers with {room.needs} each have started"
        if placed and self._growth is Growth.STOPPED and room.short and room.has_grown and not room.may_share_gpus:
            self._say_once(f"{room.shortage()}, and grows no further; the run goes on with those")
        limit = self._placement.cluster_wait or _PATIENCE[self._growth is Growth.GROWING]
        if not placed and now - self._waiting_since > limit:
            raise WorkerError(
                f"after {limit:g} s only {state}; free the cluster, ask for fewer, or raise cluster_wait="
            )
        if now - max(self._told, self._waiting_since) > (20 if self._said or not room.short else 2):
            self._told = now
            if placed:
                self._say_once(f"{state}; the others join when there is room")
            else:
                self._said.add(state)
                log.warning("waiting up to %.0f s for the cluster: %s", limit - (now - self._waiting_since), state)

    def close(self) -> None:
        self._calls.clear()
        for worker in self.workers:
            worker.state = WorkerState.DEAD
            connection.attempt(partial(ray.kill, worker.actor))
        # Each worker's watchdog now ends what that worker started. On this machine, we can wait for it.
        families.end([self._startup.mark], (), ask=False)
