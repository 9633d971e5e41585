"""`least_squares`, `jac` and generous bounds, against SciPy and hand calculation."""

import json

import numpy as np
import pytest
from scipy import optimize
from support import quick, slow_case

import islandopt
from islandopt import Command, Integer, Outcome, Real, UsageError
from islandopt.cli import main
from islandopt.migration import Strategy
from islandopt.testing import assert_same

T = np.linspace(0, 10, 40)
TRUTH, BOX = np.array([250, 0.8, 12]), [(10, 1000), (0.01, 10), (0, 100)]


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


DATA = decay(T, *TRUTH) + np.random.default_rng(0).normal(size=len(T))
BEST, COVARIANCE = optimize.curve_fit(decay, T, DATA, TRUTH, xtol=1e-14, ftol=1e-14)
ERRORS = np.sqrt(COVARIANCE.diagonal())


def residuals(p):
    return decay(T, *p) - DATA


def jacobian(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(len(T))])


def fit(fun=residuals, bounds=BOX, **options):
    return islandopt.least_squares(fun, bounds, **{"max_evals": 300, "seed": 1, **options})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jac": jacobian, "max_evals": 60},
        {"fun": lambda p: (residuals(p), jacobian(p)), "jac": True, "max_evals": 60},
        {"fun": lambda rows: np.array([residuals(p) for p in rows]), "batched": True},
        {"fun": lambda p: Outcome(residuals(p), info={"peak": p[0] + p[2]})},
        {"bounds": [(0, 1e12)] * 3, "x0": [200, 1, 10]},
        {"concurrency": 4, "threads": 2, "max_evals": 900},
        slow_case({"eval_timeout": 60, "jac": jacobian, "max_evals": 60}),
    ],
)
def test_a_fit_agrees_with_curve_fit(options):
    result = fit(**options)
    np.testing.assert_allclose(result.x, BEST, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, COVARIANCE, rtol=1e-3)
    np.testing.assert_array_equal(result.residuals, residuals(result.x))
    assert result.fun == pytest.approx(result.residuals @ result.residuals) and "std. errors" in repr(result)


def test_named_and_log_variables_have_errors_in_their_own_units():
    bounds = {"a": Real(1, 1e5, log=True), "b": (0.01, 10), "c": (0, 100)}
    for jac in None, lambda p: dict(zip(p, jacobian(list(p.values())).T, strict=True)):
        result = fit(lambda p: residuals(list(p.values())), bounds, jac=jac)
        assert result.standard_errors == pytest.approx(dict(zip("abc", ERRORS, strict=True)), rel=1e-3)


@pytest.mark.parametrize("digits", [4, 6])
def test_rounded_output(digits):
    result = fit(lambda p: np.array([float(f"{v:.{digits}g}") for v in decay(T, *p)]) - DATA, max_evals=600)
    assert (np.abs(result.x - BEST) < 0.2 * ERRORS).all()
    np.testing.assert_allclose(result.standard_errors, ERRORS, rtol=0.1)


def test_no_error_is_given_for_what_the_data_do_not_determine():
    product = fit(lambda p: residuals([p[0] * p[3], p[1], p[2]]), [*BOX, (0.5, 2)], max_evals=600)
    np.testing.assert_allclose(product.standard_errors, [np.nan, *ERRORS[1:], np.nan], rtol=1e-3)
    held = fit(bounds=[BOX[0], BOX[1], (0, 10)])
    assert held.x[2] == 10 and np.isnan(held.standard_errors).tolist() == [False, False, True]
    whole = fit(bounds=[*BOX[:2], Integer(0, 30)], max_evals=1500)
    assert whole.x[2] == round(BEST[2]) and np.isnan(whole.standard_errors[2])
    assert "not determined by the data" in product.message and "at a bound" in held.message
    assert "x[2], which is discrete" in whole.message and "too few points" in fit(max_evals=3).message


@pytest.mark.slow
@pytest.mark.exhaustive
def test_errors_rest_on_differences_alone_for_any_seed_and_in_one_variable():
    for seed in range(12):
        np.testing.assert_allclose(fit(seed=seed, max_evals=500).standard_errors, ERRORS, rtol=1e-3)
    mean = fit(lambda p: p[0] - DATA, [(0, 300)], max_evals=100)
    assert mean.standard_errors[0] == pytest.approx(DATA.std(ddof=1) / len(DATA) ** 0.5)


def test_a_constrained_fit_with_failures():
    limit = {"type": "ineq", "fun": lambda p: 190 - p[0] * p[1]}
    expected = optimize.minimize(lambda p: np.square(residuals(p)).sum(), TRUTH, constraints=limit, tol=1e-12)
    result = fit(lambda p: np.nan if p[1] > 5 else residuals(p), constraints=limit, max_evals=600)
    assert result.success and result.nfail and result.fun == pytest.approx(expected.fun, rel=1e-5)


@pytest.mark.parametrize("jac", [None, jacobian])
@pytest.mark.slow
def test_a_fit_is_the_same_on_workers_and_after_a_resume(tmp_path, ray_up, jac):
    whole = fit(jac=jac)
    fit(jac=jac, checkpoint=tmp_path, callback=lambda state: state.nfev > 100)
    for other in fit(jac=jac, checkpoint=tmp_path), fit(jac=jac, workers=2), islandopt.load(tmp_path):
        assert_same(whole, other)
        np.testing.assert_array_equal(whole.covariance, other.covariance)


def test_a_study_fits_the_outputs_of_a_program(tmp_path, capsys):
    (tmp_path / "line.toml").write_text(
        """least_squares = true
        command = ["awk", "BEGIN {{ for (t = 1; t < 4; t++) print \\"y\\" t, {a} + {b} * t }}"]
        objective = ["y1 - 1", "y2 - 2", "y3 - 2"]
        outputs = { y1 = 'y1 (\\S+)', y2 = 'y2 (\\S+)', y3 = 'y3 (\\S+)' }
        variables = { a = [0, 5], b = [0, 5] }
        """
    )
    assert main(["run", str(tmp_path / "line.toml"), "--max-evals", "90", "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["x"] == pytest.approx({"a": 2 / 3, "b": 1 / 2}, abs=2e-3)
    assert found["standard_errors"] == pytest.approx({"a": (7 / 18) ** 0.5, "b": (1 / 12) ** 0.5}, rel=0.02)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: fit(lambda p: np.ones(2 + (p[1] > 5))), "same number of residuals"),
        (lambda: fit(lambda p: None), "its residuals"),
        (lambda: fit(jac=lambda p: jacobian(p)[:, :2]), r"shape \(40, 3\)"),
        (lambda: quick(jac=True), r"\(value, derivatives\)"),
        (lambda: quick(jac="2-point"), "jac must be a function"),
        (lambda: quick(Command("true"), jac=True), "leave out"),
        (lambda: quick(algorithm="gauss-newton"), "least_squares"),
        (lambda: islandopt.pareto(residuals, BOX, n_objectives=40, jac=jacobian), "several objectives"),
    ],
)
def test_refusals(call, said):
    with pytest.raises(UsageError, match=said):
        call()


@pytest.mark.parametrize(("dim", "evals"), [(10, 600), (250, 6000)])
def test_jac_does_what_differences_could_not(dim, evals):
    calls = []

    def slopes(x):
        calls.append(1)
        return optimize.rosen_der(x)

    result = quick(optimize.rosen, [(-2, 2)] * dim, x0=np.zeros(dim), jac=slopes, max_evals=evals, target=1e-10)
    assert result.stop == "target" and len(calls) == result.islands["nfev"][0] < result.nfev


def test_jac_with_maximize_constraints_and_scipy():
    ball, box = {"type": "ineq", "fun": lambda x: 5 - x @ x}, [(-2, 2)] * 10
    expected = optimize.minimize(optimize.rosen, np.zeros(10), constraints=ball, tol=1e-14).fun
    options = {"constraints": ball, "max_evals": 400, "seed": 1}
    highest = islandopt.maximize(lambda x: -optimize.rosen(x), box, jac=lambda x: -optimize.rosen_der(x), **options)
    assert highest.fun == pytest.approx(-expected, rel=1e-6)
    for fun, jac in (optimize.rosen, optimize.rosen_der), (lambda x: (optimize.rosen(x), optimize.rosen_der(x)), True):
        where = {"bounds": box, "method": islandopt.scipy_method, "options": {"maxfev": 400, "seed": 1}}
        assert optimize.minimize(fun, np.zeros(10), jac=jac, **where).fun < 1e-12


def test_an_error_in_jac_is_raised_or_skipped():
    with pytest.raises(ZeroDivisionError) as caught:
        quick(jac=lambda x: 1 / 0)
    assert caught.value.result.nfev and len(caught.value.x) == 3
    assert quick(jac=lambda x: 1 / 0, on_error="skip").fun < 1e-10


@pytest.mark.parametrize(("algorithm", "evals"), [(None, 600), (None, 5000), ("cmaes", 5000), ("jso", 20_000)])
@pytest.mark.slow
def test_generous_bounds_take_their_scale_from_x0(tmp_path, algorithm, evals):
    seen = []

    def squares(p):
        seen.append(p.tolist())
        return np.square(decay(T, *p) - decay(T, *TRUTH)).sum()

    options = {"x0": [200, 1, 10], "algorithm": algorithm, "max_evals": evals, "checkpoint": tmp_path}
    result = quick(squares, [(0, 1e12)] * 3, **options)
    np.testing.assert_allclose(result.x, TRUTH, rtol=1e-4)
    assert seen[0] == [200, 1, 10] and result.x.tolist() in seen
    assert sorted(islandopt.load(tmp_path).evaluations[["x0", "x1", "x2"]].to_numpy().tolist()) == sorted(seen)


def test_a_users_strategy_still_sees_the_users_box():
    class Watch(Strategy):
        def migrate(self, islands, ctx):
            highs.append(ctx.high[0])

    highs = []
    quick(bounds=[(0, 1e12)] * 3, x0=[1, 1, 1], migration=Watch())
    assert set(highs) == {1e12}
