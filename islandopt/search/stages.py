"""Making the islands over: for a new stage, for a search that begins anew, and for a trial that is told again.

Each function takes the islands as they were saved, changes the state, and returns the islands to load.
"""

import numpy as np

from ..islands.snapshots import PipelineState, SavedIslands, Slot, Snapshot
from ..trials.evaluations import Evaluations, most_residuals
from ..trials.ledger import Ledger
from .proposer import NO_ROW
from .seeds import SEEDED, seeds
from .state import SearchState


def add_paid(state: SearchState, saved: SavedIslands) -> None:
    """What the islands of the epoch engine need not evaluate again."""
    if not state.plan.pipelined:
        saved.paid = [(own := state.ledger.own())[np.flatnonzero(np.isin(own.island, state.plan.stage.live))]]
    saved.update({}, state.plan.islands)


def next_stage(state: SearchState, saved: SavedIslands) -> SavedIslands:
    """Islands retire, and others join. One that takes the place of its like starts from the best points so far.

    The default's others learn from the ledger, get the best point by migration, or are meant to search elsewhere.
    """
    before, (x, scores) = state.plan, state.archipelago.everything()
    state.next_stage()
    plan, earlier, nfev = state.plan, Evaluations.of(x, scores, [None] * len(x)), state.archipelago.nfev
    if plan.pipelined and before.pipelined:
        for snapshot in saved.snapshots.values():
            snapshot.migrants = None  # they have been placed
    else:
        saved = saved.only(plan.stage.live)
        saved.pipeline = PipelineState(entered=nfev, handed_out=nfev) if plan.pipelined else None
    add_paid(state, saved)
    kinds = [(role.algorithm, role.settings) for role in state.lineup.spec.roles]
    retired = [kinds[island] for island in np.setdiff1d(before.stage.live, plan.stage.live)]
    apart = state.pacing.portfolio and not state.front  # A front's populations start from all that has been found.
    if heirs := [island for island in range(before.islands, plan.islands) if not apart or kinds[island] in retired]:
        chosen = earlier[earlier.scores.ranked()[:1]] if apart else earlier
        fill = 1.0 if kinds[heirs[0]] in retired else SEEDED
        points, targets = seeds(chosen, plan, np.array(heirs), fill)
        state.router.send_seeds(points.x, targets, points.scores)
    return saved


def started_over(state: SearchState, saved: SavedIslands, residuals: int) -> SavedIslands:
    """An evaluation with so many `residuals` has shown that all before it gave only a part of a fit's.

    The islands have ranked those by their sums. New islands adopt every point that has gone out, now as it really is.
    """
    made, old = state.ledger.own(), saved.pipeline
    assert old
    points = {number: (island, x) for (island, number), x in zip(made.keys(), made.x, strict=True)}
    waiting = {slot.number: (slot.island, slot.x) for slot in old.slots if not slot.repeat}
    points |= waiting
    slots = [Slot(n, points[n][0], NO_ROW, False, False, points[n][1]) for n in range(old.entered)]
    told = sorted(set(range(old.entered)) - waiting.keys() | set(old.told))
    if state.known and most_residuals(state.known):
        state.notes.append("the known points were left out, as their best had too few residuals")
        state.ledger, forgotten = Ledger(made.x.shape[1], 1, [made]), state.ledger.forgotten
        state.ledger.forgotten = forgotten
        state.trust(state.known[:0])
    state.reset_search()
    send_first_points(state, made.x[:0])
    new = PipelineState(slots=slots, entered=old.entered, handed_out=old.handed_out, residuals=residuals, told=told)
    return SavedIslands(pipeline=new)


def send_first_points(state: SearchState, x0: np.ndarray) -> None:
    plan = state.plan
    fine = plan.stage.live[[not plan.depth(island) for island in plan.stage.live]]
    state.router.send_seeds(x0, fine[np.arange(len(x0)) % len(fine)])
    if state.known:  # a pipeline finds their values in the ledger, and counts them among its islands' best
        points, targets = seeds(state.known, plan, plan.stage.live)
        state.router.send_seeds(points.x, targets, None if plan.pipelined else points.scores)


def reopened(state: SearchState, saved: SavedIslands, failed: Evaluations) -> SavedIslands:
    """The trial that has `failed` is open again.

    An island that has received the failure no longer counts it, and will take the new value in as a migrant.
    """
    (island, number), pipeline, archipelago = failed.keys()[0], saved.pipeline, state.archipelago
    assert pipeline
    if number in pipeline.told:
        pipeline.told.remove(number)
        return saved
    pipeline.slots.insert(0, Slot(number, island, NO_ROW, False, False, failed.x[0]))
    if island not in saved.snapshots:  # It has retired.
        saved.snapshots[island] = record_of(state, island)
    if (rows := state.history.rows) and np.array_equal(rows[-1].nfev, archipelago.counters.nfev):
        rows.pop()  # the same counts will be reached again, perhaps with a better value
    for counters in saved.snapshots[island].counters, archipelago.counters[island]:
        counters.nfev -= 1
        # In a fit, islands count too few residuals as a failure only once they have been given more.
        counters.nfail -= failed.whole(pipeline.residuals).scores.value[0] == np.inf
    archipelago.nfev -= 1
    return saved


def record_of(state: SearchState, island: int) -> Snapshot:
    """An island with the counts and the best point that the state has for it, and an algorithm that starts afresh."""
    archipelago = state.archipelago
    best = archipelago.best_x[island].copy(), archipelago.best_scores.array[island].copy()
    return Snapshot.of_record(archipelago.counters[island].copy(), *best)
