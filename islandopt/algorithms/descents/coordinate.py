"""A global search along each axis through the best point.

Each batch changes every variable once, alone, and then tries the improvements together. While they add
up, the problem is separable and old samples stay valid, so each axis is searched by parabolas and by
splitting the interval most likely to hide a better value (the Brent-STEP method of Baudiš and Pošík, 2015). Otherwise
the changes are random, at all scales. A better migrant becomes the point to search from.
"""

import math

import numpy as np

from ...support import checks
from ..base import AskTell, Context
from ..evolution.cmaes import warm_up
from ..models.surrogate import MOST_VARIABLES
from ..offers import Cost, Demands, Offer, Offers
from . import rounding

_SAMPLES = 400  # kept an axis
_BATCH = 64  # axes in one batch
_EAGER, _RELUCTANT = 10.0, 0.03  # The thrifty form's appetite is high if the variables do not interact, and else low.
_HALF_LIFE = 15  # sweeps with no gain, in which that eagerness halves
_SCALES = -5, -0.5  # of a random change, as powers of ten of the box's width
_SPLIT_EVERY = 4  # sweeps; the others try parabolas first


class Coordinate(AskTell):
    """One variable at a time, over its whole range: quick where variables hardly interact.

    `thrifty=True` tests in its first sweep whether they do, allowing for rounded values and for integers. It then
    asks for most of the evaluations if they do not, and for hardly any if they do.
    """

    name = "coordinate"
    default_islands = 1
    refines = True
    thrifty = False  # for a subclass with a constructor of its own

    def __init__(self, thrifty: bool = False) -> None:
        self.thrifty = checks.flag("thrifty", thrifty)

    def offers(self, d: Demands) -> Offers:
        if not d.plain:
            return
        if d.dim <= MOST_VARIABLES:  # It joins with the surrogate, and all but stops if the variables interact.
            yield Offer(Cost.MODEL, floor=0.3, rank=4, warm_up=warm_up(d), population=1, settings={"thrifty": True})
        yield Offer(Cost.NUMPY, floor=0.01, bonus=0.4, patience=30, rank=2)
        # With hundreds of variables it needs much of the budget to finish even a separable problem.
        bonus, patience = 0.3 * min(max(d.dim / 100, 1), 5) ** 2, 30 * min(200 / d.dim, 1)
        yield Offer(Cost.COMPILED, floor=0.003, bonus=bonus, patience=patience, rank=5)

    def appetite(self) -> float:
        if not self.thrifty or self.stage == "start" or not self.tested:
            return 1.0
        return _EAGER * 0.5 ** (self.idle / _HALF_LIFE) * self.separable + _RELUCTANT

    def default_population(self, dim: int) -> int:
        return 4

    def cost(self, population: int, dim: int) -> int:
        return min(dim, _BATCH)

    def memory(self, population: int, dim: int) -> int:
        return 8 * 8 * _SAMPLES * dim

    def start(self, island: Context) -> None:
        self.free = np.flatnonzero(island.width > 0) if island.width.any() else np.arange(1)
        self.x, self.f = island.low.copy(), math.inf
        self.single_x, self.single_f = self.x, self.f  # the best change of one variable in this sweep
        self.separable = self.thrifty or not island.integer.any()
        self.tested, self.idle, self.unit = False, 0, 0.0  # sweeps without a gain; the rounding of values
        self.hint = np.empty(0)
        self.done = 0  # axes of this sweep
        self.stage = "start"

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        if f < self.f:
            self.hint, self.hint_f = x, f

    def ask(self, island: Context) -> np.ndarray:
        if self.stage == "together":
            x = self.x.copy()
            x[self.free[self.winners]] = self.new[self.winners]
            return x[None]
        if self.stage == "start" and not self.hint.size:
            return island.sample(island.population)
        if self.done == 0:
            self._plan_sweep(island)
        axes = np.arange(self.done, min(self.done + _BATCH, len(self.free)))
        x = np.tile(self.x, (len(axes), 1))
        x[np.arange(len(axes)), self.free[axes]] = self.new[axes]
        return x

    def _move_to(self, x: np.ndarray, f: float) -> None:
        self.x, self.f, self.stage = x.copy(), f, "alone"
        self.t = x[self.free, None].copy()  # each axis's samples, ascending
        self.v = np.zeros((len(self.free), 1))  # and their values, less that at the present point

    def _plan_sweep(self, island: Context) -> None:
        hint, self.hint = self.hint, np.empty(0)
        if hint.size and self.hint_f < self.f and (self.stage == "start" or not self.separable):
            self._move_to(hint, self.hint_f)
        low, high, n = island.low[self.free], island.high[self.free], len(self.free)
        self.change, rng = np.zeros(n), island.rng
        if not self.separable:
            reach = (high - low) * 10 ** rng.uniform(*_SCALES, n)
            reach = np.where(island.integer[self.free], island.spacing(self.x)[self.free], reach)
            near = self.x[self.free] + reach * rng.choice((-1.0, 1.0), n)
            self.new = np.where((rng.random(n) < 0.5) & ~island.unordered[self.free], near, rng.uniform(low, high))
        elif self.t.shape[1] < 3:
            self.new = (low, high)[self.t.shape[1] - 1].copy()
        elif hint.size and self.hint_f < self.f and self.t.shape[1] % _SPLIT_EVERY:
            self.new = hint[self.free]
        else:
            with np.errstate(all="ignore"):
                self.new = _promising(self.t, self.v, island.integer[self.free], self.t.shape[1] % _SPLIT_EVERY != 0)

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        if self.stage == "start":
            if f.min() < math.inf:
                self._move_to(x[f.argmin()], float(f.min()))
            return
        if self.stage == "together":
            self._combine(x[0], float(f[0]))
            return
        axes = np.arange(self.done, self.done + len(x))
        self.new[axes] = x[np.arange(len(x)), self.free[axes]]
        with np.errstate(all="ignore"):
            self.change[axes] = f - self.f
        if not self.done or f.min() < self.single_f:
            self.single_x, self.single_f = x[f.argmin()].copy(), float(f.min())
        self.done = (self.done + len(x)) % len(self.free)
        if self.done == 0:
            self.winners = np.flatnonzero(self.change < 0)
            if self.thrifty:
                self.unit = rounding.unit(f)
                if not self.tested:
                    self.winners = np.arange(len(self.free))
            if len(self.winners) > 1:
                self.stage = "together"
            else:
                self._combine(self.single_x, self.single_f)

    def _combine(self, x: np.ndarray, f: float) -> None:
        if self.stage == "together":
            expected = sum(self.change[self.winners].tolist())
            blur = len(self.winners) * max(self.unit, rounding.unit(np.array([f, self.f]))) if self.thrifty else 0.0
            self.separable &= abs(f - self.f - expected) <= 1e-6 * abs(expected) + 1e-12 * abs(self.f) + blur
            if self.thrifty and not self.tested:  # that point was a test, and the gains are yet to be combined
                self.tested, self.winners = True, np.flatnonzero(self.change < 0)
                if len(self.winners) > 1:
                    return
        self.separable &= self.t.shape[1] < _SAMPLES and bool((np.abs(self.change) < 1e150).all())
        self.stage = "alone"
        if self.separable:
            t, v = np.column_stack([self.t, self.new]), np.column_stack([self.v, self.change])
            order = t.argsort(axis=1, kind="stable")
            self.t = np.take_along_axis(t, order, 1)
            self.v = np.take_along_axis(v, order, 1) - np.minimum(self.change, 0)[:, None]
        x, f = (x, f) if f <= self.single_f else (self.single_x, self.single_f)
        self.idle = 0 if f < self.f else self.idle + 1
        if f < self.f:
            self.x, self.f = x.copy(), f


def _promising(t: np.ndarray, v: np.ndarray, whole: np.ndarray, parabolas: bool) -> np.ndarray:
    """The next sample of each axis. Values are at least 0, which is the best so far."""
    axes, gaps = np.arange(len(t)), np.diff(t, axis=1)
    sought = 1e-12 * np.median(v, axis=1, keepdims=True) + 1e-300
    # STEP: the curvature that a parabola through an interval's ends needs to get below the best.
    depth = np.sqrt(np.maximum(v, 0) + 1e6 * sought)
    difficulty = np.where(gaps > whole[:, None], (depth[:, 1:] + depth[:, :-1]) / gaps, np.inf)
    i = difficulty.argmin(axis=1)
    new = t[axes, i] + 0.5 * gaps[axes, i]
    if parabolas:
        slopes = np.diff(v, axis=1) / gaps
        bend = np.diff(slopes, axis=1) / (gaps[:, 1:] + gaps[:, :-1])
        slope = slopes[:, :-1] + bend * gaps[:, :-1]  # at the middle one of three samples
        lowest = np.where((slopes[:, :-1] < 0) & (slopes[:, 1:] > 0), v[:, 1:-1] - slope**2 / (4 * bend), np.inf)
        i = np.nan_to_num(lowest, nan=np.inf).argmin(axis=1)
        vertex = t[axes, i + 1] - slope[axes, i] / (2 * bend[axes, i])
        tried = whole & (t == np.rint(vertex)[:, None]).any(axis=1)
        new = np.where((lowest[axes, i] < -sought[:, 0]) & np.isfinite(vertex) & ~tried, vertex, new)
    return new
