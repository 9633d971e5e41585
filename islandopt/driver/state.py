"""All that the driver keeps between epochs, which with the islands' snapshots is the whole run."""

import math
import time
from dataclasses import dataclass, field

from ..executors.base import Losses
from ..kernels.layout import UNLIMITED
from ..storage import schema
from . import pacing
from .archipelago import Archipelago
from .history import History
from .migration_log import MigrationLog
from .portfolio import Portfolio, Share
from .routing import Router
from .setup import Setup


@dataclass
class Clock:
    """Seconds, over all the calls that have worked on this run."""

    startup: float = 0.0
    driver: float = 0.0
    earlier: float = 0.0  # of running, before this call
    _started: float | None = field(default=None, init=False)

    def start(self) -> None:
        self._started = time.monotonic()

    def stop(self) -> None:
        self.earlier, self._started = self.elapsed, None

    @property
    def running(self) -> bool:
        return self._started is not None

    @property
    def this_call(self) -> float:
        return 0.0 if self._started is None else time.monotonic() - self._started

    @property
    def elapsed(self) -> float:
        return self.earlier + self.this_call


class RunState:
    def __init__(self, setup: Setup) -> None:
        plan, mix = setup.plan, setup.mix
        self.setup, self.plan, self.budget = setup, plan, setup.budget
        self.archipelago, self.router = Archipelago(plan), Router(plan, setup.strategies, setup.x0)
        self.history, self.migrations = History(), MigrationLog()
        portfolio = None
        if mix:
            portfolio = Portfolio([Share(r.floor, r.bonus, r.patience) for r in mix.roles], mix.unit, mix.every)
        self.pacing = pacing.choose(self.budget, plan.costs, len(setup.x0), portfolio, setup.placement.barrier)
        self.serial = 0  # of the next order
        self.recorded = -1  # the iteration of the latest epoch in the history
        self.clock, self.losses = Clock(), Losses()
        self.notes: list[str] = []  # for the result's message
        self._first_nfev = 0  # when this call began

    @property
    def seconds_left(self) -> float:
        return math.inf if self.budget.seconds is None else self.budget.seconds - self.clock.this_call

    @property
    def rate(self) -> float:
        """Evaluations a second in this call."""
        return (self.archipelago.nfev - self._first_nfev) / max(self.clock.this_call, 1e-9)

    @property
    def horizon(self) -> int:
        """The evaluations at which the run will end. Only a run with no other budget goes by the clock."""
        if min(self.budget.evals, self.budget.iterations) < UNLIMITED or self.pacing.clock < 1:
            return self.budget.evals
        return self.archipelago.nfev + int(self.rate * max(self.seconds_left, 0.0)) + 1

    @property
    def progress(self) -> float:
        return min(max(self.archipelago.nfev / self.horizon, self.pacing.clock / max(self.budget.iterations, 1)), 1.0)

    def reason_to_stop(self) -> str | None:
        best, target = self.archipelago.best[1], self.plan.target
        if target is not None and best.violation == 0 and best.value <= target:
            return "target"
        return self.pacing.spent(self.archipelago)

    def restore(self, stored: schema.Checkpoint) -> None:
        self.archipelago.restore(stored.archipelago)
        self.router.restore(stored.router)
        self.history.restore(stored.history)
        self.migrations.restore(stored.migrations)
        self.pacing.restore(stored.pacing)
        self.serial, self.recorded, self._first_nfev = stored.serial, stored.recorded, self.archipelago.nfev
        result = stored.result
        self.clock = Clock(result.times["startup"], result.times["driver"], result.times["run"])
        self.losses = Losses(result.recoveries, result.redone, result.times["barrier"])
