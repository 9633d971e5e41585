"""`pareto`: many objectives, constraints, a user's algorithm, and the front as the best of all."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import exhaustive

import islandopt
from islandopt import Outcome, UsageError
from islandopt.algorithms import AskTell
from islandopt.algorithms.fronts.nsga3 import directions
from islandopt.results import front
from islandopt.testing import assert_same, check_algorithm


def dtlz2(x, m):
    angles, radius = x[:, : m - 1] * np.pi / 2, 1 + ((x[:, m - 1 :] - 0.5) ** 2).sum(axis=1, keepdims=True)
    ones = np.ones((len(x), 1))
    return radius * np.cumprod(np.hstack([ones, np.cos(angles)]), axis=1) * np.hstack([np.sin(angles), ones])


def sphere(m, evals, **options):
    options = {"n_objectives": m, "args": (m,), "batched": True, "max_evals": evals, "seed": 1, **options}
    return islandopt.pareto(dtlz2, [(0, 1)] * (m + 9), **options)


def beaten(points, rivals):
    return np.array([((rivals <= p).all(axis=1) & (rivals < p).any(axis=1)).any() for p in points])


@pytest.mark.slow
def test_eight_objectives():
    found = sphere(8, 40_000).fun
    assert np.median(np.linalg.norm(found, axis=1)) < 1.02 and found.max(axis=0).min() > 0.95


def test_the_directions_are_those_of_the_paper():
    assert [len(directions(m, n)) for m, n in ((3, 92), (5, 212), (8, 156), (10, 276), (15, 136))] == [
        91,
        210,
        156,
        275,
        135,
    ]


@pytest.mark.parametrize(("m", "evals"), [exhaustive(2, 1000), (3, 5100), (5, 5100)])
@pytest.mark.slow
def test_the_front_is_the_best_of_all_that_was_evaluated(m, evals):
    whole, thinned = (sphere(m, evals, front_size=size) for size in (10_000, 20))
    values = whole.evaluations[[f"fun[{i}]" for i in range(m)]].to_numpy()
    np.testing.assert_array_equal(whole.fun, np.unique(values[~beaten(values, values)], axis=0))
    assert len(thinned.fun) == 20 and not beaten(thinned.fun, values).any()
    np.testing.assert_array_equal(dtlz2(thinned.x, m), thinned.fun)
    np.testing.assert_array_equal(sphere(m, evals, front_size=20, record=False).fun, thinned.fun)


@pytest.mark.slow
def test_a_front_that_overflows_is_the_same_on_workers_and_after_a_resume(tmp_path, monkeypatch, ray_up):
    monkeypatch.setattr(front, "_MOST_KEPT", 100)
    monkeypatch.setattr(front, "_TIDY_EVERY", 500)
    options = {"front_size": 30, "record": False}
    whole = sphere(3, 6000, **options)
    assert_same(whole, sphere(3, 6000, workers=2, **options))
    sphere(3, 6000, checkpoint=tmp_path, callback=lambda state: state.nfev > 3300, **options)
    assert_same(whole, sphere(3, 6000, checkpoint=tmp_path, **options))


@pytest.mark.parametrize(
    ("fun", "constraints", "power"),
    [
        pytest.param(lambda x: -x[:2], NonlinearConstraint(lambda x: x @ x, 1, 1), 2, marks=pytest.mark.slow),
        exhaustive(lambda x: Outcome(-x[:2], equalities={"h": x @ x - 1}), (), 2),
        (lambda x: Outcome(-x[:2], {"g": x @ x - 1}), (), 2),
        exhaustive(lambda x: -x[:2], "x[0] + x[1] + x[2] == 1", 1),
        exhaustive(
            lambda x: -x[:2] if x @ x <= 1 else None, NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True), 2
        ),
        exhaustive(lambda x: -x[:2] if x @ x <= 1 else np.nan, lambda x: x @ x - 1, 2),
    ],
)
@pytest.mark.slow
def test_every_kind_of_constraint(fun, constraints, power):
    found = islandopt.pareto(fun, [(0, 1)] * 3, n_objectives=2, constraints=constraints, max_evals=5000, seed=1)
    shares = np.linspace(0.02, 0.98, 50)
    truth = -(np.column_stack([shares, 1 - shares]) ** (1 / power))
    assert found.success and np.linalg.norm(truth[:, None] - found.fun, axis=2).min(axis=1).mean() < 0.02


class Mutate(AskTell):
    multi_objective = True

    def ask(self, island):
        x = island.held[0]
        return x + 0.05 * island.width * island.rng.normal(size=x.shape) if len(x) else island.sample(island.population)

    def tell(self, island, x, f):
        assert f.shape == (len(x), 2) and not beaten(f[island.order[:1]], f)[0]


def test_a_users_algorithm():
    check_algorithm(Mutate())
    assert np.median(np.linalg.norm(sphere(2, 6000, algorithm=Mutate()).fun, axis=1)) < 1.05
    with pytest.raises(UsageError, match="multi_objective = True"):
        sphere(2, 100, algorithm=type("Single", (Mutate,), {"multi_objective": False}))
    with pytest.raises(UsageError, match="front_size"):
        sphere(2, 100, front_size=0)


@pytest.mark.slow
def test_mofss_finds_the_front_of_zdt1():
    """The true front has a hypervolume of 0.8767 below (1.1, 1.1)."""

    def zdt1(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))])

    options = {"n_objectives": 2, "batched": True, "algorithm": "mofss", "max_evals": 25_000, "seed": 1}
    first, second = islandopt.pareto(zdt1, [(0, 1)] * 30, **options).fun.T
    assert np.diff(first, append=1.1) @ np.maximum(1.1 - second, 0) > 0.9 * 0.8767
