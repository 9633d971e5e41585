"""What observers are shown of a run: a copy, through which nothing can be changed."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels.records import read_only
from ..problem.space import by_name
from ..results.history import Table
from ..results.migration_log import Traffic
from ..results.result import RunResult
from ..storage.schema import Change
from .answer import evaluations_table
from .state import RunState

_CHANGES = 10


@dataclass(frozen=True)
class IslandsView:
    """Each has an entry an island. Values are in the user's sign."""

    algorithm: tuple[str, ...]
    nfev: np.ndarray
    fun: np.ndarray  # the best that it has itself evaluated; not finite if there is none yet
    violation: np.ndarray
    diversity: np.ndarray
    restarts: np.ndarray
    ranked: np.ndarray  # the islands, best first


@dataclass(frozen=True)
class RunView:
    name: str
    objectives: int
    max_evals: int | None
    max_time: float | None
    cost: tuple[float, float] | None  # what is spent, and `max_cost`
    nfev: int
    nfail: int
    progress: float  # the share of the evaluations or iterations that is spent
    seconds: float  # of running, in this call
    rate: float  # evaluations a second, in this call
    recoveries: int
    waited: float  # seconds that the average worker has been without work
    migration: Mapping[str, Traffic]  # by strategy
    changes: tuple[Change, ...]  # the latest that strategies have made to the islands
    islands: IslandsView
    best_x: Mapping[str, object]  # by name
    constrained: bool
    scatters: bool  # so the best is only the best nominal design
    failures: tuple[tuple[str, int], ...]  # the commonest reasons, and how many points each has
    recorded: int
    evaluations: Callable[[int | None], Table]  # a copy: all in the run's order; or from a row on, as they came
    front: int  # the designs that no other beats so far, with several objectives
    usual_seconds: float  # of an evaluation, on average; 0 before the first
    under_way: Callable[[], list[tuple[Mapping[str, object], float]]]  # now: each design and its seconds, longest first

    @classmethod
    def of(cls, state: RunState) -> "RunView":
        archipelago, problem = state.without_forgotten(state.with_ahead()), state.plan.problem
        counters, best = archipelago.counters, archipelago.best_scores
        columns = counters.nfev, problem.sign * best.value, best.violation, archipelago.diversity, counters.restarts
        return cls(
            name=state.setup.placement.name,
            objectives=problem.objectives,
            max_evals=state.budget.max_evals,
            max_time=state.budget.seconds,
            cost=(most - state.cost_left(state.with_ahead()), most) if (most := state.plan.max_cost) else None,
            nfev=archipelago.nfev,
            nfail=int(counters.nfail.sum()),
            progress=state.progress,
            seconds=state.clock.this_call,
            rate=state.rate,
            recoveries=state.losses.recoveries,
            waited=state.losses.waited,
            migration=state.migrations.by_strategy(state.router.names),
            changes=tuple(state.migrations.changes[-_CHANGES:]),
            islands=IslandsView(
                tuple(state.plan.labels[: len(archipelago)]), *(read_only(c.copy()) for c in (*columns, best.ranked()))
            ),
            best_x=by_name(problem.space.decode(archipelago.best[0])),
            constrained=archipelago.constrained or bool(problem.constraints),
            scatters=bool(problem.space.spreads),
            failures=tuple(state.ledger.failures.most_common(3)),
            recorded=state.ledger.count if state.setup.most_listed else 0,
            evaluations=partial(evaluations_table, state),
            front=state.front.count() if state.front else 0,
            usual_seconds=state.ledger.mean_seconds(),
            under_way=partial(_under_way, state),
        )


def _under_way(state: RunState) -> list[tuple[Mapping[str, object], float]]:
    space, now = state.plan.problem.space, time.monotonic()
    return [(by_name(space.decode(x)), now - since) for x, since in sorted(state.under_way(), key=lambda pair: pair[1])]


class Observer:
    """Watches a run, without changing it."""

    shows_waiting = False  # see `update`

    def stage(self, text: str) -> None:
        """What is being done while the run starts up."""

    def start(self, run: RunView) -> None:
        """The workers are ready, and a stored run has been accepted."""

    def update(self, run: RunView) -> None:
        """Called about once a slice. If it `shows_waiting`, also from another thread while the driver is held up."""

    def end(self, run: RunView, result: RunResult) -> None:
        """Called before the workers are released, however the run ends."""

    def close(self) -> None:
        """Called last, also if the run was refused."""
