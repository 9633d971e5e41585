"""Polyharmonic splines through many outputs at once, each smoothed as far as leaving a point out calls for.

They have no length to fit, so they serve points of any spacing. A solver's jitter shows as a need for smoothing.
"""

import numpy as np

from .. import drawing

_SMOOTHINGS = np.geomspace(1e-14, 10, 16)  # against the kernel's largest eigenvalue
_SPARE = 1.5  # times as many points as a quadratic has terms, from which a spline may have one
_BLOCK = 1024  # rows that are predicted at once


def _terms(y: np.ndarray, is_quadratic: bool) -> np.ndarray:
    i, j = np.triu_indices(y.shape[1] * is_quadratic)
    return np.hstack([np.ones((len(y), 1)), y, y[:, i] * y[:, j]])


def may_be_quadratic(y: np.ndarray) -> bool:
    return len(y) >= _SPARE * (y.shape[1] + 1) * (y.shape[1] + 2) / 2 + 2


class Basis:
    """For points `y` that are spread about 1 in each direction. Distances are measured after `stretch`."""

    def __init__(self, y: np.ndarray, stretch: np.ndarray, is_quadratic: bool) -> None:
        self._stretch, self._centres, self._is_quadratic = stretch, y * stretch, is_quadratic
        self._matrix = self._kernel(y)
        axes, strengths, back = np.linalg.svd(_terms(y, self._is_quadratic))
        rank = np.count_nonzero(strengths > 1e-9 * strengths[0])
        self._to_polynomial, rest = back[:rank].T / strengths[:rank] @ axes[:, :rank].T, axes[:, rank:]
        self._strengths, turn = np.linalg.eigh(rest.T @ self._matrix @ rest)
        self._strengths, self._axes = np.maximum(self._strengths, 0), rest @ turn

    def _kernel(self, y: np.ndarray) -> np.ndarray:
        """The cube of the distance; or beside a quadratic, minus its fifth power."""
        squares = drawing.squared_distances(y * self._stretch, self._centres)
        found = np.sqrt(squares)
        found *= squares
        if self._is_quadratic:
            found *= np.negative(squares, out=squares)
        return found

    def fit(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors for each column of `values`, and its error at each point if that is left out (Rippa, 1999)."""
        turned, weights, errors = self._axes.T @ values, np.zeros_like(values), np.zeros_like(values)
        least = np.full(values.shape[1], np.inf)
        for smoothing in _SMOOTHINGS * (self._strengths.max() + 1e-100) if len(turned) else ():
            damped = self._axes / (self._strengths + smoothing)
            pulls = damped @ turned
            found = pulls / np.maximum((damped * self._axes).sum(axis=1), 1e-200)[:, None]
            better = (size := np.abs(found).mean(axis=0)) < least
            weights[:, better], errors[:, better], least[better] = pulls[:, better], found[:, better], size[better]
        return np.vstack([weights, self._to_polynomial @ (values - self._matrix @ weights)]), errors

    def __call__(self, y: np.ndarray, factors: np.ndarray) -> np.ndarray:
        n, blocks = len(self._centres), (y[first : first + _BLOCK] for first in range(0, max(len(y), 1), _BLOCK))
        return np.vstack([self._kernel(b) @ factors[:n] + _terms(b, self._is_quadratic) @ factors[n:] for b in blocks])
