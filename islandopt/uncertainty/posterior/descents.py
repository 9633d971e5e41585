"""Finding the posterior's modes, by Levenberg-Marquardt descents from starts that lie apart.

A descent's trials have its number as their track. Each round gives it a point and a step along each axis from there.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...trials.purposes import DESCENT, EXPLORE, IMAGE
from .. import drawing
from .data import PRIOR_VARIANCE, THIRD_DIFFERENCE, Box, Data

NEGLIGIBLE = 15.0  # A mode whose misfit is so far above the least has no weight to speak of.
_FIRST_RADIUS, _MOST_RADIUS = 0.3, 0.6  # of a step, in box widths
_DIFFERENCE = 1e-3, 1e-2  # the range of a difference's length, in box widths
_OF_VALUE, _OF_SIGNAL = 0.02, 0.03  # It is no more than this share of the value, or of the residuals' usual size.
# But it is to change the residuals by so many times their jitter, up to this length.
_OVER_JITTER, _LONGEST = 12.0, 0.06
_CONVERGED = 1.0  # a misfit that is left to gain
_MOST_STEPS, _MOST_MISSES, _SLOW = 14, 3, 0.1  # A poor descent ends if it can gain less than this share.
_SAME = 4.0  # Ends within so many standard deviations, times the root of the dimension, are one mode.
_HEADING = 0.3  # A descent heads for a known mode if its full step leaves less than this share of the way.
_MOST_CANDIDATES, _MOST_FOLDING = 1500, 16.0
_RUGGED, _OFTEN_MET = 0.5, 3  # the share of descents that are poor; and meetings that are then needed, for each mode
_BESIDE = 0.1  # box widths
_UNSEEN = 0.07  # the share of the box that unknown basins may probably fill


class Linear(NamedTuple):
    u: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray  # a column a coordinate
    variance: float  # of the noise

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def precision(self) -> np.ndarray:
        """Of Laplace's approximation, with the prior's."""
        return self.jacobian.T @ self.jacobian / self.variance + np.eye(len(self.u)) / PRIOR_VARIANCE

    def squares_at(self, u: np.ndarray) -> float:
        return float(np.square(self.residuals + self.jacobian @ (u - self.u)).sum())

    def step(self, radius: float) -> np.ndarray:
        """The end of the best step within the box and the radius."""
        slopes = self.jacobian.T @ self.residuals
        free = ~(((self.u <= 0) & (slopes > 0)) | ((self.u >= 1) & (slopes < 0)))
        strengths, axes = np.linalg.eigh(self.jacobian[:, free].T @ self.jacobian[:, free])
        dampings = np.geomspace(1e-12, 1e6, 73)[:, None] * (strengths.max(initial=0.0) + 1e-200)
        ends = np.tile(self.u, (len(dampings), 1))
        ends[:, free] -= (slopes[free] @ axes / (np.maximum(strengths, 0) + dampings)) @ axes.T
        near = np.clip(ends[np.linalg.norm(ends - self.u, axis=1) <= radius], 0, 1)
        return min(near, key=self.squares_at, default=self.u)


@dataclass
class Descent:
    track: int
    start: np.ndarray
    best: Linear | None = None  # None if it has only failed
    radius: float = _FIRST_RADIUS
    steps: int = 0
    misses: int = 0  # steps in a row that were no gain
    ended: bool = False
    is_poor: bool = False  # It has ended in a minimum that is negligible.
    is_mode: bool = False  # It has not ended at another's, nor is it negligible.

    def take(self, at: np.ndarray, found: Linear | None) -> None:
        length = float(np.linalg.norm(at - self.best.u)) if self.best else 0.0
        if found and (not self.best or found.squares < self.best.squares):
            self.best, self.misses, self.radius = found, 0, min(max(self.radius, 2 * length), _MOST_RADIUS)
        else:
            self.misses, self.radius = self.misses + 1, length / 4
        self.steps += 1


class Descents:
    def __init__(self, data: Data, box: Box) -> None:
        self._data, self._box, record = data, box, data.record
        self._roughness, found = data.roughness, dict[int, Descent]()
        rows = record.rows(DESCENT)
        for number, track in dict.fromkeys(zip(record.round[rows].tolist(), record.track[rows].tolist(), strict=True)):
            block = rows[(record.round[rows] == number) & (record.track[rows] == track)]
            found.setdefault(track, Descent(track, data.u[block[0]])).take(data.u[block[0]], self._linear(block))
        self.all = sorted(found.values(), key=lambda d: d.best.squares if d.best else math.inf)
        for place, descent in enumerate(self.all):
            self._judge(descent, [d.best for d in self.all[:place] if d.is_mode and d.best])

    def _linear(self, block: np.ndarray) -> Linear | None:
        data, centre, others = self._data, block[0], block[1:][self._data.whole[block[1:]]]
        if not (data.whole[centre] and len(others)):
            return None
        steps, changes = data.u[others] - data.u[centre], data.residuals[others] - data.residuals[centre]
        variance = float(data.noise.variance(data.squares[centre]))
        return Linear(
            data.u[centre], data.residuals[centre], np.linalg.lstsq(steps, changes, rcond=None)[0].T, variance
        )

    def _judge(self, descent: Descent, modes: list[Linear]) -> None:
        if (here := descent.best) is None:
            descent.ended = True
            return
        target = here.step(math.inf)
        misfit, hoped = self._data.noise.misfit(np.array([here.squares, here.squares_at(target)])) - self._data.least
        is_slow = hoped > NEGLIGIBLE and descent.steps > 1 and here.squares_at(target) > (1 - _SLOW) * here.squares
        is_spent = descent.steps >= _MOST_STEPS or descent.misses >= _MOST_MISSES
        is_known = any(self._leads_to(here.u, target, mode) or self._explains(mode, here) for mode in modes)
        is_close = bool(modes) and misfit < self._box.dim + self._roughness / 2  # Its patch can do the rest.
        descent.ended = is_close or bool(
            misfit - hoped < _CONVERGED + self._roughness / 2 or is_slow or is_spent or is_known
        )
        descent.is_mode = not is_known and (not modes or (descent.ended and misfit < NEGLIGIBLE + self._box.dim))
        descent.is_poor = descent.ended and not (is_known or descent.is_mode)

    def _leads_to(self, u: np.ndarray, target: np.ndarray, mode: Linear) -> bool:
        before, after = (math.sqrt(max(way @ mode.precision @ way, 0)) for way in (u - mode.u, target - mode.u))
        is_heading = after < _HEADING * before and np.linalg.norm(target - mode.u) < _HEADING * np.linalg.norm(
            u - mode.u
        )
        return bool(is_heading or min(before, after) < _SAME * math.sqrt(len(u) * (1 + self._roughness / 2)))

    def _explains(self, mode: Linear, here: Linear) -> bool:
        """Whether the slopes at a mode still hold here, so that one step would lead there."""
        change, way = here.residuals - mode.residuals, here.u - mode.u
        of_jitter = math.sqrt(2 * self._data.jitter) * (1 + np.linalg.norm(way) / _LONGEST)
        return bool(np.linalg.norm(change - mode.jacobian @ way) < _HEADING * np.linalg.norm(change) + of_jitter)

    @property
    def modes(self) -> list[Linear]:
        """The best first."""
        return [descent.best for descent in self.all if descent.is_mode and descent.best]

    @property
    def finished(self) -> int:
        """Those that have ended. One that began beside a known mode says nothing of other basins."""
        ended, modes = (descent for descent in self.all if descent.ended and descent.best), self.modes
        return sum(d.is_mode or all(np.linalg.norm(d.start - mode.u) > _BESIDE for mode in modes) for d in ended)

    @property
    def are_basins_small(self) -> bool:
        """Whether the fit has many poor minima, and its modes were so seldom met that their like may lie unseen."""
        data, ended, modes = self._data, [d for d in self.all if d.ended and d.best], self.modes
        if (poor := sum(descent.is_poor for descent in ended)) < _RUGGED * len(ended):
            return False
        rows = (rows := data.record.rows(EXPLORE, IMAGE))[data.whole[rows]]
        points = (Linear(data.u[row], data.residuals[row], np.empty(0), 1.0) for row in rows)
        met = len(ended) - poor + sum(any(self._explains(mode, point) for mode in modes) for point in points)
        return met < _OFTEN_MET * (1 + len(modes))

    @property
    def under_way(self) -> list[Descent]:
        return [descent for descent in self.all if not descent.ended]

    def has_strays(self) -> bool:
        """Whether a mirror image or the like fits well, far from where any descent has been."""
        data = self._data
        rows = (images := data.record.rows(IMAGE))[data.misfit[images] < data.least + NEGLIGIBLE]
        gaps = drawing.squared_distances(data.u[rows], data.u[data.record.rows(DESCENT)])
        return bool((gaps.min(axis=1, initial=math.inf) > _BESIDE**2).any())

    def starts(self, n: int) -> list[np.ndarray]:
        """Good points that are far from any better one, and so probably in another basin (Preuss, 2010)."""
        data, record = self._data, self._data.record
        order = np.argsort(data.misfit, kind="stable")[: min(np.count_nonzero(record.valued), _MOST_CANDIDATES)]
        gaps = np.sqrt(drawing.squared_distances(data.u[order], data.u[order]))
        visited = record.purpose[order] == DESCENT
        gaps = np.where(np.tri(len(order), k=-1, dtype=bool) | visited, gaps, 2 * math.sqrt(self._box.dim))
        is_good = data.misfit[order] < data.least + NEGLIGIBLE
        promise = np.where(is_good, 4.0, 1 - 0.7 * np.arange(len(order)) / max(len(order), 1))
        promise *= self._folding(order)
        found, nearest = [], gaps.min(axis=1, initial=math.inf)
        for _ in range(n if len(order) else 0):
            if nearest[row := int((promise * nearest).argmax())] > _DIFFERENCE[1]:
                u = data.u[order[row]]  # A start lies just beside it, so that no point is paid for twice.
                found.append(u + np.where(u > 0.5, -0.01, 0.01) * self._usual_lengths(u))
            nearest = np.minimum(nearest, np.linalg.norm(data.u[order] - data.u[order[row]], axis=1))
        return found

    def _folding(self, rows: np.ndarray) -> np.ndarray:
        """Above 1 for a point that fits better than any mode's slopes foresee, as one does near a mirror image."""
        data, ratios = self._data, []
        for mode in self.modes:
            foreseen = np.linalg.norm((data.u[rows] - mode.u) @ mode.jacobian.T, axis=1)
            ratios.append(foreseen / np.sqrt(data.squares[rows] + 1e-200))
        return np.clip(np.min(ratios, axis=0), 1, _MOST_FOLDING) ** 0.5 if ratios else np.ones(len(rows))

    def block(self, u: np.ndarray, earlier: Linear | None) -> np.ndarray:
        """The point, and a step along each axis, toward the middle of the box."""
        data, lengths = self._data, self._usual_lengths(u)
        signal = math.sqrt(np.quantile(data.squares[data.record.valued], 0.9))
        slopes = np.linalg.norm(earlier.jacobian, axis=0) + 1e-200 if earlier else signal / 3 + 1e-200
        lengths = np.minimum(lengths, _OF_SIGNAL * signal / slopes + 1e-9)
        lengths = np.maximum(lengths, np.minimum(_OVER_JITTER * math.sqrt(data.jitter) / slopes, _LONGEST))
        return np.vstack([u, u + np.diag(np.where(u > 0.5, -lengths, lengths))])

    def _usual_lengths(self, u: np.ndarray) -> np.ndarray:
        return np.clip(_OF_VALUE * self._box.sizes(u), *_DIFFERENCE)

    def line(self) -> np.ndarray:
        """Points beside the best, which are so close that only jitter could bend the residuals along them."""
        u = self._data.u[self._data.misfit.argmin()]
        step = np.where(u > 0.5, -0.05, 0.05) * self._usual_lengths(u)
        return u + np.arange(1, len(THIRD_DIFFERENCE) + 1)[:, None] * step


def needed(modes: int) -> int:
    """Descents, after which the basins not yet seen are probably small.

    With n descents and w modes their share is w (w + 1) / (n (n - 1)), by Boender and Rinnooy Kan (1987). The search
    among the first mode's images stands for the descents that a second one would call for.
    """
    counted = max(modes - 1, 1)
    return math.ceil(0.5 + math.sqrt(0.25 + counted * (counted + 1) / _UNSEEN)) + (modes > 1)
