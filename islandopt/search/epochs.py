"""What happens between two epochs, in either engine: the history, the reasons to stop, migration, and new limits."""

from collections.abc import Callable

import numpy as np

from ..islands.messages import Order
from .state import SearchState

_LONGEST_EPOCH = 100  # iterations
_GROWTH = 8  # An epoch lasts this part of the run so far, so the history is dense at first and barriers grow rare.
_LOOKS = 10  # The best point is looked at so many times within `patience`, at least.

CallBack = Callable[[], bool]  # It shows the run to the user's callback, and returns whether that wants to stop.


def end(state: SearchState, call_back: CallBack) -> str | None:
    """Note the epoch that idle islands have finished. Returns why the run should stop, if it should."""
    pacing, archipelago, stop = state.pacing, state.archipelago, None
    if state.serial:
        pacing.advance(archipelago)
    if pacing.clock > state.recorded and archipelago.nfev:
        state.recorded = pacing.clock
        if state.history.keeps_next:
            state.history.keep(archipelago.epoch(pacing.clock, state.clock.elapsed))
        state.history.epochs += 1
        if state.front:
            state.front.tidy(archipelago.nfev)
        stop = "callback" if call_back() else None
    state.note_gain(archipelago)
    return state.reason_to_stop(archipelago if state.plan.pipelined else state.with_known(archipelago)) or stop


def begin(state: SearchState) -> Order | None:
    """Call the strategies that are due, and make the idle islands' order. None if busy ones have all of the budget."""
    archipelago, pacing, router, live = state.archipelago, state.pacing, state.router, state.plan.stage.live
    islands, clock = live[~archipelago.busy[live]], max(pacing.clock, 0)
    router.migrate(archipelago, clock, state.progress)
    if pacing.clock >= pacing.until or not pacing.barrier:
        stride = min(max(clock // _GROWTH, 1), _LONGEST_EPOCH)
        if state.budget.patience and not state.plan.pipelined:
            stride = min(stride, max(state.budget.patience // (_LOOKS * pacing.evals_an_iteration), 1))
        due = router.next_due(clock) if pacing.barrier else clock + router.next_due(0)
        pacing.until = min(clock + stride, due, pacing.review(), state.budget.iterations)
    limits = pacing.limits(archipelago, islands, state.horizon)
    if not pacing.barrier and np.array_equal(limits.quota, archipelago.counters.nfev[islands]):
        return None
    order = Order(state.serial, pacing.epoch, islands, limits, router.collect(islands), state.elites)
    archipelago.expect(order)
    state.serial += 1
    return order
