"""What a search in the pipeline decides beside its islands: feasibility, spare points, and the noisy race."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..algorithms.variation import Variation
from ..evaluation.gate import to_score, violation
from ..evaluation.objective import Objective
from ..trials.ledger import Value
from ..trials.purposes import Purposed
from . import noise
from .window import Window

_MOST_REJECTED = 2000  # in a row; from then on such points use up the budget, so that the run ends
_TRIES = 200  # at a new point near a repeated one
_FIRST_DISTANCE, _GROWTH = 1e-3, 1.1  # of those tries, in box widths
_AROUND_START = 0.1  # While x0 is evaluated, spare points lie about so many box widths from it.
_THINNED = 12  # a repair may take milliseconds, so after so many tries, only one in so many is made


class SearchPolicy:
    def __init__(
        self, window: Window, depth: int = 0, data: Callable[[], tuple[np.ndarray, ...]] | None = None
    ) -> None:
        """`data` is what the islands at that `depth` see, if there are several levels."""
        self._depth, self._data = depth, data or window.training_data
        self._window, self._problem, self._noisy = window, window.plan.problem, window.plan.noisy
        self._guarded, self._rejected = self._problem.guarded, 0
        self._variation = Variation(self._problem.space)
        self._unlisted = self._all_points()  # those that it has passed have entered
        self._best_rows, self._ranked = np.empty(0, int), 0  # among the first so many of the training data

    def set_aside(self, budget: int) -> int:
        """The evaluations at the end of the budget that the islands do not get."""
        return sum(noise.closing(budget)) if self._noisy and self._problem.objectives == 1 else 0

    def may_close(self) -> bool:
        """The race is among points with values."""
        return self._window.ledger.shown > 0

    def closing_points(self, budget: int) -> list[Purposed]:
        """Those of the race, or else the fresh evaluations of its winner."""
        window, (race, final) = self._window, noise.closing(budget)
        left, raced = budget - window.entered, window.received - (budget - race - final)
        seen, racing = noise.Draws.of(*window.training_data()), left > final
        if not racing and raced > 0:
            points = noise.winner(seen[-raced:])[None]
        else:
            points = noise.candidates(seen, self._problem, final)[: None if racing else 1]
        return [(points[i % len(points)], None) for i in range(left - final * racing)]

    def reject(self, x: np.ndarray) -> Value | None:
        """The score, at no cost, of a point that breaks a `keep_feasible` constraint; None if it is to be evaluated."""
        try:
            if not (self._guarded and self._problem.forbids(x)):
                self._rejected = 0
                return None
            if self._rejected >= _MOST_REJECTED:
                return None
            details = Objective(self._problem).refused(x).details
        except Exception:
            return None  # the gate meets the same error, and knows what it means
        score = np.full(1 + self._problem.objectives, math.inf)
        score[0] = violation(details)
        to_score(score, 1.0)
        self._rejected += 1
        return Value(score, details)

    def spare_point(self) -> np.ndarray | None:
        """For a caller who wants more than the islands can propose: near one of the best few, as in a step of DE."""
        (x, scores, _), rng, space = self._data(), self._rng(), self._problem.space
        if self._depth:  # Its earlier scores change with the correction.
            self._best_rows, self._ranked = self._best_rows[:0], 0
        if len(x) > self._ranked:
            rows = np.concatenate([self._best_rows, np.arange(self._ranked, len(x))])
            self._best_rows, self._ranked = rows[np.lexsort(scores[rows, 1::-1].T)[: 2 * space.dim]], len(x)
        best = x[self._best_rows]
        if (
            not len(x)
            and not space.structured
            and len(given := [slot.x for slot in self._window.slots if slot.migrant])
        ):
            spread = _AROUND_START * (space.box.init_high - space.box.init_low)
            drawn = rng.normal(given[rng.integers(len(given))], spread)
        elif len(best) < 2 * space.dim:
            drawn = rng.uniform(space.box.init_low, space.box.init_high)
        elif space.structured:
            drawn = self._variation.varied(best[rng.integers(len(best)) // 2], None, rng)[0]
        else:
            a, b, c = rng.choice(len(best), 3)
            drawn = best[a // 2] + rng.uniform(0.3, 0.9) * (best[b] - best[c])
        drawn = self._problem.repair(self._snapped(drawn))
        point = drawn if self._window.number_of(drawn, self._depth) is None else self.new_point_near(drawn, rng)
        return None if point is None or (self._guarded and self._problem.forbids(point)) else point

    def new_point_near(self, x: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray | None:
        """A point that has not entered, as near to `x` as one is found.

        It is repaired, unless every point that repair leads to has entered.
        """
        rng, tries = rng or self._rng(), range(_TRIES)
        fewer = [*tries[:_THINNED], *tries[_THINNED::_THINNED]] if self._problem.repairs else tries
        repaired = map(self._problem.repair, self._around(x, rng, fewer))
        candidates = itertools.chain(repaired, self._unlisted, self._around(x, rng, tries))
        new = (point for point in candidates if not self._window.has_entered(point, self._depth))
        return next(itertools.filterfalse(self._problem.forbids, new), None)

    def _around(self, x: np.ndarray, rng: np.random.Generator, made: Iterable[int]) -> Iterator[np.ndarray]:
        """Ever further from `x`, in ever more variables."""
        space = self._problem.space
        low, high, whole = space.low.astype(float), space.high.astype(float), space.box.integer != 0
        if space.structured:  # a walk by its own moves
            for _ in made:
                yield (x := self._snapped(self._variation.varied(x, None, rng)[0])).copy()
            return
        free = np.flatnonzero(high > low)
        for tries in made if len(free) else ():
            axes = rng.choice(free, min(1 + tries // 4, len(free)), replace=False)
            steps = rng.standard_normal(len(axes)) * min(_FIRST_DISTANCE * _GROWTH**tries, 1.0) * (high - low)[axes]
            point = x.astype(float)
            point[axes] += np.where(whole[axes], np.sign(steps) * np.ceil(np.abs(steps)), steps)
            point[axes] = np.where(space.unordered[axes], rng.uniform(low[axes], high[axes]), point[axes])
            yield self._snapped(point)

    def _all_points(self) -> Iterator[np.ndarray]:
        if self._problem.points is not None:
            yield from map(np.copy, self._problem.points)

    def _snapped(self, x: np.ndarray) -> np.ndarray:
        space = self._problem.space
        return space.snap(np.clip(x, space.low, space.high).astype(space.dtype).astype(float))

    def _rng(self) -> np.random.Generator:
        seed = np.random.SeedSequence(self._window.plan.seed, spawn_key=(2, self._window.entered))
        return np.random.default_rng(seed)
