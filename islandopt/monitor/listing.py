"""A run of `evaluate` as its user reads it: by its designs and their labels, with no word of a search."""

import numbers
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..driver.view import Observer, RunView
from ..problem.outcome import plain_value
from ..results import tolerances
from ..results.endings import ENDINGS
from ..results.history import Table
from ..results.result import RunResult
from ..results.tables import DESIGNS, RESERVED, forgotten_rows, narrowed, trial_column, value_columns
from ..results.tolerances import YIELDS
from ..support import Plain

Shown = TypeVar("Shown", bound=RunResult)

_OF_A_SEARCH = ("covariance", "remarks")  # These tables take the best point for a fit's optimum.
_MOST_NAMED = 4  # labels, in a line
_CUT_SHORT = {stop: ENDINGS[stop] for stop in ("max_time", "interrupted", "error")}


def identifier(value: object) -> float | str:
    """A variable's value, in a form that is the same in a live run and in its stored tables."""
    return float(value) if isinstance(value, numbers.Real) else re.sub(r" at 0x\w+", "", str(plain_value(value)))


@dataclass(frozen=True)
class Listing:
    """All designs of a run, also those that have yet to be evaluated."""

    kind: str  # list, sample, sweep or scatter
    values: dict[str, np.ndarray]  # identifiers, by each variable's column in the evaluations
    labels: dict[str, list[Plain]]

    @classmethod
    def of(cls, setup: Mapping[str, Plain]) -> "Listing | None":
        return cls(**setup[DESIGNS]) if DESIGNS in setup else None

    @property
    def count(self) -> int:
        return len(next(iter(self.values.values())))

    def rows(self) -> Iterator[tuple[str, ...]]:
        return zip(*(map(str, column.tolist()) for column in self.values.values()), strict=True)

    def places(self, made: Table) -> list[int]:
        """For each evaluation, the index of its design.

        That is its trial's number, unless a design has been evaluated again because its first trial was forgotten.
        """
        designs, trials, void = list(self.rows()), list(map(int, made[trial_column(made)])), forgotten_rows(made)
        points = list(zip(*([str(identifier(cell)) for cell in made[name]] for name in self.values), strict=True))
        places = {n: n for n, point in zip(trials, points, strict=True) if designs[n : n + 1] == [point]}
        taken = {n for n, gone in zip(trials, void, strict=True) if n in places and not gone}
        free = defaultdict[tuple[str, ...], deque[int]](deque)
        for index in sorted(set(range(self.count)) - taken):
            free[designs[index]].append(index)
        for trial, point, gone in sorted(zip(trials, points, void, strict=True)):
            if trial not in places:
                left = free[point] or deque([designs.index(point)])  # After an undo, two trials share a design.
                places[trial] = left[0] if gone else left.popleft()
        return [places[trial] for trial in trials]

    def label_columns(self, made: Table) -> dict[str, str]:
        """Each label's column among the evaluations. One that a result has the name of, as `fun`, is `given_fun`."""
        names = list(made)
        results = {*RESERVED, "forgotten", trial_column(made), *names[: names.index("error")]}
        return {name: f"given_{name}" if name in results else name for name in self.labels}

    def labelled(self, made: Table) -> Table:
        """The evaluations, with the labels after their own columns."""
        if not self.labels:
            return made
        places = self.places(made)
        cells = {name: np.fromiter(labels, object, len(labels))[places] for name, labels in self.labels.items()}
        return made | {column: narrowed(cells[name]) for name, column in self.label_columns(made).items()}

    def name_of_best(self, result: RunResult) -> str:
        """The trial and the labels of the best design, of a run with one objective; empty if there is none."""
        made = result.tables.get("evaluations")
        if not made or not len(rows := best_rows(result)):
            return ""
        place = self.places(made)[rows[0]]
        cells = {name: self.labels[name][place] for name, column in self.label_columns(made).items() if name == column}
        labels = [f"{name}={cell}" for name, cell in cells.items() if cell not in (None, "")]
        return f"trial {made[trial_column(made)][rows[0]]}" + (
            f" ({', '.join(labels[:_MOST_NAMED])})" if labels else ""
        )


def best_rows(result: RunResult) -> np.ndarray:
    """Among the evaluations: the first that has the result's value, or those that have the values of its front."""
    made = result.tables["evaluations"]
    values = np.column_stack([made[name] for name in value_columns(result.setup["n_objectives"])])
    wanted = set(map(tuple, np.reshape(result.fun, (-1, values.shape[1])).tolist()))
    found = np.array([tuple(row) in wanted for row in values.tolist()], bool)
    rows = np.flatnonzero(found & (np.asarray(made.get("violation", 0.0), float) == result.violation))
    return rows if np.ndim(result.fun) else rows[:1]


def presented(result: Shown) -> Shown:
    """The result of `evaluate` with its labels, and a message about its designs. That of a search is left as it is."""
    if (listing := Listing.of(result.setup)) is None:
        return result
    tables = {name: table for name, table in result.tables.items() if name not in _OF_A_SEARCH}
    if "evaluations" in tables:
        tables["evaluations"] = listing.labelled(tables["evaluations"])
    return replace(
        result, tables=tables, message=(_of_parts if listing.kind == "scatter" else _message)(result, listing.count)
    )


class Presenting(Observer):
    """Shows another observer the evaluations with their labels, and the result as it is `presented`."""

    def __init__(self, observer: Observer, listing: Listing) -> None:
        self._observer, self._listing, self.shows_waiting = observer, listing, observer.shows_waiting

    def _view(self, run: RunView) -> RunView:
        def evaluations(first: int | None) -> Table:
            made = self._listing.labelled(run.evaluations(None if first is None else 0))
            return {name: column[first:] for name, column in made.items()}

        return replace(run, evaluations=evaluations if self._listing.labels else run.evaluations)

    def stage(self, text: str) -> None:
        self._observer.stage(text.replace("setting up the islands; an algorithm's first use compiles it", "setting up"))

    def start(self, run: RunView) -> None:
        self._observer.start(self._view(run))

    def update(self, run: RunView) -> None:
        self._observer.update(self._view(run))

    def end(self, run: RunView, result: RunResult) -> None:
        self._observer.end(self._view(run), presented(result))

    def close(self) -> None:
        self._observer.close()


def _of_parts(result: RunResult, count: int) -> str:
    if result.nfev < count or YIELDS not in result.tables:
        state = _CUT_SHORT.get(result.stop, "The run has not ended")
        return f"{state}; {result.nfev:,} of {count:,} evaluations are made."
    best, several = tolerances.of_best(result.tables[YIELDS]), not np.all(result.tables[YIELDS]["best"])
    parts, chance = best["parts"][0], tolerances.percent(best["chance"][0], best["error"][0])
    found = f"Of {parts:,} parts{' of the best design' * several}, {parts - best['broken'][0]:,} met every constraint"
    return f"{found}: a chance of {chance}{f'; {result.nfail:,} evaluations failed' * bool(result.nfail)}."


def _message(result: RunResult, count: int) -> str:
    made = result.tables.get("evaluations", {})
    void = int(forgotten_rows(made).sum())
    done = min(max(result.nfev, len(made.get("error", ())) - void), count)
    failed = max(result.nfail, sum(map(bool, made.get("error", ()))) - void)
    parts = [f"{done:,} of {count:,} designs are evaluated"]
    if done == count:
        parts = [f"All {count:,} designs are evaluated" if count > 1 else "The design is evaluated"]
    elif result.stop in _CUT_SHORT:
        parts.insert(0, _CUT_SHORT[result.stop])
    if failed:
        parts.append(f"{failed:,} failed")
    if "violation" in made and done > failed:
        feasible = np.count_nonzero(np.asarray(made["violation"], float) == 0)
        if count == 1:
            parts.append("it met every constraint" if feasible else "it broke a constraint")
        else:
            parts.append(f"{format(feasible, ',') if feasible else 'none'} met every constraint")
    return "; ".join(parts) + "."
