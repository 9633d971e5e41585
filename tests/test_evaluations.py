"""The record of evaluations, and runs that start from one."""

import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from support import Recorder, bowl, quick, rugged, slow_case, wait_for

import islandopt
from islandopt import Choice, Integer, Outcome, UsageError
from islandopt.executors.local import LocalExecutor
from islandopt.islands.snapshots import SavedIslands
from islandopt.testing import assert_same

SLOW = """
import sys, time, islandopt
def model(x):
    time.sleep(0.025)
    with open("calls", "a") as file:
        print(*x, file=file)
    return float(x @ x)
islandopt.minimize(model, [(-5, 5)] * 3, max_evals=120, seed=1, checkpoint="run", recheck=False, **eval(sys.argv[1]))
"""


def test_the_table_holds_every_call_and_the_reasons_for_failures():
    def model(x):
        if x[0] > 3:
            raise ValueError("the mesh is tangled")
        return np.nan if x[0] < -3 else rugged(x)

    f = Recorder(model)
    result = quick(f, on_error="skip")
    table, x = result.evaluations, result.evaluations[["x0", "x1", "x2"]].to_numpy()
    assert list(table) == ["x0", "x1", "x2", "fun", "island", "seconds", "error"]
    assert sorted(map(tuple, x)) == sorted(map(tuple, f.points))
    assert set(table.error[table.x0 > 3]) == {"ValueError: the mesh is tangled"}
    assert table.error[table.x0 < -3].str.contains("(?i)nan").all()
    fine = (table.x0.abs() <= 3).to_numpy()
    assert table.error[fine].isna().all() and table.fun[~fine].isna().all() and result.nfail == (~fine).sum()
    assert table.fun[fine].tolist() == list(map(rugged, x[fine]))


def test_what_is_recorded_by_default_and_on_request():
    compiled = numba.njit(lambda x: (x * x).sum())
    plain, recorded = (quick(compiled, algorithm="de", record=record) for record in (None, True))
    assert_same(plain, recorded)
    assert len(recorded.evaluations) == 600 and "evaluations" not in plain.tables
    assert "evaluations" not in quick(record=False).tables
    long = quick(lambda x: x.sum(axis=1), batched=True, algorithm="de", population=500, max_evals=300_000)
    assert 100_000 <= len(long.evaluations) < 150_000 and "are recorded" in long.message


@pytest.mark.parametrize("options", [{}, slow_case({"algorithm": "de", "population": 10})], ids=str)
@pytest.mark.slow
def test_a_kill_loses_no_row_and_nothing_finished_is_paid_for_again(tmp_path, options):
    command, calls = [sys.executable, "-c", SLOW, repr(options)], tmp_path / "calls"
    for rows in 30, 75:
        with subprocess.Popen(command, cwd=tmp_path) as process:
            wait_for(lambda rows=rows: calls.exists() and calls.read_text().count("\n") > rows)
            assert len(islandopt.load(tmp_path / "run").evaluations) >= rows  # while it runs
            process.kill()
    before = (tmp_path / "run" / "evaluations.jsonl").read_bytes()
    subprocess.run(command, cwd=tmp_path, check=True)
    assert len(calls.read_text().splitlines()) <= 120 + 2  # a kill may come between the last line and the return
    assert (tmp_path / "run" / "evaluations.jsonl").read_bytes().startswith(before[: before.rindex(b"\n")])
    assert_same(islandopt.load(tmp_path / "run"), quick(lambda x: float(x @ x), max_evals=120, **options))


def test_half_a_last_line_does_no_harm(tmp_path):
    quick(rugged, checkpoint=tmp_path, algorithm="de", max_evals=300)
    with open(tmp_path / "evaluations.jsonl", "ab") as file:
        file.write(b'{"places": "AAAA')
    assert_same(quick(rugged, checkpoint=tmp_path, algorithm="de"), quick(rugged, algorithm="de"))
    assert len(islandopt.load(tmp_path).evaluations) == 600


def constrained(x):
    return Outcome(rugged(x), {"stress": 1 - x[0]}, {"cells": 5})


@pytest.mark.parametrize("model", [rugged, slow_case(constrained)])
def test_known_points_seed_the_search_and_are_not_repeated(tmp_path, model):
    first, results = quick(model, max_evals=200, checkpoint=tmp_path / "run"), []
    first.evaluations.to_csv(tmp_path / "e.csv", index=False)
    for known in first, tmp_path / "run", first.evaluations, tmp_path / "e.csv":
        results.append(quick(f := Recorder(model), known=known, max_evals=60))  # the same seed would ask the same
        del f.points[: results[-1].redone]  # the check of the known best
        assert results[-1].nfev == len(f.points) == 60 and results[-1].fun <= first.fun and results[-1].success
        assert not set(map(tuple, f.points)) & set(map(tuple, first.evaluations[["x0", "x1", "x2"]].to_numpy()))
        assert_same(results[0], results[-1])


def test_a_known_point_that_breaks_a_constraint_is_not_the_answer():
    known = pd.DataFrame({"x0": [0.0, 2.0], "x1": 0.0, "x2": 0.0, "fun": [-99.0, 5.0], "stress": [1.0, -1.0]})
    result = quick(constrained, known=known, max_evals=50)
    assert result.success and result.x[0] >= 1 and result.fun > -99
    with pytest.raises(UsageError, match="stress"):
        quick(constrained, known=known.drop(columns="stress"), max_evals=50)


def test_known_points_count_toward_exhausting_a_space():
    known = pd.DataFrame({"n": [1, 2], "kind": ["a", "b"], "fun": [1.0, 2.0]})
    f = Recorder(lambda p: p["n"])
    result = quick(f, {"n": Integer(1, 4), "kind": Choice(["a", "b", "c"])}, known=known, recheck=False)
    assert len({tuple(p.values()) for p in f.points}) == result.nfev == 10 and result.stop == "exhausted"


PLAIN = "größe,kind,fun\n1.5,steel,0.25\n1234.5,wood,-7.125\n3.25,steel,\n"
SPACE = {"größe": (0, 2000), "kind": Choice(["steel", "wood"])}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        PLAIN.replace(",", "\t").encode(),
        ("Trials of May, by hand\n\n" + PLAIN.replace("\n", "\n,,\n\n")).encode(),
        PLAIN.replace("1234.5", '"1,234.5"').replace("fun", " Fun ").encode(),
    ],
)
def test_a_csv_file_as_people_save_it(tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content)
    result = quick(lambda p: 1.0, SPACE, known=tmp_path / "k.csv", max_evals=5, recheck=False)
    assert result.x == {"größe": 1234.5, "kind": "wood"} and result.fun == -7.125


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN.replace("fun", "cost"), "no column 'fun'"),
        (PLAIN.replace("0.25", "low"), "line 2: fun is 'low'"),
        (PLAIN.replace("1.5", "1,5").replace("0.25", "0,25"), "line 2.*decimal commas"),
        ("größe;kind;fun\n1,5;steel;0.25\n", "mixes decimal points and commas"),
        ("größe;kind;fun\n1.234;steel;1\n", "line 2: 1.234 could have"),
        ("", "is empty"),
    ],
)
def test_a_csv_file_that_cannot_be_trusted_is_refused(tmp_path, content, words):
    (tmp_path / "k.csv").write_text(content, "utf-8")
    with pytest.raises(UsageError, match=words):
        quick(bowl, SPACE, known=tmp_path / "k.csv")


def test_islands_restored_from_different_moments_keep_the_order_of_the_record(monkeypatch):
    """As after a lost worker: one island is back at its start, and the other is part of the way through an order."""
    options, orders, submit = {"algorithm": "de", "islands": 2, "record": True}, [], LocalExecutor.submit
    expected = quick(**options)

    def submit_and_restore(self, order):
        submit(self, order)
        orders.append(order)
        if len(orders) == 3:
            self.host._take(order)
            self.load(self.plan, SavedIslands({0: self.host.save().snapshots[0]}, orders[:]))

    monkeypatch.setattr(LocalExecutor, "submit", submit_and_restore)
    assert_same(quick(**options), expected)
    assert len(orders) > 3
