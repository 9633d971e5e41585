"""The one gate for the objective's values.

`admit` alone turns what the objective returned into a score. `Gate` applies it to all that is called from Python,
and decides what an error means. Kernels that evaluate a compiled objective themselves call `admit` too, and leave
a point that raised to the `Gate`.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from ..kernels import compiler, kernel
from ..kernels import layout as at
from ..kernels.records import Scores
from ..problem.problem import Problem
from ..problem.values import BadValue
from ..support.errors import ObjectiveExit
from .objective import FLOATS, Caller, Objective, Reading, Readings, on_host
from .requests import Request, Scored

_FAILED = Reading(math.nan)
_COMPILED_CALL = 0.05  # seconds, as Ctrl-C cannot reach machine code


@kernel
def admit(score: np.ndarray, sign: float) -> None:
    """Make a row [violation, values as returned] a score. If any of it is not finite, the point has failed."""
    failed = False
    for m in range(len(score)):
        failed = failed or not abs(score[m]) < math.inf
    for m in range(len(score)):
        score[m] = math.inf if failed else score[m] * sign if m >= at.VALUE else score[m]


def _admit_rows(scores: np.ndarray, sign: float) -> None:
    for i in range(len(scores)):
        admit(scores[i], sign)


class Gate:
    """Evaluates points whose integers are rounded. It reports errors and never raises."""

    def __init__(
        self, problem: Problem, caller: Caller, compiled: Callable[[np.ndarray], Scores] | None = None
    ) -> None:
        """`compiled` gives the values of the rows of `x`, up to the first at which the objective raised."""
        self.problem, self.caller, self.compiled = problem, caller, compiled
        self._admit = compiler.entry(_admit_rows, np.empty((1, 2)), 1.0)
        self._compiled_rows = 1
        # In the commonest case the objective is called directly: one more call would show on a quick one.
        plain = not (problem.constraints or problem.space.named or problem.objectives > 1 or problem.args)
        self._direct = caller if plain and isinstance(caller, Objective) and not problem.batched else None

    def evaluate(self, request: Request, deadline: float = math.inf) -> Scored:
        """Evaluate at least one point, and start no other after `deadline` (of `time.monotonic`)."""
        started = time.perf_counter()
        scored = Scored(request, self.compiled(request.x[: self._compiled_rows])) if self.compiled else None
        if scored is None:
            scored = self._call(request, deadline)
        elif not len(scored.scores):  # it raised, and only a call from Python can say what
            scored = self._call(request[:1], deadline)
        self._admit(scored.scores.array, self.problem.sign)
        scored.seconds, done = time.perf_counter() - started, len(scored.scores)
        if self.compiled:
            self._compiled_rows = max(1, int(_COMPILED_CALL * done / max(scored.seconds, 1e-9)))
        if done < len(scored.request):
            scored.request = request[:done]
        return scored

    def _call(self, request: Request, deadline: float) -> Scored:
        x, problem, direct, clock = request.x, self.problem, self._direct, time.monotonic
        readings: list[Reading | float] = []
        call: Callable = problem.fun if direct else self.caller.point
        error, redone = None, 0
        try:
            if problem.batched:
                try:
                    return self._scored(request, self.caller.batch(x))
                except (Exception, SystemExit) as failure:
                    self._excuse(failure)
                # Which points failed shows only by trying each alone.
                redone, deadline, call = len(x), math.inf, self._alone
            for row in _copy(x) if direct else x:  # every other way makes its own copy
                try:
                    value = call(row)
                    readings.append(direct.read(value, row) if direct and type(value) not in FLOATS else value)
                except (Exception, SystemExit) as failure:
                    self._excuse(failure)
                    readings.append(_FAILED)
                if clock() > deadline:
                    break
        except BaseException as failure:
            error = failure
            if len(readings) < len(x) and not isinstance(failure, KeyboardInterrupt):
                self._locate(failure, on_host(x if problem.batched else x[len(readings)]))
        scored = self._scored(request, readings)
        scored.error, scored.redone = error, redone
        return scored

    def _alone(self, row: np.ndarray) -> Reading | float:
        reading = self.caller.batch(row[None])[0]
        return Reading(reading) if isinstance(reading, np.ndarray) else reading

    def _excuse(self, failure: BaseException) -> None:
        """Raise, unless the point is to count as failed."""
        if self.problem.skip_errors and not isinstance(failure, BadValue):
            return
        if isinstance(failure, SystemExit):
            raise ObjectiveExit(f"the objective called sys.exit({failure.code!r})") from failure
        raise failure

    def _locate(self, error: BaseException, x: np.ndarray) -> None:
        space = self.problem.space
        point = space.decode_rows(x) if x.ndim == 2 else space.decode(x)
        vars(error)["x"] = point
        shown = point.tolist() if isinstance(point, np.ndarray) and x.ndim == 1 and x.size <= 100 else point
        vars(error).setdefault("__notes__", []).append(f"islandopt: raised while evaluating x = {shown!r}")

    def _scored(self, request: Request, readings: Readings) -> Scored:
        scores = Scores(np.zeros((len(readings), 1 + self.problem.objectives)))
        if isinstance(readings, np.ndarray):
            scores.values[...] = readings
        elif Reading not in map(type, readings):
            scores.value = readings  # type: ignore[assignment]
        else:
            full = [reading if isinstance(reading, Reading) else Reading(reading) for reading in readings]
            for row, reading in zip(scores.values, full, strict=True):
                row[...] = reading.values
            scores.violation = [sum(g for g in reading.constraints if not g <= 0) for reading in full]
            return Scored(request, scores, [reading.constraints for reading in full])
        return Scored(request, scores)


def _copy(x: np.ndarray) -> np.ndarray:
    """Rows that the objective may keep or overwrite. Each is aligned as a new array is, as BLAS's sums can tell."""
    n, dim = x.shape
    if dim % 2 == 0 or n == 1:
        return x.astype(float, order="C")
    rows = np.empty((n, dim + 1))[:, :dim]
    rows[:] = x
    return rows
