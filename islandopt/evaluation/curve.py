"""A model and its data, as the residuals that `curve_fit` minimises."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.outcome import Outcome
from ..problem.space import Point
from ..problem.values import BadValue
from ..support.errors import UsageError

_DOMAIN_ERRORS = ("math domain error", "expected a positive input")  # of `math.log(0)`, by the version of Python


class Curve:
    """A `y` that is NaN or masked is a gap. Complex ones give the real parts' residuals, and then the imaginary."""

    def __init__(self, model: Callable[..., Any], x: Any, y: Any, sigma: Any, absolute_sigma: bool) -> None:
        self.model, self.absolute_sigma = model, absolute_sigma
        self.x = _as_floats(x)
        given = np.ma.asanyarray(y)
        if given.dtype.kind not in "biufc" or not given.ndim:
            raise UsageError("y must be an array of numbers")
        self.shape, values = given.shape, _filled(given).ravel()
        self.rows = np.flatnonzero(~np.isnan(values))
        self.y = values[self.rows]
        if not len(self.y) or not np.isfinite(self.y).all():
            raise UsageError("y has an infinite value" if len(self.y) else "y has no values")
        self.root = self._root(_filled(np.ma.asanyarray(1.0 if sigma is None else sigma)))

    def _root(self, sigma: np.ndarray) -> np.ndarray:
        """Of the data's covariance: each one's standard deviation, or a Cholesky factor."""
        size = int(np.prod(self.shape))
        if sigma.shape == (size, size) != self.shape:
            try:
                return np.linalg.cholesky(sigma[np.ix_(self.rows, self.rows)])
            except np.linalg.LinAlgError:
                raise UsageError("sigma as a matrix is the data's covariance, and must be positive definite") from None
        if sigma.size != 1 and sigma.shape != self.shape:
            raise UsageError(f"sigma must be a number, or shaped like y, {self.shape}; but it is {sigma.shape}")
        each = np.broadcast_to(sigma.ravel(), size)[self.rows]
        if not (np.isfinite(each) & (each > 0)).all():
            raise UsageError("sigma must be finite and above 0 wherever y has a value")
        return each

    def _weighted(self, columns: np.ndarray) -> np.ndarray:
        from scipy.linalg import solve_triangular

        if self.root.ndim == 1:
            with np.errstate(all="ignore"):
                return (columns.T / self.root).T
        return solve_triangular(self.root, columns, lower=True, check_finite=False)

    def _called(
        self, function: Callable[..., Any], p: Point, shape: tuple[int, ...], level: Mapping[str, object]
    ) -> Any:
        """Where the model's arithmetic breaks down, the point fails: the result is then NaN, in this `shape`.

        Unlike a local fit, the search goes to the very bounds, and to where the model overflows.
        """
        values = [np.float64(v) if isinstance(v, float) else v for v in (p.values() if isinstance(p, Mapping) else p)]
        try:
            with np.errstate(all="ignore"):
                if isinstance(p, Mapping):
                    return function(self.x, **dict(zip(p, values, strict=True)), **level)
                return function(self.x, *np.array(values, float), **level)
        except (ArithmeticError, ValueError) as error:
            at_zero = any(isinstance(value, numbers.Real) and value == 0 for value in values)
            undefined = isinstance(error, ZeroDivisionError) or str(error).startswith(_DOMAIN_ERRORS)
            if isinstance(error, OverflowError) or (at_zero and undefined):
                return np.full(shape, np.nan)
            raise

    def __call__(self, p: Point, /, **level: object) -> np.ndarray | Outcome:
        return _of_value(self._called(self.model, p, (), level), self._residuals)

    def _residuals(self, returned: object) -> np.ndarray:
        found = np.asanyarray(returned)
        if found.dtype.kind not in "biufc" or (found.ndim and found.size != np.prod(self.shape)):
            raise BadValue(f"the model must return numbers shaped like y, {self.shape}, but it returned {found!r:.80}")
        values = np.broadcast_to(_filled(found).ravel(), np.prod(self.shape))
        return self._weighted(values[self.rows] - self.y)

    def jacobian(self, jac: Callable[..., Any], p: Point, /, **level: object) -> np.ndarray:
        count = sum(getattr(value, "size", 1) for value in p.values()) if isinstance(p, Mapping) else len(p)
        found = np.asarray(self._called(jac, p, (*self.shape, count), level))
        if found.size != np.prod(self.shape) * count:
            raise BadValue(f"jac must return a row for each y and a column for each parameter, not {found.shape}")
        return self._weighted(found.reshape(-1, count)[self.rows])

    def compared(self, residuals: np.ndarray) -> dict[str, list[object]]:
        """A row for each residual. Its x is the datum's if that is one number, and else its place."""
        parts = residuals.reshape(-1, len(self.y))
        gaps = (parts * self.root if self.root.ndim == 1 else parts @ self.root.T).ravel()
        measured = np.concatenate([self.y.real, self.y.imag][: len(parts)])
        x = self.x.ravel()[self.rows] if _is_real(self.x) and np.shape(self.x) == self.shape else self.rows
        return {
            "series": np.repeat(["y"] if len(parts) == 1 else ["real part", "imaginary part"], len(self.y)).tolist(),
            "x": np.tile(np.asarray(x), len(parts)).tolist(),
            "measured": measured.tolist(),
            "model": (measured + gaps).tolist(),
            "residual": gaps.tolist(),
            "weighted": residuals.tolist(),
        }


class Weighted:
    """A function's residuals, divided by their uncertainty."""

    def __init__(self, fun: Callable[..., object], sigma: Any) -> None:
        self.fun, self.sigma = fun, np.asarray(sigma)
        if self.sigma.dtype.kind not in "iuf" or not (np.isfinite(self.sigma) & (self.sigma > 0)).all():
            raise UsageError("sigma must be finite and above 0: a number, or one for each residual")

    def __call__(self, *arguments: object) -> np.ndarray | Outcome:
        return _of_value(self.fun(*arguments), self._divided)

    def _divided(self, returned: object) -> np.ndarray:
        residuals = np.asanyarray(returned)
        if residuals.dtype.kind not in "biufc" or (
            residuals.size > 1 and self.sigma.shape not in ((), residuals.shape)
        ):
            raise BadValue(
                f"the residuals must be numbers shaped like sigma, {self.sigma.shape}, not {residuals!r:.80}"
            )
        return residuals / self.sigma


def _of_value(returned: object, change: Callable[[object], np.ndarray]) -> np.ndarray | Outcome:
    return replace(returned, value=change(returned.value)) if isinstance(returned, Outcome) else change(returned)


def _as_floats(x: Any) -> Any:
    """Real numbers become float64, as in SciPy: a model's arithmetic on narrower types rounds or wraps in silence."""
    if isinstance(x, np.ndarray):
        return x.astype(float, copy=False) if x.dtype.kind in "biuf" else x
    is_column = hasattr(x, "to_numpy") and _is_real(x)
    return np.asarray(x, float) if isinstance(x, list | tuple | range) or is_column else x


def _filled(values: np.ndarray) -> np.ndarray:
    """In double precision, and NaN where they are masked."""
    return np.ma.filled(values.astype(np.result_type(values, float)), np.nan)


def _is_real(x: Any) -> bool:
    return getattr(getattr(x, "dtype", None), "kind", "") in tuple("iuf")
