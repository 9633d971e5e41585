"""What a `Fidelity` means for a call: its checks, and the islands of each level."""

import inspect
from collections.abc import Callable
from dataclasses import replace

from ..algorithms import Algorithm
from ..algorithms.offers import Demands
from ..evaluation.curve import Curve
from ..evaluation.programs.command import Command
from ..problem.fidelity import Fidelity
from ..problem.space import Space
from ..results.tables import RESERVED
from ..search import allocator
from ..storage.schema import Role
from ..support.errors import UsageError
from .arguments import Arguments

_PLANNED = 25  # evaluations a variable. Each level has the default's islands for so short a run, which are its models.


def check(given: Arguments, space: Space) -> None:
    if (fidelity := given.fidelity) is None:
        if given.max_cost is not None:
            raise UsageError("max_cost needs a fidelity, whose levels have the costs; or else use max_evals")
        return
    outputs = given.fun.outputs if isinstance(given.fun, Command) else ()
    if fidelity.name in (*space.names, *outputs, *RESERVED):
        what = "variable or constant" if fidelity.name in space.names else "output or column"
        raise UsageError(f"fidelity: {fidelity.name} is also the name of a {what}; remove that, or rename one of them")
    _require_keyword(given.fun.model if isinstance(given.fun, Curve) else given.fun, fidelity.name)
    if given.max_cost is not None and given.max_cost < fidelity.cost(0):
        raise UsageError(
            f"max_cost is {given.max_cost:g}, but one evaluation at the finest level costs {fidelity.cost(0):g}; "
            "raise it, in the unit of the costs"
        )
    for name, is_given, mend in (
        ("noisy=True", given.noisy, "as the levels could not be told from the noise; leave one out"),
        ("max_iter", given.max_iter is not None, "whose iterations are single evaluations; use max_cost or max_evals"),
        ("device='cuda'", given.device == "cuda", "whose islands step on the CPU; leave it out"),
    ):
        if is_given:
            raise UsageError(f"{name} cannot go with a fidelity, {mend}")


def _require_keyword(function: Callable[..., object], name: str) -> None:
    if isinstance(function, Command):
        return
    try:
        inspect.signature(function).bind_partial(**{name: None})
    except ValueError:  # It has no signature to go by.
        return
    except TypeError:
        raise UsageError(
            f"fidelity: the objective takes no keyword {name}; write it as in def fun(x, {name})"
        ) from None


def demands_at_a_level(demands: Demands) -> Demands:
    return replace(demands, evals=_PLANNED * demands.dim, open_ended=False, costly=True, pipelined=True, sliding=False)


def roles(fine: list[Role], fidelity: Fidelity, demands: Demands, named: list[Algorithm]) -> list[Role]:
    """The `fine` ones first, and then those of each coarser level, which have no best points to earn a bonus with."""
    coarse = fine
    if not named:  # Only a model can take back what it has learnt from values that have since been corrected.
        offered = allocator.admit(replace(demands, gradients=False), staged=False)
        coarse = [role for role in offered if allocator.kind_of(role).learns] or offered
    fixed = [replace(role, floor=role.floor + role.bonus, bonus=0.0, lead=0.0, opening=0.0) for role in coarse]
    every = [*fine, *(replace(role, depth=depth) for depth in fidelity.depths[1:] for role in fixed)]
    return [replace(role, every=demands.under_way, pipelined=True, compiled=False) for role in every]
