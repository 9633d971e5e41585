"""The loop of the epoch engine, for cheap objectives: orders go out to the islands' hosts, and reports come in."""

import math
import time
from collections.abc import Callable

from ..executors import Executor
from ..islands.messages import Order, Relay, Report
from ..islands.snapshots import SavedIslands
from ..search import changing, epochs, stages
from ..search.pacing import Lockstep
from .state import RunState

_RELAY_FROM = 200  # rounds of migration in the whole run
_SHORT_EPOCH = 0.25  # seconds. After a longer one, islands lose next to nothing by waiting for the driver.


class Accelerating:
    """It has the methods of `Searching`."""

    def __init__(
        self,
        state: RunState,
        executor: Executor,
        saved: SavedIslands,
        call_back: epochs.CallBack,
        secure: Callable[[], None],
    ) -> None:
        self._state, self._executor, self._call_back, self._secure = state, executor, call_back, secure
        self.handover: SavedIslands | None = None  # the islands of a new stage that is for the ask/tell search
        self._foreseen: Order | None = None  # the order that workers may begin before it is given
        self._turned = -math.inf  # when the present epoch began
        executor.record = state.record_results
        executor.load(state.plan, saved)

    def step(self, seconds: float) -> str | None:
        state = self._state
        busy = state.archipelago.busy
        if not (any(busy.tolist()) if state.pacing.barrier else busy[state.plan.stage.live].all()):
            if (stop := self._turn_epoch()) or self.handover:
                return stop
            self._secure()
        self._absorb(self._executor.poll(seconds))
        return None

    def _turn_epoch(self) -> str | None:
        state, began = self._state, time.perf_counter()
        if stop := epochs.end(state, self._call_back):
            return stop
        while state.archipelago.nfev >= state.pacing.stage_end and not state.archipelago.busy.any():
            saved = stages.next_stage(state, self._executor.save(final=True))
            if state.plan.pipelined:
                self.handover = saved
                return None
            self._executor.load(state.plan, saved)
        state.look_ahead(state.archipelago.nfev)
        if (not epochs.migrate(state) or self._change_islands()) and (order := epochs.begin(state)):
            recording = state.archipelago.nfev < state.setup.most_listed
            state.listing, order.record = recording or not state.front, recording or state.front is not None
            order.relay = self._relay(order)
            self._executor.submit(self._foreseen if self._foreseen and self._foreseen.serves_as(order) else order)
            self._foreseen = self._foresee(order) if began - self._turned < _SHORT_EPOCH else None
            self._turned = began
        state.clock.driver += time.perf_counter() - began
        return None

    def _change_islands(self) -> bool:
        """As strategies have asked. False if it has to wait for the islands."""
        state = self._state
        if state.archipelago.busy.any():
            return False
        if changing.lacks_members(state) or changing.is_behind(saved := self._executor.save(final=True), state):
            self._executor.submit(epochs.roll_call(state))
            return False
        saved = changing.carry_out(state, saved)
        self._executor.load(state.plan, saved)
        return True

    def _foresee(self, present: Order) -> Order | None:
        """Tell the executor the next order, if that is as good as certain. The answer is the same either way."""
        state = self._state
        if state.setup.callback or state.seconds_left < 2 * _SHORT_EPOCH or not (order := epochs.foresee(state)):
            return None
        if state.archipelago.nfev < state.setup.most_listed <= epochs.most_evals(state):  # the record may end
            return None
        order.record = present.record
        self._executor.foresee(order)
        return order

    def _relay(self, order: Order) -> Relay | None:
        """For a run whose epochs all have the strategy's length by now, and are so many as to repay compiling that."""
        state, pacing, every = self._state, self._state.pacing, self._state.router.fixed_every
        if order.record or state.setup.callback or state.budget.patience:  # The driver must see each epoch.
            return None
        if not (every and isinstance(pacing, Lockstep) and self._executor.relays):
            return None
        if not (order.migrants or state.plan.islands == 1):
            return None
        steady = pacing.until == pacing.clock + every and not pacing.clock % every
        left = (state.budget.iterations - pacing.until) // every
        if not (steady and left and pacing.clock > _RELAY_FROM * every * state.progress):
            return None
        return Relay(every, left, state.history.epochs, state.history.stride)

    def _absorb(self, reports: list[Report]) -> None:
        for report in reports:
            self._state.take_report(report, self._executor.slots)
        for report in reports:
            if report.error is not None:
                raise report.error

    @property
    def busy(self) -> bool:
        return self._executor.busy

    def settle(self, seconds: float) -> None:
        self._absorb(self._executor.settle(seconds))

    def save(self, final: bool) -> SavedIslands:
        return self.handover or self._executor.save(final)
