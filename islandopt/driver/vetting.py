"""Whether known points are this objective's. Those of a table that proves to be another's are only places to start.

A table's best point is evaluated once more if the answer would come from it, or if its objective is seen to differ.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..algorithms.dominance import non_dominated
from ..evaluation.requests import Request, Scored
from ..problem.problem import Problem
from ..results.tables import value_columns
from ..search.seeds import distinct
from ..trials.evaluations import Details, Evaluations
from . import resuming
from .known import Known, Names

log = logging.getLogger("islandopt")

_SAME = 1e-9  # relative to the size of a column: its numbers may have passed through a spreadsheet
_TYPED = 1e-3  # relative: the most that a number with few digits is taken to have been rounded by
_MOST_CHECKS = 3  # of one table; a second is needed only where rounding has made its best infeasible
_APART = 0.05  # in box widths, between places to start
_SHARE_OF_STARTS = 0.1  # of the budget, at most
_FREE_TO_CHANGE = ("the objective expression", "constraints[")  # they are worked out anew for known points


@dataclass
class _Table:
    known: Known
    scored: Evaluations  # its rows under today's constraints
    changes: list[str]  # between its objective's fingerprint and today's
    left: np.ndarray  # the rows that stand
    checks: int = 0


@dataclass
class Verdict:
    trusted: Evaluations  # with the checks themselves, which come first
    starts: np.ndarray
    checks: list[Scored] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Vetting:
    def __init__(
        self, sources: Sequence[Known], problem: Problem, noisy: bool, versions: dict[str, str] | None
    ) -> None:
        """`versions` is today's fingerprint, if the objective can be seen."""
        self._problem, self._noisy = problem, noisy
        self._tables = []
        for known in sources:
            changes = changes_since(known, versions)
            scored = known.evaluations(problem)
            # A changed program may have been mended, so the points at which it failed may be tried again.
            left = np.flatnonzero(np.isfinite(scored.scores.value) | (not changes))
            self._tables.append(_Table(known, scored, changes, left))
        self._fresh: list[Evaluations] = []
        self._stale: list[Evaluations] = []
        self._checks: list[Scored] = []
        self._notes: list[str] = []

    def verdict(self, evaluate: Callable[[Request], Scored] | None, recheck: bool, budget: int) -> Verdict:
        """`evaluate` is None if the caller makes the evaluations."""
        for table in (table for table in self._tables if table.changes and len(table.left)):
            if self._noisy or not evaluate:  # no one value could show that the change does not matter
                self._distrust(table, table.changes[0])
                continue
            self._check(table, evaluate)
            for objective in range(self._problem.objectives * (self._problem.objectives > 1)):
                if len(table.left):
                    self._check(table, evaluate, objective)
            if len(table.left):
                note = f"{table.known.origin.label} were used although {table.changes[0]}, as their best is the same"
                self._notes.append(note)
                log.warning("known: %s", note)
        while recheck and evaluate and (answering := self._answering()):
            self._check(answering, evaluate)
        return Verdict(self.trusted(), self._starts(budget), self._checks, self._notes)

    def trusted(self) -> Evaluations:
        """All that no check has spoken against. Under noise, each replicate counts."""
        found = self._standing()[0]
        found = found if self._noisy else found[distinct(found, self._problem.space, self._problem.fidelity)]
        return Evaluations.of(found.x, found.scores, found.details)

    def _standing(self) -> tuple[Evaluations, list[_Table | None]]:
        """All that is trusted so far, and the table of each row; None for a check."""
        parts = [*self._fresh, *(table.scored[table.left] for table in self._tables)]
        return Evaluations.joined(parts), [None] * len(self._fresh) + [t for t in self._tables for _ in t.left]

    def _answering(self) -> _Table | None:
        """A table that the answer would come from, with no check to vouch for it."""
        standing, owners = self._standing()
        rows = distinct(standing, self._problem.space, self._problem.fidelity)
        rows = rows[np.isfinite(standing.scores.value[rows]) & ~standing.scores.unranked[rows]]
        if self._problem.objectives > 1:
            front = rows[non_dominated(standing.scores.array[rows])] if len(rows) else rows
            return next((table for row in front if (table := owners[row]) and not table.checks), None)
        return owners[rows[standing.scores[rows].ranked()[0]]] if len(rows) else None

    def _check(self, table: _Table, evaluate: Callable[[Request], Scored], objective: int | None = None) -> None:
        """Its best point. Of a front, that is the middle one, or else the best in one `objective`."""
        problem, scores = self._problem, table.scored.scores[table.left]
        row = table.left[scores.ranked()[0]]
        if problem.objectives > 1:
            front = non_dominated(scores.array)
            row = table.left[front[len(front) // 2 if objective is None else scores.values[front, objective].argmin()]]
        if table.checks >= _MOST_CHECKS and objective is None:
            return self._distrust(table, f"{_MOST_CHECKS} of its best points were not quite what it says")
        table.checks += 1
        if table.scored.scores.value[row] == math.inf or problem.forbids(table.scored.x[row]):
            return self._distrust(table, "none of them can be evaluated to check it")
        x = problem.space.snap(table.scored.x[row].copy())
        depth = 0 if table.known.depths is None else table.known.depths.item(row)
        scored = evaluate(Request(0, np.array([-1 - len(self._checks)]), x[None], depth=depth))
        if isinstance(scored.error, KeyboardInterrupt):
            raise scored.error
        self._checks.append(scored)
        if not len(scored.scores):
            return self._distrust(table, f"at their best the objective now gives an error ({scored.error})", x)
        self._fresh.append(fresh := scored.evaluations(None))
        details = fresh.details[0] or Details()
        if fresh.scores.value[0] == math.inf:
            return self._distrust(table, f"at their best the objective now fails ({details.error})", x)
        table.known.require(Names.of(details, problem))
        twins, exact = np.ones(len(table.left), bool), True
        for name, column, now in self._quantities(table, fresh):
            if not abs(now - column[row]) <= (tolerance := _tolerance(column, row)):
                return self._distrust(table, f"at their best, {name} is now {now:.9g}, not {column[row]:.9g}", x)
            if now != column[row]:
                twins, exact = twins & (np.abs(column[table.left] - column[row]) <= 2 * tolerance), False
        # Where the table has rounded its numbers, a row that is as good up to rounding must not overtake the check.
        table.left = table.left[(table.left != row) & (exact | ~twins)]
        return None

    def _quantities(self, table: _Table, fresh: Evaluations) -> Iterator[tuple[str, np.ndarray, float]]:
        """What the objective itself gave: each one's name, its column in the table, and its value now."""
        known, problem, details = table.known, self._problem, fresh.details[0] or Details()
        for name in known.used_outputs:
            yield name, known.outputs[name], details.info.get(name, math.nan)
        for m, name in enumerate(value_columns(problem.objectives)):
            if name not in known.derived:
                yield name, known.values[:, m], problem.sign * fresh.scores.values[0, m]
        now = details.constraints | details.equalities
        g, h = known.constraints() or ({}, {})
        for name, column in (g | h).items():
            if name in now and name not in known.derived:
                yield name, column, now[name]
        if not set(now) <= {*g, *h} and any(Names.of(details, problem)):
            yield "the violation", table.scored.scores.violation, fresh.scores.violation[0]

    def _distrust(self, table: _Table, why: str, checked: np.ndarray | None = None) -> None:
        self._stale.append(table.scored[table.left])
        table.left = table.left[:0]
        seen = f"; and {table.changes[0]}" if table.changes and checked is not None else ""
        self._notes.append(f"{table.known.origin.label} were only places to start, as {why}{seen}")
        log.warning(
            "known: %s%s. %s are another model's, so they are only places to start. If the objective is noisy, set "
            "noisy=True (--noisy)",
            *(why, seen, _capital(table)),
        )

    def _starts(self, budget: int) -> np.ndarray:
        """A few of the best stale points that lie apart, and apart from the checks."""
        space = self._problem.space
        if not self._stale:
            return np.empty((0, space.dim))
        stale = Evaluations.joined(self._stale)
        ranked = stale.scores.ranked()[: np.isfinite(stale.scores.value).sum()]
        if self._problem.objectives > 1 and len(ranked):
            ranked = np.random.default_rng(0).permutation(non_dominated(stale.scores.array))  # not all from one end
        x = stale.x[ranked[: (len(ranked) + 1) // 2 if self._problem.objectives == 1 else None]]
        width, chosen = np.where(space.high > space.low, space.high - space.low, 1.0), list[np.ndarray]()
        most = max(min(space.dim * self._problem.objectives, int(_SHARE_OF_STARTS * budget)), 1)
        taken = [fresh.x[0] for fresh in self._fresh]
        while len(chosen) < most:
            for other in taken:
                x = x[np.abs((x - other) / width).max(axis=1) > _APART]
            if not len(x):
                break
            chosen.append(self._problem.repair(space.snap(x[0].copy())))
            taken = [x[0]]
        return np.array(chosen).reshape(-1, space.dim)


def changes_since(known: Known, versions: dict[str, str] | None) -> list[str]:
    """Between the fingerprint of the objective that gave the table, and today's."""
    stored = {n: v for n, v in (known.origin.versions or {}).items() if not n.startswith(_FREE_TO_CHANGE)}
    return resuming.objective_changes(stored, versions) if versions else []


def _capital(table: _Table) -> str:
    return "T" + table.known.origin.label[1:]


def _tolerance(column: np.ndarray, row: int) -> float:
    """How far the true number may be from `column[row]`."""
    value = abs(float(column[row]))
    mantissa, _, exponent = np.format_float_scientific(value, trim="-").partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    size = max(value, float(np.median(np.abs(column[np.isfinite(column)]))) if math.isfinite(value) else 0.0)
    return max(_SAME * size, min(0.5 * last_digit, _TYPED * value))
