"""A study that changes between runs: constants, x0 from a run, and known points that no longer fit."""

import shlex

import numpy as np
import pandas as pd
import pytest
from support import Recorder, quick

import islandopt
from islandopt import Choice, Integer, Real, UsageError
from islandopt.cli import main
from islandopt.testing import assert_same


def valley(p):
    return (p["a"] - 1) ** 2 + 3 * (p["b"] - p["a"] - 0.5 * p.get("c", 1)) ** 2


WIDE = {"a": (-5, 5), "b": (-5, 5)}


def test_a_constant_reaches_the_objective_as_it_was_given():
    bounds = {**WIDE, "c": 2, "load": 0.5, "kind": "steel"}
    result = quick(f := Recorder(valley), bounds, x0={"a": 0, "b": 0}, max_evals=60)
    assert {repr([p["c"], p["load"], p["kind"]]) for p in f.points} == {"[2, 0.5, 'steel']"} and result.fun < 1e-6


def test_x0_from_a_run_takes_its_best_points_and_none_of_its_values(tmp_path):
    coarse = quick(lambda p: valley(p) - 100, {**WIDE, "gone": (0, 1)}, max_evals=80, checkpoint=tmp_path)
    bounds = {"a": (2, 5), "b": (-5, 5), "c": Real(0.1, 10, log=True), "n": Integer(1, 5)}
    result = quick(f := Recorder(valley), bounds, x0=tmp_path, earlier={"n": 2}, max_evals=20)
    assert f.points[0] == pytest.approx({"a": 2, "b": coarse.x["b"], "c": 1, "n": 2}) and result.fun >= 1
    assert_same(result, quick(valley, bounds, x0=coarse, earlier={"n": 2}, max_evals=20))
    with pytest.raises(UsageError, match="that run has none of these variables"):
        quick(x0=coarse)


@pytest.mark.parametrize("bounds", [{"a": (0.5, 2), "b": (1, 3), "c": (0.9, 1.1)}, {**WIDE, "c": 1.0}], ids=str)
def test_points_outside_the_box_teach_the_model_and_are_never_the_answer(tmp_path, bounds):
    table = pd.DataFrame(np.random.default_rng(0).uniform(-5, 5, (60, 3)), columns=list("abc"))
    table["fun"] = [valley(row) - 0.1 * row["c"] for row in table.to_dict("records")]
    options = {"bounds": bounds, "algorithm": "bayes", "max_evals": 6}
    taught = quick(f := Recorder(lambda p: valley(p) - 0.1 * p["c"]), known=table, **options)
    assert taught.fun == min(f.values) and len(f.values) == 6
    assert np.median(f.values[2:]) < 0.5 * np.median(quick(f.fun, **options).evaluations.fun[2:])
    quick(f.fun, known=table, checkpoint=tmp_path, **{**options, "max_evals": 3})
    assert quick(f.fun, known=table, checkpoint=tmp_path, **options).fun == taught.fun


def test_an_option_that_is_gone_and_constraints_that_are_not_called_outside():
    def model(p):
        return islandopt.Outcome(valley(p) + (p["kind"] == "wood"), {"g": 0.5 - p["a"]})

    def inside_only(p):
        assert p["a"] >= 2 and p["kind"] == "wood"
        return -1.0

    first = quick(model, {**WIDE, "kind": Choice(["steel", "wood"])}, max_evals=50)
    result = quick(model, {**WIDE, "a": (2, 5), "kind": "wood"}, constraints=inside_only, known=first, max_evals=30)
    assert result.fun == pytest.approx(2, abs=1e-3) and result.x["kind"] == "wood"


def test_a_new_variables_earlier_value_and_a_variable_that_is_gone(caplog):
    first, bounds = quick(valley, WIDE, max_evals=30), {**WIDE, "c": (0, 3)}
    with pytest.raises(UsageError, match=r"has no column 'c'.*earlier=\{'c': \.\.\.\}"):
        quick(valley, bounds, known=first)
    second = quick(valley, bounds, known=first, earlier={"c": 1}, max_evals=30)
    assert len(second.known) == 30 and set(second.known.c) == {1}
    third = quick(valley, WIDE, known=second, max_evals=5)
    assert len(third.known) == 30 and "c was a variable too" in caplog.text


STUDY = """command = ["awk", 'BEGIN {{ print "mass", {a} + %s; for (i = 1; i < 4; i++) print i, i / {a} }}']
objective = "mass"
constraints = ["%s"]
outputs = { mass = 'mass (\\S+)', s = { after = 'mass', column = 2 } }
[variables]
a = [0.5, 9]
%s
"""


@pytest.mark.parametrize(
    ("changed", "offered", "known"),
    [
        ((1, "max(s) <= 1.5", ""), "--known run", 15),
        (("{b}", "max(s) <= 1", "b = [1, 2]"), "--known run --earlier b=VALUE", 15),
        ((1, "mean(s) <= 1", ""), "--x0 run", 0),
    ],
)
@pytest.mark.slow
def test_a_refusal_gives_the_command_that_reuses_the_run(tmp_path, monkeypatch, capsys, changed, offered, known):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(STUDY % (1, "max(s) <= 1", ""))
    assert main(["run", "s.toml", "--out", "run", "--max-evals", "15", "--seed", "1", "--no-progress"]) == 0
    (tmp_path / "s.toml").write_text(STUDY % changed)
    capsys.readouterr()
    assert main(["resume", "run"]) == 2
    (line,) = (line for line in capsys.readouterr().err.splitlines() if line.startswith("  islandopt "))
    assert line.endswith(f"--out run-2 {offered}") and main(shlex.split(line.replace("VALUE", "1"))[1:]) == 0
    result = islandopt.load("run-2")
    assert (len(result.known), result.nfev) == (known, 15) and result.violation == 0
