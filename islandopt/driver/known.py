"""Earlier evaluations, which seed a run and are not paid for again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..evaluation.gate import to_score, violation, with_level
from ..evaluation.objective import Objective
from ..kernels.records import Scores
from ..problem.outcome import Outcome
from ..problem.problem import Problem
from ..support.errors import UsageError
from ..trials.evaluations import Details, Evaluations


class Names(NamedTuple):
    """Of the constraints that the objective's `Outcome` has."""

    constraints: list[str]
    equalities: list[str]

    @classmethod
    def of(cls, details: Details | None, problem: Problem) -> "Names":
        def own(named: dict[str, float]) -> list[str]:
            return [n for n in named if not any(n == c.name or n.startswith(f"{c.name}[") for c in problem.constraints)]

        return cls(own(details.constraints), own(details.equalities)) if details else cls([], [])


class Origin(NamedTuple):
    label: str  # for messages
    versions: dict[str, str] | None = None  # the fingerprint of the objective that gave them, if it is stored


@dataclass
class Known:
    """The rows of one table that are within the bounds, or those that are not."""

    x: np.ndarray
    values: np.ndarray  # as the objective returned them, a column each; NaN for a failure
    columns: dict[str, np.ndarray]  # its other numbers, which may be constraints
    violation: np.ndarray | None  # of the outcomes' constraints, if the table says
    names: Names | None  # None until an evaluation shows which of the columns are constraints
    origin: Origin
    # Of a program:
    outputs: dict[str, np.ndarray] = field(default_factory=dict)
    residuals: np.ndarray | None = None
    derived: set[str] = field(default_factory=set)  # the values and constraints that were worked out from outputs
    used_outputs: Sequence[str] = ()  # from these
    depths: np.ndarray | None = None  # of each row's level

    def column(self, name: str) -> np.ndarray | None:
        """Letter case counts only if it has to."""
        spellings, folded = (f"constraint_{name}", name), {n.strip().casefold(): c for n, c in self.columns.items()}
        found = [*map(self.columns.get, spellings), *(folded.get(spelt.casefold()) for spelt in spellings)]
        return next((column for column in found if column is not None), None)

    def require(self, names: Names) -> None:
        """Refuse to go on if known points were taken as feasible without regard to these constraints."""
        considered = [name for kind in self.names or () for name in kind if self.column(name) is not None]
        missing = [name for kind in names for name in kind if name not in considered]
        if missing and self.violation is None:
            raise UsageError(
                f"the objective has the constraint {missing[0]!r}, but known does not say which of its points meet it; "
                "give known a column for each constraint, and then one named violation that is 0 where all are met"
            )

    def constraints(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]] | None:
        """The outcomes' inequalities and equalities, if there are any and the table has them all."""
        names = self.names or Names([], [])
        g, h = ({name: column for name in kind if (column := self.column(name)) is not None} for kind in names)
        return (g, h) if (g or h) and len(g) + len(h) == len(names.constraints) + len(names.equalities) else None

    def evaluations(self, problem: Problem) -> Evaluations:
        """The functions in `constraints=` are called at each point, as they may be new."""
        objective, complete = Objective(problem), self.constraints()
        scores, found = Scores(np.column_stack([np.zeros(len(self.x)), self.values])), list[Details | None]()
        for i, x in enumerate(self.x):
            g, h, info = ({name: c[i] for name, c in part.items()} for part in (*(complete or ({}, {})), self.outputs))
            details, failed = None, not np.isfinite(self.values[i]).all()
            if not failed:
                details = objective.details(x, Outcome(None, g, info, equalities=h) if complete or info else None)
            if details and self.residuals is not None:
                details.residuals = self.residuals[i]
            stated = 0.0 if complete or self.violation is None else self.violation[i]
            scores.violation[i] = math.nan if failed else violation(details) + stated
            to_score(scores.array[i], problem.sign)
            if problem.fidelity and self.depths is not None:
                (details,) = with_level(scores[i : i + 1], [details], problem.fidelity, self.depths.item(i))
            found.append(details)
        return Evaluations.of(self.x, scores, found)
