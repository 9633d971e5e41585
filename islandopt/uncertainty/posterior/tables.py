"""A posterior sample as the tables of a result."""

import numpy as np

from ...evaluation.curve import Curve
from ...evaluation.programs.command import Command
from ...problem.problem import Problem
from ...results.history import Table
from ...results.posterior import BANDS, SAMPLES
from ...results.tables import variable_column
from .data import Box, Data, Noise

MOST_CURVES = 1000  # of the samples, that the bands are read from
TOO_FEW_DATA = "there is no sample, as the noise cannot be estimated from so few residuals; set absolute_sigma"
_UNLIKELY = 1e-5  # the chance of a sum of squares so large, if the model and sigma are right
_SHARES = 0.025, 0.5, 0.975


def tables(problem: Problem, u: np.ndarray, predictions: dict[str, np.ndarray]) -> dict[str, Table]:
    space = problem.space
    x = Box(problem).points(u)
    names = list(map(variable_column, space.labels)) if space.named else [f"x{j}" for j in range(space.dim)]
    values = space.values(x)
    samples = dict(zip(names, values.T, strict=True))
    samples |= {name: np.full(len(u), value) for name, value in space.constants.items() if name in samples}
    samples |= {f"info_{name}" if name in samples else name: column for name, column in predictions.items()}
    covariance = np.atleast_2d(np.cov(values - values[0], rowvar=False))
    varies = np.where(space.high > space.low, 1.0, np.nan)
    return {SAMPLES: samples, "covariance": dict(zip(space.labels, covariance * varies * varies[:, None], strict=True))}


def no_sample(ended: bool) -> str:
    return "there is no sample" + ("; raise max_evals" if ended else " yet")


def remarks_on_the_fit(data: Data) -> list[str]:
    """The check is of the sample, and says nothing of whether the model suits the data."""
    from scipy.special import chdtri

    count, least = data.noise.count, data.squares.min()
    if count == 1 < data.u.shape[1]:
        return ["there is only one residual; fun must return them all, and not their sum of squares"]
    if data.noise.absolute and least > chdtri(count, _UNLIKELY):
        return [
            f"the best fit has a sum of squares of {least:.4g} for {count} residuals, so the model or sigma is wrong, "
            "and the intervals are too narrow"
        ]
    return []


def bands(problem: Problem, residuals: np.ndarray, noise: Noise, rng: np.random.Generator) -> dict[str, Table]:
    """Where the model's curve lies, and where a new measurement would. Without the data, both are of the residuals."""
    fun, new = problem.fun, residuals + noise.drawn(np.square(residuals).sum(axis=1), rng)
    table: Table = {
        "series": np.full(noise.count, "residual"),
        "x": np.arange(1, noise.count + 1),
        "measured": np.zeros(noise.count),
    }
    if isinstance(fun, Curve) or (isinstance(fun, Command) and fun.data):
        table = {name: np.array(column) for name, column in fun.compared(residuals[0]).items() if name in table}
        residuals, new = (np.array([fun.compared(row)["model"] for row in rows]) for rows in (residuals, new))
    table |= zip(("low", "median", "high"), np.quantile(residuals, _SHARES, axis=0), strict=True)
    table |= zip(("new_low", "new_high"), np.quantile(new, _SHARES[::2], axis=0), strict=True)
    return {BANDS: table}
