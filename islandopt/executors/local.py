"""Islands in this process."""

import contextlib
from collections import deque
from dataclasses import replace

from .. import backends
from ..evaluation.requests import Evaluator, Request, Scored, as_they_end
from ..islands.host import Host
from ..islands.messages import Order, Report, retire
from ..islands.plan import Plan
from ..islands.snapshots import SavedIslands
from .base import Executor


class LocalExecutor(Executor):
    relays = True

    def __init__(self, plan: Plan, evaluator: Evaluator | None = None) -> None:
        """Points go to `evaluator`, or else to this process's threads."""
        self.plan, self._evaluator = plan, evaluator
        self._cleanup = contextlib.ExitStack()

    def open(self) -> None:
        plan, self.slots = self.plan, self.plan.threads
        self._backend = backends.create(
            plan.problem, plan.threads, "cpu" if self._evaluator else plan.device, plan.keeping
        )
        self._cleanup.callback(self._backend.close)
        self._evaluator = self._evaluator or self._backend.evaluator

    def evaluate(self, request: Request) -> Scored:
        assert self._evaluator
        scored, *_ = as_they_end(self._evaluator, request)
        return scored

    def lend(self) -> tuple[backends.Backend, Evaluator]:
        assert self._evaluator
        return self._backend, self._evaluator

    def load(self, plan: Plan, saved: SavedIslands) -> None:
        self.plan, self._orders = plan, deque(saved.orders)
        self.host = Host(plan, self._backend, plan.stage.live, saved, self._evaluator)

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
        if report.evaluations and self.record:
            self.record(report.evaluations)
        return [report]

    def save(self, final: bool) -> SavedIslands:
        return replace(self.host.save(), orders=list(self._orders))

    def close(self) -> None:
        self._cleanup.close()
