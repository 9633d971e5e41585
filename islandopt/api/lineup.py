"""The line-up of a call: the islands and strategies that it names, or the default's, or those of its stored run."""

import math
from dataclasses import replace

import numpy as np

from .. import plugins
from ..algorithms import Algorithm
from ..algorithms.evolution.cmaes import MOST_COMPILED
from ..algorithms.offers import LONG, Cost, Demands
from ..evaluation.programs.command import Command
from ..islands import lag
from ..migration import Ring, Strategy
from ..problem.kinds.base import NUMBER, ORDER
from ..problem.problem import Problem
from ..search import allocator
from ..search.budget import Budget
from ..search.specification import Lineup, algorithm_of, as_called, live_at, revised
from ..storage.schema import Checkpoint, Role, Specification
from ..support import checks
from ..support.errors import UsageError
from . import levels
from .arguments import Arguments
from .goal import Goal

EVALS_A_DIMENSION = 10_000
_FEW = 1000  # A budget below this shows that evaluations are costly, even if the objective is compiled.


def demands_of(given: Arguments, goal: Goal, problem: Problem, budget: Budget, starts: int) -> Demands:
    space, by_default = problem.space, given.algorithm is None and goal.objectives == 1
    limits = [budget.max_evals or EVALS_A_DIMENSION * space.dim]
    limits += [max(given.max_iter * allocator.UNIT, 1)] if by_default and given.max_iter is not None else []
    categorical = by_default and bool(space.unordered.any()) and not space.structured
    costly = isinstance(problem.fun, Command) or goal.ask_tell or categorical
    exhaustible = problem.size <= limits[0] and given.device == "cpu"
    spares_known = given.known is not None and not problem.compilable
    # On Ray, the default's models for one objective last as long as a costly run does. `_dealt` decides for named ones.
    unwaiting = _is_unwaiting(given, problem) and given.algorithm is None and not (by_default and given.workers != 1)
    pipelined = any(
        [costly, exhaustible, spares_known, goal.residuals, problem.guarded, given.noisy, given.concurrency, unwaiting]
    )
    # Only the pipeline spares repeats, which a short discrete search would be full of; and only it carries genomes.
    pipelined |= bool(space.activity or space.library.coordinates)
    pipelined |= space.structured and limits[0] < (_FEW if _is_cheap(given, problem) else LONG)
    open_ended = given.max_evals is None and len(limits) == 1 and not _is_cheap(given, problem)
    return Demands(
        dim=space.dim,
        evals=min(limits),
        objectives=goal.objectives,
        open_ended=open_ended,
        costly=costly,
        pipelined=pipelined,
        noisy=given.noisy,
        concurrency=given.concurrency,
        workers=given.concurrency or (given.slots if given.mode == "async" else None),
        constrained=bool(problem.constraints),
        residuals=goal.residuals,
        gradients=bool(problem.jac),
        starts=starts,
        structured=space.structured,
        orders=bool((space.box.kind == ORDER).any()),
        numbers=bool(((space.box.kind == NUMBER) & (space.low < space.high)).any()),
        reals=bool(((space.box.integer == 0) & (space.low < space.high)).any()),
        comparable=all(kind.is_comparable for kind in space.kinds.values()),
        sliding=given.mode == "async" or (open_ended and not goal.ask_tell and (given.concurrency or 0) >= lag.WIDE),
    )


def _is_cheap(given: Arguments, problem: Problem) -> bool:
    """The code of a compiled or batched objective shows that it is cheap, so its run is expected to last."""
    return problem.compilable or problem.batched or given.device == "cuda"


def _is_unwaiting(given: Arguments, problem: Problem) -> bool:
    """Whether async mode is to hand out single points. That costs too much time for an objective of microseconds."""
    cheap = _is_cheap(given, problem) or (given.max_evals or 0) >= LONG
    return given.mode == "async" and given.slots > 1 and not cheap


def choose_lineup(
    given: Arguments, problem: Problem, demands: Demands, saved: Checkpoint | None, levelled: bool = False
) -> Lineup:
    """A `saved` run keeps its islands, unless the call cannot be the one that began it: that is refused later."""
    named = [] if given.algorithm is None else list(map(plugins.algorithms.create, _listed(given.algorithm)))
    if given.algorithm is not None and not 0 < len(named) <= (given.islands or len(named)):
        raise UsageError(f"algorithm lists {len(named)} entries; it needs at least 1, and at most one an island")
    if levelled:
        return _of_levels(given, problem, demands, named, saved)
    spec = _planned(given, problem, demands, named)
    by_generations = bool(named) or problem.objectives > 1  # An iteration is a generation of each island.
    if saved and _may_be_of(saved, given, named):
        stored = saved.search
        planned = spec if by_generations or not stored.unit else allocator.in_units(spec, stored.unit)
        spec = stored
        if by_generations and saved.pipeline and (named or stored.roles[-1].pipelined):
            # Such islands have no reason to leave the pipeline, and would lose their state.
            planned.roles = [replace(role, pipelined=True) for role in planned.roles]
        if planned.concurrency != stored.concurrency or (not named and planned.budget != stored.budget):
            now = saved.pipeline.entered if saved.pipeline else saved.result.nfev
            resized = by_generations or stored.concurrency != planned.concurrency  # A front's sizes follow the budget.
            spec = revised(stored, planned, saved.stage, now, resized)
    lineup = Lineup(spec, named, None)
    if given.migration is not None:
        lineup.given_strategies = list(map(plugins.strategies.create, _listed(given.migration)))
    elif by_generations:  # copying a best point around would draw the other niches toward it
        algorithms = lineup.cast.algorithms
        kinds = list(map(type, algorithms if named else _populations(demands)))
        apart = any(a.niching for a in algorithms) or (len(kinds) == 1 and vars(kinds[0]).get("self_sufficient"))
        lineup.given_strategies = [] if apart else [Ring(every=20, migrants=4 if problem.objectives > 1 else 1)]
    for stage in lineup.as_called().stages(saved.stage if saved else 0):
        for strategy in lineup.given_strategies or ():
            _check_strategy(strategy, len(stage.live), problem)
    return lineup


def _of_levels(
    given: Arguments, problem: Problem, demands: Demands, named: list[Algorithm], saved: Checkpoint | None
) -> Lineup:
    """Each level has the same islands throughout, and an iteration is one evaluation."""
    assert given.fidelity
    fine = _planned(given, problem, demands, named).roles if named else allocator.admit(demands, given.islands, False)
    if given.population is not None and not named:
        raise UsageError("population with a fidelity needs algorithm= too, as the default's models have none")
    spec = Specification(levels.roles(fine, given.fidelity, demands, named), 1, None, given.concurrency)
    if saved and _kinds(as_called(saved.search)) == _kinds(spec):
        spec = replace(saved.search, concurrency=given.concurrency)
    given_strategies = (
        None if given.migration is None else list(map(plugins.strategies.create, _listed(given.migration)))
    )
    for strategy in given_strategies or ():
        _check_strategy(strategy, len(as_called(spec).roles), problem)
    return Lineup(spec, named, given_strategies)


def _kinds(spec: Specification) -> set[tuple[bool, int]]:
    return {(bool(role.algorithm), role.depth) for role in spec.roles}


def _planned(given: Arguments, problem: Problem, demands: Demands, named: list[Algorithm]) -> Specification:
    staged, is_front = given.islands is None and given.population is None, problem.objectives > 1
    if named or (is_front and (not staged or given.max_iter is not None)):  # These arguments count generations.
        kinds = named or _populations(demands)[: given.islands]
        roles, unit = _dealt(given, problem, demands, kinds, bool(named)), 0
    else:  # Whoever gives the islands' number or sizes means one set of them.
        roles, unit = allocator.admit(demands, given.islands, staged), allocator.unit_for(demands)
    if is_front and given.migration is not None:  # A strategy's `every` counts generations too.
        unit = 0
    if given.population is not None:
        sizes = _listed(given.population) or [None]
        for island, role in enumerate(roles):
            algorithm, size = algorithm_of(role, named), sizes[island % len(sizes)]
            role.population = checks.whole(f"population for {algorithm.label}", size, algorithm.min_population)
    budget = None if demands.open_ended else demands.evals
    spec = Specification(roles, unit, budget, given.concurrency)
    if unit and budget and given.migration is not None and given.max_iter is None:
        return allocator.in_units(spec, allocator.unit_for_strategies(budget))
    return spec


def _populations(demands: Demands) -> list[Algorithm]:
    return [bid.algorithm for bid in allocator.bids(demands) if bid.offer.cost > Cost.MODEL]


def _dealt(given: Arguments, problem: Problem, demands: Demands, kinds: list[Algorithm], named: bool) -> list[Role]:
    dim = problem.space.dim
    islands = given.islands or (kinds[0].default_islands if len(kinds) == 1 else len(kinds))
    pipelined = demands.pipelined or any(kind.learns for kind in kinds)
    # Where each of Ray's workers has whole islands, they keep their own pace in the epoch engine.
    unwaiting = _is_unwaiting(given, problem) and (given.threads > 1 or islands < given.slots)
    pipelined |= unwaiting
    sizes = [kind.population_for(dim, problem.objectives) for kind in kinds]
    if (given.concurrency or unwaiting) and not (given.islands or given.population or any(k.elastic for k in kinds)):
        batch = np.mean([kind.cost(kind.default_population(dim), dim) for kind in kinds])
        if given.mode == "async" and all(kind.may_be_steady for kind in kinds):
            sizes = [max(size, math.ceil(demands.under_way / islands)) for size in sizes]
        else:
            islands = max(islands, math.ceil(demands.under_way / batch))
    compiled = demands.evals >= LONG and dim <= MOST_COMPILED and not (pipelined and demands.sliding)
    roles = [
        Role("" if named else kind.name, size, floor=1.0, compiled=compiled)
        for kind, size in zip(kinds, sizes, strict=True)
    ]
    return [replace(roles[slot % len(roles)], slot=slot, pipelined=pipelined) for slot in range(islands)]


def _may_be_of(saved: Checkpoint, given: Arguments, named: list[Algorithm]) -> bool:
    roles = as_called(saved.search).roles
    live = [roles[island] for island in live_at(roles, saved.stage)]
    sizes = [] if given.population is None else _listed(given.population)
    return (
        given.islands in (None, len(live))
        and all(role.population == sizes[i % len(sizes)] for i, role in enumerate(live) if sizes)
        and (len(named) <= len(live) and not saved.search.unit if named else all(role.algorithm for role in live))
    )


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def sees_no_coordinates(given: Arguments) -> bool:
    """Whether no code of the user's is shown points as the search holds them, so that their scale is ours to choose."""
    registries = (plugins.algorithms, given.algorithm), (plugins.strategies, given.migration)
    return all(registry.is_built_in(item) for registry, items in registries if items for item in _listed(items))


def _check_strategy(strategy: Strategy, islands: int, problem: Problem) -> None:
    name = type(strategy).__name__
    if type(strategy).migrate is Strategy.migrate:
        raise UsageError(f"strategy {name} must define migrate(self, islands, ctx)")
    if strategy.blends and (bound := problem.space.first_bound):
        raise UsageError(f"strategy {name} would make invalid values of {bound}; choose another, such as 'ring'")
    if problem.objectives > 1 and not strategy.several_objectives:
        raise UsageError(f"strategy {name} is for one objective; choose another, such as 'ring'")
    for setting, least in (("every", 1), ("elites", 0), ("delayed_by", 0)):
        value = getattr(strategy, setting)
        if (value is not None or setting != "elites") and not (isinstance(value, int | np.integer) and value >= least):
            raise UsageError(f"strategy {name}: {setting} must be an integer of at least {least}, not {value!r}")
    strategy.check(islands)
