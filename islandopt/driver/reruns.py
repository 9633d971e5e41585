"""Opening a failed trial again, so that the value of a second attempt can take the failure's place."""

import numpy as np

from ..evaluation.log import EvaluationLog
from ..executors import Executor
from ..islands.pipeline import NO_ROW
from ..islands.snapshots import SavedIslands, Slot
from . import stages
from .state import RunState

_KEPT_COUNTS = ("nfev", "nfail", "iteration", "restarts", "improved", "best_at", "serial")  # of a retired island


def withdraw_failure(state: RunState, executor: Executor, number: int) -> None:
    """Take this evaluation of a pipeline out of the log, and have its point wait in the window for a value.

    An island that has been given the failure no longer counts it, and will take the new value in as a migrant.
    """
    saved, own = executor.save(final=True), state.log.own()
    assert saved.pipeline
    failed = own[np.flatnonzero(own.number == number)]
    blocks = [state.log.known(), own[np.flatnonzero(own.number != number)]]
    state.log = EvaluationLog(state.plan.problem.space.dim, state.plan.problem.objectives, blocks)
    if not any(slot.number == number and not slot.repeat for slot in saved.pipeline.slots):
        island, residuals = failed.island.item(0), saved.pipeline.residuals
        saved.pipeline.slots.insert(0, Slot(number, island, NO_ROW, False, False, failed.x[0]))
        if island not in saved.snapshots:
            saved = _with_retired(state, executor, saved, island)
        # In a fit, islands count too few residuals as a failure only once they have been given more.
        _uncount(state, saved, island, failed.whole(residuals).scores.value[0] == np.inf)
    stages.load(state, executor, saved)


def _with_retired(state: RunState, executor: Executor, saved: SavedIslands, island: int) -> SavedIslands:
    """Only the driver remembers an island that has retired. A new one in its place gets its counts and best point."""
    stages.load(state, executor, saved)
    saved, archipelago = executor.save(final=True), state.archipelago
    snapshot = saved.snapshots[island]
    for name in _KEPT_COUNTS:
        setattr(snapshot.counters, name, getattr(archipelago.counters[island], name))
    snapshot.arrays["best_x"][:] = archipelago.best_x[island]
    snapshot.arrays["best_score"][:] = archipelago.best_scores.array[island]
    return saved


def _uncount(state: RunState, saved: SavedIslands, island: int, as_failure: bool) -> None:
    rows, archipelago = state.history.rows, state.archipelago
    if rows and np.array_equal(rows[-1].nfev, archipelago.counters.nfev):
        rows.pop()  # the same counts will be reached again, perhaps with a better value
    for counters in saved.snapshots[island].counters, archipelago.counters[island]:
        counters.nfev -= 1
        counters.nfail -= as_failure
    archipelago.nfev -= 1
