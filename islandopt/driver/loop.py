"""The driver: orders out, reports in, migration in between."""

import contextlib
import logging
import math
import signal
import time
from collections.abc import Iterator, Sequence

import numpy as np

from .. import executors
from ..evaluation import blas
from ..evaluation.requests import Scored
from ..islands.messages import Order, Relay, Report
from ..results.result import RunResult
from ..storage.checkpoints import CheckpointFolder
from ..support import signals
from ..support.errors import CheckpointError, CommandError
from . import answer, restoring, stages, starting
from .observing import Observing
from .pacing import Lockstep
from .saving import Saver
from .setup import CallbackState, Setup
from .state import RunState
from .view import Observer, RunView

log = logging.getLogger("islandopt")

SLICE = 0.25  # seconds of work between looks at the clock, the signals and the observers
_LONGEST_EPOCH = 100  # iterations
_LOOKS = 10  # at the best point, at least, within `patience`
_RELAY_FROM = 200  # rounds of migration in the whole run


class Driver:
    _executor: executors.Executor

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
        self._saved = restoring.saved_islands(self.state, folder)
        self._error: BaseException | None = None
        self._observing = Observing(self.state, observers)

    def run(self) -> tuple[RunResult, BaseException | None]:
        """The result, and the error that ended the run if one did."""
        stop = "error"
        with signals.held(), contextlib.ExitStack() as cleanup:
            try:
                self.start(cleanup)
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
            result = self.result(stop)
            for observer in self._observers:
                with self._noting_errors():
                    observer.end(RunView.of(self.state), result)
            with self._noting_errors():
                cleanup.close()
            if signals.caught() == signal.SIGTERM:
                self._error = SystemExit(128 + signal.SIGTERM)
        return result, self._error

    def _loop(self) -> str:
        while True:
            if self.state.outgrown:
                stages.start_over(self.state, self._executor)
            if stop := self._begin_epoch():
                stop = self._finish(stop)
                if stop == "stalled":
                    self.state.note_gain(self.state.with_ahead())
                # The points that were still out may have shown that it is not so.
                if stop not in ("target", "stalled") or self.state.reason_to_stop(self.state.archipelago) == stop:
                    return stop
            elif stop := self._poll():
                return stop

    def _begin_epoch(self) -> str | None:
        """If islands are idle: end their epoch, migrate, and order the next. Or say why the run should stop."""
        state, archipelago, began = self.state, self.state.archipelago, time.perf_counter()
        if any(archipelago.busy.tolist()) if state.pacing.barrier else archipelago.busy[state.plan.stage.live].all():
            return None
        if stop := self._end_epoch():
            return stop
        while state.archipelago.nfev >= state.pacing.stage_end and not archipelago.busy.any():
            stages.next_stage(state, self._executor)
        state.router.migrate(state.archipelago, max(state.pacing.clock, 0), state.progress)
        self._order((live := state.plan.stage.live)[~state.archipelago.busy[live]])
        if self._saver and state.archipelago is not archipelago:  # the journal may have no island that is not stored
            self._saver.write(self._executor, "running")
        state.clock.driver += time.perf_counter() - began
        return None

    def _poll(self) -> str | None:
        state = self.state
        self._absorb(self._executor.poll(min(SLICE, max(state.seconds_left, 0.0))))
        self._observe()
        if signals.caught():
            return "interrupted"
        if state.hopeless:
            return "error"
        return "max_time" if state.seconds_left <= 0 and (state.archipelago.nfev or state.ahead) else None

    def _end_epoch(self) -> str | None:
        state, pacing, stop = self.state, self.state.pacing, None
        if state.serial:
            pacing.advance(state.archipelago)
        if pacing.clock > state.recorded and state.archipelago.nfev:
            state.recorded = pacing.clock
            if state.history.keeps_next:
                state.history.keep(state.archipelago.epoch(pacing.clock, state.clock.elapsed))
            state.history.epochs += 1
            if state.front:
                state.front.tidy(state.archipelago.nfev)
            stop = self._call_back()
        state.note_gain(state.archipelago)
        return (
            state.reason_to_stop(state.archipelago if state.plan.pipelined else state.with_known(state.archipelago))
            or stop
        )

    def _call_back(self) -> str | None:
        state, callback = self.state, self.state.setup.callback
        if callback is None:
            return None
        x, fun, violation = answer.answer(state, state.with_known(state.archipelago))
        with signals.interruptible, contextlib.suppress(StopIteration):
            if not callback(CallbackState(x, fun, state.archipelago.nfev, state.pacing.clock, violation)):
                return None
        return "callback"

    def _order(self, islands: np.ndarray) -> None:
        state, archipelago, pacing, router = self.state, self.state.archipelago, self.state.pacing, self.state.router
        if pacing.clock >= pacing.until or not pacing.barrier:
            # Epochs lengthen with the run, so that the history is dense at first and barriers grow rare.
            clock = max(pacing.clock, 0)
            stride = min(max(clock // 8, 1), _LONGEST_EPOCH)
            if state.budget.patience and not state.plan.pipelined:
                stride = min(stride, max(state.budget.patience // (_LOOKS * pacing.evals_an_iteration), 1))
            due = router.next_due(clock) if pacing.barrier else clock + router.next_due(0)
            pacing.until = min(clock + stride, due, pacing.review(), state.budget.iterations)
        limits = pacing.limits(archipelago, islands, state.horizon)
        if not pacing.barrier and (limits.quota == archipelago.counters.nfev[islands]).all():
            return  # what is left of the budget is reserved by busy islands
        elites = router.elites(pacing.until if pacing.barrier else None)
        migrants, allotment = router.collect(islands), pacing.allotment(state.stalls_at)
        state.listing = state.recording or not state.front
        reporting = state.recording or state.front is not None
        relay = self._relay() if not reporting and (migrants or state.plan.islands == 1) else None
        self._submit(Order(state.serial, pacing.epoch, islands, limits, migrants, elites, reporting, allotment, relay))

    def _relay(self) -> Relay | None:
        """For a run whose epochs all have the strategy's length by now, and are so many as to repay compiling that."""
        state, pacing, every = self.state, self.state.pacing, self.state.router.fixed_every
        steady = every and pacing.until == pacing.clock + every and pacing.clock > _RELAY_FROM * every * state.progress
        if (
            not (steady and every and isinstance(pacing, Lockstep) and self._executor.relays)
            or state.setup.callback
            or state.budget.patience
        ):
            return None
        epochs = (state.budget.iterations - pacing.until) // every
        return (
            Relay(every, epochs, state.history.epochs, state.history.stride)
            if epochs and not pacing.clock % every
            else None
        )

    def _submit(self, order: Order) -> None:
        self.state.archipelago.expect(order)
        self._executor.submit(order)
        self.state.serial += 1
        if self._saver and self.state.costly:  # so that the journal never goes beyond the orders that are stored
            self._saver.write(self._executor, "running")

    def _finish(self, stop: str) -> str:
        """Have the points of a pipeline evaluated that are still out, so that it ends alike on any workers."""
        state, allotment = self.state, self.state.pacing.allotment(0)
        if allotment and stop in ("target", "callback", "stalled"):
            islands, allotment.finishing = state.plan.stage.live, True
            limits = state.pacing.limits(state.archipelago, islands, state.horizon)
            elites = state.router.elites(None)
            self._submit(Order(state.serial, state.pacing.epoch, islands, limits, None, elites, True, allotment))
            while state.archipelago.busy.any():
                if cut_short := self._poll():
                    return cut_short
        return stop

    def _absorb(self, reports: list[Report]) -> None:
        for report in reports:
            self.state.absorb(report, self._executor.slots)
        for report in reports:
            if report.error is not None:
                raise report.error

    def _observe(self) -> None:
        if self._saver and self._saver.due:
            self._saver.write(self._executor, "running")
        self._observing.update()

    def start(self, cleanup: contextlib.ExitStack) -> None:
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
        if self._saver and self._saver.folder.saved:
            restoring.check_stored(state, self._saver, self._executor, self._say)
        state.directories.open()
        cleanup.callback(state.directories.close)
        starting.seed(state, self._executor, self._say)
        self._say("setting up the islands; an algorithm's first use compiles it")
        with signals.interruptible:
            stages.load(state, self._executor, self._saved)
        state.clock.startup += time.monotonic() - began
        state.clock.start()
        if self._saver and not self._saver.folder.saved:
            self._saver.write(self._executor, "running")  # a journal is worth nothing without its run's seed
        for observer in self._observers:
            observer.start(RunView.of(state))

    def _say(self, text: str) -> None:
        for observer in self._observers:
            observer.stage(text)

    def _wind_down(self, stop: str) -> str:
        """Gather the work that is under way: after an interrupt or an error, only what comes quickly."""
        state = self.state
        deadline = time.monotonic() + (2 * SLICE if stop in ("interrupted", "error") else math.inf)
        while self._executor.busy and time.monotonic() < deadline and not state.torn:
            try:
                self._absorb(self._executor.settle(SLICE / 5))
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
            answer.explain_failure(state, self._error)
        answer.notice_noise(state)
        if stop not in ("error", "interrupted"):
            answer.notice_idle_strategies(state)
        if self._saver:
            with self._noting_errors():
                self._saver.write(self._executor, stop)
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

    def result(self, stop: str) -> RunResult:
        return answer.result(self.state, stop, with_evaluations=True)

    # For a caller that makes the evaluations itself, in place of `run`.

    def catch_up(self) -> str | None:
        """Go as far as the values that have come allow. Returns why the run has ended, if it has."""
        while not (stop := self._begin_epoch()):
            self._absorb(self._executor.poll(0.0))
            if self.state.outgrown:
                stages.start_over(self.state, self._executor)
            elif self.state.archipelago.busy.any():
                break
        return stop

    def take(self, scored: Scored) -> None:
        """Record an evaluation. It is on disk when this returns."""
        self.state.take(scored.evaluations(None))
        if self.state.journal:
            self.state.journal.write(sync=True, strict=True)

    def secure(self, stop: str, strict: bool) -> None:
        if self._saver:
            self._saver.write(self._executor, stop, strict)
