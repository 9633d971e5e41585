"""Levenberg-Marquardt descents from many starts, for `least_squares`.

A step that fails is first bent by the curvature that it revealed, as in Transtrum and Sethna's geodesic acceleration
(2012), which follows narrow valleys. The differences are as long as the residuals' noise requires, which is measured as
by Moré and Wild (2011). Integer variables change between descents only. A migrant that is the best known is polished
next.
"""

import math

import numpy as np

from ..base import AskTell, Context
from ..offers import MOST_MODELLED, Cost, Demands, Offer, Offers
from . import starts
from .steps import constrained_step, damped_step, secant_jacobian

_LINE = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])  # where noise is measured, in spacings from the point
_TRIES = 10  # steps from one Jacobian
_FIRST_DAMPING = 1e-2  # of the largest squared column of the Jacobian
_POOR, _GOOD = 0.25, 0.75  # a step's gain over the expected one, which decides how the damping changes
_FIRST_SPACING, _LONGEST_SPACING = 1e-4, 5e-3  # of the points at which noise is measured, over a variable's size
_SHORTEST_SPACING, _CLOSER = 1e-9, 300.0  # likewise; and by how much a spacing is divided
_SUSPECT, _FALLEN = 1e-3, 0.1  # noise over the change across a spacing, that may be curvature; and if it falls so, was
_LONGEST_DIFFERENCE = 0.05  # likewise
_BEST_OF_MANY = 0.6  # the chance that a start is the best of a sample
_KEEP_SOME = 0.4  # the chance that it keeps some variables of the best point
_MOST_EFFECT, _NARROWEST = 30.0, 1e-5  # of a variable's size, over the median one's; and how far a size is cut for that
_HOPELESS = 0.03  # a descent ends if its last three steps gain this share of what it lags behind


class GaussNewton(AskTell):
    """Bounded Gauss-Newton descents on the residuals, from many starts: the core of `least_squares`."""

    name = "gauss-newton"
    default_islands = 1
    uses_slopes = True
    needs_residuals = True
    refines = structured = True

    def offers(self, d: Demands) -> Offers:
        """Its copies fill the workers, but for those that it leaves to a model of the residuals."""
        points_out = 2 * d.dim + 2 if d.dim <= MOST_MODELLED else d.dim // 2 + 2
        copies = d.to_fill(1 if d.gradients else points_out)
        if d.reals or not d.structured:
            yield Offer(Cost.ANY, floor=0.6, bonus=0.2, patience=30, rank=1, copies=copies)

    def default_population(self, dim: int) -> int:
        return 2 * dim + 2

    def cost(self, population: int, dim: int) -> int:
        return dim // 2 + 1

    def start(self, island: Context) -> None:
        self.free = np.flatnonzero((island.width > 0) & ~island.integer)
        self.best_x, self.best_f, self.unpolished = island.low.copy(), math.inf, False
        self.tried: list[np.ndarray] = []  # the latest starts, if some variable is structured
        self.roughness = math.nan  # the noise, over the change of the residuals across a variable's own size
        self.wider: list[float] = []  # the noise and the change at the spacing before, while a closer one is tried
        self.narrowing = np.ones(len(self.free))  # of each variable's size
        self.stage = "start"

    def arrive(self, island: Context, x: np.ndarray, f: float) -> None:
        if f < self.best_f:
            self.best_x, self.best_f, self.unpolished = x, f, True

    def ask(self, island: Context) -> np.ndarray:
        if self.stage == "start":
            return self._starts(island)
        if self.stage == "noise":
            sizes, at = self._sizes(island), self.x[self.free]
            line = self.spacing * sizes * island.rng.choice([-1.0, 1.0], len(at))
            inside = (at - 3 * np.abs(line) >= island.low[self.free]) & (
                at + 3 * np.abs(line) <= island.high[self.free]
            )
            moves = np.outer(_LINE, line * inside)
        elif self.stage == "jacobian":
            h = np.minimum(self.h * self._sizes(island), 0.25 * island.width[self.free])
            forward = np.diag(np.where(self.x[self.free] + h > island.high[self.free], -h, h))
            moves = np.vstack([forward, -forward]) if self.central else forward
        else:
            moves = (self.step * self.scale)[None]
        x = np.tile(self.x, (len(moves), 1))
        x[:, self.free] += moves
        return x

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        top = int(f.argmin())
        if f[top] < self.best_f:
            self.best_x, self.best_f, self.unpolished = x[top].copy(), float(f[top]), False
        values = np.column_stack([island.residuals, island.constraints])
        with np.errstate(all="ignore"):
            if self.stage == "start":
                going = self._begin(island, x[top], values[top], top)
            else:
                if values.shape[1] != len(self.values):  # every point failed
                    values = np.full((len(x), len(self.values)), math.nan)
                going = {"noise": self._measure_noise, "jacobian": self._linearise, "step": self._judge}[self.stage](
                    island, x, values
                )
        if not going:
            self.stage = "start"
            island.restart()

    def _starts(self, island: Context) -> np.ndarray:
        """A variable that keeps its sign is as often drawn by its logarithm, as its size may be unknown."""
        rng, low, high = island.rng, island.init_low, island.init_high
        self.to_beat = self.best_f
        if self.unpolished:  # nudged, as a point that has been evaluated may not come with residuals or slopes
            self.unpolished, self.to_beat = False, math.inf
            nudge = 8 * island.resolution * (0.5 * (island.low + island.high) - self.best_x)
            return island.variation.valid((self.best_x + nudge)[None])
        x = island.sample(island.population if rng.random() < _BEST_OF_MANY else 1)
        signed = (low * high > 0) & (rng.random((len(x), 1)) < 0.5)
        x = np.where(
            signed, low * np.divide(high, low, np.ones(island.dim), where=low * high > 0) ** rng.random(x.shape), x
        )
        if self.best_f < math.inf and rng.random() < _KEEP_SOME:  # keep some of the best point
            kept = rng.random(island.dim) < rng.uniform(0.3, 0.9)
            kept[rng.integers(island.dim)] = False
            x[:, kept] = self.best_x[kept]
        near = self.best_x if self.best_f < math.inf else island.variation.valid(x[0])
        return starts.restructured(island, x, near, self.tried)

    def _sizes(self, island: Context) -> np.ndarray:
        width = island.width[self.free]
        return np.clip(np.abs(self.x[self.free]), 1e-3 * width, width) * self.narrowing

    def _begin(self, island: Context, x: np.ndarray, values: np.ndarray, row: int) -> bool:
        self.x, self.values, self.m = x.copy(), values.copy(), island.residuals.shape[1]
        self.free = starts.free_at(island, x)
        if island.variation.structured.any():
            self.tried = [*self.tried[-starts.MOST_TRIED :], self.x]
        if not (len(self.free) and self.m and np.isfinite(values).all()):
            return False
        self.penalty, self.damping, self.central = np.zeros(len(values) - self.m), 0.0, False
        self.relative = bool(island.rng.random() < 0.5)  # steps are measured against the variables' sizes, or the box
        self.trail: list[float] = []
        self.wider, self.narrowing = [], np.ones(len(self.free))
        if self.roughness > 1e-12 and island.rng.random() < 0.5:  # it may have been measured in an odd place
            self.roughness = math.nan
        self.spacing, self.h = _FIRST_SPACING, np.full(len(self.free), self._usual_step(island))
        return self._differentiate(island, row)

    def _usual_step(self, island: Context) -> float:
        return min(2 * math.sqrt(max(island.resolution, self.roughness)), _LONGEST_DIFFERENCE)

    def _differentiate(self, island: Context, row: int) -> bool:
        """At the point in `row` of the batch, which has become the descent's own."""
        given = island.slopes[row]
        if given is not None and len(given) == len(self.values):
            self.central = True  # there is nothing to refine
            return self._plan(island, given[:, self.free])
        self.stage = "noise" if math.isnan(self.roughness) else "jacobian"
        return True

    def _measure_noise(self, island: Context, x: np.ndarray, values: np.ndarray) -> bool:
        """Fourth differences along a line leave only the noise, of which they have 70 times the variance."""
        line = np.insert(values, 3, self.values, axis=0)[:, : self.m]
        if not np.isfinite(line).all():
            return False
        moving = line[0] != line[-1]
        ties = (np.diff(line[:, moving], axis=0) == 0).mean() if moving.any() else 1.0
        if ties > 0.5 and self.spacing < _LONGEST_SPACING and not self.wider:
            self.spacing *= 10  # it was too short to cross many steps of the rounding
            return True
        noise = math.sqrt((np.diff(line, 4, axis=0) ** 2).sum() / 3 / 70)
        change = float(np.linalg.norm(line[-1] - line[0])) / (6 * self.spacing)
        # Across a narrow feature, curvature looks like noise. Unlike noise, it falls with the spacing.
        if self.wider and (ties > 0.5 or noise > _FALLEN * self.wider[0]):
            noise, change = self.wider
            self.spacing *= _CLOSER
        elif not ties and noise > _SUSPECT * change * self.spacing and self.spacing > _SHORTEST_SPACING:
            self.spacing, self.wider = self.spacing / _CLOSER, [noise, change]
            return True
        self.wider = []
        if not self.central:
            self.roughness = noise / change if 0 < change < math.inf else 1e-8
            self.h[:] = self._usual_step(island)
        else:
            changes = np.linalg.norm(self.jacobian[: self.m] / self.scale, axis=0) * self._sizes(island)
            self.roughness = noise / (float(changes.max()) or math.inf)
            self.h = np.minimum(np.maximum(noise / (changes + 1e-300), island.resolution) ** (1 / 3), 0.1)
        self.stage = "jacobian"
        return True

    def _linearise(self, island: Context, x: np.ndarray, values: np.ndarray) -> bool:
        slopes = secant_jacobian((x - self.x)[:, self.free], values - self.values)
        flat = ~slopes[: self.m].any(axis=0) & (self.h < _LONGEST_DIFFERENCE)
        self.h[flat] *= 20  # its change may have been rounded away
        return (flat.all() and not self.central) or self._plan(island, slopes)

    def _plan(self, island: Context, slopes: np.ndarray) -> bool:
        # The place of a narrow feature far from 0 has such an effect that neither its size nor its range is its scale.
        effects = np.linalg.norm(np.nan_to_num(slopes[: self.m]), axis=0) * self._sizes(island) / self.narrowing
        usual = np.median(effects[effects > 0]) if effects.any() else math.inf
        self.narrowing = np.clip(np.nan_to_num(_MOST_EFFECT * usual / effects, nan=1.0), _NARROWEST, 1.0)
        self.scale = island.width[self.free] * self.narrowing
        if self.relative:
            self.scale = np.where((island.low * island.high > 0)[self.free], self._sizes(island), self.scale)
        self.jacobian = np.where(np.abs(slopes) < 1e100, slopes, 0.0) * self.scale
        self.damping = self.damping or _FIRST_DAMPING * float((self.jacobian[: self.m] ** 2).sum(axis=0).max())
        self.tries, self.bent = 0, False
        return self._aim(island, self.values)

    def _aim(self, island: Context, values: np.ndarray) -> bool:
        """The step that is best for the linear model through `values`."""
        m, rows = self.m, self.jacobian[: self.m]
        below, above = [(ends - self.x)[self.free] / self.scale for ends in (island.low, island.high)]
        try:
            if m == len(values):
                self.step = damped_step(rows, values, self.damping, below, above)
            else:
                hessian = rows.T @ rows
                hessian += np.diag(self.damping + 1e-14 * hessian.diagonal() + 1e-300)
                self.step, prices = constrained_step(
                    hessian, rows.T @ values[:m], below, above, values[m:], self.jacobian[m:]
                )
                self.penalty = np.maximum(3 * prices, 0.5 * (self.penalty + 3 * prices))
        except (np.linalg.LinAlgError, ValueError, RuntimeError):
            return self._stuck()
        self.stage, merit = "step", self._merit(self.values)
        if not self.bent:
            self.expected = merit - self._merit(self.values + self.jacobian @ self.step)
        return bool(np.isfinite(self.step).all() and self.expected > 1e-14 * merit) or self._stuck()

    def _merit(self, values: np.ndarray) -> float:
        return float(values[: self.m] @ values[: self.m] + self.penalty @ np.maximum(values[self.m :], 0))

    def _judge(self, island: Context, x: np.ndarray, values: np.ndarray) -> bool:
        merit, self.tries = self._merit(values[0]), self.tries + 1
        ratio = (self._merit(self.values) - merit) / self.expected
        if not ratio > 0:
            self.bent = not self.bent and math.isfinite(merit)
            self.damping *= 1 if self.bent else 2.0 ** min(self.tries + 1, 6)
            missed = values[0] - self.jacobian @ ((x[0] - self.x)[self.free] / self.scale)
            return self._aim(island, missed if self.bent else self.values) if self.tries < _TRIES else self._stuck()
        self.damping *= 0.1 if ratio > _GOOD else 0.5 if ratio > _POOR else 2.0
        self.x, self.values, self.trail = x[0].copy(), values[0].copy(), [*self.trail[-3:], merit]
        behind = merit - self.best_f if self.best_f < 1e250 else 0.0
        if len(self.trail) > 3 and abs(self.trail[0] - merit) < max(_HOPELESS * behind, 1e-10 * merit):
            return self._stuck()
        return self._differentiate(island, 0)

    def _stuck(self) -> bool:
        """A descent that holds a new best goes on with central differences. Others end."""
        merit = self._merit(self.values)
        if self.central or merit > 1.001 * self.best_f or not self.best_f < (1 - 1e-6) * self.to_beat:
            return False
        self.central, self.trail, self.stage, self.damping = True, [], "noise", 1e-8 * self.damping
        return True
