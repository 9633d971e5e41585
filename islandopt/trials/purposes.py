"""Why a trial is made, if that is not to search. Tables show the name."""

from typing import NamedTuple

import numpy as np

SEARCH, COARSE = "search", "coarse"  # These two are not stored: they follow from a trial that has no `Purpose`.
# With scatter. A *part* is a design with deviations, as it might be made.
NOMINAL, PART = "nominal", "part"
CANDIDATE = "candidate"  # the nominal design that seems the best reliable one so far; the latest is the answer
# Of a posterior.
EXPLORE, JITTER, DESCENT, IMAGE = "explore", "jitter", "descent", "image"  # These look for its modes.
MODEL, TWIN, ENSEMBLE = "model", "twin", "ensemble"
CHECK = "check"  # of either: it tests a claim that models have made


class Purpose(NamedTuple):
    name: str
    round: int = 0  # All trials of a round are proposed at once, when the round before has its results.
    track: int = 0  # which of several descents, or which member of an ensemble


Purposed = tuple[np.ndarray, Purpose | None]  # a point to evaluate
