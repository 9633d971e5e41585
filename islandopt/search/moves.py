"""Checking the moves that strategies return, and turning them into migrants."""

import numbers
import reprlib
from collections.abc import Sequence

import numpy as np

from ..islands.plan import Plan
from ..kernels.layout import COUNTED, PENDING, REPLACEMENTS, START_HIGH, START_LOW, UNLIMITED
from ..kernels.records import Migrants, Routing, Scores
from ..migration import Move, Restart
from .roster import WHOLE, BadMove, Roster, valid

_REPLACE = {name: code for code, name in enumerate(REPLACEMENTS)}
_REAL = (float, numbers.Real)


class Round:
    """The moves that strategies make at one iteration."""

    def __init__(self, plan: Plan, roster: Roster, arrivals: Sequence[int]) -> None:
        """`arrivals` has the iteration at which each strategy's moves arrive."""
        self._roster, self._space = roster, plan.problem.space
        self._dim, self._objectives = plan.problem.space.dim, plan.problem.objectives
        self._arrivals = arrivals
        self._routes: list[tuple[int, ...]] = []
        self._points: list[np.ndarray] = []
        self._values: list[object] = []
        self._checked = 0

    def add(self, move: Move | Restart, strategy: int) -> None:
        if isinstance(move, Restart):
            self._add_corners(move, strategy)
            return
        self._routes.append(self._route(move, strategy))
        self._points.append(valid(self._point(move.x), self._space))  # now, as the strategy may reuse its array
        self._values.append(self._value(move.f))

    def _add_corners(self, restart: Restart, strategy: int) -> None:
        """A restart travels as two rows, of which the log shows the second."""
        corners = self._point(restart.low), self._point(restart.high)
        if (corners[0] > corners[1]).any():
            raise BadMove("its low is above its high")
        target = self._roster.target(restart.target)
        for corner, kind, by in zip(corners, (START_LOW, START_HIGH), (-1, strategy), strict=True):
            number, now = len(self._routes), bool(restart.now)
            arrival = self._arrivals[strategy]
            self._routes.append(Routing.row(target, 0, kind, now, COUNTED, number, arrival, (by, -1)))
            self._points.append(corner)
            self._values.append(np.nan if self._objectives == 1 else [np.nan] * self._objectives)

    def check_finite(self) -> None:
        """Of the moves added since the last call, all at once, which is quicker."""
        x, self._checked = np.array(self._points[self._checked :]), len(self._points)
        if np.count_nonzero(np.isfinite(x)) < x.size:
            raise BadMove("its x is not finite")

    def migrants(self) -> Migrants | None:
        if not self._routes:
            return None
        scores = Scores(np.zeros((len(self._routes), 1 + self._objectives)))
        scores.values[...] = np.array(self._values).reshape(-1, self._objectives)
        return Migrants(np.array(self._points), scores, Routing(np.array(self._routes)))

    def _route(self, move: Move, strategy: int) -> tuple[int, ...]:
        if not isinstance(move, Move):
            raise BadMove(f"{reprlib.repr(move)} is not a Move, Restart, Reconfigure, Spawn or Retire")
        target = self._roster.target(move.target)
        source = -1 if move.source is None else self._roster.source(move.source)
        if not (isinstance(move.count, WHOLE) and move.count >= 1):
            raise BadMove(f"its count must be a whole number of at least 1, not {move.count!r}")
        if move.replace not in _REPLACE:
            raise BadMove(f"its replace is {move.replace!r}; choose from {', '.join(_REPLACE)}")
        return Routing.row(
            target,
            min(move.count, UNLIMITED),
            _REPLACE[move.replace],
            bool(move.only_if_better),
            PENDING if move.f is None else COUNTED,
            len(self._routes),
            self._arrivals[strategy],
            (strategy, source),
        )

    def _point(self, x: object) -> np.ndarray:
        try:
            point = np.array(x, float)
        except (TypeError, ValueError):
            raise BadMove(f"its x is {reprlib.repr(x)}, not an array of numbers") from None
        if point.shape != (self._dim,):
            raise BadMove(f"its x has shape {point.shape}, but a point has length {self._dim}")
        return point

    def _value(self, f: float | np.ndarray | None) -> object:
        m = self._objectives
        if f is None:
            return 0.0 if m == 1 else [0.0] * m
        if m == 1 and isinstance(f, _REAL) and f == f:
            return f
        if m > 1 and np.shape(f) == (m,) and not np.isnan(f).any():
            return np.array(f, float)
        raise BadMove(f"its f is {reprlib.repr(f)}; give the value at x, or None to have it evaluated")
