"""Comparisons of variables and constants alone, which a search checks before it pays for a design.

They become constraints with `keep_feasible`. A stored run goes on as it began, with this or without.
"""

import logging
from dataclasses import replace

import numpy as np

from ..evaluation.programs.command import Command
from ..problem.constraints import Constraint, of_variables, screening
from ..problem.problem import Problem
from ..problem.refuge import Refuge
from ..storage.schema import Checkpoint
from ..support import Plain
from ..support.errors import UsageError
from .arguments import Arguments

log = logging.getLogger("islandopt")

KEY = "checked_first"  # in the set-up of a run that does so
_MOST_EVALS = 500  # A function with a larger budget is taken to be cheaper than a repair, which takes milliseconds.


def screened(problem: Problem, given: Arguments, told: bool, saved: Checkpoint | None) -> Problem:
    """If the caller makes the evaluations, they are `told`."""
    fun, space = problem.fun, problem.space
    is_costly = isinstance(fun, Command) or told or (given.max_evals is not None and given.max_evals <= _MOST_EVALS)
    if not (KEY in saved.result.setup if saved else is_costly):
        return problem
    if space.spreads and not isinstance(fun, Command):  # The models learn a limit best from parts on both of its sides.
        return problem
    # For a function, repair alone meets the linear ones, with no need for the slower pipeline.
    is_program = isinstance(fun, Command)
    repaired = [] if is_program or space.activity else [c for c in problem.constraints if c.is_linear]
    constraints = [screening(c) if c.comparison and id(c) not in map(id, repaired) else c for c in problem.constraints]
    own = of_variables(fun.comparisons, space, fun.outputs, problem.equality_tol) if isinstance(fun, Command) else []
    found = replace(problem, constraints=constraints, screens=list(map(screening, own)), told=told)
    if not found.kept_comparisons:
        return found if own else problem
    listed = np.empty((0, space.dim)) if found.points is None else found.points[:1]
    x0 = space.snap(space.encode(given.x0))
    found.refuge = Refuge(found.kept_comparisons, space, np.vstack([listed, x0]))
    if len(found.refuge.points):
        return found
    if not is_program:  # The search then finds the least violating point.
        return problem
    names = ", ".join(f"`{constraint.name}`" for constraint in _checked(found))
    raise UsageError(
        f"no design within the bounds was found that meets {names}, so nothing was launched. Check the constraints, "
        "the bounds and the constants; or if you know such a design, give it as x0"
    )


def _checked(problem: Problem) -> list[Constraint]:
    return [constraint for constraint in problem.kept if constraint.comparison]


def description(problem: Problem) -> dict[str, Plain]:
    names = dict.fromkeys(constraint.name for constraint in (*_checked(problem), *problem.screens))
    return {KEY: list(names)} if names else {}


def starts(problem: Problem, x0: np.ndarray) -> np.ndarray:
    """The snapped `x0`, with each point that breaks such a comparison moved to where it does not."""
    found, troubles = x0.copy(), []
    for row, x in enumerate(x0):
        if broken := [c.name for c in _checked(problem) if c.forbids(problem.space.decode(x))]:
            found[row] = problem.repair(x.copy())
            troubles.append(f"point {row + 1} breaks `{broken[0]}`, so it is moved to meet that")
    if troubles:
        more = f", as are {len(troubles) - 1} more" * (len(troubles) > 1)
        log.warning("x0: %s%s. `evaluate` runs a design as it is", troubles[0], more)
    return found
