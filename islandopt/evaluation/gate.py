"""The one gate for the objective's values.

`to_score` alone turns what the objective returned into a score. `Gate` applies it to all that is called from Python,
and decides what an error means. Kernels that evaluate a compiled objective themselves call `to_score` too, and leave
a point that raised to the `Gate`.
"""

import contextlib
import copy
import math
import operator
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..kernels import kernel
from ..kernels import layout as at
from ..kernels.records import Scores
from ..problem.fidelity import Fidelity
from ..problem.problem import Problem
from ..problem.values import BadValue
from ..support.errors import CommandError, NoScratch, ObjectiveExit, OutsideModel, SubmissionRefused
from ..trials.evaluations import Details, residual_count
from .blas import ObjectiveThreads
from .objective import FLOATS, Caller, Objective, Reading, Readings, on_host
from .per_worker import NotOpened
from .programs.command import Command
from .programs.keeping import Directory, Keeping, Sender
from .programs.launch import Launch
from .requests import Request, Scored, UnderWay

_COMPILED_CALL = 0.05  # seconds, as Ctrl-C cannot reach machine code


@kernel
def to_score(score: np.ndarray, sign: float) -> None:
    """Make a row [violation, values as returned] a score. If any of it is not finite, the point has failed.

    A failed point keeps a violation, which still shows the way to where the objective is defined.
    """
    failed = False
    for m in range(len(score)):
        failed = failed or not abs(score[m]) < math.inf
    for m in range(at.VALUE, len(score)):
        score[m] = math.inf if failed else score[m] * sign
    if failed and not score[at.VIOLATION] > 0.0:
        score[at.VIOLATION] = math.inf


def _rows_to_scores(scores: np.ndarray, sign: float) -> bool:
    """`to_score` for many rows, with no compiler. Returns whether any has failed."""
    finite = np.isfinite(scores)
    if sign < 0:
        scores[:, at.VALUE :] *= sign
    if np.count_nonzero(finite) == finite.size:
        return False
    for i in np.flatnonzero(~finite.all(axis=1)):
        to_score(scores[i], sign)
    return True


class Gate:
    """Evaluates points whose integers are rounded. It reports errors and never raises."""

    def __init__(
        self,
        problem: Problem,
        caller: Caller,
        compiled: Callable[[np.ndarray], Scores] | None = None,
        keeping: Keeping | None = None,
    ) -> None:
        """`compiled` gives the values of the rows of `x`, up to the first at which the objective raised."""
        self.problem, self.caller, self.compiled = problem, caller, compiled
        self._sender = Sender(keeping or Keeping("none", None))
        self._compiled_rows = 1
        in_process = isinstance(caller, Objective) and not isinstance(problem.fun, Command)
        self._blas = ObjectiveThreads(problem.blas_threads) if problem.blas_threads > 1 and in_process else None
        self._calls: dict[int, tuple[np.ndarray, list[float]]] = {}  # by thread: its points, and when each began
        self._residuals = 0  # the most that any point has had here
        # In the commonest case the objective is called directly: one more call would show on a quick one.
        plain = problem.space.plain and not (problem.constraints or problem.objectives > 1 or problem.args)
        plain = plain and not (problem.batched or problem.retries or isinstance(problem.fun, Command))
        plain = plain and not (problem.residuals or problem.jac or problem.fidelity)
        self._direct = caller if plain and isinstance(caller, Objective) else None

    def evaluate(self, request: Request, deadline: float = math.inf) -> Scored:
        """Evaluate at least one point, and start no other after `deadline` (of `time.monotonic`)."""
        if request.genomes:
            self.problem.space.library.update(request.genomes)
        gate = self._at(request.depth) if request.depth else self
        if self._blas is None:
            return gate._evaluate(request, deadline)
        with self._blas.granted():
            return gate._evaluate(request, deadline)

    def _at(self, depth: int) -> "Gate":
        other = copy.copy(self)
        other.caller = self.caller.at(depth)
        return other

    def _evaluate(self, request: Request, deadline: float) -> Scored:
        started, scored = time.perf_counter(), Scored(request, Scores(np.empty((0, 2))))
        readings: Readings = self.compiled(request.x[: self._compiled_rows]).values if self.compiled else []
        if not len(readings):  # if a compiled objective raised, only a call from Python can say what
            readings = self._call(request.x[:1] if self.compiled else request.x, deadline, scored)
        self._score(readings, scored)
        if self.problem.jac:
            self._differentiate(scored)
        if fidelity := self.problem.fidelity:
            scored.details = with_level(
                scored.scores, scored.details or [None] * len(readings), fidelity, request.depth
            )
        if (space := self.problem.space).spreads:  # A part can never be the answer; see `Scores.unranked`.
            is_part = space.is_part(request.x[: len(readings)])
            scored.scores.violation[is_part & (scored.scores.value < math.inf)] = math.inf
        scored.seconds, done = time.perf_counter() - started, len(readings)
        scored.note_end()
        if self.compiled:
            self._compiled_rows = max(1, int(_COMPILED_CALL * done / max(scored.seconds, 1e-9)))
        if isinstance(self.problem.fun, Command):
            self._send_directories(readings, scored)
        if done < len(request):
            scored.request = request[:done]
        return scored

    def under_way(self) -> UnderWay:
        """Any thread may ask. Of a batch, only the first point is named."""
        calls = [(x, ends[:]) for x, ends in list(self._calls.values())]
        return [(x[len(ends) - 1], ends[-1]) for x, ends in calls if isinstance(x, np.ndarray) and len(ends) <= len(x)]

    def _call(self, x: np.ndarray, deadline: float, scored: Scored) -> Readings:
        problem, direct, clock = self.problem, self._direct, time.monotonic
        readings: list[Reading | float] = []
        call: Callable = problem.fun if direct else self._alone if problem.batched else self.caller.point
        ends = [clock()]
        self._calls[thread := threading.get_ident()] = x, ends
        try:
            if problem.batched:
                try:
                    return self._batch(x, scored)
                except (Exception, SystemExit) as failure:
                    if not problem.retries:
                        self._excuse(failure)
                # Which points failed shows only by trying each alone.
                scored.redone, deadline = len(x), math.inf
            for row in _copy(x) if direct else x:  # every other way makes its own copy
                try:
                    value = self._persist(call, row, scored) if problem.retries else call(row)
                    readings.append(direct.read(value, row) if direct and type(value) not in FLOATS else value)
                except (Exception, SystemExit) as failure:
                    readings.append(self._failed(failure, scored, row))
                ends.append(now := clock())
                if now > deadline:
                    break
        except BaseException as failure:
            scored.error = failure
            if len(readings) < len(x) and not isinstance(failure, KeyboardInterrupt):
                self._locate(failure, on_host(x if problem.batched else x[len(readings)]))
        del self._calls[thread]
        if len(ends) == len(readings) + 1 > 2:
            scored.times = list(map(operator.sub, ends[1:], ends))
        return readings

    def _batch(self, x: np.ndarray, scored: Scored) -> Readings:
        readings = self.caller.batch(x)
        if not self.problem.retries:
            return readings
        found = [Reading(reading) if isinstance(reading, np.ndarray) else reading for reading in readings]
        for i in (i for i, reading in enumerate(found) if self._has_failed(reading)):
            scored.redone += 1
            try:
                found[i] = self._persist(self._alone, x[i], scored, tried=1)
            except (Exception, SystemExit) as failure:
                found[i] = self._failed(failure, scored, x[i])
        return found

    def _alone(self, row: np.ndarray) -> Reading | float:
        reading = self.caller.batch(row[None])[0]
        return Reading(reading) if isinstance(reading, np.ndarray) else reading

    def _persist(self, call: Callable, row: np.ndarray, scored: Scored, tried: int = 0) -> Reading | float:
        """Call until the point does not fail, or the retries are used up."""
        for _ in range(tried, self.problem.retries):
            try:
                if not self._has_failed(reading := call(row)):
                    return reading
                launch = getattr(reading, "launch", None)
            except (BadValue, SubmissionRefused):
                raise
            except (Exception, SystemExit) as failure:
                launch = _take_launch(failure)
            if launch:
                launch.discard()
            scored.redone += 1
        return call(row)

    def _has_failed(self, reading: Reading | float) -> bool:
        full = reading if isinstance(reading, Reading) else Reading(reading)
        finite = np.isfinite(full.values).all() and math.isfinite(violation(full.details))
        return not finite or self._is_short(full.details)

    def _is_short(self, details: Details | None) -> bool:
        """By what this process has seen, which serves for retries and directories. The verdict is the host's."""
        self._residuals = max(self._residuals, count := residual_count(details))
        return 0 < count < self._residuals

    def _excuse(self, failure: BaseException) -> None:
        """Raise, unless the point is to count as failed. It is never to blame for what is wrong with the set-up."""
        skipped = self.problem.skip_errors or isinstance(failure, OutsideModel)
        if skipped and not isinstance(failure, BadValue | NotOpened | NoScratch | SubmissionRefused | ImportError):
            return
        raise _as_error(failure)

    def _failed(self, failure: BaseException, scored: Scored, x: np.ndarray) -> Reading:
        self._excuse(failure)
        error, launch = _as_error(failure), _take_launch(failure)
        in_full = (
            str(error) if isinstance(error, CommandError) else f"{type(error).__name__}: {error}".removesuffix(": ")
        )
        reason = getattr(error, "reason", "") if isinstance(error, CommandError) else ""
        reading = Reading(math.nan, Details(error=(reason := reason or " ".join(in_full.split())[:300])))
        with contextlib.suppress(Exception, SystemExit):  # a constraint may be what raised
            reading = self.caller.without_value(on_host(x), reason) if self.problem.constraints else reading
        if not violation(reading.details) > 0:  # outside the constraints, an error is no sign of a fault
            scored.raised, scored.complaint = scored.raised + 1, scored.complaint or in_full
        reading.launch = launch
        return reading

    def _differentiate(self, scored: Scored) -> None:
        """`jac` is called only for the islands that use it. After a skipped error they take differences."""
        scored.details = scored.details or [None] * len(scored.scores)
        for i, details in enumerate(scored.details):
            jacobian, x = None, on_host(scored.request.x[i])
            if scored.request.slopes and math.isfinite(scored.scores.value[i]):
                scored.details[i] = details = details or Details()
                try:
                    jacobian = None if scored.error else self.caller.jacobian(x, details)
                except BaseException as failure:
                    if not (self.problem.skip_errors and isinstance(failure, Exception)) or isinstance(
                        failure, BadValue
                    ):
                        scored.error = _as_error(failure)
                        self._locate(scored.error, x)
            if details:
                details.jacobian = jacobian if jacobian is not None and np.isfinite(jacobian).all() else None

    def _locate(self, error: BaseException, x: np.ndarray) -> None:
        space = self.problem.space
        point = space.decode_rows(x) if x.ndim == 2 else space.decode(x)
        vars(error)["x"] = point
        shown = point.tolist() if isinstance(point, np.ndarray) and x.ndim == 1 and x.size <= 100 else point
        vars(error).setdefault("__notes__", []).append(f"islandopt: raised while evaluating x = {shown!r}")

    def _score(self, readings: Readings, scored: Scored) -> None:
        scored.scores = scores = Scores(np.zeros((len(readings), 1 + self.problem.objectives)))
        if isinstance(readings, np.ndarray):
            scores.values[...] = readings
        elif Reading not in map(type, readings):
            scores.value = readings  # type: ignore[assignment]
        else:
            full = [reading if isinstance(reading, Reading) else Reading(reading) for reading in readings]
            for row, reading in zip(scores.values, full, strict=True):
                row[...] = reading.values
            scores.violation = [violation(reading.details) for reading in full]
            scored.details = [reading.details for reading in full]
        if _rows_to_scores(scores.array, self.problem.sign):
            scored.details = details = scored.details or [None] * len(readings)
            for i in np.isinf(scores.value).nonzero()[0]:
                details[i] = found = details[i] or Details()
                found.error = found.error or _why_failed(getattr(readings[i], "values", readings[i]), found)

    def _send_directories(self, readings: Readings, scored: Scored) -> None:
        request, launches = scored.request, [getattr(reading, "launch", None) for reading in readings]
        launches.append(_take_launch(scored.error) if scored.error else None)
        sent, details = [], scored.details or [None] * len(readings)
        for i, launch in enumerate(launches):
            if launch:
                directory = Directory(request.island, request.numbers.item(i), request.x[i], depth=request.depth)
                directory.purpose = request.purpose
                if i < len(readings):
                    found = details[i] or Details()
                    directory.score, directory.residuals = scored.scores[i].copy(), residual_count(found)
                    if path := self._sender.path(directory, failed=bool(found.error)):
                        found.info["directory"], details[i] = path, found
                    directory.reason = found.cut_short(self._residuals).error if self._is_short(found) else found.error
                sent.append(self._sender.send(launch, directory))
        scored.directories = [directory for directory in sent if directory]


def with_level(scores: Scores, details: list[Details | None], fidelity: Fidelity, depth: int) -> list[Details | None]:
    """The details, with the level among their information. Values of a coarse level are marked as `Scores.coarse`."""
    if depth:
        scores.violation[scores.value < math.inf] = math.inf
    found = (each or Details() for each in details)
    return [replace(each, info=fidelity.setting(depth) | each.info | fidelity.setting(depth)) for each in found]


def violation(details: Details | None) -> float:
    total = 0.0
    for g in details.g if details else ():  # not `sum`, whose rounding compiled code could not match
        total += 0.0 if g <= 0 else g
    return total


def _why_failed(values: ArrayLike, details: Details) -> str:
    bad = np.ravel(values)[~np.isfinite(np.ravel(values))]
    if len(bad):
        return f"the objective returned {bad[0]}"
    named = {**details.constraints, **details.equalities}
    return next((f"the constraint {name} is {v}" for name, v in named.items() if not math.isfinite(v)), "overflow")


def _as_error(failure: BaseException) -> BaseException:
    if not isinstance(failure, SystemExit):
        return failure
    error = ObjectiveExit(f"the objective called sys.exit({failure.code!r})")
    error.__cause__ = failure
    return error


def _take_launch(error: BaseException) -> Launch | None:
    return vars(error).pop("launch") if isinstance(vars(error).get("launch"), Launch) else None


def _copy(x: np.ndarray) -> np.ndarray:
    """Rows that the objective may keep or overwrite. Each is aligned as a new array is, as BLAS's sums can tell."""
    n, dim = x.shape
    if dim % 2 == 0 or n == 1:
        return x.astype(float, order="C")
    rows = np.empty((n, dim + 1))[:, :dim]
    rows[:] = x
    return rows
