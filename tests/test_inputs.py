"""What users really bring: odd objectives, odd bounds, and arguments that must be refused."""

import threading
import time
import traceback
import tracemalloc
from fractions import Fraction

import numba
import numpy as np
import pytest
from scipy.optimize import Bounds
from support import BOX, REAL, REAL_AND_DEFAULT, SAMPLE, SWEEP, Recorder, bowl, budget, quick

import islandopt
from islandopt import Choice, Integer, Real, UsageError, functions
from islandopt.migration import Ring
from islandopt.results import history, migration_log
from islandopt.testing import assert_same, checked_run

every_algorithm = pytest.mark.parametrize("algorithm", SWEEP)


@pytest.mark.parametrize("algorithm", SAMPLE)
def test_an_error_comes_with_its_type_traceback_point_and_the_best_so_far(algorithm):
    def fragile(x):
        return {}["missing"] if len(f.points) == 30 else bowl(x)

    f = Recorder(fragile)
    with pytest.raises(KeyError) as caught:
        quick(f, algorithm=algorithm)
    assert "in fragile" in "".join(traceback.format_exception(caught.value))
    assert (caught.value.x == f.points[-1]).all()
    assert (caught.value.result.nfev, caught.value.result.fun, caught.value.result.success) == (
        29,
        min(f.values),
        False,
    )


def test_a_compiled_objective_that_raises():
    @numba.njit
    def fragile(x):
        if abs(x[0] - 1) < 1e-3:
            raise ValueError("too close")
        return np.sum((x - 1) ** 2)

    with pytest.raises(ValueError, match="too close") as caught:
        quick(fragile, algorithm="de", max_evals=20_000)
    assert abs(caught.value.x[0] - 1) < 1e-3 and caught.value.result.nfev > 200
    options = {"algorithm": "de", "max_evals": 8000, "on_error": "skip"}
    assert_same(quick(fragile, **options), quick(fragile.py_func, **options))


@pytest.mark.parametrize(
    ("algorithm", "bad"), [*((name, np.nan) for name in REAL_AND_DEFAULT), ("de", np.inf), ("cmaes", ZeroDivisionError)]
)
@pytest.mark.slow
def test_failures_over_half_the_box(algorithm, bad):
    f = Recorder(lambda x: bowl(x) if x[0] < 0.5 else 1 / 0 if bad is ZeroDivisionError else bad)
    result = quick(f, algorithm=algorithm, on_error="skip", max_evals=budget(algorithm, 2000))
    assert result.success and result.fun == np.nanmin(f.values)
    assert result.nfail == sum(x[0] >= 0.5 for x in f.points) > 0


@every_algorithm
def test_failures_everywhere(algorithm):
    evals = budget(algorithm, 1000)
    result = quick(lambda x: np.nan, algorithm=algorithm, max_evals=evals)
    assert not result.success and result.nfail == evals and "no finite value" in result.message


def test_a_batch_that_raises_loses_only_its_bad_points():
    def batch(x):
        assert (x[:, 0] < 3).all()
        return ((x - 1) ** 2).sum(axis=1)

    result = quick(batch, batched=True, on_error="skip", algorithm="de")
    assert_same(result, quick(lambda x: batch(x[None]), on_error="skip", algorithm="de"))
    assert result.redone > result.nfail > 0


@pytest.mark.parametrize("algorithm", SAMPLE)
@pytest.mark.parametrize("batched", [False, True])
def test_an_objective_may_overwrite_or_keep_its_argument(algorithm, batched):
    kept = []

    def value(x):
        return ((x - 1) ** 2).sum(axis=-1)

    def vandal(x):
        result, x[...] = value(x), 1e9
        return result

    options = {"algorithm": algorithm, "batched": batched}
    assert_same(quick(lambda x: kept.append((x, x.copy())) or value(x), **options), quick(vandal, **options))
    assert all((x == copy).all() for x, copy in kept)


@pytest.mark.parametrize(
    "wrap", [int, np.float32, np.int64, np.array, Fraction, lambda v: [v], lambda v: np.array([[v]])]
)
@pytest.mark.slow
def test_kinds_of_number(wrap):
    result = quick(lambda x: wrap(round(bowl(x))))
    assert result.fun == 0 and type(result.fun) is float


@pytest.mark.parametrize(
    ("value", "named"), [(None, "None"), ("1.5", "'1.5'"), (np.ones(3), r"shape \(3,\)"), (1j, "1j")]
)
@pytest.mark.parametrize("options", [{}, {"on_error": "skip"}, {"batched": True, "algorithm": "de"}])
def test_other_returns_are_refused(value, named, options):
    with pytest.raises(UsageError, match=f"it returned .*{named}"):
        quick(lambda x: value, **options)


@every_algorithm
@pytest.mark.parametrize(
    "f",
    [
        lambda x: bowl(x) - 1e6,
        lambda x: 7.0,
        lambda x: 1e300 * bowl(x),
        lambda x: 1e-300 * bowl(x),
        lambda x: 3e307 * x[0],
    ],
    ids=["negative", "constant", "huge", "tiny", "both signs"],
)
def test_extreme_values(algorithm, f):
    result = checked_run(f, BOX, algorithm=algorithm, max_evals=budget(algorithm, 2500), seed=1)
    assert result.success and not result.history.isna().any().any()


@every_algorithm
@pytest.mark.parametrize("bounds", [[(-5, 5), (2, 2), (0, 3)], [(-3, 4)], [(0, 1e-9), (-1e9, 1e9)], [(2, 2)]], ids=str)
def test_odd_bounds(algorithm, bounds):
    assert checked_run(bowl, bounds, algorithm=algorithm, max_evals=budget(algorithm, 1500), seed=1).success


@every_algorithm
def test_an_optimum_in_a_corner(algorithm):
    result = checked_run(
        lambda x: x[0] - x[1], [(0.1, 0.7)] * 2, algorithm=algorithm, max_evals=budget(algorithm, 5000), seed=1
    )
    assert result.fun < -0.59


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"x\[1\] is reversed"),
        ({"bounds": {"mass": (0, np.inf)}}, "mass .* finite"),
        ({"bounds": [(np.nan, 1)]}, r"x\[0\] .* finite"),
        ({"bounds": [(0, None)]}, r"x\[0\] needs two finite numbers"),
        ({"bounds": (0, 1)}, r"\[\(low, high\), ...\]"),
        ({"bounds": []}, "bounds is empty"),
        ({"bounds": Bounds([0, 2], [1, 1])}, r"x\[1\] is reversed"),
        ({"bounds": {"k": Real(0, 1, log=True)}}, "k has log=True"),
        ({"bounds": {"n": Integer(0.2, 0.8)}}, "n .* holds no integer"),
        ({"bounds": {"c": Choice([])}}, "c needs a list"),
        ({"x0": [0, 9, 0]}, r"x0: x\[1\] is 9"),
        ({"x0": [0, 0]}, "x0 must have 3 values"),
        ({"x0": [0.5, 0, 0], "integrality": True}, r"x\[0\] .* integer"),
        ({"bounds": {"mass": (0, 1)}, "x0": {"mas": 0}}, "Did you mean 'mass'"),
        ({"init_bounds": [(-9, 0)] * 3}, r"init_bounds: x\[0\]"),
        ({"integrality": [1, 0]}, "integrality"),
        ({"fun": "sphere"}, "fun must be a function"),
        ({"algorithm": "cmeas"}, "Did you mean 'cmaes'"),
        ({"algorithm": "gde3"}, "islandopt.pareto"),
        ({"algorithm": "bfss"}, "0/1 variables"),
        ({"algorithm": "de(mutaton=1)"}, "Did you mean 'mutation'"),
        ({"algorithm": "de", "population": 3}, "population for de .* at least 4"),
        ({"algorithm": ["de", "pso"], "islands": 1}, "at most one an island"),
        ({"algorithm": "de", "population": 10**10}, r"would need [\d,.]+ GB of memory"),
        ({"preset": "pgao"}, "Did you mean 'pgoa'"),
        ({"migration": [bowl]}, "subclass of Strategy"),
        ({"constraints": [3]}, r"constraints\[0\]"),
        ({"device": "cuda", "fun": functions.sphere.shifted(4)}, "list of 4 pairs"),
        *(({name: 0}, name) for name in ("max_evals", "max_time", "islands", "workers", "threads", "eval_timeout")),
        *(({name: "x"}, name) for name in ("seed", "target", "mode", "device", "on_error", "callback", "batched")),
        *(({name: -1.5}, name) for name in ("max_iter", "checkpoint", "resources", "address", "progress", "dtype")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_refused_before_any_work(options, message):
    f = Recorder()
    with pytest.raises(UsageError, match=message):
        quick(**{"fun": f, **options})
    assert not f.points


def test_a_misspelt_argument_gets_its_nearest_match():
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        islandopt.maximize(bowl, BOX, maxevals=5)
    with pytest.raises(TypeError, match="Did you mean 'workers'"):
        islandopt.minimize(bowl, BOX, n_jobs=5)


@pytest.mark.parametrize("constant", [2**53 + 1, -(2**63) + 1, 2**100 + 1])
def test_a_large_integer_constant_keeps_its_digits(constant, tmp_path):
    seen, bounds = set(), {"u": (-1, 1), "id": constant}
    for evals in 5, 9:
        result = quick(lambda p: seen.add(p["id"]) or p["u"], bounds, x0={"u": 0}, max_evals=evals, checkpoint=tmp_path)
    assert seen == {constant} and result.x["id"] == islandopt.load(tmp_path).x["id"] == constant


@pytest.mark.slow
def test_stop_rules():
    assert islandopt.minimize(functions.sphere, BOX[:2], algorithm="de").nfev == 20_000
    by_iterations = quick(algorithm="woamm", islands=2, population=5, max_iter=7, max_evals=None)
    assert (by_iterations.nit, by_iterations.nfev, by_iterations.stop) == (7, 2 * 5 * (1 + 3 * 7), "max_iter")
    assert quick(max_iter=9, max_evals=None).nit == 9
    reached = quick(algorithm="de", target=0.01, max_evals=10**6)
    assert reached.fun <= 0.01 < reached.history["fun"].iloc[-2] and reached.stop == "target"
    seen = []
    stopped = quick(algorithm="de", max_evals=10**6, callback=lambda state: seen.append(state) or state.nit >= 3)
    assert [(s.nit, s.nfev) for s in seen] == [(0, 128), (1, 256), (2, 384), (3, 512)]
    assert (stopped.stop, stopped.fun) == ("callback", bowl(seen[-1].x))


@pytest.mark.parametrize("algorithm", ["de", "jso", None])
@pytest.mark.slow
def test_time_alone_is_a_budget(algorithm):
    result = quick(algorithm=algorithm, max_evals=None, max_time=1)
    assert result.stop == "max_time" and result.fun < 1e-3


def test_max_time_does_not_wait_for_the_epoch():
    f = Recorder(lambda x: time.sleep(0.2) or bowl(x))
    result = quick(f, algorithm="de", max_time=0.5)
    assert (result.stop, result.fun) == ("max_time", min(f.values)) and result.nfev == len(f.points) <= 3


@pytest.mark.parametrize("islands", [1, 4])
def test_threads_evaluate_at_the_same_time(islands):
    meeting, met = threading.Barrier(2), []

    def sociable(x):
        if not met:
            meeting.wait(timeout=60)  # only a second thread can end this wait
            met.append(True)
        return bowl(x)

    assert quick(sociable, algorithm="de", islands=islands, threads=2).nfev == 600


@pytest.mark.slow
def test_memory_stays_level_over_a_long_run(monkeypatch):
    monkeypatch.setattr(history, "HISTORY_ROWS", 20)
    monkeypatch.setattr(migration_log, "MIGRATION_ROWS", 50)
    monkeypatch.setattr("islandopt.islands.relay._MOST_EPOCHS", 20)

    def peak(iterations):
        tracemalloc.start()
        result = quick(functions.sphere, algorithm="de", migration=Ring(1), max_iter=iterations, max_evals=None)
        try:
            return tracemalloc.get_traced_memory()[1], result
        finally:
            tracemalloc.stop()

    peak(250)  # long enough to be relayed, which is compiled
    (short, _), (long, result) = peak(250), peak(4000)
    assert long < 2 * short
    assert result.history.attrs["thinned"] and "thinned" in result.message
    assert len(result.history) <= 20 and result.history["nfev"].iloc[-1] == result.nfev
    assert (len(result.migrations), result.routes["sent"].sum()) == (50, 4 * 3999)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_all_of_it_on_ray(ray_up):
    def nasty(x):
        assert x[1] == 2 and x[2] == round(x[2]) and 0 <= x[3] <= 1e-9
        value, x[:] = bowl(x) if x[0] < 2 else np.nan, 99
        return [value]

    options = {"bounds": [(-5, 5), (2, 2), (-3, 3), (0, 1e-9)], "integrality": [0, 0, 1, 0], "algorithm": REAL}
    options |= {"max_evals": 9970, "constraints": lambda x: x[0] - 0.5}
    result = quick(nasty, workers=2, **options)
    assert_same(result, quick(nasty, **options))
    assert result.nfail and result.fun == pytest.approx(2.25, abs=1e-3)
