"""`evaluate`: lists, samples and sweeps of designs."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import environment, wait_for

import islandopt
from islandopt import CheckpointError, Choice, Integer, Real, UsageError
from islandopt.cli import main

BOUNDS = {"a": Real(0.1, 10, log=True), "n": Integer(1, 4), "m": Choice(["steel", "wood"]), "load": 4}
STUDY = """command = ["sh", "solver.sh", "{a}", "{h}"]
variables = { a = [0, 5], h = 4 }
x0 = { a = 3 }
max_evals = 6
"""
SOLVER = """echo "$1 $2" >> "$CALLS"
test -z "$STUCK" || sleep 0.1  # Only a costly evaluation is promised to be on disk before the next one starts.
while test "$1" = "$STUCK"; do sleep 0.05; done
awk "BEGIN { print $1 * $2 }"
"""
TABLE = 'case,a,id\nbase,2,007\n"base, again",2,008\n<b>far</b>,-7,009\nlast,1,010\n'


class Model:
    def __init__(self):
        self.seen = []

    def __call__(self, p):
        self.seen.append(p)
        return p["a"] * p["n"] + p["load"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    for name, text in {"s.toml": STUDY, "solver.sh": SOLVER, "d.csv": TABLE, "calls": ""}.items():
        Path(name).write_text(text)


def calls():
    return Path("calls").read_text().splitlines()


def test_designs_are_evaluated_as_given_and_in_order():
    rows = {"case": ["x", "y", "z"], "a": [1, 1, -30], "n": [2, 2, 9], "m": ["wood"] * 3, "load": [4, 4, 2.5], "fun": 0}
    result = islandopt.evaluate(model := Model(), BOUNDS, pd.DataFrame(rows), constraints=["a + n >= 0", "a * n >= 1"])
    assert model.seen == [{"a": a, "n": n, "m": "wood", "load": k} for a, n, k in [(1, 2, 4), (1, 2, 4), (-30, 9, 2.5)]]
    table = result.evaluations
    assert (table.fun.tolist(), table.case.tolist()) == ([6, 6, -267.5], ["x", "y", "z"])
    assert table.given_fun.tolist() == [0] * 3 and table.violation.tolist() == [0, 0, 21 + 271]
    assert (result.fun, result.x["a"]) == (6, 1)
    assert result.message == "All 3 designs are evaluated; 2 met every constraint."


def test_a_sample_has_one_design_in_each_slice():
    table = islandopt.evaluate(Model(), BOUNDS, sample=20, seed=3).evaluations
    assert sorted(np.floor((np.log10(table.a) + 1) * 10)) == list(range(20))
    assert table.n.value_counts().tolist() == [5] * 4 and table.m.value_counts().tolist() == [10] * 2
    again, other = (islandopt.evaluate(Model(), BOUNDS, sample=20, seed=seed).evaluations.a for seed in (3, 4))
    assert again.equals(table.a) and not other.equals(table.a)


def test_a_sweep_moves_one_variable_at_a_time():
    table = islandopt.evaluate(Model(), BOUNDS, {"a": 1, "n": 3, "m": "wood"}, sweep=3).evaluations
    assert table[["varied", "a", "n", "m"]].values.tolist() == [
        ["", 1, 3, "wood"],
        *(["a", a, 3, "wood"] for a in (0.1, 10)),
        *(["n", 1, n, "wood"] for n in (1, 2, 4)),
        ["m", 1, 3, "steel"],
    ]


def test_the_best_follows_the_goal():
    box, points = [(0, 1)] * 2, [[0, 1], [1, 0], [1, 1], [0.5, 0.5]]
    assert islandopt.evaluate(sum, box, points, maximize=True).fun == 2
    assert islandopt.evaluate(list, box, points, n_objectives=2).fun.tolist() == [[0, 1], [0.5, 0.5], [1, 0]]
    fit = islandopt.evaluate(list, box, points, least_squares=True)
    assert (fit.fun, fit.residuals.tolist(), fit.covariance) == (0.5, [0.5, 0.5], None)


def test_every_thread_is_busy():
    meeting = threading.Barrier(12, timeout=20)
    assert islandopt.evaluate(lambda x: meeting.wait(), [(0, 1)], sample=24, threads=12).nfev == 24


def test_a_list_may_grow_but_not_change_and_serves_as_known(tmp_path):
    designs = [{"a": a, "n": 1, "m": "wood", "trial": a} for a in (1, 1, 2, -3)]
    islandopt.evaluate(model := Model(), BOUNDS, designs[:3], checkpoint=tmp_path)
    model = Model()
    result = islandopt.evaluate(model, BOUNDS, designs, checkpoint=tmp_path, progress=False)
    assert result.evaluations.fun.tolist() == [5, 5, 6, 1] and result.evaluations.trial.tolist() == [1, 1, 2, -3]
    assert [p["a"] for p in model.seen] == [-3]
    with pytest.raises(CheckpointError, match=r"in design 1, a was 1.0, and is now -3.0"):
        islandopt.evaluate(Model(), BOUNDS, designs[::-1], checkpoint=tmp_path)
    with pytest.raises(CheckpointError, match="a list of designs, not a search"):
        islandopt.minimize(Model(), BOUNDS, checkpoint=tmp_path)
    for known in result, tmp_path:
        assert sorted(islandopt.minimize(Model(), BOUNDS, known=known, max_evals=1).known.a) == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give points, sample or sweep"),
        ({"sample": 3, "max_evals": 2}, "max_evals has no meaning"),
        ({"sample": 3, "sweep": 2}, "cannot go with"),
        ({"points": {"a": 1, "nn": 1, "m": "wood"}}, "no value for n. Did you mean 'nn'"),
        ({"points": [1, 1.5, "wood", 4]}, "n is 1.5, but it is an integer"),
        ({"points": [[1, 1, "wood", 4], [1, 1, "tin", 4]]}, "in design 2, m is 'tin'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(UsageError, match=message):
        islandopt.evaluate(Model(), BOUNDS, **options)


def test_through_a_queue_with_a_constant_set(study, monkeypatch):
    monkeypatch.setattr("islandopt.monitor.report.page", lambda result: "")
    assert main(["ask", "s.toml", "--points", "d.csv", "--set", "h=2", "--out", "q", "-n", "9"]) == 0
    for jobs, labels in ("03", ["007", "010"]), ("12", ["007", "008", "009", "010"]):
        for job in jobs:
            subprocess.run(f"q/jobs/{job}/islandopt-job.sh", check=True)
        assert main(["tell", "q"]) == 0
        assert (table := pd.read_csv("q/evaluations.csv", dtype={"id": str})).id.tolist() == labels
    assert table.fun.tolist() == [4, 4, -14, 2]


def test_set_changes_a_constant_or_fixes_a_variable(study, capsys):
    assert main(["run", "s.toml", "--set", "h=2.5", "--max-evals", "2", "--out", "run"]) == 0
    assert main(["resume", "run", "--max-evals", "3"]) == 0
    assert {line.split()[1] for line in calls()} == {"2.5"} and islandopt.load("run").nfev == 3
    assert main(["run", "s.toml", "--try", "--set", "a=9", "--set", "h=2.0"]) == 0
    assert main(["evaluate", "s.toml", "--points", "a=1,h=8", "--set", "h=3"]) == 0
    assert calls()[-2:] == ["9.0 2", "1.0 3"]
    for flag, message in ("hh=2", "Did you mean 'h'"), ("h=fine", "must be a number"), ("h", "name=value"):
        assert main(["run", "s.toml", "--set", flag]) == 2 and message in capsys.readouterr().err


@pytest.mark.slow
def test_a_killed_list_is_resumed_and_reported(study):
    command = [sys.executable, "-m", "islandopt", "evaluate", "s.toml", "--points", "d.csv", "--out", "list"]
    with subprocess.Popen(command, env=environment(STUCK="-7.0")) as child:
        try:
            wait_for(lambda: len(calls()) == 3 and len(islandopt.load("list").evaluations) == 2, 60)
        finally:
            os.kill(child.pid, signal.SIGKILL)
    assert main(["resume", "list"]) == main(["report", "list"]) == 0
    assert calls() == ["2.0 4", "2.0 4", "-7.0 4", "-7.0 4", "1.0 4"]
    assert pd.read_csv("list/evaluations.csv").case.tolist() == ["base", "base, again", "<b>far</b>", "last"]
    page = Path("list/report.html").read_text("utf-8").partition("<script")[0]
    assert "&lt;b&gt;far" in page and "outside the bounds of a" in page and "budget" not in page
    assert main(["evaluate", "s.toml", "--sweep", "2", "--out", "sweep"]) == main(["report", "sweep"]) == 0
    assert (
        calls()[5:] == ["3.0 4", "0.0 4", "5.0 4"] and "One variable at a time" in Path("sweep/report.html").read_text()
    )
