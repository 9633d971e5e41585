"""All that a search keeps beside its islands. Both engines work on it, so a run can change from one to the other."""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ..islands.messages import Report
from ..islands.plan import Plan
from ..kernels.engine import precedes
from ..kernels.layout import UNLIMITED
from ..kernels.records import Scores
from ..results.front import Front
from ..results.history import History
from ..results.migration_log import MigrationLog
from ..storage import schema
from ..support.errors import UsageError
from ..trials.evaluations import Evaluations
from ..trials.ledger import Key, Ledger
from . import pacing
from .allocator import FEWEST_ITERATIONS, UNIT, Portfolio
from .archipelago import Archipelago
from .budget import Budget
from .levels.proposer import LevelProposer
from .rounds import RoundsPolicy
from .routing import Router
from .specification import Lineup


@dataclass
class Clock:
    """Seconds, over all the calls that have worked on this run."""

    startup: float = 0.0
    driver: float = 0.0
    evaluating: float = 0.0  # by the average thread of the average worker
    earlier: float = 0.0  # of running, before this call
    asking: float = 0.0  # the ask/tell search for points, in this call alone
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


class SearchState:
    def __init__(
        self, plan: Plan, lineup: Lineup, budget: Budget, starts: int, barrier: bool, front_size: int | None
    ) -> None:
        """`starts` is the number of points in x0. Without a `barrier`, islands in epochs keep their own pace."""
        self.plan, self.lineup, self.budget, self._starts, self._barrier = plan, lineup, budget, starts, barrier
        dim, objectives = plan.problem.space.dim, plan.problem.objectives
        self.ledger, self.clock = Ledger(dim, objectives), Clock()
        self.front = Front(front_size, dim, objectives) if front_size else None
        self.known: Evaluations | None = None  # those that are trusted; None until they have been checked
        self._known_best: Evaluations | None = None
        self.notes: list[str] = []  # for the result's message
        self.proposals = 0  # that the ask/tell search has made
        # Where time is the only budget: the evaluations that are expected in what is left of it.
        self.outlook = 0
        self.levels: LevelProposer | None = None  # once the islands of several levels are loaded
        self.rounds: RoundsPolicy | None = None  # likewise, if a campaign follows the search
        self.torn = False  # an island's state is not fit to be saved
        self.reset_search()

    def reset_search(self) -> None:
        """Set up all that follows from the islands' progress, as for a new run."""
        self._set_up_stage(None)
        self.history, self.migrations = History(), MigrationLog()
        self.serial = 0  # of the next order
        self.recorded = -1  # the iteration of the latest epoch in the history
        self.ahead: Evaluations | None = None  # the results that have been told, and that no island has received
        self.residuals = 0  # see `Window.residuals`
        self.gain = schema.Gain(math.inf, math.inf, 0)

    def _set_up_stage(self, earlier: Router | None) -> None:
        plan, spec, pace = self.plan, self.lineup.spec, 1.0
        if spec.unit and self.lineup.given_strategies is not None and not plan.stage.depths:
            evals = min(spec.budget or UNLIMITED, plan.stage.end)
            pace = min(evals / FEWEST_ITERATIONS, max(UNIT, spec.unit)) / spec.unit
        self.router = Router(plan, self.lineup, pace, earlier)
        self._set_up_islands()

    def _set_up_islands(self) -> None:
        plan, spec = self.plan, self.lineup.spec
        self.archipelago = Archipelago(plan)
        portfolio = Portfolio(spec.roles, plan.stage, spec.unit) if spec.unit else None
        self.pacing = pacing.choose(plan, self.budget, self._starts, portfolio, self._barrier)

    def next_stage(self) -> None:
        archipelago, earlier = self.archipelago, self.pacing
        self.plan = replace(self.plan, stage=self.lineup.stage(self.plan.stage.end))
        self._set_up_stage(self.router)
        self._carry_over(archipelago, earlier)
        if self.pacing.portfolio:
            self.pacing.portfolio.leader = -1

    def recast(self, lineup: Lineup, now: int) -> None:
        """From so many evaluations on, the islands are those that strategies have chosen. These keep their state."""
        archipelago, earlier = self.archipelago, self.pacing
        self.lineup, self.plan = lineup, replace(self.plan, **lineup.cast._asdict(), stage=lineup.stage(now))
        self.router.follow(self.plan, lineup)
        self._set_up_islands()
        self._carry_over(archipelago, earlier)
        self.pacing.stage_end = earlier.stage_end

    def _carry_over(self, archipelago: Archipelago, earlier: pacing.Pacing) -> None:
        self.archipelago.widen(archipelago)
        if self.plan.islands > len(archipelago):
            self.history.widen(self.plan.islands)
        self.pacing.follow(earlier, archipelago.counters.nfev)

    def note_gain(self, archipelago: Archipelago) -> None:
        """In a pipeline the ledger says which evaluation it was. Elsewhere it counts from the end of the order."""
        x, best = archipelago.best
        if self._is_gain(best):
            found = self.ledger.find(x, best) if self.plan.pipelined else None
            nfev = archipelago.nfev if found is None else (found.number.item(0) + 1) * (found.island.item(0) >= 0)
            self.gain = schema.Gain(best.array.item(0), best.array.item(1), max(nfev, self.gain.nfev))

    def _is_gain(self, best: Scores) -> bool:
        return (best.array.item(0), best.array.item(1)) < (self.gain.violation, self.gain.value)

    @property
    def stalls_at(self) -> int:
        return self.gain.nfev + self.budget.patience if self.budget.patience else UNLIMITED

    def set_known(self, known: Evaluations) -> None:
        self.known, self._known_best = known, known[known.scores.ranked()[:1]]
        self.ledger.add(known)

    def trust(self, known: Evaluations) -> None:
        self.set_known(known)
        if self.budget.points < math.inf:
            self.budget.points -= sum(map(self.plan.problem.lists, known.x))
        if self.front:
            self.front.add(known.x, known.scores)

    def take(self, made: Evaluations) -> None:
        self.ledger.add(made)
        if self.front:
            self.front.add(made.x, made.scores)

    def forget(self, keys: Collection[Key]) -> None:
        """Void these evaluations and no others. Islands that have had their values must then start afresh."""
        self.ledger.forget(keys)
        self.budget.refunded = len(keys)

    def absorb(self, report: Report) -> None:
        finished = self.archipelago.absorb(report)
        if report.placed and len(finished):
            routing, scores = report.placed
            if len(finished) < len(report.islands):
                rows = np.isin(routing.target, finished)
                routing, scores = routing[rows], scores[rows]
            self.migrations.add(routing, scores.value)
            self.router.feedback.add(routing, scores)

    def evaluations(self) -> Evaluations:
        """The known points, and those that the islands have received. After a resume the ledger may have more."""
        if self.plan.pipelined:
            return self.ledger.received()
        own, nfev = self.ledger.own(), self.archipelago.counters.nfev
        own = own[
            np.flatnonzero((own.number < nfev[own.island]) | np.isin(own.island, list(self.plan.stage.pipelined)))
        ]
        if len(own) < self.archipelago.nfev:
            raise UsageError("ctx.evaluations needs the run to record all of its evaluations: set record=True")
        return Evaluations.joined([self.known, own]) if self.known else own

    @property
    def elites(self) -> int:
        """The rows of each island that are needed at the end of this epoch."""
        return self.router.elites(self.pacing.until if self.pacing.barrier else None)

    def with_ahead(self) -> Archipelago:
        """All that has been evaluated or is known, whether or not an island has it yet."""
        found = self.archipelago.including(self.ahead) if self.ahead else self.archipelago
        if self.ledger.residuals > self.residuals:  # the islands may still take a part of a fit for the whole
            found = Archipelago(self.plan).including(self.ledger.listed())
        return self.with_known(found)

    def without_forgotten(self, found: Archipelago) -> Archipelago:
        """As the user is shown it. To the search, a forgotten evaluation stays a failure that was paid for."""
        return found.without([island for island, _ in self.ledger.forgotten]) if self.ledger.forgotten else found

    def with_known(self, found: Archipelago) -> Archipelago:
        known = self._known_best and self._known_best.whole(self.ledger.residuals)
        if known and precedes(known.scores.array[0], 1, found.best[1].array, 0):
            return found.including(known, counted=False)
        return found

    @property
    def is_timed(self) -> bool:
        """Whether time is the only budget."""
        return min(self.budget.evals, self.budget.iterations) >= UNLIMITED and not self.plan.max_cost

    @property
    def horizon(self) -> int:
        """The evaluations at which the run will end."""
        if self.is_timed and self.pacing.clock >= 1:
            return self.archipelago.nfev + self.outlook + 1
        return self.budget.evals

    @property
    def progress(self) -> float:
        spent = self.archipelago.nfev / self.horizon if self.horizon else 1.0
        if self.plan.max_cost:
            spent = max(spent, 1 - self.cost_left(self.archipelago) / self.plan.max_cost)
        return min(max(spent, self.pacing.clock / max(self.budget.iterations, 1)), 1.0)

    def cost_left(self, archipelago: Archipelago) -> float:
        return self.plan.cost_left(enumerate(self.without_forgotten(archipelago).counters.nfev.tolist()))

    def _is_out_of_fine_points(self, archipelago: Archipelago) -> str | None:
        """With several levels, a run is over when the finest can evaluate no more."""
        if not (self.plan.stage.depths and (fidelity := self.plan.problem.fidelity)):
            return None
        nfev = self.without_forgotten(archipelago).counters.nfev.tolist()
        known = sum(map(self.plan.problem.lists, self.known.x[~self.known.scores.unranked])) if self.known else 0
        if known + sum(n for island, n in enumerate(nfev) if not self.plan.depth(island)) >= self.plan.problem.size:
            return "exhausted"
        return "max_cost" if self.cost_left(archipelago) < fidelity.cost(0) else None

    def reason_to_stop(self, archipelago: Archipelago) -> str | None:
        best, target = archipelago.best[1], self.plan.target
        partial = self.ledger.residuals > self.residuals  # the islands' best may be a fit's that was cut short
        if target is not None and best.violation == 0 and best.value <= target and not partial:
            return "target"
        if archipelago.nfev >= self.stalls_at and not self._is_gain(best):
            return "stalled"
        if not self.budget.evals:  # every point is among the known ones
            return "exhausted"
        return self._is_out_of_fine_points(archipelago) or (self.pacing.spent(archipelago) if self.serial else None)
