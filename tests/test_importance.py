"""Which variables matter, and what a constraint costs, against values worked out by hand."""

import math

import numpy as np
import pytest
from support import quick

import islandopt
from islandopt import Choice, Outcome, UsageError


def ishigami(x):
    return math.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * math.sin(x[1]) ** 2


@pytest.mark.slow
def test_ishigamis_total_effects_from_a_search_that_crowds_around_its_best():
    found = quick(ishigami, [(-math.pi, math.pi)] * 3, max_evals=1500).importance()
    assert found["fun"].tolist() == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.05)
    assert found.attrs["r2"]["fun"] > 0.9 and not found.attrs["doubts"]


def test_constraints_categories_a_constant_and_a_stored_run(tmp_path):
    def model(p):
        return Outcome(3 * p["a"] + p["b"] + (p["kind"] == "b"), {"g": 0.5 - p["b"]})

    bounds = {"a": (0, 1), "b": (0, 1), "kind": Choice(["a", "b"]), "load": 4}
    quick(model, bounds, max_evals=80, concurrency=8, checkpoint=tmp_path)
    found = islandopt.load(tmp_path).importance()  # the variances are 9/12, 1/12 and 3/12
    assert list(found.index) == list(bounds) and list(found) == ["fun", "g"]
    np.testing.assert_allclose(found.T, [[9 / 13, 1 / 13, 3 / 13, 0], [0, 1, 0, 0]], atol=0.04)


def test_a_poor_model_says_so(caplog):
    found = quick(lambda x: math.sin(1e4 * x.sum()), max_evals=100, concurrency=10).importance()
    assert found.attrs["r2"]["fun"] < 0.3 and "not to be trusted" in caplog.text
    assert "lie apart" in quick(max_evals=6).importance().attrs["doubts"]["fun"]
    with pytest.raises(UsageError, match="record=True"):
        quick(record=False).importance()


@pytest.mark.parametrize("sign", [1, -1])
def test_prices_are_the_lagrange_multipliers(sign):
    """With x + y >= c, the least x² + 2y² is 2c²/3, whose slope at c = 3 is 4."""

    def model(x):
        return Outcome(sign * (x[0] ** 2 + 2 * x[1] ** 2 + x[2]), {"sum": 3 - x[0] - x[1], "far": x[0] - 4})

    search = islandopt.minimize if sign > 0 else islandopt.maximize
    assert search(model, [(0, 5)] * 3, max_evals=80, seed=1).prices() == pytest.approx({"sum": 4}, rel=0.03)


def test_a_front_has_its_names_and_a_balanced_design():
    options = {"n_objectives": 2, "algorithm": "gde3", "max_evals": 2000, "seed": 1}
    result = islandopt.pareto(lambda x: (x[0], 9 * (1 - x[0])), [(0, 1)], objective_names=["mass", "sag"], **options)
    (row,) = result.front.query("balanced").to_dict("records")
    assert (row["mass"], row["sag"]) == pytest.approx((0.5, 4.5), rel=0.03) and "sag: " in repr(result)
    assert list(result.importance()) == ["mass", "sag"]
    with pytest.raises(UsageError, match="2 different names"):
        islandopt.pareto(max, [(0, 1)], objective_names=["mass"], **options)
