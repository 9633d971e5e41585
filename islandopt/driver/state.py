"""A run's state: that of its search, and what only the driver knows, such as its files and its losses."""

import logging
import math
import time
from collections.abc import Callable

import numpy as np

from ..evaluation.requests import COSTLY, Scored, UnderWay
from ..executors.base import Losses
from ..islands.messages import Relayed, Report
from ..islands.snapshots import SavedIslands
from ..kernels import relay
from ..results.history import Epoch
from ..search.state import Clock, SearchState
from ..storage import schema
from ..storage.ledger import LedgerFile
from ..trials.evaluations import Evaluations
from ..trials.proposals import Proposal
from .directories import Directories
from .known import Names
from .setup import Setup

log = logging.getLogger("islandopt")

HOPELESS = 36  # points


class RunState(SearchState):
    def __init__(self, setup: Setup) -> None:
        super().__init__(
            setup.plan, setup.lineup, setup.budget, len(setup.x0), setup.placement.barrier, setup.front_size
        )
        self.setup, self.losses, self.directories = setup, Losses(), Directories(setup.plan)
        self.ledger_file: LedgerFile | None = None
        self.listing = True  # the present order's evaluations go into the ledger, and not only to the front
        self.probed: Names | None = None  # the objective's constraints, if an evaluation was made to find them out
        self.versions: dict[str, str] = {}  # a program's fingerprint
        # Of a run that is taken up, until an engine has loaded them:
        self.stored_islands = SavedIslands()
        self.unreplayed: list[Proposal] = []  # those since the checkpoint
        self.raised, self.complaint = 0, ""  # errors that were skipped in this call, and the first in full
        self.crash = ""  # the error that has ended the run
        self.under_way: Callable[[], UnderWay] = list  # the executor's, once there is one
        self._first_nfev = 0  # when this call began
        self._warned_of_gap = False

    def learn_names(self, names: Names) -> None:
        self.probed = names
        for known in self.setup.known:
            known.names = known.names or names

    def record_results(self, made: Evaluations) -> None:
        """Any thread may call it."""
        if self.ledger_file and self.listing:
            self.ledger_file.add_results(made)

    def record_proposal(self, proposal: Proposal) -> None:
        if self.ledger_file:
            self.ledger_file.add_proposal(proposal)

    def note_work(self, work: Scored | Report, seconds: float) -> None:
        """What came back beside the values. `seconds` are those of the average thread of the average worker."""
        for directory in work.directories:
            self.directories.add(directory)
        self.clock.evaluating += seconds
        self.losses.redone += work.redone
        self.raised, self.complaint = self.raised + work.raised, self.complaint or work.complaint

    def take_report(self, report: Report, slots: int) -> None:
        """Of the epoch engine, which can have `slots` evaluations under way."""
        self.note_work(report, sum(report.seconds.tolist()) / slots)
        if report.relayed:
            self._catch_up(report.relayed)
        self.absorb(report)
        self.torn |= report.torn
        if report.evaluations:
            self.take(report.evaluations)

    def _catch_up(self, relayed: Relayed) -> None:
        history, offset = self.history, self.clock.elapsed - time.monotonic()
        values, spread = relayed.standing[:, relay.VALUE], self.archipelago.spread
        if len(values) and (np.isinf(values[0]) == np.isinf(values[-1])).all():  # All at once is much quicker.
            spreads = spread(relayed.best_x, values[0]).tolist()
        else:
            spreads = [float(spread(*epoch)) for epoch in zip(relayed.best_x, values, strict=True)]
        noted, stride = zip(relayed.standing, spreads, strict=True), history.stride
        for iteration, end in zip(relayed.iterations, relayed.ends, strict=True):
            if history.epochs % stride == 0:  # The host went by the stride that it was given.
                standing, between = next(noted)
                if history.keeps_next:
                    columns = *standing[:2].astype(np.int64), *standing[2:].copy()
                    history.keep(Epoch._make((iteration, end + offset, *columns, between)))
            history.epochs += 1
        self.migrations.add(relayed.routing, relayed.values)
        self.pacing.clock = self.recorded = self.router.called = relayed.iterations[-1]
        self.pacing.until = relayed.until
        self.router.rounds[0] += len(relayed.iterations)

    def take(self, made: Evaluations) -> None:
        if self.listing:
            super().take(made)
        elif self.front:
            self.front.add(made.x, made.scores)
        if not self._warned_of_gap and (gap := self.gap_in_constraints):
            self._warned_of_gap = True
            log.warning("%s. Return each constraint at every point, with NaN where it is unknown", gap)
        for known in self.setup.known:
            for details in filter(None, made.details):
                known.require(Names.of(details, self.plan.problem))

    @property
    def gap_in_constraints(self) -> str:
        """In words, if the objective returns a constraint at some points only, as after an early `return`."""
        for name, lacking in self.ledger.missing_constraints().items():
            return f"the constraint {name} is missing from {lacking} of the evaluations, where it counts as met"
        return ""

    @property
    def costly(self) -> bool:
        """Whether the epoch engine's evaluations are slow, and recorded in the ledger's file."""
        recorded = self.ledger_file and self.archipelago.nfev and not self.plan.pipelined
        return bool(recorded) and self.archipelago.seconds.sum() >= COSTLY * self.archipelago.nfev

    @property
    def hopeless(self) -> bool:
        """Whether so many points have all raised that the cause is hardly the points."""
        if self.raised < HOPELESS:
            return False
        counted = self.with_ahead()
        every = self.raised >= counted.nfev - self._first_nfev or bool(self.plan.problem.constraints)
        return every and counted.nfev == counted.counters.nfail.sum()

    @property
    def seconds_left(self) -> float:
        return math.inf if self.budget.seconds is None else self.budget.seconds - self.clock.this_call

    @property
    def rate(self) -> float:
        """Evaluations a second in this call."""
        return (self.archipelago.nfev - self._first_nfev) / max(self.clock.this_call, 1e-9)

    def look_ahead(self, nfev: int) -> None:
        """Set the `outlook` of a run that has got so far."""
        if self.is_timed:
            self.outlook = int(
                (nfev - self._first_nfev) * max(self.seconds_left, 0.0) / max(self.clock.this_call, 1e-9)
            )

    def restore(self, stored: schema.Checkpoint) -> None:
        self.archipelago.restore(stored.archipelago)
        self.router.restore(stored.router)
        self.history.restore(stored.history)
        self.migrations.restore(stored.migrations)
        self.pacing.restore(stored.pacing)
        self.serial, self.recorded, self._first_nfev = stored.serial, stored.recorded, self.archipelago.nfev
        result, self.residuals = stored.result, stored.pipeline.residuals if stored.pipeline else 0
        self.gain = stored.gain or self.gain
        if self.front and stored.front:
            self.front.restore(stored.front)
            self.listing = self.plan.pipelined or self.archipelago.nfev < self.setup.most_listed
        times, self.archipelago.constrained, self.proposals = result.times, stored.constrained, stored.proposals
        self.clock = Clock(times["startup"], times["driver"], times.get("evaluating", 0.0), times["run"])
        if stored.known_constraints:
            self.learn_names(Names(*stored.known_constraints))
        self.losses = Losses(result.recoveries, result.redone, result.times["barrier"])
