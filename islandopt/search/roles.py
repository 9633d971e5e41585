"""The default search: one table of roles, staged by the evaluations spent. docs/default-search.md shows it in words.

A checkpoint holds its islands as data, so a change here does not alter a run that has begun.
"""

import enum
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..algorithms import ALGORITHMS, CMAES
from ..algorithms.evolution.compiled_cmaes import MOST_VARIABLES as MOST_COMPILED
from ..algorithms.models.surrogate import batch_for
from ..migration import BasinHopping, CoordinatedRetry, Handover, Strategy
from ..storage.schema import Role
from .demands import LONG, Demands

UNIT = 32  # evaluations in an iteration of the default

# How long each stage lasts, in evaluations a variable, if the budget ends with it.
_DESCENT, _ROUNDS = 30, 10  # fewer are too few to learn a covariance; and at least so many rounds of `concurrency`
_MODELS, _COSTLY_MODELS, _NOISY_MODELS = 500, 2000, 300  # beyond, populations do as well for less of our own time
_TAPER = 3  # a budget n times as long as a stage leaves it 1 / n**3 of its length
_SHORTEST = 10  # evaluations a variable, below which a stage is skipped
# With no budget:
_OPEN_DESCENT, _OPEN_ROUNDS = 12, 4  # evaluations a variable, or rounds
_OPEN_MODELS = 3000  # evaluations at most, unless they are costly: the models take some seconds over so many
_OPEN_POPULATIONS = 20_000  # evaluations
_OPEN_EFFORT = 50  # evaluations a variable, for which the models' first batches are sized
# Variables:
_FULLY_MODELLED = 50  # with n times as many, the models' stage has 1 / n**3 of its length, as each step costs n**3
_MOST_MODELLED = 100
_QUADRATIC, _MOST_QUADRATIC = 15, 50  # beyond the first, gradients are quicker than quadratic models, if they are exact
_MOST_DENSE = 1000  # for `local`, whose matrices then cost more than they earn
_MOST_POLISHED = 200  # for descents to earn a share of a long run with no constraints

# Several objectives:
_MANY = 4  # objectives, from which crowding no longer tells good points from poor ones
_FRONT_MODELS, _FRONT_ROUNDS = 300, 30  # evaluations, or rounds if that is more, that `bayes` makes
_MODELLED_FRONTS = 5000  # evaluations: a longer run has no use for it, unless they are costly
_FULL_FRONTS, _LEAST_FRONT = 10_000, 8  # evaluations from which populations have their usual size; their least size

_AMPLE = 400  # evaluations for each variable squared, with which a population can converge over and over
_LONGEST_REVIEW, _REVIEWS = 500, 100  # evaluations a variable between reviews of the shares; reviews in a run


class Stage(enum.IntEnum):
    DESCENT = 0
    MODELS = 1
    POPULATIONS = 2
    LONG = 3


DESCENT, MODELS, POPULATIONS, LONG_RUN = Stage


class Share(NamedTuple):
    """See `Portfolio`. Here `patience` is in evaluations a variable, and `opening` is a share of the budget."""

    floor: float
    bonus: float
    patience: float
    lead: float = 0.0
    opening: float = 0.0
    standby: float = 0.0


@dataclass(frozen=True)
class Row:
    algorithm: str
    first: Stage
    last: Stage
    needs: Callable[[Demands], bool]
    share: Share
    population: Callable[[Demands], int] | None = None  # None: the algorithm's own
    copies: Callable[[Demands], int] = lambda d: 1  # islands, which split the share
    ample: Share | None = None  # the share with an ample budget; between the two it is interpolated
    settings: Callable[[Demands], str] = lambda d: ""


def _plain(d: Demands) -> bool:
    return not (d.noisy or d.residuals or d.gradients or d.objectives > 1)


def _noisy(d: Demands) -> bool:
    return d.noisy and d.objectives == 1


def _modelled(d: Demands) -> bool:
    return _plain(d) and d.dim <= _MOST_MODELLED


def _trusted(d: Demands) -> bool:
    return _plain(d) and d.dim <= _MOST_QUADRATIC


def _planar(d: Demands) -> bool:
    return d.residuals and not d.gradients and d.dim <= _MOST_QUADRATIC


def _unconstrained(d: Demands) -> bool:
    return _plain(d) and not d.constrained


def _ampleness(d: Demands) -> float:
    """From 0, where only descents can converge, to 1."""
    return min(d.evals / d.dim**2 / _AMPLE, 1.0) ** 2


def _multistarts(d: Demands) -> bool:
    """`local` is the exacter and follows constraints, but it is too slow by the clock for a large share."""
    return _unconstrained(d) and d.dim <= _MOST_POLISHED and _ampleness(d) >= 0.25


def _usual(d: Demands) -> int:
    return CMAES().default_population(d.dim)


def _cmaes_population(d: Demands) -> int:
    """Descents take the easy problems, so with a large budget CMA-ES skips its smallest populations."""
    return max(round(_usual(d) * min(max(d.evals / d.dim / 2500, 1), 4)), d.under_way * 2 // 3)


def _model_batch(d: Demands) -> int:
    """Two or three islands fill the workers."""
    return max(d.under_way // 2, 1)


def _surrogate_batch(d: Demands) -> int:
    return max(_model_batch(d), batch_for(d.evals, d.dim))


def _noisy_batch(d: Demands) -> int:
    return max(d.under_way, d.evals // (40 * d.dim), 2)


def _noisy_population(d: Demands) -> int:
    return max(_usual(d), d.under_way, min(d.evals // (20 * d.dim), 50 * d.dim))


def _jso_life(d: Demands) -> int:
    """The evaluations of one short search."""
    return round(18 * d.evals**0.5)


def _jso_population(d: Demands) -> int:
    """It leaves a search about 260 generations."""
    return max(round(_jso_life(d) / 260), 16)


def _descents(d: Demands) -> int:
    """As many as fill the workers. One has a point a variable out, or with `jac` a single point."""
    each = 1 if d.gradients else 2 * d.dim + 2 if _planar(d) else d.dim // (2 if d.residuals else 3) + 2
    return 1 + (d.under_way > 1) * d.under_way // each


def _polishers(d: Demands) -> int:
    return 1 + d.under_way // (d.dim + 16)


def front_populations(d: Demands) -> list[str]:
    return [] if d.objectives == 1 else ["nsga3"] if d.objectives >= _MANY else ["gde3", "nsga3"]


def _front_size(name: str, d: Demands) -> int:
    """With a small budget, generations count for more than their size."""
    usual = ALGORITHMS[name]().population_for(d.dim, d.objectives)
    return max(round(usual * min(d.evals / _FULL_FRONTS, 1) ** 0.5), _LEAST_FRONT, d.objectives, d.under_way)


# fmt: off
TABLE = [
    # With residuals or gradients, descents are so cheap that they get most. CMA-ES is for where those mislead.
    Row("residual-trust", DESCENT, LONG_RUN, _planar, Share(0.5, 4, 20)),
    Row("gauss-newton", DESCENT, LONG_RUN, lambda d: d.residuals, Share(0.6, 0.2, 30), copies=_descents),
    Row("cmaes", DESCENT, LONG_RUN, lambda d: d.residuals and not d.noisy, Share(0.1, 0.3, 30)),
    Row("local", DESCENT, LONG_RUN, lambda d: d.gradients and not (d.residuals or d.noisy), Share(0.6, 0.2, 30),
        copies=_descents),
    Row("cmaes", DESCENT, LONG_RUN, lambda d: d.gradients and not (d.residuals or d.noisy), Share(0.3, 0.3, 30)),
    # Under noise, a model averages while points are few, and then a large population does.
    Row("surrogate-cmaes", DESCENT, MODELS, _noisy, Share(1, 0, 1), _noisy_batch),
    Row("noisy-cmaes", POPULATIONS, LONG_RUN, _noisy, Share(1, 0, 1), _noisy_population),
    # Few evaluations. `trust` opens and polishes, and `bayes` finds other basins: it gets more of a wide batch, of
    # which a descent can use little. `coordinate` all but stops if the variables interact.
    # Under constraints `trust` gets most, and `local` stands back for it, as differences mislead at a kink.
    Row("trust", DESCENT, MODELS, _trusted, Share(0.02, 0.5, 1, standby=2), _model_batch),
    Row("bayes", DESCENT, MODELS, lambda d: _trusted(d) and d.under_way == 1, Share(0.01, 0.15, 8)),
    Row("bayes", DESCENT, MODELS, lambda d: _trusted(d) and d.under_way > 1, Share(0.02, 0.2, 8)),
    Row("local", DESCENT, MODELS, lambda d: _trusted(d) and d.dim > _QUADRATIC, Share(0.03, 1.5, 2, standby=-1.5),
        copies=_polishers),
    Row("local", DESCENT, MODELS, lambda d: _plain(d) and _MOST_QUADRATIC < d.dim <= _MOST_DENSE, Share(0.03, 1.5, 2),
        copies=_polishers),
    Row("surrogate-cmaes", MODELS, MODELS, _modelled, Share(0.5, 0.3, 30), _surrogate_batch),
    Row("coordinate", MODELS, MODELS, _modelled, Share(0.3, 0, 1), lambda d: 1, settings=lambda d: "(thrifty=True)"),
    # Thousands of evaluations.
    Row("cmaes", POPULATIONS, POPULATIONS, _plain, Share(0.55, 0.2, 200), _cmaes_population),
    Row("local", POPULATIONS, POPULATIONS, lambda d: _plain(d) and d.dim <= _MOST_DENSE, Share(0.14, 0.4, 30),
        copies=_polishers),
    Row("coordinate", POPULATIONS, POPULATIONS, _plain, Share(0.01, 0.4, 30)),
    # A long run has three kinds of global search, of which the one that leads gets most, and others that refine.
    Row("compiled-cmaes", LONG_RUN, LONG_RUN, lambda d: _plain(d) and d.dim <= MOST_COMPILED,
        Share(0.25, 0, 200, lead=0.4), _cmaes_population, ample=Share(0.25, 0, 200, lead=2.3, opening=0.15)),
    Row("cmaes", LONG_RUN, LONG_RUN, lambda d: _plain(d) and d.dim > MOST_COMPILED,
        Share(0.25, 0, 200, lead=0.4), _cmaes_population, ample=Share(0.25, 0, 200, lead=2.3, opening=0.15)),
    Row("short-jso", LONG_RUN, LONG_RUN, lambda d: _plain(d) and d.evals >= 1000 * d.dim,
        Share(0, 0, 200), _jso_population, ample=Share(0.4, 0, 200, lead=2.5, opening=0.22),
        settings=lambda d: f"(life={_jso_life(d)})"),
    Row("hopping", LONG_RUN, LONG_RUN, _unconstrained,
        Share(0.14, 0.1, 100, lead=8, opening=0.06), ample=Share(0.04, 0.1, 100, lead=0.1)),
    Row("small-cmaes", LONG_RUN, LONG_RUN, lambda d: _plain(d) and d.dim <= MOST_COMPILED,
        Share(0.12, 0.4, 150), lambda d: _usual(d) * 3 // 2),
    Row("multistart", LONG_RUN, LONG_RUN, _multistarts, Share(0.005, 0.4, 30), lambda d: 4,
        ample=Share(0.305, 0.4, 30)),
    Row("coordinate", LONG_RUN, LONG_RUN, _plain, Share(0.003, 0.3, 30)),
    Row("local", LONG_RUN, LONG_RUN, lambda d: _plain(d) and d.constrained and d.dim <= _MOST_DENSE,
        Share(0.35, 0.4, 30), copies=_polishers),
    Row("local", LONG_RUN, LONG_RUN, _multistarts, Share(0, 0.1, 0, standby=0.5), copies=_polishers),
    Row("local", LONG_RUN, LONG_RUN, lambda d: _unconstrained(d) and d.dim <= _MOST_POLISHED and not _multistarts(d),
        Share(0.005, 0.4, 30, standby=0.5), copies=_polishers, ample=Share(0.305, 0.4, 30, standby=0.5)),
    # Several objectives. These islands have no shares: each makes a generation an iteration.
    Row("bayes", MODELS, MODELS, lambda d: d.objectives > 1, Share(0, 0, 1),
        lambda d: sum(_front_size(name, d) for name in front_populations(d))),
    Row("gde3", POPULATIONS, LONG_RUN, lambda d: "gde3" in front_populations(d), Share(0, 0, 1),
        partial(_front_size, "gde3")),
    Row("nsga3", POPULATIONS, LONG_RUN, lambda d: "nsga3" in front_populations(d), Share(0, 0, 1),
        partial(_front_size, "nsga3")),
]
# fmt: on


def stage_ends(d: Demands) -> list[int]:
    """The evaluations spent when each stage but the last ends. A stage that ends where it began is skipped."""

    def end(length: float) -> int:
        if not d.open_ended:
            if length >= d.evals:
                return d.evals
            length *= (length / d.evals) ** _TAPER
        return max(round(length), d.starts) if length >= _SHORTEST * d.dim else 0

    if d.objectives > 1:
        worth = d.dim <= _MOST_QUADRATIC and (d.evals <= _MODELLED_FRONTS or d.costly or d.open_ended)
        return [0, *[worth * max(_FRONT_MODELS, _FRONT_ROUNDS * d.under_way, d.starts)] * 2]
    each, rounds = (_OPEN_DESCENT, _OPEN_ROUNDS) if d.open_ended else (_DESCENT, _ROUNDS)
    descent = max(each * d.dim, rounds * d.under_way)
    descent = end(descent) * (_plain(d) and d.dim <= _MOST_DENSE)
    length = (_NOISY_MODELS if d.noisy else _COSTLY_MODELS if d.costly or d.under_way > 1 else _MODELS) * d.dim
    length = min(length, _OPEN_MODELS) if d.open_ended and not d.costly and d.under_way == 1 else length
    models = max(end(length * min(_FULLY_MODELLED / d.dim, 1) ** 3) * (d.dim <= _MOST_MODELLED), descent)
    populations = _OPEN_POPULATIONS if d.open_ended else d.evals * (d.evals < LONG)
    return [descent, models, max(populations, models)]


def default_roles(demands: Demands, islands: int | None, staged: bool = True) -> list[Role]:
    """In the order in which they join. Unless `staged`, the stage that has most of the budget has it all.

    That stage's roles are dealt out over `islands`.
    """
    ends = [*stage_ends(demands), None]
    if not staged:
        half = demands.evals // 2 if not (demands.open_ended and demands.costly) else ends[DESCENT]
        chosen = next(stage for stage, end in enumerate(ends) if end is None or end > (half or 0))
        ends = [*[0] * chosen, *[None] * (len(ends) - chosen)]
    last = None if demands.open_ended else demands.evals
    ends = [None if end is None or (last and end >= last) else end for end in ends]
    starts = [0, *ends]
    rows = [
        list(_roles(row, demands, joins, ends[row.last]))
        for row in TABLE
        if (joins := starts[row.first]) is not None and joins != ends[row.last]
    ]
    roles = [role for copies in rows for role in copies]
    if islands and islands < len(roles):  # each role gets an island before any gets a second
        roles = [role for turn in itertools.zip_longest(*rows) for role in turn if role]
    dealt = [roles[i % len(roles)] for i in range(islands or len(roles))]
    twins = Counter(map(id, dealt))
    return sorted((_split(role, twins[id(role)]) for role in dealt), key=lambda role: role.joins)


def _roles(row: Row, d: Demands, joins: int, retires: int | None) -> Iterator[Role]:
    if d.open_ended and row.first < LONG_RUN and d.objectives == 1:
        # Each stage is planned as if the budget ended with it.
        d = replace(d, evals=min(d.evals, _OPEN_EFFORT * d.dim if row.last <= MODELS else _OPEN_POPULATIONS))
    if not row.needs(d):
        return
    kind, weight = ALGORITHMS[row.algorithm], _ampleness(d)
    share = Share(*(low + weight * (high - low) for low, high in zip(row.share, row.ample or row.share, strict=True)))
    bonus, patience = share.bonus, max(share.patience * d.dim, 1)
    if row.algorithm == "coordinate" and row.first == LONG_RUN and d.dim > 100:
        # With very many variables it needs much of the budget to finish even a separable problem.
        bonus, patience = bonus * min(d.dim / 100, 5) ** 2, share.patience * min(d.dim, 200)
    review = max(min(d.evals // _REVIEWS, _LONGEST_REVIEW * d.dim), 8 * d.dim, UNIT)
    modelled = (_modelled(d) or d.objectives > 1) and row.last <= MODELS
    role = Role(
        row.algorithm + row.settings(d),
        row.population(d) if row.population else kind().default_population(d.dim),
        *share._replace(bonus=bonus, patience=patience, opening=share.opening * (d.evals - joins)),
        joins=joins,
        retires=retires,
        every=max(d.under_way // UNIT, 1) if modelled else review // UNIT,
        pipelined=d.pipelined or modelled,
    )
    yield from [role] * row.copies(d)


def _split(role: Role, twins: int) -> Role:
    """`lead` stays whole, as only one island leads at a time."""
    return replace(role, **{name: getattr(role, name) / twins for name in ("floor", "bonus", "opening", "standby")})


def default_strategies(live: list[Role]) -> list[Strategy]:
    """They follow from the roles, so a stored run keeps its own."""
    names, every = {role.algorithm.partition("(")[0] for role in live}, live[0].every
    refiners = (*Handover().refiners, *sorted(names & {"small-cmaes", "multistart"}))
    found: list[Strategy] = [Handover(every, ("gauss-newton",) if "gauss-newton" in names else refiners)]
    if "small-cmaes" in names:
        found.append(BasinHopping(every, "small-cmaes", patience=None))
    if "short-jso" in names:
        found.append(CoordinatedRetry(every, ("short-jso", "cmaes"), patience=None))
    return found
