"""The driver: orders out, reports in, migration in between."""

import contextlib
import logging
import math
import signal
import time
from collections.abc import Iterator, Sequence

import numpy as np

from .. import executors
from ..islands.messages import Order, Report
from ..islands.snapshots import SavedIslands
from ..storage import schema
from ..storage.checkpoints import CheckpointFolder
from ..storage.islands import store_islands
from ..support import signals
from ..support.errors import CheckpointError
from . import answer, resuming
from .fingerprint import Fingerprint
from .result import RunResult
from .setup import Setup, State
from .state import RunState
from .view import Observer, RunView

log = logging.getLogger("islandopt")

SLICE = 0.25  # seconds of work between looks at the clock, the signals and the observers
_LONGEST_EPOCH = 100  # iterations


class Driver:
    _executor: executors.Executor

    def __init__(self, setup: Setup, folder: CheckpointFolder | None, observers: Sequence[Observer]) -> None:
        self.state, self._folder, self._observers = RunState(setup), folder, observers
        self._barrier = setup.placement.barrier
        self._fingerprint = Fingerprint(setup.plan.problem) if folder else None
        self._saved = resuming.take_up(self.state, folder.saved) if folder and folder.saved else SavedIslands()
        self._error: BaseException | None = None
        self._torn = False  # an island's state is not fit to be saved
        self._observed = -math.inf

    def run(self) -> tuple[RunResult, BaseException | None]:
        """The result, and the error that ended the run if one did."""
        stop = "error"
        with signals.held(), contextlib.ExitStack() as cleanup:
            try:
                self._start(cleanup)
                stop = self._loop()
            except KeyboardInterrupt:
                stop = "interrupted"
            except BaseException as error:
                if isinstance(error, CheckpointError) and not self.state.clock.running:
                    raise  # the stored run is another's, and so is its result
                self._error = error
            stop = self._wind_down(stop) if self.state.clock.running else stop
            result = answer.result(self.state, stop)
            for observer in self._observers:
                with self._noting_errors():
                    observer.end(RunView.of(self.state), result)
            with self._noting_errors():
                cleanup.close()
            if signals.caught() == signal.SIGTERM:
                self._error = SystemExit(128 + signal.SIGTERM)
        return result, self._error

    def _loop(self) -> str:
        state, archipelago = self.state, self.state.archipelago
        while True:
            if not (any if self._barrier else all)(archipelago.busy.tolist()):
                began = time.perf_counter()
                if stop := self._end_epoch():
                    return stop
                state.router.migrate(archipelago, max(state.pacing.clock, 0), state.progress)
                self._order((~archipelago.busy).nonzero()[0])
                state.clock.driver += time.perf_counter() - began
            self._absorb(self._executor.poll(min(SLICE, max(state.seconds_left, 0.0))))
            self._observe()
            if signals.caught():
                return "interrupted"
            if state.seconds_left <= 0 and archipelago.nfev:
                return "max_time"

    def _end_epoch(self) -> str | None:
        """Record the epoch, and say why the run should stop, if it should."""
        state, pacing, stop = self.state, self.state.pacing, None
        if state.serial:
            pacing.advance(state.archipelago)
        if pacing.clock > state.recorded and state.archipelago.nfev:
            state.recorded = pacing.clock
            state.history.add(state.archipelago, pacing.clock, state.clock.elapsed)
            stop = self._call_back()
        return state.reason_to_stop() or stop

    def _call_back(self) -> str | None:
        state, callback = self.state, self.state.setup.callback
        if callback is None:
            return None
        x, fun, violation = answer.answer(state)
        with signals.interruptible, contextlib.suppress(StopIteration):
            if not callback(State(x, fun, state.archipelago.nfev, state.pacing.clock, violation)):
                return None
        return "callback"

    def _order(self, islands: np.ndarray) -> None:
        state, archipelago, pacing, router = self.state, self.state.archipelago, self.state.pacing, self.state.router
        if pacing.clock >= pacing.until or not self._barrier:
            # Epochs lengthen with the run, so that the history is dense at first and barriers grow rare.
            clock = max(pacing.clock, 0)
            stride = min(max(clock // 8, 1), _LONGEST_EPOCH)
            due = router.next_due(clock) if self._barrier else clock + router.next_due(0)
            pacing.until = min(clock + stride, due, pacing.review(), state.budget.iterations)
        limits = pacing.limits(archipelago, islands, state.horizon)
        if not self._barrier and (limits.quota == archipelago.counters.nfev[islands]).all():
            return  # what is left of the budget is reserved by busy islands
        elites = router.elites(pacing.until if self._barrier else None)
        order = Order(state.serial, islands, limits, router.collect(islands), elites)
        archipelago.expect(order)
        self._executor.submit(order)
        state.serial += 1

    def _absorb(self, reports: list[Report]) -> None:
        state = self.state
        for report in reports:
            finished = state.archipelago.absorb(report)
            if report.placed and len(finished):
                routing, scores = report.placed
                if len(finished) < len(report.islands):
                    rows = np.isin(routing.target, finished)
                    routing, scores = routing[rows], scores[rows]
                state.migrations.add(routing, scores)
            state.losses.redone += report.redone
            self._torn |= report.torn
        for report in reports:
            if report.error is not None:
                raise report.error

    def _observe(self) -> None:
        if self._folder and self._folder.due:
            self._folder.write(lambda: self._checkpoint("running"))
        if self._observers and time.monotonic() - self._observed >= SLICE * 0.9:
            self._observed, view = time.monotonic(), RunView.of(self.state)
            for observer in self._observers:
                observer.update(view)

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        state, began = self.state, time.monotonic()
        with signals.interruptible:
            self._executor = executors.create(state.plan, state.setup.placement, state.losses)
            cleanup.callback(self._executor.close)
            self._executor.open()
        if self._folder and self._folder.saved:
            self._take_up(self._folder, self._folder.saved)
        with signals.interruptible:
            self._executor.load(self._saved)
        state.clock.startup += time.monotonic() - began
        state.clock.start()
        for observer in self._observers:
            observer.start(RunView.of(state))

    def _take_up(self, folder: CheckpointFolder, stored: schema.Checkpoint) -> None:
        """The stored best is evaluated where the run's points are, as only there may the objective work."""
        assert self._fingerprint
        state, (x, best) = self.state, self.state.archipelago.best
        changes = resuming.objective_changes(stored.objective, self._fingerprint.entries())
        finished = bool(state.reason_to_stop())
        resuming.announce("run", folder.folder, finished, f"at {state.archipelago.nfev:,} evaluations")
        if (changes or state.setup.recheck) and np.isfinite(best.value):
            with signals.interruptible:
                warning = resuming.recheck(self._executor.evaluate, x, best, state.plan.problem.sign, changes)
            resuming.warn(warning)
            state.losses.redone += 1
            state.notes += [warning] if warning else []

    def _wind_down(self, stop: str) -> str:
        """Gather the work that is under way: after an interrupt or an error, only what comes quickly."""
        deadline = time.monotonic() + (2 * SLICE if stop in ("interrupted", "error") else math.inf)
        while self._executor.busy and time.monotonic() < deadline and not self._torn:
            try:
                self._absorb(self._executor.settle(SLICE / 5))
            except KeyboardInterrupt:
                stop, deadline = "interrupted", 0.0
            except Exception as error:
                deadline = min(deadline, time.monotonic() + 2 * SLICE)
                if stop == "interrupted":  # the same Ctrl-C may well be its cause
                    log.warning("after the interrupt there was also %r", error)
                else:
                    self._note(error)
            if signals.caught() and stop != "interrupted":
                stop, deadline = "interrupted", 0.0
        self.state.clock.stop()
        stop = "error" if self._error else stop
        if self._folder and not self._torn:
            with self._noting_errors():
                self._folder.write(lambda: self._checkpoint(stop))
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

    def _checkpoint(self, stop: str) -> schema.Checkpoint:
        assert self._fingerprint
        state, (islands, orders) = self.state, store_islands(self._executor.save(final=stop != "running"))
        return schema.Checkpoint(
            result=schema.Result(**answer.result(state, stop).content()),
            identity=state.setup.identity,
            objective=self._fingerprint.entries(),
            max_evals=state.budget.max_evals,
            max_iter=state.budget.max_iter,
            mix=state.setup.mix,
            serial=state.serial,
            recorded=state.recorded,
            archipelago=state.archipelago.store(),
            router=state.router.store(),
            history=state.history.store(),
            migrations=state.migrations.store(),
            pacing=state.pacing.store(),
            islands=islands,
            orders=orders,
        )
