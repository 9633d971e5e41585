"""Finding the values that stand in for a failure, such as 1e20 for a design that broke the solver.

A model that is fitted to them sees a cliff, and nothing of the real values at its foot.
"""

import numpy as np

# The highest values stand in if they are so many times as far above the lowest as any other value is:
_SHARED_GAP = 10.0  # where several points have exactly the same one
_LONE_GAP = 1000.0  # otherwise
_LEAST_OTHERS = 3  # different values that must be left, for the second to say anything
_ALIKE = 0.99  # values that reach this share of the highest one's height belong with it


def rows(values: np.ndarray) -> np.ndarray:
    """For each row of objectives, whether it is a stand-in. One that might be on the front is not."""
    finite = np.isfinite(values).all(axis=1)
    found = np.zeros(len(values), bool)
    found[finite] = np.any([column >= _cliff(column) for column in values[finite].T], axis=0)
    if not found.any():
        return found
    real = values[finite & ~found]
    suspects, which = np.unique(values[found], axis=0, return_inverse=True)
    which = which.ravel()  # NumPy 2.0.0 gives a column
    found[found] = np.array([(real <= suspect).all(axis=1).any() for suspect in suspects], bool)[which]
    return found


def _cliff(values: np.ndarray) -> float:
    """The lowest stand-in, or infinity. There may be one for each kind of failure."""
    levels, counts = np.unique(values, return_counts=True)
    heights, top = levels / 2 - levels[:1] / 2, len(levels)  # halves cannot overflow
    while top > 1:
        first = int(np.searchsorted(heights, _ALIKE * heights[top - 1]))
        shared = counts[first:top].max() > 1
        gap = _SHARED_GAP if shared else _LONE_GAP
        if first < (1 if shared else _LEAST_OTHERS) or heights[first] / gap <= heights[first - 1]:
            break
        top = first
    return levels[top] if top < len(levels) else np.inf
