"""Evaluations that the user declares void leave the answer and the models, free their budget, and can come back."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import BOX, bowl, quick, slow_case

import islandopt
from islandopt import CheckpointError, Optimizer, Outcome, UsageError
from islandopt.algorithms import AskTell
from islandopt.cli import main
from islandopt.problem.conditions import rows_where

OUTAGE = range(12, 20)


def raised(x):
    return 150.0 + bowl(x)


class Solver:
    def __init__(self, out=OUTAGE, true=raised, false=0.0):
        self.calls, self.out, self.true, self.false = 0, out, true, false

    def __call__(self, x):
        self.calls += 1
        return self.false if self.calls in self.out else self.true(x)


@pytest.fixture(autouse=True)
def unseen_changes(monkeypatch):
    monkeypatch.setattr("islandopt.driver.resuming.objective_changes", lambda stored, given: [])


def assert_true(result, nfev, forgotten):
    made = result.evaluations
    standing = made[~made.forgotten] if forgotten else made
    assert (result.nfev, result.nfail, len(standing), len(made)) == (nfev, 0, nfev, nfev + forgotten)
    assert result.success and result.fun == raised(result.x) == made.fun.min() == result.optima.fun[0]
    assert result.fun == result.history.fun.min() == result.islands.fun.min() == result.island_history.fun.min()
    assert result.history.nfev.iloc[-1] == result.islands.nfev.sum() == nfev and not result.history.nfail.any()


@pytest.mark.parametrize(
    "search",
    [
        {},
        {"algorithm": "de", "population": 8, "islands": 2},
        slow_case({"concurrency": 4, "threads": 4, "mode": "async"}),
        slow_case({"algorithm": "cmaes", "islands": 2, "mode": "async"}),
    ],
    ids=str,
)
def test_zeros_are_forgotten_and_their_budget_is_spent_again(tmp_path, search):
    solver, options = Solver(), {"max_evals": 50, "checkpoint": tmp_path, "recheck": False, **search}
    assert quick(solver, **options).fun == 0
    ledger = (tmp_path / "evaluations.jsonl").read_bytes()
    assert_true(islandopt.forget(tmp_path, where="fun == 0"), 42, 8)
    assert_true(islandopt.load(tmp_path), 42, 8)
    for _ in range(2):
        assert_true(quick(solver, **options), 50, 8)
        assert solver.calls == 58
    assert_true(islandopt.load(tmp_path), 50, 8)
    assert (tmp_path / "evaluations.jsonl").read_bytes().startswith(ledger)
    back = islandopt.forget(tmp_path, undo=True)
    assert (back.fun, back.nfev, back.history.fun.iloc[-1], "forgotten" in back.evaluations) == (0, 58, 0, False)
    assert (quick(solver, **options).fun, solver.calls) == (0, 58)


def test_an_undo_before_the_run_goes_on_leaves_it_as_it_was(tmp_path):
    options = {"algorithm": "de", "population": 8, "checkpoint": tmp_path}
    before = quick(max_evals=100, **options)
    assert islandopt.forget(tmp_path, best := before.evaluations.fun.idxmin()).fun > before.fun
    assert islandopt.forget(tmp_path, [best], undo=True).evaluations.equals(before.evaluations)
    assert quick(max_evals=300, **options).fun == quick(algorithm="de", population=8, max_evals=300).fun


class Watcher(AskTell):
    learns, default_islands, seen = True, 1, ()

    def ask(self, island):
        Watcher.seen = island.evaluated[1][:, 1].tolist()
        return island.sample(1)

    def tell(self, island, x, f):
        pass


def test_no_model_sees_a_forgotten_evaluation_not_even_as_a_failure(tmp_path):
    solver, options = Solver(), {"algorithm": Watcher(), "max_evals": 30, "checkpoint": tmp_path}
    quick(solver, **options)
    assert Watcher.seen.count(0) == 8
    islandopt.forget(tmp_path, range(11, 19))
    quick(solver, **options)
    assert len(Watcher.seen) == 29 and min(Watcher.seen) >= 150 and max(Watcher.seen) < np.inf


def test_failures_are_forgotten_and_their_points_may_be_tried_again(tmp_path):
    solver, options = Solver(range(3, 7), false=np.nan), {"bounds": [(0, 2)] * 2, "integrality": True}
    assert quick(solver, checkpoint=tmp_path, **options).nfail == 4
    assert islandopt.forget(tmp_path, where="failed").nfail == 0
    after = quick(solver, checkpoint=tmp_path, recheck=False, **options)
    assert (after.stop, after.nfev, after.nfail, solver.calls) == ("exhausted", 9, 0, 13)
    assert len(after.evaluations.dropna(subset="fun").drop_duplicates(["x0", "x1"])) == 9


def test_known_points_leave_the_forgotten_ones_out(tmp_path):
    quick(Solver(), max_evals=30, checkpoint=tmp_path / "run")
    heir = quick(raised, known=tmp_path / "run", max_evals=2, recheck=False)
    result = islandopt.forget(tmp_path / "run", where="fun < 1")
    result.evaluations.to_csv(tmp_path / "made.csv", index=False)
    for known in tmp_path / "run", result.evaluations, tmp_path / "made.csv":
        given = quick(raised, known=known, max_evals=2).known
        assert len(given) == 22 and given.fun.min() == result.fun and given.fun.notna().all()
    assert heir.fun == 0 and quick(raised, known=[tmp_path / "run", heir], max_evals=2, recheck=False).fun >= 150


def test_the_forgotten_designs_of_a_list_are_evaluated_again(tmp_path):
    """Two of them are repeats, which only their trials' numbers tell apart."""
    points, solver = pd.DataFrame({"t": [1.0, 2.0, 2.0], "case": list("abc")}), Solver([2], lambda p: p["t"])
    islandopt.evaluate(solver, {"t": (0, 9)}, points, checkpoint=tmp_path)
    assert "2 of 3" in islandopt.forget(tmp_path, where="case == 'b'").message
    after = islandopt.evaluate(solver, {"t": (0, 9)}, points, checkpoint=tmp_path).evaluations
    assert after.case.tolist() == list("abcb") and after.fun.dropna().tolist() == [1, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["maximize", "pareto", "least_squares", "noisy"])
def test_each_kind_of_answer_follows(tmp_path, goal):
    rng = np.random.default_rng(1)
    run, true, false, options = {
        "maximize": (islandopt.maximize, lambda x: -raised(x), 0.0, {}),
        "pareto": (islandopt.pareto, lambda x: (raised(x), raised(-x)), (0.0, 0.0), {"n_objectives": 2}),
        "least_squares": (islandopt.least_squares, lambda x: [*(x - 1), 2.0, x[0]], [0.0] * 5, {}),
        "noisy": (islandopt.minimize, lambda x: raised(x) + rng.normal(), 0.0, {"noisy": True}),
    }[goal]
    solver, options = Solver(true=true, false=false), {"max_evals": 60, "seed": 1, "checkpoint": tmp_path, **options}
    run(solver, BOX, **options)
    amended = islandopt.forget(tmp_path, where="fun[0] == 0" if goal == "pareto" else "fun == 0")
    assert amended.nfev == 52 and repr(amended)
    after = run(solver, BOX, recheck=False, **options)
    assert (after.nfev, solver.calls) == (60, 68)
    for result in amended, after:
        value = [true(x) for x in result.x] if goal == "pareto" else true(result.x)
        value = np.square(value).sum() if goal == "least_squares" else value
        assert result.fun == pytest.approx(np.array(value), abs=6 if goal == "noisy" else 0, rel=1e-12)
    assert goal != "least_squares" or (amended.covariance is None and after.covariance is not None)


@pytest.mark.parametrize("stored", [False, True])
def test_an_optimizer_forgets_while_trials_are_open(tmp_path, stored):
    options = {"max_evals": 20, "seed": 1, "checkpoint": tmp_path if stored else None}
    search = Optimizer(BOX, **options)
    waiting, false, *others = search.ask(8)
    for trial in others:
        search.tell(trial, raised(trial.x))
    search.tell(false, 0.0)
    search.forget(false)
    search.forget(where="fun == 0", undo=True)
    assert search.result.fun == 0
    search.forget(where="trial == 1")
    if stored:
        search.close()
        with pytest.raises(UsageError, match="could be a trial or a row"):
            islandopt.forget(tmp_path, 3)
        search = Optimizer(BOX, **options)
    with pytest.raises(UsageError, match="trial 1 is forgotten"):
        search.tell(false, 1.0)
    assert [trial.id for trial in search.pending] == [waiting.id] and search.result.nfev == 6
    while trials := search.pending or search.ask(3):
        for trial in trials:
            search.tell(trial, raised(trial.x))
    assert_true(search.result, 20, 1)
    search.close()


def test_what_cannot_be_forgotten_is_refused(tmp_path):
    with pytest.raises(CheckpointError, match="there is no run"):
        islandopt.forget(tmp_path, 1)
    before = quick(lambda x: Outcome(bowl(x), info={"mass": 1.0}), max_evals=5, checkpoint=tmp_path)
    for ids, where, message in [
        ((), None, "needs the evaluations' ids"),
        (5, None, "no evaluation 5"),
        ([True], None, "whole numbers"),
        ("mass == 0", None, "a condition goes in where"),
        (1, "mass == 0", "not both"),
        ((), "mas == 0", "Did you mean 'mass'"),
    ]:
        with pytest.raises(UsageError, match=message):
            islandopt.forget(tmp_path, ids, where=where)
    assert islandopt.load(tmp_path).evaluations.equals(before.evaluations)
    with Optimizer(BOX, checkpoint=tmp_path / "open"), pytest.raises(CheckpointError, match="in use"):
        islandopt.forget(tmp_path / "open", 0)


TABLE = {"m": np.array([0, 1, 2, np.nan]), "kind": np.array(["a", "b or c", None, "a"]), "ok": np.arange(4) > 1}


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("m < 1", [0]),
        ("m != 1", [0, 2]),
        ("0 < m <= 2", [1, 2]),
        ("(m + 1)^2 == 4 or kind == 'a' and ok", [1, 3]),
        ("(m == 1 or kind == 'a') and not ok", [0, 1]),
        ('kind == "b or c"', [1]),
    ],
)
def test_conditions(condition, rows):
    assert np.flatnonzero(rows_where(condition, TABLE)).tolist() == rows


@pytest.mark.parametrize("condition", ["", "m", "m = 0", "m ==", "kind > 1", "m == 'a'", "(m == 1", "open('x') == 1"])
def test_bad_conditions(condition):
    with pytest.raises(UsageError):
        rows_where(condition, TABLE)


STUDY = """
command = "sh solver.sh"
templates = ["solver.sh"]
objective = "mass"
seed = 1
budget = { max_evals = 14 }
variables = { t = { low = 1, high = 9 } }
outputs = { mass = 'mass (\\S+)' }
"""
SOLVER = """echo >> {calls}
case $(($(wc -l < {calls}))) in 3|4) echo mass 0;; *) awk 'BEGIN {{ print "mass", 5 + (@t@ - 2) ^ 2 }}';; esac | tee out
"""


@pytest.mark.slow
def test_the_files_of_a_study_follow(tmp_path, capsys):
    run, best = tmp_path / "run", tmp_path / "run" / "kept" / "best"
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "solver.sh").write_text(SOLVER.format(calls=tmp_path / "calls"))

    def answer():
        record, table = json.loads((run / "result.json").read_text()), pd.read_csv(run / "evaluations.csv")
        assert record["fun"] == table.fun.min() == pd.read_csv(run / "optima.csv").fun[0]
        assert record["x"] == json.loads((best / "islandopt-point.json").read_text())["x"]
        return record["fun"], record["nfev"], len(table)

    assert main(["run", str(tmp_path / "study.toml"), "--out", str(run)]) == main(["report", str(run)]) == 0
    assert main(["forget", str(run), "2-3"]) == main(["forget", str(run), "--undo"]) == 0
    assert answer() == (0, 14, 14) and (best / "out").read_text() == "mass 0\n"
    assert main(["forget", str(run), "--where", "mass == 0"]) == 0
    fun, *counts = answer()
    assert fun >= 5 and counts == [12, 14] and "Forgot 2" in capsys.readouterr().out
    assert "Forgotten evaluations: 2" in (run / "report.html").read_text()
    assert not (best / "out").exists() and len(list(best.parent.glob("forgotten-*/out"))) == 1
    rerun = subprocess.run([best / "islandopt-rerun.sh"], capture_output=True, text=True, check=True)
    assert float(rerun.stdout.split()[-1]) == fun
    (best / "out").unlink()
    assert main(["resume", str(run)]) == 0
    fun, *counts = answer()
    assert counts == [14, 16] and float((best / "out").read_text().split()[1]) == fun
