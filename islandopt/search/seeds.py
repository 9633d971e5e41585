"""Choosing, among evaluated points, those that islands start from."""

import math

import numpy as np

from ..algorithms.dominance import non_dominated
from ..islands.plan import Plan
from ..problem.fidelity import Fidelity
from ..problem.space import Space
from ..results.levels import depth_in
from ..trials.evaluations import Evaluations

SEEDED = 0.5  # of a population that follows a model: the rest keeps it diverse, and shows it any equalities


def distinct(known: Evaluations, space: Space, fidelity: Fidelity | None = None) -> np.ndarray:
    """A row for each point and level, in their order. Of a point that is there twice, the first with a value stands."""
    rows: dict[bytes, int] = {}
    for row, (x, details) in enumerate(zip(known.x, known.details, strict=True)):
        depth = depth_in(details, fidelity) if fidelity else 0
        first = rows.setdefault(key := space.key(x) + b"." * depth, row)
        if known.scores.value[first] == math.inf:
            rows[key] = row
    return np.array(list(rows.values()), int)


def seeds(known: Evaluations, plan: Plan, islands: np.ndarray, fill: float = 1.0) -> tuple[Evaluations, np.ndarray]:
    """Points, and which of `islands` they go to: the best to all, and the next dealt out to `fill` the populations."""
    known = known[known.scores.ranked()]
    if plan.stage.depths:  # A coarse level's models see its points anyway.
        known, islands = known[np.flatnonzero(~known.scores.unranked)], islands[[not plan.depth(i) for i in islands]]
    known = known[distinct(known, plan.problem.space)]  # a noisy run keeps replicates
    ranked, sizes = np.flatnonzero(np.isfinite(known.scores.value)).tolist(), [plan.populations[i] for i in islands]
    room = [
        i for place in range(1, max(sizes, default=0)) for i, n in zip(islands, sizes, strict=True) if place < fill * n
    ]
    if plan.problem.objectives > 1 and ranked:
        front = non_dominated(known.scores.array)
        spread = front[np.unique(np.linspace(0, len(front) - 1, len(room) + 1).round().astype(int))]
        ranked = list(dict.fromkeys([*spread.tolist(), *ranked]))
    pairs = [*((row, island) for row in ranked[:1] for island in islands), *zip(ranked[1:], room, strict=False)]
    rows, targets = np.array(pairs, int).reshape(-1, 2).T
    return known[rows], targets
