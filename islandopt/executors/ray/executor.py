"""The Ray executor: it keeps the work in the quicker of two layouts, and changes over when that pays.

    NEW --open--> READY --load--> RUNNING <--> DRAINING, and from any of them --close--> CLOSED

A lost or gained worker, or a better balance, makes it drain: no work is started, and when all that was under way
has been secured in snapshots, the islands are laid out afresh from those.
"""

import contextlib
import enum

from ...backends import Backend
from ...evaluation import shipping
from ...evaluation.per_worker import PerWorker
from ...evaluation.requests import Evaluator, Request, Scored, as_they_end
from ...islands.messages import Order, Report
from ...islands.plan import Cast, Plan
from ...islands.snapshots import SavedIslands
from ..base import Executor, Losses, Placement
from .actor import title
from .balance import Balancer, Layout, deal
from .hosting import HostedIslands
from .pool import WorkerPool
from .room import Room
from .session import Session
from .spreading import SpreadEvaluations, WorkerEvaluator
from .startup import Startup

_CLOSING = 60.0  # seconds that workers get to close what they opened


class Lifecycle(enum.Enum):
    NEW = enum.auto()
    READY = enum.auto()
    RUNNING = enum.auto()
    DRAINING = enum.auto()
    CLOSED = enum.auto()


class RayExecutor(Executor):
    _evaluator: WorkerEvaluator

    _pool: WorkerPool
    layout: HostedIslands | SpreadEvaluations

    def __init__(self, plan: Plan, placement: Placement, losses: Losses) -> None:
        self.plan, self.losses, self.state = plan, losses, Lifecycle.NEW
        self._session = Session(placement, plan.threads, plan.device == "cuda")
        self._startup = Startup(
            self._session, shipping.bundle(plan, plan.problem, *plan.algorithms), plan, plan.threads
        )
        self._next = Layout.HOSTED  # while draining
        self._first_algorithms = plan.algorithms

    def open(self) -> None:
        plan, session, self._waited = self.plan, self._session, self.losses.waited
        session.open()
        room = Room(session)
        dealt = deal(plan.costs, room.workers, plan.stage.live)
        titles = [title(plan, some) if len(some) and not plan.pipelined else "evaluations" for some in dealt]
        self._pool, self.state = WorkerPool(room, self._startup, titles, self.losses), Lifecycle.READY
        self._pool.start()
        self._evaluator, self.slots = WorkerEvaluator(self._pool, plan), room.workers * plan.threads

    def evaluate(self, request: Request) -> Scored:
        scored, *_ = as_they_end(self._evaluator, request)
        return scored

    def lend(self) -> tuple[Backend, Evaluator]:
        self._clear()
        self.layout, self.state = SpreadEvaluations(self.plan, self._pool, self._evaluator), Lifecycle.RUNNING
        return self.layout.lend()

    def load(self, plan: Plan, saved: SavedIslands) -> None:
        self.plan, self._balancer = plan, Balancer(plan.costs, self._session.placement.barrier)
        spare, starting = self._pool.room.workers > len(plan.stage.live), self.state is Lifecycle.READY
        # While every worker has an island, batches stay whole, and async islands keep their own pace.
        optional = self._session.placement.barrier and not plan.problem.batched
        self._may_spread = plan.device == "cpu" and (spare or optional)
        spread = self._may_spread and spare and not plan.problem.compilable
        self._lay_out(Layout.SPREAD if spread else Layout.HOSTED, saved)
        if starting:
            while self._pool.working:
                self._pool.collect(0.25)
            self.losses.waited = self._waited

    def _clear(self) -> None:
        """Make way for a new layout."""
        if self.state is Lifecycle.READY:
            self.losses.waited = self._waited  # starting up is no part of it
        else:
            self.layout.close()

    def _lay_out(self, layout: Layout, saved: SavedIslands) -> None:
        self._clear()
        if layout is Layout.SPREAD:
            self.layout, self.state = SpreadEvaluations(self.plan, self._pool, self._evaluator), Lifecycle.RUNNING
            self.layout.load(self.plan, saved)
        else:
            plan, cast = self.plan, None
            if plan.algorithms is not self._first_algorithms:
                cast = shipping.pickled(Cast(plan.algorithms, plan.populations), plan.problem, *plan.algorithms)
            self.layout, self.state = HostedIslands(plan, self._pool, self._balancer, saved, cast), Lifecycle.RUNNING
        self.layout.record = self.record

    def submit(self, order: Order) -> None:
        if self.state is Lifecycle.RUNNING:
            hosted = [a.islands for a in self.layout.assignments] if isinstance(self.layout, HostedIslands) else None
            if better := self._balancer.review(hosted, max(len(self._pool.ready), 1), self._may_spread):
                self.state, self._next = Lifecycle.DRAINING, better
        self.layout.submit(order)

    def foresee(self, order: Order) -> None:
        if self.state is Lifecycle.RUNNING and isinstance(self.layout, HostedIslands):
            self.layout.foresee(order)

    def poll(self, seconds: float) -> list[Report]:
        if self.state is Lifecycle.RUNNING and self.layout.outdated:
            self.state, self._next = Lifecycle.DRAINING, Layout.HOSTED
        if self.state is Lifecycle.DRAINING and self.layout.drained:
            if not self._pool.ready:
                self._pool.collect(max(seconds, 0.01))
                return []
            self._lay_out(self._next, self.layout.save(final=True))
        reports = self.layout.poll(seconds) if self.state is Lifecycle.RUNNING else self.layout.drain(seconds)
        for report in reports:
            self._balancer.note(report)
        return reports

    @property
    def busy(self) -> bool:
        return self.layout.busy if isinstance(self.layout, HostedIslands) else self._pool.working

    def settle(self, seconds: float) -> list[Report]:
        return self.layout.settle(seconds)

    def save(self, final: bool) -> SavedIslands:
        return self.layout.save(final)

    def close(self) -> None:
        state, self.state = self.state, Lifecycle.CLOSED
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._session.close)
            if state not in (Lifecycle.NEW, Lifecycle.CLOSED):
                cleanup.callback(self._pool.close)
                if any(isinstance(argument, PerWorker) for argument in self.plan.problem.args):
                    cleanup.callback(self._pool.call_all, "close", _CLOSING)
            if state in (Lifecycle.RUNNING, Lifecycle.DRAINING):
                self.layout.close()
