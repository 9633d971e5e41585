"""Bringing islands up: from a stored run, from known points, or at a new stage."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..evaluation.evaluations import Evaluations, most_residuals
from ..evaluation.log import EvaluationLog
from ..evaluation.programs.command import Command
from ..evaluation.requests import Request
from ..executors import Executor
from ..islands.pipeline import NO_ROW
from ..islands.snapshots import PipelineState, SavedIslands, Slot
from ..kernels.layout import UNLIMITED
from ..storage import journal
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import load_islands
from ..support import signals
from ..support.errors import CheckpointError
from . import known as known_points
from . import resuming
from .fingerprint import Fingerprint
from .saving import Saver
from .state import RunState
from .vetting import Vetting

Stage = Callable[[str], None]  # tells the observers what is going on


def saved_islands(state: RunState, folder: CheckpointFolder | None) -> SavedIslands:
    """Bring `state` to where the folder's run stands, and return its islands; or refuse that run."""
    if folder is None or (stored := folder.saved) is None:
        return SavedIslands()
    identity, asked = dict(stored.identity), state.setup.identity(state.plan.stage, stored.identity)
    if stored.known is None and "known" in identity.keys() & asked.keys():
        identity["known"] = asked["known"]  # before format 3, fewer rows were read from the same table
    if state.setup.search.given_strategies is None:  # they follow from the roles, which another budget may have revised
        begun = replace(state.setup, search=replace(state.setup.search, spec=stored.search))
        asked["migration"] = begun.identity(state.plan.stage)["migration"]
    resuming.refuse(resuming.differences(identity, asked) + resuming.lowered_limits(state.budget, stored))
    state.restore(stored)
    if stored.known is not None:
        content = journal.decode(stored.known, folder.folder)
        state.trust(content.evaluations if content else state.log.known())
    elif state.setup.known:
        state.trust(Vetting(state.setup.known, state.plan.problem, state.plan.noisy, None).trusted())
    saved, archipelago, path = load_islands(stored, state.plan.algorithms), state.archipelago, folder.folder
    for content in filter(None, (journal.read(path), unlisted := journal.decode(stored.unlisted, path))):
        state.log.add(made := content.evaluations[content.evaluations.canonical_rows()])
        if state.front:
            state.front.add(made.x, made.scores)
    if unlisted and state.journal:
        state.journal.append(unlisted.evaluations)
    _add_paid(state, saved)
    if saved.pipeline:
        own = state.log.own()
        numbers = own.number[
            np.isin(own.island, pipelined := [i for i in state.plan.stage.pipelined if i < len(archipelago)])
        ]
        if len(numbers) < archipelago.counters.nfev[pipelined].sum():
            raise CheckpointError(
                f"{path / journal.FILE} lacks evaluations that this run needs; restore it, or start afresh"
            )
        if saved.pipeline.entered > (most := state.budget.max_evals or UNLIMITED):  # a new limit
            if (paid := int(numbers.max(initial=-1)) + 1) > most:
                resuming.refuse([f"max_evals is {most}, but the run has already got to {paid}"])
            saved.pipeline.slots, saved.pipeline.entered = [s for s in saved.pipeline.slots if s.number < most], most
        if state.plan.stage.drains:  # all that was paid for is counted first
            state.pacing.stage_end = max(state.pacing.stage_end, int(numbers.max(initial=-1)) + 1)
        for allotment in filter(None, (order.allotment for order in saved.orders)):
            revised = state.pacing.allotment(allotment.total)
            assert revised
            allotment.total, allotment.budget = revised.total, min(allotment.budget, revised.budget)
    limits = (stored.max_evals, state.budget.max_evals), (stored.max_iter, state.budget.max_iter)
    newly_limited = any(old is None and new is not None for old, new in limits)
    if newly_limited or (state.pacing.portfolio and not stored.pacing.portfolio):
        # Its shares and its open order were set under other rules: end that order here, and share out what is left.
        state.pacing.reserve(archipelago.counters.nfev)
        state.pacing.until = min(state.pacing.until, state.budget.iterations)
        archipelago.quota[:] = archipelago.counters.nfev
        saved.cap(archipelago.serial, archipelago.quota)
    if not saved.pipeline:
        state.losses.redone += saved.behind(archipelago.counters.nfev, state.plan.stage.live)
    return saved


def _add_paid(state: RunState, saved: SavedIslands) -> None:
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
    _add_paid(state, saved)
    roles = state.setup.search.spec.roles
    retired = {roles[island].algorithm for island in np.setdiff1d(before.stage.live, plan.stage.live)}
    joining = range(before.islands, plan.islands)
    if heirs := [island for island in joining if not state.pacing.portfolio or roles[island].algorithm in retired]:
        chosen = earlier[earlier.scores.ranked()[:1]] if state.pacing.portfolio else earlier
        seeds, targets = known_points.seeds(chosen, plan, np.array(heirs))
        state.router.send_seeds(seeds.x, targets, seeds.scores)
    load(state, executor, saved)


def load(state: RunState, executor: Executor, saved: SavedIslands) -> None:
    executor.load(state.plan, replace(saved, log=state.log if state.plan.pipelined else None))


def check_stored(state: RunState, saver: Saver, saved: SavedIslands, executor: Executor, stage: Stage) -> None:
    """The stored best is evaluated where the run's points are, as only there may the objective work."""
    stored, archipelago, made = saver.folder.saved, state.archipelago, state.log.listed()
    assert stored
    changes = resuming.objective_changes(stored.objective, saver.fingerprint.entries())
    finished, nfev = bool(state.reason_to_stop(archipelago)), max(archipelago.nfev, len(made))
    resuming.announce("run", saver.folder.folder, finished, f"at {nfev:,} evaluations")
    x, best = archipelago.best
    if len(made) and (state.setup.known or state.log.residuals or not np.isfinite(best.value)):
        x, best = made.x[row := made.scores.ranked().item(0)], made.scores[row]  # a known one's value may be rounded
    elif state.known:
        made = state.known
        x, best = made.x[row := made.scores.ranked().item(0)], made.scores[row]
    if (changes or state.setup.recheck) and np.isfinite(best.value) and not state.setup.ask_tell:
        stage("checking the stored best point")
        with signals.interruptible:
            details, sign = state.log.details_at(x, best), state.plan.problem.sign
            warning = resuming.recheck(executor.evaluate, x, best, details, sign, changes)
        resuming.warn(warning)
        state.losses.redone += 1
        state.notes += [warning] if warning else []


def seed(state: RunState, executor: Executor, stage: Stage) -> None:
    """Check the known points, and have the best of them and x0 sent to the islands with their first order."""
    setup, problem, x0 = state.setup, state.plan.problem, state.setup.x0
    if isinstance(problem.fun, Command):
        state.versions = Fingerprint(problem).entries()
    if setup.known and state.known is None:
        if any(known.names is None for known in setup.known) and not setup.ask_tell:
            stage("evaluating one point, to see which known columns are constraints")
            x0 = _probe(state, executor)
        stage("checking the best known point")
        x0 = np.vstack([x0, _vet(state, executor)])
    if state.serial == 0 and state.router.waiting is None:
        _send_seeds(state, x0)


def _send_seeds(state: RunState, x0: np.ndarray) -> None:
    plan = state.plan
    state.router.send_seeds(x0, plan.stage.live[np.arange(len(x0)) % len(plan.stage.live)])
    if state.known:  # a pipeline finds their values in the log, and counts them among its islands' best
        seeds, targets = known_points.seeds(state.known, plan, plan.stage.live)
        state.router.send_seeds(seeds.x, targets, None if plan.pipelined else seeds.scores)


def _vet(state: RunState, executor: Executor) -> np.ndarray:
    """Returns the places to start."""
    setup, problem = state.setup, state.plan.problem
    compared = not setup.ask_tell and any(known.origin.versions for known in setup.known)
    versions = (state.versions or Fingerprint(problem).entries()) if compared else None
    with signals.interruptible:
        vetting = Vetting(setup.known, problem, state.plan.noisy, versions)
        verdict = vetting.verdict(executor.evaluate, setup.recheck and not setup.ask_tell, state.budget.evals)
    for check in verdict.checks:
        state.losses.redone += 1 + check.redone
        for directory in check.directories:
            state.directories.add(directory) if directory.score is not None else directory.discard()
    state.notes += verdict.notes
    state.trust(verdict.trusted)
    return verdict.starts


def _probe(state: RunState, executor: Executor) -> np.ndarray:
    """Make the run's first evaluation ahead of time. Returns x0 with that point first, which then costs nothing."""
    problem, space, x0 = state.plan.problem, state.plan.problem.space, state.setup.x0
    rng, taken = np.random.default_rng([state.plan.seed, 3]), {space.key(x) for k in state.setup.known for x in k.x}
    drawn = space.snap(rng.uniform(space.box.init_low, space.box.init_high, (1000, space.dim)).astype(space.dtype))
    points = itertools.chain(x0, map(problem.repair, drawn.astype(float)))
    x = next((x for x in points if space.key(x) not in taken and not problem.forbids(x)), None)
    if x is None:
        return x0
    with signals.interruptible:
        scored = executor.evaluate(Request(0, np.zeros(1, int), x[None]))
    if scored.error is not None:
        raise scored.error
    made: Evaluations = scored.evaluations(None)
    if made.scores.value[0] < math.inf:
        state.learn_names(known_points.Names.of(made.details[0], problem))
    state.losses.redone += scored.redone
    state.take(made)
    return np.vstack([x, *(other for other in x0 if not np.array_equal(other, x))])


def over(state: RunState, executor: Executor) -> None:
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
    _send_seeds(state, state.setup.x0[:0])
    load(state, executor, SavedIslands(pipeline=PipelineState(slots, window.entered, residuals=residuals)))
