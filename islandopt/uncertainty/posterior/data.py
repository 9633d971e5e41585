"""A fit's evaluations in the unit box, in which the prior is uniform; and their likelihood."""

import math

import numpy as np

from ...problem.problem import Problem
from ...trials.evaluations import Details, residual_count
from ...trials.purposes import JITTER
from ..campaign import Record, numbers_by_name

PRIOR_VARIANCE = 1 / 12  # of each coordinate
THIRD_DIFFERENCE = np.array([1.0, -3.0, 3.0, -1.0])  # Of so many evenly spaced points, it shows only the jitter.
_TINY = 1e-300


class Box:
    """Between a run's points and the unit box of the parameters that vary."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._low, self._high = problem.space.low.astype(float), problem.space.high.astype(float)
        self.free = np.flatnonzero(self._high > self._low)
        self.dim = len(self.free)

    def units(self, x: np.ndarray) -> np.ndarray:
        return (x - self._low)[:, self.free] / (self._high - self._low)[self.free]

    def points(self, u: np.ndarray) -> np.ndarray:
        x = np.tile(self._low, (len(u), 1))
        x[:, self.free] += u * (self._high - self._low)[self.free]
        return np.clip(x, self._low, self._high)

    def trials(self, u: np.ndarray) -> np.ndarray:
        return self._space.snap(self.points(u))

    def sizes(self, u: np.ndarray) -> np.ndarray:
        """Of each parameter's value, in box widths. One on a log scale counts as large."""
        sizes = np.abs(self.points(u[None])[0, self.free]) / (self._high - self._low)[self.free]
        return np.where(np.isin(self.free, list(self._space.scales)), 1.0, sizes)


class Noise:
    """Normal errors of the residuals. Unless their size is `absolute`, it is unknown, with Jeffreys's prior."""

    def __init__(self, absolute: bool, count: int) -> None:
        self.absolute, self.count = absolute, count

    def misfit(self, squares: np.ndarray) -> np.ndarray:
        """The negative logarithm of the likelihood, but for a constant, from the sum of squared residuals."""
        return squares / 2 if self.absolute else self.count / 2 * np.log(np.maximum(squares, _TINY))

    def variance(self, squares: np.ndarray) -> np.ndarray:
        return np.ones_like(squares) if self.absolute else np.maximum(squares / self.count, _TINY)

    def drawn(self, squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The errors of a new measurement, a row for each parameter set."""
        from scipy.special import ndtri

        sizes = np.ones_like(squares) if self.absolute else np.sqrt(squares / rng.chisquare(self.count, len(squares)))
        evenly = ndtri((np.arange(len(squares)) + 0.5) / len(squares))  # so that a band's edge is not ragged
        return sizes[:, None] * rng.permuted(np.tile(evenly[:, None], self.count), axis=0)


class Data:
    """Each array has a row for each evaluation of the `record`."""

    def __init__(self, record: Record, box: Box, absolute: bool) -> None:
        self.record, details = record, record.made.details
        self.noise = Noise(absolute, max(map(residual_count, details), default=0))
        self.u, self.g, self.squares = box.units(record.x), record.g(), record.made.scores.value
        self.whole = record.valued & np.array([residual_count(d) > 0 for d in details], bool)  # A known one may not be.
        self.residuals = np.full((len(record), self.noise.count), math.nan)
        for row in np.flatnonzero(self.whole):
            self.residuals[row] = (details[row] or Details()).residuals
        self.allowed = record.valued & (record.made.scores.violation == 0)
        self.misfit = np.where(record.valued, self.noise.misfit(np.where(record.valued, self.squares, 1.0)), math.inf)
        self.least = self.misfit[self.allowed if self.allowed.any() else slice(None)].min(initial=math.inf)

    @property
    def jitter(self) -> float:
        """The sum of the squares of what the solver adds to the residuals by chance, as far as it has been measured."""
        rows = self.record.rows(JITTER)[: len(THIRD_DIFFERENCE)]
        if len(rows) < len(THIRD_DIFFERENCE) or not self.whole[rows].all():
            return 0.0
        return float(np.square(THIRD_DIFFERENCE @ self.residuals[rows]).sum() / np.square(THIRD_DIFFERENCE).sum())

    @property
    def roughness(self) -> float:
        """The jitter, in units of the noise's variance at the best point."""
        return self.jitter / float(self.noise.variance(self.squares.min()))

    def predictions(self) -> dict[str, np.ndarray]:
        return numbers_by_name(
            d.info if d and ok else {} for d, ok in zip(self.record.made.details, self.whole, strict=True)
        )
