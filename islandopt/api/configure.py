"""Makes a run's set-up from its arguments: checks them against each other and fills in the defaults."""

import os
import secrets
from dataclasses import replace

from ..driver.budget import Budget
from ..driver.setup import Setup
from ..evaluation.command import Command
from ..executors import Placement
from ..islands import memory
from ..islands.plan import Plan
from ..kernels.layout import UNLIMITED
from ..problem.constraints import parse_constraints
from ..problem.formulas import Formula
from ..problem.problem import Problem
from ..problem.space import Space
from ..storage.schema import Checkpoint
from ..support import checks, machine
from ..support.errors import UsageError
from . import description
from .arguments import MINIMIZE, Arguments, Goal
from .presets import PRESETS
from .search import choose_search

EVALS_A_DIMENSION = 10_000
_MOST_ROWS = 2**22


def configure(given: Arguments, goal: Goal = MINIMIZE, saved: Checkpoint | None = None) -> Setup:
    """`saved` is the checkpoint to continue, which remembers a drawn seed and the default's islands."""
    for name, asked in (("target", given.target is not None), ("preset", given.preset), ("maximize", goal.sign < 0)):
        if asked and goal.objectives > 1:
            raise UsageError(f"{name} has no meaning with several objectives; leave it out")
    if given.preset is not None:
        preset = PRESETS[checks.one_of("preset", given.preset, PRESETS)]
        given = replace(given, **{k: v for k, v in preset._asdict().items() if getattr(given, k) is None})
    placement = Placement(
        workers=given.workers,
        address=given.address,
        resources=dict(given.resources or {}),
        dashboard=given.dashboard,
        cluster_wait=given.cluster_wait,
        barrier=given.mode == "sync",
    )
    problem = _problem(given, goal, placement)
    budget = _budget(given, problem.space.dim)
    planned = budget.max_evals or EVALS_A_DIMENSION * problem.space.dim
    search = choose_search(given, problem, planned, saved.mix if saved else None)
    drawn = saved.result.seed if saved else secrets.randbelow(2**32)
    plan = Plan(
        problem,
        search.algorithms,
        search.populations,
        seed=drawn if given.seed is None else given.seed,
        target=None if given.target is None else problem.sign * given.target,
        threads=machine.cpus() if given.threads == -1 else given.threads,
        device=given.device,
    )
    _check_machine(plan, placement)
    x0 = problem.space.encode(given.x0)
    identity = description.identity(given, goal, plan, search.strategies, x0)
    described = {**identity, **description.circumstances(given, plan, budget, search.mix is not None)}
    return Setup(
        plan, placement, search.strategies, x0, budget, search.mix, given.callback, given.recheck, identity, described
    )


def _problem(given: Arguments, goal: Goal, placement: Placement) -> Problem:
    space = Space(given.bounds, given.integrality, given.init_bounds, str(given.dtype))
    if isinstance(given.fun, Formula) and (given.fun.dim not in (None, space.dim) or space.named):
        raise UsageError(f"{given.fun} needs bounds as a list of {given.fun.dim or 'any number of'} pairs")
    if isinstance(given.fun, Command):
        given.fun.check(space.names, local=placement.address is None)
    return Problem(
        given.fun,
        space,
        args=given.args if isinstance(given.args, tuple) else (given.args,),
        constraints=parse_constraints(given.constraints, space.dim, given.equality_tol),
        batched=given.batched,
        sign=goal.sign,
        objectives=goal.objectives,
        skip_errors=given.on_error == "skip",
        timeout=given.eval_timeout,
    )


def _budget(given: Arguments, dim: int) -> Budget:
    iterations = UNLIMITED if given.max_iter is None else given.max_iter
    budget = Budget(int(given.max_evals or UNLIMITED), iterations, given.max_time)
    return Budget(EVALS_A_DIMENSION * dim) if budget == Budget() else budget


def _check_machine(plan: Plan, placement: Placement) -> None:
    """Refuse what this machine cannot do. A cluster's workers check for themselves as they start."""
    here = not placement.uses_ray or (placement.address is None and "RAY_ADDRESS" not in os.environ)
    if plan.device == "cuda":
        from ..backends.cuda import device

        if not placement.uses_ray:
            device.require()
        from ..backends.cuda import objective

        objective.fuses(plan.problem)
    elif here:  # on Ray, snapshots are a second copy
        memory.require(plan, range(plan.islands), machine.available_memory(), copies=1 + placement.uses_ray)
    if plan.rows > _MOST_ROWS:
        raise UsageError(f"an island holds at most {_MOST_ROWS} rows; lower population, and use more islands")
