"""Posterior samples, against distributions that are known exactly, and against grids."""

import math

import numpy as np
import pytest
from scipy import stats
from support import work_off_queue

import islandopt
from islandopt import Integer, Outcome, Real, UsageError
from islandopt.cli import main
from islandopt.uncertainty.posterior.spline import Basis

T = np.linspace(0, 4, 9)
Y = 1 + 2 * T + np.random.default_rng(1).normal(0, 0.5, len(T))
LINE = {"a": (-20, 20), "b": (-20, 20)}
CLOSE = 0.05  # a Kolmogorov distance


def line(x, a, b):
    return Outcome(a + b * x, info={"at_9": a + 9 * b, "word": "text"})


def distance(samples, cdf):
    return stats.kstest(samples, cdf).statistic


def grid_distances(found, squares, **axes):
    """Of each parameter, from a grid of the likelihood. The axes are even in the prior."""
    weights = np.exp(-squares(*np.meshgrid(*axes.values(), indexing="ij")) / 2)
    sums = [weights.sum(axis=1).cumsum(), weights.sum(axis=0).cumsum()]
    pairs = zip(axes.items(), sums, strict=True)
    return [
        distance(found.samples[name], lambda v, a=axis, s=s: np.interp(v, a, s / s[-1])) for (name, axis), s in pairs
    ]


def test_a_line_with_unknown_noise_has_students_intervals():
    found = islandopt.posterior(line, LINE, x=T, y=Y, max_evals=250, seed=1)
    fit, freedom = stats.linregress(T, Y), len(T) - 2
    noise = fit.stderr * math.sqrt(np.square(T - T.mean()).sum())

    def of_curve(x, new=0):
        leverage = 1 / len(T) + (x - T.mean()) ** 2 / np.square(T - T.mean()).sum()
        return stats.t(freedom, fit.intercept + fit.slope * x, noise * np.sqrt(leverage + new))

    assert (found.success, found.nfev, list(found.samples)) == (True, 250, ["a", "b", "at_9"])
    assert distance(found.samples.b, stats.t(freedom, fit.slope, fit.stderr).cdf) < CLOSE
    assert distance(found.samples.at_9, of_curve(9).cdf) < CLOSE
    assert found.correlation[0, 1] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)), abs=0.03)
    assert found.quantiles.loc["a", "50%"] == pytest.approx(fit.intercept, abs=0.03)
    np.testing.assert_allclose(found.bands[["low", "high"]].T, of_curve(T).interval(0.95), atol=0.25 * noise)
    np.testing.assert_allclose(found.bands[["new_low", "new_high"]].T, of_curve(T, 1).interval(0.95), atol=0.6 * noise)


def test_the_bounds_a_log_scale_and_a_constraint_are_the_prior():
    bounds = {"a": (0, 5), "k": Real(0.01, 100, log=True), "c": 3}
    found = islandopt.posterior(
        lambda p: [p["a"] + 0.1], bounds, sigma=0.2, absolute_sigma=True, constraints="k <= 10", max_evals=400, seed=1
    )
    assert distance(found.samples.a, stats.truncnorm(0.5, 25, -0.1, 0.2).cdf) < CLOSE
    assert distance(found.samples.k, stats.loguniform(0.01, 10).cdf) < CLOSE
    assert set(found.samples.c) == {3}


def folded(p):
    """The mode at -1/3 is three times as narrow as that at 1."""
    return [((9 if p["a"] < 0 else 1) * p["a"] ** 2 - 1) / 0.05, p["b"] / 0.1]


FOLDED = {"bounds": {"a": (-2, 3), "b": (-5, 5)}, "absolute_sigma": True}


@pytest.mark.slow
def test_two_modes_have_their_weights():
    found = islandopt.posterior(folded, **FOLDED, max_evals=500, seed=1)
    assert found.success
    assert np.mean(found.samples.a < 0) == pytest.approx(0.25, abs=0.03)


@pytest.mark.slow
def test_a_curved_ridge_after_a_fit():
    def residuals(a, b):
        return np.array([(a * b - 2) / 0.02, (a - 2) / 2])

    fun, bounds = (lambda p: residuals(**p)), {"a": (0.3, 6), "b": (0.3, 6)}
    fit = islandopt.least_squares(fun, bounds, max_evals=100, seed=1)
    found = islandopt.posterior(fun, bounds, absolute_sigma=True, known=fit, max_evals=600, seed=1)
    axis = np.linspace(0.3, 6, 2500)
    assert found.success
    assert max(grid_distances(found, lambda a, b: np.square(residuals(a, b)).sum(axis=0), a=axis, b=axis)) < CLOSE
    assert found.evaluations.merge(fit.evaluations, on=["a", "b"]).empty


@pytest.mark.slow
def test_a_poor_sample_is_flagged():
    poor = 0
    for budget in 1, 5, 15, 30, 60, 100:
        found = islandopt.posterior(folded, **FOLDED, max_evals=budget, seed=1)
        if found.samples.empty or abs(np.mean(found.samples.a < 0) - 0.25) > 0.12:
            poor += 1
            assert not found.success
            assert "raise max_evals" in found.message
    assert poor >= 3

    t = np.linspace(0, 1, 15)  # At these times, three frequencies look alike.
    options = {"x": t, "y": np.sin(9 * t), "sigma": 0.1, "absolute_sigma": True, "seed": 1}
    aliased = islandopt.posterior(lambda t, a, b: a * np.sin(b * t), {"a": (0, 3), "b": (1, 200)}, **options)
    assert not aliased.success or aliased.samples.b.mean() == pytest.approx(9 + 28 * math.pi, abs=10)

    def rippled(p):
        return [p[0] + 2 * math.sin(40 * p[0] * p[1]), p[1] + 2 * math.cos(57 * p[0])]

    assert not islandopt.posterior(rippled, [(-5, 5)] * 2, absolute_sigma=True, max_evals=300, seed=1).success


@pytest.mark.slow
def test_jitter_a_failing_region_and_an_output_with_steps():
    def rough(x, a, b):
        jitter = np.random.default_rng(abs(hash((a, b)))).normal(0, 0.15, len(x))
        return Outcome(a + b * x + jitter, info={"steps": int(b > 2)})

    options = {"x": T, "y": Y, "sigma": 0.5, "absolute_sigma": True, "max_evals": 800, "seed": 1}
    truth = stats.norm(stats.linregress(T, Y).slope, 0.5 / math.sqrt(np.square(T - T.mean()).sum()))
    found = islandopt.posterior(rough, LINE, **options)
    assert "jitters" in found.message
    assert distance(found.samples.b, truth.cdf) < 0.12
    assert set(found.samples.steps) == {0, 1}
    cut = islandopt.posterior(lambda x, a, b: a + b * x + (math.nan if b > truth.mean() else 0), LINE, **options)
    assert distance(cut.samples.b, lambda b: np.minimum(2 * truth.cdf(b), 1)) < 0.12


def test_many_parameters_get_an_ensemble_smoother():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(90, 30))
    data = matrix @ rng.uniform(-1, 1, 30) + rng.normal(size=90)
    options = {"bounds": [(-9, 9)] * 30, "absolute_sigma": True, "seed": 1}
    found = islandopt.posterior(lambda p: matrix @ p - data, **options, max_evals=1200)
    errors = np.sqrt(np.linalg.inv(matrix.T @ matrix).diagonal())
    assert found.success
    assert "approximate" in found.message
    assert np.abs((found.samples.mean() - np.linalg.lstsq(matrix, data)[0]) / errors).max() < 0.35
    assert np.mean(found.standard_errors / errors) == pytest.approx(1, abs=0.1)
    assert "too small" in islandopt.posterior(lambda p: matrix @ p - data, **options, max_evals=100).message
    assert not islandopt.posterior(lambda p: 5 * np.sin(matrix @ p) - data, **options, max_evals=600).success


def test_a_spline_follows_a_smooth_output_and_smooths_a_rough_one():
    rng = np.random.default_rng(0)
    y, others = rng.normal(size=(150, 2)), rng.normal(0, 0.5, (50, 2))
    basis = Basis(y, np.ones(2), True)
    factors, errors = basis.fit(np.column_stack([np.sin(y).sum(axis=1), y[:, 0] + rng.normal(0, 0.3, 150)]))
    assert np.abs(basis(others, factors)[:, 0] - np.sin(others).sum(axis=1)).max() < 0.002
    assert np.abs(basis(others, factors)[:, 1] - others[:, 0]).max() < 0.15 < errors[:, 1].std()


@pytest.mark.slow
def test_a_seed_gives_one_sample_on_threads_on_ray_and_after_an_error(tmp_path, ray_up):
    def model(x, a, b):
        return a * np.exp(-b * x)

    def failing(x, a, b):
        if len(seen := failing.seen) == 150 and not seen.append(0):
            raise RuntimeError("the licence is gone")
        return seen.append(0) or model(x, a, b)

    options = {"bounds": {"a": (0, 9), "b": (0, 3)}, "x": T, "y": 4 * np.exp(-T) + Y / 50, "max_evals": 240, "seed": 1}
    first, failing.seen = islandopt.posterior(model, **options), []
    for where in {"threads": 3}, {"workers": 2}:
        assert islandopt.posterior(model, **options, **where).samples.equals(first.samples)
    with pytest.raises(RuntimeError, match="licence") as raised:
        islandopt.posterior(failing, **options, checkpoint=tmp_path)
    assert raised.value.result.samples.empty
    assert islandopt.posterior(failing, **options, checkpoint=tmp_path).samples.equals(first.samples)
    assert islandopt.load(tmp_path).samples.equals(first.samples)
    assert len(failing.seen) <= 240 + 2  # the error, and the check of the stored best


STUDY = """
command = ["awk", 'BEGIN {{ for (t = 0; t < 4; t++) print t, {m}; print "twice", 2 * {m} }}']
outputs = { level = { column = 2, x = 1 }, twice = 'twice (\\S+)' }
data = { level = { file = "levels.csv", x = "t", sigma = 2 } }
variables = { m = [-50, 50] }
posterior = true
absolute_sigma = true
seed = 1
"""


@pytest.mark.slow
@pytest.mark.parametrize("by_queue", [False, True])
def test_a_study_gives_samples_predictions_and_bands(tmp_path, monkeypatch, capsys, by_queue):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "levels.csv").write_text("t,level\n0,9\n1,11\n2,13\n3,7\n")
    asked = ["study.toml", "--max-evals", "160", "--out", "run"]
    if by_queue:
        work_off_queue(asked, capsys)
    else:
        assert main(["run", *asked]) == 0
    found = islandopt.load("run")
    assert found.success
    assert distance(found.samples.twice, stats.norm(20, 2).cdf) < CLOSE
    assert found.bands.new_high.mean() == pytest.approx(10 + 1.96 * math.sqrt(5), abs=0.3)
    assert main(["report", "run"]) == 0
    assert "Corner plot" in (tmp_path / "run/report.html").read_text()
    assert (tmp_path / "run/samples.csv").read_text("utf-8-sig").startswith("m,twice")
    assert len(found.plot().axes) == 3


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ({"bounds": {"a": Integer(0, 5), "b": (0, 1)}}, "needs real parameters"),
        ({"bounds": {"a": 1, "b": 2}}, "all are constants"),
        ({"x": None}, "x and y go together"),
        ({"noisy": True}, "cannot go with a posterior"),
        ({"constraints": "a == b"}, "cannot meet an equality"),
    ],
)
def test_bad_arguments_are_refused(options, mend):
    with pytest.raises(UsageError, match=mend):
        islandopt.posterior(line, **{"bounds": LINE, "x": T, "y": Y, **options})
