"""Objectives that are slow, rounded, noisy or discrete, and the models that save evaluations of them."""

import random
import threading
import time

import numpy as np
import pytest
from scipy.optimize import minimize as scipy_minimize
from support import BOX, Recorder, bowl, exhaustive, quick, rugged

import islandopt
from islandopt import Choice, Integer, Outcome, UsageError
from islandopt.algorithms.descents import rounding
from islandopt.algorithms.models import kriging, quadratics
from islandopt.problem.space import Space
from islandopt.search import noise
from islandopt.testing import assert_same

TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
BOX5 = [(-5, 5)] * 5


def valley(x):
    return float(10 ** np.arange(5.0) @ (TURN @ (x - 1)) ** 2)


def printed(fun, digits=6):
    return lambda x: float(f"{fun(x):.{digits}g}")


def test_enough_points_give_a_quadratic_back():
    rng = np.random.default_rng(1)
    gradient, half, steps = rng.standard_normal(4), rng.standard_normal((4, 4)), rng.standard_normal((20, 4))
    changes = steps @ gradient + ((steps @ half) * steps).sum(axis=1)
    model, roughness = quadratics.fit(steps, changes[:, None], np.ones(1), np.zeros((1, 4, 4)), [1e-9, 1.0])
    assert roughness == 1e-9 and np.allclose(model.gradients[0], gradient, atol=1e-5)
    assert np.allclose(model.hessians[0], half + half.T, atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_step_in_a_ball_is_as_low_as_scipys(seed):
    rng = np.random.default_rng(seed)
    gradient, half = rng.standard_normal(4), rng.standard_normal((4, 4))
    hessian = half + half.T + seed * np.eye(4)

    def model(s):
        return gradient @ s + s @ hessian @ s / 2

    ball = {"type": "ineq", "fun": lambda s: 1 - s @ s}
    lowest = min(scipy_minimize(model, start, constraints=ball).fun for start in rng.uniform(-0.5, 0.5, (8, 4)))
    step = quadratics.ball_step(gradient, hessian, 1.0)
    assert np.linalg.norm(step) <= 1.01 and model(step) <= lowest + 1e-5


def test_the_surrogate_predicts_points_that_it_has_not_seen():
    rng, settings = np.random.default_rng(0), np.array(kriging.FIRST_SETTINGS)
    x = rng.standard_normal((120, 3))
    values = np.column_stack([(x * x).sum(axis=1) + np.sin(x[:, 0]), x[:, 1] - x[:, 2]])
    for _ in range(60):
        settings = (model := kriging.Kriging(x[:100], values[:100], [settings, kriging.varied(settings, rng)])).settings
    assert np.median(np.abs(model(x[100:]) - values[100:]), axis=0).max() < 0.01


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        ([123.456, 99.5], 1e-3),
        ([-1.23457e-7], 1e-12),
        ([float(np.float32(np.pi))], 2.0**-22),
        ([np.pi, 1.0], 0),
        ([0], 0),
    ],
)
def test_rounding_is_read_off_the_values(values, unit):
    assert rounding.unit(np.array(values, float)) == pytest.approx(unit, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("algorithm", "evals"), [("trust", 150), ("surrogate-cmaes", 500), ("local", 400), (None, 500)]
)
@pytest.mark.slow
def test_six_digits_are_enough(algorithm, evals, seed):
    result = quick(printed(lambda x: 1 + valley(x)), BOX5, algorithm=algorithm, max_evals=evals, seed=seed)
    assert valley(result.x) < 1e-2  # of about 1e5 at random


def test_descents_survive_outputs_that_were_rounded_and_then_scaled():
    result = quick(lambda x: printed(bowl)(x) * np.pi + 0.1, algorithm="local", max_evals=100)
    assert bowl(result.x) < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_constraints_are_modelled_too(seed):
    """The lowest sum on a ball of radius 2 in five dimensions is -2 sqrt(5)."""
    result = quick(
        lambda x: Outcome(printed(sum)(x), {"r": printed(lambda x: x @ x)(x) - 4}), BOX5, max_evals=100, seed=seed
    )
    assert result.success and result.fun == pytest.approx(-2 * 5**0.5, abs=1e-3)


def test_models_learn_from_known_points():
    x = np.random.default_rng(0).uniform(-5, 5, (40, 5))
    known = {**{f"x{j}": x[:, j] for j in range(5)}, "fun": list(map(valley, x))}
    assert quick(valley, BOX5, known=known, max_evals=12).fun < 1e-3 < 1 < quick(valley, BOX5, max_evals=12).fun


def test_no_point_is_asked_for_twice_and_integers_move():
    f = Recorder(lambda x: float((x[:4] - [3, 9, 0, 14]) @ (x[:4] - [3, 9, 0, 14]) * (1 + x[4] ** 2) + x[4] ** 2))
    result = quick(f, [(0, 15)] * 4 + [(-1, 2)], integrality=[1, 1, 1, 1, 0], max_evals=300)
    assert len(set(map(tuple, f.points))) == 300 and result.x[:4].tolist() == [3, 9, 0, 14]


@pytest.mark.parametrize("algorithm", [None, "de", "cmaes", "trust"])
def test_a_small_space_is_exhausted(algorithm):
    f = Recorder(lambda p: p["n"] + "bac".index(p["kind"]))
    result = islandopt.minimize(f, {"n": Integer(1, 4), "kind": Choice(["a", "b", "c"])}, algorithm=algorithm, seed=1)
    assert len({tuple(p.values()) for p in f.points}) == len(f.points) == 12
    assert result.x == {"n": 1, "kind": "b"} and result.success and "exhausted" in result.message


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_order_of_a_choice_means_nothing(seed):
    """The best material stands between the worst ones, and neighbours in the list point away from it."""
    cost = dict(zip("abcdefgh", [1, 2, 3, 4, 9, 0, 9, 5], strict=True))
    space = {"x": (-5, 5), "y": (-5, 5), **{name: Choice(list(cost)) for name in "uvw"}}

    def model(p):
        return (1 + sum(cost[p[name]] for name in "uvw")) * (1 + (p["x"] - p["y"]) ** 2 + (p["x"] - 1) ** 2)

    assert quick(model, space, max_evals=400, seed=seed).fun < 1.01


def noisy_bowl(seed):
    rng = np.random.default_rng(seed)
    return lambda x: bowl(x) + 0.5 * rng.standard_normal()


@pytest.mark.parametrize(
    "options", [{"max_evals": 300}, {"max_evals": 3000}, {"max_evals": 3000, "algorithm": "de"}], ids=str
)
@pytest.mark.slow
def test_under_noise_the_result_is_an_honest_estimate(options):
    results = [quick(noisy_bowl(seed), noisy=True, seed=seed, **options) for seed in range(8)]
    assert all(r.nfev == options["max_evals"] and r.evaluations.fun.min() < r.fun - 0.5 for r in results)
    assert np.median([bowl(r.x) for r in results]) < 0.15  # where the noise is 0.5
    deviations = [(r.fun - bowl(r.x)) / r.standard_error for r in results]
    assert abs(np.mean(deviations)) < 1.5 and 0.3 < np.std(deviations) < 3  # 8 draws of Student's t


def test_a_noisy_run_resumes_is_told_and_maximises(tmp_path):
    cut = quick(noisy_bowl(1), noisy=True, checkpoint=tmp_path, callback=lambda state: state.nfev > 300)
    assert "nearest to x" in cut.message and cut.standard_error > 0
    whole = quick(noisy_bowl(2), noisy=True, checkpoint=tmp_path)
    assert whole.nfev == 600 and islandopt.load(tmp_path).standard_error == whole.standard_error
    search, f = islandopt.Optimizer(BOX, noisy=True, maximize=True, max_evals=600, seed=1), noisy_bowl(3)
    while trials := search.ask(7):
        for trial in trials:
            search.tell(trial, 10 - f(trial.x))
    assert search.result.fun == pytest.approx(10, abs=0.7) and "further evaluations at x" in search.result.message
    with pytest.raises(UsageError, match="target cannot go with noisy"):
        quick(noisy=True, target=0)


def test_noise_that_was_not_declared_is_pointed_out_once(caplog):
    options = {"algorithm": "de", "x0": [[0, 0, 0]] * 4}
    assert "gave both" not in quick(**options).message and not caplog.text
    assert "gave both" in quick(noisy_bowl(0), **options).message and caplog.text.count("noisy=True") == 1


@pytest.mark.parametrize(
    "options", [{}, {"noisy": True}, exhaustive({"max_evals": 2000}), exhaustive({"algorithm": "local"})], ids=str
)
@pytest.mark.slow
def test_concurrency_gives_one_answer_however_evaluations_overtake_each_other(ray_up, options):
    def uneven(x):
        time.sleep(random.random() ** 4 * 0.004)
        return float(np.sum(x * x - 3 * np.cos(3 * x - 1)))

    options = {"concurrency": 4, "max_evals": 300, **options}
    for place in {"workers": 4}, {"threads": 3}:
        assert_same(quick(rugged, **options), quick(uneven, **options, **place))


@pytest.mark.parametrize("options", [{"concurrency": 6}, {"mode": "async"}], ids=str)
@pytest.mark.slow
def test_a_slow_design_does_not_hold_up_the_others(options):
    calls, others_done = [], threading.Event()

    def model(x):
        time.sleep(0.03)  # quicker points are handed out several at a time
        calls.append(x)
        if len(calls) == 160:  # by when the lag has grown
            assert others_done.wait(20)
        elif len(calls) > 166:
            others_done.set()
        return rugged(x)  # on a bowl, all islands soon ask for its exact minimum, and so wait for one design

    assert quick(model, max_evals=190, threads=6, **options).nfev == 190


def test_idle_workers_are_pointed_out(caplog):
    quick(max_evals=50, threads=8, concurrency=8)
    assert not caplog.text
    quick(max_evals=50, threads=8)
    assert "concurrency=8" in caplog.text


def test_a_noisy_constraint_is_estimated_as_the_value_is():
    """The bowl's lowest point with x0 <= 0 is (0, 1, 1)."""
    rng = np.random.default_rng(0)
    result = quick(lambda x: Outcome(bowl(x), {"g": x[0] + 0.05 * rng.standard_normal()}), noisy=True)
    assert result.success and -0.15 < result.x[0] < 0.03 and "noisy constraints are means" in result.message
    assert result.constraints["g"] == pytest.approx(result.x[0], abs=0.04)


@pytest.mark.parametrize("options", [{"noisy": True}, {"algorithm": "cmaes"}], ids=str)
def test_derivatives_that_are_not_used_are_pointed_out(caplog, options):
    quick(jac=lambda x: 2 * (x - 1), max_evals=20)
    assert not caplog.text
    quick(jac=lambda x: 2 * (x - 1), max_evals=20, **options)
    assert "jac is not used" in caplog.text


@pytest.mark.parametrize("seconds", [0.1, 0.2, 0.35])
@pytest.mark.slow
def test_the_time_runs_out_with_many_points_under_way(seconds):
    options = {"max_time": seconds, "max_evals": None, "concurrency": 64, "threads": 64}
    result = quick(f := Recorder(lambda x: time.sleep(0.02) or bowl(x)), [(-5, 5)] * 20, **options)
    assert result.stop == "max_time" and result.nfev == len(f.values) and result.fun == min(f.values)


def test_a_noisy_winner_that_breaks_an_exact_constraint_gives_way_to_a_feasible_point():
    """The last four draws are of the winner. The constraint is x >= 0.5, with no noise."""
    x = np.array([[0.6], [0.7], [0.8], [0.9], *[[0.4]] * 4])
    g = 0.5 - x
    scores = np.column_stack([np.maximum(g[:, 0], 0), x[:, 0] + [0, 0, 0, 0, 0.01, -0.01, 0.02, 0]])
    found = noise.estimate(noise.Draws.of(x, scores, g), Space([(0, 1)], None, None, "float64"), 4)
    assert x[found.rows[0]] >= 0.5 and found.violation() == 0 and found.repeats == 0
