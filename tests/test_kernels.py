"""The generator's statistical quality, the ranking, and the test functions."""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import python, quick

from islandopt import functions
from islandopt.algorithms.dominance import non_dominated
from islandopt.kernels import compiler, ingredients, kernel, random, ranking
from islandopt.search.budget import apportion

N = 2**18


def sample(expression):
    """`expression` of a counter `i`, compiled as the kernels are."""
    source = f"import numpy as np\ndef fill(out, key):\n    for i in range(len(out)):\n        out[i] = {expression}\n"
    names = {name: getattr(random, name) for name in ("fold", "uniform", "bits", "half", "normal", "cauchy", "other")}
    arguments = np.empty(N), np.uint64(random.island_key(1, 0) % 2**64)
    exec(source, scope := {"__name__": __name__, **names})
    compiler.entry(scope["fill"], *arguments)(*arguments)
    return arguments[0]


def test_the_hash_is_splitmix64():
    with np.errstate(over="ignore"):  # the published first outputs for seed 1234567
        assert [int(random.fold(np.uint64(1234567), i)) for i in range(2)] == [6457827717110365317, 3203168211198807973]


@pytest.mark.parametrize(
    "expression",
    [
        "uniform(key, i)",
        "uniform(fold(key, i), 0)",
        "uniform(fold(fold(fold(key, i), 3), 0), 0)",
        "uniform(fold(key, i // 4), i % 4)",
        "half(bits(key, i // 2), i % 2)",
    ],
    ids=["draws", "rows", "iterations", "rows by draws", "halves"],
)
def test_draws_are_uniform_and_independent_along_every_counter(expression):
    u = sample(expression)
    assert u.min() > 0 and u.max() < 1
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    assert max(abs(np.corrcoef(u[:-lag], u[lag:])[0, 1]) for lag in (1, 2, 3, 4, 8, 100)) < 4 / math.sqrt(N)
    for digits in (u * 8, u * 2**16 % 8):  # triples of the leading and of later bits
        cells = digits.astype(int)[: N // 3 * 3].reshape(-1, 3) @ [64, 8, 1]
        assert 1e-4 < stats.chisquare(np.bincount(cells, minlength=512)).pvalue < 1 - 1e-4


def test_neighbouring_seeds_and_islands_get_unrelated_keys():
    keys = np.array([random.island_key(seed, island) for seed in range(64) for island in range(64)])
    assert len(set(keys)) == len(keys)
    assert np.unpackbits((keys[1:] ^ keys[:-1]).view(np.uint8)).mean() == pytest.approx(0.5, abs=0.005)


def test_other_distributions():
    assert stats.kstest(sample("normal(key, 2 * i)"), "norm").pvalue > 1e-3
    assert stats.kstest(sample("cauchy(key, i)"), "cauchy").pvalue > 1e-3
    counts = np.bincount(sample("other(key, i, 7, 5, 0, 2)").astype(int))
    assert list(counts.nonzero()[0]) == [1, 3, 4, 6]
    assert stats.chisquare(counts[counts > 0]).pvalue > 1e-3


def ranked(scores, slack=0.0):
    scores, order = np.array(scores, float), np.zeros(len(scores), int)
    ranking.rank(scores, len(scores), slack, order, np.zeros((len(scores), 2)))
    return order.tolist()


@given(st.lists(st.tuples(st.sampled_from([0, 0, 0.5, 2]), st.integers(-3, 3)), min_size=1, max_size=30))
def test_ranking_is_by_violation_then_value_then_index(scores):
    assert ranked(scores) == sorted(range(len(scores)), key=scores.__getitem__)


@given(st.lists(st.tuples(st.sampled_from([0, 0, 0.5, 2]), st.integers(-3, 3)), min_size=1, max_size=30))
def test_the_best_and_the_worst_are_the_ends_of_the_ranking(scores):
    n, order = len(scores), np.full(len(scores), -1)
    ranking.rank_ends(np.array(scores, float), n, 0.5, order, np.zeros((n, 2)), 1)
    expected = sorted(range(n), key=lambda i: (scores[i][0] == 2, scores[i][1]))
    assert (order[0], order[-1]) == (expected[0], expected[-1])


def test_slack_counts_small_violations_as_none():
    assert ranked([(0, 5), (0.1, 1), (0.3, 0)], slack=0.2) == [1, 0, 2]


def test_several_objectives_rank_by_front_then_crowding():
    # The first front's ends come first; (3, 3) has a crowding of 0.9 + 0.8, and (1, 8) of 0.3 + 0.7.
    scores = [(0, 1, 8), (0, 4, 4), (0, 0, 10), (1, 0, 0), (0, 3, 3), (0, 10, 0)]
    assert ranked(scores) == [2, 5, 4, 0, 1, 3]
    assert non_dominated(np.array([*scores, (0, 3, 3)], float)).tolist() == [2, 0, 4, 5]


@given(st.integers(0, 10**6), st.lists(st.integers(1, 500), min_size=1, max_size=9))
def test_shares_of_a_budget_are_exact_and_never_fall(total, weights):
    shares, more = apportion(total, np.array(weights)), apportion(total + 1, np.array(weights))
    assert shares.sum() == total and (more >= shares).all()


X = np.array([0.5, -2.0, 11.0])
Y = 1 + (X + 1) / 4
PI, SIN = np.pi, np.sin
BY_HAND = {
    "f1": 125.25,
    "f2": 13.5 + 11,
    "f3": 0.25 + 2.25 + 90.25,
    "f4": 11,
    "f5": optimize.rosen(X),
    "f6": 1 + 2.25 + 132.25,
    "f8": -np.sum(X * SIN(np.sqrt(abs(X)))),
    "f9": 125.25 + 20,
    "f10": 20 + math.e - 20 * math.exp(-0.2 * math.sqrt(41.75)) - math.exp(1 / 3),
    "f11": 125.25 / 4000 - np.prod(np.cos(X / np.sqrt([1, 2, 3]))) + 1,
    "f12": PI / 3 * (10 * SIN(PI * Y[0]) ** 2 + np.sum((Y[:2] - 1) ** 2 * (1 + 10 * SIN(PI * Y[1:]) ** 2)) + 9) + 100,
    "f13": 0.1 * (1 + 0.25 + 9 + 100) + 100 * 6**4,
}


@pytest.mark.parametrize("name", BY_HAND)
def test_function_values(name):
    assert functions.get(name)(X) == pytest.approx(BY_HAND[name])


def test_quartic_noise_is_uniform_and_repeatable():
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    noise = functions.f7(points) - points**4 @ [1, 2, 3]
    assert stats.kstest(noise, "uniform").pvalue > 1e-3
    assert functions.f7(points[5]) == functions.f7(points)[5]


@pytest.mark.parametrize("name", functions.FUNCTIONS)
@pytest.mark.slow
def test_no_point_beats_the_optimum_in_any_form(name):
    plain, rng = functions.get(name), np.random.default_rng(0)
    for f in plain, plain.shifted(3, seed=1), plain.rotated(3, seed=1):
        best, width = f.argmin(3), f.high - f.low
        points = np.vstack([rng.uniform(f.low, f.high, (3000, 3)), best + rng.normal(0, 1e-3 * width, (300, 3))])
        assert f.minimum(3) == pytest.approx(plain.minimum(3), abs=1e-9)
        assert f(np.clip(points, f.low, f.high)).min() >= f.minimum(3) - 1e-9


def test_rotation_keeps_distances_and_couples_variables():
    sphere, bumpy = functions.sphere.rotated(4, seed=2), functions.rastrigin.rotated(4, seed=2)
    assert sphere(sphere.argmin() + np.array([3, 0, 4, 0])) == pytest.approx(25)
    assert bumpy(bumpy.argmin() + np.array([1, 0, 0, 0])) > 5  # unrotated, this is 1
    assert not np.allclose(sphere.argmin(), functions.sphere.shifted(4, seed=3).argmin())


@pytest.mark.slow
def test_of_processes_that_start_together_one_compiles(tmp_path):
    code = """
        import numpy as np
        from islandopt.kernels import cache, compiler, ranking
        best = compiler.entry(ranking.best_of, np.zeros((2, 2)), 2, 0.0)
        dispatcher = cache._owners[-1]
        print(len(dispatcher.stats.cache_misses), best(np.array([[0.0, 5.0], [0.0, 4.0]]), 2, 0.0))
    """
    with ThreadPoolExecutor(3) as pool:
        said = pool.map(lambda _: python(code, ISLANDOPT_CACHE_DIR=str(tmp_path)).stdout, range(3))
    assert sorted(said) == ["0 1\n", "0 1\n", "1 1\n"]


@pytest.mark.slow
def test_numba_may_be_switched_off_for_debugging():
    code = """
        import numba, islandopt
        f = numba.njit(lambda x: ((x - 1.0) ** 2).sum())
        print(type(f).__name__, islandopt.minimize(f, [(-5, 5)] * 3, algorithm="de", max_evals=600, seed=1).fun)
    """
    assert python(code, NUMBA_DISABLE_JIT="1").stdout == f"function {quick(algorithm='de').fun}\n"


def test_what_a_users_kernel_is_cached_under():
    def name(body="x + A[0] + inner(x)", inner="x * B", a=(1.0,), b=2, **more):
        scope = {"__name__": "theirs", "A": np.array(a), "B": b, "math": math, **more}
        exec(f"def inner(x): return {inner}\ndef outer(x): return {body}", scope)
        kernel(scope["inner"])
        return ingredients.of(kernel(scope["outer"])), scope

    changes = {"body": "x - A[0] + inner(x)"}, {"inner": "x * B + 1"}, {"a": (1.5,)}, {"a": (1,)}, {"b": 2.0}, {"b": 3}
    names = [name(**change)[0] for change in ({}, *changes, {"inner": "math.sin(x)"}, {"inner": "math.cos(x)"})]
    assert None not in names and len(set(map(repr, names))) == len(names) and name()[0] == names[0]
    for unknowable in pytest, [1], lambda x: x, np.array([None]):
        assert name(b=unknowable)[0] is None
    scope = name()[1]
    for scope["B"] in 3, 2:  # code with either value may have been compiled by now
        assert ingredients.of(scope["outer"]) is None


@pytest.mark.slow
def test_a_users_kernel_is_cached_and_two_versions_of_it_stay_apart(tmp_path):
    code = """
        import sys, islandopt
        from islandopt.kernels import Evaluate, Rows, cache, kernel

        for place in map(float, sys.argv[1:]):
            def jump(s, i):
                s.trial[i, 0] = place

            class Jump(islandopt.algorithms.KernelAlgorithm):
                phases = (Rows(kernel(jump)), Evaluate())

            points = islandopt.minimize(sum, [(0, 9)], algorithm=Jump(), islands=1, max_iter=1).evaluations.x0
            owner = [d for d in cache._owners if d.py_func.__name__ == "advance"][-1]
            print(points.iloc[-1], "compiled" if owner.stats.cache_misses else "loaded")
    """

    def run(*places):
        return python(code, *places, ISLANDOPT_CACHE_DIR=str(tmp_path)).stdout.split()

    assert run(2) + run(3) == ["2.0", "compiled", "3.0", "compiled"]
    assert run(2, 3) == ["2.0", "loaded", "3.0", "loaded"]


def test_whole_powers_have_the_bits_of_numbas_own():
    def powers(x):
        return x**1, x**2, x**3, x**6, x**13, x**0, x**-2, x**2.0

    ours, theirs = compiler.entry(powers, 1.0), numba.njit(powers)
    for x in np.random.default_rng(0).normal(size=200):
        assert ours(x) == theirs(x)
