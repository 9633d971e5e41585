"""Which level gets the next evaluation. Like a level's standing, that follows from the points that have entered.

The run opens with one fine point in the middle of the box, for the first promotion to be judged against, and a
search of the cheapest level that has not been dropped. Then it goes in cycles:

1. A strategy promotes the best corrected point.
2. *Probes* around it, on the finest level, show how the levels differ in each direction that is not yet known. Each
   fine point gets a *twin* on the coarse level. That keeps the correction exact to first order where it matters, as
   in March and Willcox's multifidelity trust region (2012).
3. After promotions that have missed, the finest level's own islands search for a while.
4. The coarse islands search the corrected values.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from ...kernels.layout import VALUE, VIOLATION
from ...kernels.records import Scores
from ..window import Window
from .standing import FIRST_AGREEMENT, Standing, standing
from .views import CoarseView, View

_OPENING, _MOST_OPENING = 0.12, 0.35  # shares of the cost
_SHORTEST_OPENING, _LONGEST_OPENING = 11, 60  # evaluations a variable
_USUAL_BUDGET = 8  # fine evaluations a variable, which a run with no limit is planned for
# For each fine evaluation of a cycle, the coarse level gets this share of its cost; but at least so many evaluations,
# and at most so many a variable.
_COARSE_SHARE, _FEWEST_COARSE, _MOST_COARSE = 0.3, 3, 4
_FIRST_RADIUS, _LEAST_RADIUS = 0.03, 1e-5  # of the probes, in box widths
_STEP_SHARE = 0.5  # Later probes lie at this share of the last promotion's step.
_REACH, _POISED = 25.0, 0.1  # Fine points within so many radii show a direction, if they spread so much along it.
_SPARED = 2  # The last so many fine evaluations are left to promotions.
_KNOWN_TWINS = 2  # a variable, for the best of the known points


class Kind(enum.Enum):
    COARSE = enum.auto()  # a coarse island proposes
    FINE = enum.auto()
    POINT = enum.auto()  # a probe or a twin
    PROMOTION = enum.auto()  # is due; if no strategy makes one, a fine island proposes
    NONE = enum.auto()  # the budget is spent


class Turn(NamedTuple):
    kind: Kind
    depth: int = 0
    x: np.ndarray | None = None


class _Cycle(NamedTuple):
    """The present one."""

    promoted: list[np.ndarray]  # the points of all cycles so far
    fine: int  # evaluations that have entered since the last promotion
    coarse: int  # likewise, without twins
    is_waiting: bool  # for the value of a fine point


class Schedule:
    def __init__(self, window: Window) -> None:
        plan = window.plan
        assert plan.problem.fidelity
        self.window, self.fidelity, self._problem = window, plan.problem.fidelity, plan.problem
        self._space = space = plan.problem.space
        self._widths = np.where(space.high > space.low, space.high - space.low, 1).astype(float)
        self._dim = max(int(np.count_nonzero(space.high > space.low)), 1)
        self.fine = View(window)
        depths = sorted({plan.depth(island) for island in plan.stage.live.tolist()} - {0}, reverse=True)
        self.coarse = {depth: CoarseView(window, depth, self.fine) for depth in depths}  # the cheapest first
        self.standings: dict[int, Standing] = {}
        self._seen = 0
        self.update()

    def view(self, depth: int) -> View:
        return self.coarse.get(depth, self.fine)

    def update(self) -> None:
        """Take in what the islands have received since."""
        window = self.window
        for row, (number, depth) in enumerate(window.shown_from(self._seen), self._seen):
            if depth == 0 or depth in self.coarse:
                self.view(depth).add(row, number)
        self._seen = window.ledger.shown
        for depth, view in self.coarse.items():
            view.update()
            self.standings[depth] = standing(view, self.fine)

    @property
    def working(self) -> int:
        """The depth of the coarse level that is at work; 0 if all are dropped."""
        return next((depth for depth, found in self.standings.items() if not found.dropped), 0)

    # The budget.

    def affordable(self, depth: int, most_evals: int) -> int:
        """How many more evaluations this level may make. A coarse one must leave room for a fine one."""
        window, coarse = self.window, depth > 0
        left = window.cost_left - coarse * self.fidelity.cost(0)
        new = self._problem.size - window.count_at(depth)
        return max(int(min(left / self.fidelity.cost(depth), most_evals - window.entered - coarse, new)), 0)

    def opening(self, depth: int, most_evals: int) -> float:
        """The evaluations that a coarse level makes before its first promotion."""
        cheap, costly = self.fidelity.cost(depth), self.fidelity.cost(0)
        by_count = most_evals / (_MOST_OPENING / cheap + (1 - _MOST_OPENING) / costly)
        cost = min(self.window.plan.max_cost or _USUAL_BUDGET * self._dim * costly, by_count)
        usual = np.clip(_OPENING * cost / cheap, _SHORTEST_OPENING * self._dim, _LONGEST_OPENING * self._dim)
        return float(min(usual, _MOST_OPENING * cost / cheap))

    def _owed(self, depth: int, cycle: _Cycle, most_evals: int) -> float:
        """The coarse evaluations of this cycle."""
        if not cycle.promoted:
            return self.opening(depth, most_evals)
        ratio = self.fidelity.cost(0) / self.fidelity.cost(depth)
        each = min(max(_COARSE_SHARE * ratio, _FEWEST_COARSE), _MOST_COARSE * self._dim)
        trusted = min(self.standings[depth].agreement / FIRST_AGREEMENT, 1.0) ** 2
        owed = each * trusted * (1 + min(cycle.fine, 2 * self._dim))
        if self.affordable(0, most_evals) == 1:  # What is left would be lost otherwise.
            owed = max(owed, _MOST_COARSE * self._dim)
        return owed / 2 if cycle.is_waiting else owed  # The other half is to know that value.

    # Whose turn it is.

    def turn(self, most_evals: int, extra: int = 0) -> Turn:
        """`extra` coarse evaluations may be made, beyond those of the cycle."""
        depth, fine_left = self.working, self.affordable(0, most_evals)
        if not fine_left:
            return Turn(Kind.NONE)
        if not depth:
            return Turn(Kind.FINE)
        can_be_coarse, cycle = self.affordable(depth, most_evals) > 0, self._cycle(depth)
        if can_be_coarse and (twin := self._without_twin(depth)) is not None:
            return Turn(Kind.POINT, depth, twin)
        if fine_left > _SPARED and (middle := self._first_point()) is not None:
            return Turn(Kind.POINT, 0, middle)
        if cycle.promoted and fine_left > _SPARED and self._problem.objectives == 1:
            if (probe := self._probe(depth, cycle)) is not None:
                return Turn(Kind.POINT, 0, probe)
            if cycle.fine < self._dim * self.standings[depth].misses:
                return Turn(Kind.FINE)
        if can_be_coarse and cycle.coarse < self._owed(depth, cycle, most_evals) + extra:
            return Turn(Kind.COARSE, depth)
        return Turn(Kind.PROMOTION, depth)

    def _first_point(self) -> np.ndarray | None:
        """None if there is a fine point already."""
        if self.fine.rows or self.window.count_at(0):
            return None
        middle = (self._space.box.init_low + self._space.box.init_high) / 2
        point = self._problem.repair(self._space.snap(middle.astype(self._space.dtype).astype(float)))
        return None if self._problem.forbids(point) else point

    def _fine_points(self) -> list[tuple[int, np.ndarray]]:
        """The run's own that have entered, in that order, with their numbers."""
        found = zip(self.fine.numbers, self.fine.data()[0], strict=True)
        waiting = ((slot.number, slot.x) for slot in self.window.waiting_at(0))
        return sorted((pair for pair in (*found, *waiting) if pair[0] >= 0), key=lambda pair: pair[0])

    def _cycle(self, depth: int) -> _Cycle:
        window = self.window
        fine = [(number, x, window.number_of(x, depth)) for number, x in self._fine_points()]
        promoted = [(number, x) for number, x, twin in fine if twin is not None and twin < number]
        last, twins = promoted[-1][0] if promoted else -1, {twin for *_, twin in fine}
        coarse = [*self.coarse[depth].numbers, *(slot.number for slot in window.waiting_at(depth))]
        # Known points count toward the opening.
        since = sum((number > last or not promoted) and number not in twins for number in coarse)
        made = sum(number > last for number, *_ in fine)
        return _Cycle([x for _, x in promoted], made, since, any(window.waiting_at(0)))

    def _without_twin(self, depth: int) -> np.ndarray | None:
        x, scores, _ = self.fine.data()
        known = [row for row in Scores(scores).ranked().tolist() if self.fine.numbers[row] < 0]
        points = [*x[known[: _KNOWN_TWINS * self._dim]], *(point for _, point in self._fine_points())]
        return next((point for point in points if not self.window.has_entered(point, depth)), None)

    def radius(self, depth: int) -> float:
        """About how far the optimum of the corrected values may yet move, in box widths."""
        return self._radius(self._cycle(depth))

    def _radius(self, cycle: _Cycle) -> float:
        if len(cycle.promoted) < 2:
            return _FIRST_RADIUS
        step = np.linalg.norm((cycle.promoted[-1] - cycle.promoted[-2]) / self._widths)
        return float(np.clip(_STEP_SHARE * step, _LEAST_RADIUS, _FIRST_RADIUS))

    def _probe(self, depth: int, cycle: _Cycle) -> np.ndarray | None:
        """A step along a direction that the fine points nearby leave open, if there is one."""
        space, (x, scores, _), radius = self._space, self.fine.data(), self._radius(cycle)
        missed = self.standings[depth].misses > 0
        centre = x[Scores(scores).ranked()[0]] if missed else cycle.promoted[-1]
        free = (space.high > space.low) & (space.box.integer == 0) & space.active(centre)
        free &= missed | ((space.low < centre) & (centre < space.high))  # A variable mostly stays at its bound.
        if cycle.fine >= np.count_nonzero(free):
            return None
        points = np.vstack([x[scores[:, VALUE] < math.inf], *(slot.x for slot in self.window.waiting_at(0))])
        points = points[(points == centre)[:, space.box.integer != 0].all(axis=1)]
        steps = ((points - centre) / self._widths / radius)[:, free]
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        steps = (steps / np.maximum(lengths, 1.0))[lengths[:, 0] < _REACH]
        spread, axes = np.linalg.eigh(steps.T @ steps)
        for direction in axes.T[spread < _POISED]:
            ways = np.tile(centre, (2, 1))
            ways[:, free] += np.outer((radius, -radius), direction) * self._widths[free]
            ways = np.clip(ways, space.low, space.high).astype(space.dtype).astype(float)
            way = ways[np.linalg.norm((ways - centre) / self._widths, axis=1).round(12).argmax()]
            point = self._problem.repair(space.snap(way))
            is_new = not (self.window.has_entered(point) or self.window.has_entered(point, depth))
            if is_new and not self._problem.forbids(point):
                return point
        return None

    def candidates(self, depth: int, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Coarse points that promise to beat all fine ones, the most promising first; and their corrected scores."""
        view, fine = self.coarse[depth], self.fine.data()[1]
        x, scores, g = view.data()
        scores = scores.copy()
        # A descent ends a hair to either side of a constraint, so half of the margin may be used up.
        scores[:, VIOLATION] = np.where(np.isfinite(g), np.maximum(g - view.margins / 2, 0), 0).sum(axis=1)
        waiting = (view.places.get(self.window.number_of(s.x, depth), -1) for s in self.window.waiting_at(0))  # type: ignore[arg-type]
        rivals = np.vstack([fine, *(scores[place] for place in waiting if place >= 0)])
        rows = np.setdiff1d(np.flatnonzero(scores[:, VALUE] < math.inf), [place for place, _ in view.pairs])
        rows, chosen = rows[[not self.window.has_entered(x[row]) for row in rows]] if len(rows) else rows, list[int]()
        while len(chosen) < most and (row := _most_promising(scores[rows], rivals)) is not None:
            chosen.append(rows[row])
            rivals = np.vstack([rivals, scores[rows[row]]])
        return x[chosen], scores[chosen]


def _most_promising(scores: np.ndarray, rivals: np.ndarray) -> int | None:
    """The row that is furthest ahead of all rivals, each objective being measured by its range."""
    if not len(scores):
        return None
    rivals, least = rivals[rivals[:, VALUE] < math.inf], scores[:, VIOLATION].min()
    if least > (to_beat := rivals[:, VIOLATION].min(initial=math.inf)):
        return None
    rows = np.flatnonzero(scores[:, VIOLATION] == least)
    values = scores[rows, VALUE:]
    if least < to_beat:
        return int(rows[values[:, 0].argmin()])
    others = rivals[rivals[:, VIOLATION] == least, VALUE:]
    spans = others.max(axis=0) - np.minimum(values.min(axis=0), others.min(axis=0))
    leads = ((others[:, None] - values) / np.where(spans > 0, spans, 1.0)).max(axis=2).min(axis=0)
    return int(rows[leads.argmax()]) if leads.max() > 0 else None
