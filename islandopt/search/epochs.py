"""What happens between two epochs, in either engine: the history, the reasons to stop, migration, and new limits."""

import copy
from collections.abc import Callable

import numpy as np

from ..islands.messages import Order
from ..kernels.layout import UNLIMITED
from ..kernels.records import Limits
from .pacing import Lockstep
from .state import SearchState

_LONGEST_EPOCH = 100  # iterations
_GROWTH = 8  # An epoch lasts this part of the run so far, so the history is dense at first and barriers grow rare.
_LOOKS = 10  # The best point is looked at so many times within `patience`, at least.
_MARGIN = 2  # An epoch is taken to cost at most so many times its usual evaluations.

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


def migrate(state: SearchState) -> bool:
    """Call the strategies that are due. Returns whether islands are to be changed before they get another order."""
    router, clock = state.router, max(state.pacing.clock, 0)
    if not router.changes_due(router.called):  # Without a barrier, those may wait for busy islands.
        levels = state.levels.levels if state.levels else list
        router.migrate(state.archipelago, clock, state.progress, state.evaluations, levels)
    return bool(router.changes_due(router.called))


def roll_call(state: SearchState) -> Order:
    """An order for idle islands to show all of their members, and do nothing else."""
    live = state.plan.stage.live
    counters = state.archipelago.counters[live]
    kept = {name: getattr(counters, name) for name in ("until", "horizon", "last_iteration")}
    limits = Limits.of(len(live), quota=counters.nfev, **kept)
    return _given(state, Order(state.serial, state.pacing.epoch, live, limits, None, UNLIMITED))


def _given(state: SearchState, order: Order) -> Order:
    state.archipelago.expect(order)
    state.serial += 1
    return order


def begin(state: SearchState) -> Order | None:
    """The idle islands' order. None if busy ones have all of the budget."""
    archipelago, pacing, router, live = state.archipelago, state.pacing, state.router, state.plan.stage.live
    islands, clock = live[~archipelago.busy[live]], max(pacing.clock, 0)
    if pacing.clock >= pacing.until or not pacing.barrier:
        pacing.until = _end_of_epoch(state, clock)
    limits = pacing.limits(archipelago, islands, state.horizon)
    if not pacing.barrier and np.array_equal(limits.quota, archipelago.counters.nfev[islands]):
        return None
    migrants = router.collect(islands, archipelago)
    return _given(state, Order(state.serial, pacing.epoch, islands, limits, migrants, state.elites))


def _end_of_epoch(state: SearchState, clock: int) -> int:
    pacing, router, stride = state.pacing, state.router, min(max(clock // _GROWTH, 1), _LONGEST_EPOCH)
    if state.budget.patience and not state.plan.pipelined:
        stride = min(stride, max(state.budget.patience // (_LOOKS * pacing.evals_an_iteration), 1))
    due = router.next_due(clock) if pacing.barrier else clock + router.next_due(0)
    return min(clock + stride, due, pacing.review(), state.budget.iterations)


def most_evals(state: SearchState) -> int:
    """The evaluations that the run will hardly exceed by the end of the epoch that has just begun."""
    pacing = state.pacing
    return state.archipelago.nfev + _MARGIN * (pacing.until - pacing.clock + 1) * pacing.evals_an_iteration


def foresee(state: SearchState) -> Order | None:
    """The order after the one that has just begun, unless that one's results could alter it or end the run."""
    pacing, router, budget, live = state.pacing, state.router, state.budget, state.plan.stage.live
    if not (isinstance(pacing, Lockstep) and router.knows_arrivals(pacing.until)) or router.changes_due(pacing.until):
        return None
    if state.plan.target is not None or budget.patience or not 0 < pacing.until < budget.iterations:
        return None
    if most_evals(state) >= min(budget.evals, pacing.stage_end):
        return None
    migrants, pacing = router.arriving(pacing.until), copy.copy(pacing)
    pacing.until = _end_of_epoch(state, pacing.until)
    limits = pacing.limits(state.archipelago, live, state.horizon)
    return Order(state.serial, pacing.epoch, live, limits, migrants, router.elites(pacing.until))
