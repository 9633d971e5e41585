"""The Bayesian island: its Gaussian process and hypervolume against independent values, and what it finds."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import Recorder, exhaustive, quick

import islandopt
from islandopt import Outcome
from islandopt.algorithms.models import gaussian
from islandopt.algorithms.models.gaussian import GaussianProcess, Output
from islandopt.algorithms.models.improvement import Undominated
from islandopt.testing import assert_same

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.random((15, 2)), RNG.integers(3, size=15) / 2])
UNORDERED = np.array([False, False, True])
OUTPUT = Output(np.exp(3 * X[:, 0]) + X[:, 1] + (X[:, 2] == 0.5), 1.0)
SETTINGS = np.log([0.4, 0.9, 1.3, 1e-3, 0.7])


def matern(a, b):
    gaps = np.abs(a[:, None] - b)
    gaps[..., 2] = gaps[..., 2] > 0
    r = np.linalg.norm(gaps / [0.4, 0.9, 1.3], axis=2)
    return (1 + math.sqrt(5) * r + 5 * r * r / 3) * np.exp(-math.sqrt(5) * r)


def straight(values):
    return values, np.ones_like(values)


@pytest.mark.parametrize("smooth", [False, True])
def test_the_likelihoods_gradient(smooth):
    def misfit(settings):
        return gaussian.misfit(settings, gaussian.squared_gaps(X, X, UNORDERED), OUTPUT, smooth)

    numeric = optimize.approx_fprime(SETTINGS, lambda settings: misfit(settings)[0], 1e-6)
    np.testing.assert_allclose(misfit(SETTINGS)[1], numeric, rtol=1e-3, atol=1e-4)


def test_a_belief_is_the_textbooks_and_grows_surer_as_if_a_point_had_been_evaluated():
    new, y = np.array([[0.3, 0.6, 0.5], [0.35, 0.6, 0.5], [0.9, 0.1, 1.0]]), np.arcsinh(OUTPUT.ratios(SETTINGS))

    def variances(seen):
        inverse = np.linalg.inv(matern(seen, seen) + 1e-3 * np.eye(len(seen)))
        return inverse, 1 - np.diag(matern(new, seen) @ inverse @ matern(seen, new))

    inverse, before = variances(X)
    level = inverse.sum(axis=0) @ y / inverse.sum()
    scale = math.sqrt((y - level) @ inverse @ (y - level) / len(y))
    belief = GaussianProcess(X, UNORDERED, OUTPUT, SETTINGS).at(new)
    np.testing.assert_allclose(belief.mean, level + matern(new, X) @ inverse @ (y - level))
    np.testing.assert_allclose(belief.spread(np.arange(3)), scale * np.sqrt(before))
    belief.expect(0)
    np.testing.assert_allclose(belief.spread(np.arange(3)), scale * np.sqrt(variances(np.vstack([X, new[0]]))[1]))


def test_with_one_objective_the_gain_is_the_expected_improvement():
    expected = integrate.quad(lambda y: (1 - y) * stats.norm.pdf(y, 1.5, 2), -np.inf, 1)[0]
    space = Undominated(np.empty((0, 1)), np.array([1.0]))
    assert space.expected_gain(np.array([[1.5]]), np.array([[2.0]]), [straight]) == pytest.approx([expected])


@pytest.mark.parametrize("m", [2, 3, 4])
def test_the_gain_of_a_sure_point_is_the_count_of_the_unit_cells_that_it_adds(m):
    rng, cells = np.random.default_rng(m), np.array(list(itertools.product(range(6), repeat=m)))
    front, points = rng.integers(1, 6, (7, m)), rng.integers(0, 6, (20, m))
    free = cells[~(front[:, None] <= cells).all(axis=2).any(axis=0)]
    found = Undominated(front * 1.0, np.full(m, 6.0)).expected_gain(points, np.full((20, m), 1e-9), [straight] * m)
    np.testing.assert_allclose(found, (points[:, None] <= free).all(axis=2).sum(axis=1), atol=1e-5)


def test_the_default_leaves_the_basin_in_the_middle():
    def wells(x):
        return -math.exp(-x @ x / 2) - 2 * math.exp(-(x - 3.5) @ (x - 3.5) / 3)

    assert quick(wells, [(-5, 5)] * 2, max_evals=60).fun < -1.99


def test_it_learns_where_evaluations_fail_and_where_a_constraint_holds():
    def model(x):
        return None if x[0] < 0 else Outcome(float(x.sum()), {"g": 1 - x[1]})

    result = quick(lambda x: model(x) or math.nan, [(-5, 5)] * 2, algorithm="bayes", max_evals=60)
    assert result.success and result.fun < 1.5  # at best 1; of random points, 1 in 800


def test_categories():
    bounds = {"x": (0, 1), "kind": islandopt.Choice(list("abcdef"))}
    offset = dict(zip("abcdef", [0.5, 0.9, 0.3, 1.0, 0.0, 0.7], strict=True))
    result = quick(lambda p: (p["x"] - 0.7) ** 2 + offset[p["kind"]], bounds, algorithm="bayes", max_evals=30)
    assert result.x["kind"] == "e" and result.fun < 1e-3


def two_bowls(x):
    """The front has sqrt(f0) + sqrt(f1) = 2, on the line from the origin to (2, 0, 0)."""
    return float(x @ x), float((x[0] - 2) ** 2 + x[1:] @ x[1:])


def front_of(fun=two_bowls, **options):
    return islandopt.pareto(fun, [(-5, 5)] * 3, **{"n_objectives": 2, "max_evals": 60, "seed": 1, **options})


def excess(values):
    return np.sqrt(values).sum(axis=1) - 2


@pytest.mark.parametrize("options", [{}, {"concurrency": 6}], ids=str)
def test_a_front_from_few_evaluations(tmp_path, options):
    whole = front_of(**options)
    assert len(whole.fun) >= 12 and np.median(excess(whole.fun)) < 0.1  # at random, 3 points and 1.5
    front_of(checkpoint=tmp_path, callback=lambda state: state.nfev > 20, **options)
    assert_same(whole, front_of(checkpoint=tmp_path, threads=2, **options))


def test_a_front_on_an_equality_that_only_an_evaluation_tells():
    found = front_of(lambda x: Outcome(-x[:2], equalities={"h": x @ x - 16}), max_evals=80)
    assert found.success and len(found.x) >= 4 and np.median(np.linalg.norm(found.fun, axis=1)) > 3.5


def test_known_points_inform_a_front():
    known = front_of(max_evals=40)
    front_of(f := Recorder(two_bowls), known=known, max_evals=10, seed=2)
    assert np.median(excess(f.values)) < 0.2


def test_a_front_by_ask_and_tell():
    search = islandopt.Optimizer([(-5, 5)] * 3, n_objectives=2, max_evals=60, concurrency=5, seed=1)
    while trials := search.ask(5):
        for trial in trials[::-1]:
            search.tell(trial, two_bowls(trial.x))
    assert search.result.nfev == 60 and np.median(excess(search.result.fun)) < 0.1


def test_a_noisy_front_is_estimated_and_not_the_luckiest_draws(tmp_path):
    rng = np.random.default_rng(1)
    found = front_of(lambda x: two_bowls(x) + rng.normal(0, 0.5, 2), noisy=True, max_evals=100, checkpoint=tmp_path)
    errors = found.fun - np.array([two_bowls(x) for x in found.x])
    assert found.standard_error.shape == found.fun.shape and np.abs(errors).mean() < 0.25  # one draw's is 0.4
    assert np.abs(errors / found.standard_error).mean() < 2
    np.testing.assert_array_equal(islandopt.load(tmp_path).standard_error, found.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sync", exhaustive("async")])
def test_populations_follow_the_model_and_grow_with_the_budget(tmp_path, mode):
    first = front_of(max_evals=600, checkpoint=tmp_path, mode=mode)
    assert list(first.islands.algorithm) == ["bayes", "gde3", "nsga3"] and first.islands.nfev[0] == 300
    more = front_of(max_evals=12_000, checkpoint=tmp_path, mode=mode)
    assert more.nfev == 12_000 and more.islands.nfev[:3].sum() == 600 and np.median(excess(more.fun)) < 0.01


def test_a_front_of_three_objectives_reaches_its_ends():
    found = front_of(lambda x: ((x - np.eye(3)) ** 2).sum(axis=1), n_objectives=3, max_evals=80)
    assert found.fun.min(axis=0).max() < 0.05


@pytest.mark.slow
def test_a_front_that_ended_in_the_models_stage_continues_beyond_it(tmp_path, monkeypatch):
    monkeypatch.setattr("islandopt.algorithms.models.bayes._FRONT_EVALS", 30)
    first = front_of(max_evals=20, checkpoint=tmp_path)
    more = front_of(max_evals=200, checkpoint=tmp_path)
    assert more.nfev == 200 and more.evaluations[:20].equals(first.evaluations) and len(more.islands) == 3


def test_a_named_model_fills_the_workers_alone():
    assert list(quick(algorithm="bayes", concurrency=16, max_evals=32).islands.nfev) == [32]


def test_expecting_many_points_at_once_gives_the_variance_of_a_process_that_has_them():
    from islandopt.algorithms.models import gaussian

    x = np.random.default_rng(1).random((40, 3))
    output, unordered = gaussian.Output(np.sin(5 * x[:10].sum(axis=1)), 0.0), np.zeros(3, bool)
    process = gaussian.GaussianProcess(x[:10], unordered, output, gaussian.usual_settings(3, False))
    belief = process.at(x[10:])
    belief.expect_first(np.arange(15))
    belief.expect(15)
    across = process.correlation(x[:26], x[26:])
    solved = np.linalg.solve(process.correlation(x[:26], x[:26]) + process.noise * np.eye(26), across)
    expected = process.scale * np.sqrt(1 - (across * solved).sum(axis=0))
    assert belief.spread(np.arange(16, 30)) == pytest.approx(expected, rel=1e-5)
