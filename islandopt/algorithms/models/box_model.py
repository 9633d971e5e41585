"""Gaussian processes of a run's objectives, constraints and failures, and what they make of new points."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..dominance import crowded_order, non_dominated
from . import gaussian
from .gaussian import GaussianProcess, Output
from .improvement import Undominated

_MOST_LIMITS = 12  # constraints with a process each; those that are broken least often share the last
_FIRST_STEPS, _LATER_STEPS = 25, 10  # of the descent that fits a process's settings
_LEAST_SPAN = 0.1  # as which a front's span counts, as a share of that of all values
_CAUTION = 4.0  # the power of a point's chance not to fail, as nothing else tells the processes to keep away
_TIE, _TIES = 1e-9, 3  # values within this share of their span are the same; and so many of them are no chance
_HUGE = 1e100  # such a value counts as a failure
_EXACT = 1e-3  # a constraint whose noise has less than this share of its variance is taken as it was drawn


class Data(NamedTuple):
    """Evaluations, with coordinates in box widths."""

    x: np.ndarray
    scores: np.ndarray
    g: np.ndarray

    def rows(self, rows: np.ndarray) -> "Data":
        return Data(*(part[rows] for part in self))

    @property
    def usable(self) -> np.ndarray:
        return (np.abs(self.scores[:, 1:]) < _HUGE).all(axis=1)

    def ranked(self) -> np.ndarray:
        violation, values = self.scores[:, 0], self.scores[:, 1:]
        return crowded_order(violation, values) if values.shape[1] > 1 else np.lexsort((values[:, 0], violation))


def _limits(data: Data) -> dict[str, np.ndarray]:
    """Columns that are met at 0 and below, and NaN where unknown: each constraint that has been broken, and failure."""
    g = np.where(np.abs(data.g) < _HUGE, data.g, math.nan)
    broken = (g > 0).sum(axis=0)
    order = [j for j in np.argsort(-broken, kind="stable").tolist() if broken[j]]
    found = {f"g{j}": g[:, j] for j in order[:_MOST_LIMITS]}
    if rest := order[_MOST_LIMITS:]:
        found["rest"] = (g[:, rest] / np.nanmax(np.abs(g[:, rest]), axis=0)).max(axis=1)
    # A known point may have only the sum of its violations, which then counts as a failure does.
    failed = ~data.usable | ((data.scores[:, 0] > 0) & np.isnan(g).all(axis=1))
    return found | ({"failed": np.where(failed, 1.0, -1.0)} if failed.any() else {})


class BoxModel:
    """`settings` has those of each process by name. They are fitted if they are missing, or if `refit`.

    Points `outside` the box inform the processes, but are not what a new point has to beat.
    """

    def __init__(
        self,
        data: Data,
        unordered: np.ndarray,
        settings: dict[str, np.ndarray],
        noisy: bool,
        refit: bool,
        outside: Data | None = None,
        metric: gaussian.Metric | None = None,
    ) -> None:
        inside, data = data, Data(*map(np.vstack, zip(data, outside, strict=True))) if outside else data
        gaps: list[np.ndarray] = []

        def process(name: str, values: np.ndarray, origin: float) -> GaussianProcess:
            rows = np.isfinite(values)
            output = Output(values[rows], origin)
            if refit or name not in settings:
                gaps[:] = gaps or [(metric or partial(gaussian.squared_gaps, unordered=unordered))(data.x, data.x)]
                among = gaps[0] if rows.all() else gaps[0][np.ix_(rows, rows)]
                starts = [(settings[name], _LATER_STEPS)] if name in settings else []
                # An objective's first fits may have led into a poor optimum.
                if not starts or name.startswith("objective"):
                    starts.append((gaussian.usual_settings(among.shape[-1], noisy), _FIRST_STEPS))
                fits = (gaussian.fitted(start, among, output, noisy, steps) for start, steps in starts)
                settings[name] = min(fits, key=lambda fit: fit[0])[1]
            return GaussianProcess(data.x[rows], unordered, output, settings[name], metric=metric)

        columns = np.where(data.usable, data.scores[:, 1:].T, math.nan) if data.usable.any() else ()
        self.objectives = [process(f"objective {i}", column, np.nanmin(column)) for i, column in enumerate(columns)]
        self.limits = {name: process(name, column, 0.0) for name, column in _limits(data).items()}
        self.spans = np.array([np.ptp(column[np.isfinite(column)]) or 1.0 for column in columns])
        # A least value that several points share, as a zero does, is taken to be the least that there is.
        least = np.array([np.nanmin(column) for column in columns]) + _TIE * self.spans
        self._floors = np.array(
            [low if (c <= low).sum() >= _TIES else -math.inf for c, low in zip(columns, least, strict=True)]
        )
        self.ambition = 0.0  # standard deviations of a process, by which a point must beat the front to gain
        self.margin = 0.1  # of the front's span, by which the hypervolume's reference point lies beyond it
        self._open: tuple[np.ndarray, Undominated] | None = None
        data = self.smoothed(inside.rows(inside.usable))[0] if noisy and self.objectives else inside
        data = data.rows(data.ranked())
        self.best_first = data.x
        self.values = data.scores[(data.scores[:, 0] == 0) & data.usable, 1:]  # of the feasible points, best first

    def undominated(self, values: np.ndarray) -> Undominated:
        """By these rows of objectives. The latest is kept, as it is slow to make."""
        if self._open is None or not np.array_equal(self._open[0], values):
            if values.shape[1] == 1:
                front, reference = values[:0], values.min(axis=0)
            else:
                front = values[np.sort(non_dominated(np.column_stack([np.zeros(len(values)), values])))]
                reference = front.max(axis=0) + self.margin * np.maximum(
                    np.ptp(front, axis=0), _LEAST_SPAN * self.spans
                )
            self._open = values, Undominated(front, reference, self._floors if values.shape[1] > 1 else None)
        return self._open[1]

    def smoothed(self, data: Data) -> tuple[Data, np.ndarray]:
        """Noisy evaluations with the scores that the processes expect there, and their objectives' standard errors.

        A point is feasible only if it was so when drawn, and is expected to meet each constraint that has noise.
        """
        rows, beliefs = np.arange(len(data.x)), [process.at(data.x) for process in self.objectives]
        values = np.transpose([belief.process.unwarped(belief.mean) for belief in beliefs])
        upper = np.transpose([belief.process.unwarped(belief.mean + belief.spread(rows)) for belief in beliefs])
        noisy = [process for name, process in self.limits.items() if name != "failed" and process.noise > _EXACT]
        excess = sum((np.maximum(p.unwarped(p.at(data.x).mean), 0) for p in noisy), np.zeros(len(rows)))
        return Data(data.x, np.column_stack([np.maximum(excess, data.scores[:, 0]), values]), data.g), upper - values


class Outlook:
    """What some points promise, if those that are `out` give what is expected of them."""

    def __init__(self, model: BoxModel, x: np.ndarray, out: np.ndarray | None = None) -> None:
        self._model, self._front, self._rows = model, model.values, np.arange(len(x))
        both = x if out is None else np.vstack([x, out])
        self._objectives = [process.at(both) for process in model.objectives]
        self._limits = [process.at(both) for process in model.limits.values()]
        for row in range(len(x), len(both)):
            self._extend_front(row)
        for belief in (*self._objectives, *self._limits) if len(both) > len(x) else ():
            belief.expect_first(np.arange(len(x), len(both)))

    def expect(self, row: int) -> None:
        """The point is taken to give just what is expected of it, which makes others like it worthless."""
        self._extend_front(row)
        for belief in *self._objectives, *self._limits:
            belief.expect(row)

    def _extend_front(self, row: int) -> None:
        if self._objectives and all(belief.mean[row] <= 0 for belief in self._limits):
            values = np.array([belief.process.unwarped(belief.mean[row]) for belief in self._objectives])
            if not (self._front <= values).all(axis=1).any():
                self._front = np.vstack([values, self._front])

    def promise(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The logarithm of each point's expected gain, times its chance of being feasible and of not failing."""
        from scipy.special import log_ndtr

        rows = self._rows if rows is None else rows
        found = np.zeros(len(rows))
        for name, limit in zip(self._model.limits, self._limits, strict=True):
            found += (_CAUTION if name == "failed" else 1) * log_ndtr(-limit.mean[rows] / limit.spread(rows))
        if len(self._front):
            mean = np.transpose(
                [belief.mean[rows] + self._model.ambition * belief.process.scale for belief in self._objectives]
            )
            spread = np.transpose([belief.spread(rows) for belief in self._objectives])
            warps = [belief.process.warp for belief in self._objectives]
            found += np.log(self._model.undominated(self._front).expected_gain(mean, spread, warps) + 1e-300)
            if len(self._objectives) == 1:  # a point that is known to within the noise has little more to teach
                noise = self._objectives[0].process.scale * math.sqrt(self._objectives[0].process.noise)
                found += np.log1p(-noise / np.hypot(noise, spread[:, 0]))
        return np.where(found > -_HUGE, found, -_HUGE)
