"""A run's actors: starting them, calling them, and replacing those that die."""

import contextlib
import enum
import functools
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import ray

from ...evaluation.shipping import Bundle
from ...support.errors import WorkerError
from ...support.remote_errors import PackedError
from ..base import Losses
from .actor import IslandWorker
from .failures import FailurePolicy, Work
from .session import Session

log = logging.getLogger("islandopt")

# Seconds to wait for room: on a cluster whose resources others are using, and on one that can grow.
_PATIENCE = {False: 90.0, True: 900.0}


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
    idle_since: float = field(default_factory=time.monotonic)


@dataclass(slots=True)
class _Call:
    worker: Worker
    then: Callable[[Any], None] | None  # takes the answer
    otherwise: Callable[[], None] | None  # is called instead if the worker dies
    work: Work | None


@functools.cache
def _actor_class() -> ray.actor.ActorClass:
    return ray.remote(IslandWorker)


class WorkerPool:
    """Each worker has at most one call under way."""

    def __init__(self, session: Session, bundle: Bundle, titles: list[str], losses: Losses) -> None:
        self.session, self._titles, self.losses = session, titles, losses
        self.policy = FailurePolicy(session.workers)
        self._bundle = ray.put(bundle)
        self._calls: dict[ray.ObjectRef, _Call] = {}
        self._waiting_since = self._told = time.monotonic()
        self.workers: list[Worker] = []

    def start(self, wanted: int) -> None:
        """Start all workers, and wait until `wanted` of them are ready."""
        for number in range(self.session.workers):
            self.workers.append(self._spawn(number))
        while len(self.ready) < wanted:
            self.collect(0.25)
            self._be_patient(wanted)

    def _spawn(self, number: int) -> Worker:
        session, deaths = self.session, self.losses.recoveries
        name = f"islandopt-{session.placement.name}-worker-{number}" + (f"-r{deaths}" if deaths else "")
        talk = session.owned or session.placement.dashboard  # else Ray would copy the log to the caller's terminal
        actor_class = _actor_class().options(name=name, max_restarts=0, **session.options)
        worker = Worker(
            number, actor_class.remote(session.environment, session.resources["CPU"], talk, self._titles[number])
        )

        def placed(_: object) -> None:
            worker.state = WorkerState.STARTING
            self._calls[worker.actor.start.remote(self._bundle)] = _Call(worker, None, None, None)

        self._calls[worker.actor.__ray_ready__.remote()] = _Call(worker, placed, None, None)
        return worker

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
    ) -> None:
        """Call an idle worker. A later `collect` passes the answer to `then`, or calls `otherwise` if it died."""
        assert worker.state is WorkerState.IDLE
        self.losses.waited += (time.monotonic() - worker.idle_since) / len(self.workers)
        worker.state = WorkerState.BUSY
        self._calls[getattr(worker.actor, method).remote(*arguments)] = _Call(worker, then, otherwise, work)

    def collect(self, seconds: float) -> None:
        """Wait up to `seconds` for an answer, and hand on all that have come. A dead worker is replaced."""
        calls = list(self._calls)
        done, rest = ray.wait(calls, timeout=seconds) if calls else ([], [])
        if done and len(rest) > 1:
            done += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        for reference in done:
            call = self._calls.pop(reference)
            try:
                answer = ray.get(reference)
            except ray.exceptions.RayError as error:
                self._replace(call, error)
                continue
            call.worker.state, call.worker.idle_since = WorkerState.IDLE, time.monotonic()
            if isinstance(answer, PackedError):
                raise answer.unpack()
            if call.then:
                call.then(answer)
        self._be_patient(1)

    def call_all(self, method: str, seconds: float) -> None:
        """Call each idle worker, and wait up to `seconds` for them all. A worker that is dead by now needs no call."""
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
        self.losses.recoveries += 1
        ray.kill(worker.actor)
        if call.otherwise:
            call.otherwise()
        self.policy.died(call.work, error)
        log.warning("worker %d was lost; its work continues elsewhere", worker.number)
        self.workers[worker.number] = self._spawn(worker.number)

    def _be_patient(self, wanted: int) -> None:
        """While fewer than `wanted` workers have found room: say so now and then, and in the end give up."""
        session, now = self.session, time.monotonic()
        placed = sum(worker.state is not WorkerState.PENDING for worker in self.workers)
        if placed >= wanted:
            return
        limit = session.placement.cluster_wait or _PATIENCE[session.growing]
        state = f"{placed} of {len(self.workers)} workers with {session.needs} each have started"
        if now - self._waiting_since > limit:
            raise WorkerError(
                f"after {limit:g} s only {state}; free the cluster, ask for fewer, or raise cluster_wait="
            )
        pause = 2 if session.growing and self._told <= self._waiting_since else 20
        if now - max(self._told, self._waiting_since) > pause:
            self._told = now
            log.warning("waiting up to %.0f s for the cluster: %s", limit - (now - self._waiting_since), state)

    def close(self) -> None:
        for worker in self.workers:
            with contextlib.suppress(ray.exceptions.RayError):  # Ray itself is gone, and the actor with it
                ray.kill(worker.actor)
