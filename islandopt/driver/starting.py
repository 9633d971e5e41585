"""The steps between a set-up and a first order: taking up a stored run, checking it, and sowing known points."""

import math
from collections.abc import Callable

import numpy as np

from ..evaluation.evaluations import Evaluations
from ..evaluation.requests import Request
from ..executors import Executor
from ..islands.snapshots import SavedIslands
from ..storage import journal
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import load_islands
from ..support import signals
from ..support.errors import CheckpointError
from . import known as known_points
from . import resuming
from .record import details_at
from .saving import Saver
from .state import RunState

Stage = Callable[[str], None]  # tells the observers what is going on


def saved_islands(state: RunState, folder: CheckpointFolder | None) -> SavedIslands:
    """Bring `state` to where the folder's run stands, and return its islands; or refuse that run."""
    if folder is None or (stored := folder.saved) is None:
        return SavedIslands()
    resuming.refuse(
        resuming.differences(stored.identity, state.setup.identity) + resuming.lowered_limits(state.budget, stored)
    )
    state.restore(stored)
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
    stored, archipelago, made = saver.folder.saved, state.archipelago, state.record.all()
    assert stored
    changes = resuming.objective_changes(stored.objective, saver.fingerprint.entries())
    finished, nfev = bool(state.reason_to_stop(archipelago)), max(archipelago.nfev, len(made))
    resuming.announce("run", saver.folder.folder, finished, f"at {nfev:,} evaluations")
    x, best = archipelago.best
    if len(made) and (state.setup.known or not np.isfinite(best.value)):  # it must be one of the run's own
        x, best = made.x[row := made.scores.ranked().item(0)], made.scores[row]
    elif state.setup.known:
        return
    if (changes or state.setup.recheck) and np.isfinite(best.value) and not state.setup.told:
        stage("checking the stored best point")
        with signals.interruptible:
            details, sign = details_at(x, best, made), state.plan.problem.sign
            warning = resuming.recheck(executor.evaluate, x, best, details, sign, changes)
        resuming.warn(warning)
        state.losses.redone += 1
        state.notes += [warning] if warning else []


def seed(state: RunState, saved: SavedIslands, executor: Executor, stage: Stage) -> None:
    """Have x0 and the best known points sent to the islands with their first order."""
    known, x0, plan = state.setup.known, state.setup.x0, state.plan
    fresh = state.serial == 0 and state.router.waiting is None
    if known and known.names is None and fresh and not state.setup.told and state.budget.evals:
        stage("evaluating one point, to see which known columns are constraints")
        x0 = _probe(state, known, saved, executor)
    if known:
        state.known = saved.known = known.evaluations(plan.problem)
        if state.front:
            state.front.add(state.known.x, state.known.scores)
    if fresh:
        state.router.sow(x0, np.arange(len(x0)) % plan.islands)
        if saved.known:
            state.router.sow(*known_points.seeds(saved.known, plan))


def _probe(state: RunState, known: known_points.Known, saved: SavedIslands, executor: Executor) -> np.ndarray:
    """Make the run's first evaluation ahead of time. Returns x0 with that point first, which then costs nothing."""
    space, x0 = state.plan.problem.space, state.setup.x0
    rng, taken = np.random.default_rng([state.plan.seed, 3]), set(map(space.key, known.x))
    drawn = space.snap(rng.uniform(space.box.init_low, space.box.init_high, (1000, space.dim)).astype(space.dtype))
    x = next((x for x in (*x0, *drawn.astype(float)) if space.key(x) not in taken), None)
    if x is None:
        return x0
    with signals.interruptible:
        scored = executor.evaluate(Request(0, np.zeros(1, int), x[None]))
    if scored.error is not None:
        raise scored.error
    made: Evaluations = scored.evaluations(None)
    if made.scores.value[0] < math.inf:
        known.names = known_points.Names.of(made.details[0], state.plan.problem)
    state.take(made)
    saved.paid.append(made)
    return np.vstack([x, *(other for other in x0 if not np.array_equal(other, x))])
