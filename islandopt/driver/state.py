"""All that the driver keeps between epochs, which with the islands' snapshots is the whole run."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..evaluation.evaluations import Evaluations
from ..evaluation.log import EvaluationLog
from ..evaluation.requests import UnderWay
from ..executors.base import Losses
from ..islands.messages import Relayed, Report
from ..islands.plan import COSTLY
from ..islands.snapshots import SavedIslands
from ..kernels.engine import precedes
from ..kernels.layout import UNLIMITED
from ..kernels.records import Scores
from ..results.front import Front
from ..results.history import Epoch, History
from ..results.migration_log import MigrationLog
from ..search.portfolio import Portfolio
from ..storage import schema
from ..storage.journal import Journal
from . import pacing
from .archipelago import Archipelago
from .directories import Directories
from .known import Names
from .routing import Router
from .setup import Setup

log = logging.getLogger("islandopt")

HOPELESS = 36  # points
_FEWEST_ITERATIONS = 40  # as which a short run counts for a strategy


@dataclass
class Clock:
    """Seconds, over all the calls that have worked on this run."""

    startup: float = 0.0
    driver: float = 0.0
    evaluating: float = 0.0  # by the average thread of the average worker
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


class Replay(NamedTuple):
    """What an `Optimizer` did after its last checkpoint."""

    calls: list[schema.Call]
    told: Evaluations  # from the first of those on, in the order in which they came


class RunState:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.plan, self.budget = setup, setup.plan, setup.budget
        dim, objectives = setup.plan.problem.space.dim, setup.plan.problem.objectives
        self.reset_search()
        self.clock, self.losses = Clock(), Losses()
        self.notes: list[str] = []  # for the result's message
        self.log, self.directories = EvaluationLog(dim, objectives), Directories(setup.plan)
        self.journal: Journal | None = None
        self.front = Front(setup.front_size, dim, objectives) if setup.front_size else None
        self.listing = True  # the present order's evaluations go into the log, and not only to the front
        self.known: Evaluations | None = None  # those that are trusted; None until they have been checked
        self._known_best: Evaluations | None = None
        self.probed: Names | None = None  # the objective's constraints, if an evaluation was made to find them out
        self.versions: dict[str, str] = {}  # a program's fingerprint
        self.stored_islands = SavedIslands()  # of a run that is taken up, which an executor is yet to load
        self.handed_out = 0  # trials, by an `Optimizer`
        self.replay: Replay | None = None  # what an `Optimizer` has yet to repeat
        self.torn = False  # an island's state is not fit to be saved
        self.raised, self.complaint = 0, ""  # errors that were skipped in this call, and the first in full
        self.under_way: Callable[[], UnderWay] = list  # the executor's, once there is one
        self._first_nfev = 0  # when this call began
        self._warned_of_gap = False

    def reset_search(self) -> None:
        """Set up all that follows from the islands' progress, as for a new run."""
        self._set_up_stage(None)
        self.history, self.migrations = History(), MigrationLog()
        self.serial = 0  # of the next order
        self.recorded = -1  # the iteration of the latest epoch in the history
        self.ahead: Evaluations | None = None  # see `Report`, as for the next two
        self.residuals = self.outgrown = 0
        self.gain = schema.Gain(math.inf, math.inf, 0)

    def _set_up_stage(self, earlier: Router | None) -> None:
        setup, plan, spec = self.setup, self.plan, self.setup.search.spec
        # Under the default an iteration is many evaluations, so a short run would never call a user's strategy.
        is_users, end = (
            spec.unit and setup.search.given_strategies is not None,
            min(spec.budget or UNLIMITED, plan.stage.end),
        )
        pace = min(end / spec.unit / _FEWEST_ITERATIONS, 1.0) if is_users else 1.0
        self.archipelago = Archipelago(plan)
        self.router = Router(plan, setup.search.strategies(plan.stage), pace, earlier)
        portfolio = Portfolio(spec.roles, plan.stage, spec.unit) if spec.unit else None
        self.pacing = pacing.choose(plan, self.budget, len(setup.x0), portfolio, setup.placement.barrier)

    def next_stage(self) -> None:
        archipelago, progress, nfev = self.archipelago, self.pacing.store(), self.archipelago.counters.nfev
        stage = self.setup.search.stage(self.plan.stage.end)
        self.plan = replace(self.plan, stage=stage)
        self._set_up_stage(self.router)
        self.archipelago.widen(archipelago)
        self.history.widen(stage.joined)
        portfolio = progress.portfolio and replace(progress.portfolio, base=nfev, leader=-1)
        self.pacing.restore(replace(progress, reserved=None if portfolio else nfev, portfolio=portfolio))

    def note_gain(self, archipelago: Archipelago) -> None:
        """In a pipeline the log says which evaluation it was. Elsewhere it counts from the end of the order."""
        x, best = archipelago.best
        if self._is_gain(best):
            found = self.log.find(x, best) if self.plan.pipelined else None
            nfev = archipelago.nfev if found is None else (found.number.item(0) + 1) * (found.island.item(0) >= 0)
            self.gain = schema.Gain(best.array.item(0), best.array.item(1), max(nfev, self.gain.nfev))

    def _is_gain(self, best: Scores) -> bool:
        return (best.array.item(0), best.array.item(1)) < (self.gain.violation, self.gain.value)

    @property
    def stalls_at(self) -> int:
        return self.gain.nfev + self.budget.patience if self.budget.patience else UNLIMITED

    def learn_names(self, names: Names) -> None:
        self.probed = names
        for known in self.setup.known:
            known.names = known.names or names

    def set_known(self, known: Evaluations) -> None:
        self.known, self._known_best = known, known[known.scores.ranked()[:1]]
        self.log.add(known)

    def trust(self, known: Evaluations) -> None:
        self.set_known(known)
        if self.budget.points < math.inf:
            self.budget.points -= sum(map(self.plan.problem.lists, known.x))
        if self.front:
            self.front.add(known.x, known.scores)

    def absorb(self, report: Report, slots: int) -> None:
        for directory in report.directories:
            self.directories.add(directory)
        if report.relayed:
            self._catch_up(report.relayed)
        finished, self.ahead = self.archipelago.absorb(report), report.ahead
        self.residuals, self.outgrown = report.residuals, report.outgrown
        if report.placed and len(finished):
            routing, scores = report.placed
            if len(finished) < len(report.islands):
                rows = np.isin(routing.target, finished)
                routing, scores = routing[rows], scores[rows]
            self.migrations.add(routing, scores.value)
        self.clock.evaluating += sum(report.seconds.tolist()) / slots
        self.losses.redone += report.redone
        self.raised, self.complaint = self.raised + report.raised, self.complaint or report.complaint
        self.torn |= report.torn
        if report.evaluations:
            self.take(report.evaluations)

    def _catch_up(self, relayed: Relayed) -> None:
        history, offset = self.history, self.clock.elapsed - time.monotonic()
        for iteration, end, standing in zip(relayed.iterations, relayed.ends, relayed.standing, strict=True):
            if history.keeps_next:
                history.keep(Epoch(iteration, end + offset, *standing[:2].astype(np.int64), *standing[2:].copy()))
            history.epochs += 1
        self.migrations.add(relayed.routing, relayed.values)
        self.pacing.clock = self.recorded = self.router.called = relayed.iterations[-1]
        self.pacing.until = relayed.until
        self.router.rounds[0] += len(relayed.iterations)

    def take(self, made: Evaluations) -> None:
        if self.front:
            self.front.add(made.x, made.scores)
        if self.listing:
            self.log.add(made)
            if self.journal:
                self.journal.append(made)
            if not self._warned_of_gap and (gap := self.gap_in_constraints):
                self._warned_of_gap = True
                log.warning("%s. Return each constraint at every point, with NaN where it is unknown", gap)
        for known in self.setup.known:
            for details in filter(None, made.details):
                known.require(Names.of(details, self.plan.problem))

    @property
    def gap_in_constraints(self) -> str:
        """In words, if the objective returns a constraint at some points only, as after an early `return`."""
        for name, lacking in self.log.missing_constraints().items():
            return f"the constraint {name} is missing from {lacking} of the evaluations, where it counts as met"
        return ""

    def with_ahead(self) -> Archipelago:
        """All that has been evaluated or is known, whether or not an island has it yet."""
        found = self.archipelago.including(self.ahead) if self.ahead else self.archipelago
        if self.log.residuals > self.residuals:  # the islands may still take a part of a fit for the whole
            found = Archipelago(self.plan).including(self.log.listed())
        return self.with_known(found)

    def with_known(self, found: Archipelago) -> Archipelago:
        known = self._known_best and self._known_best.whole(self.log.residuals)
        if known and precedes(known.scores.array[0], 1, found.best[1].array, 0):
            return found.including(known, counted=False)
        return found

    @property
    def recording(self) -> bool:
        return self.plan.pipelined or self.archipelago.nfev < self.setup.most_listed

    @property
    def costly(self) -> bool:
        """Whether evaluations are slow, and recorded in the journal."""
        journalled = self.journal and self.archipelago.nfev and not self.plan.pipelined
        return bool(journalled) and self.archipelago.seconds.sum() >= COSTLY * self.archipelago.nfev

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

    @property
    def horizon(self) -> int:
        """The evaluations at which the run will end. Only a run with no other budget goes by the clock."""
        if min(self.budget.evals, self.budget.iterations) < UNLIMITED or self.pacing.clock < 1:
            return self.budget.evals
        return self.archipelago.nfev + int(self.rate * max(self.seconds_left, 0.0)) + 1

    @property
    def progress(self) -> float:
        spent = self.archipelago.nfev / self.horizon if self.horizon else 1.0
        return min(max(spent, self.pacing.clock / max(self.budget.iterations, 1)), 1.0)

    def reason_to_stop(self, archipelago: Archipelago) -> str | None:
        best, target = archipelago.best[1], self.plan.target
        partial = self.log.residuals > self.residuals  # the islands' best may be a fit's that was cut short
        if target is not None and best.violation == 0 and best.value <= target and not partial:
            return "target"
        if archipelago.nfev >= self.stalls_at and not self._is_gain(best):
            return "stalled"
        if not self.budget.evals:  # every point is among the known ones
            return "exhausted"
        return self.pacing.spent(archipelago) if self.serial else None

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
            self.listing = self.recording
        times, self.archipelago.constrained, self.handed_out = result.times, stored.constrained, stored.handed_out
        self.clock = Clock(times["startup"], times["driver"], times.get("evaluating", 0.0), times["run"])
        if stored.known_constraints:
            self.learn_names(Names(*stored.known_constraints))
        self.losses = Losses(result.recoveries, result.redone, result.times["barrier"])
