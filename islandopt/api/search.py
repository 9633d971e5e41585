"""The islands and strategies of a run: those that were named, or the default's."""

import math
from typing import NamedTuple

import numpy as np

from ..algorithms import GDE3, Algorithm, AskTell, KernelAlgorithm
from ..migration import Handover, Ring, Strategy
from ..problem.problem import Problem
from ..storage.schema import Mix
from ..support import checks
from ..support.errors import UsageError
from . import plugins
from .arguments import Arguments
from .demands import Demands
from .mix import default_mix


class Search(NamedTuple):
    algorithms: list[Algorithm]  # one an island
    populations: list[int]
    strategies: list[Strategy]
    mix: Mix | None


def choose_search(given: Arguments, problem: Problem, demands: Demands, begun: Mix | None) -> Search:
    """The default is made to meet the `demands`, unless the run has `begun` with a mix."""
    dim, several, mix = problem.space.dim, problem.objectives > 1, None
    strategies: list[Strategy]
    if given.algorithm is None and not several:
        mix = begun if begun and given.islands in (None, len(begun.roles)) else default_mix(demands, given.islands)
        kinds = {role.algorithm: plugins.algorithms.create(role.algorithm) for role in mix.roles}
        algorithms, strategies = [kinds[role.algorithm] for role in mix.roles], [Handover(mix.every)]
    else:
        algorithms = _named(given, problem, demands.under_way)
        # Copying a best point around would draw the other niches toward it.
        strategies = [] if any(a.niching for a in algorithms) else [Ring(every=20, migrants=4 if several else 1)]
    if given.migration is not None:
        strategies = [plugins.strategies.create(strategy) for strategy in _listed(given.migration)]
    for strategy in strategies:
        _check_strategy(strategy, len(algorithms))
    if given.population is not None:
        populations = _populations(given.population, algorithms)
    else:
        populations = (
            [role.population for role in mix.roles] if mix else [a.default_population(dim) for a in algorithms]
        )
    return Search(algorithms, populations, strategies, mix)


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _named(given: Arguments, problem: Problem, under_way: int) -> list[Algorithm]:
    kinds = [plugins.algorithms.create(a) for a in _listed(GDE3 if given.algorithm is None else given.algorithm)]
    if not kinds or len(kinds) > (given.islands or len(kinds)):
        raise UsageError(f"algorithm lists {len(kinds)} entries; it needs at least 1, and at most one an island")
    for kind in kinds:
        _check_algorithm(kind, problem)
    islands = given.islands or (kinds[0].default_islands if len(kinds) == 1 else len(kinds))
    if given.concurrency and not (given.islands or given.population):
        dim = problem.space.dim
        batch = np.mean([kind.cost(kind.default_population(dim), dim) for kind in kinds])
        islands = max(islands, math.ceil(under_way / batch))
    return [kinds[i % len(kinds)] for i in range(islands)]


def _check_algorithm(algorithm: Algorithm, problem: Problem) -> None:
    if not isinstance(algorithm, KernelAlgorithm) and getattr(type(algorithm), "ask", AskTell.ask) is AskTell.ask:
        raise UsageError(f"algorithm {algorithm.label} must subclass AskTell, and define ask and tell")
    if algorithm.multi_objective != (problem.objectives > 1):
        mend = "islandopt.pareto" if algorithm.multi_objective else "'gde3' or 'mofss'"
        raise UsageError(f"algorithm {algorithm.label} is not for {problem.objectives} objective(s); use {mend}")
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
