"""Earlier evaluations, which seed a run and are not paid for again."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..evaluation.evaluations import Details, Evaluations
from ..evaluation.gate import admit, violation
from ..evaluation.objective import Objective
from ..islands.plan import Plan
from ..kernels.ranking import non_dominated
from ..kernels.records import Scores
from ..problem.outcome import Outcome
from ..problem.problem import Problem
from ..support.errors import UsageError
from .tables import variable_column


class Names(NamedTuple):
    """Of the constraints that the objective's `Outcome` has."""

    constraints: list[str]
    equalities: list[str]

    @classmethod
    def of(cls, details: Details | None, problem: Problem) -> "Names":
        def own(named: dict[str, float]) -> list[str]:
            return [n for n in named if not any(n == c.name or n.startswith(f"{c.name}[") for c in problem.constraints)]

        return cls(own(details.constraints), own(details.equalities)) if details else cls([], [])


@dataclass
class Known:
    """A table of distinct points within the bounds."""

    x: np.ndarray
    values: np.ndarray  # as the objective returned them, a column each; NaN for a failure
    columns: dict[str, np.ndarray]  # its other numbers, which may be constraints
    violation: np.ndarray | None  # of the outcomes' constraints, if the table says
    names: Names | None  # None until an evaluation shows which of the columns are constraints

    def column(self, name: str) -> np.ndarray | None:
        return self.columns.get(f"constraint_{name}", self.columns.get(variable_column(name)))

    def require(self, names: Names) -> None:
        """Refuse to go on if known points were taken as feasible without regard to these constraints."""
        considered = [name for kind in self.names or () for name in kind if self.column(name) is not None]
        missing = [name for kind in names for name in kind if name not in considered]
        if missing and self.violation is None:
            raise UsageError(
                f"the objective has the constraint {missing[0]!r}, but known does not say which of its points meet it; "
                "give known a column for each constraint, and then one named violation that is 0 where all are met"
            )

    def evaluations(self, problem: Problem) -> Evaluations:
        """The functions in `constraints=` are called at each point, as they may be new."""
        objective, names = Objective(problem), self.names or Names([], [])
        g, h = ({name: column for name in kind if (column := self.column(name)) is not None} for kind in names)
        complete = bool(g or h) and len(g) + len(h) == len(names.constraints) + len(names.equalities)
        scores, found = Scores(np.column_stack([np.zeros(len(self.x)), self.values])), []
        for i, x in enumerate(self.x):
            outcome = Outcome(None, {n: c[i] for n, c in g.items()}, equalities={n: c[i] for n, c in h.items()})
            failed = not np.isfinite(self.values[i]).all()
            found.append(None if failed else objective.details(x, outcome if complete else None))
            stated = 0.0 if complete or self.violation is None else self.violation[i]
            scores.violation[i] = math.nan if failed else violation(found[-1]) + stated
            admit(scores.array[i], problem.sign)
        return Evaluations.of(self.x, scores, found)


def seeds(known: Evaluations, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Points and the islands that they go to: the best to all, and the next dealt out to fill the populations."""
    ranked = [row for row in known.scores.ranked().tolist() if np.isfinite(known.scores.value[row])]
    if plan.problem.objectives > 1 and ranked:
        front = non_dominated(known.scores.array)
        spread = front[
            np.unique(np.linspace(0, len(front) - 1, sum(plan.populations) - plan.islands + 1).round().astype(int))
        ]
        ranked = list(dict.fromkeys([*spread.tolist(), *ranked]))
    room = [i for place in range(1, max(plan.populations)) for i, n in enumerate(plan.populations) if place < n]
    pairs = [(row, island) for row in ranked[:1] for island in range(plan.islands)] + list(
        zip(ranked[1:], room, strict=False)
    )
    rows, islands = np.array(pairs, int).reshape(-1, 2).T
    return known.x[rows], islands
