"""Multi-objective FSS. See docs/algorithms.md.

The kernels here are those of `rules="own"`.
The first `population` rows are the school, and as many again are the archive. A migrant may land in either.
"""

from typing import ClassVar

from ...kernels import Columns, Evaluate, Island, Rows, State, integer, kernel, rank, stream
from ...kernels import layout as at
from ...kernels.engine import copy
from ..common import adopt
from .archived_school import ARCHIVE, AUTHORS, BY_AXES, START
from .fss import INDIVIDUAL, feed, follow, gather, hatch, keep_if_better
from .variant import Variant


@kernel
def open_archive(s: State) -> None:
    for i in range(s.population):
        copy(s.x[i], s.x[s.population + i])
        copy(s.score[i], s.score[s.population + i])
    s.count[at.SIZE] = 2 * s.population


@kernel
def archived(s: State, i: int) -> bool:
    for row in range(s.population, s.size):
        same = True
        for m in range(s.score.shape[1]):
            same = same and s.score[row, m] == s.score[i, m]
        if same:
            return True
    return False


@kernel
def archive(s: State) -> None:
    """New fish take the places of archived rows that rank below them by dominance and crowding."""
    rank(s.score, s.size, s.slack, s.order, s.sort_key)
    last = s.size - 1
    for place in range(s.size):
        i = s.order[place]
        if i < s.population and not archived(s, i):
            while last > place and s.order[last] < s.population:
                last -= 1
            if last > place:
                copy(s.x[i], s.x[s.order[last]])
                copy(s.score[i], s.score[s.order[last]])
                s.standing[s.order[last] - s.population] = place
                last -= 1
        elif i >= s.population and place <= last:
            s.standing[i - s.population] = place


@kernel
def school(s: State, i: int) -> None:
    """In place of the barycentre, the better placed of two archived rows guides the fish."""
    r = stream(s, i)
    a, b = integer(r, 1, s.population), integer(r, 2, s.population)
    follow(s, i, s.x[s.population + (a if s.standing[a] <= s.standing[b] else b)])


_OWN = (
    *(*INDIVIDUAL, Rows(keep_if_better), Island(feed), Island(archive)),
    *(Columns(gather), Rows(school), Evaluate(), Rows(adopt), Island(archive)),
)


class MOFSS(Variant):
    """Fish school search for several objectives, guided by an archive of non-dominated points.

    `rules="axes"` has its author's archive and guides, with moves that change a few variables at a time.
    """

    name = "mofss"
    multi_objective = True
    default_islands = 2
    cuda = False
    forms: ClassVar = {
        "axes": (START, BY_AXES),
        "authors": (START, AUTHORS),
        "own": ((Island(hatch), Island(open_archive)), _OWN),
    }

    def __init__(
        self, step: float = 0.2, final_step: float = 1e-3, weight_scale: float = 5000.0, rules: str = "axes"
    ) -> None:
        super().__init__(step, final_step, weight_scale)
        self.choose(rules)

    def default_population(self, dim: int) -> int:
        return 25

    def rows(self, population: int) -> int:
        return 2 * population + (0 if self.rules == "own" else ARCHIVE)

    def arrays(self, population: int, dim: int, scores: int) -> dict[str, tuple[int, ...]]:
        own = {"standing": (population,)} if self.rules == "own" else {"room": (population + ARCHIVE,)}
        return {**super().arrays(population, dim, scores), **own}
