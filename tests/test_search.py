"""That the algorithms find what they should. The comparisons with peers are in benchmarks/."""

import importlib
import itertools

import numpy as np
import pytest
from support import ROOT, bowl, quick

import islandopt
from islandopt import PluginError, functions
from islandopt.algorithms import CMAES, GOA, SFO, WOA, AskTell, WOAmM
from islandopt.islands.plan import Stage
from islandopt.kernels.records import Scores
from islandopt.migration import Move, Strategy
from islandopt.search.allocator import Portfolio
from islandopt.storage.schema import Role


def values(f, dim, seeds=3, **options):
    return [islandopt.minimize(f, f.bounds(dim), seed=seed, **options).fun for seed in range(seeds)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "serial"), [("f5", 401622.14), ("f8", -14601.28)])
def test_pgoa_beats_the_serial_algorithm_of_its_paper(name, serial):
    assert np.median(values(functions.get(name), 100, preset="pgoa", max_evals=41_808)) < serial


@pytest.mark.slow
@pytest.mark.parametrize(("name", "table_3"), [("sphere", 7.1e-14), ("rastrigin", 6.49e-11), ("griewank", 5.65e-14)])
def test_dsfo_reaches_its_paper(name, table_3):
    assert np.median(values(functions.get(name), 30, preset="dsfo", max_iter=500)) < table_3


@pytest.mark.slow
def test_invariant_woamm_is_a_hundred_times_better_off_centre():
    f = functions.sphere.shifted(30)
    published, invariant = (
        np.median(values(f, 30, max_evals=50_000, **{key: "woamm"})) for key in ("preset", "algorithm")
    )
    assert invariant < published / 100


@pytest.mark.slow
@pytest.mark.parametrize("kind", [GOA, WOA, WOAmM, SFO])
def test_the_invariant_forms_depend_on_neither_origin_nor_units(kind):
    def best(invariant, origin, unit):
        bounds = np.column_stack([origin - 5 * unit, origin + 5 * unit])
        return quick(lambda x: bowl((x - origin) / unit), bounds, algorithm=kind(invariant), max_evals=900).fun

    moved = np.array([700.0, -3e4, 0.01]), np.array([1.0, 1e3, 1e-4])
    assert best(True, *moved) == pytest.approx(best(True, np.zeros(3), np.ones(3)), rel=1e-4)
    assert best(False, *moved) != pytest.approx(best(False, np.zeros(3), np.ones(3)), rel=0.1)


@pytest.mark.slow
def test_sailfish_go_on_when_the_sardines_run_out():
    falling = itertools.count(0, -1)  # every iteration catches a sardine
    result = quick(lambda x: next(falling), preset="dsfo", population=3, max_evals=5000)
    assert result.nfev == 5000 and result.nit > 100


def ellipsoid(dim, rotated):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0] if rotated else np.eye(dim)
    return lambda x: ((x - 1) @ turn) ** 2 @ np.logspace(0, 6, dim)


@pytest.mark.parametrize(("algorithm", "evals"), [("cmaes", 5500), ("local", 1500), ("jso", 100_000), (None, 6000)])
@pytest.mark.slow
def test_a_rotated_ellipsoid(algorithm, evals):
    assert quick(ellipsoid(10, True), [(-5, 5)] * 10, algorithm=algorithm, batched=True, max_evals=evals).fun < 1e-8


@pytest.mark.slow
def test_diagonal_cmaes_in_high_dimensions():
    options = {"batched": True, "max_evals": 120_000, "target": 1e-8}
    assert quick(ellipsoid(200, False), [(-5, 5)] * 200, algorithm="cmaes", **options).stop == "target"


def test_cmaes_restarts_with_more_points_and_reaches_a_bound():
    sizes = []
    result = quick(
        lambda x: sizes.append(len(x)) or ((x - 9) ** 2).sum(axis=1), algorithm="cmaes", batched=True, max_evals=9000
    )
    assert list(dict.fromkeys(sizes))[:3] == [7, 14, 28] and result.fun == pytest.approx(48, abs=1e-9)


def test_cmaes_is_safe_on_an_arrival_from_far_away():
    class Late(Strategy):
        every = 60

        def migrate(self, islands, ctx):
            return [Move(0, np.full(3, 900.001))] * (ctx.round == 0)

    def two_basins(x):
        return min(bowl(x), 1e4 * bowl(x - 899) - 1)

    options = {"algorithm": CMAES(), "init_bounds": [(-5, 5)] * 3, "migration": Late(), "max_evals": 2500}
    assert quick(two_basins, [(-1000, 1000)] * 3, **options).fun == pytest.approx(-1, abs=1e-8)


@pytest.mark.parametrize("f", [functions.rastrigin.shifted(10), functions.rosenbrock.rotated(10)], ids=str)
@pytest.mark.slow
def test_the_default_solves_separable_and_coupled_problems(f):
    assert all(quick(f, f.bounds(), max_evals=8000, seed=seed).fun < 1e-8 for seed in (1, 2, 3))


def test_the_portfolio_by_hand():
    shares = (0.1, 0.4, 100), (0.2, 0.2, 50), (0.0, 1.0, 10)
    stage = Stage(0, 10**9, 3, np.arange(3), frozenset())
    portfolio = Portfolio([Role("de", 8, *share) for share in shares], stage, unit=32)

    def review(nfev, values):
        portfolio.review(np.array(nfev), [Scores(np.array([[0, value]])) for value in values], False)
        return portfolio.activity.tolist()

    assert review([10, 10, 10], [20.0, 10.0, 30.0]) == [1, 1, 1]  # all have become feasible
    # The best was 10. Gains of 4 and 2 both lead; none at all halves the activity once for each `patience`.
    assert review([60, 110, 20], [6.0, 10.0, 8.0]) == [1, 0.25, 1]
    assert portfolio.weights.tolist() == [500, 250, 1000]
    assert review([160, 110, 40], [5.9, 10.0, 1.0]) == [0.5, 0.25, 1]  # 0.1 is under 30% of 5


def test_the_default_deals_out_evaluations_by_the_portfolios_weights(monkeypatch):
    reviews, review = [], Portfolio.review

    def watched(portfolio, nfev, *rest):
        reviews.append((portfolio.weights, nfev - portfolio.base))
        review(portfolio, nfev, *rest)

    monkeypatch.setattr(Portfolio, "review", watched)
    f = functions.rastrigin.shifted(10)
    quick(f, f.bounds(), max_evals=20_000, islands=3)
    assert len({tuple(weights) for weights, _ in reviews}) > 10
    for weights, made in reviews:
        np.testing.assert_allclose(made, made.sum() * weights / weights.sum(), atol=2)


@pytest.mark.slow
def test_the_default_in_a_thousand_dimensions_and_more():
    f = functions.sphere.shifted(1500)
    assert quick(f, f.bounds(), max_evals=40_000).fun < 1e-6


@pytest.mark.parametrize("name", ["wfss", "dfss"])
def test_niching_finds_the_four_minima_of_himmelblau(name):
    def f(x):
        return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2

    optima = quick(f, [(-6, 6)] * 2, batched=True, algorithm=name, max_evals=50_000).optima
    assert list(optima) == ["x0", "x1", "fun"] and optima["fun"].is_monotonic_increasing
    expected = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]
    np.testing.assert_allclose(optima.sort_values("x0")[["x0", "x1"]], expected, atol=1e-3)
    sphere = functions.sphere.shifted(10)
    assert len(quick(sphere, sphere.bounds(), algorithm=name, max_evals=100_000).optima) == 1


@pytest.mark.slow
def test_bfss_solves_onemax():
    options = {"algorithm": "bfss", "integrality": True, "batched": True, "max_evals": 50_000, "seed": 1}
    assert islandopt.maximize(lambda x: x.sum(axis=1), [(0, 1)] * 100, **options).fun == 100


@pytest.mark.parametrize(("algorithm", "gap"), [(None, 0.005), ("mofss", 0.05)])
def test_the_front_of_zdt1_under_a_constraint(algorithm, gap):
    def zdt1(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))])

    options = {"batched": True, "constraints": lambda x: 0.2 - x[0], "max_evals": 15_000, "seed": 1}
    result = islandopt.pareto(zdt1, [(0, 1)] * 5, n_objectives=2, algorithm=algorithm, **options)
    first, second = result.fun.T
    assert (np.diff(first) > 0).all() and (np.diff(second) < 0).all() and 0.2 <= first[0] < 0.22 and first[-1] > 0.97
    assert np.median(second - (1 - np.sqrt(first))) < gap and np.diff(first).max() < 0.1


@pytest.mark.parametrize(
    ("ask", "message"), [(lambda: 1 / 0, "ask raised"), (lambda: np.zeros((2, 9)), r"shape \(n, 3\)")]
)
def test_a_faulty_algorithm_is_named(ask, message):
    class Mine(AskTell):
        def ask(self, island):
            return ask() if island.nfev else island.sample(5)

        def tell(self, island, x, f):
            pass

    with pytest.raises(PluginError, match=f"algorithm Mine: .*{message}") as caught:
        quick(algorithm=Mine, islands=1)
    assert caught.value.result.nfev == 5


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


@pytest.mark.slow
def test_example_ode(example):
    assert example("fit_ode").main().x == pytest.approx(example("fit_ode").TRUTH, rel=0.05)


@pytest.mark.slow
def test_example_pressure_vessel(example):
    assert example("pressure_vessel").main().fun == pytest.approx(6059.714, abs=0.01)


@pytest.mark.slow
def test_example_atomic_cluster(example):
    assert example("atomic_cluster").main().fun == pytest.approx(-44.326801, abs=1e-4)


@pytest.mark.slow
def test_example_feature_selection(example):
    module = example("feature_selection")
    masks = np.random.default_rng(0).random((6000, 30)) < 0.5
    assert module.main().fun < min(module.error({"mask": mask}) for mask in masks)


@pytest.mark.slow
def test_example_paint_shop(example):
    module = example("paint_shop")
    rules = (module.hours_lost({"order": np.argsort(key)}).value for key in (module.DUE, module.DARKNESS))
    assert module.main().fun < 0.5 * min(rules)


@pytest.mark.slow
def test_example_formula(example):
    module = example("formula")
    assert module.value(module.main().x["tree"]) == pytest.approx(module.MEASURED)
