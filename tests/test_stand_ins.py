"""A huge value that stands in for a failure must not blind the models."""

import math

import numpy as np
import pytest
from support import quick, slow_case

import islandopt
from islandopt.algorithms.models import stand_ins


@pytest.mark.parametrize(
    ("real", "broken"),
    [
        ([4100, 5300, 9000], [1e6, 1e6]),
        ([1, 2, 3], [1e20]),
        ([-7, 2, 3], [1e6, 1e6, 1e20, 1e20]),
        ([1, 2, 3], [1e6 + 0.5, 1e6 + 3]),
        ([1, 2, 3], [1.7e308, 1.7e308]),
        ([1, 10, 100, 1e3, 1e4, 1e5, 1e6], []),
        ([1, 2, 3, 8, 8, 8], []),
        ([1, 1e6], []),
        ([5, 5, 5], []),
        ([1, 2, math.inf, math.inf], []),
        ([], []),
    ],
)
def test_which_values_stand_in(real, broken):
    found = stand_ins.rows(np.array([*real, *broken], float)[:, None])
    assert found.tolist() == [False] * len(real) + [True] * len(broken)


def test_a_high_value_that_buys_a_low_one_stays_on_the_front():
    values = np.array([[1, 9], [2, 8], [3, 7], [500, 1], [500, 9.5]])
    assert stand_ins.rows(values).tolist() == [False, False, False, False, True]


def breaks(x):
    return x[0] + x[1] > 1.2 or x[2] < 0.15


@pytest.mark.parametrize("algorithm", ["bayes", slow_case(None)])
def test_a_search_in_batches(algorithm):
    def cost(x):
        return 1e20 if breaks(x) else np.sum((x - 0.45) ** 2)

    # Of 48 random points, one comes this near in one run of 160.
    assert quick(cost, [(0, 1)] * 3, algorithm=algorithm, max_evals=48, concurrency=8).fun < 1e-3


@pytest.mark.slow
def test_a_front_is_as_wide_as_with_nan():
    def size(stand_in):
        def both(x):
            return [stand_in] * 2 if breaks(x) else [np.sum((x - 0.25) ** 2), np.sum((x - 0.55) ** 2)]

        front = islandopt.pareto(both, [(0, 1)] * 3, n_objectives=2, max_evals=40, seed=1).fun
        return np.sum(np.sqrt(front).sum(axis=1) < 1.05 * 0.3 * math.sqrt(3))  # on the line between the two centres

    assert size(1e6) >= 0.8 * size(math.nan) > 5
