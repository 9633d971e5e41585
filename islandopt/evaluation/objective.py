"""Calls the user's functions in this process, and checks that what they return is numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..problem.problem import Problem
from ..problem.space import Points
from ..problem.values import as_numbers

FLOATS = frozenset((float, np.float64))


@dataclass(slots=True)
class Reading:
    """What came back for one point, where that is more than one number."""

    values: np.ndarray | float
    constraints: Sequence[float] = ()  # g values, feasible at 0 and below


Readings = np.ndarray | list[Reading | float]  # an array has the values alone, a row a point


class Caller(Protocol):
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

    def point(self, x: np.ndarray) -> Reading | float:
        problem = self.problem
        return self.read(problem.fun(problem.space.decode(x), *problem.args), x)

    def read(self, returned: object, x: np.ndarray) -> Reading | float:
        """What the objective `returned` at `x`, checked, and with the constraints' values there."""
        m = self.problem.objectives
        if m > 1:
            return Reading(as_numbers(returned, "the objective", f"{m} numbers", (m,)), self._constraints(x))
        value = (
            returned if isinstance(returned, float) else float(as_numbers(returned, "the objective", "one number", ()))
        )
        return Reading(value, self._constraints(x)) if self.problem.constraints else value

    def batch(self, x: np.ndarray) -> Readings:
        """All rows from one call of a batched objective."""
        problem = self.problem
        points, shape = problem.space.decode_rows(x), (len(x), problem.objectives)
        returned = problem.fun(self._upload(points) if self._upload else points, *problem.args)
        expected = f"an array of shape {shape if problem.objectives > 1 else shape[:1]}, as batched=True"
        values = as_numbers(returned, "the objective", expected, shape)
        if not problem.constraints:
            return values
        return [Reading(value, self._constraints(row)) for value, row in zip(values, on_host(x), strict=True)]

    def _constraints(self, x: np.ndarray) -> list[float]:
        return [g for constraint in self.problem.constraints for g in constraint(self.problem.space.decode(x))]

    def close(self) -> None:
        pass
