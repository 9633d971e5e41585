"""`scipy_method`, beside what SciPy's own methods do with the same call."""

import io
import warnings

import numpy as np
import pytest
from scipy import optimize
from support import bowl

import islandopt

BOTH = pytest.mark.parametrize("method", ["Nelder-Mead", islandopt.scipy_method])


def run(method=islandopt.scipy_method, x0=(0, 0), callback=None, **options):
    ours = {} if isinstance(method, str) or "rng" in options else {"seed": 1}
    options = {"maxfev": 500, **ours, **options}
    return optimize.minimize(bowl, x0, bounds=[(-2, 2)] * 2, method=method, callback=callback, options=options)


def test_arguments_constraints_and_the_answer():
    seen = []
    result = optimize.minimize(
        lambda x, scale: scale * optimize.rosen(x),
        [-1, 1],
        args=(2,),
        bounds=optimize.Bounds(-2, 2),
        constraints={"type": "ineq", "fun": lambda x: 1 - x @ x},
        method=islandopt.scipy_method,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        tol=1e-8,
        options={"maxfev": 3000, "seed": 1},
    )
    assert isinstance(result, optimize.OptimizeResult) and (result.nfev, result.status) == (3000, 0)
    assert result.x == pytest.approx([0.7864, 0.6177], abs=1e-4) and seen[-1] == result.fun
    with pytest.raises(ValueError, match="bounds"):
        optimize.minimize(bowl, [0], method=islandopt.scipy_method)


@BOTH
@pytest.mark.parametrize("callback", [lambda x: io.StringIO().write("text"), lambda x: x, lambda x: 1, print])
def test_what_a_callback_happens_to_return_stops_nothing(method, callback):
    result = run(method, callback=callback)
    assert (result.status, result.success) == (0, True) and result.fun < 1e-6


def test_a_callback_stops_the_run_with_scipys_status():
    def stop(intermediate_result):
        raise StopIteration

    theirs = run("Nelder-Mead", callback=stop)
    for callback in stop, lambda x: True, lambda x: x[0] < 9:
        ours = run(callback=callback)
        assert (ours.status, ours.success, ours.message) == (theirs.status, theirs.success, theirs.message)
        assert ours.nfev < 100


@BOTH
@pytest.mark.parametrize("disp", [0, 1, False, True, 3])
def test_disp(method, disp, capsys):
    result = run(method, disp=disp)
    assert (f"Function evaluations: {result.nfev}" in capsys.readouterr().out) == bool(disp)


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState, np.random.SeedSequence])
def test_rng(make):
    first, again, other = (run(rng=make(seed), maxfev=10).seed for seed in (5, 5, 6))
    assert first == again != other


@pytest.mark.parametrize("call", [{"x0": (9, 0)}, {"fatal": 1, "speed": 2}])
def test_warnings_are_scipys(call):
    def said(method):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert run(method, **call).fun < 1e-6
        return [(warning.category, str(warning.message), warning.filename) for warning in caught]

    assert said(islandopt.scipy_method) == said("Nelder-Mead") != []


def test_x0_outside_the_bounds_is_clipped():
    with pytest.warns(optimize.OptimizeWarning):
        assert run(x0=(9, 0.5), maxfev=1).x.tolist() == [2, 0.5]


@pytest.mark.parametrize(
    ("theirs", "call"),
    [
        ("L-BFGS-B", {"bounds": [(-2, 2)]}),
        ("L-BFGS-B", {"bounds": np.array([[-2, 2]])}),
        ("L-BFGS-B", {"bounds": [(np.array([-2]), np.array([2]))] * 3}),
        ("SLSQP", {"constraints": {"type": "INEQ", "fun": lambda x: 0.5 - x[0]}}),
        ("SLSQP", {"constraints": [{"type": "Eq", "fun": lambda x: 0.5 - x[0]}]}),
        ("SLSQP", {"constraints": None}),
        ("Powell", {"options": {"maxiter": np.inf, "maxfev": 900}}),
        ("Powell", {"options": {"maxiter": None, "maxfev": 900.0}}),
        ("Powell", {"options": {"maxiter": 40, "maxfev": np.inf}}),
        ("trust-constr", {"callback": lambda x, state: state.nit < 0 or state.fun < 0}),
        ("L-BFGS-B", {"options": {"workers": map, "maxfun": 900}}),
        ("L-BFGS-B", {"options": {"workers": None, "maxfun": 900}}),
    ],
)
@pytest.mark.slow
def test_forms_that_scipys_own_methods_take(theirs, call):
    call = {"x0": [0, 0, 0], "bounds": [(-2, 2)] * 3, **call}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a SciPy before 1.16 does not know `workers`
        expected = optimize.minimize(bowl, method=theirs, **call).x
    call["options"] = {"seed": 1, **call.get("options", {"maxfev": 900})}
    assert optimize.minimize(bowl, method=islandopt.scipy_method, **call).x == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("jac", [None, True])
def test_a_map_like_function_gets_the_points(jac):
    sizes = []

    def mapper(function, points):
        sizes.append(len(points))
        return map(function, points)

    def f(x, centre):
        return (float(np.sum((x - centre) ** 2)), 2 * (x - centre)) if jac else float(np.sum((x - centre) ** 2))

    options = {"workers": mapper, "concurrency": 8, "maxfev": 200, "seed": 1}
    found = optimize.minimize(f, [0, 0], (1.0,), islandopt.scipy_method, jac, bounds=[(-2, 2)], options=options)
    assert sum(sizes) == found.nfev == 200 and max(sizes) > 1 and found.x == pytest.approx([1, 1], abs=1e-4)
