"""Quasi-Newton descents from many starts, with gradients from `jac`, or else by finite differences.

BFGS with Powell's damping; under constraints, sequential quadratic programming on an exact penalty. Both are as in
Nocedal and Wright, "Numerical Optimization" (2006), chapters 6 and 18. The
starts are random points or hops from the best point known, whichever has served better. A migrant that is the best
known is polished next. Integer variables change in hops only. Once the values show that they are rounded, the
differences are as long as that noise requires. Lengths are in box widths.
"""

import math
from functools import partial

import numpy as np

from ..base import AskTell, Context
from ..offers import MOST_MODELLED, Cost, Demands, Offer, Offers
from . import rounding, starts
from .hopping import MOST_POLISHED, Multistart
from .steps import bounded_step, constrained_step, damped_bfgs, limited_step, secant_jacobian

_MOST_QUADRATIC = 15  # With more variables, differences are quicker than quadratic models, if the values are exact.
_MOST_VARIABLES = 1000  # With more, its matrices cost the default more than they earn.
_FIRST_STEP = 0.1
_MOST_DENSE = 200  # variables; with more and `jac`, a Hessian would cost more than the evaluations
_TRIES = 8  # of one line search
_LEAST_RATIO, _MOST_RATIO, _AFTER_FAILURE = 0.02, 10.0, 0.2  # of each of its lengths to the one before
_SETTLED = 0.8, 1.25  # ratios between which another try would gain little
_PENALTY = 1.5  # times a constraint's multiplier
_MEMORY = 15  # earlier steps of L-BFGS
_LONGEST_DIFFERENCE = 0.02  # for rounded values
_SAME_BASIN = 3e-3  # a descent that comes so near to the best point ends
_HOPELESS = 1e-2  # and so does one whose last three steps gain this share of what it lags behind


class Local(AskTell):
    """Gradient descents with basin hopping: quick on smooth problems, and exact on constraints."""

    name = "local"
    default_islands = 1
    uses_slopes = True
    refines = structured = True

    def offers(self, d: Demands) -> Offers:
        if d.structured and not d.reals:
            return
        if d.gradients and not (d.residuals or d.noisy):
            yield Offer(Cost.ANY, floor=0.6, bonus=0.2, patience=30, copies=d.to_fill(1))
        if not d.plain or d.dim > _MOST_VARIABLES:
            return
        offer = partial(Offer, bonus=0.4, patience=30, copies=d.to_fill(d.dim + 16))
        if d.structured:  # A new order or subset may show its worth only once the numbers have been fitted to it.
            yield offer(Cost.NUMPY, floor=0.1, rank=3)
            return
        if d.dim > _MOST_QUADRATIC:  # Differences mislead at a kink, so under constraints it stands back for a model.
            standby = -1.5 if d.dim <= MOST_MODELLED else 0
            yield offer(Cost.MODEL, floor=0.03, bonus=1.5, patience=2, standby=standby, rank=2)
        yield offer(Cost.NUMPY, floor=0.14, rank=1)
        if d.constrained:
            yield offer(Cost.COMPILED, floor=0.35, rank=6)
        elif any(Multistart().offers(d)):  # It only waits for an `Outcome` to show constraints.
            yield offer(Cost.COMPILED, floor=0, bonus=0.1, patience=0, standby=0.5, rank=6)
        elif d.dim <= MOST_POLISHED:
            yield offer(Cost.COMPILED, floor=d.by_budget(0.005, 0.305), standby=0.5, rank=6)

    def default_population(self, dim: int) -> int:
        return 4

    def cost(self, population: int, dim: int) -> int:
        return dim // 3 + 1

    def memory(self, population: int, dim: int) -> int:
        return 6 * 8 * dim * dim

    def start(self, island: Context) -> None:
        self.free = np.flatnonzero((island.width > 0) & ~island.integer)
        self.width = island.width[self.free]
        self.best_x, self.best_f = island.low.copy(), math.inf
        self.unpolished = False
        self.origin, self.improved = "sample", False  # of this descent
        self.wins = {"sample": 0, "hop": 1, "polish": 0}  # descents that improved on the best, by origin
        self.unit, self.tied = 0.0, False  # to which the latest values were rounded
        self.given = np.empty(0)  # the slopes from `jac` at the descent's point
        self.stage = "start"

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        if f < self.best_f:
            self.best_x, self.best_f, self.unpolished = x, f, True
            self.leading = False

    def ask(self, island: Context) -> np.ndarray:
        if self.stage == "start":
            return self._starts(island)
        if self.stage == "gradient":
            return self._neighbours(island)
        x = self.x.copy()
        x[self.free] += self.t * self.direction * self.width
        return x[None]

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        top = int(f.argmin())
        if f[top] < self.best_f:
            self.improved |= bool(f[top] < self.to_beat)
            self.leading = True
            self.best_x, self.best_f, self.unpolished = x[top].copy(), float(f[top]), False
        values = np.column_stack([island.scores[:, 1], island.constraints])  # the objective, then g
        with np.errstate(all="ignore"):
            if self.stage == "start":
                going = self._begin(x[top], values[top])
                self._take_slopes(island, top)
            elif values.shape[1] != len(self.values):  # every point failed, so no g came back
                going = self.stage == "search" and self._search(island, x[0], np.full(len(self.values), math.inf))
            else:
                going = (
                    self._plan(island, x, values) if self.stage == "gradient" else self._search(island, x[0], values[0])
                )
            if going and self.stage == "gradient" and self.given.size:
                going = self._step(island, self.given[:, self.free].T * self.width[:, None], False)
        if not going:
            self.stage = "start"
            self.wins[self.origin] += self.improved
            island.restart()

    def _starts(self, island: Context) -> np.ndarray:
        rng, wins = island.rng, self.wins
        self.improved, self.to_beat = False, self.best_f - 1e-6 * min(abs(self.best_f), 1e300)
        self.leading = self.unpolished  # the best point known belongs to this descent
        hopping = starts.hop_chance(wins["hop"] - 1, wins["sample"])
        if self.unpolished:
            self.origin, self.unpolished = "polish", False
            nudge = 8 * island.resolution * island.differentiable  # a point that is evaluated already has no slopes
            x = self.best_x + nudge * (0.5 * (island.low + island.high) - self.best_x) if nudge else self.best_x
            return island.variation.valid(x[None])
        self.origin = "hop" if self.best_f < math.inf and rng.random() < hopping else "sample"
        if self.origin == "sample":
            return island.sample(island.population) if island.nfev else starts.near_middle(island)
        return starts.hops(island, self.best_x, starts.hop_length(rng.random()), 1)

    def _begin(self, x: np.ndarray, values: np.ndarray) -> bool:
        self.x, self.values = x.copy(), values.copy()
        self.hessian, self.penalty = np.empty(0), np.zeros(len(values) - 1)
        self.last_step = self.slopes = self.multipliers = np.empty(0)
        self.central = self.refreshed = False
        self.unit *= not self.tied  # that was a guess, which a plateau also leads to
        self.trail: list[float] = []
        self.steps: list[np.ndarray] = []
        self.changes: list[np.ndarray] = []
        self.stage = "gradient"
        return bool(len(self.free) and np.isfinite(values).all())

    def _take_slopes(self, island: Context, row: int) -> None:
        slopes = island.slopes[row] if island.differentiable else None
        self.given = slopes if slopes is not None and len(slopes) == len(self.values) else np.empty(0)

    def _neighbours(self, island: Context) -> np.ndarray:
        at, n = self.x[self.free], len(self.free)
        h = math.sqrt(island.resolution) * np.maximum(np.abs(at), (1e-3 if self.central else 0.05) * self.width)
        if self.unit:  # the step at which rounding and curvature spoil the slope alike
            curvature = self.hessian.diagonal() if self.hessian.size else 1e6 * self.unit
            h = np.maximum(
                h,
                np.minimum((4 if self.central else 1) * np.sqrt(self.unit / curvature), _LONGEST_DIFFERENCE)
                * self.width,
            )
        h = np.minimum(h, 0.25 * self.width)
        steps = np.concatenate([h, -h]) if self.central else np.where(at + h > island.high[self.free], -h, h)
        x = np.tile(self.x, (len(steps), 1))
        x[np.arange(len(steps)), np.tile(self.free, len(steps) // n)] += steps
        return x

    def _plan(self, island: Context, x: np.ndarray, values: np.ndarray) -> bool:
        """From the neighbours' values: the slopes, and with them the next direction."""
        n, rows, sized = len(self.free), np.arange(len(self.free)), bool(self.unit)
        self.unit = rounding.unit(values[:, 0])
        # Ties without short digits come from outputs that were rounded and then worked on. Six digits are usual.
        self.tied = (self.tied and sized) or (not self.unit and bool((values[:, 0] == self.values[0]).all()))
        self.unit = self.unit or self.tied * 1e-6 * abs(self.values[0])
        if self.unit and not sized:
            return True  # to take the differences again
        other_x, other = (x[n + rows, self.free], values[n:]) if self.central else (self.x[self.free], self.values)
        slopes = (values[:n] - other) / ((x[rows, self.free] - other_x) / self.width)[:, None]
        if island.repairs:
            slopes = secant_jacobian((x - self.x)[:, self.free] / self.width, values - self.values).T
        slopes[~np.isfinite(slopes)] = 0.0
        return self._step(island, slopes, True)

    def _step(self, island: Context, slopes: np.ndarray, by_differences: bool) -> bool:
        """From the slopes at the descent's point: a better Hessian, and the next direction."""
        n, gradient, self.given = len(self.free), slopes[:, 0].copy(), np.empty(0)
        self.central |= not by_differences  # there is nothing exacter
        limited = not by_differences and n > _MOST_DENSE and len(self.values) == 1
        if limited:
            self._remember(gradient)
        elif not self.hessian.size:
            self.hessian = np.eye(n) * (np.abs(gradient).max() * math.sqrt(n) or 1.0) / _FIRST_STEP
        elif self.last_step.size:
            self.hessian = damped_bfgs(self.hessian, self.last_step, (slopes - self.slopes) @ self.multipliers)
        self.slopes, self.last_step = slopes, np.empty(0)
        below, above = [(ends[self.free] - self.x[self.free]) / self.width for ends in (island.low, island.high)]
        g, multipliers = self.values[1:], np.empty(0)
        try:
            if len(g):
                self.direction, multipliers = constrained_step(self.hessian, gradient, below, above, g, slopes[:, 1:].T)
            elif limited:
                held = ((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0))
                self.direction = limited_step(self.steps, self.changes, gradient * ~held) * ~held
            else:
                self.direction = bounded_step(self.hessian, gradient, below, above)
        except (np.linalg.LinAlgError, ValueError, RuntimeError):
            return self._stuck()
        self.multipliers = np.concatenate([[1.0], multipliers])
        self.penalty = np.maximum(_PENALTY * multipliers, 0.5 * (self.penalty + _PENALTY * multipliers))
        linear = np.maximum(g + self.direction @ slopes[:, 1:], 0) - np.maximum(g, 0)
        self.slope = float(gradient @ self.direction + self.penalty @ linear)
        if not (-math.inf < self.slope < 0 and np.isfinite(self.direction).all()):
            return self._stuck()
        self.longest = 1.0 if len(g) else float(2 / np.abs(self.direction).max())
        self.t, self.tries, self.stage = min(1.0, self.longest), 0, "search"
        self.found_x, self.found_values = self.x, self.values
        return True

    def _remember(self, gradient: np.ndarray) -> None:
        """Limited memory in place of the Hessian. The first pair only sets the first step's length."""
        if not (self.last_step.size and self.steps):
            self.steps, self.changes = [gradient * _FIRST_STEP / np.linalg.norm(gradient)], [gradient]
        elif self.last_step @ (change := gradient - self.slopes[:, 0]) > 0:
            self.steps, self.changes = [*self.steps[-_MEMORY:], self.last_step], [*self.changes[-_MEMORY:], change]

    def _merit(self, values: np.ndarray) -> float:
        return float(values[0] + self.penalty @ np.maximum(values[1:], 0))

    def _search(self, island: Context, x: np.ndarray, values: np.ndarray) -> bool:
        """Along the direction, by parabolas. A near-exact search is cheap beside a gradient."""
        self.tries += 1
        start, merit, t = self._merit(self.values), self._merit(values), self.t
        improved = merit < self._merit(self.found_values)
        if improved:
            self.found_x, self.found_values = x.copy(), values.copy()
            self._take_slopes(island, 0)
        found = self._merit(self.found_values) < start
        bend = merit - start - self.slope * t
        ratio = _MOST_RATIO if bend <= 0 else min(-self.slope * t / (2 * bend), _MOST_RATIO)
        ratio = ratio if math.isfinite(bend) else _AFTER_FAILURE
        self.t = min(t * max(ratio, _LEAST_RATIO), self.longest)
        settled = found and (
            not improved or _SETTLED[0] < self.t / t < _SETTLED[1] or len(values) > 1 or self.given.size > 0
        )
        if not settled and self.tries < _TRIES and -self.slope * self.t > max(1e-16 * abs(start), self.unit):
            return True
        if not found:
            return self._stuck()
        self.last_step = (self.found_x - self.x)[self.free] / self.width
        self.x, self.values, self.stage = self.found_x, self.found_values, "gradient"
        self.trail = [*self.trail[-3:], self._merit(self.values)]
        if not self.central and self.leading and np.abs(self.last_step).max() < 300 * math.sqrt(island.resolution):
            return self._stuck()  # steps this short are steered by the error of one-sided differences
        known = not self.leading and not self.unpolished
        if known and (np.abs(self.x - self.best_x) <= _SAME_BASIN * island.width).all():
            return False  # on its way back to the best point
        if len(self.trail) < 4:
            return True
        progress = abs(self.trail[0] - self.trail[-1])
        if progress < _HOPELESS * self._behind() or progress <= 1e-13 * abs(self.trail[-1]):
            return self._stuck()
        return True

    def _behind(self) -> float:
        return self._merit(self.values) - self.best_f if self.best_f < 1e250 else 0.0

    def _stuck(self) -> bool:
        """A descent that holds the best point tries exacter gradients, then a fresh Hessian. Others end."""
        if self.refreshed or not self.leading:
            return False
        if self.central:
            self.hessian, self.refreshed = np.empty(0), True
        self.central, self.last_step, self.trail, self.stage = True, np.empty(0), [], "gradient"
        return True
