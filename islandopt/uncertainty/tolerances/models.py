"""Gaussian processes of the objective and the constraints, over the values that parts really have.

A design's value and its deviation count only by their sum, so a variable that scatters is one input, and every part
of every design informs the same models.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...algorithms.models import gaussian
from ...problem.problem import Problem
from ...problem.scatter import ends
from ...problem.space import Space
from .. import drawing
from ..boundary import Boundary
from ..campaign import Record
from .parts import by_design

_MOST_POINTS, _NEAREST, _MOST_TUNED = 320, 220, 110  # in a model; of those, the nearest; to fit its settings on
_APART = 1e-3  # Points that are closer are one to a model.
_TUNING_STEPS = 25
_MOST_LIMITS = 10  # models of constraints. The last stands for all the constraints that have none of their own.
_REACH = 4.0  # scores, to which the inputs are scaled
_CONSTANT_WIDTH = 0.3  # of the range of a constant that scatters, against that of a variable, as it is nearly linear
_LOG_FROM = 2.0  # A positive input goes by its logarithm if its ends differ by this factor, which suits power laws.
_BLOCK = 1024  # rows that are predicted at once, to stay in the processor's cache
_FIXED = 0.05  # A model that varies among the parts of one design by this share of its whole spread is not fixed.
_OFTEN = 0.15  # a share of the points
_BOUNDARY_ERROR = 0.1  # of the boundary of failures, as a share of its spread among parts


class Inputs:
    """Scales the values of points to about the unit box."""

    def __init__(self, space: Space) -> None:
        self._space, varies = space, space.low < space.high
        self._columns = [j for j in range(space.width) if varies[j] or j in space.spreads]
        self.unordered = space.unordered[self._columns]
        spans = np.array([self._span(j) for j in self._columns])
        self._is_log = (spans[:, 0] > 0) & (spans[:, 1] > _LOG_FROM * spans[:, 0])
        self._floor = spans[:, 0] / 100
        self._low, high = self._warped(spans.T)
        self._width = (high - self._low) / np.where(varies[self._columns], 1, _CONSTANT_WIDTH)

    def _span(self, j: int) -> tuple[float, float]:
        if self._space.unordered[j]:
            return 0.0, 1.0
        low, high = ends(self._space.parts[j])
        if spread := self._space.spreads.get(j):
            below, above = spread.deviation(np.array([-_REACH, _REACH]), np.array([low, high]))
            return low + below, high + above
        return low, high

    def _warped(self, values: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(values, self._floor), out=np.zeros_like(values), where=self._is_log)
        return np.where(self._is_log, logs, values)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        space = self._space
        values = space.values(x)
        values[:, list(space.spreads)] += x[:, space.width :]
        return (self._warped(values[:, self._columns]) - self._low) / self._width


class Limit(NamedTuple):
    """The model of one constraint, or of the worst of several."""

    process: gaussian.GaussianProcess
    columns: np.ndarray  # of the g values
    scales: np.ndarray  # by which those are divided

    def worst(self, g: np.ndarray) -> np.ndarray:
        return (g[:, self.columns] / self.scales).max(axis=1)


class Models:
    """Their *margins* are the warped constraints, which are met at 0 and below."""

    def __init__(self, problem: Problem, record: Record, focus: np.ndarray) -> None:
        """Some evaluation must have a value. They are most exact around the design `focus`."""
        self._inputs = inputs = Inputs(problem.space)
        x, g, valued = inputs(record.x), record.g(), record.valued
        chosen = np.flatnonzero(valued)[_chosen(x[valued], inputs(focus[None])[0])]
        self._x, self._tuned = x[chosen], np.linspace(0, len(chosen) - 1, min(len(chosen), _MOST_TUNED)).astype(int)
        self._gaps = gaussian.squared_gaps(self._x[self._tuned], self._x[self._tuned], inputs.unordered)
        values = record.made.scores.value[chosen]
        self.objective = self._process(values, float(values.min()))
        self._zeros = _meaning_of_zero(g[valued])
        g = np.where(g == 0, self._zeros, g)
        # A constraint that has one value wherever it is met gives no warning, and is like a failure.
        is_abrupt = np.array([len(np.unique(c[c <= 0])) == 1 and (c > 0).any() for c in g[valued].T], bool)
        # One that is the same for all parts of a design has no chance: it is met or not.
        scatters = _scatters(problem.space, record.x[valued], g[valued])
        self.limits, fixed = (self._limits(g[chosen], np.flatnonzero(c & ~is_abrupt)) for c in (scatters, ~scatters))
        moved = inputs(np.where(np.arange(len(focus)) < problem.space.width, focus, record.x[valued]))
        varies = [
            np.ptp(limit.process.mean_at(moved)) > _FIXED * limit.process.mean_at(self._x).std() for limit in fixed
        ]
        self.limits += itertools.compress(fixed, varies)
        self.fixed = [limit for limit, rarely in zip(fixed, varies, strict=True) if not rarely]
        broken = np.array_split(g[valued][:, is_abrupt] > 0, min(max(is_abrupt.sum(), 1), _MOST_LIMITS), axis=1)
        self._boundaries = [Boundary(x[valued], np.asarray(group.any(axis=1))) for group in broken if group.size]
        # A point that was not evaluated, as it breaks a constraint, is no sign of where the objective fails.
        refused = np.array([not ok and problem.forbids(p) for ok, p in zip(valued, record.x, strict=True)])
        for failed, among in (~valued, ~refused), (refused, valued | refused):
            self._boundaries += [Boundary(x[among], failed[among])] if failed[among].any() else []

    def _limits(self, g: np.ndarray, columns: np.ndarray) -> list[Limit]:
        columns = columns[np.ptp(g[:, columns], axis=0) > 0]
        if not len(columns):
            return []
        scales = g[:, columns].std(axis=0)
        decisive = np.bincount((g[:, columns] / scales).argmax(axis=1), minlength=len(columns))
        groups = np.split(np.argsort(-decisive, kind="stable"), range(1, min(len(columns), _MOST_LIMITS)))
        worst = [(g[:, columns[group]] / scales[group]).max(axis=1) for group in groups]
        return [
            Limit(self._process(y, 0.0), columns[group], scales[group]) for y, group in zip(worst, groups, strict=True)
        ]

    def _process(self, values: np.ndarray, origin: float) -> gaussian.GaussianProcess:
        few, usual = gaussian.Output(values[self._tuned], origin), gaussian.usual_settings(self._x.shape[1], False)
        fits = {
            smooth: gaussian.fitted(usual, self._gaps, few, False, _TUNING_STEPS, smooth) for smooth in (True, False)
        }
        smooth = min(fits, key=lambda smooth: fits[smooth][0])
        output = gaussian.Output(values, origin)
        return gaussian.GaussianProcess(self._x, self._inputs.unordered, output, fits[smooth][1], smooth)

    def margins(self, x: np.ndarray, only: int | None = None) -> np.ndarray:
        """A column for each of the `limits`, and then one for each boundary; or `only` that column."""
        models: list[Callable[[np.ndarray], np.ndarray]] = [limit.process.mean_at for limit in self.limits]
        models += self._boundaries
        models, inputs = models if only is None else [models[only]], self._inputs(x)
        found = np.empty((len(x), len(models)))
        for first in range(0, len(x), _BLOCK):
            for column, model in zip(found.T, models, strict=True):
                column[first : first + _BLOCK] = model(inputs[first : first + _BLOCK])
        return found

    @property
    def jitters(self) -> np.ndarray:
        """For each margin, the standard deviation of what no smooth model explains."""
        found = [limit.process.scale * math.sqrt(limit.process.noise) for limit in self.limits]
        return np.array(found + [0.0] * len(self._boundaries))

    def doubts(self, x: np.ndarray) -> np.ndarray:
        """For each margin, the standard deviation of its model's error."""
        inputs = self._inputs(x)
        found = [limit.process.at(inputs).spread(np.arange(len(x))) for limit in self.limits]
        return np.array(found + [np.zeros(len(x))] * len(self._boundaries)).reshape(-1, len(x)).T

    def nominal(self, designs: np.ndarray, caution: float) -> np.ndarray:
        """A column for the objective, and one for each `fixed` constraint; each raised by so many of its errors."""
        inputs, rows = self._inputs(designs), np.arange(len(designs))
        beliefs = (process.at(inputs) for process in (self.objective, *(limit.process for limit in self.fixed)))
        return np.column_stack([belief.mean + caution * belief.spread(rows) for belief in beliefs])

    def errors(self, x: np.ndarray, g: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """For each margin, its root mean square error at these evaluated points. It varies by `spreads` among parts."""
        found, valued = _BOUNDARY_ERROR * spreads, ~np.isnan(g).any(axis=1)
        g = np.where(g[:, : len(self._zeros)] == 0, self._zeros, g[:, : len(self._zeros)])
        if valued.any() and self.limits:
            real = np.column_stack([limit.process.warp(limit.worst(g[valued]))[0] for limit in self.limits])
            found[: len(self.limits)] = np.square(real - self.margins(x[valued])[:, : len(self.limits)]).mean(0) ** 0.5
        return found

    def left_out_errors(self) -> np.ndarray:
        """For each of the `limits`, the usual error at the points near the focus, had its model not known each."""
        found = (np.abs(limit.process.left_out() - limit.process.mean_at(self._x)) for limit in self.limits)
        return np.array([np.quantile(errors[: max(len(errors) // 4, 1)], 0.7) for errors in found])


def _chosen(x: np.ndarray, focus: np.ndarray) -> np.ndarray:
    """The rows to learn from: those nearest to the focus, and then others from all over."""
    order = np.argsort(np.square(x - focus).sum(axis=1), kind="stable")
    near = order[drawing.thinned(x[order], _APART, _NEAREST)]
    rest = order[np.flatnonzero(order == near[-1]).item() + 1 :] if len(near) == _NEAREST else order[:0]
    return np.concatenate([near, rest[drawing.far_apart(x[rest], _MOST_POINTS - _NEAREST, x[near])]])


def _meaning_of_zero(g: np.ndarray) -> np.ndarray:
    """For each constraint. One that is often exactly 0 is clipped there, or does not apply: it is then well met."""
    return np.where(np.mean(g == 0, axis=0) > _OFTEN, -g.std(axis=0), 0.0)


def _scatters(space: Space, x: np.ndarray, g: np.ndarray) -> np.ndarray:
    """For each constraint, whether it differs between the parts of a design. Until that is known, it may."""
    ranges = [np.ptp(g[rows], axis=0) > 0 for rows in by_design(space, x) if space.is_part(x[rows]).sum() > 1]
    return np.any(ranges, axis=0) if ranges else np.ones(g.shape[1], bool)
