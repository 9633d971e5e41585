"""Islands in this process."""

import contextlib
from collections import deque

from threadpoolctl import threadpool_limits

from .. import backends
from ..evaluation.requests import Evaluator, Request, Scored, evaluate_all
from ..islands.host import Host
from ..islands.messages import Order, Report, retire
from ..islands.plan import Plan
from ..islands.snapshots import SavedIslands
from .base import Executor


class LocalExecutor(Executor):
    def __init__(self, plan: Plan, evaluator: Evaluator | None = None) -> None:
        """Points go to `evaluator`, or else to this process's threads."""
        self.plan, self._evaluator = plan, evaluator
        self._cleanup = contextlib.ExitStack()

    def open(self) -> None:
        self._backend = backends.create(self.plan.problem, self.plan.threads, self.plan.device)
        self._cleanup.callback(self._backend.close)
        self._evaluator = self._evaluator or self._backend.evaluator
        # A threaded BLAS sums in an order that depends on its thread count, which differs between workers.
        self._cleanup.enter_context(threadpool_limits(1, "blas"))

    def evaluate(self, request: Request) -> Scored:
        assert self._evaluator
        return evaluate_all(self._evaluator, request)[0]

    def load(self, saved: SavedIslands) -> None:
        self.host = Host(self.plan, self._backend, range(self.plan.islands), saved.snapshots, self._evaluator)
        self._orders = deque(saved.orders)

    def submit(self, order: Order) -> None:
        self._orders.append(order)

    def poll(self, seconds: float) -> list[Report]:
        self.host.work(self._orders[0], seconds)
        return self._report()

    @property
    def busy(self) -> bool:
        return self.host.evaluator.busy

    def settle(self, seconds: float) -> list[Report]:
        if not self.busy:
            return []
        self.host.settle(seconds)
        return self._report()

    def _report(self) -> list[Report]:
        report = self.host.report()
        retire(self._orders, report)
        return [report]

    def save(self, final: bool) -> SavedIslands:
        return SavedIslands(self.host.snapshot(), list(self._orders))

    def close(self) -> None:
        self._cleanup.close()
