"""Which variables drive each output over the whole box, from the evaluations that a run has made.

A Gaussian process is fitted to each output, and its total-effect indices are found as by Jansen (1999). A search crowds
its points around the best, so they are thinned until they lie apart. The model's fit is that of predicting each point
from the others, with each counted by the share of the box that is nearest to it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..algorithms.models import gaussian
from ..algorithms.models.gaussian import GaussianProcess, Output
from ..problem.activity import Activity
from ..problem.variables import Choice, Real
from ..support.errors import UsageError
from .magnitudes import unit_of
from .ranges import Range, ranges
from .result import RunResult
from .tables import value_columns

TRUSTED = 0.7  # the least cross-validated R² with which shares are to be believed
_MOST_POINTS, _MOST_READ, _MOST_VARIABLES = 250, 20_000, 100
_APART = 0.08  # box widths, times the root of the dimension: points that are closer say the same
_SAMPLES, _FIT_STEPS = 1024, 60
_POINTS_A_VARIABLE = 4  # that must lie apart, or a good R² may be chance


class Importance(NamedTuple):
    variables: list[str]
    shares: dict[str, np.ndarray]  # by output
    r2: dict[str, float]
    doubts: dict[str, str]  # why an output's shares are not to be trusted


def outputs_of(result: RunResult) -> dict[str, np.ndarray]:
    """The columns of the objectives and the constraints, of the run's own evaluations and then the known ones."""
    made = result.tables.get("evaluations", {})
    columns, values = list(made), value_columns(result.setup["n_objectives"])
    limits = columns[columns.index(values[-1]) + 1 : columns.index("violation")] if "violation" in made else []
    names = [*(result.objective_names if len(values) > 1 else values), *limits]
    return {name: column_of(result, key).astype(float) for name, key in zip(names, [*values, *limits], strict=True)}


def column_of(result: RunResult, name: str) -> np.ndarray:
    tables = [result.tables[table] for table in ("evaluations", "known") if table in result.tables]
    lengths = [len(next(iter(table.values()))) for table in tables]
    columns = [table.get(name, [math.nan] * n) for table, n in zip(tables, lengths, strict=True)]
    return np.fromiter((cell for column in columns for cell in column), object, sum(lengths))


def importance(result: RunResult, most_outputs: int | None = None) -> Importance:
    from scipy.stats import qmc

    if not len(result.tables.get("evaluations", {}).get("island", ())):
        raise UsageError("importance needs the run's evaluations, and none were recorded; record=True keeps them")
    every = ranges(result)
    varied = [variable for variable in every if variable.varies]
    for variable in (variable for variable in varied if variable.structure):
        raise UsageError(f"importance is for numbers and choices, and {variable.name} is {variable.structure}")
    if not 0 < len(varied) <= _MOST_VARIABLES:
        raise UsageError(f"importance is for 1 to {_MOST_VARIABLES} variables, and this run has {len(varied)}")
    x = np.column_stack([variable.units(variable.cells(column_of(result, variable.column))) for variable in varied])
    unordered = np.array([not variable.is_numeric for variable in varied])
    first, second = (
        _snapped(half, varied) for half in np.hsplit(qmc.Sobol(2 * len(varied), seed=0).random(_SAMPLES), 2)
    )
    rested = _resting(every)
    found, spaced = Importance([variable.name for variable in every], {}, {}, {}), dict[bytes, np.ndarray]()
    for name, values in list(outputs_of(result).items())[:most_outputs]:
        values = values / unit_of(values)
        rows = np.flatnonzero(np.abs(values) < 1e100)
        rows = rows[:: math.ceil(len(rows) / _MOST_READ) or 1]
        if (key := rows.tobytes()) not in spaced:
            spaced[key] = rows[_apart(x[rows], unordered)]
        rows, shares = spaced[key], np.zeros(len(every))
        with np.errstate(all="ignore"):
            shares[[v.varies for v in every]], r2 = _shares(x[rows], values[rows], unordered, first, second, rested)
        found.shares[name], found.r2[name] = shares, r2
        possible = math.prod(_levels(variable) for variable in varied)
        if len(rows) < min(_POINTS_A_VARIABLE * len(varied) + 2, possible):
            found.doubts[name] = f"only {len(rows)} of the points lie apart"
        elif not r2 >= TRUSTED:
            found.doubts[name] = (
                f"its model has a cross-validated R² of only {r2:.2f}" if r2 == r2 else "it never varied"
            )
    return found


def _resting(every: list[Range]) -> Callable[[np.ndarray], np.ndarray]:
    """It puts the inactive variables of points in units at their stand-ins, as they are in the evaluations."""
    named = {
        v.name: Choice(v.options, when=v.when or None) if v.options else Real(0, 1, when=v.when or None) for v in every
    }
    activity, varied = Activity(named), [variable for variable in every if variable.varies]
    places = {variable.name: j for j, variable in enumerate(varied)}
    parents = [variable for variable in every if variable.name in activity.parents]
    stand_ins = np.array([variable.units(np.array([None]))[0] if variable.when else 0.0 for variable in varied])

    def rested(x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for point in x if activity else ():
            values = {v.name: v.at(point[places[v.name]] if v.varies else 0.0) for v in parents}
            inactive = [places[name] for name in activity.inactive(values) if name in places]
            point[inactive] = stand_ins[inactive]
        return x

    return rested


def _levels(variable: Range) -> float:
    return len(variable.options) or (variable.high - variable.low + 1 if variable.whole else math.inf)


def _snapped(x: np.ndarray, varied: list[Range]) -> np.ndarray:
    for j, levels in enumerate(map(_levels, varied)):
        x[:, j] = x[:, j] if levels == math.inf else np.floor(x[:, j] * levels) / (levels - 1)
    return x


def _squared_distances(x: np.ndarray, point: np.ndarray, unordered: np.ndarray) -> np.ndarray:
    return np.where(unordered, x != point, (x - point) ** 2).sum(axis=1)


def _apart(x: np.ndarray, unordered: np.ndarray) -> list[int]:
    """Rows, each the farthest from those before it."""
    rows, nearest = list[int](), np.full(len(x), math.inf)
    while len(rows) < _MOST_POINTS and nearest.max(initial=0) > (_APART**2 * x.shape[1] / 6):
        rows.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, _squared_distances(x, x[rows[-1]], unordered))
    return rows


def _shares(
    x: np.ndarray,
    values: np.ndarray,
    unordered: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    rested: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, float]:
    """The total effects and the R². `first` and `second` are two samples of the box."""
    if len(x) < 3 or not np.ptp(values):
        return np.full(x.shape[1], math.nan), math.nan
    output, start = Output(values, float(np.median(values))), gaussian.usual_settings(x.shape[1], False)
    gaps = gaussian.squared_gaps(x, x, unordered)
    fits = {smooth: gaussian.fitted(start, gaps, output, False, _FIT_STEPS, smooth) for smooth in (False, True)}
    smooth = fits[True][0] < fits[False][0]  # the likelier kernel: a smooth one reaches further from few points
    process = GaussianProcess(x, unordered, output, fits[smooth][1], smooth)

    def model(points: np.ndarray) -> np.ndarray:
        return process.unwarped(process.mean_at(rested(points)))

    base = model(first)
    changes = [model(np.where(np.arange(x.shape[1]) == j, second, first)) - base for j in range(x.shape[1])]
    nearest = np.argmin([_squared_distances(first, point, unordered) for point in x], axis=0)
    weights, foretold = np.bincount(nearest, minlength=len(x)) + 0.1, process.unwarped(process.left_out())
    spread = np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
    r2 = 1 - np.average((values - foretold) ** 2, weights=weights) / spread
    return np.minimum(0.5 * np.mean(np.square(changes), axis=1) / np.var([base, model(second)]), 1.0), float(r2)
