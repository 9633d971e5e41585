"""Makes a run's set-up from its arguments: checks them against each other and fills in the defaults."""

import contextlib
import functools
import math
import secrets
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..algorithms.base import KernelAlgorithm
from ..algorithms.offers import Demands
from ..driver.setup import Setup
from ..evaluation.programs.command import Command
from ..evaluation.programs.keeping import KEPT, Keeping
from ..executors import Placement
from ..islands.lag import Lag
from ..islands.plan import Cast, Pipelining, Plan
from ..kernels import interpreting
from ..kernels.layout import UNLIMITED
from ..monitor import listing
from ..problem.constraints import parse_constraints
from ..problem.formulas import Formula
from ..problem.linear import Polytope
from ..problem.problem import Problem
from ..problem.records import check_fields
from ..problem.space import Space
from ..results.tables import DESIGNS
from ..search import capabilities
from ..search.budget import Budget
from ..search.listing import ListPolicy
from ..search.policy import SearchPolicy
from ..search.rounds import RoundsPolicy
from ..search.specification import Lineup
from ..storage.checkpoints import CheckpointFolder
from ..storage.schema import Checkpoint, Specification
from ..support import checks, machine
from ..support.errors import CheckpointError, UsageError
from . import campaigns, description, levels, screening, surroundings
from .arguments import Arguments
from .designs import Designs, require_continued
from .goal import MINIMIZE, Goal
from .known import read_known
from .lineup import EVALS_A_DIMENSION, choose_lineup, demands_of, sees_no_coordinates
from .presets import PRESETS
from .starts import with_starts

_EVALS_IN_A_FIT = 1000  # a dimension; all their residuals are kept
_MOST_RECORDED, _MOST_NUMBERS = 100_000, 2_000_000  # evaluations, and coordinates in them, unless `record=True`


def configure(given: Arguments, goal: Goal = MINIMIZE, saved: Checkpoint | None = None) -> Setup:
    """`saved` is the checkpoint to continue, which remembers a drawn seed and its islands."""
    for name, asked in (
        ("target", given.target is not None),
        ("patience", given.patience),
        ("preset", given.preset),
        ("maximize", goal.sign < 0),
        ("jac", given.jac),
        ("least_squares", goal.residuals),
    ):
        if asked and goal.objectives > 1:
            raise UsageError(f"{name} has no meaning with several objectives; leave it out")
    if goal.residuals and goal.sign < 0:
        raise UsageError("least_squares cannot go with maximize; leave one out")
    if goal.front_size is not None and goal.objectives == 1:
        raise UsageError("front_size is for several objectives; leave it out")
    for name in "target", "patience":
        if given.noisy and getattr(given, name) is not None:
            raise UsageError(f"{name} cannot go with noisy=True, as one lucky value would decide it; leave it out")
    campaigns.check(given, goal)
    given, seed = campaigns.with_budget(given, goal), given.seed
    if seed is None:
        seed = saved.result.seed if saved else secrets.randbelow(2**32)
    designs = Designs.of(goal.designs, given, seed) if goal.designs else None
    given = designs.arguments(given) if designs else with_starts(given)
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
        blas_threads=given.blas_threads or 1,
    )
    surroundings.require_ray(placement)
    problem = make_problem(given, goal, saved.search if saved else None)
    if not designs:
        problem = screening.screened(problem, given, goal.ask_tell, saved)
    listed = designs.coordinates(problem.space) if designs else None
    shown = designs.listing(problem.space, listed) if designs and listed is not None else None
    if saved:
        require_continued(listing.Listing.of(saved.result.setup), shown)
    (known, outside), x0 = read_known(given.known, problem, given.earlier or {}), problem.space.encode(given.x0)
    budget = _budget(given, problem.space.dim * (_EVALS_IN_A_FIT if goal.residuals else EVALS_A_DIMENSION))
    demands, levelled = demands_of(given, goal, problem, budget, len(x0)), bool(given.fidelity and not designs)
    if campaign := campaigns.maker(given, goal, problem, seed, len(x0)):  # The islands plan for their part alone.
        demands = replace(demands, evals=campaign().opening(budget.evals), pipelined=True)
    demands = levels.demands_at_a_level(demands) if levelled else demands
    # The evaluation that finds out the constraints of known points is a trial of the search.
    if designs or any(table.names is None for table in known):
        demands = replace(demands, pipelined=True)
    lineup = choose_lineup(given, problem, demands, saved, levelled)
    pipelining = _pipelining(demands, placement.barrier, goal.ask_tell, listed, levelled)
    plan = Plan(
        problem,
        *lineup.cast,
        lineup.stage(saved.stage if saved else 0),
        replace(pipelining, policy=functools.partial(RoundsPolicy, campaign), spares=False) if campaign else pipelining,
        seed=seed,
        noisy=given.noisy,
        target=None if given.target is None else problem.sign * given.target,
        threads=machine.cpus() if given.threads == -1 else given.threads,
        device=given.device,
        durable=given.checkpoint is not None,
        keeping=_keeping(given),
        max_cost=given.max_cost,
        interpreted=_interprets(problem, budget, lineup.cast),
    )
    starts = screening.starts(problem, problem.space.snap(x0.copy()))
    if all(role.pipelined for role in lineup.spec.roles) and not (given.noisy or designs or levelled or campaign):
        budget.points = problem.size + len({problem.space.key(x) for x in starts if not problem.lists(x)})
    capabilities.refuse_unsupported(plan)
    surroundings.check_machine(plan, placement, lineup.stages(plan.stage.start))
    return Setup(
        plan=plan,
        placement=placement,
        lineup=lineup,
        x0=starts,
        budget=budget,
        callback=given.callback,
        recheck=given.recheck and not given.noisy,
        known=known,
        outside=outside,
        most_listed=_most_listed(given, problem, plan.pipelined),
        front_size=len(designs.points) if designs and goal.objectives > 1 else _front_size(goal, lineup, plan),
        names_strategies=given.migration is not None and given.preset is None,
        ask_tell=goal.ask_tell,
        call=description.identity(given, goal, plan, x0, known)
        | campaigns.identity(given, goal, problem.space)
        | ({"bounds": designs.space.describe()} if designs else {}),
        circumstances=description.circumstances(given, plan, budget, bool(lineup.spec.unit))
        | ({"objective_names": list(goal.names)} if goal.names else {})
        | ({DESIGNS: vars(shown)} if shown else description.earlier_limits(saved, given, budget))
        | screening.description(problem),
    )


def open_run(given: Arguments, goal: Goal, cleanup: contextlib.ExitStack) -> tuple[Setup, CheckpointFolder | None]:
    """The set-up, and the run's folder, which is held until `cleanup`. A bad argument makes no new folder."""
    if given.checkpoint is None:
        return configure(given, goal), None
    folder = CheckpointFolder(given.checkpoint, given.checkpoint_every)
    surroundings.notice_fleeting(folder.folder)
    if folder.folder.is_dir():
        setup = configure(given, goal, cleanup.enter_context(folder).saved)
    else:
        setup = configure(given, goal)
        if cleanup.enter_context(folder).saved:
            raise CheckpointError(f"checkpoint: another run has just begun in {folder.folder}; use another")
    if isinstance(given.fun, Command) and given.fun.home:
        if not folder.saved:  # what an earlier run of that name has left there is not this run's
            shutil.rmtree(given.fun.home, ignore_errors=True)
        cleanup.callback(_remove_if_empty, given.fun.home)
    return setup, folder


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def make_problem(given: Arguments, goal: Goal, stored: Specification | None = None) -> Problem:
    space = Space(given.bounds, given.integrality, given.init_bounds, str(given.dtype), scatter=given.scatter)
    if (
        (not stored or stored.scales_by_x0)
        and not (goal.posterior or space.spreads)  # Their models and their prior go by the scales that the user gave.
        and given.x0 is not None
        and given.init_bounds is None
        and sees_no_coordinates(given)
    ):
        sizes = np.abs(space.encode(given.x0)).max(axis=0)
        space = Space(space.as_bounds(), None, None, str(given.dtype), sizes)
    levels.check(given, space)
    args = given.args if isinstance(given.args, tuple) else (given.args,)
    if isinstance(given.fun, Formula) and (given.fun.dim not in (None, space.width) or space.named):
        raise UsageError(f"{given.fun} needs bounds as a list of {given.fun.dim or 'any number of'} pairs")
    if isinstance(given.fun, Command):
        if args or given.batched or given.jac is True:
            raise UsageError("a command gets one point at a time and nothing else; leave out args, batched and jac")
        if given.fun.data and not goal.residuals:
            raise UsageError("a command with data is a fit, so it is for least_squares")
        objectives = len(given.fun.objectives) if goal.residuals else goal.objectives
        finest = given.fidelity.setting(0) if given.fidelity else None
        given.fun.prepare(space, objectives, given.address is None and not goal.ask_tell, given.checkpoint, finest)
        if given.blas_threads:
            given.fun.grant_blas(given.blas_threads)
    constraints = parse_constraints(given.constraints, space, given.equality_tol)
    check_fields(space, [given.fun, given.jac, *(constraint.function for constraint in constraints)])
    comparisons = given.fun.comparisons if isinstance(given.fun, Command) else []
    polytope = Polytope.of(space, constraints, comparisons, given.equality_tol, not stored or stored.repairs_integers)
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
        blas_threads=given.blas_threads or 1,
        equality_tol=given.equality_tol,
        residuals=goal.residuals,
        jac=given.jac or False,
        polytope=None if goal.designs else polytope,
        fidelity=given.fidelity,
    )


def _pipelining(
    demands: Demands, barrier: bool, ask_tell: bool, listed: np.ndarray | None, levelled: bool
) -> Pipelining:
    """Where values are taken in as they come, no worker waits for another, and the lag need not grow."""
    in_order = barrier and not ask_tell
    if listed is not None:
        return Pipelining(functools.partial(ListPolicy, listed), None, in_order)
    if levelled:  # Each value may change whose turn it is, so points enter one by one.
        return Pipelining(SearchPolicy, Lag(demands.under_way), in_order, ahead=not (in_order or demands.residuals))
    if not (workers := demands.workers):
        return Pipelining(SearchPolicy, None, in_order, ahead=not in_order)
    lag = Lag.growing(workers, demands.dim, demands.sliding) if in_order else Lag(workers)
    # With residuals or gradients, descents make far more of a budget than the islands that could fill their waits.
    unwaiting = not (in_order or demands.residuals or demands.gradients)
    ahead, spares = demands.open_ended or unwaiting, demands.open_ended and not barrier
    return Pipelining(SearchPolicy, lag, in_order, ahead=ahead, spares=spares)


def _front_size(goal: Goal, lineup: Lineup, plan: Plan) -> int | None:
    if goal.front_size is not None:
        return checks.whole("front_size", goal.front_size)
    if goal.objectives == 1:
        return None
    called = lineup.as_called()
    held = sum(called.cast.populations[island] for island in called.stage(plan.stage.start).live)
    return max(held, 100)


def _budget(given: Arguments, by_default: int) -> Budget:
    iterations = UNLIMITED if given.max_iter is None else given.max_iter
    budget = Budget(None if given.max_evals is None else int(given.max_evals), iterations, given.max_time)
    return replace(
        Budget(by_default, by_default=True) if budget == Budget() and not given.max_cost else budget,
        patience=given.patience,
    )


def _interprets(problem: Problem, budget: Budget, cast: Cast) -> bool:
    """Only a run that has no other use for the compiler."""
    if problem.compilable or problem.objectives > 1 or any(isinstance(a, KernelAlgorithm) for a in cast.algorithms):
        return False
    return interpreting.take_allowance(budget.evals, problem.space.dim, max(cast.populations))


def _most_listed(given: Arguments, problem: Problem, pipelined: bool) -> float:
    if given.record is not None:
        return math.inf if given.record else 0
    if isinstance(problem.fun, Command) or problem.residuals or problem.fidelity:
        return math.inf
    in_kernels = problem.space.plain or (problem.space.structured and not pipelined)
    compiled = (problem.compilable and in_kernels) or given.device == "cuda"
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
