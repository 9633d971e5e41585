"""The loop of a costly run: ask the search, have its trials evaluated, and tell it the results."""

import itertools
import math
import time
from collections.abc import Callable

from ..evaluation.requests import COSTLY, Request
from ..executors import Executor
from ..islands.snapshots import SavedIslands
from ..search.epochs import CallBack
from ..search.replay import Replay
from ..search.search import Search
from .state import RunState

# After these, the open trials are still evaluated, so that the run ends alike on any workers.
_FINISHING = ("target", "callback", "stalled", "max_cost")
_STRAGGLING, _LEAST_WAIT = 5, 0.25  # A straggler has taken so many times the mean, and at least so many seconds.


class Searching:
    def __init__(
        self, state: RunState, executor: Executor, saved: SavedIslands, call_back: CallBack, secure: Callable[[], None]
    ) -> None:
        """`secure` writes a checkpoint if the ledger could not be replayed without one."""
        self._state, self._slots, self._secure = state, executor.slots, secure
        backend, self._evaluator = executor.lend()
        self._search = Search(state, backend, saved, state.record_proposal, call_back)
        self._replay = Replay(self._search, state).steps(state.unreplayed)
        self._has_news = True  # for the search, since it was last asked
        state.listing, state.unreplayed = True, []
        self._evaluator.record = state.record_results if state.ledger_file else None
        self._search.count()

    def step(self, seconds: float) -> str | None:
        """Go on for about so long. Returns why the run has ended, if it has."""
        try:
            return self._work(time.monotonic() + seconds)
        finally:
            if not self.handover:
                self._search.count()

    def _work(self, deadline: float) -> str | None:
        state, search, pausing = self._state, self._search, False
        for _ in self._replay:
            if time.monotonic() > deadline:
                return None
        while True:
            if self._has_news:
                state.look_ahead(search.window.received)
                began = time.monotonic()
                search.ask()
                state.clock.asking += time.monotonic() - began
                self._has_news = False
                if search.handover:
                    self._evaluator.record = None
                    return None
                self._secure()
            if search.stop and not (search.stop in _FINISHING and search.window.unevaluated):
                return search.stop
            if (idle := self._idle_for_a_straggler()) and search.window.entered < state.pacing.most_evals:
                self._has_news = bool(search.ask(idle))  # They get spare points, until its island stops waiting.
            if pausing:
                return None
            pausing = self._evaluate(self._unsent(), deadline)

    def _idle_for_a_straggler(self) -> int:
        """In async mode, the workers that have nothing to do while one evaluation takes far longer than is usual."""
        pipelining, waiting = self._state.plan.pipelining, len(self._search.window.unevaluated)
        if pipelining.in_order or not pipelining.lag or not 0 < waiting < pipelining.lag.workers or self._search.stop:
            return 0
        longest = time.monotonic() - min((since for _, since in self._evaluator.under_way()), default=math.inf)
        usual = self._state.ledger.mean_seconds()
        return pipelining.lag.workers - waiting if usual and longest > max(_STRAGGLING * usual, _LEAST_WAIT) else 0

    def _unsent(self) -> list[Request]:
        """The trials that are not under way, as far as there is room. The oldest is first, as islands wait for that."""
        trials, begun = self._search.window.unevaluated, self._evaluator.begun
        if len(trials) <= len(begun):  # which spares a look at thousands after each result
            return []
        unsent = (trial for trial in trials.values() if (trial.island, trial.number) not in begun)
        groups = itertools.groupby(itertools.islice(unsent, self._evaluator.room), lambda t: (t.island, t.purpose))
        return [self._state.plan.request_for(list(trials)) for _, trials in groups]

    def _evaluate(self, requests: list[Request], deadline: float) -> bool:
        """Tell the search what ends first. Returns whether it is time for the driver to look at the run."""
        state = self._state
        # An evaluator in this thread records its results when it returns, so it may not begin one after a costly one.
        until = min(deadline, time.monotonic() + COSTLY) if state.ledger_file else deadline
        found = self._evaluator.evaluate(requests, until)
        for scored in found:
            state.note_work(scored, scored.seconds / self._slots)
            state.archipelago.seconds[scored.request.island] += scored.seconds
            if len(scored.scores):
                self._search.tell(scored.evaluations(None))
                self._has_news = True
        for scored in found:
            if scored.error is not None:
                raise scored.error
        return any(scored.only_errors for scored in found) or time.monotonic() >= deadline

    @property
    def handover(self) -> SavedIslands | None:
        return self._search.handover

    @property
    def busy(self) -> bool:
        return self._evaluator.busy

    def settle(self, seconds: float) -> None:
        """Start nothing new, and wait up to `seconds` for some of what is under way."""
        try:
            self._evaluate([], time.monotonic() + seconds)
        finally:
            self._search.count()

    def save(self, final: bool) -> SavedIslands:
        return self._search.save()
