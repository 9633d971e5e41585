"""Taking up a stored run."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..evaluation.programs.command import Command
from ..evaluation.requests import Evaluate
from ..islands.snapshots import PipelineState
from ..search.stages import add_paid
from ..storage import ledger
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import load_islands
from ..storage.schema import Checkpoint
from ..support import signals
from ..support.errors import CheckpointError
from ..trials.evaluations import Evaluations
from . import correcting, resuming
from .auditing import Audit
from .saving import Saver
from .state import RunState
from .vetting import Vetting


def restore(state: RunState, folder: CheckpointFolder | None) -> None:
    """Bring `state` to the folder's checkpoint, with all that the ledger has beyond it; or refuse that run."""
    if folder is None or (stored := folder.saved) is None:
        return
    resuming.refuse(_differences(state, stored))
    content, unlisted = ledger.read(folder.folder), ledger.decode(stored.unlisted, folder.folder)
    state.plan.problem.space.library.update(content.genomes | unlisted.genomes)
    state.unreplayed = [p for p in (*folder.calls(content), *content.proposals) if p.serial >= stored.proposals]
    _require_budget(state, stored, len(content.forgotten))
    state.restore(stored)
    false = _read_evaluations(state, stored, folder.folder, content, unlisted.evaluations)
    saved = state.stored_islands = load_islands(stored, state.plan.algorithms)
    add_paid(state, saved)
    if saved.pipeline:
        _fit_pipeline(state, saved.pipeline, stored, folder.folder)
    limits = (stored.max_evals, state.budget.max_evals), (stored.max_iter, state.budget.max_iter)
    newly_limited = any(new is not None and (old is None or new < old) for old, new in limits)
    archipelago = state.archipelago
    if newly_limited or (state.pacing.portfolio and not stored.pacing.portfolio):
        # Its shares and its open order were set under other rules: end that order here, and share out what is left.
        state.pacing.reserve(archipelago.counters.nfev)
        state.pacing.until = min(state.pacing.until, state.budget.iterations)
        archipelago.quota[:] = archipelago.counters.nfev
        saved.cap(archipelago.serial, archipelago.quota)
    if not saved.pipeline:
        state.losses.redone += saved.behind(archipelago.counters.nfev, state.plan.stage.live)
    # A correction may have reached the ledger, but no checkpoint.
    corrected = not (state.plan.noisy or state.setup.ask_tell) and correcting.is_held(state, false)
    if corrected:
        correcting.remove_directories(state, false)
    if corrected or content.forgotten != set(map(tuple, stored.forgotten)):
        correcting.restart_islands(state, saved, Evaluations.joined([false, *state.ledger.forgotten.values()]))


def _require_budget(state: RunState, stored: Checkpoint, forgotten: int) -> None:
    begun = stored.result.nfev + len(stored.forgotten)
    if state.setup.ask_tell and stored.pipeline:  # Someone may be at work on each trial that was handed out.
        begun = max(begun, stored.pipeline.handed_out, *(proposal.end for proposal in state.unreplayed))
    if lowered := resuming.lowered_limits(state.budget, stored, begun - forgotten):
        resuming.refuse(lowered, "the stored run cannot continue with a lower budget")


def _differences(state: RunState, stored: Checkpoint) -> list[str]:
    setup, stage = state.setup, state.plan.stage
    identity, asked = dict(stored.identity), setup.identity(stage, stored.identity)
    if stored.known is None and "known" in identity.keys() & asked.keys():
        identity["known"] = asked["known"]  # before format 3, fewer rows were read from the same table
    # The default's strategies follow from the roles, which another budget may have revised.
    if setup.lineup.given_strategies is None and asked["islands"] == identity["islands"]:
        begun = replace(setup, lineup=replace(setup.lineup, spec=stored.search))
        asked["migration"] = begun.identity(stage)["migration"]
    if ("evaluated by" in identity) != setup.ask_tell:
        return ["it was not made by ask and tell" if setup.ask_tell else "it was made by ask and tell"]
    return resuming.differences(identity, asked)


def _read_evaluations(
    state: RunState, stored: Checkpoint, path: Path, content: ledger.Content, unlisted: Evaluations | None
) -> Evaluations:
    """Returns the rows of the ledger to which a later row has given another value."""
    if stored.known is not None:
        state.trust(ledger.decode(stored.known, path).evaluations or state.ledger.known())
    elif state.setup.known:
        state.trust(Vetting(state.setup.known, state.plan.problem, state.plan.noisy, None).trusted())
    listed = content.evaluations or state.ledger.own()
    for block in filter(None, [listed, unlisted]):
        state.ledger.add(block[block.canonical_rows()])
    if unlisted:
        state.record_results(unlisted)
    earlier = listed[np.setdiff1d(np.arange(len(listed)), listed.canonical_rows())]
    later = state.ledger.rows(earlier.keys())
    state.forget(content.forgotten)
    if state.front:
        state.front.add((own := state.ledger.own()).x, own.scores)
    changed = (earlier.x == later.x).all(axis=1) & (earlier.scores.array != later.scores.array).any(axis=1)
    return earlier[np.flatnonzero(changed)]


def _fit_pipeline(state: RunState, pipeline: PipelineState, stored: Checkpoint, path: Path) -> None:
    """Bring its window, its open epoch and the proposals since within today's budget and stage."""
    own, pipelined = state.ledger.own(), [i for i in state.plan.stage.pipelined if i < state.plan.islands]
    numbers = own.number[np.isin(own.island, pipelined)]
    if len(numbers) < state.archipelago.counters.nfev[pipelined].sum():
        raise CheckpointError(
            f"{path / ledger.FILE} lacks evaluations that this run needs; restore it, or start afresh"
        )
    paid = int(numbers.max(initial=-1)) + 1
    if state.budget.max_evals and state.budget.max_evals != stored.max_evals:
        most = state.budget.max_evals + state.budget.refunded
        if paid > most:
            resuming.refuse([f"max_evals is {most}, but the run has already got to {paid}"])
        pipeline.slots = [slot for slot in pipeline.slots if slot.number < most]
        pipeline.entered, pipeline.handed_out = min(pipeline.entered, most), min(pipeline.handed_out, most)
        state.unreplayed = [proposal for proposal in state.unreplayed if proposal.end <= most]
    if state.plan.stage.drains or stored.search != state.lineup.spec:
        # The islands that proposed the ledger's trials stay until all of those have entered.
        state.pacing.stage_end = max(state.pacing.stage_end, paid, *(proposal.end for proposal in state.unreplayed))
    if (allotment := pipeline.allotment) and (revised := state.pacing.allotment(allotment.total)):
        allotment.total, allotment.budget = revised.total, min(allotment.budget, revised.budget)


def check_stored(state: RunState, saver: Saver, evaluate: Evaluate | None, say: Callable[[str], None]) -> None:
    """The stored best is evaluated where the run's points are, as only there may the objective work."""
    stored, archipelago, made = saver.folder.saved, state.archipelago, state.ledger.listed()
    assert stored
    changes = resuming.objective_changes(stored.objective, saver.fingerprint.entries())
    command = fun if isinstance(fun := state.plan.problem.fun, Command) else None
    if command and state.setup.ask_tell and np.isfinite(made.scores.value).any():  # no evaluation can check them
        resuming.refuse(changes)
    finished = bool(state.reason_to_stop(archipelago))
    nfev = max(archipelago.nfev, len(made)) - len(state.ledger.forgotten)
    if not (command and state.setup.ask_tell):  # `ask` and `tell` are meant to continue
        resuming.announce("run", saver.folder.folder, finished, f"at {nfev:,} evaluations")
    routine = state.setup.recheck and not (command and command.submits)  # it would wait in the queue, and be charged
    if not evaluate or not (changes or routine):
        return
    checked = correcting.checkable(state)
    if not np.isfinite(checked.scores.value).any():
        return
    say("checking the stored best point")
    audit = Audit(checked, evaluate, state.plan.problem.sign, state.ledger.residuals)
    with signals.interruptible:
        if changes:
            best = checked[audit.leaders()[:1]]
            sign = state.plan.problem.sign
            resuming.recheck(evaluate, best.x[0], best.scores[0], best.details[0], sign, changes)
            state.losses.redone += 1
            return
        try:
            audit.run()
        except KeyboardInterrupt:
            correcting.apply(state, audit)
            raise
    correcting.apply(state, audit)
