"""Objectives that are undefined outside their constraints, repairs, scales, and compiled constraints."""

import math

import numba
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from support import SAMPLE, SWEEP, Recorder, bowl, quick

import islandopt
from islandopt import Integer, Real, UsageError
from islandopt.algorithms.offers import LONG
from islandopt.driver import loop
from islandopt.islands.group import Group, KernelGroup
from islandopt.testing import assert_same

WEIGHTS = [(1e-9, 1)] * 10


def entropy(w):
    rest = 1 - w.sum()
    return (w * np.log(w)).sum() + rest * math.log(rest) if rest > 0 else math.nan


@pytest.mark.parametrize("algorithm", SWEEP)
def test_the_violation_of_failed_points_shows_the_way(algorithm):
    """A random point has a value once in 10! tries."""
    options = {"algorithm": algorithm, "max_evals": 20_000 if algorithm else 4000, "islands": 1 if algorithm else None}
    result = quick(entropy, WEIGHTS, constraints=lambda w: w.sum() - 0.999, target=0, **options)
    assert result.success and result.nfail and result.fun == entropy(result.x)


@pytest.mark.slow
def test_the_same_where_the_objective_raises():
    def raising(w):
        return (w * np.log(w)).sum() + (1 - w.sum()) * math.log(1 - w.sum())

    result = quick(raising, WEIGHTS, constraints=lambda w: w.sum() - 0.999, on_error="skip", max_evals=8000)
    assert result.nfail > 36 and result.fun == pytest.approx(-math.log(11), abs=1e-7)
    broken = quick(lambda x: 1 / 0, constraints=lambda x: x[0], on_error="skip", max_evals=8000)
    assert broken.stop == "error" and "ZeroDivisionError" in broken.message


@pytest.mark.parametrize("algorithm", [None, "de", "cmaes", "fss", "local", "trust"])
@pytest.mark.parametrize("g", [lambda x: x @ x, lambda x: math.ceil(x @ x)], ids=["smooth", "steps"])
@pytest.mark.slow
def test_keep_feasible_spares_the_call_and_the_budget(algorithm, g):
    calls, ball = Recorder(), NonlinearConstraint(g, -np.inf, 1, keep_feasible=True)
    result = quick(calls, [(-1.5, 1.5)] * 3, constraints=ball, algorithm=algorithm, max_evals=150, x0=[1, 1, 1])
    assert max(x @ x for x in calls.points) <= 1 and len(calls.points) == result.nfev == 150
    assert result.fun < (3**0.5 - 1) ** 2 + 0.4


def test_keep_feasible_in_parts_batched_resumed_and_told(tmp_path):
    both = NonlinearConstraint(lambda x: x[:2], -np.inf, 0, keep_feasible=[True, False])
    calls = Recorder(lambda rows: ((rows - 1) ** 2).sum(axis=1))
    quick(calls, constraints=both, batched=True, algorithm="de")
    assert np.vstack(calls.points)[:, 0].max() <= 0 < np.vstack(calls.points)[:, 1].max()
    quick(constraints=both, algorithm="de", checkpoint=tmp_path, callback=lambda state: state.nfev > 200)
    assert_same(quick(constraints=both, algorithm="de"), quick(constraints=both, algorithm="de", checkpoint=tmp_path))
    assert max(t.x[0] for t in islandopt.Optimizer([(-5, 5)] * 3, constraints=both, seed=1).ask(20)) <= 0


@pytest.mark.slow
def test_keep_feasible_that_cannot_be_met_ends_with_no_call():
    calls, never = Recorder(), NonlinearConstraint(lambda x: 1.0, 2, 3, keep_feasible=True)
    result = quick(calls, constraints=never, algorithm="de", max_evals=50)
    assert not (calls.points or result.success) and result.violation == 1
    with pytest.raises(UsageError, match="keep_feasible"):
        islandopt.Optimizer([(-5, 5)], constraints=never, algorithm="de").ask()
    with pytest.raises(UsageError, match="equality"):
        quick(constraints=NonlinearConstraint(np.sum, 1, 1, keep_feasible=True))


@pytest.mark.parametrize("algorithm", SAMPLE)
def test_every_trial_meets_the_linear_constraints(algorithm):
    calls, rules = Recorder(), [LinearConstraint(np.ones(5), 1, 1), "2 * x[0] <= x[1] - 0.1", "x[2] + x[3] >= 0.5"]
    quick(calls, [(0, 1)] * 5, constraints=rules, algorithm=algorithm, max_evals=100)
    x = np.array(calls.points).T
    assert np.abs(x.sum(axis=0) - 1).max() <= 1e-6 and (2 * x[0] <= x[1] - 0.1).all() and (x[2] + x[3] >= 0.5).all()


@pytest.mark.slow
def test_weights_that_sum_to_one_reach_the_optimum():
    def risk(w):
        return ((w - centre) ** 2 * (1 + centre)).sum()

    centre, whole, box = np.linspace(0, 0.5, 12), LinearConstraint(np.ones(12), 1, 1), [(0, 1)] * 12
    expected = minimize(risk, centre, bounds=box, constraints=whole, method="SLSQP", tol=1e-14).fun
    assert quick(risk, box, constraints=whole, max_evals=6000).fun == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("rules", "optimum"),
    [
        # By hand: the weights above 0 lie equally far below their aims.
        ([], [0, 0, 0, 0, 0.1, 0.2, 0.3, 0.4]),
        (["x[0] == 0.4"], [0.4, 0, 0, 0, 0, 0.1, 0.2, 0.3]),
        (["x[6] == x[7]", "3 * x[7] == 3 * x[6]"], [0, 0, 0, 0, 0.1, 0.2, 0.35, 0.35]),
        ([f"x[{j}] == 0.125" for j in range(7)], [0.125] * 8),
    ],
    ids=["sum", "one is fixed", "redundant", "all are fixed"],
)
def test_trust_steps_along_linear_equalities(rules, optimum):
    aims, whole = np.array([-0.4, -0.3, -0.2, 0, 0.3, 0.4, 0.5, 0.6]), LinearConstraint(np.ones(8), 1, 1)
    options = {"constraints": [whole, *rules], "algorithm": "trust", "max_evals": 50}
    result = quick(lambda w: ((w - aims) ** 2).sum(), [(0, 1)] * 8, **options)
    assert result.success and result.fun == pytest.approx(((optimum - aims) ** 2).sum(), abs=1e-5)


def test_repair_works_in_the_users_values_and_holds_integers():
    bounds, seen = {"a": Real(1e-3, 10, log=True), "b": (0, 10), "n": Integer(1, 4)}, []
    quick(lambda p: seen.append(p) or p["a"], bounds, constraints="a + b / 2 + n == 6", algorithm="de")
    assert max(abs(p["a"] + p["b"] / 2 + p["n"] - 6) for p in seen) <= 1e-6 and len({p["n"] for p in seen}) == 4


@pytest.mark.parametrize("algorithm", ["fss", "fss-sar"])
def test_fish_follow_a_curved_equality(algorithm):
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = quick(np.sum, [(-2, 2)] * 4, constraints=sphere, algorithm=algorithm, islands=1, max_evals=2000)
    assert result.success and result.fun == pytest.approx(-2, abs=2e-3)


@pytest.mark.parametrize(("algorithm", "evals"), [(None, 400), (None, 4000), ("cmaes", 10_000)])
@pytest.mark.slow
def test_constraints_need_no_rescaling(algorithm, evals):
    """On the unit sphere with x0 >= -0.2, the least sum is -0.2 - sqrt(3 * 0.96)."""
    rules = [NonlinearConstraint(lambda x: x @ x, 1, 1), lambda x: 1e9 * (-0.2 - x[0]), lambda x: 1e-9 * (x[1] - 0.5)]
    result = quick(np.sum, [(-2, 2)] * 4, constraints=rules, algorithm=algorithm, max_evals=evals)
    assert result.success and result.fun == pytest.approx(-0.2 - 2.88**0.5, abs=1e-3)


@numba.njit
def compiled_bowl(x):
    return ((x - 1.0) ** 2).sum() if x[2] > -4 else np.nan


@numba.njit
def ball(x):
    x *= x  # it may overwrite its argument
    return x.sum() - 1


@numba.njit
def pair(x):
    return np.array([x[0], x[1] - x[2]])


@pytest.mark.parametrize("algorithm", ["de", None])
@pytest.mark.slow
def test_compiled_constraints_stay_compiled_and_change_nothing(monkeypatch, algorithm):
    def run(wrap):
        rules = [wrap(ball), NonlinearConstraint(wrap(pair), [-np.inf, 0.1], [0.3, 2])]
        return quick(wrap(compiled_bowl), constraints=rules, algorithm=algorithm, max_evals=LONG)

    calls, deliver = [], Group.deliver
    monkeypatch.setattr(KernelGroup, "deliver", lambda *a: calls.append(1) or deliver(*a))
    plain = run(lambda f: lambda x: f(x))
    through_python = len(calls)
    fused = run(lambda f: f)
    assert_same(plain, fused)
    assert fused.constraints == plain.constraints and fused.fun == pytest.approx(bowl(fused.x))
    assert len(calls) - through_python < 30 < through_python  # the default's NumPy islands are always called so


def test_a_batch_that_spans_time_slices_is_repaired_once(monkeypatch):
    repaired, trial = [], Group.trial
    monkeypatch.setattr(Group, "trial", lambda *given: repaired.append(1) or trial(*given))
    monkeypatch.setattr(loop, "SLICE", 0.0)
    result = quick(algorithm="de", constraints=LinearConstraint([[1, 1, 1]], 1, 1), max_evals=256)
    assert len(repaired) == result.nfev == 256


@pytest.mark.parametrize(("algorithm", "keep_feasible"), [(None, True), ("de", False)])
@pytest.mark.slow
def test_integers_that_must_sum_to_ten(algorithm, keep_feasible):
    """There are C(13, 3) = 286 ways to share ten among four."""
    calls, ten = Recorder(lambda x: bowl(x - [0, 1, 2, 3])), LinearConstraint(np.ones(4), 10, 10, keep_feasible)
    result = quick(calls, [(0, 10)] * 4, integrality=True, constraints=ten, algorithm=algorithm, max_evals=1000)
    assert {x.sum() for x in calls.points} == {10} and result.x.tolist() == [1, 2, 3, 4]
    assert (result.nfev, result.stop) == (286, "exhausted")


def test_a_knapsack_of_integers_is_met_by_every_trial():
    calls, rules = Recorder(), ["3 * x[0] + 5 * x[1] + 7 * x[2] == 100", "x[3] + x[4] <= x[0] - 2"]
    quick(calls, [(0, 30)] * 5, integrality=[1, 1, 1, 1, 0], constraints=rules, max_evals=100)
    x = np.array(calls.points).T
    assert ([3, 5, 7] @ x[:3] == 100).all() and (x[3] + x[4] <= x[0] - 2).all()


def test_a_matrix_beside_a_choice_of_words():
    bounds = {"a": (0, 5), "kind": islandopt.Choice(["steel", "wood"])}
    result = quick(lambda p: p["a"], bounds, constraints=LinearConstraint([[1, 0]], 2), max_evals=30)
    assert result.success and result.fun == pytest.approx(2, abs=1e-3)
    with pytest.raises(UsageError, match="uses kind, whose choices are not all numbers"):
        quick(lambda p: p["a"], bounds, constraints=LinearConstraint([[1, 1]], 2))


def test_integers_whose_sum_rounds_across_the_limit():
    """In floats three tenths are more than 0.3, so the ten points with a sum of at most 2 are all."""
    rule, bounds = "0.1 * x[0] + 0.1 * x[1] + 0.1 * x[2] <= 0.3", [(0, 6)] * 3
    result = quick(lambda x: -x @ [5, 7, 11], bounds, integrality=True, constraints=rule, max_evals=100)
    assert (result.fun, result.nfev, result.stop) == (-22, 10, "exhausted")
