"""Bringing islands up in an executor: at the start, at each new stage, and when a search begins anew."""

from dataclasses import replace

import numpy as np

from ..evaluation.evaluations import Evaluations, most_residuals
from ..evaluation.log import EvaluationLog
from ..executors import Executor
from ..islands.pipeline import NO_ROW
from ..islands.snapshots import PipelineState, SavedIslands, Slot
from . import known as known_points
from .state import RunState

SEEDED = 0.5  # of a population that follows a model: the rest keeps it diverse, and shows it any equalities


def add_paid(state: RunState, saved: SavedIslands) -> None:
    """What the islands need not evaluate again."""
    if not state.plan.pipelined:
        saved.paid = [(own := state.log.own())[np.flatnonzero(np.isin(own.island, state.plan.stage.live))]]
    saved.update({}, state.plan.islands)


def next_stage(state: RunState, executor: Executor) -> None:
    """Islands retire, and others join. One that takes the place of its like starts from the best points so far.

    The default's others learn from the log, get the best point by migration, or are meant to search elsewhere.
    """
    saved, before = executor.save(final=True), state.plan
    x, scores = state.archipelago.everything()
    state.next_stage()
    plan, earlier = state.plan, Evaluations.of(x, scores, [None] * len(x))
    if plan.pipelined and before.pipelined:
        for snapshot in saved.snapshots.values():
            snapshot.migrants = None  # they have been placed
    else:
        saved = saved.only(plan.stage.live)
        saved.pipeline = PipelineState(entered=state.archipelago.nfev) if plan.pipelined else None
    add_paid(state, saved)
    roles = state.setup.search.spec.roles
    retired = {roles[island].algorithm for island in np.setdiff1d(before.stage.live, plan.stage.live)}
    joining = range(before.islands, plan.islands)
    if heirs := [island for island in joining if not state.pacing.portfolio or roles[island].algorithm in retired]:
        chosen = earlier[earlier.scores.ranked()[:1]] if state.pacing.portfolio else earlier
        fill = 1.0 if roles[heirs[0]].algorithm in retired else SEEDED
        seeds, targets = known_points.seeds(chosen, plan, np.array(heirs), fill)
        state.router.send_seeds(seeds.x, targets, seeds.scores)
    load(state, executor, saved)


def load(state: RunState, executor: Executor, saved: SavedIslands) -> None:
    executor.load(state.plan, replace(saved, log=state.log if state.plan.pipelined else None))


def start_over(state: RunState, executor: Executor) -> None:
    """Begin the search anew, as an evaluation has shown that all before it gave only a part of a fit's residuals.

    The islands have ranked those by their sums. New islands adopt every point that has gone out, now as it really is.
    """
    made, residuals, window = state.log.own(), state.outgrown, executor.save(final=True).pipeline
    assert window
    points = {slot.number: (slot.island, slot.x) for slot in window.slots if not slot.repeat}
    points |= {number: (island, x) for (island, number), x in zip(made.keys(), made.x, strict=True)}
    slots = [Slot(n, points[n][0], NO_ROW, False, False, points[n][1]) for n in range(window.entered)]
    if state.known and most_residuals(state.known):
        state.notes.append("the known points were left out, as their best had too few residuals")
        state.log = EvaluationLog(made.x.shape[1], 1, [made])
        state.trust(state.known[:0])
    state.reset_search()
    send_first_points(state, state.setup.x0[:0])
    load(state, executor, SavedIslands(pipeline=PipelineState(slots, window.entered, residuals=residuals)))


def send_first_points(state: RunState, x0: np.ndarray) -> None:
    plan = state.plan
    state.router.send_seeds(x0, plan.stage.live[np.arange(len(x0)) % len(plan.stage.live)])
    if state.known:  # a pipeline finds their values in the log, and counts them among its islands' best
        seeds, targets = known_points.seeds(state.known, plan, plan.stage.live)
        state.router.send_seeds(seeds.x, targets, None if plan.pipelined else seeds.scores)
