"""Makes a run's set-up from its arguments: checks them against each other and fills in the defaults."""

import math
import os
import secrets
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..driver.budget import Budget
from ..driver.setup import Setup
from ..evaluation.programs.command import Command
from ..evaluation.programs.keeping import KEPT, Keeping
from ..executors import Placement
from ..islands import memory
from ..islands.plan import Plan, Sequencing
from ..kernels.layout import UNLIMITED
from ..problem.constraints import parse_constraints
from ..problem.formulas import Formula
from ..problem.linear import Polytope
from ..problem.problem import Problem
from ..problem.space import Space
from ..storage.schema import Checkpoint
from ..support import checks, machine
from ..support.errors import UsageError
from . import description
from .arguments import Arguments
from .demands import demands_of
from .goal import MINIMIZE, Goal
from .known import read_known
from .presets import PRESETS
from .search import choose_search, sees_no_coordinates

EVALS_A_DIMENSION = 10_000
_EVALS_IN_A_FIT = 1000  # a dimension; all their residuals are kept
# A stored run keeps the rules that it began with. Under 1 there is no scale from x0, no repair of linear constraints or
# equalities, no compiled form of `cmaes`, and a front is that of the last populations. Under 2, no integer is repaired.
RULES = 3
_MOST_ROWS = 2**22
_MOST_RECORDED, _MOST_NUMBERS = 100_000, 2_000_000  # evaluations, and coordinates in them, unless `record=True`


def configure(given: Arguments, goal: Goal = MINIMIZE, saved: Checkpoint | None = None) -> Setup:
    """`saved` is the checkpoint to continue, which remembers a drawn seed and the default's islands."""
    for name, asked in (
        ("target", given.target is not None),
        ("preset", given.preset),
        ("maximize", goal.sign < 0),
        ("noisy", given.noisy),
        ("jac", given.jac),
        ("least_squares", goal.residuals),
    ):
        if asked and goal.objectives > 1:
            raise UsageError(f"{name} has no meaning with several objectives; leave it out")
    if goal.residuals and goal.sign < 0:
        raise UsageError("least_squares cannot go with maximize; leave one out")
    if goal.front_size is not None and goal.objectives == 1:
        raise UsageError("front_size is for several objectives; leave it out")
    if given.noisy and given.target is not None:
        raise UsageError("target cannot go with noisy=True, as one lucky value would reach it; leave it out")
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
    rules = saved.rules if saved else RULES
    problem = make_problem(given, goal, rules)
    known, budget = (
        read_known(given.known, problem),
        _budget(given, problem.space.dim * (_EVALS_IN_A_FIT if goal.residuals else EVALS_A_DIMENSION)),
    )
    planned = budget.max_evals or EVALS_A_DIMENSION * problem.space.dim
    demands = demands_of(given, goal, problem, planned)
    search = choose_search(given, problem, demands, saved)
    problem.differentiated = frozenset(i for i, algorithm in enumerate(search.algorithms) if algorithm.uses_slopes)
    needed = demands.turns or known or any(algorithm.learns for algorithm in search.algorithms)
    sequenced = saved.sequence is not None if saved else needed  # a stored run goes on as it began
    sequencing = Sequencing(demands.lag, placement.barrier and not goal.told, given.noisy) if sequenced else None
    x0 = problem.space.encode(given.x0)
    starts = problem.space.snap(x0.copy())
    if sequencing and not sequencing.noisy:
        budget.points = problem.size + len({problem.space.key(x) for x in starts if not problem.lists(x)})
    most_listed = _most_listed(given, problem)
    drawn = saved.result.seed if saved else secrets.randbelow(2**32)
    plan = Plan(
        problem,
        search.algorithms,
        search.populations,
        seed=drawn if given.seed is None else given.seed,
        target=None if given.target is None else problem.sign * given.target,
        threads=machine.cpus() if given.threads == -1 else given.threads,
        device=given.device,
        record=bool(most_listed or sequencing),
        durable=given.checkpoint is not None,
        keeping=_keeping(given),
        projects=rules > 1,
        sequencing=sequencing,
    )
    _check_machine(plan, placement)
    identity = description.identity(given, goal, plan, search.strategies, x0, known)
    return Setup(
        plan=plan,
        placement=placement,
        strategies=search.strategies,
        x0=starts,
        budget=budget,
        mix=search.mix,
        callback=given.callback,
        recheck=given.recheck and not given.noisy,
        known=known,
        most_listed=most_listed,
        rules=rules,
        front_size=_front_size(goal, plan) if rules > 1 else None,
        told=goal.told,
        identity=identity,
        description={**identity, **description.circumstances(given, plan, budget, search.mix is not None)},
    )


def make_problem(given: Arguments, goal: Goal, rules: int = RULES) -> Problem:
    space = Space(given.bounds, given.integrality, given.init_bounds, str(given.dtype))
    if rules > 1 and given.x0 is not None and given.init_bounds is None and sees_no_coordinates(given):
        sizes = np.abs(space.encode(given.x0)).max(axis=0)
        space = Space(space.as_bounds(), None, None, str(given.dtype), sizes)
    args = given.args if isinstance(given.args, tuple) else (given.args,)
    if isinstance(given.fun, Formula) and (given.fun.dim not in (None, space.dim) or space.named):
        raise UsageError(f"{given.fun} needs bounds as a list of {given.fun.dim or 'any number of'} pairs")
    if isinstance(given.fun, Command):
        if args or given.batched or given.jac is True:
            raise UsageError("a command gets one point at a time and nothing else; leave out args, batched and jac")
        given.fun.prepare(
            space, len(given.fun.objectives) if goal.residuals else goal.objectives, given.address is None
        )
    constraints = parse_constraints(given.constraints, space, given.equality_tol)
    comparisons = given.fun.comparisons if isinstance(given.fun, Command) else []
    return Problem(
        given.fun,
        space,
        args=args,
        constraints=constraints,
        batched=given.batched,
        sign=goal.sign,
        objectives=goal.objectives,
        skip_errors=given.on_error == "skip",
        timeout=given.eval_timeout,
        retries=given.retries,
        equality_tol=given.equality_tol,
        residuals=goal.residuals,
        jac=given.jac or False,
        polytope=Polytope.of(space, constraints, comparisons, given.equality_tol, rules > 2) if rules > 1 else None,
    )


def _front_size(goal: Goal, plan: Plan) -> int | None:
    if goal.front_size is not None:
        return checks.whole("front_size", goal.front_size)
    return max(sum(plan.populations), 100) if goal.objectives > 1 else None


def _budget(given: Arguments, by_default: int) -> Budget:
    iterations = UNLIMITED if given.max_iter is None else given.max_iter
    budget = Budget(None if given.max_evals is None else int(given.max_evals), iterations, given.max_time)
    return Budget(by_default) if budget == Budget() else budget


def _most_listed(given: Arguments, problem: Problem) -> float:
    if given.record is not None:
        return math.inf if given.record else 0
    if isinstance(problem.fun, Command) or problem.residuals:
        return math.inf
    compiled = problem.compilable or given.device == "cuda"
    return 0 if compiled else min(_MOST_RECORDED, _MOST_NUMBERS // problem.space.dim)


def _keeping(given: Arguments) -> Keeping | None:
    if not isinstance(given.fun, Command):
        return None
    if given.checkpoint is None and given.fun.keep in ("failed", "all"):
        raise UsageError(
            f"keep is {given.fun.keep!r}, but the run has no folder to keep them in; give --out or checkpoint="
        )
    inbox = (
        None
        if given.checkpoint is None
        else Path(given.checkpoint).absolute() / KEPT / f".inbox-{secrets.token_hex(4)}"
    )
    return Keeping(given.fun.keep, inbox)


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
