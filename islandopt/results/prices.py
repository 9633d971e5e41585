"""What relaxing each active constraint would gain: its Lagrange multiplier, from planes through the nearest points."""

import math

import numpy as np

from ..algorithms.models import planes
from .designs import applies, variables
from .importance import column_of, outputs_of
from .magnitudes import unit_of
from .ranges import ranges
from .result import RunResult

_ACTIVE = 2e-3  # box widths, within which a limit or a bound holds the point
_MOST_UNEXPLAINED = 0.15  # of the objective's slope; with more, the point is not yet held by its constraints alone
_MOST_DOUBT = 0.2  # of a slope
_MOST_POINTS, _MOST_VARIABLES = 600, 50


def prices(result: RunResult) -> dict[str, float]:
    """By name, for the constraints that are at their limits. NaN where the points around the best cannot tell."""
    from scipy.optimize import nnls

    every, outputs = ranges(result), outputs_of(result) if "evaluations" in result.tables else {}
    names = [name for name in result.constraints if name in outputs and applies(result, name)]
    if not names or result.violation or len(every) > _MOST_VARIABLES:
        return {}
    varied = [(variable, variable.of(variables(result))) for variable in every if variable.varies]
    smooth = np.array([not (v.options or v.whole or value is None) for v, value in varied], bool)
    if not smooth.any() or any(variable.structure for variable in every):
        return {}
    at = np.array([variable.units(np.array([value], object))[0] for variable, value in varied])
    steps = np.column_stack([v.units(v.cells(column_of(result, v.column))) for v, _ in varied]) - at
    sign = -1 if result.setup["goal"] == "maximize" else 1
    values = np.column_stack([sign * outputs["fun"], *(outputs[name] for name in names)])
    units = np.array(list(map(unit_of, values.T)))
    values, margins = values / units, [0.0, *(-result.constraints[name] for name in names)] / units
    rows = np.flatnonzero((np.abs(values) < 1e100).all(axis=1) & ~steps[:, ~smooth].any(axis=1))
    if not len(rows):
        return {}
    rows = rows[np.argsort(np.linalg.norm(steps[rows], axis=1), kind="stable")[:_MOST_POINTS]]
    with np.errstate(all="ignore"):
        slopes = np.array([_slope(steps[rows][:, smooth], values[rows, i]) for i in range(values.shape[1])])
    equal = dict(zip(*(result.tables["constraints"][key] for key in ("name", "equality")), strict=True))
    steepness = np.where(np.isnan(slopes).any(axis=1), np.std(values[rows], axis=0), np.linalg.norm(slopes, axis=1))
    active = [i for i, n in enumerate(names, 1) if equal[n] or margins[i] <= _ACTIVE * steepness[i] > 0]
    unknown = {names[i - 1]: math.nan for i in active}
    if not active or np.isnan(slopes[[0, *active]]).any():
        return unknown
    axes, at = np.eye(int(smooth.sum())), at[smooth]
    normals = slopes[active] / steepness[active, None]
    both_ways = np.array([equal[names[i - 1]] for i in active], bool)
    walls = np.vstack([-axes[at < _ACTIVE], axes[at > 1 - _ACTIVE]])
    pushes, unexplained = nnls(np.vstack([normals, -normals * both_ways[:, None], walls]).T, -slopes[0])
    dependent = np.linalg.matrix_rank(np.vstack([normals, walls]), 1e-2) < len(normals) + len(walls)
    if unexplained > _MOST_UNEXPLAINED * steepness[0] or dependent:
        return unknown
    gains = (pushes[: len(active)] - pushes[len(active) : 2 * len(active)]) / steepness[active]
    with np.errstate(over="ignore"):
        return dict(zip(unknown, (gains * units[0] / units[active]).tolist(), strict=True))


def _slope(steps: np.ndarray, values: np.ndarray) -> np.ndarray:
    plane = planes.surest(steps, values[:, None])
    if plane is None or plane.scatter.trace() > _MOST_DOUBT**2 * np.square(plane.slopes).sum():
        return np.full(steps.shape[1], math.nan)
    return plane.slopes[0]
