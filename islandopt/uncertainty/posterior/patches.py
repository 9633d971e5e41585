"""A *patch* models the residuals around one mode of the posterior.

It is the residuals that are modelled, as they are smooth even where the likelihood is a thin, curved ridge.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import drawing
from ..boundary import Boundary
from .data import Data
from .descents import Linear
from .spline import Basis, may_be_quadratic

_MOST_POINTS, _MOST_COMPONENTS = 400, 60  # of a spline; and principal components of the residuals
_APART = 0.03  # standard deviations, times the root of the dimension. Points that are closer are one to a spline.
_NEARBY = 3.0  # times the reach, within which points are learnt from
# Points with more misfit than the temperature times this, and so much a parameter, count only if they must.
_GOOD, _GOOD_EACH = 20.0, 3.0
_ROUNDER = 0.1  # The second choice of distances takes no axis for shorter than this share of the longest.
_UNSURE = 0.35  # the share of the squared errors of left-out points that is the spline's own
_USEFUL = 0.9  # A component whose error is above this share of its spread is only jitter.


class Frame(NamedTuple):
    """Coordinates in which a distribution has a mean of 0, and the same spread of 1 in all directions."""

    centre: np.ndarray
    axes: np.ndarray  # a column each
    lengths: np.ndarray

    @classmethod
    def of(cls, centre: np.ndarray, covariance: np.ndarray) -> "Frame":
        variances, axes = np.linalg.eigh(covariance)
        return cls(centre, axes, np.sqrt(np.maximum(variances, max(1e-15 * variances.max(), 1e-28))))

    @property
    def covariance(self) -> np.ndarray:
        return self.axes * self.lengths**2 @ self.axes.T

    def into(self, u: np.ndarray) -> np.ndarray:
        return (u - self.centre) @ self.axes / self.lengths

    def out_of(self, y: np.ndarray) -> np.ndarray:
        return self.centre + (y * self.lengths) @ self.axes.T

    def remoteness(self, u: np.ndarray) -> np.ndarray:
        """The negative logarithm of a normal density."""
        return np.square(self.into(u)).sum(axis=1) / 2 + np.log(self.lengths).sum()


class Patch:
    _basis: Basis | None = None

    def __init__(self, data: Data, frame: Frame, mode: Linear, rows: np.ndarray, temperature: float) -> None:
        """It learns from those of the `rows` that lie near. With too few, it goes by the slopes at the `mode`."""
        self.frame, self.mode, self.noise, dim = frame, mode, data.noise, len(frame.centre)
        self.reach = 1.5 * math.sqrt(dim) + 1.5  # It is trusted so far from the points that it knows.
        y = frame.into(data.u[rows])
        near = np.linalg.norm(y, axis=1) < _NEARBY * self.reach
        failed = ~data.record.valued[rows[near]]
        self._boundary = Boundary(y[near], failed) if failed.any() and not failed.all() else None
        self.rows = self._chosen(data, rows[near & data.whole[rows]], temperature)
        self.known = frame.into(data.u[self.rows])
        if len(self.rows) >= 2 * dim + 2 and np.linalg.svd(self.known - self.known.mean(axis=0))[1][-1] > 0.3:
            self._learn(data)

    def _chosen(self, data: Data, rows: np.ndarray, temperature: float) -> np.ndarray:
        dim, rows = len(self.frame.centre), rows[np.argsort(data.misfit[rows], kind="stable")]
        rows = rows[drawing.thinned(self.frame.into(data.u[rows]), _APART * math.sqrt(dim), 10 * _MOST_POINTS)]
        above = data.misfit[rows] - data.misfit[rows[:1]]
        good = int(np.count_nonzero(above < temperature * (_GOOD + _GOOD_EACH * dim)))
        rows = rows[: max(good, 2 * (dim + 1) * (dim + 2))]
        return (
            rows if len(rows) <= _MOST_POINTS else rows[drawing.far_apart(self.frame.into(data.u[rows]), _MOST_POINTS)]
        )

    def _learn(self, data: Data) -> None:
        residuals, lengths = data.residuals[self.rows], self.frame.lengths
        self._mean = residuals.mean(axis=0)
        components = np.linalg.svd(residuals - self._mean, full_matrices=False)[2][:_MOST_COMPONENTS]
        values = (residuals - self._mean) @ components.T
        stretches = [np.ones(len(lengths))]
        if lengths.min() < _ROUNDER * lengths.max() / 2:  # Along a short axis the residuals are nearly linear.
            stretches.append(np.minimum(lengths / (_ROUNDER * lengths.max()), 1.0))
        bases = [Basis(self.known, stretch, may_be_quadratic(self.known)) for stretch in stretches]
        if may_be_quadratic(self.known) and data.roughness > 1:  # Its many terms may only follow the jitter.
            bases.append(Basis(self.known, stretches[-1], False))
        fits = [(basis, *basis.fit(values)) for basis in bases]
        basis, factors, errors = min(fits, key=lambda fit: np.linalg.norm(fit[2], axis=1).mean())
        useful = np.abs(errors).mean(axis=0) <= _USEFUL * np.abs(values).mean(axis=0)
        useful[: len(lengths)] = True
        self._components, self._offsets = components[useful], components[useful] @ self._mean
        self._rest = max(self._mean @ self._mean - self._offsets @ self._offsets, 0.0)
        # A spline through jitter is itself unsure. That adds to the noise, so each component counts for less.
        unsure = np.minimum(_UNSURE * np.square(errors[:, useful]).mean(axis=0), data.jitter)
        self._shrinking = (1 + unsure / self.noise.variance(data.squares[self.rows].min())) ** -0.5
        self._basis, self._factors = basis, np.hstack([factors[:, useful], basis.fit(data.g[self.rows])[0]])

    @property
    def has_learnt(self) -> bool:
        return self._basis is not None

    def reduced(self, u: np.ndarray) -> np.ndarray:
        """Fewer residuals that have the same sum of squares."""
        return self._outputs(u)[0]

    def _outputs(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`reduced`, and the constraints."""
        if self._basis is None:
            return self.residuals(u), np.empty((len(u), 0))
        values, g = np.hsplit(self._basis(self.frame.into(u), self._factors), [len(self._offsets)])
        return np.column_stack([(values + self._offsets) * self._shrinking, np.full(len(u), math.sqrt(self._rest))]), g

    def residuals(self, u: np.ndarray) -> np.ndarray:
        if self._basis is None:
            return self.mode.residuals + (u - self.mode.u) @ self.mode.jacobian.T
        return self._mean + (self.reduced(u)[:, :-1] / self._shrinking - self._offsets) @ self._components

    def misfit(self, u: np.ndarray) -> np.ndarray:
        """It is infinite where the patch is not trusted, a constraint is broken, or the objective fails."""
        (reduced, g), y = self._outputs(u), self.frame.into(u)
        allowed = np.asarray((g <= 0).all(axis=1))
        if (
            self._basis is not None
            and (outer := np.flatnonzero(np.square(y - self.known[0]).sum(axis=1) > self.reach**2)).size
        ):
            allowed[outer] &= drawing.squared_distances(y[outer], self.known).min(axis=1) < self.reach**2
        if self._boundary:
            allowed &= self._boundary(y) < 0
        return np.where(allowed, self.noise.misfit(np.square(reduced).sum(axis=1)), math.inf)

    def predicted(self, column: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Another output, from its `column` of the data. One that spans decades may do better by its logarithm."""
        values = column[self.rows, None]
        if self._basis is None or not np.isfinite(values).all():
            return np.full(len(u), math.nan)
        if not np.ptp(values):
            return np.full(len(u), values.item(0))
        factors, errors = self._basis.fit(values)
        if (sign := np.sign(values.item(0))) and (sign * values > 0).all():
            of_logs, relative = self._basis.fit(np.log(sign * values))
            if np.median(np.abs(relative * values)) < np.median(np.abs(errors)):
                return sign * np.exp(np.minimum(self._basis(self.frame.into(u), of_logs)[:, 0], 700))
        return self._basis(self.frame.into(u), factors)[:, 0]
