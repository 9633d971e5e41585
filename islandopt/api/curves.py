"""`curve_fit`, for those who know SciPy's."""

import logging
import numbers
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..evaluation.curve import Curve
from ..problem.usage import owner
from ..support import checks
from ..support.errors import UsageError
from .arguments import Arguments
from .fit_bounds import curve_bounds, doubt_about_guess, refuse_a_guess
from .goal import Goal
from .optimize import run
from .options import Options
from .result import Result

log = logging.getLogger("islandopt")


def _flattened(values: Iterable[object]) -> np.ndarray:
    parts = (value.ravel().tolist() if isinstance(value, np.ndarray) else [value] for value in values)
    entries = [entry for part in parts for entry in part]
    return np.array(entries) if all(isinstance(e, numbers.Real) for e in entries) else np.fromiter(entries, object)


class CurveFit(Result):
    """A `Result` that is also SciPy's pair `popt, pcov`, to unpack or to index."""

    def __iter__(self) -> Iterator[np.ndarray]:
        """An array gives each of its entries, and an inactive variable nothing."""
        yield (x := _flattened(self.x.values()) if isinstance(self.x, dict) else np.array(self.x))
        labels = self.tables.get("covariance", ())
        rows = [j for j, label in enumerate(labels) if not isinstance(self.x, dict) or owner(self.x)(label) in self.x]
        known = self.covariance is not None and len(rows) == len(x)
        yield np.asarray(self.covariance)[np.ix_(rows, rows)] if known else np.full((len(x), len(x)), np.nan)

    def __len__(self) -> int:
        return 2

    def __getitem__(self, key: str | int | slice) -> Any:
        return super().__getitem__(key) if isinstance(key, str) else tuple(self)[key]


def curve_fit(
    model: Callable[..., object],
    x: object,
    y: object,
    bounds: object,
    *,
    sigma: object = None,
    absolute_sigma: bool = False,
    p0: object = None,
    **options: Unpack[Options],
) -> CurveFit:
    """Find the parameters within `bounds` with which `model(x, *p)` comes closest to `y`. It needs no first guess.

    model: called as `model(x, *p)`, or as `model(x, **p)` if the bounds have names.
    x: the independent variable, in any form that the model takes. A list or an array of real numbers becomes float64.
    y: the data. NaN and masked values count as missing; of complex ones both parts count.
    bounds: `[(low, high), ...]`, a dict by name, or SciPy's tuple of the lower bounds and the upper ones.
    sigma: the uncertainty of `y`: a number, one for each, or their covariance matrix.
    absolute_sigma: `sigma` is the true size of the errors. Otherwise that is estimated from the residuals.
    p0: a first guess, as `x0`. Give it by name: unlike in SciPy, the fourth argument is `bounds`.
    options: those of `minimize`. `jac` is called like the model, and returns one row per data point.

    The result is that of `least_squares`, and also unpacks as `popt, pcov`.

    >>> import islandopt
    >>> fit = islandopt.curve_fit(lambda x, a: a * x, [1, 2, 3], [2, 4, 6], {"a": (0, 9)}, max_evals=30, seed=1)
    >>> round(fit.x["a"], 6)
    2.0
    """
    given: dict[str, Any] = dict(options)
    if not callable(model):
        raise UsageError(f"model must be a function, not {model!r}")
    for name in {"args", "batched"} & set(given) or ["jac=True"] * (given.get("jac") is True):
        raise UsageError(f"curve_fit has no {name}; use least_squares for that")
    if p0 is not None and given.setdefault("x0", p0) is not p0:
        raise UsageError("p0 is another name for x0; give one of them")
    refuse_a_guess(bounds)
    curve = Curve(model, x, y, sigma, checks.flag("absolute_sigma", absolute_sigma))
    if callable(given.get("jac")):
        given["jac"] = partial(curve.jacobian, given["jac"])
    arguments = Arguments.of({"fun": curve, "bounds": curve_bounds(bounds, model, p0), **given})
    fit = CurveFit._of(run(arguments, Goal(residuals=True)))
    if given.get("x0") is None and (doubt := doubt_about_guess(bounds, next(iter(fit)))):
        log.warning("%s", doubt)
        fit.message = f"{fit.message} {doubt}"
    return fit
