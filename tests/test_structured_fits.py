"""Fits whose parameters are arrays, or depend on bits, subsets and conditions."""

import numpy as np
import pytest

import islandopt
from islandopt import Bits, Choice, Real, Subset

T = np.linspace(0, 1, 30)
Y = np.polyval([2, -1, 0.5], T) + 0.01 * np.random.default_rng(0).normal(size=30)
COEFFICIENTS, COVARIANCE = np.polyfit(T, Y, 2, cov=True)
LEAST = np.square(np.polyval(COEFFICIENTS, T) - Y).sum()
TERMS = {
    "bits": ({"m": Bits(3)}, lambda p: np.polyval(p["c"] * p["m"], T) - Y),
    "subset": ({"s": Subset(5, 3)}, lambda p: (T[:, None] ** p["s"]) @ p["c"] - Y),
}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("terms", TERMS)
def test_the_numbers_are_fitted_to_each_choice_of_terms(terms, seed):
    bounds, residuals = TERMS[terms]
    fit = islandopt.least_squares(residuals, bounds | {"c": Real(-5, 5, shape=3)}, max_evals=1200, seed=seed)
    assert fit.fun == pytest.approx(LEAST)


@pytest.mark.slow
@pytest.mark.parametrize("terms", TERMS)
def test_minimize_fits_them_too(terms):
    bounds, residuals = TERMS[terms]
    bounds = bounds | {"c": Real(-5, 5, shape=3)}
    result = islandopt.minimize(lambda p: np.square(residuals(p)).sum(), bounds, max_evals=6000, seed=1)
    assert result.fun == pytest.approx(LEAST, rel=1e-3)


@pytest.mark.parametrize("jac", [None, lambda t, c, d: np.vander(t, 3)])
def test_popt_and_pcov_have_an_entry_for_each_of_an_array(jac):
    bounds = {"c": Real(-5, 5, shape=2), "d": (-5, 5)}
    popt, pcov = islandopt.curve_fit(
        lambda t, c, d: np.polyval([*c, d], t), T, Y, bounds, jac=jac, max_evals=99, seed=1
    )
    np.testing.assert_allclose(popt, COEFFICIENTS, rtol=1e-5)
    np.testing.assert_allclose(pcov, COVARIANCE, rtol=0.02)


def test_an_inactive_parameter_leaves_the_others_their_errors():
    def model(t, kind, c, a=None):
        return np.polyval(c, t) + (0 if a is None else (a + 9) * np.sin(40 * t))

    bounds = {"kind": Choice(["plain", "wavy"]), "a": Real(-5, 5, when="kind == 'wavy'"), "c": Real(-5, 5, shape=3)}
    popt, pcov = islandopt.curve_fit(model, T, Y, bounds, max_evals=200, seed=1)
    assert popt[0] == "plain"
    np.testing.assert_allclose(pcov[1:, 1:], COVARIANCE, rtol=0.02)
