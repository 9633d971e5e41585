"""Evaluating a stored run's best again, and finding out which of its values are false if that one is.

A difference has one of three causes. Noise shows in repeats at the same point. A changed objective, or a solver that
is out of order now, shows at control points from other times of the run. What is left is a false stored value, such as
the zero of a solver that was out of order then. Checks go on until the best that is left has been confirmed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..evaluation.programs.keeping import Directory
from ..evaluation.requests import Request, Scored
from ..kernels.records import Scores
from ..results.tables import value_columns
from ..support.errors import DifferentRun
from ..trials.evaluations import Details, Evaluations
from . import resuming

_SAME = 1e-9  # the relative difference up to which a number has been reproduced
_SAME_NEAR_ZERO = 1e-13  # the same for a number near 0, relative to its usual size in the run
_DRIFT = 1e-3  # the relative difference that another machine, or another version of a solver, may make everywhere
_REPEATS = 4  # the most evaluations at one point, after the first, to see whether the objective is noisy
_NOISE = 8.0  # a stored value is put down to noise if it is within so many times the range of its repeats
_VIOLATION = "the violation"

Quantities = dict[str, float]  # the numbers of one evaluation, by name


class Audit:
    """Afterwards `rows` has the true values, and the rows in `false` differ from those that were `stored`."""

    def __init__(self, stored: Evaluations, evaluate: Callable[[Request], Scored], sign: float, residuals: int) -> None:
        """`residuals` is the number that a whole evaluation of a fit has."""
        self.stored, self._evaluate, self._sign, self._residuals = stored, evaluate, sign, residuals
        self.rows = replace(stored, scores=stored.scores.copy(), details=list(stored.details))
        self.false: list[int] = []
        self.withdrawn = 0  # how many of the false rows were failed with no evaluation
        self.finding = ""  # what the best gave, if that was not its stored value
        self.calls = 0
        self.directories: dict[int, Directory] = {}  # those of a program's checks, by row
        self._fresh: dict[int, Evaluations] = {}  # the latest check of each row
        self._settled = np.zeros(len(stored), bool)  # confirmed, corrected or withdrawn
        self._control: int | None = None
        self._repeats, self._drifts = _REPEATS, False

    def run(self) -> None:
        """Raises `DifferentRun` if the objective gives other values everywhere."""
        best = self.leaders()[0]
        holds = self._holds(best)
        if not self._agrees(best, self._fresh[best]):
            self.finding = self._in_words(best)
        if holds or not self._find_control(best) or self._agrees(best, self._fresh[best]):
            return
        self._correct(best)
        self._follow_up(best)
        while unsettled := [row for row in self.leaders() if not self._settled[row]]:
            if self._is_disproved(unsettled[0]):
                self._follow_up(unsettled[0])

    def leaders(self) -> list[int]:
        """The best row; or of a front, the best in each objective, with the likeliest to be false first."""
        scores = self.rows.scores
        usable = np.flatnonzero(np.isfinite(scores.value))
        if not len(usable):
            return []
        ends: list[tuple[bool, int, int, int]] = []
        for column in scores.values.T:
            row = usable[np.lexsort((column[usable], scores.violation[usable]))[0]]
            ends.append((column[row] != 0, -int(np.sum(column == column[row])), len(ends), int(row)))
        return [row for *_, row in sorted(ends)]

    def _check(self, row: int) -> Evaluations:
        """Evaluate the row's point. An error is a failed point."""
        stored = self.stored[[row]]
        island, number = (stored.island.item(0), stored.number) if stored.island[0] >= 0 else (0, np.array([-1]))
        scored = self._evaluate(Request(island, number, stored.x.copy()))
        self.calls += 1
        if isinstance(scored.error, KeyboardInterrupt):
            raise scored.error
        if len(scored.scores):
            fresh = scored.evaluations(None).whole(self._residuals)
        else:
            failed = Scores.filled(1, stored.scores.values.shape[1], math.inf)
            fresh = replace(stored, scores=failed, details=[Details(error=repr(scored.error))])
        if scored.directories and len(scored.scores):
            self.directories[row] = scored.directories[0]
        self._fresh[row] = fresh
        return fresh

    def _holds(self, row: int) -> bool:
        """Whether the objective gives the stored numbers again, or such scattered ones that noise may explain them."""
        draws: list[Quantities] = []
        for _ in range(1 + self._repeats):
            if self._agrees(row, fresh := self._check(row)):
                return True
            draws.append(_judged(fresh, 0))
            if draws[-1] in draws[:-1]:
                return False
            if not self._differing(row, draws):
                return True
        return False

    def _agrees(self, row: int, fresh: Evaluations) -> bool:
        return not self._differing(row, [_judged(fresh, 0)])

    def _differing(self, row: int, draws: list[Quantities]) -> list[str]:
        """The row's numbers that these evaluations at its point speak against."""
        names = []
        numbers, details = _judged(self.stored, row), self.stored.details[row]
        if details and details.g:  # the violation follows from the constraints, whose sizes say more
            del numbers[_VIOLATION]
        for name, stored in numbers.items():
            now = [draw[name] for draw in draws if math.isfinite(draw.get(name, math.nan))]
            if stored in (draw.get(name) for draw in draws):
                continue
            if not now or not math.isfinite(stored):
                names.append(name)
                continue
            usual, scatter = self._usual_size(name), _NOISE * (max(now) - min(now))
            rounding = max(_SAME * abs(stored), _SAME_NEAR_ZERO * usual)
            drift = _DRIFT * max(abs(stored), usual) if self._drifts else 0.0
            if abs(np.mean(now) - stored) > max(rounding, drift, scatter):
                names.append(name)
        return names

    def _usual_size(self, name: str) -> float:
        sizes = np.abs(self._columns[name][np.isfinite(self._columns[name])])
        return float(np.median(sizes)) if len(sizes) else 0.0

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """Each number of the stored evaluations, by name. It is NaN in a row that lacks it."""
        columns: dict[str, np.ndarray] = {}
        for row in np.flatnonzero(np.isfinite(self.stored.scores.value)).tolist():
            for name, number in (_judged(self.stored, row) | _informative(self.stored, row)).items():
                if name not in columns:
                    columns[name] = np.full(len(self.stored), math.nan)
                columns[name][row] = number
        return columns

    def _sharing(self, row: int) -> Iterator[np.ndarray]:
        """For each number of the row that its check did not give: which rows have that very number."""
        fresh = _judged(self._fresh[row], 0) | _informative(self._fresh[row], 0)
        for name, column in self._columns.items():
            if name != _VIOLATION and fresh.get(name) != column[row]:
                yield column == column[row]

    def _find_control(self, suspect: int) -> bool:
        """Whether some other stored value holds. False if the objective gives no values, and so disproves none."""
        values = self.stored.scores.value
        _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
        others = np.isfinite(values) & (np.arange(len(values)) != suspect)
        # A value that many points have, such as a penalty, would hold under a changed objective too.
        telling = others & (counts[groups] == 1) & ~np.any([np.zeros_like(others), *self._sharing(suspect)], axis=0)
        controls = _spread(np.flatnonzero(telling if telling.any() else others))
        for row in controls:
            if not self._holds(row):
                self._drifts = True
                self._drifts = self._agrees(row, self._fresh[row])
                if not self._drifts:
                    continue
            self._control, self._settled[row] = row, True
            if self._drifts or self._agrees(row, self._fresh[row]):  # the objective is free of noise
                self._repeats = 0
            for earlier in controls[: controls.index(row)]:
                self._is_disproved(earlier)
            return True
        if any(np.isfinite(self._fresh[row].scores.value[0]) for row in (suspect, *controls)):
            raise self._refusal()
        return False

    def _is_disproved(self, row: int) -> bool:
        """Check the row, and correct it if need be."""
        self._settled[row] = True
        if self._holds(row):
            return False
        assert self._control is not None
        if self._fresh[row].scores.value[0] == math.inf and not self._holds(self._control):  # it has just broken down
            raise self._refusal()
        self._correct(row)
        return True

    def _follow_up(self, row: int) -> None:
        """Fail the rows that have one of this row's false numbers, if a sample of them proves false too.

        A solver that is out of order returns at once, so there may be too many to pay for.
        """
        for sharing in self._sharing(row):
            if (sharing & self._settled & ~np.isin(np.arange(len(sharing)), self.false)).any():
                continue  # some point really has this number
            if all(map(self._is_disproved, _spread(np.flatnonzero(sharing & ~self._settled)))):
                for other in np.flatnonzero(sharing & ~self._settled).tolist():
                    self._withdraw(other)

    def _correct(self, row: int) -> None:
        self.rows.scores.array[row] = self._fresh[row].scores.array[0]
        self.rows.details[row], self._settled[row] = self._fresh[row].details[0], True
        self.false.append(row)

    def _withdraw(self, row: int) -> None:
        self.rows.scores.array[row] = math.inf
        self.rows.details[row] = Details(error="withdrawn: it had a number that proved false at other points")
        self._settled[row] = True
        self.false.append(row)
        self.withdrawn += 1

    def _in_words(self, row: int) -> str:
        fresh, stored = self._fresh[row], self.stored[[row]]
        now, then = _judged(fresh, 0), _judged(stored, 0)
        if np.array_equal(fresh.scores.array, stored.scores.array):
            name = self._differing(row, [now])[0]
            values = f"{now.get(name, math.nan):.15g} for {name}, not the stored {then[name]:.15g}"
        else:
            reason = f" ({details.error})" if (details := fresh.details[0]) and details.error else ""
            new, old = (resuming.in_words(made.scores[0], self._sign) for made in (fresh, stored))
            values = f"{new}{reason}, not the stored {old}"
        return f"the objective now gives {values}, at the stored best point"

    def _refusal(self) -> DifferentRun:
        return DifferentRun(
            f"{self.finding}, and gives another value at the other stored points that were tried too. If it is out of "
            "order just now, mend that and repeat this call. If it or its data has changed, use a new directory, with "
            "this one as `x0`. If it is noisy, start afresh with noisy=True (--noisy)"
        )


def _judged(made: Evaluations, row: int) -> Quantities:
    """The numbers by which an evaluation is ranked."""
    violation, *values = made.scores.array[row].tolist()
    numbers = dict(zip(value_columns(len(values)), values, strict=True))
    named = details.constraints | details.equalities if (details := made.details[row]) else {}
    return numbers | {f"`{name}`": float(number) for name, number in named.items()} | {_VIOLATION: violation}


def _informative(made: Evaluations, row: int) -> Quantities:
    """Its other numbers, such as a program's outputs. They may differ freely, as a time does."""
    info = details.info if (details := made.details[row]) else {}
    return {f"info {name}": number for name, number in info.items() if isinstance(number, float)}


def _spread(rows: np.ndarray) -> list[int]:
    """The first, the last and the middle one, as an outage lasts for a stretch of the run."""
    return list(dict.fromkeys(rows[[0, -1, len(rows) // 2]].tolist())) if len(rows) else []
