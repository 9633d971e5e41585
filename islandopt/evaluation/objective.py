"""Calls the user's functions in this process, and checks what they return."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..problem.outcome import Outcome, named_numbers, plain_info
from ..problem.problem import Problem
from ..problem.space import Points
from ..problem.values import BadValue, as_numbers
from .evaluations import Details
from .per_worker import PerWorker
from .programs.command import Command
from .programs.launch import Launch

FLOATS = frozenset((float, np.float64))


@dataclass(slots=True)
class Reading:
    """What came back for one point, where that is more than one number."""

    values: np.ndarray | float
    details: Details | None = None
    launch: Launch | None = None  # a program's, whose directory is still there


Readings = np.ndarray | list[Reading | float]  # an array has the values alone, a row a point


class Caller(Protocol):
    """An exception from a program's run has its `Launch` as the attribute `launch`."""

    def point(self, x: np.ndarray) -> Reading | float: ...

    def batch(self, x: np.ndarray) -> Readings: ...

    def close(self) -> None: ...


def on_host(x: np.ndarray) -> np.ndarray:
    """`x`, which may be a CuPy array."""
    return x.get() if hasattr(x, "get") else x


class Objective:
    def __init__(self, problem: Problem, upload: Callable[[Points], Points] | None = None) -> None:
        """`upload` moves a batch to the device, if the objective wants it there."""
        self.problem, self._upload = problem, upload
        self._args: tuple[object, ...] | None = None
        self.returns_arrays = False  # its latest batch gave values alone
        self._cleanup, self._opening = contextlib.ExitStack(), threading.Lock()

    def arguments(self) -> tuple[object, ...]:
        """`args`, with each `PerWorker` opened."""
        if self._args is None:
            with self._opening, contextlib.ExitStack() as opened:
                if self._args is None:
                    self._args = tuple(a.open(opened) if isinstance(a, PerWorker) else a for a in self.problem.args)
                    self._cleanup.push(opened.pop_all())
        return self._args

    def point(self, x: np.ndarray) -> Reading | float:
        problem = self.problem
        if isinstance(problem.fun, Command):
            return self._launched(problem.fun, x)
        return self.read(problem.fun(problem.space.decode(x), *self.arguments()), x)

    def _launched(self, command: Command, x: np.ndarray) -> Reading:
        point = self.problem.space.decode(x)
        launch = command.set_up(point)
        try:
            reading = self.read(command.run(launch, point, self.problem.timeout), x)
        except Exception as error:
            vars(error)["launch"] = launch
            raise
        except BaseException:
            launch.discard()
            raise
        reading = reading if isinstance(reading, Reading) else Reading(reading)
        reading.launch = launch
        return reading

    def read(self, returned: object, x: np.ndarray) -> Reading | float:
        """What the objective `returned` at `x`, checked, and with the constraints' values there."""
        outcome, m = returned if isinstance(returned, Outcome) else None, self.problem.objectives
        value = outcome.value if outcome else returned
        if m == 1:
            number = value if isinstance(value, float) else float(as_numbers(value, "the objective", "one number", ()))
            return Reading(number, self.details(x, outcome)) if outcome or self.problem.constraints else number
        failed = isinstance(value, float) and value != value  # one NaN may stand for all
        values = np.full(m, value) if failed else as_numbers(value, "the objective", f"{m} numbers", (m,))
        return Reading(values, self.details(x, outcome))

    def batch(self, x: np.ndarray) -> Readings:
        """All rows from one call of a batched objective."""
        problem = self.problem
        points, shape = problem.space.decode_rows(x), (len(x), problem.objectives)
        returned = problem.fun(self._upload(points) if self._upload else points, *self.arguments())
        self.returns_arrays = hasattr(returned, "dtype")
        if isinstance(returned, list | tuple) and any(isinstance(item, Outcome) for item in returned):
            if len(returned) != len(x):
                raise BadValue(
                    f"the objective got {len(x)} points, as batched=True, but it returned {len(returned)} outcomes"
                )
            return [self.read(item, row) for item, row in zip(returned, on_host(x), strict=True)]
        outcome = returned if isinstance(returned, Outcome) else None
        expected = f"an array of shape {shape if problem.objectives > 1 else shape[:1]}, as batched=True"
        values = as_numbers(outcome.value if outcome else returned, "the objective", expected, shape)
        if not (outcome or problem.constraints):
            return values
        rows = enumerate(on_host(x))
        return [Reading(values[i], self.details(row, outcome and outcome.row(i, len(x)))) for i, row in rows]

    def details(self, x: np.ndarray, outcome: Outcome | None) -> Details | None:
        problem = self.problem
        if not (outcome or problem.constraints):
            return None
        g: list[float] = []
        found = Details(g)
        for constraint in problem.constraints:
            g += constraint(problem.space.decode(x), found.constraints, found.equalities)
        if outcome:
            own, equalities = (
                named_numbers("constraints", outcome.constraints),
                named_numbers("equalities", outcome.equalities),
            )
            taken = {*found.constraints, *found.equalities}
            found.constraints |= {f"{name} of the outcome" if name in taken else name: v for name, v in own.items()}
            found.equalities |= equalities
            found.info = plain_info(outcome.info)
            # By name, as algorithms need each constraint in the same place at every point.
            g += [own[name] for name in sorted(own)]
            g += [side * equalities[name] - problem.equality_tol for name in sorted(equalities) for side in (-1, 1)]
        return found

    def close(self) -> None:
        self._cleanup.close()
