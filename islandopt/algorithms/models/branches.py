"""How `trust` shares its descents among the *branches* of a space: the sets of variables that can be active.

A branch with many variables looks poor until they are set. So before any descent is polished, each branch gets one from
its best point, the most promising first. Late in the run, the best point of all is polished.
"""

from typing import TypedDict

import numpy as np

from ...kernels.ranking import fitness
from ..base import Context

_LAST_START, _LAST_STEP = 0.7, 0.85  # the run's progress, after which no such descent begins; and none goes on
_RECENT = 1000  # evaluations among which starts are looked for


class Survey(TypedDict):
    visited: list[np.ndarray]  # for each branch that has had a descent, which coordinates are active in it
    is_away: bool  # the present descent is the first in its branch, and another branch has the best point
    is_unpolished: bool  # some descent was cut short


def new_survey() -> Survey:
    return Survey(visited=[], is_away=False, is_unpolished=False)


def held(island: Context) -> np.ndarray:
    """True for the coordinates that a descent leaves as they are."""
    return island.unordered | island.variation.switches | island.variation.structured


def can_move(island: Context, x: np.ndarray) -> bool:
    return bool(((island.width > 0) & ~held(island) & island.variation.active(x)).any())


def _unvisited(island: Context, visited: list[np.ndarray]) -> np.ndarray | None:
    """The best point of the other branches."""
    if not visited or island.progress >= _LAST_START:
        return None
    x, scores, _ = (part[-_RECENT:] for part in island.evaluated)
    known, ranked = {active.tobytes() for active in visited}, np.argsort(fitness(scores), kind="stable")
    points = x[ranked[np.isfinite(scores[ranked, 1])]]
    return next((p for p in points if island.variation.active(p).tobytes() not in known and can_move(island, p)), None)


def moves_on(survey: Survey, island: Context, x: np.ndarray, creeping: bool, lagging: bool) -> bool:
    """Whether the descent at `x` is to be cut short. It is `creeping` if its last steps were short."""
    if not island.variation.is_conditional:
        return False
    if survey["is_away"] and lagging:
        return creeping or island.progress >= _LAST_STEP
    cut = creeping and _unvisited(island, [*survey["visited"], island.variation.active(x)]) is not None
    survey["is_unpolished"] |= cut
    return cut


def ended(survey: Survey, island: Context, x: np.ndarray) -> None:
    if island.variation.is_conditional:
        _visit(survey, island.variation.active(x))
    survey["is_away"] = False


def _visit(survey: Survey, active: np.ndarray) -> None:
    if not any(np.array_equal(active, other) for other in survey["visited"]):
        survey["visited"].append(active)


def is_keen(survey: Survey, island: Context, between_descents: bool) -> bool:
    """Whether `trust` has a use for its whole share, though it is behind the best point."""
    if between_descents:
        return survey["is_unpolished"] or _unvisited(island, survey["visited"]) is not None
    return survey["is_away"]


def next_start(survey: Survey, island: Context) -> np.ndarray | None:
    if (point := _unvisited(island, survey["visited"])) is not None:
        _visit(survey, island.variation.active(point))
        survey["is_away"] = True
    elif survey["is_unpolished"]:
        point, survey["is_unpolished"] = island.evaluated[0][fitness(island.evaluated[1]).argmin()], False
    return point
