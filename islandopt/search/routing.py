"""Calls the strategies, and holds their migrants until they are due and the islands that they go to get an order."""

import math
from collections.abc import Sequence

import numpy as np

from ..islands.plan import Plan
from ..kernels.layout import COUNTED, PENDING, START_LOW, UNLIMITED
from ..kernels.records import Migrants, Routing, Scores, read_only
from ..migration import Context, IslandView, Migration, Move, Restart, Strategy
from ..storage import schema
from ..storage.islands import load_migrants, store_migrants
from ..support import Plain, plain
from ..support.errors import PluginError
from .archipelago import Archipelago
from .moves import BadMove, Round

_MOST_WAITING = 256  # migrants for one busy island; older ones are dropped


class Router:
    """Strategies see the islands that are at work, numbered from 0. At a new stage they start afresh."""

    def __init__(self, plan: Plan, strategies: Sequence[Strategy], pace: float, earlier: "Router | None") -> None:
        """Each strategy's `every` and delay are multiplied by `pace`."""
        self.plan, self.strategies, self.space = plan, strategies, plan.problem.space
        self.periods = [math.ceil(strategy.every * pace) for strategy in strategies]
        self.delays = [math.ceil(strategy.delayed_by * pace) for strategy in strategies]
        self.low, self.high = read_only(self.space.low.astype(float)), read_only(self.space.high.astype(float))
        self.states: list[Plain] = [{} for _ in strategies]
        self.rounds = [0] * len(strategies)
        self.called: int = earlier.called if earlier else 0  # the iteration up to which strategies have been called
        self.waiting: Migrants | None = None
        self._name(earlier.names if earlier else [], earlier.ever_called if earlier else [])

    def _name(self, earlier: list[str], ever_called: list[bool]) -> None:
        """Give each strategy its place among those of all stages."""
        own = [type(strategy).__name__ for strategy in self.strategies]
        self.names: list[str] = [*earlier, *(name for name in own if name not in earlier)]
        self._places = np.array([*(range(len(own)) if own == self.names else map(self.names.index, own)), -1])
        self.ever_called: list[bool] = [*ever_called, *[False] * (len(self.names) - len(ever_called))]

    def send_seeds(self, x: np.ndarray, islands: np.ndarray, scores: Scores | None = None) -> None:
        """Send points with the next order. Without `scores` they are evaluated."""
        first, status = len(self.waiting.x) if self.waiting else 0, PENDING if scores is None else COUNTED
        rows = [Routing.row(to, 1, 0, True, status, first + i, self.called, (-1, -1)) for i, to in enumerate(islands)]
        if rows:
            scores = Scores.filled(len(x), self.plan.problem.objectives) if scores is None else scores
            self.waiting = Migrants.joined(self.waiting, Migrants(x, scores, Routing(np.array(rows))))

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

    def migrate(self, archipelago: Archipelago, iteration: int, progress: float) -> None:
        """Call the strategies that have come due. If one fails, none of this round's moves is sent."""
        due = [i for i, every in enumerate(self.periods) if iteration // every > self.called // every]
        if due and all(archipelago.counters.started[live := self.plan.stage.live].tolist()):
            moves = Round(self.plan, [iteration + delay for delay in self.delays])
            for i in due:
                self._call(i, self._views(i, archipelago), self._context(i, archipelago, iteration, progress), moves)
            if migrants := moves.migrants():
                if self.plan.stage.start:
                    routing, islands = migrants.routing, np.append(live, -1)
                    routing.target, routing.source = islands[routing.target], islands[routing.source]
                    routing.strategy = self._places[routing.strategy]
                self._verify(migrants, archipelago)
                self._hold(migrants, iteration)
            for i in due:
                self.rounds[i] += 1
                self.ever_called[self._places[i]] = True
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

    def collect(self, islands: np.ndarray) -> Migrants | None:
        """The migrants that are due for `islands`, which then wait no longer."""
        migrants, self.waiting, delayed = self.waiting, None, any(self.delays)
        if migrants is None or (len(islands) == self.plan.islands and not delayed):
            return migrants
        going = np.isin(migrants.routing.target, islands)
        if delayed:
            going &= migrants.routing.sent <= self.called
        self.waiting = migrants.where(~going)
        return migrants.where(going)

    def _views(self, strategy: int, archipelago: Archipelago) -> list[IslandView]:
        counters, most = archipelago.counters, self.strategies[strategy].elites
        sizes, stalls = counters.size.tolist(), (counters.iteration - counters.improved).tolist()
        views, restarts, diversity = [], counters.restarts.tolist(), archipelago.diversity.tolist()
        for index, k in enumerate(self.plan.stage.live.tolist()):
            size, stalled = sizes[k], max(stalls[k], 0)
            x, scores = archipelago.elites(k, size if most is None or size < most else most)
            views.append(IslandView(index, size, x, scores, stalled, diversity[k], self.plan.labels[k], restarts[k]))
        return views

    def _context(self, strategy: int, archipelago: Archipelago, iteration: int, progress: float) -> Context:
        (x, score), live = archipelago.best, self.plan.stage.live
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
            best_island=archipelago.best_scores[live].ranked().item(0) if self.plan.stage.start else archipelago.leader,
        )

    def _call(self, strategy: int, islands: list[IslandView], ctx: Context, moves: Round) -> None:
        name = type(self.strategies[strategy]).__name__
        try:
            made = self.strategies[strategy].migrate(islands, ctx)
            for move in [made] if isinstance(made, Move | Restart) else made or ():
                moves.add(move, strategy)
            moves.check_finite()
        except BadMove as error:
            raise PluginError(f"strategy {name} returned a bad move: {error}") from None
        except (Exception, SystemExit) as error:
            raise PluginError(f"strategy {name} raised {error!r} at iteration {ctx.iteration}") from error
        self.states[strategy] = ctx.state

    def _verify(self, migrants: Migrants, archipelago: Archipelago) -> None:
        """Bring points into the box. A value that may not belong to its point is evaluated afresh."""
        status, scores = migrants.routing.status, migrants.scores.array
        x = np.minimum(np.maximum(migrants.x, self.low), self.high)
        corners = migrants.routing.replace >= START_LOW
        x = np.where(corners[:, None], x, self.space.snap(x.astype(self.space.dtype).astype(float, copy=False)))
        problem = self.plan.problem
        if problem.polytope and problem.size < math.inf:  # or they would count toward "exhausted"
            x[~corners] = np.reshape(list(map(problem.meet_linear, x[~corners])), (-1, self.space.dim))
        if np.count_nonzero(moved := x != migrants.x):
            status[moved.any(axis=1) & ~corners] = PENDING
        migrants.x = x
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
            self.states, self.rounds, self.called, store_migrants(self.waiting), self.names, self.ever_called
        )

    def restore(self, stored: schema.Router) -> None:
        self.states, self.rounds, self.called = stored.states, stored.rounds, stored.called
        self.waiting = load_migrants(stored.waiting)
        self._name(stored.names or [], stored.ever_called or [rounds > 0 for rounds in stored.rounds])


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
