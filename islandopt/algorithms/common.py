"""Kernels that several algorithms share."""

import math

from ..kernels import Evaluate, Island, Rows, State, better, kernel, stream, uniform
from ..kernels import layout as at
from ..kernels.engine import clip, copy
from ..kernels.ranking import merit


@kernel
def take(s: State, row: int, i: int) -> None:
    """Make trial `row` the island's row `i`. A position and its score always move together."""
    copy(s.trial[row], s.x[i])
    copy(s.trial_score[row], s.score[i])


@kernel
def adopt(s: State, i: int) -> None:
    take(s, i, i)


@kernel
def accept_if_better(s: State, i: int) -> None:
    if better(s.trial_score[i], s.score[i], s.slack):
        take(s, i, i)


@kernel
def claim_migrant(s: State, i: int) -> float:
    """The merit of row `i` if a migrant has taken it over since this was last asked; else infinity."""
    arrived, s.arrived[i] = s.arrived[i], 0
    return merit(s.score[i]) if arrived else math.inf


@kernel
def first_leader(s: State) -> None:
    copy(s.x[0], s.leader)
    copy(s.score[0], s.leader_score)


@kernel
def update_leader(s: State) -> None:
    """Keep the best position that the island has held apart, in `s.leader`. It is for a `Leader` phase."""
    best = s.order[0]
    if better(s.score[best], s.leader_score, s.slack):
        copy(s.x[best], s.leader)
        copy(s.score[best], s.leader_score)


@kernel
def adapt(step: float, success: float, aim: float) -> float:
    """A step, in box widths, grown when the share of successful moves is above `aim` and else shrunk."""
    return min(max(step * (1.0 + 0.5 * (min(success / aim, 3.0) - 1.0)) ** 0.4, 1e-17), 0.5)


@kernel
def within(value: float, parent: float, low: float, high: float) -> float:
    """`value`, or the point half way from `parent` to the bound that it crossed."""
    inside = clip(value, low, high)
    return value if inside == value else 0.5 * inside + 0.5 * parent


@kernel
def scatter(s: State, i: int) -> None:
    r = stream(s, i)
    for j in range(s.dim):
        low = s.start_box[0, j]
        s.trial[i, j] = low + uniform(r, j) * (s.start_box[1, j] - low)


@kernel
def unseeded(s: State) -> int:
    return s.population - s.count[at.SEEDED]


@kernel
def settle(s: State) -> None:
    for i in range(unseeded(s)):
        take(s, i, s.count[at.SEEDED] + i)
    s.count[at.SIZE] = s.population


@kernel
def size(s: State) -> int:
    return s.size


FIRST_POPULATION = (Rows(scatter, unseeded), Evaluate(count=unseeded), Island(settle))
