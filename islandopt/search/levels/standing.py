"""How well a coarse level serves. It follows from the evaluations alone, so a resumed run comes to the same verdict.

A level is judged by its *promotions*: the points that it had evaluated before the finest level did. One is a hit if it
beats all earlier fine points, and a miss if it is clearly no better. So a bias that is corrected does no harm.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.layout import VALUE, VIOLATION
from .views import CoarseView, View

FIRST_AGREEMENT = 0.8
_MEMORY = 0.6  # the weight of the agreement so far, against that of the latest promotion
_MOST_MISSES = 3  # for each objective, with which a level is dropped
_TIE = 1e-7  # Values differ clearly by this share of their range.
_NEARER = 0.5  # An infeasible promotion is no miss if it has at most this share of the last one's violation.
_MOST_FAILURES, _MOST_LOST_PAIRS = 10, 4  # with no success; and at points where the finest level works


class Standing(NamedTuple):
    agreement: float  # from 0 to 1: the share of its promotions that were hits, the latest counting most
    misses: int  # that no hit has made up for
    dropped: str  # why, if it is


def standing(coarse: CoarseView, fine: View) -> Standing:
    scores, numbers, own = fine.data()[1], np.array(fine.numbers), coarse.measured()[1][:, VALUE]
    promoted = sorted((numbers[f], f) for c, f in coarse.pairs if coarse.numbers[c] < numbers[f] >= 0)
    agreement, misses, before = FIRST_AGREEMENT, 0, 0.0
    for number, place in promoted:
        if (hit := _is_hit(scores[place], scores[numbers < number], before)) is not None:
            # If it does not even beat the run's first point, the level ranks far-apart points wrongly.
            for _ in range(_MOST_MISSES if not hit and np.array_equal(numbers[numbers < number], [0]) else 1):
                agreement, misses = _MEMORY * agreement + (1 - _MEMORY) * hit, max(misses + (-1 if hit else 1), 0)
        before = scores[place, VIOLATION]
    lost = [own[c] == math.inf for c, f in coarse.pairs if scores[f, VALUE] < math.inf]
    if (len(own) >= _MOST_FAILURES and own.min() == math.inf) or sum(lost) >= max(_MOST_LOST_PAIRS, len(lost) / 2):
        return Standing(0.0, misses, "its evaluations fail")
    if misses >= _MOST_MISSES * (scores.shape[1] - VALUE):
        return Standing(
            agreement,
            misses,
            "its last promotions were no gain at the finest level: it misleads, or has no more to give",
        )
    return Standing(agreement, misses, "")


def _is_hit(score: np.ndarray, earlier: np.ndarray, last_violation: float) -> bool | None:
    """None if it tells nothing."""
    if score[VALUE] == math.inf:
        return False
    if not len(earlier := earlier[earlier[:, VALUE] < math.inf]):
        return None
    least = earlier[:, VIOLATION].min()
    if score[VIOLATION] < least:
        return True
    rivals = earlier[earlier[:, VIOLATION] == least, VALUE:]
    ties = _TIE * (np.ptp(earlier[:, VALUE:], axis=0) + np.abs(rivals).max(axis=0)) + 1e-300
    lead = ((rivals - score[VALUE:]) / ties).max(axis=1).min()  # over the rival that is hardest to beat
    if score[VIOLATION] > least:
        nearing = not last_violation or score[VIOLATION] <= _NEARER * last_violation
        return None if nearing and lead > -1 else False
    return True if lead > 0 else None if lead > -1 else False
