"""Binary FSS, built from its description. See docs/algorithms.md."""

import numpy as np

from ..kernels import Arrivals, Columns, Evaluate, Island, Rows, State, integer, kernel, stream, uniform
from ..kernels.records import Box
from ..support.errors import UsageError
from .common import adopt
from .fss import FSS, feed, gather, hatch, keep_if_better, step, welcome


@kernel
def round_off(s: State, i: int) -> None:
    for j in range(s.dim):
        s.x[i, j] = 1.0 if s.x[i, j] >= 0.5 else 0.0


@kernel
def flip(s: State, i: int) -> None:
    """Flip one bit, and each other one with a chance that falls over the run."""
    r = stream(s, i)
    forced, chance = integer(r, 0, s.dim), min(step(s), 2.0 / s.dim)
    for j in range(s.dim):
        s.trial[i, j] = 1.0 - s.x[i, j] if (uniform(r, 1 + j) < chance) | (j == forced) else s.x[i, j]


@kernel
def school(s: State, i: int) -> None:
    """Copy one bit from a successful flip, and then flip one toward the barycentre, or away from it.

    Each bit is drawn in proportion to its pull: the largest of pull times a uniform wins.
    """
    r = stream(s, i)
    for j in range(s.dim):
        s.trial[i, j] = s.x[i, j]
    for move in range(2):
        chosen, strongest = -1, 0.0
        for j in range(s.dim):
            toward_one = s.drift[j] if move == 0 else (0.5 - s.centre[j]) * s.swell[0]
            pull = toward_one * (1.0 - 2.0 * s.trial[i, j]) * uniform(r, move * s.dim + j)
            if pull > strongest:
                chosen, strongest = j, pull
        if chosen >= 0:
            s.trial[i, chosen] = 1.0 - s.trial[i, chosen]


class BFSS(FSS):
    """Fish school search on 0/1 variables: every move flips bits."""

    name = "bfss"
    cuda = False
    start = (Island(hatch), Rows(round_off))
    phases = (
        Arrivals(welcome),
        Rows(flip),
        Evaluate(),
        Rows(keep_if_better),
        Island(feed),
        Columns(gather),
        Rows(school),
        Evaluate(),
        Rows(adopt),
    )

    def __init__(self, step: float = 0.1, final_step: float = 1e-5, weight_scale: float = 5000.0) -> None:
        super().__init__(step, final_step, weight_scale, barycentre="mtfss")

    def check(self, box: np.ndarray) -> None:
        limits = Box(box)
        if not (limits.integer.all() and (limits.low > -0.5).all() and (limits.high < 1.5).all()):
            raise UsageError("algorithm bfss needs 0/1 variables: give bounds of (0, 1) and integrality=True")
