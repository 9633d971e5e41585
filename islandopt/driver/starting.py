"""The steps between a set-up and a first order: taking up a stored run, checking it, and sowing known points."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..evaluation.evaluations import Evaluations, most_residuals
from ..evaluation.programs.command import Command
from ..evaluation.requests import Request
from ..executors import Executor
from ..islands.sequenced import NO_ROW
from ..islands.snapshots import SavedIslands, Sequence, Slot
from ..storage import journal
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import load_islands
from ..support import signals
from ..support.errors import CheckpointError
from . import known as known_points
from . import resuming
from .fingerprint import Fingerprint
from .record import details_at
from .saving import Saver
from .state import RunState
from .vetting import Vetting

Stage = Callable[[str], None]  # tells the observers what is going on


def saved_islands(state: RunState, folder: CheckpointFolder | None) -> SavedIslands:
    """Bring `state` to where the folder's run stands, and return its islands; or refuse that run."""
    if folder is None or (stored := folder.saved) is None:
        return SavedIslands()
    identity = dict(stored.identity)
    if stored.known is None and "known" in identity.keys() & state.setup.identity.keys():
        identity["known"] = state.setup.identity["known"]  # before format 3, fewer rows were read from the same table
    resuming.refuse(
        resuming.differences(identity, state.setup.identity) + resuming.lowered_limits(state.budget, stored)
    )
    state.restore(stored)
    if stored.known is not None:
        content = journal.decode(stored.known, folder.folder)
        state.trust(content.evaluations if content else state.record.all()[:0])
    elif state.setup.known:
        state.trust(Vetting(state.setup.known, state.plan.problem, _is_noisy(state), None).trusted())
    saved, archipelago, path = load_islands(stored, state.plan.algorithms), state.archipelago, folder.folder
    for content in filter(None, (journal.read(path), journal.decode(stored.unlisted, path))):
        saved.paid.append(content.evaluations[content.evaluations.canonical_rows()])
        state.record.recall(saved.paid[-1])
        if state.front:
            state.front.add(saved.paid[-1].x, saved.paid[-1].scores)
    if stored.unlisted and state.record.journal:
        state.record.journal.append(saved.paid[-1])
    saved.update({}, state.plan.islands)
    if saved.sequence and len(set(state.record.all().number.tolist())) < archipelago.nfev:
        raise CheckpointError(
            f"{path / journal.FILE} lacks evaluations that this run needs; restore it, or start afresh"
        )
    limits = (stored.max_evals, state.budget.max_evals), (stored.max_iter, state.budget.max_iter)
    newly_limited = any(old is None and new is not None for old, new in limits)
    if newly_limited or (state.pacing.portfolio and not stored.pacing.portfolio):
        # Its shares and its open order were set under other rules: end that order here, and share out what is left.
        state.pacing.reserve(archipelago.counters.nfev)
        state.pacing.until = min(state.pacing.until, state.budget.iterations)
        archipelago.quota[:] = archipelago.counters.nfev
        saved.cap(archipelago.serial, archipelago.quota)
    state.losses.redone += saved.behind(archipelago.counters.nfev, np.arange(len(archipelago)))
    return saved


def check_stored(state: RunState, saver: Saver, saved: SavedIslands, executor: Executor, stage: Stage) -> None:
    """The stored best is evaluated where the run's points are, as only there may the objective work."""
    stored, archipelago, made = saver.folder.saved, state.archipelago, state.record.listed()
    assert stored
    changes = resuming.objective_changes(stored.objective, saver.fingerprint.entries())
    finished, nfev = bool(state.reason_to_stop(archipelago)), max(archipelago.nfev, len(made))
    resuming.announce("run", saver.folder.folder, finished, f"at {nfev:,} evaluations")
    x, best = archipelago.best
    if len(made) and (state.setup.known or state.record.residuals or not np.isfinite(best.value)):
        x, best = made.x[row := made.scores.ranked().item(0)], made.scores[row]  # a known one's value may be rounded
    elif state.known:
        made = state.known
        x, best = made.x[row := made.scores.ranked().item(0)], made.scores[row]
    if (changes or state.setup.recheck) and np.isfinite(best.value) and not state.setup.told:
        stage("checking the stored best point")
        with signals.interruptible:
            details, sign = details_at(x, best, made), state.plan.problem.sign
            warning = resuming.recheck(executor.evaluate, x, best, details, sign, changes)
        resuming.warn(warning)
        state.losses.redone += 1
        state.notes += [warning] if warning else []


def seed(state: RunState, saved: SavedIslands, executor: Executor, stage: Stage) -> None:
    """Check the known points, and have the best of them and x0 sent to the islands with their first order."""
    setup, problem, x0 = state.setup, state.plan.problem, state.setup.x0
    if isinstance(problem.fun, Command):
        state.versions = Fingerprint(problem).entries()
    if setup.known and state.known is None:
        if any(known.names is None for known in setup.known) and not setup.told:
            stage("evaluating one point, to see which known columns are constraints")
            x0 = _probe(state, saved, executor)
        stage("checking the best known point")
        x0 = np.vstack([x0, _vet(state, executor)])
    saved.known = state.known
    if state.serial == 0 and state.router.waiting is None:
        _sow(state, x0)


def _is_noisy(state: RunState) -> bool:
    return bool(state.plan.sequencing and state.plan.sequencing.noisy)


def _sow(state: RunState, x0: np.ndarray) -> None:
    state.router.sow(x0, np.arange(len(x0)) % state.plan.islands)
    if state.known:
        state.router.sow(*known_points.seeds(state.known, state.plan))


def _vet(state: RunState, executor: Executor) -> np.ndarray:
    """Returns the places to start."""
    setup, problem = state.setup, state.plan.problem
    compared = not setup.told and any(known.origin.versions for known in setup.known)
    versions = (state.versions or Fingerprint(problem).entries()) if compared else None
    with signals.interruptible:
        vetting = Vetting(setup.known, problem, _is_noisy(state), versions)
        verdict = vetting.verdict(executor.evaluate, setup.recheck and not setup.told, state.budget.evals)
    for check in verdict.checks:
        state.losses.redone += 1 + check.redone
        for directory in check.directories:
            state.directories.add(directory) if directory.score is not None else directory.discard()
    state.notes += verdict.notes
    state.trust(verdict.trusted)
    return verdict.starts


def _probe(state: RunState, saved: SavedIslands, executor: Executor) -> np.ndarray:
    """Make the run's first evaluation ahead of time. Returns x0 with that point first, which then costs nothing."""
    problem, space, x0 = state.plan.problem, state.plan.problem.space, state.setup.x0
    rng, taken = np.random.default_rng([state.plan.seed, 3]), {space.key(x) for k in state.setup.known for x in k.x}
    drawn = space.snap(rng.uniform(space.box.init_low, space.box.init_high, (1000, space.dim)).astype(space.dtype))
    points = itertools.chain(x0, map(problem.repair, drawn.astype(float)))
    x = next((x for x in points if space.key(x) not in taken and not problem.bars(x)), None)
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
    saved.paid.append(made)
    return np.vstack([x, *(other for other in x0 if not np.array_equal(other, x))])


def over(state: RunState, executor: Executor) -> None:
    """Begin the search anew, as an evaluation has shown that all before it gave only a part of a fit's residuals.

    The islands have ranked those by their sums. New islands adopt every point that has gone out, now as it really is.
    """
    made, residuals, window = state.record.all(), state.outgrown, executor.save(final=True).sequence
    assert window
    points = {slot.number: (slot.island, slot.x) for slot in window.slots if not slot.repeat}
    points |= {number: (island, x) for (island, number), x in zip(made.keys(), made.x, strict=True)}
    slots = [Slot(n, points[n][0], NO_ROW, False, False, points[n][1]) for n in range(window.entered)]
    sequence = Sequence(slots, window.entered, [0.0] * state.plan.islands, [0] * state.plan.islands, residuals)
    if state.known and most_residuals(state.known):
        state.notes.append("the known points were left out, as their best had too few residuals")
        state.trust(state.known[:0])
    state.reset_search()
    _sow(state, state.setup.x0[:0])
    executor.load(SavedIslands(paid=[made], sequence=sequence, known=state.known))
