"""How the finest level differs from a coarse one, learnt from the *pairs*: the points that both have evaluated.

Each output is modelled as in Kennedy and O'Hagan (2000): fine = coarse + tilt * coarse + a Gaussian process. All
outputs share the process's kernel, which is the likeliest of a small grid, so a fit's many residuals cost little.
"""

import itertools
from typing import NamedTuple

import numpy as np

_LENGTHS = (0.15, 0.5, 1.5, 4.0)  # of the kernel, in box widths
_NUGGETS = (1e-12, 1e-9, 1e-6, 1e-4, 1e-2)  # the share of the variance that is jitter, as from remeshing
_FIRST_KERNEL = 1.5, 1e-9  # until there are more pairs than a plane needs
_USUAL_TILT, _TILTS = 0.3, (-1.0, 3.0)  # its standard deviation beforehand; its range. At -1 the coarse is ignored.
_ROUNDS = 3  # of estimating the tilt and the variance in turn
_RECENT = 3  # pairs whose errors say how far the next prediction may be off


class _Fit(NamedTuple):
    length: float
    misfit: float  # the negative log-likelihood, up to a constant
    tilts: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray  # a row a pair
    errors: np.ndarray  # of each pair, if the others had to predict it


class Correction:
    def __init__(self, x: np.ndarray, coarse: np.ndarray, fine: np.ndarray, unordered: np.ndarray) -> None:
        """`x` is in box widths. `coarse` and `fine` have a column an output, with NaN where one is missing."""
        self._x, self._unordered, self._fit = x, unordered, None
        self.errors = np.zeros(coarse.shape[1])  # for each output, the size to expect
        if not len(x):
            return
        known = np.isfinite(fine - coarse).all(axis=0)
        coarse, gaps = np.where(known, coarse, 0.0), np.where(known, fine - coarse, 0.0)
        self._centre, squares = coarse.mean(axis=0), self._squares(x)
        spanned = np.linalg.matrix_rank(x - x[0]) if len(x) > 1 else 0
        kernels = itertools.product(_LENGTHS, _NUGGETS) if len(x) > spanned + 2 else [_FIRST_KERNEL]
        fits = (_fitted(squares, *kernel, coarse - self._centre, gaps) for kernel in kernels)
        self._fit = min(fits, key=lambda fit: fit.misfit)
        self.errors = np.median(np.abs(self._fit.errors[-_RECENT:]), axis=0)

    def _squares(self, x: np.ndarray) -> np.ndarray:
        steps = x[:, None] - self._x
        return np.where(self._unordered, steps != 0, steps * steps).sum(axis=2)

    def __call__(self, x: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        """What the finest level would give for these outputs."""
        if (fit := self._fit) is None:
            return coarse
        nearness = np.exp(-0.5 * self._squares(x) / fit.length**2)
        return coarse + fit.offsets + fit.tilts * (coarse - self._centre) + nearness @ fit.weights


def _fitted(squares: np.ndarray, length: float, nugget: float, coarse: np.ndarray, gaps: np.ndarray) -> _Fit:
    """By generalised least squares, with an unknown mean."""
    n = len(gaps)
    if n == 1:
        return _Fit(length, 0.0, np.zeros(gaps.shape[1]), gaps[0], 0 * gaps, 0 * gaps)
    strengths, axes = np.linalg.eigh(np.exp(-0.5 * squares / length**2))
    strengths = np.maximum(strengths, 0) + nugget
    root = axes.T / np.sqrt(strengths)[:, None]  # It turns the process into white noise.
    ones = root.sum(axis=1)
    to_mean = ones @ root / (ones @ ones)
    root = root - np.outer(ones, to_mean)
    c, d = root @ coarse, root @ gaps
    left = d
    for _ in range(_ROUNDS if n > 3 else 1):  # The less that is left, the less the tilt is held back.
        holding = (left * left).sum(axis=0) / (n - 1) / _USUAL_TILT**2 + 1e-300
        tilts = np.clip((c * d).sum(axis=0) / ((c * c).sum(axis=0) + holding), *_TILTS)
        left = d - tilts * c
    weights, varying = root.T @ left, np.ptp(gaps, axis=0) > 1e-13 * np.abs(gaps).max(axis=0)
    spreads = np.log((left * left).sum(axis=0)[varying] + 1e-300) if varying.any() else np.zeros(1)
    misfit = (n - 1) * spreads.mean() + np.log(strengths).sum() + np.log(ones @ ones)
    errors = weights / (root * root).sum(axis=0)[:, None]
    return _Fit(length, float(misfit), tilts, to_mean @ (gaps - tilts * coarse), weights, errors)
