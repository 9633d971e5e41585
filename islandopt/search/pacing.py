"""How the budget is shared among islands, and what an iteration of the whole run means."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..islands.plan import Plan
from ..islands.snapshots import Allotment
from ..kernels.layout import UNLIMITED
from ..kernels.records import Limits, Scores
from ..storage import schema
from .allocator import Portfolio
from .archipelago import Archipelago
from .budget import Budget, apportion


class Pacing(ABC):
    """`clock` is the run's iteration: what `every`, `max_iter` and the history count."""

    barrier = True  # all islands get each order, and only when all are idle

    def __init__(self, budget: Budget, plan: Plan, x0: int, portfolio: Portfolio | None) -> None:
        self.budget, self.costs, self.portfolio = budget, plan.costs, portfolio
        self._stage_start, self.stage_end, self._drains = plan.stage.start, plan.stage.end, plan.stage.drains
        self._of_fronts = plan.problem.objectives > 1
        self.clock = -1  # until the first populations are evaluated
        self.until = 0  # where the latest order leads
        self._of_x0 = apportion(0 if plan.stage.start else min(x0, budget.evals), self.costs > 0)
        self._set_aside: np.ndarray | None = None
        self._offset = 0  # evaluations that earlier iterations had beyond what they would cost with the present islands

    @property
    def reserved(self) -> np.ndarray:
        """Each island's evaluations that are paid for before the rest is shared out."""
        return self._of_x0 if self._set_aside is None else self._set_aside

    def reserve(self, nfev: np.ndarray) -> None:
        """Share out only what is left after these evaluations, which were made under other rules."""
        self._set_aside = np.maximum(nfev, self._of_x0)

    def _shares(self, total: int) -> np.ndarray:
        return self.reserved + apportion(max(total - int(self.reserved.sum()), 0), self.costs)

    @abstractmethod
    def limits(self, archipelago: Archipelago, islands: np.ndarray, horizon: int) -> Limits:
        """The limits of an order toward `until`. Schedules end when the run has made `horizon` evaluations."""

    @abstractmethod
    def advance(self, archipelago: Archipelago) -> None:
        """Move the clock on after islands have carried out their order."""

    def review(self) -> int:
        """The next iteration at which the pacing itself needs a barrier."""
        return UNLIMITED

    @property
    def most_evals(self) -> int:
        return self.budget.evals

    @property
    def epoch(self) -> int:
        """See `Order`. A pipeline counts evaluations, and what comes after it must count higher."""
        return self.until * self.portfolio.unit if self.portfolio else self.until + self._stage_start

    @property
    def evals_an_iteration(self) -> int:
        return self.portfolio.unit if self.portfolio else int(self.costs.sum())

    def _review(self, archipelago: Archipelago) -> None:
        assert self.portfolio
        held = [best[None] for best in archipelago.best_scores.array]
        if self._of_fronts:
            held = [np.vstack([best, archipelago.elites(island)[1]]) for island, best in enumerate(held)]
        self.portfolio.review(archipelago.counters.nfev, list(map(Scores, held)), archipelago.constrained)

    def allotment(self, pause: int) -> Allotment | None:
        """In a pipeline, the limits of an order toward `until`. It ends sooner at `pause` evaluations."""
        return None

    def iterations(self, archipelago: Archipelago) -> int:
        if self.portfolio:
            return min(archipelago.nfev // self.portfolio.unit, self.budget.iterations)
        return int(archipelago.counters.iteration.max())

    def spent(self, archipelago: Archipelago) -> str | None:
        if archipelago.nfev >= self.budget.evals:
            return "exhausted" if archipelago.nfev >= self.budget.points else "max_evals"
        return "max_iter" if self.clock >= self.budget.iterations else None

    def follow(self, earlier: "Pacing", nfev: np.ndarray) -> None:
        """Go on from the pacing of other islands. These have made so many evaluations, and share out what is left."""
        stored = earlier.store()
        portfolio = stored.portfolio and replace(stored.portfolio, base=nfev)
        offset = stored.offset + (stored.clock + 1) * (earlier.evals_an_iteration - self.evals_an_iteration)
        self.restore(replace(stored, reserved=None if portfolio else nfev, portfolio=portfolio, offset=offset))

    def store(self) -> schema.Pacing:
        portfolio = self.portfolio.store() if self.portfolio else None
        return schema.Pacing(self.clock, self.until, self._set_aside, portfolio, self._offset)

    def restore(self, stored: schema.Pacing) -> None:
        self.clock, self.until, reserved, self._offset = stored.clock, stored.until, stored.reserved, stored.offset
        self._set_aside = None if reserved is None else np.pad(reserved, (0, len(self.costs) - len(reserved)))
        if self.portfolio and stored.portfolio:
            self.portfolio.restore(stored.portfolio)


class Lockstep(Pacing):
    """All islands go to the same iteration.

    Each has a fixed share of the budget, so where the epochs are cut changes nothing.
    """

    _quotas: np.ndarray | None = None

    @property
    def quotas(self) -> np.ndarray:
        if self._quotas is None:
            self._quotas = self._shares(self.budget.evals)
        return self._quotas

    def limits(self, archipelago: Archipelago, islands: np.ndarray, horizon: int) -> Limits:
        horizons = self.quotas if horizon == self.budget.evals else self._shares(horizon)
        last = max(self.budget.iterations, 1)
        quota, horizons = self.quotas[islands], np.maximum(horizons[islands], 1)
        return Limits.of(len(islands), until=self.until, quota=quota, horizon=horizons, last_iteration=last)

    def advance(self, archipelago: Archipelago) -> None:
        counters = archipelago.counters
        arrived = (counters.iteration >= self.until) & (counters.started > 0)
        if not all(arrived.tolist()):
            exhausted = counters.nfev >= self.quotas  # as those that have retired are
            if exhausted.all() or not (arrived | exhausted).all():
                return
        self.clock = self.until


class Shared(Pacing):
    """The default. An iteration is a fixed number of evaluations, dealt out by the portfolio."""

    portfolio: Portfolio

    def review(self) -> int:
        return self.portfolio.next_review(self.clock)

    def limits(self, archipelago: Archipelago, islands: np.ndarray, horizon: int) -> Limits:
        portfolio = self.portfolio
        base = np.maximum(portfolio.base, self.reserved)
        total = min(self.until * portfolio.unit, self.budget.evals, self.stage_end) - int(base.sum())
        quota = base + apportion(max(total, 0), portfolio.weights)
        horizons = portfolio.horizons(min(horizon, self.budget.iterations * portfolio.unit))
        return Limits.of(
            len(islands), until=UNLIMITED, quota=quota[islands], horizon=horizons[islands], last_iteration=UNLIMITED
        )

    def advance(self, archipelago: Archipelago) -> None:
        if self.clock < self.until and archipelago.nfev >= self.until * self.portfolio.unit:
            self.clock = self.until
            if self.clock and self.clock % self.portfolio.every == 0:
                self._review(archipelago)


class Asynchronous(Pacing):
    """Idle islands draw on what no busy island has reserved; the clock is their mean."""

    barrier = False

    def limits(self, archipelago: Archipelago, islands: np.ndarray, horizon: int) -> Limits:
        nfev, stride, portfolio = archipelago.counters.nfev, max(self.until - self.clock, 1), self.portfolio
        evals, last = self.budget.evals, self.budget.iterations
        wanted = self.costs * stride
        horizons = np.minimum((nfev + 1.0) * (horizon / (archipelago.nfev + len(nfev))), UNLIMITED / 2) + 1
        if portfolio:
            evals, last = min(evals, last * portfolio.unit, self.stage_end), UNLIMITED
            wanted = apportion(stride * portfolio.unit, portfolio.weights) + 1
            horizons = portfolio.horizons(min(horizon, evals))
        else:
            counters = archipelago.counters
            wanted = np.where((counters.iteration < last) | (counters.started == 0), wanted, 0)
        wanted, first = wanted[islands], np.where(archipelago.serial < 0, self.reserved, 0)[islands]
        free = evals - int(np.where(archipelago.busy, archipelago.quota, nfev).sum() + first.sum())
        grants = first + (wanted if wanted.sum() <= free else apportion(max(free, 0), wanted))
        quota = nfev[islands] + grants
        return Limits.of(len(islands), until=last, quota=quota, horizon=horizons[islands], last_iteration=max(last, 1))

    def advance(self, archipelago: Archipelago) -> None:
        before, counters = max(self.clock, 0), archipelago.counters
        if self.portfolio:
            self.clock = self.iterations(archipelago)
            if self.clock // self.portfolio.every > before // self.portfolio.every:
                self._review(archipelago)
        elif (started := counters.started[live := self.costs > 0]).any():
            self.clock = max(int(counters.iteration[live].mean()) - int(not started.all()), self.clock)


class Pipelined(Pacing):
    """Islands propose points by their weights, and an iteration of the run is a fixed number of evaluations.

    With no portfolio that is an iteration's cost of all islands, and each still stops at its own `max_iter`.
    """

    def _total(self, iteration: int) -> int:
        if self.portfolio:
            return min(iteration * self.portfolio.unit, UNLIMITED)
        if iteration >= self.budget.iterations:
            return UNLIMITED
        return (iteration + 1) * self.evals_an_iteration + self._offset

    def review(self) -> int:
        return self.portfolio.next_review(self.clock) if self.portfolio else UNLIMITED

    def limits(self, archipelago: Archipelago, islands: np.ndarray, horizon: int) -> Limits:
        last, portfolio = self.budget.iterations, self.portfolio
        if portfolio:
            last, horizons = UNLIMITED, portfolio.horizons(min(horizon, self._total(last)))
        else:
            horizons = np.maximum(apportion(horizon, self.costs), 1)
        return Limits.of(
            len(islands), until=last, quota=UNLIMITED, horizon=horizons[islands], last_iteration=max(last, 1)
        )

    @property
    def most_evals(self) -> int:
        return min(self.budget.evals, self._total(self.budget.iterations))

    def allotment(self, pause: int) -> Allotment:
        weights = self.portfolio.weights if self.portfolio else self.costs
        budget = min(self.most_evals, self.stage_end if self._drains else UNLIMITED)
        return Allotment(weights, min(self._total(self.until), self.stage_end, pause), budget)

    def advance(self, archipelago: Archipelago) -> None:
        all_done = archipelago.counters.done[self.costs > 0].all()
        if self.clock < self.until and (archipelago.nfev >= self._total(self.until) or all_done):
            self.clock = self.until
            if self.portfolio and self.clock and self.clock % self.portfolio.every == 0:
                self._review(archipelago)


def choose(plan: Plan, budget: Budget, x0: int, portfolio: Portfolio | None, barrier: bool) -> Pacing:
    if budget.iterations == 0:  # the first populations alone, which a portfolio has no measure for
        portfolio = None
    kind = Pipelined if plan.pipelined else Asynchronous if not barrier else Shared if portfolio else Lockstep
    return kind(budget, plan, x0, portfolio)
