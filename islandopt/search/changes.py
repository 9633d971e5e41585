"""Checking the changes of islands that strategies ask for, and writing each down as plain data."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .. import plugins
from ..algorithms import ALGORITHMS, Algorithm
from ..islands import memory
from ..migration import IslandView, Reconfigure, Retire, Spawn
from ..storage.schema import PendingChange, Role
from ..support import checks, machine, plain
from ..support.describe import arguments
from ..support.errors import IslandoptError, UsageError
from . import capabilities
from .roster import BadMove, Roster, valid
from .specification import Lineup


def requested(
    action: Reconfigure | Spawn | Retire, roster: Roster, earlier: Sequence[PendingChange], due: int, strategy: int
) -> PendingChange:
    """The `earlier` changes have yet to be carried out."""
    try:
        island = None if isinstance(action, Spawn) else roster.target(action.target)
        if isinstance(action, Retire):
            leaving = {island, *(change.island for change in earlier if not change.role)}
            if leaving.issuperset(roster.live.values()) and all(change.island is not None for change in earlier):
                raise BadMove("it would leave no island; yield a Spawn first")
            if roster.plan.stage.depths and all(
                k in leaving for k in roster.live.values() if roster.plan.depth(k) == roster.plan.depth(island or 0)
            ):
                raise BadMove("it would leave its level with no island")
            return PendingChange(due, strategy, island, None, None)
        space = roster.plan.problem.space
        x = None if action.x is None else valid(_points(action.x, space.dim), space)
        return PendingChange(due, strategy, island, _role(action, island, roster), x)
    except (BadMove, IslandoptError) as error:
        raise BadMove(f"{type(action).__name__}: {error}") from None


def _points(given: object, dim: int) -> np.ndarray:
    try:
        x = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise BadMove(f"its x is {reprlib.repr(given)}, not an array of numbers") from None
    if x.size and (x.ndim != 2 or x.shape[1] != dim):
        raise BadMove(f"its x has shape {x.shape}, but it needs a row of length {dim} for each point")
    if not np.isfinite(x).all():
        raise BadMove("its x is not finite")
    return x.reshape(-1, dim)


def _role(action: Reconfigure | Spawn, island: int | None, roster: Roster) -> Role:
    """Only its algorithm and its population count."""
    plan, lineup, given = roster.plan, roster.lineup, action.algorithm
    like = plan.stage.live.item(0) if island is None else island
    if isinstance(given, IslandView):
        like, given = roster.source(given.index), None
    role = lineup.spec.roles[like]
    if given is not None or action.settings:
        if not isinstance(action.settings or {}, Mapping):
            raise BadMove(f"its settings are {reprlib.repr(action.settings)}, not a dict")
        role = _with_algorithm(role, given, action.settings or {}, lineup)
    algorithm = lineup.algorithm(role)
    capabilities.refuse_unfit(algorithm, plan.problem)
    if algorithm.learns and not plan.pipelined:
        raise BadMove(f"{algorithm.label} learns from all evaluations, which needs a run with concurrency=1 or more")
    if action.population is not None:
        role = replace(role, population=checks.whole("its population", action.population, algorithm.min_population))
    elif role.population < algorithm.min_population or (island is None and given is not None):
        role = replace(role, population=algorithm.population_for(plan.problem.space.dim, plan.problem.objectives))
    if role.population > max(plan.populations):
        memory.require(
            replace(plan, algorithms=[algorithm], populations=[role.population]), [0], machine.available_memory()
        )
    return role


def _with_algorithm(role: Role, given: object, settings: Mapping[str, object], lineup: Lineup) -> Role:
    """The `given` one, or else the role's own; with these settings."""
    named = {a.label: a for a in lineup.named + lineup.cast.algorithms if type(a) not in ALGORITHMS.values()}
    if given is None:
        given = lineup.algorithm(replace(role, compiled=False))
    elif isinstance(given, str):
        given = named.get(given, given)  # A user's own class goes by its label, as in `island.algorithm`.
    if isinstance(given, Algorithm) and settings:
        given, settings = type(given), arguments(given) | dict(settings)
    algorithm = plugins.algorithms.create(given, **settings)
    for slot, other in enumerate(lineup.named):
        if other is algorithm:  # Its settings need not be plain data.
            return replace(role, algorithm="", slot=slot, settings=None, chosen=False)
    try:
        attributes = plain.copy(vars(algorithm))
    except TypeError as error:
        raise UsageError(f"{algorithm.label} {error}; or name that very object in the call's algorithm=") from None
    from_file = isinstance(given, str) and ":" in plugins.name_in(given)
    reference = plugins.name_in(str(given)) if from_file else plugins.algorithms.reference(type(algorithm))
    return replace(role, algorithm=reference, settings=attributes, chosen=True)
