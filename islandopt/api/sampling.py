"""`posterior`: equally likely parameter sets of a fit."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

from ..evaluation.curve import Curve, Weighted
from ..evaluation.programs.command import Command
from ..support import checks
from ..support.errors import UsageError
from .arguments import Arguments
from .fit_bounds import curve_bounds, warn_if_ambiguous
from .goal import Goal, Posterior
from .optimize import run
from .options import Options
from .result import Result


def posterior(
    fun: Callable[..., object],
    bounds: object,
    *,
    absolute_sigma: bool = False,
    sigma: object = None,
    x: object = None,
    y: object = None,
    **options: Unpack[Options],
) -> Result:
    """Draw equally likely parameter sets, given the residuals `fun(p, *args)`. The bounds and log scales are the prior.

    fun: returns the residuals, or an `Outcome` of them. Each number in its `info` is then a prediction.
    bounds: `[(low, high), ...]`, or a dict by name, with which `fun` gets a dict.
    absolute_sigma: the residuals are in units of their errors. Otherwise the errors' size is estimated too.
    sigma: the uncertainty of the data, by which the residuals are divided: a number, or one for each.
    x, y: data as for `curve_fit`, with which `fun` is the model. The bands are then in the data's own units.
    options: those of `minimize`, such as `max_evals`, `workers` and `seed`. `known` may be an earlier fit.

    The result has `samples`, `quantiles`, `correlation` and `bands`. It has no `success` if the sample is not to be
    trusted, and its `message` then says why. Its `x` is the best fit.

    >>> import islandopt
    >>> found = islandopt.posterior(lambda p: [p["m"] - 2], {"m": (-9, 9)}, absolute_sigma=True, max_evals=200, seed=1)
    >>> found.success, round(float(found.samples.m.mean())), round(float(found.samples.m.std()), 1)
    (True, 2, 1.0)
    """
    given: dict[str, Any] = dict(options)
    goal = Goal(residuals=True, posterior=Posterior(checks.flag("absolute_sigma", absolute_sigma)))
    if (x is None) != (y is None):
        raise UsageError("x and y go together; without them, fun returns the residuals itself")
    if y is not None or sigma is not None:
        if isinstance(fun, Command) or not callable(fun):
            raise UsageError("x, y and sigma are for a function; a command has them in its data")
        data, unusable = ("sigma", {"batched", "jac"}) if y is None else ("x and y", {"batched", "args"})
        for name in given.keys() & unusable or ["jac=True"] * (given.get("jac") is True):
            raise UsageError(f"{name} cannot go with {data}; return the weighted residuals instead")
    if y is not None:
        bounds, fun = curve_bounds(bounds, fun, None), (curve := Curve(fun, x, y, sigma, absolute_sigma))
        given |= {"jac": partial(curve.jacobian, given["jac"])} if given.get("jac") else {}
    else:
        warn_if_ambiguous(bounds)
        fun = fun if sigma is None else Weighted(fun, sigma)
    return run(Arguments.of({"fun": fun, "bounds": bounds, **given}), goal)
