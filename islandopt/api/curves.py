"""`curve_fit`, for those who know SciPy's."""

import contextlib
import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..evaluation.curve import Curve
from ..support import checks
from ..support.errors import UsageError
from .arguments import Arguments
from .goal import Goal
from .optimize import run
from .options import Options
from .result import Result


class CurveFit(Result):
    """A `Result` that also unpacks as SciPy's `popt, pcov`."""

    def __iter__(self) -> Iterator[np.ndarray]:
        yield (x := np.array(list(self.x.values()) if isinstance(self.x, dict) else self.x))
        yield np.full((len(x), len(x)), np.nan) if self.covariance is None else self.covariance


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
    x: the independent variable, in any form that the model takes.
    y: the data. NaN and masked values count as missing; of complex ones both parts count.
    bounds: `[(low, high), ...]`, a dict by name, or SciPy's tuple of the lower bounds and the upper ones.
    sigma: the uncertainty of `y`: a number, one for each, or their covariance matrix.
    absolute_sigma: `sigma` is the true size of the errors. Otherwise that is estimated from the residuals.
    p0: a first guess, as `x0`.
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
    curve = Curve(model, x, y, sigma, checks.flag("absolute_sigma", absolute_sigma))
    if callable(given.get("jac")):
        given["jac"] = partial(curve.jacobian, given["jac"])
    arguments = Arguments.of({"fun": curve, "bounds": _pairs(bounds, model, p0), **given})
    return CurveFit._of(run(arguments, Goal(residuals=True)))


def _pairs(bounds: Any, model: Callable[..., object], p0: Any) -> object:
    """A tuple of two may be SciPy's lower and upper bounds. A list always has a pair a parameter."""
    if isinstance(bounds, Mapping):  # in the model's order, which `popt` and the columns of `jac` are expected to have
        with contextlib.suppress(ValueError, TypeError):
            return {name: bounds[name] for name in inspect.signature(model).parameters if name in bounds} | dict(bounds)
    if not (isinstance(bounds, tuple) and len(bounds) == 2) or any(hasattr(part, "low") for part in bounds):
        return bounds
    if all(isinstance(part, tuple) and len(part) == 2 for part in bounds):
        (a, b), (c, d) = bounds
        as_pairs, as_ends = a < b and c < d, a < c and b < d
        if as_pairs and as_ends and b != c:
            raise UsageError(
                f"bounds {bounds} could be a pair a parameter, or the lower bounds and the upper ones; write "
                f"{list(bounds)} for the first, or {([a, b], [c, d])} for the second"
            )
        if not as_ends:
            return bounds
    count = 1
    if all(isinstance(part, numbers.Real) for part in bounds):
        named = inspect.signature(model).parameters.values()
        count = sum(p.kind <= p.POSITIONAL_OR_KEYWORD for p in named) - 1 if p0 is None else np.size(p0)
    try:
        return list(zip(*np.broadcast_arrays(*bounds, np.empty(max(count, 1)))[:2], strict=True))
    except ValueError:
        raise UsageError("bounds has not as many lower bounds as upper ones") from None
