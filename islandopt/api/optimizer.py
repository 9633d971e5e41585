"""Ask and tell: the search of `minimize`, with the caller in the place of the workers."""

import contextlib
import math
import numbers
import re
import reprlib
import time
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self, Unpack

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from .. import backends
from ..driver import answer, correcting, restoring, starting
from ..driver.saving import Saver
from ..driver.state import RunState
from ..evaluation.gate import Gate
from ..evaluation.objective import Objective
from ..evaluation.requests import Scored
from ..islands.snapshots import Slot
from ..results.tables import evaluation_table
from ..search.proposer import NO_ROW
from ..search.replay import Replay
from ..search.search import Search
from ..search.window import Window
from ..support import checks, signals
from ..support.errors import UsageError
from ..trials.evaluations import Details
from . import forgetting
from .arguments import Arguments, declarations
from .configure import open_run
from .goal import Goal
from .options import SearchOptions
from .result import Result
from .safekeeping import Safekeeping
from .trial import Trial, mark_of


def ask_and_tell(x: object, /, **level: object) -> object:
    """It has the objective's place in the set-up."""
    raise AssertionError("an Optimizer makes no evaluations")


class Optimizer:
    """Ask and tell: proposes points and takes their values, for a laboratory, a batch queue or your own loop.

    bounds: `[(low, high), ...]`, or a dict by name, with which a trial's `x` is a dict.
    maximize: seek the highest value.
    n_objectives: the values that a trial has; with several, the result is a Pareto front.
    objective_names: as for `pareto`.
    least_squares: a trial's value is its residuals, and the result is a fit.
    options: those of `minimize` that say what to search and how: `x0`, `known`, `earlier`, `init_bounds`,
        `constraints`, `equality_tol`, `integrality`, `noisy`, `fidelity`, `scatter`, `reliability`, `preset`,
        `algorithm`, `islands`, `population`, `migration`, `seed` and `dtype`; `max_evals`, `max_cost`, `max_iter`,
        `target` and `patience`, none of which is needed;
        `concurrency`, for the number of trials pending at once; and `checkpoint`, with which each trial and each
        value is on disk when the call returns, and a later process resumes from there.

    >>> import islandopt
    >>> search = islandopt.Optimizer({"t": (0, 9)}, seed=1)
    >>> for _ in range(20):
    ...     (trial,) = search.ask()
    ...     search.tell(trial, (trial.x["t"] - 2) ** 2)
    >>> round(search.result.x["t"], 3)
    2.0
    """

    def __init__(
        self,
        bounds: object,
        *,
        maximize: bool = False,
        n_objectives: int = 1,
        least_squares: bool = False,
        objective_names: Sequence[str] | None = None,
        **options: Unpack[SearchOptions],
    ) -> None:
        for name in options:
            if name in declarations() and not declarations()[name].about.ask_tell:
                raise UsageError(f"{name} has no meaning for an Optimizer, as you run the evaluations; leave it out")
        goal = Goal(
            -1.0 if checks.flag("maximize", maximize) else 1.0,
            checks.whole("n_objectives", n_objectives),
            True,
            checks.flag("least_squares", least_squares),
            names=objective_names,
        )
        self._open(Arguments.of({"fun": ask_and_tell, "bounds": bounds, "record": True, **options}), goal)

    def _open(self, given: Arguments, goal: Goal) -> None:
        self._blas = ThreadpoolController()
        with contextlib.ExitStack() as cleanup:
            setup, folder = open_run(given, goal, cleanup)
            state, self._problem, began = RunState(setup), setup.plan.problem, time.monotonic()
            self._state, saver = state, Saver(state, folder) if folder else None
            if state.ledger_file:
                cleanup.callback(state.ledger_file.close)
            restoring.restore(state, folder)
            starting.prepare(state, saver, None, lambda text: None, cleanup)
            backend = cleanup.enter_context(contextlib.closing(backends.create(self._problem, 1, "cpu")))
            self._search = Search(state, backend, state.stored_islands, state.record_proposal)
            self._asked_at: dict[int, float] = {}
            self._store = Safekeeping(state, self._search, saver)
            cleanup.callback(weakref.finalize(self, self._store.flush))
            with self._blas.limit(limits=1, user_api="blas"):
                replayed = list(Replay(self._search, state).steps(state.unreplayed))
            state.clock.startup += time.monotonic() - began
            state.clock.start()
            if replayed or (saver and saver.needed):
                self._store.write(self._ending(), strict=False)
            self._cleanup: contextlib.ExitStack | None = cleanup.pop_all()

    @property
    def _window(self) -> Window:
        """Each stage has its own."""
        return self._search.window

    def ask(self, n: int = 1) -> list[Trial]:
        """`n` points that were never handed out before; fewer when the budget runs out, and then none."""
        n = checks.whole("n", n, 0)
        with self._working():
            slots = self._search.ask(n)
            self._asked_at.update(dict.fromkeys((slot.number for slot in slots), time.monotonic()))
        return list(map(self._trial, slots))

    def tell(self, trial: Trial | int | ArrayLike | Mapping[str, object], value: object) -> None:
        """`value` is a number, one for each objective, or an `Outcome`; NaN or an exception marks a failure.

        `trial` may also be its id; or a point that was not asked for, which then counts as a trial.
        A trial that has failed may be told again, by any of these. The value then takes the failure's place.
        """
        number = trial.id if isinstance(trial, Trial) else trial
        if isinstance(trial, list | tuple) and any(isinstance(each, Trial) for each in trial):
            raise UsageError("tell takes one trial at a time; loop over the list that ask returns")
        if value is None:
            raise UsageError("tell needs the trial's value, not None; for a failure, tell NaN or the exception")
        with self._working():
            if isinstance(number, Mapping | list | tuple | np.ndarray):
                number = self._number_for(number, value)
            if not isinstance(number, numbers.Integral) or isinstance(number, bool):
                raise UsageError(f"tell needs a trial or its id (an int), or a point, not {reprlib.repr(trial)}")
            if not self._window.has_value(number := int(number)) or isinstance(trial, numbers.Integral | Trial):
                self._require_handed_out(number)
            if isinstance(trial, Trial):
                self._require_own(trial)
            if self._window.has_value(number):
                self._tell_again(number, value)
            else:
                self._take(self._scored(self._window.waiting[number], value))

    def forget(
        self, trials: Trial | int | Iterable[Trial | int] = (), *, where: str | None = None, undo: bool = False
    ) -> None:
        """Mark trials that have been told as void, and free their budget. The rest is as for `islandopt.forget`."""
        named = trials if isinstance(trials, Iterable) and not isinstance(trials, str) else [trials]
        ids = forgetting.whole_numbers([trial.id if isinstance(trial, Trial) else trial for trial in named])
        state, problem = self._state, self._problem
        with self._working():
            made = state.ledger.as_returned().whole(state.ledger.residuals)
            for number in sorted(set(ids) - set(made.number.tolist())):
                raise UsageError(f"trial {number} has not been told, so there is nothing to forget")
            table = evaluation_table(made, problem.space.decode_rows(made.x), problem.sign)
            named_rows = np.flatnonzero(np.isin(made.number, ids)).tolist()
            rows = forgetting.chosen(table, made.number, made, state.ledger.forgotten, named_rows, where, undo)
            if not (keys := set(made[rows].keys())):
                return
            if state.ledger_file:
                state.ledger_file.add_forgotten(keys, undo)
            saved = self._search.save()
            state.forget(state.ledger.forgotten.keys() ^ keys)
            correcting.restart_islands(state, saved, made[rows[:0] if undo else rows])
            self._search.restart(saved)
            self._store.write("running", strict=False)

    def _stop_waiting(self, trial: Trial) -> None:
        """For a trial that will never be told, so that its island goes on."""
        with self._working():
            if (slot := self._window.waiting.get(trial.id)) and not self._window.has_value(trial.id):
                self._search.stop_waiting(slot)

    def _require_handed_out(self, number: int) -> None:
        if not 0 <= number < self._window.handed_out:
            raise UsageError(f"there is no trial {number}; so far {self._window.handed_out} have been handed out")

    def _require_own(self, trial: Trial) -> None:
        slot = self._window.waiting.get(trial.id)
        x = slot.x if slot else self._window.evaluation(trial.id).x[0]
        if trial._mark not in (None, mark_of(x)):
            raise UsageError(
                f"this trial is from another Optimizer: here trial {trial.id} has another point. "
                "To use its value all the same, tell its x"
            )

    def _expect(self, point: Mapping[str, object]) -> Trial | None:
        """Make an open trial of a point that someone else is evaluating. None if the search has the point already."""
        with self._working():
            x = self._encoded(point)
            number = self._window.number_of(x)
            if self.done or (number is not None and number < self._window.handed_out):
                return None
            return self._trial(self._search.add(x))

    def _encoded(self, point: object) -> np.ndarray:
        try:
            (x,) = self._problem.space.encode([point])
        except UsageError as error:
            raise UsageError(re.sub(r"^x0(?=:)|(?<=of )x0|^x0", "the point told", str(error))) from None
        return x

    def _number_for(self, point: object, value: object) -> int:
        """Of the trial or the known point at this place; if there is none, it becomes a trial."""
        state, space, window = self._state, self._problem.space, self._window
        if space.spreads:
            raise UsageError("with scatter, a point does not say which design it is of; tell its trial or its id")
        x = self._encoded(point)
        repeats = state.plan.noisy or self._problem.fidelity or state.rounds  # Several trials may then have one point.
        if same := [slot for slot in window.open_trials() if repeats and space.key(slot.x) == space.key(x)]:
            if len({state.plan.depth(slot.island) for slot in same}) > 1:
                raise UsageError("this point is out at several levels; tell its trial or that trial's id instead")
            return same[0].number
        # This comes first, so that a bad value leaves no open trial.
        succeeded = self._scored(Slot(window.handed_out, 0, NO_ROW, False, True, x), value).scores.value[0] < math.inf
        if succeeded and (number := window.failure_at(x)) is not None:
            if number >= 0:  # a known point's failure belongs to another run, so this is a new trial
                return number
        elif (number := window.number_of(x)) is not None and number < window.handed_out:
            return number
        if window.handed_out >= state.budget.evals:
            budget = state.budget.evals - state.budget.refunded
            raise UsageError(f"all {budget} trials of the budget have been handed out; raise max_evals")
        if (fidelity := self._problem.fidelity) and window.cost_left < fidelity.cost(0):
            raise UsageError("max_cost leaves no room for another evaluation at the finest level; raise it")
        return self._search.add(x).number

    def _take(self, scored: Scored) -> None:
        scored.seconds = time.monotonic() - self._asked_at.pop(scored.request.numbers.item(), math.nan)
        scored.span = (time.time(), 0) if scored.seconds > 0 else None  # Only the caller knows its workers.
        self._state.record_results(made := scored.evaluations(None))
        self._search.tell(made)

    def _scored(self, slot: Slot, value: object) -> Scored:
        def objective(x: object, /, **level: object) -> object:
            if isinstance(value, Exception):
                raise value
            return value

        problem = replace(self._problem, fun=objective, skip_errors=isinstance(value, Exception))
        scored = Gate(problem, Objective(problem)).evaluate(self._state.plan.request_for([slot]))
        if scored.error is not None:
            raise scored.error
        return scored

    def _tell_again(self, number: int, value: object) -> None:
        """Telling the same again does no harm, as a script that was cut short may have to. A failure is replaced."""
        made = self._window.evaluation(number)
        if made.forgotten[0]:
            raise UsageError(f"trial {number} is forgotten; to give its point a new value, tell its x")
        slot = Slot(number, max(made.island.item(0), 0), NO_ROW, False, True, made.x[0])
        again = self._scored(replace(slot, purpose=(made.details[0] or Details()).purpose), value)
        if np.array_equal(again.scores.array, made.scores.array):
            return
        if number < 0 or not self._window.has_failed(number):
            earlier = (self._problem.sign * made.scores.values[0]).squeeze().tolist()
            which = f"trial {number}" if number >= 0 else "this known point"
            raise UsageError(
                f"{which} has been told already, with the value {earlier}; "
                "replicates need noisy=True, and `forget` takes a false value back"
            )
        self._search.reopen(number)
        try:  # No checkpoint may count the failure once the ledger has the new value.
            self._store.write("running", strict=True)
        except OSError:
            self._search.tell(made)
            raise
        self._take(again)

    @property
    def pending(self) -> list[Trial]:
        """The trials that were handed out and have not been told, also by an earlier process."""
        with self._store.lock:
            return list(map(self._trial, self._window.open_trials()))

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask for."""
        return (
            bool(self._search.stop)
            or self._window.handed_out >= self._state.budget.evals
            or self._is_out_of_cost
            or self._ending() != "running"
        )

    @property
    def _is_out_of_cost(self) -> bool:
        """Points in stock have been paid for, and are yet to be handed out."""
        fidelity, window = self._problem.fidelity, self._window
        return bool(fidelity and window.cost_left < fidelity.cost(0) and not window.stock(1))

    @property
    def result(self) -> Result:
        """Of all that has been told. Its `stop` is "running" until the last value is in."""
        with self._store.lock:
            found = Result._of(answer.result(self._counted(), self._ending(), with_evaluations=True))
        found.success = found.success if self._state.rounds else found.violation == 0
        return found

    def _ending(self) -> str:
        state, budget = self._state, self._state.budget
        is_watching = state.plan.target is not None or budget.patience or state.plan.max_cost
        if self._search.stop or not (is_watching or state.ledger.count >= budget.evals):
            return self._search.stop or "running"  # This spares most calls the counting.
        return state.reason_to_stop(self._counted().with_ahead()) or "running"

    def _counted(self) -> RunState:
        """The state, with its counts and its best point up to date."""
        with self._store.lock, self._blas.limit(limits=1, user_api="blas"):
            self._search.count()
        return self._state

    def _trial(self, slot: Slot) -> Trial:
        level = next(iter(self._problem.setting(self._state.plan.depth(slot.island)).values()), None)
        trial = Trial(slot.number, self._problem.space.decode(slot.x), level)
        vars(trial)["_mark"] = mark_of(slot.x)
        return trial

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        """A call's changes are on disk when it returns. The caller's signals and BLAS are its own between calls."""
        if self._cleanup is None:
            raise UsageError("this Optimizer is closed; make another with the same checkpoint to go on")
        with signals.deferred(), self._store.lock, self._blas.limit(limits=1, user_api="blas"):
            yield
            self._store.secure(self._ending())

    def close(self) -> None:
        """Let go of the folder. `result` stays readable."""
        cleanup, self._cleanup = self._cleanup, None
        if cleanup:
            self._state.clock.stop()
            cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
