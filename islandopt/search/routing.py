"""Calls the strategies, and holds their migrants until they are due and the islands that they go to get an order."""

import math
from collections.abc import Callable
from dataclasses import FrozenInstanceError

import numpy as np

from ..islands.plan import Plan
from ..kernels.layout import COUNTED, PENDING, START_LOW, UNLIMITED
from ..kernels.records import Migrants, Routing, Scores, read_only
from ..migration import Action, Context, LevelView, Migration, Reconfigure, Retire, Spawn
from ..storage import schema
from ..storage.islands import load_migrants, store_migrants
from ..support import Plain, plain
from ..support.errors import PluginError
from ..trials.evaluations import Evaluations
from .archipelago import Archipelago
from .changes import requested
from .feedback import Feedback
from .moves import Round
from .roster import BadMove, Roster
from .specification import Lineup

_MOST_WAITING = 256  # migrants for one busy island; older ones are dropped
_CHANGES = (Reconfigure, Spawn, Retire)


class Router:
    """At a new stage of the default, strategies start afresh, and see its islands numbered from 0."""

    def __init__(self, plan: Plan, lineup: Lineup, pace: float, earlier: "Router | None") -> None:
        """Each strategy's `every` and delay are multiplied by `pace`."""
        self.plan, self.strategies, self.space = plan, (strategies := lineup.strategies(plan.stage)), plan.problem.space
        self.periods = [math.ceil(strategy.every * pace) for strategy in strategies]
        self.delays = [math.ceil(strategy.delayed_by * pace) for strategy in strategies]
        self.low, self.high = read_only(self.space.low.astype(float)), read_only(self.space.high.astype(float))
        self.states: list[Plain] = [{} for _ in strategies]
        self.rounds = [0] * len(strategies)
        self.called: int = earlier.called if earlier else 0  # the iteration up to which strategies have been called
        self.waiting: Migrants | None = None
        self.changes: list[schema.PendingChange] = []
        self.roster, self.feedback = Roster(plan, lineup, plan.stage.live.tolist()), Feedback(plan.islands)
        self._name(earlier.names if earlier else [], earlier.ever_called if earlier else [])

    def follow(self, plan: Plan, lineup: Lineup) -> None:
        """Strategies have changed the islands. What was on its way to one that has retired is dropped."""
        self.roster = Roster(plan, lineup, [*self.roster.islands, *range(self.plan.islands, plan.islands)])
        self.plan = plan
        self.waiting = self.waiting and self.waiting.where(np.isin(self.waiting.routing.target, plan.stage.live))
        self.feedback.widen(plan.islands)

    def _name(self, earlier: list[str], ever_called: list[bool]) -> None:
        """Give each strategy its place among those of all stages."""
        own = [type(strategy).__name__ for strategy in self.strategies]
        self.names: list[str] = [*earlier, *(name for name in own if name not in earlier)]
        self._places = np.array([*(range(len(own)) if own == self.names else map(self.names.index, own)), -1])
        self.ever_called: list[bool] = [*ever_called, *[False] * (len(self.names) - len(ever_called))]

    def send_seeds(self, x: np.ndarray, islands: np.ndarray, scores: Scores | None = None) -> None:
        """Send points with the next order. Without `scores` they are evaluated."""
        status = PENDING if scores is None or self.plan.stage.depths else COUNTED
        if rows := [Routing.row(to, 1, 0, True, status, 0, self.called, (-1, -1)) for to in islands]:
            scores = Scores.filled(len(x), self.plan.problem.objectives) if scores is None else scores
            self._send(Migrants(x, scores, Routing(np.array(rows))))

    def send_starts(self, x: np.ndarray, island: int, strategy: int, archipelago: Archipelago) -> None:
        """A strategy's points to start from. One that an island shows comes from there, with its value."""
        x = self._inside(x)
        found = [archipelago.holder(point) for point in x]
        scores, rows = Scores.filled(len(x), self.plan.problem.objectives), []
        for row, (source, score) in enumerate(found):
            scores.array[row], status = (0.0, PENDING) if score is None or self.plan.stage.depths else (score, COUNTED)
            by = (-1, -1) if source == island else (strategy, source)
            rows.append(Routing.row(island, 1, 0, True, status, 0, self.called, by))
        if rows:
            self._send(_with_parents(Migrants(x, scores, Routing(np.array(rows))), archipelago))

    def _send(self, migrants: Migrants) -> None:
        first = int(self.waiting.routing.number.max()) + 1 if self.waiting else 0
        migrants.routing.number = first + np.arange(len(migrants.x))
        self.waiting = Migrants.joined(self.waiting, migrants)

    def changes_due(self, iteration: int) -> list[schema.PendingChange]:
        return [change for change in self.changes if change.due <= iteration]

    @property
    def fixed_every(self) -> int | None:
        """The iterations between rounds, if all are alike but for the points that move."""
        alone = self.strategies[0] if len(self.strategies) == 1 else None
        return alone.every if isinstance(alone, Migration) and alone.is_fixed and not alone.delayed_by else None

    def next_due(self, iteration: int) -> int:
        """The next iteration at which a strategy is called, or its moves arrive."""
        due = UNLIMITED
        for every, delay in zip(self.periods, self.delays, strict=True):
            due = min(due, (iteration // every + 1) * every, (max(iteration - delay, 0) // every + 1) * every + delay)
        return due

    def knows_arrivals(self, iteration: int) -> bool:
        """Whether some moves are delayed, and all that arrive at `iteration` are made before it."""
        at_once = (every for every, delay in zip(self.periods, self.delays, strict=True) if not delay)
        return any(self.delays) and all(iteration // every == self.called // every for every in at_once)

    def elites(self, iteration: int | None) -> int:
        """The rows that the strategies due at `iteration`, or all strategies, need to see."""
        if self.plan.answers_from_populations:
            return UNLIMITED
        due = (s for s, every in zip(self.strategies, self.periods, strict=True) if not (iteration or 0) % every)
        return max((UNLIMITED if s.elites is None else s.elites for s in due), default=1) or 1

    def migrate(
        self,
        archipelago: Archipelago,
        iteration: int,
        progress: float,
        evaluations: Callable[[], Evaluations],
        levels: Callable[[], list[LevelView]],
    ) -> None:
        """Call the strategies that have come due. If one fails, nothing of this round is carried out."""
        due = [i for i, every in enumerate(self.periods) if iteration // every > self.called // every]
        # With several levels, an island may never get a turn of its own.
        if due and (self.plan.stage.depths or all(archipelago.counters.started[self.plan.stage.live].tolist())):
            moves = Round(self.plan, self.roster, [iteration + delay for delay in self.delays])
            changes = [*self.changes]
            for i in due:
                ctx = self._context(i, archipelago, iteration, progress, evaluations)
                ctx._levels = levels
                self._call(i, archipelago, ctx, moves, changes)
            if migrants := moves.migrants():
                if self.plan.stage.start:
                    migrants.routing.strategy = self._places[migrants.routing.strategy]
                self._verify(migrants, archipelago)
                self._hold(_with_parents(migrants, archipelago), iteration)
            self.changes = changes
            for i in due:
                self.rounds[i] += 1
                self.ever_called[self._places[i]] = True
                self.feedback.clear(self._places.item(i))
        self.called = iteration

    def _hold(self, latest: Migrants, iteration: int) -> None:
        self.waiting = _newest(self.waiting, latest, iteration) if self.waiting else latest
        if self.waiting and any(self.delays):  # Moves of several rounds may arrive together, and each needs a place.
            self.waiting.routing.number = np.arange(len(self.waiting.x))
            self.waiting = self.waiting.in_order_sent()
            routing = self.waiting.routing
            routing.number = np.arange(len(routing)) - routing.sent.searchsorted(routing.sent)

    def arriving(self, iteration: int) -> Migrants | None:
        """Of those that wait now, the ones that are due by `iteration`."""
        return self.waiting and self.waiting.where(self.waiting.routing.sent <= iteration)

    def collect(self, islands: np.ndarray, archipelago: Archipelago) -> Migrants | None:
        """The migrants that are due for `islands`, which then wait no longer."""
        migrants, self.waiting, delayed = self.waiting, None, any(self.delays)
        if migrants:
            self.feedback.note_bests(islands, archipelago.best_scores)
        if migrants is None or (len(islands) == self.plan.islands and not delayed):
            return migrants
        going = np.isin(migrants.routing.target, islands)
        if delayed:
            going &= migrants.routing.sent <= self.called
        self.waiting = migrants.where(~going)
        return migrants.where(going)

    def _context(
        self,
        strategy: int,
        archipelago: Archipelago,
        iteration: int,
        progress: float,
        evaluations: Callable[[], Evaluations],
    ) -> Context:
        (x, score), roster = archipelago.best, self.roster
        return Context(
            iteration=iteration,
            round=self.rounds[strategy],
            progress=progress,
            best_x=read_only(x.copy()),
            best_f=float(score.value) if self.plan.problem.objectives == 1 else score.values.copy(),
            low=self.low,
            high=self.high,
            state=self.states[strategy],
            seed=(self.plan.seed, strategy),
            best_island=roster.leader(archipelago),
            _moves=lambda: self.feedback.arrivals(self._places.item(strategy), archipelago.best_scores, roster),
            _evaluations=lambda: roster.evaluated(evaluations()),
        )

    def _call(
        self, strategy: int, archipelago: Archipelago, ctx: Context, moves: Round, changes: list[schema.PendingChange]
    ) -> None:
        called, due = self.strategies[strategy], ctx.iteration + self.delays[strategy]
        name, islands = type(called).__name__, self.roster.views(archipelago, called.elites)
        try:
            made = called.migrate(islands, ctx)
            for action in [made] if isinstance(made, Action) else made or ():
                if isinstance(action, _CHANGES):
                    changes.append(requested(action, self.roster, changes, due, self._places.item(strategy)))
                else:
                    moves.add(action, strategy)
            moves.check_finite()
        except BadMove as error:
            raise PluginError(f"strategy {name} returned a bad move: {error}") from None
        except (Exception, SystemExit) as error:
            hint = ". An island's view is read-only: yield a Reconfigure or a Move" * isinstance(
                error, FrozenInstanceError
            )
            raise PluginError(f"strategy {name} raised {error!r} at iteration {ctx.iteration}{hint}") from error
        self.states[strategy] = ctx.state

    def _inside(self, x: np.ndarray) -> np.ndarray:
        """The points as islands can hold them."""
        space, problem = self.space, self.plan.problem
        x = space.snap(np.minimum(np.maximum(x, self.low), self.high).astype(space.dtype).astype(float, copy=False))
        if problem.polytope and problem.size < math.inf:  # or they would count toward "exhausted"
            x = np.reshape(list(map(problem.meet_linear, x)), (-1, space.dim))
        return x

    def _verify(self, migrants: Migrants, archipelago: Archipelago) -> None:
        """Bring points into the box. A value that may not belong to its point is evaluated afresh."""
        status, scores, x = migrants.routing.status, migrants.scores.array, self._inside(migrants.x)
        if np.count_nonzero(corners := migrants.routing.replace >= START_LOW):
            x[corners] = np.minimum(np.maximum(migrants.x[corners], self.low), self.high)
        if np.count_nonzero(moved := x != migrants.x):
            status[moved.any(axis=1) & ~corners] = PENDING
        migrants.x = x
        if self.plan.stage.depths:  # The window has the value at the target's level, if it has been evaluated there.
            status[~corners] = PENDING
        # A move carries no violation; and a value that was only claimed must never be in a row that is an answer.
        if self.plan.problem.constraints or archipelago.constrained or self.plan.answers_from_populations:
            points, known = archipelago.everything()
            seen = {point.tobytes(): score for point, score in zip(points, known.array, strict=True)}
            for m in ((status == COUNTED) & ~corners).nonzero()[0]:
                if x[m].tobytes() in seen:
                    scores[m] = seen[x[m].tobytes()]
                else:
                    status[m] = PENDING
        elif np.count_nonzero(failed := np.isinf(scores)):
            scores[failed.any(axis=1)] = math.inf

    def store(self) -> schema.Router:
        for strategy, state in zip(self.strategies, self.states, strict=True):
            try:
                plain.encode(state, {})
            except TypeError as error:
                raise PluginError(f"strategy {type(strategy).__name__}: its ctx.state {error}") from None
        return schema.Router(
            *(self.states, self.rounds, self.called, store_migrants(self.waiting), self.names, self.ever_called),
            *(self.roster.islands, self.changes, *self.feedback.store()),
        )

    def restore(self, stored: schema.Router) -> None:
        self.states, self.rounds, self.called = stored.states, stored.rounds, stored.called
        self.waiting = load_migrants(stored.waiting)
        self.roster = Roster(self.plan, self.roster.lineup, stored.islands or self.roster.islands)
        self.changes = stored.changes or []
        self.feedback.restore(stored.arrivals, stored.bests)
        self._name(stored.names or [], stored.ever_called or [rounds > 0 for rounds in stored.rounds])


def _with_parents(migrants: Migrants, archipelago: Archipelago) -> Migrants:
    """A point has the heritage of its source's best if it is that, and else that of the source's present search."""
    source, counters = migrants.routing.source, archipelago.counters
    is_record = migrants.scores.value == archipelago.best_scores.value[source]
    migrants.routing.parent = np.where(is_record, counters.best_heritage[source], counters.heritage[source])
    return migrants


def _newest(earlier: Migrants, latest: Migrants, iteration: int) -> Migrants | None:
    """All of the `latest`, after as many of the `earlier` as may wait. None is dropped before it is overdue."""
    migrants = Migrants.joined(earlier, latest)
    assert migrants
    targets = migrants.routing.target
    keep = np.ones(len(targets), bool)
    for island in (np.bincount(targets) > _MOST_WAITING).nonzero()[0]:
        keep[(targets == island).nonzero()[0][:-_MOST_WAITING]] = False
    keep[len(earlier.x) :] = True
    return migrants.where(keep | (migrants.routing.sent >= iteration))
