"""Evaluations that have been made, with all that is known of them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels.records import Scores
from ..problem.entries import Entries
from ..support import Plain
from .purposes import Purpose

FORGOTTEN = "forgotten"  # The error of an evaluation that is void begins so.


@dataclass(slots=True)
class Details:
    """What there is to say of one evaluation beside its score."""

    g: Sequence[float] = ()  # as algorithms see the constraints: feasible at 0 and below, an equality as two
    constraints: dict[str, float] = field(default_factory=dict)  # as the user knows them, by name
    equalities: dict[str, float] = field(default_factory=dict)
    info: dict[str, Plain] = field(default_factory=dict)
    error: str | None = None  # why it failed, in a line
    residuals: np.ndarray | None = None
    # By the coordinates: a row for the value or each residual, and then each g if known.
    jacobian: np.ndarray | None = None
    forgotten: bool = False  # the user has declared it void
    entries: Entries = field(default_factory=dict)  # behind those of the g values that are the worst of a vector
    purpose: Purpose | None = None

    def cut_short(self, residuals: int) -> "Details":
        """As a failed point, which should have had so many `residuals`."""
        error = f"it gave only {residual_count(self)} of the {residuals} residuals"
        return replace(self, error=error, residuals=None, jacobian=None)


def residual_count(details: Details | None) -> int:
    return 0 if details is None or details.residuals is None else len(details.residuals)


def most_residuals(evaluations: "Evaluations | None") -> int:
    return max(map(residual_count, filter(None, evaluations.details)), default=0) if evaluations else 0


def failure_kind(reason: str) -> str:
    """Reasons that differ only in their numbers are of one kind, unless that is an exit status."""
    return re.sub(r"(?<!status )(?<![\w.])-?\d+\.?\d*([eE][-+]?\d+)?", "#", reason)


@dataclass(slots=True)
class Evaluations:
    """A row an evaluation. Island and number tell each from every other of its run."""

    turn: np.ndarray  # with those two, its place in an order that is the same on any workers
    island: np.ndarray
    number: np.ndarray
    seconds: np.ndarray
    x: np.ndarray
    scores: Scores
    details: list[Details | None]
    # When each ended, in seconds of the calendar, and a number for its thread. NaN or None for quick evaluations.
    spans: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.details)

    def __getitem__(self, rows: np.ndarray | list[int] | slice) -> "Evaluations":
        details = self.details[rows] if isinstance(rows, slice) else [self.details[row] for row in rows]
        columns = (column[rows] for column in (self.turn, self.island, self.number, self.seconds, self.x))
        spans = None if self.spans is None else self.spans[rows]
        return Evaluations(*columns, self.scores[rows], details, spans)  # type: ignore[call-arg, arg-type]

    def whole(self, residuals: int) -> "Evaluations":
        """With each one failed that has fewer `residuals`. A solver that stops early would else have the best fit."""
        rows = enumerate(self.details if residuals else ())
        short = {row: details for row, details in rows if details and 0 < residual_count(details) < residuals}
        if not short:
            return self
        judged = replace(self, scores=self.scores.copy(), details=list(self.details))
        for row, details in short.items():
            judged.scores.array[row], judged.details[row] = math.inf, details.cut_short(residuals)
        return judged

    def voided(self, rows: Iterable[int]) -> "Evaluations":
        """With these rows forgotten. Such a row has no value, like a failed one, but still shows what was returned."""
        void = replace(self, scores=self.scores.copy(), details=list(self.details))
        for row in rows:
            had = self.details[row] or Details()
            error = f"{FORGOTTEN}, after it had failed: {had.error}" if had.error else FORGOTTEN
            void.scores.array[row] = math.inf
            void.details[row] = Details(
                (), had.constraints, had.equalities, had.info, error, forgotten=True, purpose=had.purpose
            )
        return void

    @property
    def forgotten(self) -> np.ndarray:
        return np.array([bool(details and details.forgotten) for details in self.details], bool)

    def keys(self) -> list[tuple[int, int]]:
        return list(zip(self.island.tolist(), self.number.tolist(), strict=True))

    @classmethod
    def of(cls, x: np.ndarray, scores: Scores, details: list[Details | None]) -> "Evaluations":
        """Evaluations that belong to no island."""
        nobody = np.full(len(x), -1)
        return cls(nobody, nobody, np.arange(len(x)), np.zeros(len(x)), x, scores, details)

    @classmethod
    def joined(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        if len(parts) == 1:
            return parts[0]
        names = "turn", "island", "number", "seconds", "x"
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        details = [details for part in parts for details in part.details]
        if any(part.spans is not None for part in parts):
            columns["spans"] = np.concatenate(
                [np.full((len(p), 2), math.nan) if p.spans is None else p.spans for p in parts]
            )
        return cls(**columns, scores=Scores.joined(part.scores for part in parts), details=details)

    def canonical_rows(self) -> np.ndarray:
        """The rows in the run's order. Of an evaluation that was made twice, after a fault, the later stands."""
        latest = np.lexsort((np.arange(len(self)), self.number, self.island))
        last = np.append((np.diff(self.number[latest]) != 0) | (np.diff(self.island[latest]) != 0), True)
        rows = latest[last[: len(self)]]
        return rows[np.argsort(self.turn[rows], kind="stable")]


class Failures:
    """Counts by reason. Reasons that differ only in their numbers are one, which is shown as it first came."""

    def __init__(self, reasons: Iterable[str] = ()) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self.add(reasons)

    def add(self, reasons: Iterable[str]) -> None:
        for reason in reasons:
            kind = failure_kind(reason)
            self._counts[kind] += 1
            self._examples.setdefault(kind, reason)

    @property
    def total(self) -> int:
        return self._counts.total()

    def most_common(self, n: int) -> list[tuple[str, int]]:
        return [(self._examples[kind], count) for kind, count in self._counts.most_common(n)]
