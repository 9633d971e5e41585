"""A Gaussian process of one output over the whole box, which knows how unsure it is.

The kernel is Matérn 5/2, or if `smooth` the squared exponential, which suits only an output with no kinks. It has a
length for each variable. The lengths' prior grows with the dimension, as in Hvarfner, Hellsten and Nardi, "Vanilla
Bayesian Optimization Performs Great in High Dimensions" (2024). Values are warped by an inverse hyperbolic sine, which
is straight near its origin and logarithmic far from it; where it bends is fitted too, as in Snelson, Rasmussen and
Ghahramani, "Warped Gaussian Processes" (2004).
Coordinates are in box widths.
"""

import math
from collections.abc import Callable

import numpy as np

# The settings are natural logarithms: of each length, of the noise's share of the variance, and of the bend, in typical
# distances of the values from the origin.
_NOISE, _BEND = -2, -1
_LENGTHS, _NOISES, _BENDS = (
    (math.log(0.02), math.log(50)),
    (math.log(1e-8), math.log(2)),
    (math.log(0.03), math.log(100)),
)
_USUAL_LENGTH, _LENGTH_DOUBT = 0.35, 1.0  # over the root of the dimension; and the prior's spread
_EXACT_NOISE, _NOISY_NOISE, _NOISE_DOUBT = math.log(1e-4), math.log(0.03), 3.0
_BEND_DOUBT = 2.0
_LEAST_VARIANCE = 1e-12  # as a share of the whole

# It takes the place of `squared_gaps` where variables are not compared coordinate by coordinate.
Metric = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Output:
    """Values of one objective or constraint, and their warp about `origin`."""

    def __init__(self, values: np.ndarray, origin: float) -> None:
        self.origin, self._offsets = origin, values - origin
        self._typical = float(np.median(np.abs(self._offsets)) or np.abs(self._offsets).max() or 1.0)

    def bend(self, settings: np.ndarray) -> float:
        return self._typical * math.exp(settings[_BEND])

    def ratios(self, settings: np.ndarray) -> np.ndarray:
        return self._offsets / self.bend(settings)


def squared_gaps(a: np.ndarray, b: np.ndarray, unordered: np.ndarray) -> np.ndarray:
    """For each pair of points and each variable. Two values of an unordered variable are 0 or 1 apart."""
    gaps = (a[:, None] - b) ** 2
    gaps[..., unordered] = gaps[..., unordered] > 0
    return gaps


def usual_settings(dim: int, noisy: bool) -> np.ndarray:
    return np.array([*[math.log(_USUAL_LENGTH * math.sqrt(dim))] * dim, _NOISY_NOISE if noisy else _EXACT_NOISE, 0.0])


def fitted(
    settings: np.ndarray, gaps: np.ndarray, output: Output, noisy: bool, steps: int, smooth: bool = False
) -> tuple[float, np.ndarray]:
    """Likelier settings, by so many steps of descent from `settings`; and before them, their misfit."""
    from scipy.optimize import minimize

    dim = gaps.shape[-1]
    usual, doubts = usual_settings(dim, noisy), np.array([*[_LENGTH_DOUBT] * dim, _NOISE_DOUBT, _BEND_DOUBT])

    def with_prior(settings: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = misfit(settings, gaps, output, smooth)
        surprise = (settings - usual) / doubts
        return value + 0.5 * surprise @ surprise, slopes + surprise / doubts

    limits, options = [*[_LENGTHS] * dim, _NOISES, _BENDS], {"maxfun": steps, "maxls": 5, "ftol": 1e-4}
    found = minimize(with_prior, settings, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return float(found.fun), found.x


def misfit(settings: np.ndarray, gaps: np.ndarray, output: Output, smooth: bool = False) -> tuple[float, np.ndarray]:
    """The negative log likelihood, but for a constant, with the likeliest mean and variance; and its gradient."""
    from scipy.linalg import lapack

    n, weights, noise = len(gaps), np.exp(-2 * settings[:_NOISE]), math.exp(settings[_NOISE])
    gaps = gaps.reshape(n * n, -1)
    r = np.sqrt(5 * (gaps @ weights)).reshape(n, n)
    decay = np.exp(-r * r / 6 if smooth else -r)
    kernel = decay.copy() if smooth else (1 + r * (1 + r / 3)) * decay
    kernel.flat[:: n + 1] += noise
    factor = np.linalg.cholesky(kernel)
    inverse = lapack.dpotri(factor, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    ratios = output.ratios(settings)
    warped, sums, stretch = np.arcsinh(ratios), inverse.sum(axis=0), 1 + ratios * ratios
    centred = warped - sums @ warped / sums.sum()
    alpha = inverse @ centred
    variance = max(centred @ alpha / n, 1e-300)
    value = 0.5 * n * math.log(variance) + np.log(factor.diagonal()).sum() + n * settings[_BEND]
    pull = inverse - alpha[:, None] * alpha / variance
    of_lengths = 5 / 6 * weights * ((pull * (1 if smooth else 1 + r) * decay).ravel() @ gaps)
    of_bend = (1 / stretch).sum() - alpha @ (ratios / np.sqrt(stretch)) / variance
    return value + 0.5 * np.log(stretch).sum(), np.array([*of_lengths, 0.5 * noise * pull.trace(), of_bend])


class GaussianProcess:
    """Its means and spreads are of the warped values, which are 0 at the output's origin."""

    def __init__(
        self,
        x: np.ndarray,
        unordered: np.ndarray,
        output: Output,
        settings: np.ndarray,
        smooth: bool = False,
        metric: Metric | None = None,
    ) -> None:
        from scipy.linalg import lapack

        self._smooth, self._metric = smooth, metric
        self._x, self._unordered, self._origin, self._bend = x, unordered, output.origin, output.bend(settings)
        self.lengths, self.noise = np.exp(settings[:_NOISE]), math.exp(settings[_NOISE])
        kernel = self.correlation(x, x)
        kernel.flat[:: len(x) + 1] += self.noise
        self._whitening = lapack.dtrtri(np.linalg.cholesky(kernel), lower=True)[0]
        warped, ones = self._whitening @ np.arcsinh(output.ratios(settings)), self._whitening.sum(axis=1)
        self._mean = ones @ warped / (ones @ ones)
        self._weights = warped - self._mean * ones
        self.scale = math.sqrt(max(self._weights @ self._weights / len(x), 1e-200))

    def _squared_distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """In lengths, times 5."""
        if self._metric:
            return self._metric(a, b) @ (5 / self.lengths**2)
        ordered = math.sqrt(5) / self.lengths * ~self._unordered
        p, q = (a - 0.5) * ordered, (b - 0.5) * ordered
        r = p @ (-2 * q.T)
        r += (p * p).sum(axis=1)[:, None]
        r += (q * q).sum(axis=1)
        for j in np.flatnonzero(self._unordered):
            r += 5 / self.lengths[j] ** 2 * (a[:, j, None] != b[:, j])
        return r

    def correlation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        r = self._squared_distances(a, b)
        if self._smooth:
            return np.exp(-r / 6)  # At small distances, this falls as the other does.
        r = np.sqrt(np.maximum(r, 0.0, out=r), out=r)
        kernel = r / 3  # in place from here on, which is twice as quick
        kernel += 1
        kernel *= r
        kernel += 1
        kernel *= np.exp(np.negative(r, out=r), out=r)
        return kernel

    def at(self, x: np.ndarray) -> "Belief":
        shared = self.correlation(x, self._x) @ self._whitening.T
        return Belief(self, x, self._mean + shared @ self._weights, shared)

    def mean_at(self, x: np.ndarray) -> np.ndarray:
        return self._mean + self.correlation(x, self._x) @ (self._weights @ self._whitening)

    def left_out(self) -> np.ndarray:
        """What it would expect at each of its own points, had it only the others (Dubrule, 1983)."""
        pulls = self._weights @ self._whitening
        return self.mean_at(self._x) + self.noise * pulls - pulls / np.square(self._whitening).sum(axis=0)

    def warp(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The warped values, and the slopes there, in units of the bend."""
        ratios = (values - self._origin) / self._bend
        return np.arcsinh(ratios), 1 / np.hypot(1, ratios)

    def unwarped(self, warped: np.ndarray) -> np.ndarray:
        return self._origin + self._bend * np.sinh(np.clip(warped, -100, 100))


class Belief:
    """What a process expects at some points. It grows surer as points are set to be evaluated."""

    def __init__(self, process: GaussianProcess, x: np.ndarray, mean: np.ndarray, shared: np.ndarray) -> None:
        self.process, self._x, self.mean, self._shared = process, x, mean, shared
        self._variance = 1 - np.einsum("ij,ij->i", shared, shared)
        self._updates, self._made = np.empty((0, len(x))), 0

    def spread(self, rows: np.ndarray) -> np.ndarray:
        return self.process.scale * np.sqrt(np.maximum(self._variance[rows], _LEAST_VARIANCE))

    def expect(self, row: int) -> None:
        """As if this point had been evaluated, and had given just what was expected."""
        if self._made == len(self._updates):
            self._updates = np.resize(self._updates, (2 * self._made + 16, len(self._x)))
        earlier = self._updates[: self._made]
        covariance = self.process.correlation(self._x[[row]], self._x)[0] - self._shared @ self._shared[row]
        covariance -= earlier[:, row] @ earlier
        self._updates[self._made] = covariance / math.sqrt(max(self._variance[row], 0.0) + self.process.noise)
        self._variance = self._variance - self._updates[self._made] ** 2
        self._made += 1

    def expect_first(self, rows: np.ndarray) -> None:
        """The same as `expect` for each in turn, before any other, and many times quicker."""
        from scipy.linalg import solve_triangular

        covariance = self.process.correlation(self._x[rows], self._x) - self._shared[rows] @ self._shared.T
        try:
            factor = np.linalg.cholesky(covariance[:, rows] + self.process.noise * np.eye(len(rows)))
        except np.linalg.LinAlgError:  # rounding has left a variance below 0
            for row in rows.tolist():
                self.expect(row)
        else:
            self._updates, self._made = solve_triangular(factor, covariance, lower=True, check_finite=False), len(rows)
            self._variance = self._variance - np.einsum("ij,ij->j", self._updates, self._updates)
