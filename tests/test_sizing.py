"""Least weights under limits on the worst stress and deflection. The medians over seeds are in benchmarks/paired.py."""

import numpy as np
import pytest
from support import ROOT, quick

from islandopt import Outcome
from islandopt.algorithms.models import quadratics
from islandopt.islands.plan import Stage
from islandopt.kernels.records import Scores
from islandopt.search.allocator import Portfolio
from islandopt.storage.schema import Role


@pytest.fixture
def sized(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from structures import STRUCTURES

    def run(name, **options):
        structure = STRUCTURES[name]
        options.setdefault("max_evals", 30 * len(structure.bounds))
        result = quick(lambda x: Outcome(*structure.worst(x)), structure.bounds, **options)
        return result, structure.published

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ten-bar", "tower-16"])
def test_a_textbook_truss_comes_within_a_percent_of_its_published_weight(sized, name):
    result, published = sized(name)
    assert result.success and 0.9999 * published < result.fun < 1.01 * published


@pytest.mark.slow
def test_a_descent_in_batches_does_not_run_away_from_a_limit_that_steepens(sized):
    """Far outside, a stress changes so fast that a weight which is taken from its slope all but vanishes."""
    for seed in range(1, 5):
        result, _ = sized("ten-bar", concurrency=8, max_evals=120, seed=seed)
        assert result.evaluations["violation"][60:].median() < 10  # times the limit


def test_under_constraints_a_standby_share_is_kept_without_any_gain():
    roles = [Role("trust", 1, 0.25, 0.5, 10, standby=2), Role("local", 1, 0.25, 1.5, 10, standby=-1.5)]
    portfolio = Portfolio(roles, Stage(0, 10**9, 2, np.arange(2), frozenset()), unit=32)
    scores = [Scores(np.array([[0.3, 5.0]])), Scores(np.array([[0.0, 9.0]]))]  # the first is lighter, and still outside
    assert portfolio.weights.tolist() == [750, 1750]
    portfolio.review(np.array([10, 10]), scores, True)
    assert portfolio.weights.tolist() == [2750, 250]
    portfolio.review(np.array([20, 20]), scores, True)
    assert portfolio.weights.tolist() == [2500, 1]
    assert (portfolio.horizons(1000) > 0).all()


def test_a_kinked_limit_is_modelled_as_rough_beside_a_linear_weight():
    steps = np.random.default_rng(1).standard_normal((20, 3))
    changes = np.column_stack([steps.sum(axis=1), np.abs(steps).max(axis=1)])
    _, roughness = quadratics.fit(steps, changes, np.zeros(2), np.zeros((2, 3, 3)), [1e-9, 1e-2])
    assert roughness.tolist() == [1e-9, 1e-2]


@pytest.mark.slow
def test_in_rounds_of_eight_the_ten_bar_truss_comes_within_five_percent(sized):
    result, published = sized("ten-bar", concurrency=8)
    assert result.success and result.fun < 1.05 * published
