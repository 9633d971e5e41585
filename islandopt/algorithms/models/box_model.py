"""Gaussian processes of a run's objectives, constraints and failures, and what they make of new points."""

import math
from typing import NamedTuple

import numpy as np

from ..dominance import crowded_order
from . import gaussian
from .gaussian import GaussianProcess, Output
from .improvement import Undominated

_MOST_LIMITS = 12  # constraints with a process each; those that are broken least often share the last
_FIRST_STEPS, _LATER_STEPS = 25, 10  # of the descent that fits a process's settings
_MARGIN = 0.1  # of the front's span, by which the hypervolume's reference point lies beyond it
_HUGE = 1e100  # such a value counts as a failure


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
    """`settings` has those of each process by name. They are fitted if they are missing, or if `refit`."""

    def __init__(
        self, data: Data, unordered: np.ndarray, settings: dict[str, np.ndarray], noisy: bool, refit: bool
    ) -> None:
        gaps: list[np.ndarray] = []

        def process(name: str, values: np.ndarray, origin: float) -> GaussianProcess:
            rows = np.isfinite(values)
            output = Output(values[rows], origin)
            if refit or name not in settings:
                gaps[:] = gaps or [gaussian.squared_gaps(data.x, data.x, unordered)]
                among = gaps[0] if rows.all() else gaps[0][np.ix_(rows, rows)]
                starts = [(settings[name], _LATER_STEPS)] if name in settings else []
                if not starts or name[0] == "f":  # an objective's first fits may have led into a poor optimum
                    starts.append((gaussian.usual_settings(len(unordered), noisy), _FIRST_STEPS))
                fits = (gaussian.fitted(start, among, output, noisy, steps) for start, steps in starts)
                settings[name] = min(fits, key=lambda fit: fit[0])[1]
            return GaussianProcess(data.x[rows], unordered, output, settings[name])

        columns = np.where(data.usable, data.scores[:, 1:].T, math.nan) if data.usable.any() else ()
        self.objectives = [process(f"f{i}", column, np.nanmin(column)) for i, column in enumerate(columns)]
        self.limits = [process(name, column, 0.0) for name, column in _limits(data).items()]
        if noisy:
            data = Data(data.x, self.expected(data.x)[0], data.g).rows(data.usable)
        data = data.rows(data.ranked())
        self.best_first = data.x
        self.values = data.scores[(data.scores[:, 0] == 0) & data.usable, 1:]  # of the feasible points, best first
        self.spans = np.array([np.ptp(column[np.isfinite(column)]) or 1.0 for column in columns])

    def expected(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of scores, and the standard errors of their objectives."""
        values, errors = Outlook(self, x).values()
        excess = [np.maximum(process.unwarped(process.at(x).mean), 0) for process in self.limits]
        return np.column_stack([sum(excess, np.zeros(len(x))), values]), errors


class Outlook:
    """What some points promise, given those that are expected to be evaluated before them."""

    def __init__(self, model: BoxModel, x: np.ndarray) -> None:
        self._objectives = [process.at(x) for process in model.objectives]
        self._limits = [process.at(x) for process in model.limits]
        self._front, self._spans, self._size = model.values, model.spans, len(x)
        self._open: Undominated | None = None

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """The objectives' medians, and how far below them one standard deviation reaches."""
        medians = [belief.process.unwarped(belief.mean) for belief in self._objectives]
        lower = [belief.process.unwarped(belief.mean - belief.spread) for belief in self._objectives]
        return np.transpose(medians), np.maximum(np.subtract(medians, lower).T, 1e-12 * self._spans)

    def expect(self, row: int) -> None:
        """The point is taken to give just what is expected of it, which makes others like it worthless."""
        if self._objectives and all(belief.mean[row] <= 0 for belief in self._limits):
            values = np.array([belief.process.unwarped(belief.mean[row]) for belief in self._objectives])
            if not (self._front <= values).all(axis=1).any():
                self._front, self._open = np.vstack([values, self._front]), None
        for belief in *self._objectives, *self._limits:
            belief.expect(row)

    def promise(self) -> np.ndarray:
        """The logarithm of each point's expected gain, times its chance of being feasible and of not failing."""
        from scipy.special import log_ndtr

        found = sum((log_ndtr(-belief.mean / belief.spread) for belief in self._limits), np.zeros(self._size))
        if not len(self._front):
            return found
        self._open = self._open or self._undominated()
        mean, spread = self.values()
        return found + np.log(self._open.expected_gain(mean / self._spans, spread / self._spans) + 1e-300)

    def _undominated(self) -> Undominated:
        values = self._front / self._spans
        if values.shape[1] == 1:
            return Undominated(values[:0], values.min(axis=0))
        beaten = ((values[:, None] <= values).all(axis=2) & (values[:, None] < values).any(axis=2)).any(axis=0)
        front = values[~beaten]
        return Undominated(front, front.max(axis=0) + _MARGIN * np.maximum(np.ptp(front, axis=0), _MARGIN))
