"""A solver that is out of order returns zeros. Once a resume has disproved them, they are nowhere in the result."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import BOX, bowl, exhaustive, quick, slow_case

import islandopt
from islandopt import CheckpointError, Outcome
from islandopt.cli import main
from islandopt.monitor import report


def raised(x):
    return 150.0 + bowl(x)


class Solver:
    """It gives `false(x)` in the calls that are `out`. What it does is held in a form that no fingerprint sees."""

    def __init__(self, out, true=raised, false=lambda x: 0.0):
        self.calls, self.out, self.true, self.false = 0, out, true, false

    def __call__(self, x):
        self.calls += 1
        return self.false(x) if self.calls in self.out else self.true(x)


@pytest.fixture(autouse=True)
def unseen_changes(monkeypatch):
    """As with a solver on the PATH, a change to these objectives is in no fingerprint."""
    monkeypatch.setattr("islandopt.driver.resuming.objective_changes", lambda stored, given: [])


def assert_true(result, true=raised):
    assert result.success and result.fun == true(result.x)
    made = result.evaluations.dropna(subset="fun").query("error.isna() or error == ''")
    assert made["fun"].tolist() == [true(x) for x in made[["x0", "x1", "x2"]].to_numpy()]
    assert result.fun == made["fun"].min() == result.history["fun"].min() == result.history["fun"].iloc[-1]
    assert result.fun == result.islands["fun"].min() == result.island_history["fun"].min() == result.optima["fun"][0]
    assert (len(result.evaluations), len(result.evaluations) - len(made)) == (result.nfev, result.nfail)


SEARCHES = [
    {},
    {"algorithm": "de", "population": 8, "islands": 2},
    slow_case({"concurrency": 4, "threads": 4, "mode": "async"}),
    slow_case({"algorithm": ["cmaes", "de"], "concurrency": 4}),
    slow_case({"algorithm": "cmaes", "islands": 2, "mode": "async"}),
]


@pytest.mark.parametrize("search", SEARCHES, ids=str)
@pytest.mark.parametrize("out", [slow_case(range(12, 13)), range(12, 32)], ids=["one", "twenty"])
def test_zeros_leave_the_result_and_stay_out(tmp_path, search, out):
    solver, options = Solver(out), {"checkpoint": tmp_path, **search}
    assert quick(solver, max_evals=48, **options).fun == 0
    finished = quick(solver, max_evals=48, **options)
    assert_true(finished)
    assert "not the stored 0" in finished.message and finished.nfev == 48
    assert solver.calls - 48 == finished.redone <= 8
    assert_true(islandopt.load(tmp_path))
    longer = quick(solver, max_evals=160, recheck=False, **options)
    assert_true(longer)
    assert longer.fun < finished.fun or finished.fun < 150.001
    assert solver.calls == 160 + finished.redone


@pytest.mark.slow
def test_a_target_that_a_zero_met_is_sought_again(tmp_path):
    solver = Solver([5])
    assert quick(solver, target=150.01, checkpoint=tmp_path).fun == 0
    assert_true(result := quick(solver, target=150.01, checkpoint=tmp_path))
    assert result.stop == "target" and result.fun <= 150.01


def test_false_values_that_differ_are_each_corrected(tmp_path):
    solver = Solver(range(8, 14), false=lambda x: abs(x[0]))
    for _ in range(2):
        result = quick(solver, max_evals=30, checkpoint=tmp_path)
    assert_true(result)
    assert result.nfail == 0


@pytest.mark.slow
def test_a_zero_where_the_solver_really_fails(tmp_path):
    solver = Solver([1], true=lambda x: raised(x) if x[0] < 4 else 1 / 0)
    options = {"x0": [4.5, 0, 0], "on_error": "skip", "max_evals": 20, "checkpoint": tmp_path}
    quick(solver, **options)
    assert_true(result := quick(solver, **options))
    assert "ZeroDivisionError" in result.evaluations["error"][0]


def test_a_stress_of_zero_makes_no_design_feasible(tmp_path):
    def design(x, working=True):
        return Outcome(float(x.sum()), {"stress": working * float(np.sum(1 / x)) - 3})

    solver = Solver(range(10, 25), design, lambda x: design(x, False))
    first, second = (quick(solver, [(0.1, 5)] * 3, max_evals=40, checkpoint=tmp_path) for _ in range(2))
    assert first.fun < 3 <= second.fun  # by hand, the lightest feasible design is (1, 1, 1)
    assert second.constraints == design(second.x).constraints and second.violation == 0
    assert -3 not in second.evaluations["stress"].tolist()


@pytest.mark.parametrize("false", [lambda x: (0.0, 0.0), lambda x: (raised(x), 0.0)], ids=["both", "second"])
def test_a_front_gets_back_what_the_zeros_had_beaten(tmp_path, false):
    def true(x):
        return raised(x), raised(-x)

    options = {"n_objectives": 2, "algorithm": "gde3", "population": 10, "islands": 1, "seed": 1}
    solver = Solver(range(15, 22), true, false)
    for evals in 40, 40, 80:
        front = islandopt.pareto(solver, BOX, max_evals=evals, checkpoint=tmp_path, **options)
        if front.redone:
            values = front.evaluations.filter(like="fun").dropna().to_numpy()
            unbeaten = {tuple(a) for a in values if not any((b <= a).all() and (b < a).any() for b in values)}
            assert set(map(tuple, front.fun)) == set(map(true, front.x)) == unbeaten and values.min() >= 150
    assert front.redone


@pytest.mark.slow
def test_a_fit_has_the_true_residuals(tmp_path):
    t, y = np.arange(6.0), np.array([1.1, 2.9, 5.2, 6.8, 9.1, 11.0])
    solver = Solver(range(4, 10), lambda p: p[0] * t + p[1] - y, lambda p: 0 * y)
    for evals in 20, 80:
        fit = islandopt.least_squares(solver, [(-9, 9)] * 2, max_evals=evals, seed=1, checkpoint=tmp_path)
    line, covariance = np.polyfit(t, y, 1, cov=True)
    assert fit.x == pytest.approx(line, rel=1e-5) and fit.covariance == pytest.approx(covariance, rel=1e-2)


def test_a_run_with_no_record(tmp_path):
    solver = Solver(range(20, 24))
    for evals in 60, 60, 120:
        result = quick(solver, algorithm="de", population=10, record=False, max_evals=evals, checkpoint=tmp_path)
        assert not result.redone or result.fun == raised(result.x) == result.history["fun"].min()
    assert result.redone and result.nfev == 120


@pytest.mark.parametrize("search", SEARCHES[:2], ids=str)
@pytest.mark.slow
def test_a_correction_that_reached_only_the_journal(tmp_path, search):
    """As after a kill before the next checkpoint, or if that is damaged."""
    solver, run = Solver(range(12, 18)), tmp_path / "run"
    quick(solver, max_evals=30, checkpoint=run, **search)
    shutil.copytree(run, tmp_path / "killed")
    quick(solver, max_evals=50, checkpoint=run, **search)
    shutil.copy(run / "evaluations.jsonl", tmp_path / "killed")
    calls = solver.calls
    assert_true(quick(solver, max_evals=70, checkpoint=tmp_path / "killed", recheck=False, **search))
    assert solver.calls == calls + 20


@pytest.mark.parametrize("now", [lambda x: 0.0, lambda x: raised(x) + 1], ids=["out of order", "changed"])
def test_other_values_everywhere_are_refused_and_nothing_is_lost(tmp_path, now):
    first = quick(Solver([]), max_evals=20, checkpoint=tmp_path)
    with pytest.raises(CheckpointError, match="another value at the other stored points"):
        quick(Solver([], true=now), max_evals=30, checkpoint=tmp_path)
    again = quick(Solver([]), max_evals=20, checkpoint=tmp_path)
    assert again.evaluations.equals(first.evaluations) and again.message == first.message


@pytest.mark.parametrize("now", [lambda x: np.nan, lambda x: raised(x) * (1 + 1e-6)], ids=["failing", "other digits"])
def test_what_disproves_nothing_is_only_warned_of(tmp_path, now):
    first = quick(Solver([]), max_evals=20, checkpoint=tmp_path)
    second = quick(Solver([], true=now), max_evals=20, checkpoint=tmp_path)
    assert second.evaluations.equals(first.evaluations) and "now gives" in second.message


@pytest.mark.parametrize("out", [[], range(20, 26)], ids=["sound", "with zeros"])
@pytest.mark.parametrize("noise", [1e-6, 0.5])
def test_a_little_noise_is_told_from_a_false_value(tmp_path, out, noise):
    rng = np.random.default_rng(1)
    solver = Solver(out, true=lambda x: raised(x) + noise * rng.normal())
    first, second = (quick(solver, algorithm="de", max_evals=n, checkpoint=tmp_path) for n in (200, 300))
    assert second.success and second.nfev == 300 and abs(second.fun - raised(second.x)) < 5 * noise
    if not out:
        assert second.redone <= 5 and set(first.evaluations["fun"]) <= set(second.evaluations["fun"])


SCRIPT = """n=$(($(cat "$COUNT") + 1)); echo $n > "$COUNT"
if [ $n -ge 4 ] && [ $n -le 9 ]; then echo 0; else awk "BEGIN { print 150 + $1 }"; fi | tee value
"""


@pytest.mark.parametrize("flags", [[], exhaustive(["--workers", "2"])], ids=["here", "on workers"])
def test_the_files_of_a_programs_run(tmp_path, monkeypatch, request, flags):
    if flags:
        request.getfixturevalue("ray_up")
    monkeypatch.chdir(tmp_path)
    Path("count").write_text("0")
    Path("solve.sh").write_text(SCRIPT)
    program = ["--command", "sh solve.sh {a}", "--env", f"COUNT={tmp_path / 'count'}", "--bounds", "a=1:9"]
    assert main(["run", *program, "--max-evals", "14", "--seed", "1", "--out", "r"]) == 0
    assert float(Path("r/kept/best/value").read_text()) == 0
    for _ in range(2):
        assert main(["resume", "r", *flags]) == 0
        found = json.loads(Path("r/result.json").read_text())
        assert found["fun"] == pytest.approx(150 + found["x"]["a"], rel=1e-5)
        assert float(Path("r/kept/best/value").read_text()) == found["fun"] == islandopt.load("r/result.npz").fun
        for table in "evaluations", "history", "optima":
            assert pd.read_csv(f"r/{table}.csv")["fun"].min() == found["fun"]


@pytest.mark.slow
def test_islands_on_workers_start_afresh(tmp_path, ray_up):
    options = {"algorithm": "de", "population": 8, "islands": 2, "checkpoint": tmp_path}
    quick(Solver(range(12, 20)), max_evals=48, **options)
    assert_true(quick(Solver([]), max_evals=400, workers=2, **options), raised)


@pytest.mark.slow
def test_the_report_in_the_folder_does_not_outlive_its_values(tmp_path, monkeypatch, caplog):
    def resume():
        return quick(solver, BOX, max_evals=20, algorithm="de", population=8, checkpoint=tmp_path)

    monkeypatch.setattr(report, "page", lambda result: f"{report.TITLE}{result.fun}")
    solver, page = Solver({5}), tmp_path / "report.html"
    resume().report(page)
    assert page.read_text() == f"{report.TITLE}0.0"
    assert (best := resume().fun) > 150 and page.read_text() == f"{report.TITLE}{best}"
    monkeypatch.setattr(report, "page", lambda result: 1 / 0)
    assert resume().fun == best and not page.exists() and "has been removed" in caplog.text
    page.write_text("the user's own")
    assert resume().fun == best and page.read_text() == "the user's own"
