"""Saying once, early, that a costly run leaves most of its workers idle."""

import logging
import time

from ..evaluation.requests import COSTLY
from .state import RunState

log = logging.getLogger("islandopt")

_ROUNDS, _SECONDS = 3, 2.0  # A run is judged once it has made so many evaluations a worker, and has lasted so long.
_MOSTLY_IDLE = 0.5  # It is, if its workers are busy for less than this share of the time.


class IdleWatch:
    def __init__(self, state: RunState, slots: int) -> None:
        """There is room for so many evaluations at a time."""
        self._state, self._slots, self._judged = state, slots, slots == 1
        self._worked, self._spent = state.clock.evaluating, state.archipelago.nfev  # in earlier calls

    def look(self) -> None:
        state, slots = self._state, self._slots
        made, seconds = state.archipelago.nfev - self._spent, state.clock.this_call
        if self._judged or made < _ROUNDS * slots or seconds < _SECONDS:
            return
        self._judged, worked, lag = True, state.clock.evaluating - self._worked, state.plan.pipelining.lag
        # A run that proposes too few points at a time has said so as it started.
        if not (state.plan.pipelined and lag and lag.workers >= slots) or worked * slots / made < COSTLY:
            return
        now = time.monotonic()
        if (busy := (worked + sum(now - since for _, since in state.under_way()) / slots) / seconds) < _MOSTLY_IDLE:
            name = "workers" if state.plan.threads == 1 else "threads"
            log.warning("the %d %s have been busy for %.0f%% of the time. %s", slots, name, 100 * busy, self._mend())

    def _mend(self) -> str:
        state = self._state
        if state.clock.asking > _MOSTLY_IDLE * state.clock.this_call:
            return "Choosing the points takes longer than evaluating them; name an algorithm, such as 'cmaes' or 'de'"
        if state.plan.pipelining.in_order:
            return (
                "They wait for the slowest evaluations. With mode='async' (--mode async) they do not, but a seed no "
                "longer gives one answer"
            )
        return "Its islands wait for their batches; give more islands, or max_time in place of max_evals"
