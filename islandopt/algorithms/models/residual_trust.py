"""Gauss-Newton steps in a trust region, on a plane through the residuals of the nearest points of all islands.

So a step costs one evaluation, as in Cartis, Fiala, Marteau and Roberts's DFO-LS (2019). The plane tells jitter from
curvature, and the region does not shrink below the size at which the jitter would hide the slopes. At the best point,
a descent ends with a survey along the axes of the confidence ellipsoid, from which the standard errors can be had.
Integer variables change between descents only.
"""

import contextlib
import math

import numpy as np

from ...kernels.ranking import fitness
from ..base import AskTell, Context
from ..descents import starts
from ..descents.steps import constrained_step, damped_step
from ..offers import MOST_MODELLED, Cost, Demands, Offer, Offers
from . import planes

_FIRST_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS = 0.1, 0.5, 1e-7  # in box widths
_POOR, _GOOD = 0.1, 0.7  # a step's gain over the expected one
_POISED = 0.01  # the least spread of the near points in any direction
_NEIGHBOURS, _AVERAGED = 6, 14  # in a plane, for each variable; and where the residuals jitter
_RECENT = 2000  # evaluations among which those are looked for
_SIGNAL, _SURVEYED = 3.0, 5.0  # times the jitter, by which the residuals change: in the least region; in a survey
_LEAST_SURVEYED = 0.01  # likewise, times the residuals themselves
# Jitter is believed in a small region, across which the residuals change by less than a share of themselves;
# if it is above shares of that change, and of themselves. In a wider region it may seem only so many times as large.
_SMALL, _CLOSE, _ROUGH, _SLIGHT, _MOST_GROWTH = 0.01, 0.3, 0.2, 1e-3, 2.0
_STUCK = 0.03  # the share of its value that a descent has lately gained at most, before jitter is blamed
_WILD = 6.0  # times the usual slope: a point some radii away that is so far off would bend the plane
_LONGEST_SURVEY = 0.1  # box widths
_MOST_STRETCH, _RESHAPING = 30.0, 0.3  # of the region along a variable that matters little; how fast it follows
_STALL, _HOPELESS = 1e-6, 0.05  # a descent ends if its last steps gain this share of its value, or of what it lags
_ROUGH_STALL = 3e-3  # the first of those, under jitter
_OVERTAKEN = 0.8  # another island that finds this share of the best value shows that it was no jitter that stopped it
_NEAR = 0.4  # the share of the steps that are shortened, under jitter
_RETURN = 0.8  # the chance that the next descent begins at the best again, if that jitters
# Its appetite: at a best point that jitters; and with smooth residuals, where differences are exacter, after so many
# evaluations a variable or away from the best.
_KEEN, _SETTLED, _EARLY = 4.0, 0.03, 30


class ResidualTrust(AskTell):
    """Planes of the residuals in a trust region: the fewest evaluations for a fit, also with a jittery solver."""

    name = "residual-trust"
    default_islands = 1
    learns = elastic = needs_residuals = structured = True

    f: float  # at the descent's centre
    radius: float
    floor: float  # the least radius
    trail: list[float]  # `f` after each of the latest steps
    # Of the step that is out:
    length: float  # in radii
    expected: float  # the gain
    poised: bool  # the points of its plane spread in every direction

    def offers(self, d: Demands) -> Offers:
        if not d.gradients and d.dim <= MOST_MODELLED and (d.reals or not d.structured):
            yield Offer(Cost.ANY, floor=0.5, bonus=4, patience=20)

    def default_population(self, dim: int) -> int:
        return 1

    def start(self, island: Context) -> None:
        self.free = np.flatnonzero((island.width > 0) & ~island.integer)
        self.stage, self.record = "start", math.inf  # the best that has been descended from, or to
        self.jitter, self.leads, self.early = 0.0, True, True
        self.keen_until = _EARLY * island.dim  # of its own evaluations
        self.leap = np.empty(0)  # where the next descent is to begin
        self.jacobian = np.empty((0, 0))  # by the free coordinates, while the integers are polled
        self.revision = 0  # of the values that it holds

    @property
    def jitters(self) -> bool:
        return self.jitter > 0

    def appetite(self) -> float:
        if self.jitters:
            return _KEEN if self.leads else 1.0
        return 1.0 if self.leads and self.early else _SETTLED

    def ask(self, island: Context) -> np.ndarray:
        if self.revision != island.revision:  # It begins again at the best point, whose neighbours cost nothing.
            self.revision, self.stage, self.record = island.revision, "start", math.inf
        with np.errstate(all="ignore"):
            if not self.leap.size:
                self._follow(island)
            try:
                points = None if self.stage == "start" else self._propose(island)
            except (np.linalg.LinAlgError, ValueError, RuntimeError):
                points = None
        if points is not None and np.isfinite(points).all():
            return points
        if self.stage != "start":
            island.restart()
        self.stage, self.leads = "start", not len(island.evaluated[0])
        return starts.near_middle(island) if self.leads else self._starts(island)

    def _starts(self, island: Context) -> np.ndarray:
        """The leap, if there is one. Else random points; or as often the best, with an integer changed by one."""
        (x, scores, _), rng, n = island.evaluated, island.rng, island.wanted
        whole, leap, self.leap = _whole(island), self.leap, np.empty(0)
        if leap.size:
            self.leads = True
            return leap[None]
        if island.variation.structured.any() and rng.random() < 0.5:
            return starts.restructured(island, np.tile(best := x[fitness(scores).argmin()], (n, 1)), best, x)
        if not len(whole) or rng.random() < 0.5:
            return island.sample(n)
        return rng.choice(_polls(island, x[fitness(scores).argmin()]), n)

    def tell(self, island: Context, x: np.ndarray, f: np.ndarray) -> None:
        top, x = int(f.argmin()), island.snapped(x)
        self.record = self.record if self.stage in ("start", "poll") else min(self.record, float(f[top]))
        if self.stage == "start":
            if island.scores[top, 1] < math.inf and len(self.free):
                self._begin(island, x[top], float(f[top]), _FIRST_RADIUS)
            return
        if self.stage == "poll":
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                self._leap(island, x)
            self.stage, self.early = "start", self.early or bool(self.leap.size)
            return
        if self.stage == "step":
            comparable = max(self.f, f[0]) < 1e250 and self.expected > 0  # both feasible, and a gain was promised
            ratio = (self.f - float(f[0])) / self.expected if comparable else 1.0 * (f[0] < self.f)
            self.failed = not ratio > _POOR
            if ratio > _GOOD:
                self.radius *= min(max(2 * self.length, 0.5), 3.0)
            elif not self.failed or self.poised or f[0] == math.inf:
                self.radius *= max(min(self.length, 1.0), 0.5) * (0.5 if self.failed else 1.0)
            self.trail = [*self.trail[-self._patience :], min(self.f, float(f[top]))]
        elif not np.isfinite(f).all():
            self.radius *= 0.5
        if f[top] < self.f:
            self.x, self.f = x[top].copy(), float(f[top])
        self.early = island.nfev < self.keen_until
        self.radius, self.leads = min(max(self.radius, self.floor), _LARGEST_RADIUS), self.f <= self.record

    def _leap(self, island: Context, x: np.ndarray) -> None:
        """A Gauss-Newton step of all variables, with the integers rounded and the others making up for that."""
        whole, residuals = _whole(island), island.residuals
        if residuals.shape[1] != len(self.jacobian) or not np.isfinite(residuals).all():
            return
        (up, down), spans = np.split(residuals, 2), np.subtract(*np.split(x, 2))[range(len(whole)), whole]
        slopes, middle = (up - down).T / spans, residuals.mean(axis=0)
        columns = np.hstack([slopes, self.jacobian])
        sizes = np.linalg.norm(columns, axis=0) + 1e-300
        point = self.x.copy()
        point[whole] += (np.linalg.lstsq(columns / sizes, -middle, rcond=None)[0] / sizes)[: len(whole)]
        point[whole] = island.snapped(point)[whole]
        if (point != self.x).any():
            rest = -middle - slopes @ (point - self.x)[whole]
            point[self.free] += np.linalg.lstsq(self.jacobian, rest, rcond=None)[0]
            self.leap, self.keen_until = point, island.nfev + _EARLY * island.dim

    def _begin(self, island: Context, x: np.ndarray, f: float, radius: float) -> None:
        self.x, self.f, self.radius, self.stage = island.variation.settled(x).copy(), f, radius, "begun"
        self.polled, self.free = False, starts.free_at(island, x)
        self.axes = (island.init_high - island.init_low)[self.free] + 1e-6 * island.width[self.free]  # at a radius of 1
        self.failed, self.surveyed, self.trail, self.floor = True, False, list[float](), 0.0

    def _follow(self, island: Context) -> None:
        """Move to the best point of all, if it is new."""
        (x, scores, _), f = island.evaluated, fitness(island.evaluated[1])
        if not (len(x) and len(self.free)) or f[top := int(f.argmin())] >= self.record or scores[top, 1] == math.inf:
            return
        self.jitter *= bool(f[top] > _OVERTAKEN * self.record)
        self.record, self.leads = float(f[top]), True
        anew = self.stage == "start" or not np.array_equal(self.free, starts.free_at(island, x[top]))
        if anew or np.linalg.norm((x[top] - self.x)[self.free] / self.axes) > 3 * self.radius:
            self._begin(island, x[top], self.record, _FIRST_RADIUS)
        else:
            self.x, self.f = x[top].copy(), self.record

    def _neighbours(self, island: Context) -> tuple[np.ndarray, np.ndarray, int]:
        """The steps to them in radii, the nearest first; their residuals and g values; and the residuals' count."""
        (x, scores, g), n = island.evaluated, len(self.free)
        steps = (x - self.x)[:, self.free] / (self.radius * self.axes)
        usable = (x == self.x)[:, island.integer].all(axis=1) & (scores[:, 1] < 1e200) & np.isfinite(g).all(axis=1)
        usable[:-_RECENT] &= ~steps[:-_RECENT].any(axis=1)
        rows, most = np.flatnonzero(usable), (_AVERAGED if self.jitters else _NEIGHBOURS) * n + 2
        rows = rows[planes.thinned(steps[rows] / 8, most, 0.01)]
        found = [(row, r) for row, r in zip(rows, island.residuals_of(rows), strict=True) if r is not None]
        rows, residuals = np.array([row for row, _ in found], int), np.array([r for _, r in found], ndmin=2)
        return steps[rows], np.hstack([residuals, g[rows]]) if found else residuals, residuals.shape[1]

    def _propose(self, island: Context) -> np.ndarray | None:
        n, frame, wanted = len(self.free), self.radius * self.axes, island.wanted
        below, above = ((ends - self.x)[self.free] / frame for ends in (island.low, island.high))
        steps, outputs, m = self._neighbours(island)
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        weighted = steps / np.maximum(lengths, 1.0) * np.minimum(2.0 / lengths, 1.0) ** 2
        spread, axes = np.linalg.eigh(weighted.T @ weighted)
        if self.radius < _LEAST_RADIUS * (1e-3 if self.leads and not self.surveyed else 1):
            return None
        if spread[0] < 1e-6 or len(steps) <= n:
            self.stage = "spread"
            blind = axes.T[: max(np.count_nonzero(spread < _POISED), 1)] if len(steps) > 1 else np.eye(n)
            return self._points(island, _inside(blind, below, above))
        slopes = np.linalg.norm(outputs[:, :m] - outputs[0, :m], axis=1) / np.maximum(lengths[:, 0], 1e-9)
        tame = (slopes < _WILD * np.sqrt(np.mean(slopes[1 : 2 * n + 1] ** 2))) | (lengths[:, 0] < 2)
        tame[: 2 * n + 1] = True
        plane = planes.fit(steps[tame], outputs[tame], m)
        jacobian, gaps = plane.slopes[:m], axes.T[spread < _POISED]
        effects = np.linalg.norm(jacobian, axis=0)
        effect, misfit = math.sqrt(np.mean(effects**2)) + 1e-300, float(np.linalg.norm(plane.values[:m]))
        if len(steps) > 2 * n + 2 and (self.leads or self.jitters):
            self._set_floor(plane.jitter, effect, misfit)
        if self.radius < _LEAST_RADIUS or (len(self.trail) > self._patience and self._has_stalled()):
            return self._conclude(island, plane, m, frame)
        # Between its jumps a jittery model is smooth, so some steps stay close.
        near = self.jitters and self.radius <= 2 * self.floor and island.rng.random() < _NEAR
        step = _step(plane, m, 1.0, below, above) * (10 ** island.rng.uniform(-3, -0.5) if near else 1)
        self.length, self.poised = float(np.linalg.norm(step)), not len(gaps)
        self.expected = float(np.square(plane.values[:m]).sum() - np.square(plane.values[:m] + jacobian @ step).sum())
        if not (self.expected > 1e-12 * self.f or self.f > 1e250) and self.poised and self.radius < 1e-3:
            return self._conclude(island, plane, m, frame)
        if self.failed and len(gaps) and wanted == 1:
            self.stage, batch = "spread", _inside(gaps[:1], below, above)
        else:
            further = [_step(plane, m, reach, below, above) for reach in (3.0, 0.3)[: wanted // 3] if self.length > 0.9]
            turned = island.rng.standard_normal((wanted, n)) / math.sqrt(n)
            around = step + 0.5 * max(self.length, 0.3) * _inside(np.vstack([axes.T, turned]), below, above)
            self.stage, batch = "step", np.vstack([step, *further, around])[:wanted]
        points = self._points(island, batch)
        stretch = np.clip(effects.max() / (effects + 1e-300), 1, _MOST_STRETCH) ** _RESHAPING
        self.axes = np.minimum(
            self.axes * stretch / np.exp(np.log(stretch).mean()),
            island.width[self.free] / self.radius * _LARGEST_RADIUS,
        )
        return points

    def _set_floor(self, jitter: float, effect: float, misfit: float) -> None:
        """The least radius. It moves slowly, as a smaller region may lie within one smooth piece between the jumps."""
        stuck = len(self.trail) > 2 and self.trail[-3] - self.f < _STUCK * self.f
        close = self.radius < _SMALL and effect < _CLOSE * misfit
        if self.leads and stuck and close and jitter > max(_ROUGH * effect, _SLIGHT * misfit):
            self.jitter = max(self.jitter, jitter)  # in so small a region, curvature would not show
        elif self.leads and jitter < _SLIGHT * misfit and effect > _SIGNAL * self.jitter:
            self.jitter = self.floor = 0.0  # it was none after all
        if jitter := min(jitter, _MOST_GROWTH * self.jitter):
            # Where the jitter swamps the slopes, they seem steeper than they are.
            wanted = self.radius * (_SIGNAL * jitter / effect if effect > jitter else 2 * _SIGNAL)
            self.floor = min(self.floor**0.7 * wanted**0.3 if self.floor else wanted, _FIRST_RADIUS)

    @property
    def _patience(self) -> int:
        """The steps over which a descent must gain. Under jitter, each is also a new draw."""
        return len(self.free) + 3 if self.jitters and self.leads else len(self.free) // 2 + 3

    def _has_stalled(self) -> bool:
        behind = self.f - self.record if self.f < 1e250 else 0.0
        return self.trail[0] - self.f <= max(
            (_ROUGH_STALL if self.radius <= 2 * self.floor else _STALL) * self.f, _HOPELESS * behind
        )

    def _conclude(self, island: Context, plane: planes.Plane, m: int, frame: np.ndarray) -> np.ndarray | None:
        """The survey, if this is the best point; and after it, the descent goes on."""
        if self.leads and self.surveyed and not self.polled and len(_whole(island)):
            # Each integer's slopes, from a step to each side; see `_leap`.
            self.stage, self.polled, self.jacobian = "poll", True, plane.slopes[:m] / frame
            return _polls(island, self.x)
        if not (self.leads and (not self.surveyed or (self.jitters and island.rng.random() < _RETURN))):
            self.record = math.inf if self.jitters and island.rng.random() < _RETURN else self.record
            return None
        width = island.width[self.free]
        _, singular, axes = np.linalg.svd(plane.slopes[:m] / frame * width, full_matrices=m < len(width))
        change = max(
            _SURVEYED * min(plane.jitter, _MOST_GROWTH * self.jitter),
            _LEAST_SURVEYED * np.linalg.norm(plane.values[:m]),
        )
        reach = change / np.pad(singular + 1e-300, (0, len(width) - len(singular)), "minimum")
        moves = (
            np.clip(reach * island.rng.uniform(0.7, 1.4, len(width)), 1e-11, _LONGEST_SURVEY)[:, None] * axes * width
        )
        # Each point moves along all the axes, which averages the jitter far better than one at a time.
        moves = math.sqrt(len(moves)) * np.linalg.qr(island.rng.standard_normal(moves.shape))[0] @ moves
        self.stage, self.surveyed, self.trail, self.failed = "spread", True, [], False
        points = self._points(island, np.vstack([moves, -moves]) / frame)
        self.radius = min(3 * self.radius, _LARGEST_RADIUS)
        return points

    def _points(self, island: Context, steps: np.ndarray) -> np.ndarray:
        x = np.tile(self.x, (len(steps), 1))
        x[:, self.free] += steps * self.radius * self.axes
        return x


def _whole(island: Context) -> np.ndarray:
    return np.flatnonzero(island.integer & (island.width > 0) & ~island.variation.bound)


def _polls(island: Context, x: np.ndarray) -> np.ndarray:
    """`x` with one integer at its next value: all the steps up, and then all the steps down."""
    moved = np.eye(island.dim, dtype=bool)[_whole(island)]
    return np.vstack([np.where(moved, island.adjacent(x, side), x) for side in (1, -1)])


def _inside(steps: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Each to the side on which the box cuts less off it."""
    forward, backward = (np.linalg.norm(np.clip(side * steps, below, above), axis=1) for side in (1, -1))
    return steps * np.where(backward > forward, -1.0, 1.0)[:, None]


def _step(plane: planes.Plane, m: int, reach: float, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Levenberg's, with the least damping that keeps it about so short."""
    jacobian, residuals = plane.slopes[:m], plane.values[:m]
    q, r = np.linalg.qr(jacobian)
    residuals, damping = residuals @ q, (1e-22 if len(plane.values) == m else 1e-14) * np.square(r).sum() + 1e-300
    for _ in range(60):
        if len(plane.values) == m:
            step = damped_step(r, residuals, damping, below, above)
        else:
            hessian = r.T @ r + damping * np.eye(len(below))
            limits = np.maximum(below, -reach), np.minimum(above, reach)
            step = constrained_step(hessian, residuals @ r, *limits, plane.values[m:], plane.slopes[m:])[0]
        if (length := np.linalg.norm(step)) <= 1.2 * reach:
            break
        damping *= max(length / reach, 4.0)
    return step * min(1.2 * reach / (length + 1e-300), 1.0)
