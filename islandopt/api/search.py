"""The islands and strategies of a run: those that were named, or the default's."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algorithms import ALGORITHMS, GDE3, NSGA3, Algorithm, AskTell, CompiledCMAES, KernelAlgorithm
from ..algorithms.compiled_cmaes import MOST_VARIABLES as MOST_COMPILED
from ..migration import Ring, Strategy
from ..problem.problem import Problem
from ..storage.schema import Checkpoint, Mix
from ..support import checks
from ..support.errors import UsageError
from . import plugins
from .arguments import Arguments
from .demands import Demands
from .mix import default_mix
from .mix import strategies as strategies_of

_MANY = 4  # objectives, from which crowding no longer tells good points from poor ones


class Search(NamedTuple):
    algorithms: list[Algorithm]  # one an island
    populations: list[int]
    strategies: list[Strategy]
    mix: Mix | None


def choose_search(given: Arguments, problem: Problem, demands: Demands, saved: Checkpoint | None) -> Search:
    """The default is made to meet the `demands`, unless the `saved` run began with other islands."""
    begun = saved.mix if saved else None
    dim, several, mix = problem.space.dim, problem.objectives > 1, None
    strategies: list[Strategy]
    if given.algorithm is None and not several:
        mix = begun if begun and given.islands in (None, len(begun.roles)) else default_mix(demands, given.islands)
        kinds = {role.algorithm: plugins.algorithms.create(role.algorithm) for role in mix.roles}
        algorithms, strategies = [kinds[role.algorithm] for role in mix.roles], strategies_of(mix)
    else:
        algorithms = _named(given, problem, demands, saved)
        # Copying a best point around would draw the other niches toward it.
        strategies = (
            []
            if any(a.niching for a in algorithms) or list(map(type, algorithms)) == [NSGA3]
            else [Ring(every=20, migrants=4 if several else 1)]
        )
    if given.migration is not None:
        strategies = [plugins.strategies.create(strategy) for strategy in _listed(given.migration)]
    for strategy in strategies:
        _check_strategy(strategy, len(algorithms))
    if given.population is not None:
        populations = _populations(given.population, algorithms)
    else:
        populations = (
            [role.population for role in mix.roles]
            if mix
            else [a.population_for(dim, problem.objectives) for a in algorithms]
        )
    return Search(algorithms, populations, strategies, mix)


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def sees_no_coordinates(given: Arguments) -> bool:
    """Whether no code of the user's is shown points as the search holds them, so that their scale is ours to choose."""
    registries = (plugins.algorithms, given.algorithm), (plugins.strategies, given.migration)
    return all(registry.is_built_in(item) for registry, items in registries if items for item in _listed(items))


def _named(given: Arguments, problem: Problem, demands: Demands, saved: Checkpoint | None) -> list[Algorithm]:
    def began_with(kind: type[Algorithm], otherwise: bool) -> bool:
        return any(text.startswith(f"{kind.__name__}(") for text in saved.identity["algorithm"]) if saved else otherwise

    default: Sequence[object] = [NSGA3] if problem.objectives >= _MANY else [GDE3, NSGA3][: given.islands]
    default = default if began_with(NSGA3, True) else [GDE3]
    kinds = [plugins.algorithms.create(a) for a in _listed(default if given.algorithm is None else given.algorithm)]
    if saved and saved.rules == 1:  # a name may since have come to mean other rules
        kinds = [_as_begun(kind, saved) for kind in kinds]
    if began_with(CompiledCMAES, demands.long and problem.space.dim <= MOST_COMPILED):
        kinds = [CompiledCMAES.of(kind) or kind for kind in kinds]
    if not kinds or len(kinds) > (given.islands or len(kinds)):
        raise UsageError(f"algorithm lists {len(kinds)} entries; it needs at least 1, and at most one an island")
    for kind in kinds:
        _check_algorithm(kind, problem)
    islands = given.islands or (kinds[0].default_islands if len(kinds) == 1 else len(kinds))
    if given.concurrency and not (given.islands or given.population):
        dim = problem.space.dim
        batch = np.mean([kind.cost(kind.default_population(dim), dim) for kind in kinds])
        islands = max(islands, math.ceil(demands.under_way / batch))
    return [kinds[i % len(kinds)] for i in range(islands)]


def _as_begun(kind: Algorithm, saved: Checkpoint) -> Algorithm:
    fresh = type(kind)() if kind.unsaid and kind.name in ALGORITHMS and type(kind) is ALGORITHMS[kind.name] else None
    if fresh is None or any(getattr(kind, name) != getattr(fresh, name) for name in kind.unsaid):
        return kind
    earlier = copy.copy(kind)
    vars(earlier).update(kind.unsaid)
    return earlier


def _check_algorithm(algorithm: Algorithm, problem: Problem) -> None:
    if not isinstance(algorithm, KernelAlgorithm) and getattr(type(algorithm), "ask", AskTell.ask) is AskTell.ask:
        raise UsageError(f"algorithm {algorithm.label} must subclass AskTell, and define ask and tell")
    if algorithm.multi_objective != (problem.objectives > 1):
        mend = "islandopt.pareto" if algorithm.multi_objective else "'gde3', 'nsga3' or 'mofss'"
        mend += ", or set `multi_objective = True` in your own class" * (problem.objectives > 1)
        raise UsageError(f"algorithm {algorithm.label} is not for {problem.objectives} objective(s); use {mend}")
    if algorithm.needs_residuals and not problem.residuals:
        raise UsageError(f"algorithm {algorithm.label} needs residuals; use islandopt.least_squares")
    algorithm.check(problem.space.box.array)


def _check_strategy(strategy: Strategy, islands: int) -> None:
    name = type(strategy).__name__
    if type(strategy).migrate is Strategy.migrate:
        raise UsageError(f"strategy {name} must define migrate(self, islands, ctx)")
    for setting, value, least in (("every", strategy.every, 1), ("elites", strategy.elites, 0)):
        if (value is not None or setting == "every") and not (isinstance(value, int | np.integer) and value >= least):
            raise UsageError(f"strategy {name}: {setting} must be an integer of at least {least}, not {value!r}")
    strategy.check(islands)


def _populations(population: object, algorithms: list[Algorithm]) -> list[int]:
    sizes = _listed(population) or [None]
    return [
        checks.whole(f"population for {algorithm.label}", sizes[i % len(sizes)], algorithm.min_population)
        for i, algorithm in enumerate(algorithms)
    ]
