"""The ask/tell search. Its state follows from the seed, and from the order in which it was asked and told.

`minimize`, `evaluate`, an `Optimizer` and the queue are its clients. Sync and async mode differ only in when a result
that was told is released to its island: in the order of the trials, or at once.
"""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..backends import Backend
from ..islands.snapshots import SavedIslands, Slot
from ..kernels.layout import UNLIMITED
from ..support.errors import GenomeError, PluginError, UsageError
from ..trials.evaluations import Evaluations
from ..trials.proposals import Proposal
from . import changing, epochs, stages
from .levels.proposer import LevelProposer
from .proposer import Proposer
from .rounds import RoundsPolicy
from .state import SearchState

# An island waits no longer for a trial once so many later ones have been told, and so many more for each that is open.
_OVERTAKEN, _OVERTAKEN_EACH = 20, 4


class Search:
    def __init__(
        self,
        state: SearchState,
        backend: Backend,
        saved: SavedIslands,
        record: Callable[[Proposal], None],
        call_back: epochs.CallBack = lambda: False,
    ) -> None:
        """`record` is given each proposal before its trials are returned."""
        self._state, self._backend, self._record, self._call_back = state, backend, record, call_back
        self.stop: str | None = None  # why it proposes no more
        self.handover: SavedIslands | None = None  # the islands of a new stage that is for the epoch engine
        self._told: list[int] = []  # since the last proposal
        self._load(saved)

    def _load(self, saved: SavedIslands) -> None:
        state, kind = self._state, LevelProposer if self._state.plan.stage.depths else Proposer
        self._proposer = kind(state.plan, self._backend, saved, state.ledger)
        if isinstance(self._proposer, LevelProposer):
            state.levels = self._proposer
        if isinstance(self._proposer.policy, RoundsPolicy):
            state.rounds = self._proposer.policy
        self.window, self._stepped = self._proposer.window, False

    def ask(self, wanted: int | None = None) -> list[Slot]:
        """New trials: so many, as far as the budget goes; or with None, all that the islands have room for."""
        trials = self.propose(wanted)
        if wanted and any(self._state.plan.problem.forbids(trial.x) for trial in trials if not trial.purpose):
            self._hand_out(wanted, [])
            raise UsageError("no point has been found that meets the constraints with keep_feasible")
        return self._hand_out(wanted, trials)

    def add(self, x: np.ndarray) -> Slot:
        """Make a trial of the caller's own point."""
        self.propose(None)
        return self._hand_out(None, [self._proposer.put_first(None, x)])[0]

    def tell(self, made: Evaluations) -> None:
        """The results of open trials. Islands receive them when the search is next asked."""
        if made.keys()[0] in self._state.ledger:  # It has been reopened.
            self._state.ledger.correct(made)
        self._state.take(made)
        self.release(made.number.tolist())

    def stop_waiting(self, trial: Slot) -> None:
        """For an open trial that may never be told, so that its island goes on."""
        with self._stepping():
            self._proposer.stop_waiting(trial)

    def reopen(self, number: int) -> None:
        """Have a trial that has failed wait for another result."""
        self._load(stages.reopened(self._state, self.save(), self.window.evaluation(number)))

    def restart(self, saved: SavedIslands) -> None:
        """Go on with these islands, which the caller has made over, whether or not the search had ended."""
        self.stop = None
        self._load(saved)

    def count(self, done: bool = False) -> None:
        """Bring the state's counts and best points up to date. `done` says that the epoch is."""
        state = self._state
        if self._stepped:
            with self._stepping():
                if not state.torn:
                    self._proposer.count_open_batches()
            self._stepped = False
            state.absorb(self._proposer.report(state.elites, done))
        state.ahead, state.residuals = self.window.ahead(), self.window.residuals

    def save(self) -> SavedIslands:
        if self.handover:
            return self.handover
        self.count()
        return self._proposer.save()

    # The parts of `ask` and `tell`, which `replay` calls too.

    def propose(self, wanted: int | None) -> list[Slot]:
        """Go as far as the results allow, and return the next trials without handing them out."""
        for trial in () if self._state.plan.pipelining.in_order else self._overtaken():
            self.stop_waiting(trial)
        self._advance()
        if self.handover or (self.stop and wanted is not None):
            return []
        if wanted is not None:
            with self._stepping():
                self._proposer.stock_up(wanted)
        return self.window.stock(wanted)

    def has_island(self, island: int) -> bool:
        return island in self._proposer.islands.places

    def insist(self, island: int, x: np.ndarray) -> None:
        """Hand out this point as the next trial, whatever the islands have proposed."""
        self._proposer.put_first(island, x)
        self.window.handed_out += 1

    def release(self, numbers: Iterable[int]) -> None:
        """These trials have their results in the ledger."""
        state = self._state
        for number in numbers:
            self.window.tell(number)
            self._told.append(number)
            if state.budget.patience and not state.plan.pipelining.in_order:
                self._note_late_gain()

    def _hand_out(self, wanted: int | None, trials: list[Slot]) -> list[Slot]:
        state, first, told, self._told = self._state, self.window.handed_out, self._told, []
        islands, x = [int(trial.island) for trial in trials], np.array([trial.x for trial in trials])
        self.window.handed_out += len(trials)
        self._record(Proposal(state.proposals, told, wanted, state.outlook, first, islands, x))
        state.proposals += 1
        return trials

    def _advance(self) -> None:
        """From epoch to epoch, until the islands wait for a result or the search has ended."""
        state = self._state
        while not (self.handover or self._stands_by_stop()):
            if not state.archipelago.busy.any():
                self._turn_epoch()
                continue
            with self._stepping():
                done = self._proposer.advance()
            if self.window.outgrown:
                self._load(stages.started_over(state, self.save(), self.window.outgrown))
            elif done:
                self.count(done=True)
            else:
                return

    def _turn_epoch(self) -> None:
        state, began = self._state, time.perf_counter()
        self.stop = epochs.end(state, self._call_back)
        while not self.stop and state.archipelago.nfev >= state.pacing.stage_end:
            saved = stages.next_stage(state, self.save())
            if not state.plan.pipelined:
                self.handover = saved
                return
            self._load(saved)
        if not self.stop:
            if epochs.migrate(state):
                state.absorb(self._proposer.report(UNLIMITED, False))
                self._load(changing.carry_out(state, self.save()))
            order, allotment = epochs.begin(state), state.pacing.allotment(state.stalls_at)
            assert order and allotment
            self._proposer.begin_epoch(order, allotment)
        state.clock.driver += time.perf_counter() - began

    def _stands_by_stop(self) -> bool:
        """The last open trials may have shown that it has not stalled, or that a fit's best was cut short."""
        if self.stop == "stalled" and not self.window.unevaluated:
            self._note_late_gain()
        elif self.stop == "target" and not self.window.unevaluated:
            self.stop = self.stop if self._state.reason_to_stop(self._state.archipelago) == "target" else None
        return self.stop is not None

    def _note_late_gain(self) -> None:
        """A result counts against `patience` even if its island has not received it."""
        state = self._state
        self.count()
        state.note_gain(state.with_ahead())
        if self.stop == "stalled" and state.reason_to_stop(state.archipelago) != "stalled":
            self.stop = None

    def _overtaken(self) -> list[Slot]:
        """The open trials that so many later ones have overtaken that their islands should wait no longer."""
        window, found = self.window, []
        still_open = len(window.unevaluated) - (window.entered - window.handed_out)
        for earlier, trial in enumerate(window.open_trials()):
            told_since = window.handed_out - trial.number - (still_open - earlier)
            if told_since <= _OVERTAKEN + _OVERTAKEN_EACH * still_open:
                break
            if self._proposer.waits_for(trial):
                found.append(trial)
        return found[::-1]

    @contextlib.contextmanager
    def _stepping(self) -> Iterator[None]:
        self._stepped = True
        try:
            yield
        except PluginError as error:
            self._state.torn |= not isinstance(error, GenomeError)
            raise
