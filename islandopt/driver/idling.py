"""Saying once, early, that a costly run leaves most of its workers idle."""

import logging
import time

from ..evaluation.requests import COSTLY
from .state import RunState

log = logging.getLogger("islandopt")

_ROUNDS, _SECONDS = 3, 2.0  # A run is judged once it has made so many evaluations a worker, and has lasted so long.
_ROUNDS_IN_EPOCHS = 10  # More, as what is under way in Ray's hosts is not seen.
_MOSTLY_IDLE = 0.5  # It is, if its workers are busy for less than this share of the time.


class IdleWatch:
    def __init__(self, state: RunState, slots: int) -> None:
        """There is room for so many evaluations at a time."""
        self._state, self._slots, self._judged = state, slots, slots == 1 or state.plan.problem.batched
        self._begin()

    def _begin(self) -> None:
        state = self._state
        self._worked, self._spent = state.clock.evaluating, state.archipelago.nfev
        self._since, self._asked = state.clock.this_call, state.clock.asking

    def look(self) -> None:
        state, slots, plan = self._state, self._slots, self._state.plan
        if self._judged:
            return
        if plan.pipelined and state.clock.evaluating == self._worked and not state.under_way():
            self._begin()  # A stored run is still being replayed.
        made, seconds = state.archipelago.nfev - self._spent, state.clock.this_call - self._since
        if made < slots * (_ROUNDS if plan.pipelined else _ROUNDS_IN_EPOCHS) or seconds < _SECONDS:
            return
        self._judged, worked, lag = True, state.clock.evaluating - self._worked, plan.pipelining.lag
        # A run that proposes too few points at a time has said so as it started.
        under_way = (lag.workers if lag else 0) if plan.pipelined else plan.costs.sum()
        if under_way < slots or worked * slots / made < COSTLY:
            return
        now = time.monotonic()
        if (busy := (worked + sum(now - since for _, since in state.under_way()) / slots) / seconds) < _MOSTLY_IDLE:
            name, mend = "workers" if plan.threads == 1 else "threads", self._mend(seconds)
            log.warning("the %d %s have been busy for %.0f%% of the time. %s", slots, name, 100 * busy, mend)

    def _mend(self, seconds: float) -> str:
        state, slots = self._state, self._slots
        own_share = (state.clock.asking - self._asked) / seconds
        choosing = f"Choosing the points has taken {own_share:.0%} of the time"
        if own_share > _MOSTLY_IDLE:
            return f"{choosing}; name an algorithm, such as 'cmaes' or 'de'"
        if state.setup.placement.barrier:
            return (
                "They wait for the slowest evaluations. With mode='async' (--mode async) they do not, but a seed no "
                "longer gives one answer"
            )
        if not state.plan.pipelined:
            return f"Its islands wait for their batches; with concurrency={slots} (--concurrency {slots}) they do not"
        if state.plan.pipelining.spares:
            return f"{choosing}, and the rest goes to handing them out. Is this machine overloaded?"
        islands = "" if state.lineup.spec.unit else "more islands, or "
        return f"Its islands wait for their batches; give {islands}max_time alone, in place of max_evals"
