"""Any combination of features keeps the first two invariants, or is refused before any work."""

import itertools
import shutil
from dataclasses import replace

import pytest
from drawn import oracle
from drawn.cases import Case, draw
from drawn.killing import run_until_killed
from drawn.model import Model
from drawn.oracle import check, may_be_refused
from support import exhaustive, slow_case

PLAIN = {"goal": "minimize", "variables": "box", "dim": 2, "form": "batched", "noisy": False, "algorithm": None}


def shortened(seed, evals=2200):
    case = draw(seed, long=False)
    return replace(case, evals=min(case.evals, 120 if case.goal == "tell" else evals))


def is_quick(case):
    return case.form != "compiled" and case.evals < 999 and case.resume != "kill"


@pytest.mark.parametrize("seed", [s if 0 < s < 10 and is_quick(draw(s)) else slow_case(s) for s in range(20)])
def test_a_drawn_combination(seed):
    check(shortened(seed))


def first_drawn(is_wanted):
    """The first such case after those above. One that may be refused would test nothing further."""
    cases = (shortened(seed, evals=300) for seed in itertools.count(20))
    return next(case for case in cases if is_wanted(case) and not may_be_refused(case))


@pytest.mark.slow
@pytest.mark.parametrize("resume", ["none", "callback", "error", "more"])
def test_a_drawn_combination_in_async_mode(resume):
    check(first_drawn(lambda case: (case.mode, case.resume) == ("async", resume) and case.stop != "max_time"))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("form", ["plain", "program", *map(exhaustive, ["batched", "compiled"])])
def test_a_drawn_combination_that_is_killed(form, mode):
    check(first_drawn(lambda case: (case.form, case.mode, case.resume) == (form, mode, "kill") and case.goal != "tell"))


@pytest.mark.slow
def test_a_drawn_optimizer_that_is_killed():
    check(first_drawn(lambda case: (case.goal, case.resume) == ("tell", "kill")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "algorithm"),
    [
        ({"evals": 50}, "trust"),
        ({"evals": 200}, "surrogate-cmaes"),
        ({"evals": 1500, "concurrency": None}, "cmaes"),
        ({"evals": 200, "dim": 20}, "local"),
        ({"evals": 30_000}, "short-jso"),
        ({"evals": 200, "dim": 52}, "local"),
        ({"evals": 700, "noisy": True}, "noisy-cmaes"),
        ({"evals": 300, "goal": "fit"}, "gauss-newton"),
        exhaustive({"evals": 3000, "goal": "pareto"}, "nsga3"),
    ],
    ids=str,
)
def test_each_regime_of_the_default(changes, algorithm):
    case = replace(draw(changes["evals"]), stop="max_evals", resume="callback", mode="sync", **PLAIN | changes)
    assert algorithm in set(check(case).islands.algorithm)


def test_the_oracle_sees_a_false_value(monkeypatch):
    call = Model.call
    monkeypatch.setattr(Model, "call", lambda model, x: call(model, x) + 1e-9)
    with pytest.raises(AssertionError):
        check(replace(draw(0), evals=20, stop="max_evals", **PLAIN))


SIMPLE = Case(
    **PLAIN | {"form": "plain", "algorithm": "de"},
    **{"constraint": "none", "known": "none", "failures": "none", "stop": "max_evals", "resume": "none"},
    seed=39,
    concurrency=3,
    evals=60,
    x0=False,
    threads=3,
)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_oracle_sees_a_kill_that_loses_finished_evaluations(monkeypatch, mode):
    def kill_and_lose_the_run(model, options, kill_at):
        run_until_killed(model, options, kill_at)
        shutil.rmtree(options["checkpoint"])

    monkeypatch.setattr(oracle, "run_until_killed", kill_and_lose_the_run)
    with pytest.raises(AssertionError, match="too many calls"):
        check(replace(SIMPLE, resume="kill", mode=mode))


def test_the_values_of_an_async_case_overtake_each_other(tmp_path):
    """Otherwise the oracle would judge async mode only where it does the same as sync mode."""
    model = Model(replace(SIMPLE, mode="async", algorithm=None), tmp_path)
    alone = model.run(threads=1)
    model.forget()
    on_threads = model.run(threads=3)
    assert set(alone.evaluations.fun) != set(on_threads.evaluations.fun)
