"""Compiled objectives with named variables and scales, and compiling on idle cores."""

import math

import numba
import numpy as np
import pytest
from support import python

import islandopt
from islandopt import Choice, Integer, Real
from islandopt.evaluation.gate import Gate

NAMED = {
    "rate": Real(1e-6, 10, log=True),
    "n": Integer(-9, 9),
    "part": Choice([4.7, 1.0, 2.2]),
    "teeth": Choice([12, 17, 23]),
    "mass": (0, 1e12),
    "load": 3,
}
START = {"rate": 0.3, "n": 1, "part": 1.0, "teeth": 12, "mass": 70.0}


def by_name(p, target):
    steps = 0
    for _ in range(p["teeth"]):  # only an integer can do this
        steps += 1
    discrete = abs(p["n"] + p["load"]) + abs(p["part"] - 2.2) + abs(steps - 17)
    return abs(p["rate"] - target) + abs(p["mass"] - 50) + discrete


def heavy_enough(p):
    return 60.0 - p["mass"] + p["n"]


def by_position(x):
    return abs(x[0] - 3e-4) + abs(x[1] + 20) + abs(x[2] - 2)


CASES = {
    "named": (by_name, NAMED, {"x0": START, "args": (1e-3,)}, None),
    "constrained": (by_name, NAMED, {"x0": START, "args": (1e-3,)}, heavy_enough),
    "generous": (by_position, [(0, 1e4), (-1e9, 1e9), (0, 5)], {"x0": [0.1, 7, 1]}, None),
}


@pytest.mark.parametrize("case", CASES)
def test_the_run_is_that_of_the_python_function_with_no_call_from_python(case, monkeypatch):
    fun, bounds, options, constraint = CASES[case]
    options = {**options, "algorithm": "de", "max_evals": 6000, "record": False, "seed": 1}
    expected = islandopt.minimize(fun, bounds, constraints=constraint, **options)
    calls, call = [], Gate._call
    monkeypatch.setattr(Gate, "_call", lambda gate, x, *rest: calls.append(len(x)) or call(gate, x, *rest))
    found = islandopt.minimize(numba.njit(fun), bounds, constraints=constraint and numba.njit(constraint), **options)
    np.testing.assert_equal((found.x, found.fun, found.violation), (expected.x, expected.fun, 0))
    assert found.history["fun"].equals(expected.history["fun"])
    assert sum(calls) <= 4 * 32  # the first populations, which go with x0


def test_a_start_on_a_scale_is_evaluated_to_its_last_digit():
    starts = np.random.default_rng(0).uniform(0.1, 9, (40, 1))
    inexact = next(start for start in starts[5:, 0] if math.exp(math.log(start)) != start)
    distance = numba.njit(lambda p: abs(p.a - inexact))
    assert (
        islandopt.minimize(distance, {"a": Real(0.01, 10, log=True)}, x0=starts, algorithm="de", max_evals=200).fun == 0
    )


@pytest.mark.slow
def test_words_and_log_integers_reach_a_compiled_function_by_name():
    fun = numba.njit(lambda p: (p.kind != "oak") + abs(p.n - 30) + p.on)
    bounds = {"kind": Choice(["ash", "oak"]), "n": Integer(1, 64, log=True), "on": Choice([True, False])}
    result = islandopt.minimize(fun, bounds, algorithm="de", max_evals=300, seed=1)
    assert result.x == {"kind": "oak", "n": 30, "on": False} and len(result.evaluations) == result.nfev


def test_an_error_in_a_compiled_function_names_the_point():
    with pytest.raises(ZeroDivisionError) as caught:
        islandopt.minimize(
            numba.njit(lambda p: p.a / p.n), {"a": (1, 2), "n": Integer(0, 3)}, algorithm="de", record=False
        )
    assert caught.value.x["n"] == 0


@pytest.mark.slow
def test_a_helper_leaves_the_very_kernel_that_the_run_needs(tmp_path):
    code = """
        import time
        import islandopt
        from islandopt.algorithms import DE
        from islandopt.backends.cpu import ahead
        from islandopt.problem.problem import Problem
        from islandopt.problem.space import Space
        import pathlib, os, psutil

        def kernels():
            found = pathlib.Path(os.environ["ISLANDOPT_CACHE_DIR"]).rglob("*advance*")
            return {path for path in found if path.suffix != ".lock"}

        with ahead.compiling(Problem(sum, Space([(0, 1)] * 3)), [(DE(), 32)], cores=1, spared=0):
            (helper,) = psutil.Process().children()
            while helper.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        left = kernels()
        islandopt.minimize(sum, [(0, 1)] * 3, algorithm="de", max_evals=300)
        assert len(left) == 1 and kernels() == left, (left, kernels())
        with ahead.compiling(Problem(sum, Space([(0, 1)] * 3)), [(DE(), 32), (islandopt.algorithms.PSO(), 9)], 2, 0):
            assert len(psutil.Process().children()) == 1  # none for what is in the cache
        assert not psutil.Process().children()
    """
    python(code, ISLANDOPT_CACHE_DIR=str(tmp_path))


@pytest.mark.parametrize("options", [["x", 2], [None, 1.0], [(1, 2), (3, 4)], [1, 2**70]])
def test_options_that_numba_cannot_take_are_refused_by_name(options):
    with pytest.raises(islandopt.UsageError, match="options of odd"):
        islandopt.minimize(numba.njit(lambda p: p["a"]), {"a": (0, 1), "odd": Choice(options)}, on_error="skip")
