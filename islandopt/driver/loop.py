"""The driver: it starts a run, has one of two engines work on it, watches it, and winds it down."""

import contextlib
import logging
import math
import signal
import time
from collections.abc import Iterator, Sequence

from .. import executors
from ..evaluation import blas
from ..islands.snapshots import SavedIslands
from ..results.result import RunResult
from ..storage.checkpoints import CheckpointFolder
from ..support import signals
from ..support.errors import CheckpointError, CommandError
from . import answer, notices, restoring, starting
from .accelerating import Accelerating
from .idling import IdleWatch
from .observing import Observing
from .saving import Saver
from .searching import Searching
from .setup import CallbackState, Setup
from .state import RunState
from .view import Observer, RunView

log = logging.getLogger("islandopt")

SLICE = 0.25  # seconds of work between looks at the clock, the signals and the observers


class Driver:
    _executor: executors.Executor
    _engine: Searching | Accelerating

    def __init__(
        self,
        setup: Setup,
        folder: CheckpointFolder | None,
        observers: Sequence[Observer],
        executor: executors.Executor | None = None,
    ) -> None:
        """Without an `executor`, the set-up's placement chooses one."""
        self.state, self._observers, self._given = RunState(setup), observers, executor
        self._saver = Saver(self.state, folder) if folder else None
        restoring.restore(self.state, folder)
        self._error: BaseException | None = None
        self._observing = Observing(self.state, observers)

    def run(self) -> tuple[RunResult, BaseException | None]:
        """The result, and the error that ended the run if one did."""
        stop = "error"
        with signals.held(), contextlib.ExitStack() as cleanup:
            try:
                self._start(cleanup)
                cleanup.enter_context(blas.one_thread())
                with self._observing.kept_up():
                    stop = self._loop()
            except KeyboardInterrupt:
                stop = "interrupted"
            except BaseException as error:
                if isinstance(error, CheckpointError) and not self.state.clock.running:
                    raise  # the stored run is another's, and so is its result
                self._error = error
            stop = self._wind_down(stop) if self.state.clock.running else stop
            result = answer.result(self.state, stop, with_evaluations=True)
            for observer in self._observers:
                with self._noting_errors():
                    observer.end(RunView.of(self.state), result)
            with self._noting_errors():
                cleanup.close()
            if signals.caught() == signal.SIGTERM:
                self._error = SystemExit(128 + signal.SIGTERM)
        return result, self._error

    def _loop(self) -> str:
        state, idling = self.state, IdleWatch(self.state, self._executor.slots)
        while True:
            if stop := self._engine.step(min(SLICE, max(state.seconds_left, 0.0))):
                return stop
            if saved := self._engine.handover:
                self._load(saved)
                continue
            if self._saver and self._saver.folder.due:
                self._saver.write(self._engine.save, "running")
            self._observing.update()
            idling.look()
            if signals.caught():
                return "interrupted"
            if state.hopeless:
                return "error"
            if state.seconds_left <= 0 and (state.archipelago.nfev or state.ahead):
                return "max_time"

    def _load(self, saved: SavedIslands) -> None:
        engine = Searching if self.state.plan.pipelined else Accelerating
        self._engine = engine(self.state, self._executor, saved, self._call_back, self._secure)

    def _call_back(self) -> bool:
        state, callback = self.state, self.state.setup.callback
        if callback is None:
            return False
        x, fun, violation = answer.answer(state, state.with_known(state.archipelago))
        nfev = state.archipelago.nfev - len(state.ledger.forgotten)
        with signals.interruptible, contextlib.suppress(StopIteration):
            return bool(callback(CallbackState(x, fun, nfev, state.pacing.clock, violation)))
        return True

    def _secure(self) -> None:
        if self._saver and self._saver.needed:
            self._saver.write(self._engine.save, "running")

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        state, placement, began = self.state, self.state.setup.placement, time.monotonic()
        for observer in self._observers:
            cleanup.callback(observer.close)
        self._say("starting the workers" if placement.uses_ray else "loading the kernels")
        with signals.interruptible:
            if not self._given:
                cleanup.enter_context(executors.compiling_ahead(state.plan, placement))
            self._executor = self._given or executors.create(state.plan, placement, state.losses)
            cleanup.callback(self._executor.close)
            self._executor.open()
            state.under_way = self._executor.under_way
        if state.ledger_file:  # It closes before the executor, which kills the evaluations that are still under way.
            cleanup.callback(state.ledger_file.close)
        starting.prepare(state, self._saver, self._executor.evaluate, self._say, cleanup)
        self._say("setting up the islands; an algorithm's first use compiles it")
        with signals.interruptible:
            self._load(state.stored_islands)
        state.clock.startup += time.monotonic() - began
        state.clock.start()
        self._secure()
        for observer in self._observers:
            observer.start(RunView.of(state))

    def _say(self, text: str) -> None:
        for observer in self._observers:
            observer.stage(text)

    def _wind_down(self, stop: str) -> str:
        """Gather the work that is under way: after an interrupt or an error, only what comes quickly."""
        state = self.state
        deadline = time.monotonic() + (2 * SLICE if stop in ("interrupted", "error") else math.inf)
        while self._engine.busy and time.monotonic() < deadline and not state.torn:
            try:
                self._engine.settle(SLICE / 5)
            except KeyboardInterrupt:
                stop, deadline = "interrupted", 0.0
            except Exception as error:
                deadline = min(deadline, time.monotonic() + 2 * SLICE)
                if stop == "interrupted":  # the same Ctrl-C may well be its cause
                    log.warning("after the interrupt there was also %r", error)
                elif not (isinstance(error, CommandError) and type(error) is type(self._error)):
                    self._note(error)
            if signals.caught() and stop != "interrupted":
                stop, deadline = "interrupted", 0.0
        state.clock.stop()
        stop = "error" if self._error else stop
        if stop == "error":
            notices.explain_failure(state, self._error)
            notices.note_crash(state, self._error)
        notices.notice_noise(state)
        if stop not in ("error", "interrupted"):
            notices.notice_idle_strategies(state)
            notices.notice_costs(state)
        if self._saver:
            with self._noting_errors():
                self._saver.write(self._engine.save, stop)
        return "error" if self._error else stop

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        """For the steps of winding down, which must all be taken."""
        try:
            yield
        except Exception as error:
            self._note(error)

    def _note(self, error: Exception) -> None:
        """The run's first error is the one raised. It names the others."""
        if self._error is None:
            self._error = error
        elif repr(error) != repr(self._error):
            self._error.add_note(f"islandopt: while winding down there was also {error!r}")
