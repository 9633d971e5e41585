"""One seed, one answer, and a true result: for every algorithm in the registry."""

import threading

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    COMPILED_LATER,
    EVERY,
    MODELLED,
    REAL,
    SAMPLE,
    SWEEP,
    bowl,
    budget,
    exhaustive,
    python,
    quick,
    rugged,
    slow_case,
    suited,
    wait_for,
)

import islandopt
from islandopt import functions
from islandopt.algorithms import ALGORITHMS, KernelAlgorithm
from islandopt.backends.cpu import stepper
from islandopt.islands.group import Group
from islandopt.migration import Migration, Strategy, WorstReplacement, XorPartner
from islandopt.testing import assert_same, check_algorithm, checked_run

SEVERAL = [name for name, kind in ALGORITHMS.items() if kind.multi_objective]
KERNEL = [name for name in REAL if issubclass(ALGORITHMS[name], KernelAlgorithm)]


def busy_migration():
    return [XorPartner(), WorstReplacement(), Migration("random", "tournament", "random", 4)]


class Idle(Strategy):
    def __init__(self, every):
        self.every = every

    def migrate(self, islands, ctx):
        return []


@pytest.mark.parametrize("name", [slow_case(name) if name in MODELLED else name for name in EVERY])
def test_shipped_checks(name):
    check_algorithm(name, binary=name == "bfss")


@pytest.mark.parametrize("name", SWEEP)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**64),
    islands=st.integers(1, 7),
    max_evals=st.integers(1, 1500),
    box=st.lists(st.tuples(st.floats(-1e3, 1e3), st.sampled_from([0, 1e-9, 1, 30, 1e9])), min_size=1, max_size=5),
)
def test_the_result_is_true(name, seed, islands, max_evals, box):
    bounds = [(low, low + width) for low, width in box]
    options = {"algorithm": name, "islands": islands, "seed": seed, "migration": busy_migration()}
    evals = budget(name, max_evals)
    assert checked_run(rugged, bounds, max_evals=evals, **options).nfev == evals


@pytest.mark.parametrize("name", [*SAMPLE[1:], *sorted(COMPILED_LATER), slow_case("trust"), slow_case("nsga3")])
def test_threads_change_nothing(name, monkeypatch):
    run = suited(name)
    for islands in (1, 3):
        options = {"islands": islands, "max_evals": budget(name, 1200), "migration": busy_migration()}
        alone = run(**options)
        assert_same(alone, run(threads=2, **options))
        with monkeypatch.context() as patch:
            patch.setattr(stepper, "SPLIT_ROWS_FROM", 0)
            assert_same(alone, run(threads=4, **options))


REAL_MODELLED = [name for name in REAL if name in MODELLED]
UNMODELLED = [name for name in REAL if name not in MODELLED]  # they step in the workers


@pytest.mark.parametrize(
    "names",
    [
        exhaustive(["de", "cmaes", "de"]),
        slow_case(UNMODELLED),
        *map(exhaustive, [REAL_MODELLED, SEVERAL, ["bfss"] * 3, ["gauss-newton"], ["residual-trust"]]),
    ],
    ids=str,
)
def test_workers_change_nothing(names, ray_up):
    options = {"algorithm": names, "max_evals": budget(names[0], 1000) * len(names), "migration": busy_migration()}
    assert_same(suited(names[0])(**options), suited(names[0])(workers=2, threads=2, **options))


@pytest.mark.parametrize("name", [*KERNEL, None])
def test_compiled_batched_and_plain_objectives_agree(name, monkeypatch):
    f = functions.rastrigin.rotated(5)
    options = {"bounds": f.bounds(), "algorithm": name, "max_evals": 3001, "islands": 2, "migration": busy_migration()}
    fused = quick(f, **options)
    assert_same(fused, quick(lambda x: f(x), **options))
    assert_same(fused, quick(lambda x: f(x), batched=True, **options))
    assert_same(fused, quick(f, threads=2, **options))
    monkeypatch.setattr(stepper, "SPLIT_ROWS_FROM", 0)
    assert_same(fused, quick(f, threads=3, **options))


@pytest.mark.parametrize("islands", [2, 9])
@pytest.mark.slow
def test_threads_that_serve_several_algorithms_in_turn(islands):
    f = functions.rastrigin.rotated(20)
    options = {"algorithm": ["de", "fss"], "islands": islands, "max_evals": 100_000, "migration": busy_migration()}
    alone = quick(f, f.bounds(), **options)
    for threads in 2, 3, 8:
        assert_same(alone, quick(f, f.bounds(), threads=threads, **options))
    wait_for(lambda: "islandopt" not in [thread.name for thread in threading.enumerate()], 20)


@pytest.mark.parametrize("islands", [1, 4])
def test_a_compiled_objective_that_raises_on_a_helper_thread(islands):
    with pytest.raises(ValueError, match="too close") as caught:
        quick(fragile, algorithm="de", islands=islands, threads=3, max_evals=100_000)
    assert caught.value.x @ caught.value.x < 1e-3 <= caught.value.result.fun


@numba.njit
def fragile(x):
    if (x * x).sum() < 1e-3:
        raise ValueError("too close")
    return (x * x).sum()


@pytest.mark.parametrize("name", SWEEP)
@pytest.mark.parametrize("by_iterations", [True, False])
def test_where_epochs_are_cut_changes_nothing(name, by_iterations):
    limit = {"max_iter": 20, "max_evals": None} if by_iterations else {"max_evals": budget(name, 3333)}
    short, long = (quick(rugged, algorithm=name, islands=3, migration=Idle(every), **limit) for every in (5, 50))
    assert (short.fun, short.nfev, short.nit, *short.x) == (long.fun, long.nfev, long.nit, *long.x)


@pytest.mark.slow
def test_one_evaluation_a_slice_changes_nothing(monkeypatch):
    options = {"algorithm": REAL, "population": 5, "max_evals": 2000, "migration": busy_migration()}
    whole = quick(rugged, **options)
    monkeypatch.setattr("islandopt.driver.loop.SLICE", 0.0)
    assert_same(whole, quick(rugged, **options))


def test_a_fresh_process_gives_the_same_answer_without_ray():
    code = """
        import sys, islandopt
        result = islandopt.minimize(lambda x: float(((x - 1.0) ** 2).sum()), [(-5, 5)] * 3, max_evals=300, seed=1)
        print(result.x.tolist(), "ray" in sys.modules)
    """
    done = python(code, PYTHONHASHSEED="7")
    assert (done.stdout, done.stderr) == (f"{quick(max_evals=300).x.tolist()} False\n", "")


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first, second = quick(rugged, seed=None, max_evals=100), quick(rugged, seed=None, max_evals=100)
    assert first.seed != second.seed and first.evaluations.x0[0] != second.evaluations.x0[0]
    assert_same(first, quick(rugged, seed=first.seed, max_evals=100))


def test_a_compiled_objective_runs_without_python(monkeypatch):
    @numba.njit
    def shifted(x, centre, weight):
        x -= centre  # it may overwrite its argument
        return weight * np.sum(x * x)

    calls, deliver = [], Group.deliver
    monkeypatch.setattr(Group, "deliver", lambda *a: calls.append(1) or deliver(*a))
    centre = np.array([1.0, 2.0, -3.0])
    result = quick(shifted, args=(centre, 2), algorithm="de", max_evals=30_000)
    assert len(calls) < 30 < result.nit  # only the first points, which measure its cost
    np.testing.assert_allclose(result.x, centre, atol=1e-6)
    assert result.fun == shifted(result.x.copy(), centre, 2)


def test_maximize_mirrors_minimize():
    low, high = (
        quick(target=1e-3),
        islandopt.maximize(lambda x: -bowl(x), [(-5, 5)] * 3, max_evals=600, seed=1, target=-1e-3),
    )
    assert (high.fun, high.nfev, high.stop, *high.x) == (-low.fun, low.nfev, "target", *low.x)
    assert high.history["fun"].is_monotonic_increasing


@pytest.mark.slow
def test_float32_positions():
    result = checked_run(
        bowl, [(0.1, 0.7), (-5, 5)], algorithm=["de", "cmaes"], dtype="float32", max_evals=2000, seed=1
    )
    assert (result.x == result.x.astype(np.float32)).all()
    assert result.fun == pytest.approx(0.09, abs=1e-5)
