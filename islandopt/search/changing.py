"""Carrying out the changes that strategies have asked for: islands are reconfigured, spawned and retired.

It is done between two epochs, when all islands are idle. The run's specification gets the new roles, so a checkpoint
has them, and the islands are loaded afresh as for a new stage.
"""

import statistics
from dataclasses import replace

import numpy as np

from ..islands.snapshots import SavedIslands
from ..kernels.layout import UNLIMITED
from ..kernels.records import Scores
from ..storage.schema import Change, PendingChange, Role
from ..trials.evaluations import Evaluations
from .proposer import NO_ROW
from .seeds import seeds
from .specification import as_called
from .stages import record_of
from .state import SearchState

_OF_THE_ALGORITHM = ("algorithm", "population", "slot", "compiled", "settings", "chosen")  # fields of a `Role`


def lacks_members(state: SearchState) -> bool:
    """Whether an island is to start anew from its members, and has not shown them all."""
    archipelago, due = state.archipelago, state.router.changes_due(state.router.called)
    islands = (c.island for c in due if c.role and c.x is None and c.island in state.router.roster.live.values())
    return any(len(archipelago.elites(k)[0]) < archipelago.counters.size[k] for k in islands if k is not None)


def is_behind(saved: SavedIslands, state: SearchState) -> bool:
    """Whether islands of the epoch engine have orders to carry out again, as after a resume or the loss of a worker."""
    found = (
        (saved.snapshots.get(island), state.archipelago.serial[island]) for island in state.plan.stage.live.tolist()
    )
    return not all(kept and kept.counters.serial == serial and kept.counters.done for kept, serial in found)


def carry_out(state: SearchState, saved: SavedIslands) -> SavedIslands:
    """Takes the islands as they were saved, changes the state, and returns the islands to load."""
    before, router, lineup = state.plan, state.router, state.lineup
    due = router.changes_due(router.called)
    router.changes = [change for change in router.changes if change.due > router.called]
    now = min(max(state.archipelago.nfev, before.stage.start), before.stage.end - 1)
    roles, made = _new_roles(state, due, now)
    state.recast(replace(lineup, spec=replace(lineup.spec, roles=roles, called=as_called(lineup.spec).roles)), now)
    plan, counters = state.plan, state.archipelago.counters
    joined = slice(before.islands, plan.islands)
    counters.iteration[joined] = counters.improved[joined] = counters.iteration[before.stage.live].min()
    counters.best_at[joined], counters.serial[joined] = UNLIMITED, -1
    fresh = {island: change for island, change in made.items() if change.role}
    saved = _without_searches(state, saved, list(fresh))
    for island, change in made.items():
        _log(state, island, change, before.labels[island] if island < before.islands else "")
    for island, change in fresh.items():
        saved.snapshots[island] = record_of(state, island)
        _send_starts(state, island, change)
    return saved


def _new_roles(state: SearchState, due: list[PendingChange], now: int) -> tuple[list[Role], dict[int, PendingChange]]:
    """All roles, and the change that stands for each island: the last, unless it has retired meanwhile."""
    roles, live, joined = [*state.lineup.spec.roles], state.plan.stage.live.tolist(), state.plan.islands
    # Under the default, a new island gets an average share, and lasts as long as the stage's others.
    shares = {name: statistics.fmean(getattr(roles[k], name) for k in live) for name in ("floor", "bonus", "patience")}
    newcomer = replace(roles[live[0]], **shares, lead=0.0, opening=0.0, standby=0.0, joins=now, depth=0)
    made = {}
    for change in due:
        if (island := change.island) is None:
            roles.insert(island := joined, newcomer)
            live, joined = [*live, island], joined + 1
        if island not in live or not (change.role or len(live) > 1):
            continue
        if change.role:
            roles[island] = replace(roles[island], **{name: getattr(change.role, name) for name in _OF_THE_ALGORITHM})
        else:
            roles[island] = replace(roles[island], retires=now)
            live.remove(island)
        made[island] = change
    return roles, made


def _without_searches(state: SearchState, saved: SavedIslands, fresh: list[int]) -> SavedIslands:
    """What is left of the saved islands when the `fresh` ones begin anew."""
    if not (pipeline := saved.pipeline):
        return SavedIslands({k: saved.snapshots[k] for k in state.plan.stage.live.tolist() if k not in fresh})
    for snapshot in saved.snapshots.values():
        snapshot.migrants = None  # they have been placed
    pipeline.slots = [slot for slot in pipeline.slots if not (slot.repeat and slot.island in fresh)]
    for slot in pipeline.slots:
        if slot.island in fresh and slot.row >= 0:  # The new algorithm does not wait for it, so the island adopts it.
            slot.row = NO_ROW
    return saved


def _log(state: SearchState, island: int, change: PendingChange, before: str) -> None:
    action = "retire" if not change.role else "reconfigure" if before else "spawn"
    when = (state.router.called, state.archipelago.nfev)
    now = (state.plan.labels[island], state.plan.populations[island])
    state.migrations.changes.append(Change(*when, change.strategy, island, action, *now, before * bool(change.role)))


def _send_starts(state: SearchState, island: int, change: PendingChange) -> None:
    if change.x is not None:
        state.router.send_starts(change.x, island, change.strategy, state.archipelago)
    elif len((members := state.archipelago.elites(island))[0]):
        held = Evaluations.of(members[0].astype(float), Scores(members[1].copy()), [None] * len(members[0]))
        points, targets = seeds(held, state.plan, np.array([island]))
        state.router.send_seeds(points.x, targets, points.scores)
