"""Where the objective fails: a smooth boundary between failed points and the others, by logistic regression."""

import numpy as np

_MOST_CROSSED = 8  # coordinates, up to which the boundary is a full quadratic; beyond, it has no products of two
_RIDGE, _CURVED_RIDGE = 1e-7, 1e-4  # the penalties on the linear and the quadratic terms
_STEPS = 25


class Boundary:
    def __init__(self, x: np.ndarray, failed: np.ndarray) -> None:
        from scipy.special import expit

        self._centre, self._scale = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
        terms = self._terms(x)
        penalty = np.where(np.arange(terms.shape[1]) <= x.shape[1], _RIDGE, _CURVED_RIDGE)
        self._weights = np.zeros(terms.shape[1])

        def loss(weights: np.ndarray) -> float:
            return np.logaddexp(0, np.where(failed, -1, 1) * (terms @ weights)).sum() + penalty @ weights**2 / 2

        for _ in range(_STEPS):  # of Newton's method, each halved until it is a gain
            chance = expit(terms @ self._weights)
            curvature = terms.T * (chance * (1 - chance)) @ terms + np.diag(penalty)
            step = np.linalg.solve(curvature, terms.T @ (failed - chance) - penalty * self._weights)
            self._weights = min((self._weights + step * share for share in (1, 0.5, 0.1, 0)), key=loss)

    def _terms(self, x: np.ndarray) -> np.ndarray:
        x, dim = (x - self._centre) / self._scale, x.shape[1]
        i, j = np.triu_indices(dim) if dim <= _MOST_CROSSED else np.diag_indices(dim)
        return np.hstack([np.ones((len(x), 1)), x, x[:, i] * x[:, j]])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The logarithm of the odds of failing."""
        return self._terms(x) @ self._weights
