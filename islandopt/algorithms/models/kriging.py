"""A Gaussian process with a quadratic trend, for points that are spread about 1 in each coordinate."""

import math

import numpy as np

# Its settings, as powers of ten: the length scale; the trend's and the noise's variance, against that of the
# rest; and the value, in medians above the lowest, from which values count by their logarithm.
FIRST_SETTINGS = (0.5, 0.0, -6.0, 1.0)
_LEAST, _MOST = np.array([-0.7, -3.0, -11.0, -2.0]), np.array([1.7, 9.0, 1.0, 5.0])
_STRIDES = np.array([0.2, 1.5, 1.5, 0.8])


def varied(settings: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A neighbour of `settings`. Keeping the likelier of the two at each fit tracks the best ones cheaply."""
    moved = rng.random(len(settings)) < 0.3
    moved[rng.integers(len(settings))] = True
    return np.clip(settings + moved * _STRIDES * rng.standard_normal(len(settings)), _LEAST, _MOST)


class Kriging:
    """Of `values`, whose first column is the objective and the others constraints. It takes the likeliest settings."""

    def __init__(self, points: np.ndarray, values: np.ndarray, candidates: list[np.ndarray]) -> None:
        from scipy.linalg import cho_factor, cho_solve

        self._points, self._lowest = points, values[:, 0].min()
        above = values[:, 0] - self._lowest
        self._scale = float(np.median(above) or above.max() or 1.0)
        geometry, least = self._geometry(points), math.inf
        for settings in candidates:
            knee = self._scale * 10 ** settings[3]
            warped = np.column_stack([np.log1p(above / knee), values[:, 1:]])
            kernel = _kernel(*geometry, settings)
            kernel.flat[:: len(kernel) + 1] += 10 ** settings[2] + 1e-13 * kernel.diagonal()
            try:
                factor = cho_factor(kernel, overwrite_a=True, check_finite=False)
            except np.linalg.LinAlgError:
                continue
            middle = warped.mean(axis=0)
            middle[0] = warped[:, 0].max()  # so that being far from all points is no recommendation
            weights = cho_solve(factor, warped - middle, check_finite=False)
            variance = (warped[:, 0] - middle[0]) @ weights[:, 0]
            misfit = 0.5 * len(points) * math.log(max(variance, 1e-300)) + np.log(factor[0].diagonal()).sum()
            if (misfit := misfit + np.log(above + knee).sum()) < least:
                least, self.settings, self._weights, self._middle, self._knee = misfit, settings, weights, middle, knee
        if not least < math.inf:
            raise np.linalg.LinAlgError("no settings fit")

    def _geometry(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dim = points.shape[1]
        products = points @ self._points.T
        products /= dim
        squares = (points * points).mean(axis=1)[:, None] + (self._points * self._points).mean(axis=1)
        squares -= 2 * products
        np.maximum(squares, 0, out=squares)
        squares *= 5
        products += 1
        return np.sqrt(squares, out=squares), np.square(products, out=products)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        found = _kernel(*self._geometry(points), self.settings) @ self._weights + self._middle
        found[:, 0] = self._lowest + self._knee * np.expm1(np.minimum(found[:, 0], 100))
        return found


def _kernel(distances: np.ndarray, trend: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """Matérn 5/2, which is (1 + r + r² / 3) exp(-r), plus the trend. New arrays of this size would double the time."""
    r = distances * 10 ** -settings[0]
    kernel = r / 3
    kernel += 1
    kernel *= r
    kernel += 1
    kernel *= np.exp(np.negative(r, out=r), out=r)
    kernel += np.multiply(trend, 10 ** settings[1], out=r)
    return kernel
