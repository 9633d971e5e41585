"""Variables that exist only under a condition."""

import math

import numba
import numpy as np
import pandas as pd
import pytest

import islandopt
from islandopt import Bits, Choice, Integer, Permutation, Real, UsageError
from islandopt.problem.parsing import parse, parse_condition
from islandopt.testing import assert_same

DRIVE = {
    "flow": Real(0, 1, when="cooled"),  # before the variables that it depends on
    "kind": Choice(["belt", "gear"]),
    "cooled": Choice([False, True], when="kind == 'gear'"),
    "teeth": Integer(10, 20, when="kind == 'gear'"),
    "speed": (0, 1),
}
BRANCHES = [{"kind", "speed"}, {"kind", "speed", "cooled", "teeth"}, set(DRIVE)]


def drive(p):
    base = 0.5 if p["kind"] == "belt" else 0.01 * abs(p["teeth"] - 13) + (p.get("flow", 0.3) - 0.8) ** 2
    return base + (p["speed"] - 0.3) ** 2


def watched(fun):
    calls = []
    return calls, lambda p: (calls.append(dict(p)), fun(p))[1]


@pytest.mark.parametrize("algorithm", [None, "de", "cmaes", "genetic"])
def test_the_objective_gets_only_active_variables_and_no_design_twice(algorithm):
    calls, fun = watched(drive)
    result = islandopt.minimize(fun, DRIVE, max_evals=200, seed=1, algorithm=algorithm)
    assert {frozenset(p) for p in calls} == set(map(frozenset, BRANCHES))
    assert len({repr(p) for p in calls}) == len(calls) == result.nfev == 200
    assert result.x in calls and result.fun == drive(result.x) == min(map(drive, calls))
    made = result.evaluations
    assert (made.flow.isna() == ~(made.cooled == True)).all()  # noqa: E712
    assert (made.teeth.isna() == (made.kind == "belt")).all() and (made.cooled.isna() == made.teeth.isna()).all()


def test_the_default_finds_the_optimum_in_a_nested_branch():
    result = islandopt.minimize(drive, DRIVE, max_evals=150, seed=1)
    assert result.x == pytest.approx({"kind": "gear", "cooled": True, "teeth": 13, "flow": 0.8, "speed": 0.3}, abs=1e-3)


def test_a_discrete_space_ends_after_its_distinct_designs():
    bounds = {
        "kind": Choice(["none", "bits", "order"]),
        "mask": Bits(3, when="kind == 'bits'"),
        "order": Permutation(3, when="kind == 'order'"),
        "n": Integer(1, 4, when="mask[0] or kind == 'none'"),
    }
    calls, fun = watched(len)
    result = islandopt.minimize(fun, bounds, max_evals=1000, seed=1)
    assert result.stop == "exhausted" and len(calls) == len(set(map(repr, calls))) == 4 + (4 * 4 + 4) + 6


@pytest.mark.parametrize(
    "text, values, expected",
    [
        ("kind == 'gear'", {"kind": "gear"}, 1),
        ('"gear" != kind', {"kind": "gear"}, 0),
        ("kind in ('a', 'b') and 1 < n <= 3", {"kind": "b", "n": 3}, 1),
        ("n not in [1, 2]", {"n": 2}, 0),
        ("n < 3", {"n": 3}, 0),
        ("not on", {"on": False}, 1),
        ("on == true", {"on": True}, 1),
        ("a or b and c", {"a": 1, "b": 0, "c": 0}, 1),
        ("(a or b) and c", {"a": 1, "b": 0, "c": 0}, 0),
        ("not gone", {}, math.nan),
        ("gone != 'x'", {}, math.nan),
        ("gone or n == 2", {"n": 2}, 1),
        ("gone or n == 3", {"n": 2}, math.nan),
        ("not (gone and n == 3)", {"n": 2}, 1),
        ("sum(t) > t[1][0]", {"t": np.array([[1, -4], [2, 4]])}, 1),
    ],
)
def test_conditions_by_hand(text, values, expected):
    np.testing.assert_equal(parse_condition(text)(values), expected)


def test_an_expression_compares_a_choice_with_text_and_words_stay_names():
    assert parse("m + 5 * (kind == 'a b')")({"m": 1, "kind": "a b"}) == 6
    assert parse("(not - in) * or + true")({"not": 5, "in": 3, "or": 4, "true": 7}) == 15


@pytest.mark.parametrize(
    "conditions, words",
    [
        ({"a": "b > 0", "b": "c > 0", "c": "a > 0"}, "circular: . depends on ., which depends on ., which"),
        ({"a": "a > 0"}, "circular: a depends on a"),
        ({"a": "knd == 'gear'"}, "condition of a.*'knd'.*Did you mean 'kind'"),
        ({"a": "kind == gear"}, "condition of a.*'gear'"),
        ({"a": "kind == 'gaer'"}, "no option of kind.*'gear'"),
        ({"a": "1 < 2"}, "names no variable"),
        ({"a": "kind"}, "compare it with text"),
        ({"a": "b == 'gear'"}, "it is no choice"),
        ({"a": "kind = 'gear'"}, "write =="),
        ({"a": "kind > 'gear'"}, "by ==, != or in"),
        ({"a": "mask"}, "whole array"),
        ({"a": "mask[3]"}, "has 3 entries"),
        ({"a": ""}, "condition of a"),
        ({"a": lambda p: True}, "must be text"),
    ],
)
def test_bad_conditions_are_refused(conditions, words):
    bounds = {name: Real(0, 1, when=conditions.get(name)) for name in "abc"}
    with pytest.raises(UsageError, match=words):
        islandopt.minimize(pytest.fail, bounds | {"kind": Choice(["belt", "gear"]), "mask": Bits(3)})


@pytest.mark.parametrize("limit", ["flow + speed >= 3", "flow^2 >= 3", "flow == 3", lambda p: 3 - p["flow"]])
def test_a_constraint_on_an_inactive_variable_is_met(limit):
    result = islandopt.minimize(drive, DRIVE, constraints=[limit], max_evals=80, seed=1)
    assert result.success and set(result.x) == BRANCHES[1] and list(result.constraints.values()) == [0]
    assert ("does not apply" in repr(result)) == isinstance(limit, str)


def test_a_constraint_on_a_choice():
    calls, fun = watched(drive)
    islandopt.minimize(fun, DRIVE, constraints=["kind != 'gear' or speed >= 0.6"], max_evals=60, seed=1)
    assert min(p["speed"] for p in calls if p["kind"] == "gear") >= 0.6 > min(p["speed"] for p in calls)


def test_x0_needs_only_active_variables():
    calls, fun = watched(drive)
    starts = [{"kind": "belt", "speed": 0.1}, {"kind": "belt", "speed": 0.1, "flow": 7, "cooled": True, "teeth": None}]
    islandopt.minimize(fun, DRIVE, x0=starts, max_evals=9, seed=1)
    assert calls.count(starts[0]) == 1
    with pytest.raises(UsageError, match="no value for flow, which exists when cooled"):
        islandopt.minimize(fun, DRIVE, x0={"kind": "gear", "speed": 0.1, "cooled": True, "teeth": 11})


def test_known_designs_from_any_source_are_not_run_again(tmp_path):
    first = islandopt.minimize(drive, DRIVE, max_evals=40, seed=1, checkpoint=tmp_path / "run")
    first.evaluations.to_csv(tmp_path / "made.csv", index=False)
    for source in first, tmp_path / "run", tmp_path / "made.csv", pd.read_csv(tmp_path / "made.csv"):
        result = islandopt.minimize(drive, DRIVE, known=source, max_evals=10, seed=1)
        assert len(result.known) == 40 and result.fun <= first.fun + 1e-12
        assert not pd.concat([result.known, result.evaluations])[list(DRIVE)].duplicated().any()
    assert islandopt.minimize(drive, DRIVE, x0=tmp_path / "run", max_evals=5, seed=2).fun <= first.fun


def test_a_run_resumes_and_forgets(tmp_path):
    options = {"max_evals": 120, "seed": 3}
    islandopt.minimize(drive, DRIVE, checkpoint=tmp_path, callback=lambda state: state.nfev > 50, **options)
    resumed = islandopt.minimize(drive, DRIVE, checkpoint=tmp_path, **options)
    whole = islandopt.minimize(drive, DRIVE, **options)
    pd.testing.assert_frame_equal(*(r.evaluations.drop(columns="seconds") for r in (resumed, whole)))
    assert islandopt.load(tmp_path).x == whole.x
    left = islandopt.forget(tmp_path, where="kind == 'gear'")
    assert set(left.x) == BRANCHES[0] and left.fun == drive(left.x)


def test_batches_and_records_have_every_variable():
    def batched(p):
        assert (np.isnan(p["teeth"]) == (p["kind"] == "belt")).all()
        return np.nan_to_num(p["flow"], nan=2) + p["speed"]

    assert "flow" in islandopt.minimize(batched, DRIVE, batched=True, max_evals=60, seed=1).x
    bounds = {"n": Integer(0, 1), "t": Real(2, 4, when="n == 1")}
    made = islandopt.minimize(numba.njit(lambda p: p["t"]), bounds, max_evals=12, seed=1).evaluations
    assert made.fun[made.n == 0].tolist() == [3.0]


def test_fronts_noise_trials_and_lists(tmp_path):
    front = islandopt.pareto(lambda p: (drive(p), len(p)), DRIVE, n_objectives=2, max_evals=60, seed=1)
    assert sorted(front.front.flow.isna()) == [False, True, True]
    front.report(tmp_path / "front.html")
    rng = np.random.default_rng(0)
    noisy = islandopt.minimize(lambda p: drive(p) + rng.normal(0, 0.01), DRIVE, noisy=True, max_evals=150, seed=1)
    assert set(noisy.x) in BRANCHES[1:]
    search = islandopt.Optimizer(DRIVE, seed=1)
    search.tell({"kind": "belt", "speed": 0.3}, 0.5)
    assert all(set(trial.x) in BRANCHES for trial in search.ask(9)) and search.result.fun == 0.5
    calls, fun = watched(drive)
    sweep = islandopt.evaluate(fun, DRIVE, {"kind": "belt", "speed": 0.5}, sweep=3)
    assert calls[1] == {"kind": "gear", "cooled": False, "teeth": 15, "speed": 0.5} and len(calls) == 4
    sweep.report(tmp_path / "sweep.html")
    sample = islandopt.evaluate(fun, DRIVE, sample=40, seed=1)
    assert sample.evaluations.kind.value_counts().tolist() == [20, 20] and sample.importance().fun["kind"] > 0.3
    sample.report(tmp_path / "sample.html")


def test_one_answer_on_threads():
    assert_same(*(islandopt.minimize(drive, DRIVE, max_evals=60, seed=1, concurrency=4, threads=n) for n in (1, 3)))


GEAR = {"k": Choice(["belt", "gear"]), "a": (0, 1), "d": Real(0, 1, when="k == 'gear'")}


@pytest.mark.parametrize("constraint", ["a + (k == 'gear') * d <= 0.5", lambda p: [p["a"] - 0.5, p["d"] - 0.5]])
def test_what_does_not_depend_on_an_inactive_variable_stays_in_force(constraint):
    result = islandopt.maximize(lambda p: p["a"], GEAR, constraints=constraint, max_evals=40, seed=1)
    assert result.fun == pytest.approx(0.5, abs=1e-3)


def test_a_condition_on_numbers_or_bits_is_a_constraint_too():
    bounds = {"n": Choice([1, 2, 4]), "m": Bits(2)}
    result = islandopt.minimize(lambda p: p["n"] + p["m"].sum(), bounds, constraints=["n != 1", "m[0] or m[1]"], seed=1)
    assert result.fun == 3


def test_a_strict_sign_between_whole_numbers_is_warned_of(caplog):
    islandopt.maximize(lambda p: p["n"], {"n": Integer(0, 5)}, constraints="n < 3", seed=1)
    assert "`n < 3` also allows the two sides to be equal" in caplog.text


def test_the_choice_that_decides_may_be_held_fixed():
    assert set(islandopt.minimize(lambda p: p["a"], GEAR | {"k": "belt"}, max_evals=5, seed=1).x) == {"k", "a"}


def test_a_column_is_needed_only_if_its_variable_is_active_in_some_row():
    known = pd.DataFrame({"k": ["belt", "gear"], "a": [0.5, 0.25], "fun": [-7.0, 1.0]})
    assert islandopt.minimize(lambda p: p["a"], GEAR, known=known[:1], max_evals=5, seed=1).nfev == 5
    with pytest.raises(UsageError, match="row 2 has no value for d, which exists when k == 'gear'"):
        islandopt.minimize(lambda p: p["a"], GEAR, known=known, max_evals=5, seed=1)
