"""A run's ledger has its proposals and results as they happen, and a resume repeats the search from it exactly."""

import json
import shutil
import threading
import time

import numpy as np
import pytest
from support import BOX, Recorder, exhaustive, python, quick, rugged, slow_case, wait_for

import islandopt
from islandopt import Optimizer
from islandopt.storage import checkpoints, ledger
from islandopt.storage.checkpoints import CheckpointFolder
from islandopt.support import plain

ASYNC = {"mode": "async", "concurrency": 6, "threads": 6, "recheck": False}


@pytest.fixture(autouse=True)
def unseen_changes(monkeypatch):
    """These objectives count their calls, which is no change."""
    monkeypatch.setattr("islandopt.driver.resuming.objective_changes", lambda stored, given: [])


def as_if_killed(run, copy):
    """The checkpoints go first, as the ledger is never behind them."""
    copy.mkdir()
    for path in [*run.glob("checkpoint-*.npz"), run / ledger.FILE]:
        shutil.copy(path, copy)
    return copy


def uneven(x):
    time.sleep(0.001 + 0.01 * (x[0] * 1e3 % 1))
    return rugged(x)


def search_state(folder):
    """All that the last checkpoint has of the islands and of the window, in a form that can be compared."""
    stored, arrays = checkpoints.newest(folder)[1], {}
    parts = [[island.arrays, island.ask_tell and vars(island.ask_tell)] for island in stored.islands]
    pipeline = stored.pipeline
    text = plain.encode([parts, pipeline.clocks, pipeline.received, stored.archipelago.best_scores], arrays)
    return json.dumps(text), [array.tobytes() for array in arrays.values()], stored.archipelago.counters.tobytes()


@pytest.mark.parametrize(
    "options",
    [
        {"max_evals": 130},
        slow_case({"max_evals": 300, "algorithm": ["de", "cmaes"], "population": 8}),
        slow_case({"max_evals": 200, "patience": 150, "x0": [[1, 1, 1], [2, 2, 2]]}),
        slow_case({"max_evals": None, "max_time": 600, "algorithm": "woa", "population": 4}),
    ],
    ids=["default", "populations", "patience", "timed"],
)
def test_an_async_run_is_replayed_to_exactly_the_state_that_it_had(tmp_path, options):
    """From a checkpoint in its middle, with the whole ledger. Where time is the budget, schedules follow the clock."""
    run, copy = tmp_path / "run", tmp_path / "copy"

    def watch(now):
        if now.nfev >= 60 and run.exists() and not copy.exists():
            as_if_killed(run, copy)
        return now.nfev >= 200 and "max_time" in options

    whole = quick(uneven, checkpoint=run, checkpoint_every=0.05, callback=watch, **ASYNC, **options)
    told = [number for proposal in ledger.read(run).proposals for number in proposal.told]
    assert told != sorted(told) and islandopt.load(copy).nfev < whole.nfev - 20
    shutil.copy(run / ledger.FILE, copy)
    again = quick(f := Recorder(uneven), checkpoint=copy, callback=watch, **ASYNC, **options)
    assert not f.points and again.evaluations.equals(whole.evaluations)
    assert search_state(copy) == search_state(run)


def test_the_open_trials_are_on_disk_before_they_are_sent_and_are_sent_again(tmp_path):
    run, copy, began, go_on = tmp_path / "run", tmp_path / "copy", [], threading.Event()

    def hangs_from_the_30th(x):
        began.append(x.tolist())
        time.sleep(0.021)
        if began.index(x.tolist()) >= 30:
            go_on.wait()
        return rugged(x)

    running = threading.Thread(target=lambda: quick(hangs_from_the_30th, max_evals=40, checkpoint=run, **ASYNC))
    running.start()
    try:
        wait_for(lambda: len(began) > 30 and len(islandopt.load(run).evaluations) == 30 and not time.sleep(0.3))
        as_if_killed(run, copy)
        hanging = began[30:]
    finally:
        go_on.set()
        running.join()
    result = quick(f := Recorder(rugged), max_evals=40, checkpoint=copy, **(ASYNC | {"threads": 1}))
    assert sorted(x.tolist() for x in f.points[: len(hanging)]) == sorted(hanging)
    assert len(f.points) == 10 and result.nfev == 40


BUSY = """
import os, sys, time, islandopt
folder = sys.argv[1]
def note(name):
    with open(f"{folder}/{name}", "a") as file:
        file.write(".")
def model(x):
    note("began")
    time.sleep(0.05 + 0.3 * (x[0] * 100 % 1))
    note("ended")
    return x @ x
def hold_up(now):
    on_disk = lambda: len(islandopt.load("run").evaluations)
    if now.nfev >= 10 and os.path.getsize("began") > (before := on_disk()):
        time.sleep(1.5)
        print(before, on_disk(), os.path.getsize("ended"))
        return True
islandopt.minimize(model, [(-5, 5)] * 3, max_evals=80, mode="async", seed=1, checkpoint="run", callback=hold_up,
                   **eval(sys.argv[2]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "de", "population": 4, "concurrency": 8, "threads": 8},
        {"algorithm": "de", "population": 4, "concurrency": 8, "workers": 2},
        exhaustive({"algorithm": "de", "population": 4, "islands": 2, "workers": 2}),
    ],
    ids=["threads", "spread over workers", "hosted in workers"],
)
def test_a_result_is_on_disk_while_the_driver_is_in_a_callback(tmp_path, options):
    before, after, ended = map(int, python(BUSY, tmp_path, repr(options), cwd=tmp_path).stdout.split()[-3:])
    assert before < after == ended


ONE_HANGS = """
import os, time, islandopt
def model(x):
    try:
        os.mkdir("first")
    except FileExistsError:
        time.sleep(0.05)
        return x @ x
    for _ in range(200):
        if len(islandopt.load("run").evaluations) == 7:
            open("saw the others", "w").close()
            break
        time.sleep(0.1)
    return x @ x
islandopt.minimize(model, [(-5, 5)] * 3, max_evals=8, algorithm="de", islands=1, population=8, concurrency=8, workers=2,
                   threads=4, seed=1, checkpoint="run")
"""


@pytest.mark.slow
def test_a_result_is_on_disk_while_another_thread_of_its_worker_goes_on(tmp_path):
    python(ONE_HANGS, cwd=tmp_path)
    assert (tmp_path / "saw the others").exists()


TURNS_COSTLY = """
import itertools, json, os, pathlib, sys, time, islandopt
from islandopt.storage import ledger
def model(x):
    if next(vars(sys).setdefault("calls", itertools.count())) < 300:  # of this process
        time.sleep(1e-4)
        return x @ x
    until = time.monotonic() + 0.022
    with open("begun", "a") as file:
        file.write(f"{x.tolist()}\\n")
    begun = {tuple(json.loads(line)) for line in open("begun")}
    on_disk = ledger.read(pathlib.Path("run")).evaluations
    with open("at risk", "a") as file:
        file.write(f"{len(begun - set(map(tuple, on_disk.x.tolist() if on_disk else ())))} ")
    time.sleep(max(until - time.monotonic(), 0))
    return x @ x
def is_enough(now):
    return os.path.exists("at risk") and len(open("at risk").read().split()) > 10
islandopt.minimize(model, [(-5, 5)] * 3, max_evals=5000, algorithm="de", islands=1, population=200, seed=1, record=True,
                   checkpoint="run", callback=is_enough, **eval(sys.argv[1]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"threads": 2},
        {"threads": 2, "concurrency": 200},
        exhaustive({"workers": 2, "threads": 1}),
        {"workers": 2, "threads": 1, "concurrency": 200},
    ],
    ids=["epochs on threads", "search on threads", "epochs on workers", "search on workers"],
)
def test_of_an_objective_that_turns_costly_only_the_running_evaluations_are_unwritten(tmp_path, options):
    python(TURNS_COSTLY, repr(options), cwd=tmp_path)
    assert 1 <= max(map(int, (tmp_path / "at risk").read_text().split())) <= 2


def test_quick_results_reach_the_disk_while_a_slow_evaluation_holds_the_driver_up(tmp_path):
    def slow_at_last(x):
        if len(f.points) == 20:
            wait_for(lambda: len(islandopt.load(tmp_path).evaluations) == 19, 20)
        return rugged(x)

    f = Recorder(slow_at_last)
    assert quick(f, max_evals=20, checkpoint=tmp_path).nfev == 20


@pytest.mark.parametrize("killed", [slow_case(False), True])
def test_a_reopened_optimizer_proposes_the_same_points_in_whatever_order_it_was_told(tmp_path, monkeypatch, killed):
    monkeypatch.setattr(CheckpointFolder, "affordable_in", 1000.0)

    def trials(folder, reopen_at):
        def opened(folder):
            return Optimizer(BOX, max_evals=130, concurrency=4, seed=1, checkpoint=folder)

        rng, search, points = np.random.default_rng(1), opened(folder), []
        for step in range(40):
            if step in reopen_at:
                folder = as_if_killed(folder, tmp_path / f"copy{step}") if killed else folder
                search.close()
                search = opened(folder)
            points += [trial.x.tolist() for trial in search.ask(int(rng.integers(1, 6)))]
            pending = search.pending
            for i in rng.permutation(len(pending))[: int(rng.integers(0, 7))]:
                search.tell(pending[i], rugged(pending[i].x))
        search.close()
        return points

    assert trials(tmp_path / "straight", ()) == trials(tmp_path / "reopened", (7, 15, 35))


@pytest.mark.parametrize("lost", ["all proposals", *map(slow_case, ["one proposal", "one result"])])
def test_a_ledger_that_lacks_lines_loses_nothing_else(tmp_path, lost):
    run, copy, options = tmp_path / "run", tmp_path / "copy", {"max_evals": 40, **ASYNC}

    first = threading.Lock()

    def slow(x):
        if first.acquire(blocking=False):
            as_if_killed(run, copy)
        time.sleep(0.021)
        return uneven(x)

    whole = quick(slow, checkpoint=run, **options)
    lines = (run / ledger.FILE).read_text().splitlines(keepends=True)
    proposals = [line for line in lines if json.loads(line).get("islands")]
    results = [line for line in lines if json.loads(line)["event"] == "finished"]
    gone = {"all proposals": proposals, "one proposal": proposals[3:4], "one result": results[10:11]}[lost]
    (copy / ledger.FILE).write_text("".join(line for line in lines if line not in gone))
    missing = 40 - len(islandopt.load(copy).evaluations)
    again = quick(g := Recorder(rugged), checkpoint=copy, **options)
    assert len(g.points) == missing and bool(missing) == (lost == "one result")
    assert again.nfev == 40 and again.evaluations.fun.tolist() == whole.evaluations.fun.tolist()
