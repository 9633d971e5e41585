"""Known points outside the box. They teach the models, and are never evaluated, nor the answer."""

import math
from dataclasses import replace

import numpy as np

from ..problem.problem import Problem
from ..problem.space import Space
from ..trials.evaluations import Evaluations
from .known import Known
from .state import RunState
from .vetting import changes_since

Lessons = tuple[np.ndarray, np.ndarray, np.ndarray]  # points, scores, and the g values of the objective's own


def lessons(state: RunState, versions: dict[str, str] | None) -> tuple[Lessons | None, np.ndarray]:
    """Those that may be believed; and the point of the box that is nearest to the best, if that beats all inside."""
    problem, space = state.plan.problem, state.plan.problem.space
    parts = [(known, _scored(known, problem)) for known in state.setup.outside]
    every = Evaluations.joined([made for _, made in parts])
    inside = state.known or every[:0]
    best = Evaluations.joined([inside, every]).scores.ranked().item(0) - len(inside)
    starts = [every.x[best]] if best >= 0 and every.scores.value[best] < math.inf else []
    starts = [problem.repair(space.snap(np.clip(x, space.low, space.high))) for x in starts]
    believed = [made for known, made in parts if _is_believed(known, state, versions)]
    return _arrays(Evaluations.joined(believed), space) if believed else None, np.reshape(starts, (-1, space.dim))


def _is_believed(known: Known, state: RunState, versions: dict[str, str] | None) -> bool:
    """As the points of its table that are in the box, which can be checked. With none, unless the model has changed."""
    inside = [x for other in state.setup.known if other.origin is known.origin for x in other.x]
    key, trusted = state.plan.problem.space.key, state.known.x if state.known else ()
    standing = len(set(map(key, inside)) & set(map(key, trusted)))  # a check's own point stands in any case
    return standing > 1 or not (len(inside) > 1 or changes_since(known, versions))


def _scored(known: Known, problem: Problem) -> Evaluations:
    """The functions of `constraints=` are not called, as they may have no value there."""
    return known.evaluations(replace(problem, constraints=[]))


def _arrays(made: Evaluations, space: Space) -> Lessons:
    """A fixed variable has no width to measure by, so its earlier values are brought to a spread of 1."""
    x, fixed = made.x.copy(), space.low == space.high
    spreads = np.ptp(np.vstack([x, space.low]), axis=0)
    x[:, fixed] = (space.low + (x - space.low) / np.where(spreads > 0, spreads, 1.0))[:, fixed]
    rows = [details.g if details else [] for details in made.details]
    width = max(map(len, rows))
    g = np.array([row if len(row) == width else [math.inf] * width for row in rows]).reshape(len(rows), width)
    return x, made.scores.array, g
