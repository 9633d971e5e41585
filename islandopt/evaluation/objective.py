"""Calls the user's functions in this process, and checks what they return."""

import contextlib
import copy
import math
import reprlib
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, cast

import numpy as np

from ..problem.newton import jacobian_at
from ..problem.outcome import Judged, Outcome, named_numbers, plain_info
from ..problem.problem import Problem
from ..problem.space import Points, by_name
from ..problem.values import BadValue, as_numbers
from ..trials.evaluations import Details
from .per_worker import PerWorker
from .programs.command import Command
from .programs.launch import Launch

OUTSIDE = "not called, as a constraint with keep_feasible is broken"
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

    def at(self, depth: int) -> "Caller": ...

    def point(self, x: np.ndarray) -> Reading | float: ...

    def batch(self, x: np.ndarray) -> Readings: ...

    def without_value(self, x: np.ndarray, error: str) -> Reading: ...

    def jacobian(self, x: np.ndarray, details: Details) -> np.ndarray: ...

    def close(self) -> None: ...


def on_host(x: np.ndarray) -> np.ndarray:
    """`x`, which may be a CuPy array."""
    return x.get() if hasattr(x, "get") else x


def _pair(returned: object) -> tuple[object, object]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise BadValue(f"with jac=True the objective must return (value, derivatives), not {reprlib.repr(returned)}")
    return returned[0], returned[1]


def _in_parts(value: Any, *row: int) -> object:
    """Of complex numbers, the real parts and then the imaginary ones. `row` is the shape of what stays together."""
    with contextlib.suppress(TypeError, ValueError):
        if np.iscomplexobj(value):
            return np.concatenate([np.reshape(part(value), (-1, *row)) for part in (np.real, np.imag)])
    return value


def _rows(returned: Any, n: int) -> list[object]:
    """What a batched objective returned for each of `n` points."""
    if isinstance(returned, Outcome):
        return [replace(returned.row(i, n), value=value) for i, value in enumerate(_rows(returned.value, n))]
    if not hasattr(returned, "__len__") or getattr(returned, "ndim", 1) == 0 or len(returned) != n:
        raise BadValue(f"the objective got {n} points, as batched=True, but it returned {reprlib.repr(returned)}")
    return list(returned)


class Objective:
    def __init__(self, problem: Problem, upload: Callable[[Points], Points] | None = None) -> None:
        """`upload` moves a batch to the device, if the objective wants it there."""
        self.problem, self._upload = problem, upload
        self._args: tuple[object, ...] | None = None
        self._residuals = 0  # how many there have been
        self._guarded = problem.guarded and not problem.told
        self.returns_arrays = False  # its latest batch gave values alone
        self._cleanup, self._opening = contextlib.ExitStack(), threading.Lock()
        self.setting, self._owner = problem.setting(0), self  # its level; and the one that opens the arguments

    def at(self, depth: int) -> Self:
        """The same at another level."""
        other = copy.copy(self)
        other.setting = self.problem.setting(depth)
        return other

    def arguments(self) -> tuple[object, ...]:
        """`args`, with each `PerWorker` opened."""
        if self._owner is not self:
            return self._owner.arguments()
        if self._args is None:
            with self._opening, contextlib.ExitStack() as opened:
                if self._args is None:
                    self._args = tuple(a.open(opened) if isinstance(a, PerWorker) else a for a in self.problem.args)
                    self._cleanup.push(opened.pop_all())
        return self._args

    def point(self, x: np.ndarray) -> Reading | float:
        problem = self.problem
        if self._guarded and problem.forbids(x):
            return self.refused(x)
        if isinstance(problem.fun, Command):
            return self._launched(problem.fun, x)
        return self.read(problem.fun(problem.point_for(problem.fun, x), *self.arguments(), **self.setting), x)

    def refused(self, x: np.ndarray) -> Reading:
        """A point at which the objective may not be called."""
        problem = self.problem
        broken = [c.name for c in problem.kept if c.comparison and c.forbids(problem.space.decode(x))]
        details = self.details(x, None) or Details()
        details.error = f"not evaluated, as it breaks {broken[0]}" if broken else OUTSIDE
        for screen in problem.screens:
            details.g = [*details.g, *screen(problem.space.decode(x), details.constraints, details.equalities)]
        return Reading(math.nan, details)

    def without_value(self, x: np.ndarray, error: str) -> Reading:
        """A point with no value, which its constraints can still rank."""
        details = self.details(x, None) or Details()
        details.error = error
        return Reading(math.nan, details)

    def jacobian(self, x: np.ndarray, details: Details) -> np.ndarray:
        """Those of `jac`; and by differences those of the constraints, unless the objective has some of its own."""
        problem, space, given = self.problem, self.problem.space, details.jacobian
        if callable(problem.jac):
            returned = problem.jac(problem.point_for(problem.jac, x), *self.arguments(), **self.setting)
            given = self._derivatives(returned, details)
        assert given is not None
        jacobian = given * space.stretch(x) * problem.sign
        if not problem.constraints or len(problem.g(x)) != len(details.g):
            return jacobian
        return np.vstack([jacobian, jacobian_at(problem.g, x, np.array(details.g), space)])

    def _derivatives(self, returned: object, details: Details) -> np.ndarray:
        space, rows = self.problem.space, 1 if details.residuals is None else len(details.residuals)
        if isinstance(returned, Mapping):
            if unknown := set(returned) - set(space.names):
                raise BadValue(f"jac returned a derivative for {unknown.pop()!r}, which is no variable")
            sizes = {name: len(space.coordinates_of(name)) for name in space.names}
            parts = (np.reshape(returned.get(name, np.zeros(rows * n)), (-1, n)) for name, n in sizes.items())
            returned = np.hstack(list(parts))
        expected = f"an array of shape {(rows, space.dim)}" if self.problem.residuals else f"{space.dim} numbers"
        return as_numbers(
            _in_parts(returned.toarray() if hasattr(returned, "toarray") else returned, space.dim),
            "jac",
            expected,
            (rows, space.dim),
        )

    def _set_up(self, command: Command, x: np.ndarray) -> Launch:
        return command.set_up({**by_name(self.problem.space.decode(x)), **self.setting}, self.problem.space.reals)

    def _launched(self, command: Command, x: np.ndarray) -> Reading:
        problem = self.problem
        launch = self._set_up(command, x)
        try:
            reading = self.read(command.run(launch, launch.values, problem.timeout, problem.residuals), x)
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
        if self.problem.jac is not True:
            return self._read(returned, x)
        if isinstance(returned, float) and not math.isfinite(returned):
            return returned
        value, derivatives = _pair(returned)
        reading = self._read(value, x)
        reading = reading if isinstance(reading, Reading) else Reading(reading)
        reading.details = reading.details or Details()
        if math.isfinite(reading.values):
            reading.details.jacobian = self._derivatives(derivatives, reading.details)
        return reading

    def _fitted(self, value: object, details: Details) -> Reading:
        # Masked residuals are gaps in the data. Should there be more of them at some points, those points fail.
        masked = isinstance(value, np.ma.MaskedArray)
        residuals = as_numbers(
            _in_parts(cast(np.ma.MaskedArray, value).compressed() if masked else value),
            "the objective",
            "its residuals",
        )
        if np.isfinite(residuals).all():
            self._residuals = self._residuals or len(residuals)
            tolerant = masked or self.problem.skip_errors or isinstance(self.problem.fun, Command)
            if not (tolerant or 0 < len(residuals) == self._residuals):
                raise BadValue(
                    "the objective must return the same number of residuals each time, and at least one; it returned "
                    f"{self._residuals}, and then {len(residuals)}. With on_error='skip', too few make a failed point"
                    + ". Each level must give them at the same places"
                    * bool(self.problem.fidelity)
                )
            if not len(residuals):
                return Reading(math.nan, replace(details, error="it gave no residuals"))
            details.residuals = residuals
        with np.errstate(over="ignore"):
            return Reading(float(np.square(residuals).sum()), details)

    def _read(self, returned: object, x: np.ndarray) -> Reading | float:
        outcome, m = returned if isinstance(returned, Outcome) else None, self.problem.objectives
        value = outcome.value if outcome else returned
        if self.problem.residuals:
            return self._fitted(value, self.details(x, outcome) or Details())
        if m == 1:
            number = value if isinstance(value, float) else float(as_numbers(value, "the objective", "one number", ()))
            return Reading(number, self.details(x, outcome)) if outcome or self.problem.constraints else number
        failed = isinstance(value, float) and value != value  # one NaN may stand for all
        values = np.full(m, value) if failed else as_numbers(value, "the objective", f"{m} numbers", (m,))
        return Reading(values, self.details(x, outcome))

    def batch(self, x: np.ndarray) -> Readings:
        """All rows from one call of a batched objective."""
        forbidden = np.array([self.problem.forbids(row) for row in on_host(x)]) if self._guarded else np.zeros(0, bool)
        if not forbidden.any():
            return self._batch(x)
        x = on_host(x)
        rest = (
            Reading(r) if isinstance(r, np.ndarray) else r
            for r in (() if forbidden.all() else self._batch(x[~forbidden]))
        )
        return [self.refused(row) if outside else next(rest) for row, outside in zip(x, forbidden, strict=True)]

    def _batch(self, x: np.ndarray) -> Readings:
        problem = self.problem
        points, shape = problem.space.decode_rows(x), (len(x), problem.objectives)
        returned = problem.fun(self._upload(points) if self._upload else points, *self.arguments(), **self.setting)
        self.returns_arrays = hasattr(returned, "dtype")
        if problem.residuals or problem.jac is True:
            parts = [_rows(part, len(x)) for part in (_pair(returned) if problem.jac is True else [returned])]
            items = zip(*parts, strict=True) if problem.jac is True else parts[0]
            return [self.read(item, row) for item, row in zip(items, on_host(x), strict=True)]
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
            g += constraint(problem.point_for(constraint.function, x), found.constraints, found.equalities)
        if outcome:
            own, equalities = (
                named_numbers("constraints", outcome.constraints),
                named_numbers("equalities", outcome.equalities),
            )
            taken = {*found.constraints, *found.equalities}
            found.constraints |= {f"{name} of the outcome" if name in taken else name: v for name, v in own.items()}
            found.equalities |= equalities
            found.info = plain_info(outcome.info)
            if isinstance(outcome, Judged):
                behind = outcome.entries
                found.entries = {len(g) + i: behind[name] for i, name in enumerate(sorted(own)) if name in behind}
            # By name, as algorithms need each constraint in the same place at every point.
            g += [own[name] for name in sorted(own)]
            g += [side * equalities[name] - problem.equality_tol for name in sorted(equalities) for side in (-1, 1)]
        return found

    def close(self) -> None:
        self._cleanup.close()
