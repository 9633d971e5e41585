"""`minimize`, `maximize`, `least_squares` and `pareto`."""

import contextlib
import inspect
import logging
import typing
from collections.abc import Callable, Sequence
from typing import ParamSpec

from ..driver.loop import Driver
from ..driver.view import Observer
from ..monitor import observers
from ..search import capabilities
from ..support import checks
from .arguments import Arguments, reference
from .configure import open_run
from .goal import MAXIMIZE, MINIMIZE, Goal
from .result import Result

log = logging.getLogger("islandopt")
Declared = ParamSpec("Declared")


def takes(declared: Callable[Declared, Arguments]) -> Callable[[Callable[..., Result]], Callable[Declared, Result]]:
    """Give a function of `(fun, bounds, **options)` the signature of `Arguments`, and its reference as help."""

    def decorate(function: Callable[..., Result]) -> Callable[Declared, Result]:
        parameters = inspect.signature(declared).parameters.values()
        plain = [parameter.replace(annotation=typing.get_args(parameter.annotation)[0]) for parameter in parameters]
        vars(function)["__signature__"] = inspect.Signature(plain, return_annotation=Result)
        function.__doc__ = f"{inspect.getdoc(function)}\n\n{reference()}"
        return function

    return decorate


@takes(Arguments)
def minimize(fun: Callable[..., object], bounds: object, **options: object) -> Result:
    """Find the point within `bounds` where `fun(x, *args)` is lowest.

    An exception from `fun` is raised again with the point in `.x` and the best so far in `.result`.
    Ctrl-C returns the best so far.
    """
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}))


@takes(Arguments)
def maximize(fun: Callable[..., object], bounds: object, **options: object) -> Result:
    """Find the point within `bounds` where `fun(x, *args)` is highest. In all else it is like `minimize`."""
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}), MAXIMIZE)


@takes(Arguments)
def least_squares(fun: Callable[..., object], bounds: object, **options: object) -> Result:
    """Find the point within `bounds` where the residuals `fun(x, *args)` have the least sum of squares.

    The result's `fun` is that sum, and it also has `residuals`, `standard_errors` and `covariance`. `jac` returns a
    row for each residual. In all else it is like `minimize`.
    """
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}), Goal(residuals=True))


def pareto(
    fun: Callable[..., object], bounds: object, *, n_objectives: int, front_size: int | None = None, **options: object
) -> Result:
    """Find the trade-offs among the `n_objectives` values that `fun` returns, all to be minimised.

    It takes the arguments of `minimize`, except `target` and `preset`. The result's `x` and `fun` have a
    row for each non-dominated point, in order of the first objective. They are the best of all that was
    evaluated, thinned to `front_size`: by default as many as the islands hold, and at least 100.
    """
    goal = Goal(objectives=checks.whole("n_objectives", n_objectives, 2), front_size=front_size)
    return run(Arguments.of({"fun": fun, "bounds": bounds, **options}), goal)


def run(given: Arguments, goal: Goal = MINIMIZE, watchers: Sequence[Observer] = ()) -> Result:
    with contextlib.ExitStack() as cleanup:
        setup, folder = open_run(given, goal, cleanup)
        watchers = [*watchers, *observers(given.progress, setup.placement.uses_ray)]
        capabilities.warn_of_unused(setup.plan, given.slots, bool(setup.search.spec.unit), given.concurrency)
        found, error = Driver(setup, folder, watchers).run()
    result = Result._of(found)
    if error is not None:
        vars(error)["result"] = result
        raise error
    if result.stop == "interrupted":
        log.warning("interrupted after %d evaluations; the result holds the best so far", result.nfev)
    return result
