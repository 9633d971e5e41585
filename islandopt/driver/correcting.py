"""Taking false values out of a stored run: its record, its islands, its history, its front and its kept directories.

An algorithm cannot unlearn a value. So each island keeps only its counts, and starts afresh from the best true points.
"""

import contextlib
import json
import logging
import math
import shutil
from dataclasses import replace

import numpy as np

from ..evaluation.programs.jobs import POINT
from ..islands.snapshots import SavedIslands
from ..kernels.records import Scores
from ..results.front import Front
from ..search.proposer import NO_ROW
from ..search.seeds import SEEDED, seeds
from ..search.stages import record_of
from ..storage import schema
from ..storage.islands import store_table
from ..trials.evaluations import Evaluations
from . import resuming
from .auditing import Audit
from .state import RunState

log = logging.getLogger("islandopt")

_UNRECORDED = -1  # the number of an evaluation that only an island or the front remembers


def checkable(state: RunState) -> Evaluations:
    """The run's own evaluations; or the known points if it has no value yet, as their values may be rounded."""
    own = _remembered(state)
    own = own[np.flatnonzero(~own.scores.unranked)]  # The answer rests on the finest level alone.
    known = state.known[np.flatnonzero(~state.known.scores.unranked)] if state.known else None
    return known if known and not np.isfinite(own.scores.value).any() else own


def _remembered(state: RunState) -> Evaluations:
    """Those of the record, and then those that the islands and the front hold beyond it."""
    listed, key = state.ledger.listed(), state.plan.problem.space.key
    if state.ledger.count >= state.archipelago.nfev:
        return listed
    held, rows = _held(state), []
    seen = {key(x) for part in (listed, state.ledger.known()) for x in part.x}
    for row, x in enumerate(held.x):
        if key(x) not in seen:
            seen.add(key(x))
            rows.append(row)
    return Evaluations.joined([listed, held[rows]])


def _held(state: RunState) -> Evaluations:
    """The points with a value that the islands show, and those of the front."""
    archipelago = state.archipelago
    islands = range(len(archipelago))
    parts = [(i, archipelago.best_x[[i]], archipelago.best_scores.array[[i]]) for i in islands]
    parts += [(i, *archipelago.elites(i)) for i in islands if not state.plan.depth(i)]
    if state.front:
        front = state.front.store()
        parts.append((0, front.x, front.scores))
    island = np.concatenate([np.full(len(x), i) for i, x, _ in parts])
    x = np.concatenate([x for _, x, _ in parts]).astype(float)
    scores, number = Scores(np.concatenate([scores for *_, scores in parts])), np.full(len(x), _UNRECORDED)
    held = Evaluations(number, island, number, np.zeros(len(x)), x, scores, [None] * len(x))
    return held[np.flatnonzero(np.isfinite(scores.value))]


def _among(x: np.ndarray, scores: np.ndarray, false: Evaluations) -> np.ndarray:
    """Which of these points, with these scores, are `false`."""
    wrong = set(map(tuple, np.hstack([false.x, false.scores.array]).tolist()))
    return np.array([tuple(row) in wrong for row in np.hstack([x, scores]).tolist()], bool)


def is_held(state: RunState, false: Evaluations) -> bool:
    """Whether an island or the front still shows one of these evaluations."""
    if not len(false):
        return False
    held = _held(state)
    return bool(_among(held.x, held.scores.array, false).any())


def apply(state: RunState, audit: Audit) -> None:
    """Act on what the check of the stored best has found."""
    state.losses.redone += audit.calls
    if not audit.false:
        resuming.warn(audit.finding)
        state.notes += [audit.finding] if audit.finding else []
        for directory in () if audit.finding else audit.directories.values():
            state.directories.complete(directory)
        return
    false, corrected = audit.stored[audit.false], audit.rows[audit.false]
    if audit.stored is state.known:
        assert state.known
        state.set_known(Evaluations.joined([audit.rows, state.known[np.flatnonzero(state.known.scores.unranked)]]))
    elif recorded := corrected[np.flatnonzero(corrected.number != _UNRECORDED)]:
        state.ledger.correct(recorded)
        if state.ledger_file:
            state.ledger_file.add_results(recorded)
            state.ledger_file.write(sync=True)
    restart_islands(state, state.stored_islands, false, corrected[np.flatnonzero(corrected.number == _UNRECORDED)])
    remove_directories(state, false)
    if audit.directories:
        state.directories.open()
        for directory in audit.directories.values():
            state.directories.add(directory)
    note = f"{audit.finding}; false stored values: {len(false) - audit.withdrawn} corrected"
    if audit.withdrawn:
        note += f", and {audit.withdrawn} more with the same number now count as failed"
    state.notes.append(note)
    log.warning("%s. The search goes on from the best true points, if any budget is left", note)


def restart_islands(
    state: RunState, saved: SavedIslands, false: Evaluations, unrecorded: Evaluations | None = None
) -> None:
    """The ledger no longer has the `false` values. `unrecorded` has the true values of points that it does not list."""
    own = _remembered(state)
    own = own[np.flatnonzero((own.number != _UNRECORDED) | ~_among(own.x, own.scores.array, false))]
    own = Evaluations.joined([own, unrecorded]) if unrecorded else own
    everything = Evaluations.joined([own, state.known]) if state.known else own
    plan = state.plan
    if saved.pipeline:  # the new algorithms wait for none of its points, so the islands adopt them
        waiting = [slot for slot in saved.pipeline.slots if not slot.repeat]
        saved.pipeline.slots = [replace(slot, row=NO_ROW, migrant=False) for slot in waiting]
        saved.pipeline.repeats, saved.pipeline.received = [], None
        out = np.isin(own.number, [slot.number for slot in waiting]) | (own.number >= saved.pipeline.entered)
        own = own[np.flatnonzero(~(out & np.isin(own.island, list(plan.stage.pipelined))))]
    _recount(state, own, false)
    archipelago = state.archipelago
    saved.orders, saved.paid = [], []
    saved.snapshots = {i: record_of(state, i) for i in {*saved.snapshots, *plan.stage.live.tolist()}}
    if not saved.pipeline:
        state.pacing.reserve(archipelago.counters.nfev)
    state.gain = schema.Gain(math.inf, math.inf, archipelago.nfev)
    if state.front:
        state.front = Front(state.front.size, plan.problem.space.dim, plan.problem.objectives)
        state.front.add(everything.x, everything.scores)
    state.history.rewrite(state.ledger.listed(), false)
    points, targets = seeds(everything, plan, plan.stage.live, SEEDED)
    state.router.waiting = None
    state.router.send_seeds(points.x, targets, points.scores)


def _recount(state: RunState, own: Evaluations, false: Evaluations) -> None:
    """Make each island idle, with the counts and the best point of its `own` evaluations."""
    stored, counters = state.archipelago.store(), state.archipelago.counters.copy()
    best_x, best_scores = stored.best_x.copy(), np.full_like(stored.best_scores, math.inf)
    for i in range(len(counters)):
        made = own[np.flatnonzero(own.island == i)]
        recorded = made[np.flatnonzero(made.number != _UNRECORDED)]
        failed = np.count_nonzero(recorded.scores.value == math.inf)
        if i in state.plan.stage.pipelined and state.plan.pipelined:
            counters.nfev[i], counters.nfail[i] = len(recorded), failed
        else:
            # An evaluation that was under way at a kill has used up its number, and so counts as made.
            used = 0 if i in state.plan.stage.pipelined else recorded.number.max(initial=-1) + 1
            counters.nfail[i] = failed if len(recorded) >= counters.nfev[i] else max(counters.nfail[i], failed)
            counters.nfev[i] = max(counters.nfev[i], used)
        if len(made) and not state.plan.depth(i):
            best = made.scores.ranked()[0]
            best_x[i], best_scores[i] = made.x[best], made.scores.array[best]
        true = ~_among(stored.elite_x[i], stored.elite_scores[i], false)
        stored.elite_x[i], stored.elite_scores[i] = stored.elite_x[i][true], stored.elite_scores[i][true]
    counters.restarts[state.plan.stage.live] += 1
    counters.started = counters.heritage = counters.best_heritage = 0
    stored = replace(stored, busy=np.zeros(len(counters), bool), quota=counters.nfev.copy())
    state.archipelago.restore(replace(stored, counters=store_table(counters), best_x=best_x, best_scores=best_scores))


def remove_directories(state: RunState, false: Evaluations) -> None:
    """Those under kept/ that hold a best design by a false value, which no true one could displace."""
    inbox = state.plan.keeping.inbox if state.plan.keeping else None
    for path in list(inbox.parent.glob("best*")) if inbox else ():
        with contextlib.suppress(OSError, ValueError, KeyError):
            score = json.loads((path / POINT).read_text("utf-8"))["score"]
            if (false.scores.array == score).all(axis=1).any():
                shutil.rmtree(path)
