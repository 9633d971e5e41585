"""Binary FSS. See docs/algorithms.md."""

from typing import ClassVar

import numpy as np

from ...kernels import Arrivals, Columns, Evaluate, Island, Rows, State, integer, kernel, stream, uniform
from ...kernels.engine import copy
from ...kernels.records import Box
from ...support.errors import UsageError
from ..common import adopt
from .fss import feed, gather, hatch, keep_if_better, step, welcome
from .variant import Variant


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


@kernel
def flip_each(s: State, i: int) -> None:
    r = stream(s, i)
    for j in range(s.dim):
        s.trial[i, j] = 1.0 - s.x[i, j] if uniform(r, j) < step(s) else s.x[i, j]


@kernel
def target(s: State, x: np.ndarray, weights: np.ndarray, bits: np.ndarray) -> None:
    """The weighted mean of the rows, cut at 0.4 of its largest component."""
    largest = 0.0
    for j in range(s.dim):
        bits[j] = 0.0
        for i in range(s.population):
            bits[j] += weights[i] * x[i, j]
        largest = max(largest, bits[j])
    for j in range(s.dim):
        bits[j] = 1.0 if bits[j] > 0.4 * largest else 0.0


@kernel
def flip_toward(x: np.ndarray, bits: np.ndarray, away: bool, chance: float) -> None:
    """One of the bits that differ from the target, or from its complement; `chance` picks it."""
    differing = 0
    for j in range(len(x)):
        differing += int((x[j] != bits[j]) != away)
    left = int(chance * differing)
    for j in range(len(x)):
        if (x[j] != bits[j]) != away:
            x[j], left = 1.0 - x[j] if left == 0 else x[j], left - 1


@kernel
def school_by_targets(s: State) -> None:
    gains = 0.0
    for i in range(s.population):
        gains += s.gain[i]
    target(s, s.x, s.gain, s.drift)
    for i in range(s.population):
        copy(s.x[i], s.trial[i])
        if gains > 0.0:
            flip_toward(s.trial[i], s.drift, False, uniform(stream(s, i), 0))
    target(s, s.trial, s.weight, s.centre)
    for i in range(s.population):
        flip_toward(s.trial[i], s.centre, s.swell[0] > 0.0, uniform(stream(s, i), 1))


_START = (Island(hatch), Rows(round_off))
_FEED = (Evaluate(), Rows(keep_if_better), Island(feed))


class BFSS(Variant):
    """Fish school search on 0/1 variables: every move flips bits.

    With `rules="authors"` the school follows the improving fish's positions, and not their flips.
    """

    name = "bfss"
    cuda = False
    forms: ClassVar = {
        "own": (
            _START,
            (Arrivals(welcome), Rows(flip), *_FEED, Columns(gather), Rows(school), Evaluate(), Rows(adopt)),
        ),
        "authors": (
            _START,
            (Arrivals(welcome), Rows(flip_each), *_FEED, Island(school_by_targets), Evaluate(), Rows(adopt)),
        ),
    }

    def __init__(
        self, step: float = 0.1, final_step: float = 1e-5, weight_scale: float = 5000.0, rules: str = "own"
    ) -> None:
        super().__init__(step, final_step, weight_scale, barycentre="mtfss")
        self.choose(rules)

    def check(self, box: np.ndarray) -> None:
        limits = Box(box)
        if not (limits.integer.all() and (limits.low > -0.5).all() and (limits.high < 1.5).all()):
            raise UsageError("algorithm bfss needs 0/1 variables: give bounds of (0, 1) and integrality=True")
