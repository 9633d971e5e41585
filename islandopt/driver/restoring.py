"""Taking up a stored run."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..evaluation.evaluations import Evaluations
from ..evaluation.programs.command import Command
from ..executors import Executor
from ..islands.pipeline import NO_ROW
from ..islands.snapshots import SavedIslands, Slot
from ..kernels.layout import UNLIMITED
from ..storage import calls, journal
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import load_islands
from ..storage.schema import Call, Checkpoint
from ..support import signals
from ..support.errors import CheckpointError
from . import correcting, resuming
from .auditing import Audit
from .saving import Saver
from .stages import add_paid
from .state import Replay, RunState
from .vetting import Vetting


def saved_islands(state: RunState, folder: CheckpointFolder | None) -> SavedIslands:
    """Bring `state` to where the folder's run stands, and return its islands; or refuse that run."""
    if folder is None or (stored := folder.saved) is None:
        return SavedIslands()
    handed_out = stored.handed_out + sum(len(call.islands) for call in folder.calls)
    resuming.refuse(_differences(state, stored))
    if lowered := resuming.lowered_limits(state.budget, replace(stored, handed_out=handed_out)):
        resuming.refuse(lowered, "the stored run cannot continue with a lower budget")
    state.restore(stored)
    unchanged = (stored.search, stored.max_evals) == (state.setup.search.spec, state.budget.max_evals)
    repeated = folder.calls if state.setup.ask_tell and unchanged else []
    superseded = _read_evaluations(state, stored, folder.folder, repeated)
    saved, archipelago = load_islands(stored, state.plan.algorithms), state.archipelago
    if folder.calls and not state.replay:
        _adopt_trials(state, saved, folder.calls)
    add_paid(state, saved)
    if saved.pipeline:
        _fit_pipeline(state, saved, folder.folder)
    limits = (stored.max_evals, state.budget.max_evals), (stored.max_iter, state.budget.max_iter)
    newly_limited = any(new is not None and (old is None or new < old) for old, new in limits)
    if newly_limited or (state.pacing.portfolio and not stored.pacing.portfolio):
        # Its shares and its open order were set under other rules: end that order here, and share out what is left.
        state.pacing.reserve(archipelago.counters.nfev)
        state.pacing.until = min(state.pacing.until, state.budget.iterations)
        archipelago.quota[:] = archipelago.counters.nfev
        saved.cap(archipelago.serial, archipelago.quota)
    if not saved.pipeline:
        state.losses.redone += saved.behind(archipelago.counters.nfev, state.plan.stage.live)
    state.stored_islands = saved
    if not (state.plan.noisy or state.setup.ask_tell) and correcting.is_held(state, superseded):
        correcting.restart_islands(state, superseded)  # a correction reached the journal, but no checkpoint
    return saved


def _differences(state: RunState, stored: Checkpoint) -> list[str]:
    setup, stage = state.setup, state.plan.stage
    identity, asked = dict(stored.identity), setup.identity(stage, stored.identity)
    if stored.known is None and "known" in identity.keys() & asked.keys():
        identity["known"] = asked["known"]  # before format 3, fewer rows were read from the same table
    if setup.search.given_strategies is None:  # they follow from the roles, which another budget may have revised
        begun = replace(setup, search=replace(setup.search, spec=stored.search))
        asked["migration"] = begun.identity(stage)["migration"]
    if ("evaluated by" in identity) != setup.ask_tell:
        return ["it was not made by ask and tell" if setup.ask_tell else "it was made by ask and tell"]
    return resuming.differences(identity, asked)


def _adopt_trials(state: RunState, saved: SavedIslands, made: list[Call]) -> None:
    """Under other settings the calls would give other points, so the islands take those that were handed out."""
    assert saved.pipeline
    slots = [slot for slot in saved.pipeline.slots if slot.number < state.handed_out]
    for call in made:
        for island, x in zip(call.islands, calls.points(call, state.plan.problem.space.dim), strict=True):
            slots.append(Slot(state.handed_out, island, NO_ROW, False, False, x))
            state.handed_out += 1
    saved.pipeline.slots, saved.pipeline.entered = slots, state.handed_out


def _read_evaluations(state: RunState, stored: Checkpoint, path: Path, repeated: list[Call]) -> Evaluations:
    """Those that came after the first of the calls to be `repeated` are held back until their turn.

    Returns the rows of the journal to which a later row has given another value.
    """
    if stored.known is not None:
        content = journal.decode(stored.known, path)
        state.trust(content.evaluations if content else state.log.known())
    elif state.setup.known:
        state.trust(Vetting(state.setup.known, state.plan.problem, state.plan.noisy, None).trusted())
    listed, unlisted = journal.read(path), journal.decode(stored.unlisted, path)
    blocks = [listed.evaluations if listed else state.log.own(), *([unlisted.evaluations] if unlisted else [])]
    if repeated:
        first = _rows_for(blocks[0], repeated[0].told)
        blocks[0], state.replay = blocks[0][:first], Replay(repeated, blocks[0][first:])
    for block in filter(None, blocks):
        state.log.add(made := block[block.canonical_rows()])
        if state.front:
            state.front.add(made.x, made.scores)
    if unlisted and state.journal:
        state.journal.append(unlisted.evaluations)
    earlier = blocks[0][np.setdiff1d(np.arange(len(blocks[0])), blocks[0].canonical_rows())]
    later = state.log.rows(earlier.keys())
    changed = (earlier.x == later.x).all(axis=1) & (earlier.scores.array != later.scores.array).any(axis=1)
    return earlier[np.flatnonzero(changed)]


def _rows_for(made: Evaluations, count: int) -> int:
    """How many rows hold the first `count` evaluations. One that was made again after a fault has two."""
    first_rows = sorted({key: row for row, key in reversed(list(enumerate(made.keys())))}.values())
    return first_rows[count] if count < len(first_rows) else len(made)


def _fit_pipeline(state: RunState, saved: SavedIslands, path: Path) -> None:
    """Bring its window and its open orders within today's budget and stage."""
    assert saved.pipeline
    own, pipelined = state.log.own(), [i for i in state.plan.stage.pipelined if i < state.plan.islands]
    numbers = own.number[np.isin(own.island, pipelined)]
    if len(numbers) < state.archipelago.counters.nfev[pipelined].sum():
        raise CheckpointError(
            f"{path / journal.FILE} lacks evaluations that this run needs; restore it, or start afresh"
        )
    paid = int(numbers.max(initial=-1)) + 1
    if saved.pipeline.entered > (most := state.budget.max_evals or UNLIMITED):
        resuming.refuse([f"max_evals is {most}, but the run has already got to {paid}"] * (paid > most))
        saved.pipeline.slots, saved.pipeline.entered = [s for s in saved.pipeline.slots if s.number < most], most
    if state.plan.stage.drains:  # all that was paid for is counted first
        state.pacing.stage_end = max(state.pacing.stage_end, paid)
    for allotment in filter(None, (order.allotment for order in saved.orders)):
        revised = state.pacing.allotment(allotment.total)
        assert revised
        allotment.total, allotment.budget = revised.total, min(allotment.budget, revised.budget)


def check_stored(state: RunState, saver: Saver, executor: Executor, say: Callable[[str], None]) -> None:
    """The stored best is evaluated where the run's points are, as only there may the objective work."""
    stored, archipelago, made = saver.folder.saved, state.archipelago, state.log.listed()
    assert stored
    changes = resuming.objective_changes(stored.objective, saver.fingerprint.entries())
    command = fun if isinstance(fun := state.plan.problem.fun, Command) else None
    if command and state.setup.ask_tell and np.isfinite(made.scores.value).any():  # no evaluation can check them
        resuming.refuse(changes)
    finished = bool(state.reason_to_stop(archipelago))
    nfev = max(archipelago.nfev, len(made) + (len(state.replay.told) if state.replay else 0))
    if not (command and state.setup.ask_tell):  # `ask` and `tell` are meant to continue
        resuming.announce("run", saver.folder.folder, finished, f"at {nfev:,} evaluations")
    routine = state.setup.recheck and not (command and command.submits)  # it would wait in the queue, and be charged
    if state.setup.ask_tell or not (changes or routine):
        return
    checked = correcting.checkable(state)
    if not np.isfinite(checked.scores.value).any():
        return
    say("checking the stored best point")
    audit = Audit(checked, executor.evaluate, state.plan.problem.sign, state.log.residuals)
    with signals.interruptible:
        if changes:
            best = checked[audit.leaders()[:1]]
            sign = state.plan.problem.sign
            resuming.recheck(executor.evaluate, best.x[0], best.scores[0], best.details[0], sign, changes)
            state.losses.redone += 1
            return
        try:
            audit.run()
        except KeyboardInterrupt:
            correcting.apply(state, audit)
            raise
    correcting.apply(state, audit)
