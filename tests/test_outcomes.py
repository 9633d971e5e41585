"""Objectives that return more than a value, fail now and then, or need something opened."""

import contextlib
import os
import time
from collections import Counter

import numpy as np
import pytest
from support import BOX, Recorder, bowl, exhaustive, quick, slow_case

import islandopt
from islandopt import Outcome, PerWorker, UsageError, WorkerError
from islandopt.testing import assert_same


def beam(x):
    """The nearest point to (1, 1, 1) with a sum of at most 1 is a third of it, at a squared distance of 4/3."""
    return Outcome(bowl(x), constraints={"stress": x.sum() - 1}, info={"cells": 7, "mesh": "fine"})


def test_an_outcome_is_followed_as_a_constraint_function_is():
    result = quick(beam, algorithm="local", max_evals=200)
    assert result.fun == pytest.approx(4 / 3, abs=1e-7) and result.success
    assert -1e-6 < result.constraints["stress"] <= 0 and result.info == {"cells": 7, "mesh": "fine"}
    plain = quick(algorithm="local", max_evals=200, constraints=lambda x: x.sum() - 1)
    assert np.array_equal(plain.x, result.x)


def test_an_equality_holds():
    result = quick(lambda x: Outcome(x.sum(), equalities={"radius": x @ x - 3}), max_evals=3000)
    assert result.fun == pytest.approx(-3, abs=1e-4) and abs(result.constraints["radius"]) <= 1e-6


@pytest.mark.parametrize(
    "batch",
    [
        lambda x: [beam(row) for row in x],
        lambda x: Outcome(
            [bowl(row) for row in x], {"stress": x.sum(axis=1) - 1}, {"cells": 7, "mesh": ["fine"] * len(x)}
        ),
    ],
)
@pytest.mark.slow
def test_batches_give_what_single_points_do(batch):
    single, batched = quick(beam), quick(batch, batched=True)
    assert_same(single, batched)
    assert batched.info == single.info


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_front_keeps_to_an_outcomes_constraint():
    def both(x):
        return Outcome([x[0], 1 - x[0] + x[1]], {"gap": 0.4 - x[0]})

    result = islandopt.pareto(both, [(0, 1)] * 2, n_objectives=2, max_evals=2000, seed=1)
    assert 0.4 <= result.x[:, 0].min() < 0.42
    assert list(result.evaluations)[:6] == ["x0", "x1", "fun[0]", "fun[1]", "gap", "violation"]


@pytest.mark.parametrize(
    "place", [{"workers": 2}, exhaustive({"workers": 4}), {"threads": 2}, {"eval_timeout": 60}], ids=str
)
@pytest.mark.slow
def test_every_executor_gives_the_same_outcomes(ray_up, place):
    def model(x):
        if x[0] < -3:
            raise ValueError("the mesh is tangled")
        return Outcome(float(x @ x), {"stress": 1 - x.sum()}, {"cells": int(10 * x[1])})

    alone, other = (quick(model, max_evals=300, on_error="skip", **options) for options in ({}, place))
    assert alone.nfail and alone.evaluations.drop(columns="seconds").equals(other.evaluations.drop(columns="seconds"))


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (lambda x: Outcome(1.0, {"stress": "high"}), "stress"),
        (lambda x: Outcome("light"), "light"),
    ],
)
def test_a_malformed_outcome_is_named(outcome, words):
    with pytest.raises((TypeError, ValueError), match=words):
        quick(outcome)


def test_retries_hide_a_flaky_licence_server():
    tries = Counter()

    def flaky(x):
        tries[x.tobytes()] += 1
        if tries[x.tobytes()] % 3:
            raise ConnectionError("no licence")
        return bowl(x)

    result = quick(flaky, retries=2, max_evals=100)
    assert_same(result, quick(max_evals=100))
    assert sum(tries.values()) == 300 and result.nfail == 0
    with pytest.raises(ConnectionError):
        quick(flaky, retries=1, seed=2)


def test_a_run_in_which_everything_raises_stops_early_and_says_why(caplog):
    f = Recorder(lambda x: open("/no/such/mesh"))  # noqa: SIM115
    result = quick(f, on_error="skip", max_evals=5000)
    assert len(f.points) < 100 and not result.success and result.stop == "error"
    assert "/no/such/mesh" in result.message and "/no/such/mesh" in caplog.text


def test_a_small_region_without_nan_is_still_searched_for():
    result = quick(lambda x: bowl(x) if x.min() > 3 else np.nan, max_evals=3000)
    assert result.nfev == 3000 and result.success


def solver(log):
    @contextlib.contextmanager
    def open_solver():
        with open(log, "a") as file:
            print("open", os.getpid(), file=file)
        yield os.getpid()
        with open(log, "a") as file:
            print("close", os.getpid(), file=file)

    return PerWorker(open_solver)


@pytest.mark.parametrize("place", [{}, {"threads": 2}, {"eval_timeout": 60}, slow_case({"workers": 2})], ids=str)
@pytest.mark.slow
def test_a_solver_is_opened_once_in_each_worker_and_closed(tmp_path, ray_up, place):
    def model(x, opened_in):
        return Outcome(float(x @ x), info={"process": os.getpid(), "own": opened_in == os.getpid()})

    table = quick(model, args=(solver(tmp_path / "log"),), algorithm="de", islands=2, **place).evaluations
    assert table.own.all() and table.process.nunique() == place.get("workers", 1)
    expected = [f"{event} {process}" for event in ("open", "close") for process in table.process.unique()]
    assert sorted((tmp_path / "log").read_text().splitlines()) == sorted(expected)


@pytest.mark.slow
def test_a_solver_is_opened_again_after_its_worker_dies(tmp_path, ray_up):
    def model(x, opened_in):
        assert opened_in == os.getpid()
        if x[0] > 4:
            with contextlib.suppress(FileExistsError):
                (tmp_path / "died").touch(exist_ok=False)
                os._exit(1)
        if (tmp_path / "log").read_text().count("open") < 3:
            time.sleep(0.1)  # or the other worker would finish before a new one has started
        return float(x @ x)

    result = quick(model, args=(solver(tmp_path / "log"),), algorithm="de", islands=2, workers=2)
    events = Counter(line.split()[0] for line in (tmp_path / "log").read_text().splitlines())
    assert result.recoveries == 1 and events == {"open": 3, "close": 2}


def test_a_solver_that_cannot_be_opened_is_no_failed_point():
    with pytest.raises(WorkerError, match="could not be opened: ZeroDivisionError"):
        quick(lambda x, s: 0.0, BOX, args=(PerWorker(lambda: 1 / 0),), on_error="skip")
    with pytest.raises(UsageError, match="factory must be a function"):
        PerWorker("solver")


@pytest.mark.parametrize("early", [0.0, Outcome(0.0), Outcome(0.0, {"Stress": -1})], ids=["bare", "empty", "misspelt"])
def test_a_constraint_that_some_points_lack_is_reported(early, caplog, tmp_path):
    def model(x):
        return early if x[0] < 0 else beam(x)

    for _ in range(2):  # the second call only reads the finished run
        result = quick(model, max_evals=60, checkpoint=tmp_path)
        is_early = result.evaluations.x0 < 0
        name, lacking = ("Stress", ~is_early) if getattr(early, "constraints", None) else ("stress", is_early)
        assert f"the constraint {name} is missing from {lacking.sum()} of the evaluations" in result.message
    assert caplog.text.count("with NaN where it is unknown") == 1


def test_a_failed_point_need_not_have_the_constraints(caplog):
    result = quick(lambda x: np.nan if x[0] < 0 else beam(x), max_evals=60)
    assert result.nfail and "missing" not in result.message + caplog.text


def test_the_summary_gives_each_constraints_margin():
    result = quick(lambda x: Outcome(1.0, {"sag": -0.25, "stress": 3}, equalities={"mass": -2}), max_evals=5)
    assert "NOT all met (sag: met by 0.25; stress: broken by 3; mass: off by 2)" in repr(result)
