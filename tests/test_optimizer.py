"""Ask and tell."""

import ast
import pickle
import shutil

import numpy as np
import pytest
from support import BOX, bowl, python, quick, rugged, slow_but, slow_case

import islandopt
from islandopt import Choice, Integer, Optimizer, Outcome, UsageError
from islandopt.search.proposer import Proposer
from islandopt.storage.checkpoints import CheckpointFolder


def run(search, fun, n, shuffle=None):
    while trials := search.ask(n):
        for i in shuffle.permutation(len(trials)) if shuffle else range(len(trials)):
            search.tell(trials[i], fun(trials[i].x))
    return search.result


def test_one_at_a_time_it_is_minimize():
    told = run(Optimizer(BOX, max_evals=200, seed=1, concurrency=1), rugged, 1)
    columns = ["x0", "x1", "x2", "fun", "island"]
    assert told.evaluations[columns].equals(quick(rugged, max_evals=200, concurrency=1).evaluations[columns])
    assert told.stop == "max_evals" and told.success


@pytest.mark.parametrize("algorithm", slow_but([None, "de", "local", "cmaes"], None))
@pytest.mark.parametrize("n", slow_but([3, 50], 3))
def test_values_may_come_in_any_order(algorithm, n):
    result = run(Optimizer(BOX, max_evals=1500, seed=1, algorithm=algorithm), bowl, n, np.random.default_rng(0))
    assert result.nfev == len(result.evaluations.drop_duplicates(["x0", "x1", "x2"])) == 1500
    assert result.fun == bowl(result.x) == result.evaluations.fun.min() < 0.3


def test_ask_gives_distinct_points_while_budget_is_left():
    search = Optimizer(BOX, max_evals=250, seed=1)
    batches = [search.ask(100) for _ in range(4)]
    assert list(map(len, batches)) == [100, 100, 50, 0] and search.done and len(search.pending) == 250
    assert len({tuple(trial.x) for batch in batches for trial in batch}) == 250


@pytest.mark.slow
def test_trials_that_fail_or_never_come_back_do_not_hold_up_the_rest():
    search, lost = Optimizer(BOX, max_evals=800, seed=1), []
    while trials := search.ask(4):
        for trial in trials:
            if trial.id % 40 == 1:
                lost.append(trial)
            else:
                search.tell(trial, {7: np.nan, 9: OSError("oven broke")}.get(trial.id % 40, bowl(trial.x)))
    result = search.result
    assert result.fun < 1e-3 and (result.nfev, result.nfail, result.stop) == (780, 40, "running")
    assert result.evaluations.error.str.contains("oven broke").sum() == 20
    search.tell(lost[0].id, -1.0)
    assert search.result.fun == -1.0 and np.array_equal(search.result.x, lost[0].x)


def test_a_later_process_tells_by_id_and_a_told_value_is_on_disk(tmp_path):
    opening = "import islandopt, os; s = islandopt.Optimizer({'t': (0, 9)}, max_evals=20, checkpoint='run')\n"
    first = python(
        opening + "a = s.ask(5); s.tell(a[1], 4.5); print(a[3].x['t'], flush=True); os._exit(0)", cwd=tmp_path
    )
    python(opening + "s.tell(3, islandopt.Outcome(0.5, info={'who': 'night shift'})); os._exit(0)", cwd=tmp_path)
    with Optimizer({"t": (0, 9)}, max_evals=20, checkpoint=tmp_path / "run") as search:
        assert [trial.id for trial in search.pending] == [0, 2, 4] and search.ask()[0].id == 5
        assert search.result.x == {"t": float(first.stdout)} and search.result.info == {"who": "night shift"}
    assert islandopt.load(tmp_path / "run").evaluations.fun.tolist() == [4.5, 0.5]


@pytest.mark.slow
def test_closing_and_opening_between_rounds_changes_nothing(tmp_path):
    for _ in range(12):
        with Optimizer(BOX, max_evals=60, seed=1, checkpoint=tmp_path) as search:
            for trial in search.ask(5):
                search.tell(trial, rugged(trial.x))
    whole = run(Optimizer(BOX, max_evals=60, seed=1), rugged, 5)
    assert search.result.evaluations.fun.tolist() == whole.evaluations.fun.tolist()


def test_maximising_under_a_constraint_in_a_small_space():
    search = Optimizer({"n": Integer(1, 4), "kind": Choice(["a", "b", "c"])}, maximize=True, seed=1)
    result = run(search, lambda p: Outcome(p["n"] + (p["kind"] == "b"), {"room": p["n"] - 3}), 5)
    assert (result.x, result.fun, result.nfev, result.stop) == ({"n": 3, "kind": "b"}, 4, 12, "exhausted")


def test_mistakes_are_named_and_cost_nothing():
    with pytest.raises(UsageError, match="workers has no meaning"):
        Optimizer(BOX, workers=2)
    search = Optimizer(BOX, max_evals=9)
    (trial,) = search.ask()
    with pytest.raises(UsageError, match="no trial 5"):
        search.tell(5, 1.0)
    with pytest.raises((TypeError, ValueError), match="fine"):
        search.tell(trial, "fine")
    search.tell(trial, 1.0), search.tell(trial, 1.0)
    with pytest.raises(UsageError, match=r"told already, with the value 1\.0"):
        search.tell(trial, 2.0)
    assert search.result.nfev == 1


KILLED = """
import os, sys, numpy as np, islandopt
from islandopt.storage.checkpoints import CheckpointFolder

CheckpointFolder.affordable_in = 1000.0  # as when calls come quicker than checkpoints
search = islandopt.Optimizer([(-5, 5)] * 3, seed=1, max_evals=400, checkpoint=sys.argv[1])
for step in range(int(sys.argv[2]), int(sys.argv[3])):
    search.ask(12 if step == 0 else 1)
    trial = search.pending[1 + step * 7 % 10]  # the first never comes back
    search.tell(trial, float(np.sum(trial.x**2 - np.cos(3 * trial.x))))
    if step % 17 == 16:
        search.tell([step / 100, 1, 1], 9.0)
print([(trial.id, trial.x.tolist()) for trial in search.pending], flush=True)
if sys.argv[4] == "killed":
    os._exit(0)
"""


def stepped(folder, first, last, end):
    return ast.literal_eval(python(KILLED.replace("sys.argv", repr(["", str(folder), first, last, end]))).stdout)


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A folder with 50 values and no checkpoint since its first, and its open trials."""
    folder = tmp_path_factory.mktemp("killed")
    pending = stepped(folder, 0, 50, "killed")
    assert islandopt.load(folder).nfev == 0
    return folder, pending


def test_a_killed_run_accounts_for_the_values_since_its_checkpoint(tmp_path, killed, capsys, caplog):
    folder = shutil.copytree(killed[0], tmp_path / "run")
    islandopt.load(folder)
    assert "The 52 evaluations since" in caplog.text
    Optimizer([(-5, 5)] * 3, seed=1, max_evals=400, checkpoint=folder).close()
    assert "at 52 evaluations" in capsys.readouterr().err
    islandopt.load(folder)
    assert caplog.text.count("evaluations since") == 1


@pytest.mark.slow
def test_a_kill_between_checkpoints_changes_nothing(tmp_path, killed):
    folder = shutil.copytree(killed[0], tmp_path / "cut")
    with open(folder / "evaluations.jsonl", "a") as file:
        file.write('{"format":4,"event":"prop')
    assert stepped(folder, 50, 70, "killed") and stepped(folder, 70, 130, "") == stepped(tmp_path / "whole", 0, 130, "")
    cut, whole = islandopt.load(folder), islandopt.load(tmp_path / "whole")
    assert cut.nfev == whole.nfev == 137 and cut.evaluations.fun.tolist() == whole.evaluations.fun.tolist()


@pytest.mark.parametrize("change", ["budget", "concurrency", "machine"])
def test_open_trials_outlast_a_kill_where_the_calls_would_give_other_points(tmp_path, killed, change, monkeypatch):
    folder, pending = shutil.copytree(killed[0], tmp_path / "run"), killed[1]
    options = {"max_evals": 900 if change == "budget" else 400, "concurrency": 9 if change == "concurrency" else None}
    if change == "machine":
        enter = Proposer._enter
        monkeypatch.setattr(Proposer, "_enter", lambda self, *place: enter(self, *place[:-1], 0.999 * place[-1]))
    for told in 52, 53:
        with Optimizer([(-5, 5)] * 3, seed=1, checkpoint=folder, **options) as search:
            assert [(t.id, t.x.tolist()) for t in search.pending][: len(pending)] == pending
            assert search.result.nfev == told
            search.tell((best := pending.pop())[0], -float(told))
            assert search.ask() and search.result.x.tolist() == best[1]
    with pytest.raises(islandopt.CheckpointError, match="max_evals"):
        Optimizer([(-5, 5)] * 3, seed=1, checkpoint=shutil.copytree(killed[0], tmp_path / "less"), max_evals=20)


def test_the_folder_catches_up_while_the_caller_is_idle(tmp_path, monkeypatch):
    monkeypatch.setattr(CheckpointFolder, "affordable_in", 0.5)
    with Optimizer(BOX, seed=1, checkpoint=tmp_path) as search:
        search.tell(search.ask()[0], 3.0)
        search._store._timer.join()
        assert islandopt.load(tmp_path).fun == 3.0


def test_a_trial_of_another_search_is_refused_but_one_whose_x_was_changed_is_not():
    ours, theirs = Optimizer(BOX, seed=1), Optimizer(BOX, seed=2)
    own, foreign = ours.ask(3)[2], theirs.ask(3)[2]
    point = own.x.copy()
    with pytest.raises(UsageError, match="from another Optimizer"):
        ours.tell(foreign, 1.0)
    own.x[:] = 0
    ours.tell(pickle.loads(pickle.dumps(own)), 2.0)
    ours.tell(own, 2.0)
    with pytest.raises(UsageError, match="from another Optimizer"):
        ours.tell(foreign, 2.0)
    assert (ours.result.nfev, ours.result.fun) == (1, 2.0) and np.array_equal(ours.result.x, point)


def test_a_list_of_trials_or_no_value_is_explained():
    trials = (search := Optimizer(BOX, seed=1)).ask(3)
    with pytest.raises(UsageError, match="one trial at a time"):
        search.tell(trials, [1.0, 2.0, 3.0])
    with pytest.raises(UsageError, match="for a failure, tell NaN"):
        search.tell(trials[0], None)
    assert len(search.pending) == 3


def test_a_folder_that_cannot_be_continued_says_why(tmp_path):
    with Optimizer(BOX, max_evals=9, checkpoint=tmp_path) as search:
        search.tell(search.ask()[0], 1.0)
        with pytest.raises(islandopt.CheckpointError, match=r"in this process; if that is an Optimizer, close\(\)"):
            Optimizer(BOX, max_evals=9, checkpoint=tmp_path)
    with pytest.raises(islandopt.CheckpointError, match="it was made by ask and tell"):
        islandopt.minimize(bowl, BOX, max_evals=9, checkpoint=tmp_path)
    with pytest.raises(islandopt.CheckpointError, match="cannot continue with a lower budget: max_evals was 9"):
        Optimizer(BOX, max_evals=5, checkpoint=tmp_path)


@pytest.mark.parametrize("by", ["trial", "id", "point"])
def test_trials_that_are_run_again_at_once_leave_no_trace_of_their_failures(by):
    search = Optimizer(BOX, max_evals=30, seed=1)
    while trials := search.ask():
        search.tell(trial := trials[0], OSError("power cut"))
        search.tell({"trial": trial, "id": trial.id, "point": trial.x}[by], bowl(trial.x))
    result, undisturbed = search.result, run(Optimizer(BOX, max_evals=30, seed=1), bowl, 1)
    assert result.evaluations.drop(columns="seconds").equals(undisturbed.evaluations.drop(columns="seconds"))
    assert (result.fun, result.nfail, result.stop) == (undisturbed.fun, 0, "max_evals")


@pytest.mark.parametrize("algorithm", slow_but([None, "de"], "de"))
def test_the_search_follows_a_value_that_replaces_an_old_failure(tmp_path, algorithm):
    """The first trial lies in a well that is too narrow to be found again, and is told after the folder is reopened."""

    def opened():
        named = {"algorithm": algorithm, "islands": 1, "population": 8} if algorithm else {}
        return Optimizer(BOX, max_evals=400, seed=1, checkpoint=tmp_path, **named)

    def well(x):
        return min(bowl(x), 30 * np.linalg.norm(x - first - 0.05) - 10)

    with opened() as search:
        search.tell(first := np.array([-4.0, 3.0, -4.0]), np.nan)
        for _ in range(20):
            search.tell((trial := search.ask()[0]), well(trial.x))
        assert search.result.fun >= 0 and search.result.nfail == 1
    with opened() as search:
        search.tell(0, well(first))
        assert (search.result.fun, search.result.nfev, search.result.nfail) == (well(first), 21, 0)
        with pytest.raises(UsageError, match="told already"):
            search.tell(0, np.nan)
    with opened() as search:
        result = run(search, well, 1)
    assert result.fun < well(first) - 1 and (result.nfev, len(result.evaluations), result.nfail) == (400, 400, 0)


@pytest.mark.parametrize("evals", [12, slow_case(1500)])
def test_failures_are_replaced_after_the_budget_is_spent(tmp_path, evals):
    """In the longer run, the islands of the first trials have retired by then."""
    search = Optimizer(BOX, max_evals=evals, seed=1, checkpoint=tmp_path)
    while trials := search.ask(4):
        for trial in trials:
            search.tell(trial, np.nan if trial.id in (0, 1, 2, evals - 1) else rugged(trial.x))
    for left, number in zip((3, 2, 1), (1, evals - 1, 0), strict=True):
        search.tell(number, -100.0 + left)
        assert (search.result.fun, search.result.nfev, search.result.nfail) == (-100 + left, evals, left)
    search.close()
    with Optimizer(BOX, max_evals=evals + 5, seed=1, checkpoint=tmp_path) as longer:
        continued = run(longer, rugged, 1)
    for result, nfev in (search.result, evals), (continued, evals + 5), (islandopt.load(tmp_path), evals + 5):
        assert (result.fun, result.nfev, result.nfail, result.history.fun.iloc[-1]) == (-99, nfev, 1, -99)
        assert len(result.evaluations) == nfev and result.evaluations.fun[:2].tolist() == [-99, -97]


@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_kill_while_a_failure_is_replaced_leaves_one_or_the_other(tmp_path, monkeypatch, moment):
    """The folder is copied just before or after the new value goes into the ledger."""
    take = Optimizer._take

    def killed(search, scored):
        if moment == "after":
            take(search, scored)
            search._state.ledger_file.write(sync=True)
        shutil.copytree(tmp_path / "run", tmp_path / "cut", ignore=shutil.ignore_patterns("*lock*", "*lease*"))
        raise KeyboardInterrupt

    with Optimizer(BOX, seed=1, checkpoint=tmp_path / "run") as search:
        for value in np.nan, 5.0, 6.0:
            search.tell(search.ask()[0], value)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Optimizer, "_take", killed)
            search.tell(0, 1.0)
    with Optimizer(BOX, seed=1, checkpoint=tmp_path / "cut") as search:
        search.ask()
        assert (search.result.fun, search.result.nfail) == ((1, 0) if moment == "after" else (5, 1))
        search.tell(0, 1.0)
        assert (search.result.fun, search.result.nfail, search.result.nfev) == (1, 0, 3)


@pytest.mark.parametrize(
    ("options", "failure", "usual", "best"),
    [
        ({"maximize": True}, np.nan, 1.0, 7.0),
        ({"n_objectives": 2}, [np.nan, 1.0], [9.0, 9.0], [1.0, 2.0]),
        ({"least_squares": True}, [0.0], [3.0, 4.0], [1.0, 1.0]),  # it has too few residuals
        ({}, Outcome(np.nan, {"g": 1.0}), Outcome(9.0, {"g": 0.0}), Outcome(2.0, {"g": -1.0})),
        ({"noisy": True}, np.nan, 9.0, 2.0),
    ],
    ids=["maximize", "front", "fit", "constraint", "noisy"],
)
def test_a_failure_is_replaced_in_every_kind_of_search(options, failure, usual, best):
    search = Optimizer(BOX, seed=1, **options)
    search.tell(first := search.ask()[0], failure)
    for _ in range(3):
        search.tell(search.ask()[0], usual)
    search.tell(first.x, best)
    for _ in range(2):
        assert (search.result.nfev, search.result.nfail) == (4, 0) and np.allclose(search.result.x, first.x)
        search.ask()


def test_a_known_failure_that_is_run_again_is_a_new_trial():
    search = Optimizer({"t": (0, 9)}, known={"t": [1.0, 2.0], "fun": [np.nan, 4.0]}, seed=1)
    search.tell({"t": 1.0}, np.nan)
    assert search.result.nfev == 0
    search.tell({"t": 1.0}, 3.0), search.tell({"t": 1.0}, 3.0)
    assert (search.result.x, search.result.fun, search.result.nfev) == ({"t": 1.0}, 3.0, 1)
