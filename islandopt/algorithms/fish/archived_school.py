"""The moves of multi-objective FSS about a crowding archive: as in its author's workspace, and axis by axis.

The first `population` rows are the school, and the archive follows. A migrant may land in either.
"""

import math

import numpy as np

from ...kernels import Columns, Evaluate, Island, Rows, State, better, cauchy, integer, kernel, stream, uniform
from ...kernels import layout as at
from ...kernels.engine import clip, copy
from ...kernels.exchange import distance
from ...kernels.ranking import crowding
from ..common import adopt, take
from .fss import hatch, step, volition

ARCHIVE = 100  # rows


@kernel
def move_row(s: State, source: int, target: int) -> None:
    copy(s.x[source], s.x[target])
    copy(s.score[source], s.score[target])


@kernel
def covers(a: np.ndarray, b: np.ndarray, slack: float) -> bool:
    same = True
    for m in range(len(a)):
        same = same and a[m] == b[m]
    return same or better(a, b, slack)


@kernel
def archive(s: State) -> None:
    """Take in the fish that nothing there beats, drop the most crowded, and leave each row's room in `s.room`."""
    first, end, key = s.population, s.size, s.sort_key
    for i in range(s.population):
        wanted = True
        for row in range(first, end):
            wanted = wanted and not covers(s.score[row], s.score[i], s.slack)
        for row in range(end - 1 if wanted else 0, first - 1, -1):
            if better(s.score[i], s.score[row], s.slack):
                end -= 1
                move_row(s, end, row)
        if wanted:
            move_row(s, i, end)
            end += 1
    rows, n = s.score[first:], end - first
    for i in range(n):
        key[i, 0] = 0.0
    for i in range(n):
        s.room[i] = crowding(rows, n, key, i)
    while n > ARCHIVE:
        tightest = 0
        for i in range(n):
            tightest = i if s.room[i] < s.room[tightest] else tightest
        room = crowding(rows, n, key, tightest)  # removals only add room, so stale values are safe to scan
        if room <= s.room[tightest]:
            n -= 1
            move_row(s, first + n, first + tightest)
            room = s.room[n]
        s.room[tightest] = room
    s.count[at.SIZE] = first + n


@kernel
def begin(s: State) -> None:
    for i in range(s.population):
        s.weight[i] = 100.0


@kernel
def guide(s: State, i: int) -> int:
    """An archived row, by roulette on its room. An end of the front counts as the roomiest of the others, twice."""
    n, most, total = s.size - s.population, 0.0, 0.0
    for row in range(n):
        most = max(most, s.room[row] if s.room[row] < math.inf else 0.0)
    for row in range(n):
        total += min(s.room[row], 2.0 * most) + 1e-12
    left = total * uniform(stream(s, i), 1)
    for row in range(n):
        left -= min(s.room[row], 2.0 * most) + 1e-12
        if left <= 0.0:
            return s.population + row
    return s.size - 1


@kernel
def approach(s: State, i: int) -> None:
    target = s.x[guide(s, i)]
    gap = math.sqrt(distance(s.box, s.x[i], target))
    share = step(s) * uniform(stream(s, i), 0) / gap if gap > 0.0 else 0.0
    for j in range(s.dim):
        s.trial[i, j] = s.x[i, j] + share * (target[j] - s.x[i, j])


@kernel
def approach_by_axes(s: State, i: int) -> None:
    """All the way to the guide on most axes, and a heavy-tailed step on about two. Without those, the school could
    never leave the hull of its archive."""
    r, target = stream(s, i), s.x[guide(s, i)]
    forced = integer(r, 0, s.dim)
    for j in range(s.dim):
        s.trial[i, j] = target[j] if uniform(r, 2 + 3 * j) < 0.8 else s.x[i, j]
        if j == forced or uniform(r, 3 + 3 * j) * s.dim < 0.5:
            s.trial[i, j] += 0.5 * step(s) * cauchy(r, 4 + 3 * j) * (s.high[j] - s.low[j])


@kernel
def elbow_room(s: State, score: np.ndarray) -> float:
    """The crowding distance that `score` would have in the archive."""
    total = 0.0
    for m in range(1, len(score)):
        below, above, least, most = -math.inf, math.inf, score[m], score[m]
        for row in range(s.population, s.size):
            value = s.score[row, m]
            least, most = min(least, value), max(most, value)
            below = max(below, value) if value < score[m] else below
            above = min(above, value) if value > score[m] else above
        total += (above - below) / (most - least) if least < most < math.inf else 0.0
    return total


@kernel
def judge(s: State, i: int) -> None:
    """The outcome, in `s.gain`, is 1 or -1 by dominance, and else 0."""
    s.gain[i] = int(better(s.trial_score[i], s.score[i], s.slack)) - int(better(s.score[i], s.trial_score[i], s.slack))
    s.weight[i] = clip(s.weight[i] + s.gain[i], 1.0, 1000.0)
    for j in range(s.dim):
        s.shift[i, j] = s.trial[i, j] - s.x[i, j]


@kernel
def move_unless_crowded(s: State, i: int) -> None:
    if s.gain[i] != 0.0 or elbow_room(s, s.trial_score[i]) >= elbow_room(s, s.score[i]):
        take(s, i, i)


@kernel
def move_unless_beaten(s: State, i: int) -> None:
    if not better(s.score[i], s.trial_score[i], s.slack):
        take(s, i, i)


@kernel
def gather(s: State, first: int, last: int) -> None:
    """The drift is the mean of outcome times shift. The barycentre is taken after it."""
    for j in range(first, last):
        drift = centre = weights = 0.0
        for i in range(s.population):
            drift += s.gain[i] * s.shift[i, j] / s.population
        for i in range(s.population):
            centre += s.weight[i] * clip(s.x[i, j] + drift, s.low[j], s.high[j])
            weights += s.weight[i]
        s.drift[j], s.centre[j] = drift, centre / weights


@kernel
def school(s: State, i: int) -> None:
    outcome = zeros = 0.0
    for other in range(s.population):
        outcome, zeros = outcome + s.gain[other], zeros + (1.0 if s.gain[other] == 0.0 else 0.0)
    for j in range(s.dim):
        s.trial[i, j] = clip(s.x[i, j] + s.drift[j], s.low[j], s.high[j])
    volition(s, i, s.centre, -outcome / s.population * 2.0 * step(s) * zeros / s.population)


@kernel
def school_about_guide(s: State, i: int) -> None:
    """The archive is the school's memory: from a guide, along the gap between the fish and another archived row."""
    r, start = stream(s, i), s.x[guide(s, i)]
    other, share = s.x[s.population + integer(r, 0, s.size - s.population)], uniform(r, 2)
    axes = 1.0 if uniform(r, 3) < 0.3 else 0.3
    for j in range(s.dim):
        s.trial[i, j] = start[j] + (share * (other[j] - s.x[i, j]) + s.drift[j] if uniform(r, 4 + j) < axes else 0.0)


START = (Island(hatch), Island(begin), Island(archive))
AUTHORS = (
    *(Rows(approach), Evaluate(), Rows(judge), Rows(move_unless_crowded), Island(archive)),
    *(Columns(gather), Rows(school), Evaluate(), Rows(adopt), Island(archive)),
)
BY_AXES = (
    *(Rows(approach_by_axes), Evaluate(), Rows(judge), Rows(move_unless_beaten), Island(archive)),
    *(Columns(gather), Rows(school_about_guide), Evaluate(), Rows(move_unless_beaten), Island(archive)),
)
