"""`curve_fit`, fits that are badly scaled or jitter, and fits by ask and tell. SciPy gives the values to expect."""

import math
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


@pytest.mark.slow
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


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.float32])
def test_the_model_gets_x_in_double_precision(kind):
    def parabola(x, a, b):
        return a * (x**2 + 1e8 - 1e8) + b  # small integers would wrap, and float32 would lose the squares

    x = np.arange(0, 250, 11).astype(kind)
    y = 0.5 * x.astype(float) ** 2 + 7
    assert fit(parabola, x, y, [(0, 1), (0, 20)], max_evals=60).x == pytest.approx([0.5, 7])


@pytest.mark.parametrize(
    "model",
    [lambda t, a, b: t / a + b, lambda t, a, b: t * (1 / float(a)) + b, lambda t, a, b: t * math.exp(-math.log(a)) + b],
    ids=["numpy", "python", "logarithm"],
)
def test_a_parameter_at_a_bound_of_zero_fails_only_its_point(model):
    result = fit(model, T, T / 4 + 1, {"a": (0, 9), "b": (0, 9)}, p0={"a": 0, "b": 5}, max_evals=80)
    assert result.nfail and result.x == pytest.approx({"a": 4, "b": 1})


def test_a_mistake_in_the_model_is_still_raised():
    with pytest.raises(ZeroDivisionError):
        fit(lambda t, a, b, c: 1 / 0)


@pytest.mark.parametrize(
    "bounds", [[(0, 0), (9, 9)], np.array([[0, 0], [9, 9]]), [(1, 0), (9, 5)], [0, 9], [[0, 0], 9]], ids=str
)
def test_a_list_that_only_scipy_could_read_is_read_so(bounds):
    assert fit(lambda t, a, b: a * t + b, T, 2 * T + 3, bounds, max_evals=40).x == pytest.approx([2, 3])


def test_pairs_that_fix_a_parameter_but_could_be_scipys_get_a_warning(caplog):
    assert fit(lambda t, a, b: a * t + b, bounds=[(0, 0), (5, 9)], max_evals=9).x[0] == 0
    assert "Bounds(lower, upper)" in caplog.text


def test_the_result_is_indexed_like_scipys_pair():
    result = fit(max_evals=150)
    assert result[0] == pytest.approx(BEST, rel=1e-4) and result[-1] == pytest.approx(COVARIANCE, rel=0.02)
    assert (len(result), len(result[:1]), result["fun"]) == (2, 1, result.fun)


@pytest.mark.parametrize("exp", [np.exp, np.vectorize(math.exp)], ids=["numpy", "math"])
def test_a_model_that_overflows_ends_with_its_best_point(exp, tmp_path):
    days = 46_000 + 20 * T
    bounds = [(1e-3, 50), (20, 160), (0, 9)]
    result = fit(lambda t, a, b, c: a * exp(t / b) + c, days, Y, bounds, max_evals=150, checkpoint=tmp_path)
    assert result.nfail and result.fun == result.evaluations["fun"].min() > 1e200
    assert result.covariance is None and "the model overflows" in result.message


@pytest.mark.slow
def test_errors_are_called_doubtful_until_the_fit_has_converged():
    def rise(t, top, rate):
        return top * (1 - np.exp(-rate * t))

    t, y, bounds = np.array([1.0, 2, 3, 5, 7, 10]), np.array([98.0, 155, 151, 189, 217, 221]), [(1, 700), (0.1, 3)]
    least = 2 * optimize.least_squares(lambda p: rise(t, *p) - y, [200, 0.5]).cost
    seen = set()
    for evals in range(12, 64, 4):
        result = fit(rise, t, y, bounds, max_evals=evals)
        gap = (result.fun - least) / (least / 4)  # in variances of a residual
        if result.covariance is not None and not 0.01 < gap < 0.5:
            assert ("errors are doubtful" in result.message) == (gap > 0.01), (evals, gap)
            seen.add(gap > 0.01)
    assert seen == {True, False}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"y": decay(T, 250, 0.8, 12)},
        {"bounds": [*BOX[:2], (0, 10)]},
        {"model": lambda t, a, b, c, d: decay(t, a * d, b, c), "bounds": [*BOX, (0.5, 2)], "max_evals": 400},
        {"model": lambda t, *p: decay(t, *p).round(1)},
    ],
    ids=["plain", "exact", "at a bound", "not determined", "rounded"],
)
@pytest.mark.slow
def test_a_converged_fit_raises_no_alarm(options):
    assert "doubtful" not in fit(**options).message


@pytest.mark.parametrize("slope", [0.1, 1.0])
def test_an_interval_that_reaches_below_zero_on_a_log_scale(slope):
    line = stats.linregress(T, NOISE[:40])
    y = NOISE[:40] + (0.5 * slope - line.slope) * T
    result = fit(lambda t, a, b: a * t + b, T, y, {"a": islandopt.Real(1e-4, 9, log=True), "b": (-9, 9)}, max_evals=120)
    assert result.standard_errors["a"] == pytest.approx(line.stderr, rel=0.02)
    assert ("reaches below 0 for a" in result.message) == (0.5 * slope < 1.96 * line.stderr) == (slope < 1)


@pytest.mark.parametrize(("bounds", "doubted"), [((1, 200), True), ([1, 200], True), ((0, 10), False)])
def test_a_guess_in_the_place_of_the_bounds_is_pointed_out(caplog, bounds, doubted):
    result = fit(lambda t, a, b: a * t + b, T, 0.3 * T + 5, bounds, max_evals=30)
    assert ("p0=" in result.message) == ("p0=" in caplog.text) == doubted
    assert doubted or result.x == pytest.approx([0.3, 5])


@pytest.mark.parametrize("guess", [(200, 1, 10), [200, 1], np.ones(3), [1], 1.0], ids=str)
def test_a_guess_that_cannot_be_bounds_is_refused(guess):
    with pytest.raises(UsageError, match="p0="):
        fit(bounds=guess)


@pytest.mark.parametrize(("name", "advice"), [("method", "`algorithm`"), ("ftol", "`patience`")])
def test_an_argument_of_scipy_gets_advice_and_no_unrelated_name(name, advice):
    with pytest.raises(UsageError, match=advice) as caught:
        fit(**{name: "trf"})
    assert "Did you mean" not in str(caught.value)
