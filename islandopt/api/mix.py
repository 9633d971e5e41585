"""The default mix of islands. It depends on the dimension and the budget, never on the workers.

A checkpoint keeps its mix, so a change here does not alter a run that has begun.
"""

from collections import Counter
from dataclasses import replace

from ..algorithms import CMAES, JSO, Algorithm, Coordinate, Local
from ..storage.schema import Mix, Role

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


def default_mix(dim: int, evals: int, islands: int | None) -> Mix:
    mix = roles(dim, evals)
    dealt = [mix[i % len(mix)] for i in range(islands or len(mix))]
    twins = Counter(map(id, dealt))  # islands of one role split its share
    split = [replace(role, floor=role.floor / twins[id(role)], bonus=role.bonus / twins[id(role)]) for role in dealt]
    return Mix(split, UNIT, every=max(min(evals // _REVIEWS, 500 * dim), 8 * dim, UNIT) // UNIT)
