"""In which order to spray 16 batches, so that little time goes into cleaning and few batches are late.

Going from a dark colour to a light one takes a long flush, and the other way a short one.
"""

import numpy as np

import islandopt
from islandopt import Permutation

RNG = np.random.default_rng(0)
DARKNESS, HOURS = RNG.random(16), RNG.uniform(0.5, 2, 16)
DUE = RNG.uniform(6, 28, 16)


def hours_lost(p):
    order = p["order"]
    cleaning = 0.1 + 3 * np.maximum(-np.diff(DARKNESS[order], prepend=0), 0)
    late = np.maximum(np.cumsum(HOURS[order] + cleaning) - DUE[order], 0)
    return islandopt.Outcome(cleaning.sum() + late.sum(), info={"cleaning": cleaning.sum(), "late": late.sum()})


def main():
    result = islandopt.minimize(hours_lost, {"order": Permutation(16)}, max_evals=10_000, seed=1)
    for rule, key in ("by due date", DUE), ("from light to dark", DARKNESS):
        print(f"{rule}: {hours_lost({'order': np.argsort(key)}).value:.2f} hours lost")
    print(result)
    return result


if __name__ == "__main__":
    main()
