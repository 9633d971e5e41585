"""Whether a sample of the models is one of the true posterior, judged by real evaluations at some of its points."""

import math
from typing import NamedTuple

import numpy as np

from ...trials.purposes import CHECK, TWIN
from .. import drawing
from .atlas import Atlas
from .data import Data
from .sampling import Weighted

_FEWEST, _FEWEST_EACH = 20, 2  # checks; and more for each parameter
_CLOSE, _NEAR = 0.1, 0.25  # total variation distances: good enough by itself; and if the sample then hardly moves
_STEADY, _VERY_STEADY = 0.1, 0.07  # Kolmogorov distances, by which the sample may move when the checks are learnt from
_STEADY_IF_ROUGH = 0.15  # under jitter, for whose errors the sample has been widened
_JITTER = 3.5  # The models' squared errors are the solver's own if they are at most so many times its jitter's.
_MOST_JITTER = 0.7  # times the noise
_FEWEST_EFFECTIVE = 400
_PREDICTABLE = 0.08  # the Kolmogorov distance between a prediction and its model, at the checks


def kolmogorov(a: np.ndarray, a_weights: np.ndarray, b: np.ndarray, b_weights: np.ndarray) -> float:
    """The largest difference between the two samples' distribution functions."""
    values = np.concatenate([a, b])
    order = np.argsort(values, kind="stable")
    gaps = np.cumsum(np.concatenate([a_weights / a_weights.sum(), -b_weights / b_weights.sum()])[order])
    return float(np.abs(gaps[np.append(np.diff(values[order]) > 0, True)]).max())


class Verdict(NamedTuple):
    checks: int
    distance: float  # the total variation between the true posterior and the modelled one, which bounds Kolmogorov's
    shift: float  # the furthest that a parameter's distribution moved when the models learnt from the checks
    effective: float  # the size of the sample of the models
    jitter: float  # of the residuals, in units of the noise, if it explains the models' errors; else 0

    def doubt(self, dim: int) -> str | None:
        if self.checks < _FEWEST + _FEWEST_EACH * dim:
            return f"only {self.checks} real evaluations could check it"
        if self.effective < _FEWEST_EFFECTIVE:
            return "the posterior is too thin or too bent to be sampled well"
        if self.distance > _NEAR and not self.jitter:
            return f"real evaluations put {self.distance:.0%} of the weight elsewhere than the models do"
        if self.jitter > _MOST_JITTER:
            return "the model's jitter is about as large as the noise, or larger"
        if self.shift > (_STEADY if self.distance <= _CLOSE else _STEADY_IF_ROUGH if self.jitter else _VERY_STEADY):
            return f"the last evaluations still moved it by a Kolmogorov distance of {self.shift:.2f}"
        return None


class Checks:
    """The evaluations of one round, which were drawn from the posterior of `atlas` at a `temperature`."""

    def __init__(self, data: Data, number: int, atlas: Atlas, temperature: float) -> None:
        record, self._data, self._atlas = data.record, data, atlas
        self.rows, self._twins = (rows[record.round[rows] == number] for rows in map(record.rows, (CHECK, TWIN)))
        misfit = atlas.misfit(data.u[self.rows])
        real = np.where(data.allowed[self.rows], data.misfit[self.rows], math.inf)
        self._modelled, self.weights = (_normalised(misfit / temperature - each) for each in (misfit, real))

    def verdict(self, before: Weighted, after: Weighted) -> Verdict:
        """`before` and `after` are samples of the models, without these evaluations and with them."""
        distance = float(np.abs(self.weights - self._modelled).sum() / 2) if self.weights.any() else 1.0
        old, new = before.weights(1.0), after.weights(1.0)
        shift = max(kolmogorov(a, old, b, new) for a, b in zip(before.u.T, after.u.T, strict=True))
        jitter = self._jitter() if distance > _CLOSE else 0.0
        return Verdict(len(self.rows), distance, shift, drawing.effective_size(new), jitter)

    def _jitter(self) -> float:
        """A twin lies so near a check that a smooth model's error would be the same at both."""
        data, usable = self._data, self._data.whole & self._data.allowed
        rows, twins = self.rows[usable[self.rows]], self._twins[usable[self._twins]]
        if len(twins) < 3 or self._modelled[usable[self.rows]].sum() < 1 - _CLOSE:
            return 0.0
        errors, of_twins = (data.residuals[r] - self._atlas.residuals(data.u[r]) for r in (rows, twins))
        partners = drawing.squared_distances(data.u[twins], data.u[rows]).argmin(axis=1)
        # By the median, as a model with a few steps has a large difference at the odd twin.
        jitter = np.median(np.square(of_twins - errors[partners]).mean(axis=1)) / 2
        explains = np.square(errors).mean() <= _JITTER * jitter
        return math.sqrt(jitter / np.median(data.noise.variance(data.squares[rows]))) if explains else 0.0

    def is_predicted(self, column: np.ndarray) -> bool:
        """Whether the models foresaw an output at these points."""
        rows = self.rows[kept := self._data.whole[self.rows]]
        real, modelled, weights = column[rows], self._atlas.predicted(column, self._data.u[rows]), self._modelled[kept]
        if not (weights.any() and np.isfinite([real, modelled]).all()):
            return False
        is_exact = np.allclose(real, modelled, rtol=1e-9, atol=0)
        is_near = weights @ np.abs(real - modelled) <= 0.5 * weights @ np.abs(real - np.median(real))
        return is_exact or bool(is_near and kolmogorov(real, weights, modelled, weights) <= _PREDICTABLE)


def _normalised(logs: np.ndarray) -> np.ndarray:
    if not np.isfinite(logs).any():
        return np.zeros(len(logs))
    return (weights := np.exp(logs - logs.max())) / weights.sum()
