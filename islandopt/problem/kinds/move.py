"""A move as kernels hold it: a row of numbers that says what to change, and which features that gains and loses.

A *feature* is a fact about a value that an objective may charge for, such as "3 comes just before 7".
"""

import numpy as np

from ...kernels import kernel

# The ways to vary an order. Each goes with the features that it changes few of.
REVERSE, SHIFT, INSERT, SWAP, ANY = range(5)
FAMILIES = ("reverse", "shift", "insert", "swap", "any")

# The columns of a move. Its kind gives the first five their meaning. The features follow these.
FORM, A, B, C, D, CHANGES, HEAD = range(7)
MOST_FIXED = 32  # A move has up to so many features, and one more for each coordinate.


@kernel
def note(move: np.ndarray, feature: float, sign: float) -> None:
    """The move gains this feature (1), or loses it (-1)."""
    move[HEAD + int(move[CHANGES])] = sign * (feature + 1.0)
    move[CHANGES] += 1.0


@kernel
def reverse(x: np.ndarray, first: int, end: int) -> None:
    for i in range((end - first) // 2):
        x[first + i], x[end - 1 - i] = x[end - 1 - i], x[first + i]
