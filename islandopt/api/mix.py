"""The default mix of islands. It depends on the `Demands`, in which the workers count only in async mode.

A checkpoint keeps its mix, so a change here does not alter a run that has begun.
"""

from collections import Counter
from dataclasses import replace

from ..algorithms import (
    CMAES,
    JSO,
    Algorithm,
    CompiledCMAES,
    Coordinate,
    GaussNewton,
    Hopping,
    Local,
    Multistart,
    NoisyCMAES,
    ShortJSO,
    SmallCMAES,
    SurrogateCMAES,
    Trust,
)
from ..algorithms.compiled_cmaes import MOST_VARIABLES as MOST_COMPILED
from ..migration import BasinHopping, CoordinatedRetry, Handover, Strategy
from ..storage.schema import Mix, Role
from .demands import MOST_MODELLED, Demands

UNIT = 32  # evaluations in an iteration of the mix
_REVIEWS = 100  # in a run


def roles(dim: int, evals: int) -> list[Role]:
    def role(algorithm: Algorithm, floor: float, bonus: float, patience: int, scale: float = 1.0) -> Role:
        return Role(algorithm.name, round(algorithm.default_population(dim) * scale), floor, bonus, patience * dim)

    # `local` takes the easy problems, so with a large budget CMA-ES skips its smallest populations.
    mix = [role(CMAES(), 0.55, 0.2, 200, scale=min(max(evals / dim / 2500, 1), 4))]
    if dim <= 1000:  # beyond, its matrices cost more than they earn
        mix.append(role(Local(), 0.14, 0.4, 30))
    mix.append(role(Coordinate(), 0.01, 0.4, 30))
    if evals >= 3000 * dim:  # with less it cannot converge; its population must leave it enough generations
        population = min(max(int(evals / 600 / dim**0.5), 20), JSO().default_population(dim))
        mix.append(replace(role(JSO(), 0.2, 0.1, 200), population=population))
    return mix


def long_roles(dim: int, evals: int, constrained: bool) -> list[Role]:
    """Three kinds of global search, of which the one that leads gets most; and others that refine the best point."""
    usual, compiled = CMAES().default_population(dim), dim <= MOST_COMPILED
    # At 1, a population can converge over and over; near 0, only descents can.
    ample = min(evals / dim**2 / 400, 1.0) ** 2
    population = round(usual * min(max(evals / dim / 2500, 1), 4))
    cmaes = (CompiledCMAES if compiled else CMAES).name
    mix = [Role(cmaes, population, 0.25, 0.0, 200 * dim, lead=0.4 + 1.9 * ample, opening=0.15 * ample * evals)]
    if evals >= 1000 * dim:
        life = round(18 * evals**0.5)
        searches = f"{ShortJSO.name}(life={life})"
        mix.append(
            Role(searches, max(round(life / 260), 16), 0.4 * ample, 0.0, 200 * dim, 2.5 * ample, 0.22 * ample * evals)
        )
    if not constrained:
        opening = 0.06 * (1 - ample) * evals
        mix.append(Role(Hopping.name, 8, 0.14 - 0.1 * ample, 0.1, 100 * dim, 8 - 7.9 * ample, opening))
    if compiled:
        mix.append(Role(SmallCMAES.name, usual * 3 // 2, 0.12, 0.4, 150 * dim))
    # `local` is the exacter and follows constraints, but it is too slow by the clock for a large share without them.
    descents, quick = Role(Local.name, 4, 0.005 + 0.3 * ample, 0.4, 30 * dim), ample >= 0.25 and not constrained
    if quick and dim <= 200:
        mix.append(replace(descents, algorithm=Multistart.name))
    # With very many variables it needs much of the budget to finish even a separable problem.
    mix.append(Role(Coordinate.name, 4, 0.003, 0.3 * min(max(dim / 100, 1), 5) ** 2, 30 * min(dim, 200)))
    if constrained and dim <= 1000:
        mix.append(replace(descents, floor=0.35))
    elif dim <= 200:
        mix.append(Role(Local.name, 4, 0.0, 0.1, 1, standby=0.5) if quick else replace(descents, standby=0.5))
    return mix


def strategies(mix: Mix) -> list[Strategy]:
    """They follow from the roles, so a stored mix keeps its own."""
    names = {role.algorithm.partition("(")[0] for role in mix.roles}
    found: list[Strategy] = [Handover(mix.every)]
    if GaussNewton.name in names:
        found = [Handover(mix.every, (GaussNewton.name,))]
    if refiners := sorted(names & {SmallCMAES.name, Multistart.name}):
        found = [Handover(mix.every, (*Handover().refiners, *refiners))]
    if SmallCMAES.name in names:
        found.append(BasinHopping(mix.every, SmallCMAES.name, patience=None))
    if ShortJSO.name in names:
        found.append(CoordinatedRetry(mix.every, (ShortJSO.name, CMAES.name), patience=None))
    return found


def model_roles(dim: int, evals: int, under_way: int, in_rounds: bool) -> list[Role]:
    """For few evaluations. `trust` opens and polishes, and `coordinate` bows out if the variables interact."""
    batch = max(under_way // (2 if in_rounds else 3), 1)
    trust = Role(Trust.name, batch, 0.02, 0.5, dim)
    if evals <= 30 * dim:  # too few to learn a covariance
        return [replace(trust, population=max(under_way // 2, 1))] * min(under_way, 2)
    # With more to spend it evaluates more of each generation, and is then less easily trapped.
    surrogate = Role(SurrogateCMAES.name, max(batch, min(evals // (22 * dim), 20)), 0.5, 0.3, 30 * dim)
    coordinate = Role(f"{Coordinate.name}(thrifty=True)", 1, 0.3, 0.0, dim)
    return [trust, surrogate, coordinate] + [surrogate] * (under_way > 2 and not in_rounds)


def descent_roles(demands: Demands) -> list[Role]:
    """With residuals or `jac`, descents are so cheap that they get most. CMA-ES is for where slopes mislead."""
    descent, dim = GaussNewton() if demands.residuals else Local(), demands.dim
    descents = [Role(descent.name, descent.default_population(dim), 0.6, 0.2, 30 * dim)]
    descents *= 1 + demands.under_way // (1 if demands.slopes else descent.cost(0, dim) + 1) * (demands.under_way > 1)
    return [
        *descents,
        Role(CMAES.name, CMAES().default_population(dim), 0.1 if demands.residuals else 0.3, 0.3, 30 * dim),
    ]


def noisy_roles(dim: int, evals: int, under_way: int) -> list[Role]:
    """A model averages while points are few, and beyond that a large population does."""
    if dim <= MOST_MODELLED and evals < 300 * dim:
        return [Role(SurrogateCMAES.name, max(under_way, evals // (40 * dim), 2), 1.0, 0.0, dim)]
    population = max(CMAES().default_population(dim), under_way, min(evals // (20 * dim), 50 * dim))
    return [Role(NoisyCMAES.name, population, 1.0, 0.0, dim)]


def default_mix(demands: Demands, islands: int | None) -> Mix:
    dim, evals, under_way = demands.dim, demands.evals, demands.under_way
    every = max(min(evals // _REVIEWS, 500 * dim), 8 * dim, UNIT) // UNIT
    if demands.noisy:
        mix = noisy_roles(dim, evals, under_way)
    elif demands.residuals or demands.slopes:
        mix = descent_roles(demands)
    elif demands.models:
        mix, every = model_roles(dim, evals, under_way, demands.in_rounds), max(under_way // UNIT, 1)
    else:
        first, *rest = long_roles(dim, evals, demands.constrained) if demands.long else roles(dim, evals)
        descents = [role for role in rest if role.algorithm == Local.name] * (under_way // (dim + 16))
        mix = [replace(first, population=max(first.population, under_way * 2 // 3)), *rest, *descents]
    dealt = [mix[i % len(mix)] for i in range(islands or len(mix))]
    twins = Counter(map(id, dealt))  # islands of one role split its share
    split = [replace(role, floor=role.floor / twins[id(role)], bonus=role.bonus / twins[id(role)]) for role in dealt]
    return Mix(split, UNIT, every)
