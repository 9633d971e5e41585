import numpy as np
import pytest
from islandopt_strategies import Bandit, Imitate, Refresh, Reset, Rewire

import islandopt
from islandopt import functions
from islandopt.testing import check_strategy


@pytest.mark.parametrize("name", ["bandit(every=3)", "crossbreed", "refresh(every=5, diversity=0.1)"])
def test_contract(name):
    check_strategy(name)


@pytest.mark.parametrize("strategy", [Rewire(3, 1), Reset(7), Imitate(3, 2, 24)], ids=repr)
def test_contract_on_mixed_islands(strategy):
    check_strategy(strategy, islands=(1, 2, 5), algorithm=["de", "pso"])


def run(migration, seed=1, **options):
    f = functions.rastrigin.shifted(10)
    options = {"algorithm": "de", "islands": 4, "population": 8, "max_evals": 30_000, **options}
    return islandopt.minimize(f, f.bounds(), migration=migration, seed=seed, **options)


@pytest.mark.parametrize("name", ["crossbreed", "refresh"])
def test_it_beats_no_migration_on_small_islands(name):
    with_it, without = (np.median([run(migration, seed).fun for seed in range(9)]) for migration in (name, []))
    assert with_it < without


def test_bandit_tries_every_donor_before_repeating_one():
    moves = run(Bandit(every=1), max_iter=4).migrations
    assert sorted(moves[moves.target == 2].source) == [0, 1, 3]


def test_refresh_leaves_spread_islands_alone():
    assert run(Refresh(every=1), max_iter=5).migrations.empty


def test_rewire_begins_as_a_ring_and_leaves_a_route_that_never_pays():
    moves = islandopt.minimize(
        lambda x: 0.0, [(0, 1)], algorithm="de", migration=Rewire(1, 2), max_iter=6, seed=1
    ).migrations
    first, second, third, fourth, fifth = moves[moves.target == 2].source
    assert first == second == 1 != third == fourth != fifth


def test_reset_restarts_the_worse_half_from_the_better():
    result = run(Reset(every=5), max_iter=6)
    ranked = result.island_history.query("iteration == 5").sort_values("fun").island.tolist()
    assert set(result.restarts.island) == set(result.migrations.target) == set(ranked[2:])
    assert set(result.migrations.source) <= set(ranked[:2]) and result.migrations.accepted.all()


def test_imitate_takes_the_leaders_algorithm_and_then_grows():
    options = {"algorithm": ["de", "pso"], "population": 8, "max_iter": 30, "seed": 1}
    changes = islandopt.minimize(lambda x: 0.0, [(0, 1)], migration=Imitate(2, 3, 32), **options).changes
    assert changes[["island", "algorithm", "population"]].to_numpy().tolist() == [[1, "de", n] for n in (8, 16, 32)]
