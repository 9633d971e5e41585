"""`Integer(log=True)`, alone and with the other features."""

import json
import math

import numpy as np
import pytest

import islandopt
from islandopt import Integer, UsageError
from islandopt.cli import main
from islandopt.problem.space import Space

BOUNDS = {"n": Integer(1, 10_000, log=True), "t": (0, 1)}


def cost(p):
    return math.log(p["n"] / 7) ** 2 + (p["t"] - 0.5) ** 2


def test_each_value_has_the_share_of_its_logarithms():
    space = Space({"n": Integer(1, 999, log=True)})
    values = space.decode_rows(space.snap(np.linspace(space.low, space.high, 100_001)))["n"]
    assert set(values.tolist()) == set(range(1, 1000))
    for low, high in (1, 1), (2, 9), (10, 99), (100, 999):
        share = math.log((high + 0.5) / (low - 0.5)) / math.log(999.5 / 0.5)
        assert np.mean((values >= low) & (values <= high)) == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize("high", [1, 2, 1000, 2**40])
def test_the_ends_are_reached_exactly(high):
    space, values = Space({"n": Integer(1, high, log=True)}), sorted({1, max(high - 1, 1), high})
    assert [space.decode(x)["n"] for x in space.encode([{"n": n} for n in values])] == values
    assert [space.decode(space.snap(end.copy()))["n"] for end in (space.low, space.high)] == [1, high]


@pytest.mark.parametrize("algorithm", [None, "de", "cmaes"])
def test_a_search_and_its_table(algorithm, tmp_path):
    options = {"algorithm": algorithm, "seed": 1, "max_evals": 1500 if algorithm else 60}
    options |= {"islands": 1, "population": 16} if algorithm else {}
    result = islandopt.minimize(lambda p: islandopt.Outcome(cost(p), info={"k": p["n"]}), BOUNDS, **options)
    assert result.x["n"] == result.info["k"] == 7 and type(result.x["n"]) is int and result.fun == cost(result.x)
    result.evaluations.to_csv(tmp_path / "known.csv")
    assert islandopt.minimize(cost, BOUNDS, known=tmp_path / "known.csv", max_evals=2, seed=2).fun <= result.fun


def test_a_small_space_is_gone_through_once():
    bounds = {"a": Integer(1, 12, log=True), "b": Integer(1, 12, log=True)}
    result = islandopt.minimize(lambda p: -p["a"] * p["b"], bounds, constraints="a + b == 10", max_evals=500, seed=1)
    assert sorted(result.evaluations.a) == list(range(1, 10)) and result.x == {"a": 5, "b": 5}


def test_a_fit_steps_from_one_value_to_the_next(capfd):
    bounds = {"a": (0, 10), "n": Integer(1, 1000, log=True)}
    fit = islandopt.least_squares(
        lambda p: [p["a"] - 3, p["n"] - 40, p["a"] * p["n"] - 120], bounds, max_evals=200, seed=1
    )
    assert fit.x == {"a": pytest.approx(3), "n": 40} and "DLASCL" not in "".join(capfd.readouterr())


def test_in_a_study(tmp_path, capsys):
    (tmp_path / "model.py").write_text("def f(p):\n    return abs(p['n'] - 3) ** 0.1\n")
    variables = "[variables]\nn = { low = 1, high = 100000, integer = true, log = true }\n"
    (tmp_path / "study.toml").write_text(f'objective = "model.py:f"\nmax_evals = 40\nseed = 1\n{variables}')
    assert main(["run", str(tmp_path / "study.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == {"n": 3}


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ({"n": Integer(0, 9, log=True)}, {}, "above 0"),
        ({"n": Integer(1, 9, log="no")}, {}, "needs log=True or log=False"),
        ([Integer(1, 9, log=True)], {}, "needs a name"),
        ({"n": Integer(1, 2**41, log=True)}, {}, "within 2..40"),
        ({"n": Integer(1, 10**7, log=True)}, {"dtype": "float32"}, "float32 cannot hold"),
    ],
)
def test_refusals(bounds, options, message):
    with pytest.raises(UsageError, match=message):
        islandopt.minimize(cost, bounds, **options)
