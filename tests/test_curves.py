"""`curve_fit`, fits that are badly scaled or jitter, and fits by ask and tell. SciPy gives the values to expect."""

import zlib

import numpy as np
import pytest
from scipy import optimize, stats

import islandopt
from islandopt import UsageError
from islandopt.testing import assert_same

T, BOX = np.linspace(0, 10, 40), [(1, 1000), (0.01, 10), (0, 100)]
NOISE = np.random.default_rng(0).normal(size=201)
SIGMA = 0.5 + T / 5


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


Y = decay(T, 250, 0.8, 12) + NOISE[:40]
BEST, COVARIANCE = optimize.curve_fit(decay, T, Y, [200, 1, 10])
ERRORS = np.sqrt(COVARIANCE.diagonal())
CORRELATED = 0.6 ** np.abs(np.subtract.outer(range(40), range(40)))


def fit(model=decay, x=T, y=Y, bounds=BOX, **options):
    return islandopt.curve_fit(model, x, y, bounds, **{"max_evals": 300, "seed": 1, **options})


@pytest.mark.parametrize("sigma", [None, SIGMA, CORRELATED], ids=["none", "each", "matrix"])
@pytest.mark.parametrize("absolute", [False, True])
def test_it_agrees_with_scipy(sigma, absolute):
    expected = optimize.curve_fit(decay, T, Y, BEST, sigma=sigma, absolute_sigma=absolute)
    result = fit(sigma=sigma, absolute_sigma=absolute)
    for ours, theirs in zip(result, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    errors = np.sqrt(expected[1].diagonal())
    np.testing.assert_allclose(result.correlation, expected[1] / np.outer(errors, errors), atol=1e-3)
    np.testing.assert_allclose(result.tables["compared"]["model"], decay(T, *result.x))


def test_names_gaps_derivatives_and_scipys_bounds():
    def slopes(t, a, b, c):
        return np.column_stack([np.exp(-b * t), -a * t * np.exp(-b * t), np.ones(len(t))])

    kept = (T < 2) | (T > 3)
    expected = optimize.curve_fit(decay, T[kept], Y[kept], BEST)[0]
    named = fit(y=np.where(kept, Y, np.nan), bounds=dict(zip("cba", BOX[::-1], strict=True)))
    assert named.x == pytest.approx(dict(zip("abc", expected, strict=True)), rel=1e-5)
    masked = fit(x=list(T), y=np.ma.masked_where(~kept, Y), bounds=([1, 0.01, 0], [1000, 10, 100]), jac=slopes)
    plain = islandopt.least_squares(lambda p: decay(T, *p) - np.ma.masked_where(~kept, Y), BOX, max_evals=300, seed=1)
    np.testing.assert_allclose(
        [masked.x, plain.x, fit(y=np.where(kept, Y, np.nan), bounds=(0, 500), p0=BEST).x], [expected] * 3, rtol=1e-5
    )


def test_both_parts_of_complex_data_count():
    result = fit(lambda x, a: a * (1 + 1j) * np.ones(2), [0, 1], [1 + 5j, 1 + 5j], [(0, 9)], max_evals=40)
    assert result.x == pytest.approx([3]) and result.residuals == pytest.approx([2, 2, -2, -2])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"sigma": [1, 2]}, "shaped like y"),
        ({"sigma": 0}, "above 0"),
        ({"y": Y[:5]}, "the model must return numbers shaped like y"),
        ({"bounds": ((0, 1), (5, 6))}, "could be a pair a parameter"),
        ({"batched": True}, "has no batched"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(UsageError, match=said):
        fit(**options)


def test_a_narrow_feature_far_from_zero():
    def dip(f, depth, centre, width, level):
        return level - depth / (1 + ((f - centre) / width) ** 2)

    f, start = 5e9 + np.linspace(-2e5, 2e5, 201), [0.5, 5e9, 3e4, 1]
    y = dip(f, 0.6, 5e9 + 1.2e4, 2e4, 1) + 0.01 * NOISE
    result = fit(dip, f, y, [(0, 2), (4e9, 6e9), (1e3, 1e5), (0, 2)], p0=start, max_evals=600)
    expected = optimize.curve_fit(dip, f - 5e9, y, [0.5, 1e4, 3e4, 1])[1]
    np.testing.assert_allclose(result.standard_errors, np.sqrt(expected.diagonal()), rtol=0.01)


def test_a_trend_against_unix_time():
    t = 1.7e9 + 5.0 * np.arange(60)
    exact = stats.linregress(t, y := 20 + 0.01 * (t - t[0]) + 0.1 * NOISE[:60])
    result = fit(lambda t, a, b: a * t + b, t, y, [(-1, 1), (-1e9, 1e9)], max_evals=400)
    assert (result.x[0], result.standard_errors[0]) == pytest.approx((exact.slope, exact.stderr), rel=0.01)


def test_a_second_fit_from_the_first_has_its_errors():
    again = fit(bounds=[(1, 2000), *BOX[1:]], known=fit(), max_evals=150, seed=2)
    np.testing.assert_allclose(again.standard_errors, ERRORS, rtol=0.02)


def test_a_model_that_jitters(tmp_path):
    def jittery(t, *p):
        return decay(t, *p) + 0.3 * np.random.default_rng(zlib.crc32(np.array(p).tobytes())).normal(size=len(t))

    result = fit(jittery)
    assert (np.abs(result.x - BEST) < ERRORS).all()
    np.testing.assert_allclose(result.standard_errors, ERRORS, rtol=0.35)
    fit(jittery, checkpoint=tmp_path, callback=lambda state: state.nfev > 100)
    assert_same(result, fit(jittery, checkpoint=tmp_path))


def test_a_fit_by_ask_and_tell_in_few_rounds():
    search = islandopt.Optimizer(BOX, least_squares=True, x0=[200, 1, 10], max_evals=96, concurrency=8, seed=1)
    while trials := search.ask(8):
        for trial in trials:
            search.tell(trial, decay(T, *trial.x) - Y)
    assert (np.abs(search.result.x - BEST) < 0.01 * ERRORS).all()
    np.testing.assert_allclose(search.result.standard_errors, ERRORS, rtol=0.05)


def test_named_parameters_take_the_models_order():
    np.testing.assert_allclose(next(iter(fit(bounds=dict(zip("cba", BOX[::-1], strict=True))))), BEST, rtol=1e-5)


def test_an_integer_follows_its_slopes():
    assert [fit(bounds=[*BOX[:2], islandopt.Integer(0, 100)], seed=seed).x[2] for seed in range(3)] == [12] * 3


def test_a_fit_that_has_not_converged_has_no_errors_and_one_at_a_constraint_has_the_free_ones():
    early = fit(algorithm="de", max_evals=150)
    assert early.covariance is None and "There are no standard errors, as" in early.message
    held = fit(constraints="x[0] <= 249.5")
    assert "no account of the constraint" in held.message and held.standard_errors == pytest.approx(ERRORS, rel=0.05)


@pytest.mark.parametrize(
    ("bounds", "warned"),
    [(([0, 1], [10, 20]), True), ([[0, 0], [10, 10]], True), ([(0, 1), (10, 20)], False), ([[0, 9], [0, 9]], False)],
)
def test_bounds_that_scipy_would_read_otherwise_get_a_warning(bounds, warned, caplog):
    result = islandopt.least_squares(lambda p: p - 5, bounds, max_evals=20, seed=1)
    assert result.x == pytest.approx(np.clip(5, *np.transpose(bounds)), abs=1e-6)
    assert ("Bounds(lower, upper)" in caplog.text) == warned
    caplog.clear()
    fit(lambda t, a, b: a + b * t, bounds=list(bounds), max_evals=20)
    assert ("Bounds(lower, upper)" in caplog.text) == warned
