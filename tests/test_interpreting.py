"""Short runs, whose bookkeeping Python does."""

import math

import numpy as np
import pytest
from support import python

import islandopt
from islandopt.api import configure
from islandopt.kernels import interpreting
from islandopt.migration import Migration


def ripples(x):
    return math.nan if x[0] > 4 else float(np.sum((x - 1) ** 2 + np.sin(5 * x)))


def on_a_sphere(x):
    return islandopt.Outcome(ripples(x), equalities={"radius": float(x @ x - 3)})


def ring(replace):
    migration = Migration(replacement=replace, schedule=2, migrants=2)
    return {"algorithm": "cmaes", "islands": 3, "migration": migration}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"concurrency": 8},
        {"fun": on_a_sphere, "algorithm": "cmaes"},
        {**ring("worst"), "dtype": "float32"},
        ring("random"),
        ring("similar"),
    ],
)
def test_python_and_compiled_code_give_the_same_bits(options, monkeypatch):
    results = []
    for choice in True, False:
        monkeypatch.setattr(configure, "_interprets", lambda *_, choice=choice: choice)
        given = {"fun": ripples, "bounds": [(-5, 5)] * 3, "max_evals": 400, "seed": 1, **options}
        results.append(islandopt.minimize(**given))
    for table in "evaluations", "islands":
        first, second = (getattr(result, table).drop(columns="seconds") for result in results)
        assert first.equals(second)


def test_a_short_run_never_loads_numba():
    code = """
        import sys, islandopt
        result = islandopt.minimize(lambda x: (x - 1) @ (x - 1), [(-5, 5)] * 5, max_evals=300, seed=1)
        print(result.fun < 1e-12, "numba" in sys.modules)
    """
    assert python(code).stdout.split() == ["True", "False"]


def test_many_short_runs_use_the_allowance_up(monkeypatch):
    monkeypatch.setattr(interpreting, "_allowance", 2500)
    assert not interpreting.take_allowance(1000, 4, 6)
    assert [interpreting.take_allowance(100, 4, 6) for _ in range(3)] == [True, True, False]
