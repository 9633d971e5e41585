"""What `reliability` and `posterior` mean for a call: their checks, their budgets, and their campaigns."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..evaluation.programs.command import Command
from ..problem.problem import Problem
from ..problem.space import Space
from ..problem.variables import Real
from ..support import Plain
from ..support.errors import UsageError
from ..uncertainty.campaign import Campaign
from ..uncertainty.posterior.modelled import MOST_PARAMETERS, Modelled
from ..uncertainty.posterior.smoother import Smoother
from ..uncertainty.tolerances.reliable import Reliable
from .arguments import Arguments
from .goal import Goal

_RELIABLE_EACH = 100  # evaluations for each variable and spread, if the call sets no budget
_MODELLED, _SMOOTHED = (200, 120), (1500, 12)  # likewise for a posterior: in any case, and for each parameter


def _has_campaign(given: Arguments, goal: Goal) -> bool:
    return given.reliability is not None or goal.posterior is not None


def check(given: Arguments, goal: Goal) -> None:
    if given.reliability is not None and given.scatter is None:
        raise UsageError("reliability needs scatter, which says how the variables and constants spread")
    if given.scatter is not None and not (goal.designs or _has_campaign(given, goal)):
        raise UsageError("scatter needs reliability, such as 0.99, to search with; `evaluate` gives one design's")
    if not _has_campaign(given, goal):
        return
    unusable = {name: getattr(given, name) is not None for name in ("fidelity", "max_iter", "target", "patience")}
    unusable["noisy=True"] = given.noisy
    if goal.posterior:
        unusable["scatter"] = given.scatter is not None
    else:
        unusable |= {"jac": bool(given.jac), "several objectives": goal.objectives > 1, "least_squares": goal.residuals}
    for name in (name for name, is_given in unusable.items() if is_given):
        raise UsageError(f"{name} cannot go with {'a posterior' if goal.posterior else 'reliability'}; leave it out")


def with_budget(given: Arguments, goal: Goal) -> Arguments:
    """A campaign plans for a number of evaluations, and needs all of them recorded."""
    if not _has_campaign(given, goal):
        return given
    space = Space(given.bounds, given.integrality, scatter=given.scatter)
    free = int(np.count_nonzero(space.low < space.high))
    least, each = _MODELLED if free <= MOST_PARAMETERS else _SMOOTHED
    usual = least + each * free if goal.posterior else _RELIABLE_EACH * (free + len(space.spreads))
    return replace(given, max_evals=given.max_evals or usual, record=True)


def maker(given: Arguments, goal: Goal, problem: Problem, seed: int, starts: int) -> Callable[[], Campaign] | None:
    if not _has_campaign(given, goal):
        return None
    space, own = problem.space, problem.fun.comparisons if isinstance(problem.fun, Command) else []
    if any(c.has_equality for c in problem.constraints) or any(c.is_equality for c in own):
        what = "a sample" if goal.posterior else "a part that scatters"
        raise UsageError(f"{what} cannot meet an equality; give it two limits, or use it to remove a variable")
    common = problem, seed, given.concurrency or (given.slots if given.mode == "async" else 1), starts
    if given.reliability is not None:
        if space.structured or space.first_bound:
            raise UsageError("reliability is for numbers and choices; `evaluate` gives that of any design")
        return functools.partial(Reliable, given.reliability, *common)
    assert goal.posterior
    free = np.flatnonzero(space.low < space.high)
    for label in (space.labels[j] for j in free if not isinstance(space.parts[j], Real) or space.activity):
        raise UsageError(
            f"a posterior needs real parameters that always exist; make {label} or its condition a constant"
        )
    if not len(free):
        raise UsageError("a posterior needs a parameter that varies, but all are constants")
    kind = Modelled if len(free) <= MOST_PARAMETERS else Smoother
    return functools.partial(kind, goal.posterior.absolute_sigma, given.known is not None, *common)


def identity(given: Arguments, goal: Goal, space: Space) -> dict[str, Plain]:
    found = {
        "scatter": {space.labels[j]: str(spread) for j, spread in space.spreads.items()},
        "reliability": given.reliability,
        "posterior": goal.posterior and ("noise as given" if goal.posterior.absolute_sigma else "noise estimated"),
    }
    return {name: entry for name, entry in found.items() if entry}
