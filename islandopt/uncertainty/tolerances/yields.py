"""What evaluated parts say of their design: the chance of meeting each constraint, and how its outputs spread."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...evaluation.programs.command import Command
from ...problem.problem import Problem
from ...results.history import Table
from ...results.tolerances import ALL, FAILED, SHARE, SPREADS, YIELDS
from ...trials.evaluations import Details, Evaluations
from .. import drawing
from ..campaign import Findings, Record, numbers_by_name
from .parts import by_design, scores_of

_QUANTILES = {"2.5%": 0.025, "50%": 0.5, "97.5%": 0.975}
_PARTS_A_TERM = 3  # that a regression needs


class Sample(NamedTuple):
    """The parts of one design."""

    made: Evaluations
    weights: np.ndarray  # the share of all parts that each stands for
    error: Callable[[np.ndarray, str], float]  # of the share of those that are broken, by the constraint of that name


def broken(made: Evaluations, equality_tol: float) -> dict[str, np.ndarray]:
    """For all constraints together, and for each alone, the parts that do not meet it. A failed part meets none."""
    failed, details = made.scores.value == math.inf, [each or Details() for each in made.details]
    excesses = (d.constraints | {name: abs(h) - equality_tol for name, h in d.equalities.items()} for d in details)
    found = {name: failed | (excess > 0) for name, excess in numbers_by_name(excesses).items()}
    found = {f"constraint_{name}" if name in (ALL, FAILED) else name: each for name, each in found.items()}
    return {ALL: np.any([failed, *found.values()], axis=0), **found, **({FAILED: failed} if failed.any() else {})}


def binomial_error(is_broken: np.ndarray, name: str = "") -> float:
    """That of Agresti and Coull, which is not 0 even if no part is broken."""
    share = (is_broken.sum() + 2) / (len(is_broken) + 4)
    return math.sqrt(share * (1 - share) / (len(is_broken) + 4))


def tables(problem: Problem, samples: dict[int, Sample], best: int) -> dict[str, Table]:
    """`samples` are by the trial of their nominal design, and `best` is that of the answer."""
    chances, spreads = [], []
    for trial, (made, weights, error) in samples.items():
        of = {"design": trial, "best": trial == best}
        for name, is_broken in broken(made, problem.equality_tol).items():
            chance = float(weights[~is_broken].sum() / weights.sum())
            chances.append(of | {"constraint": name, "chance": chance, "error": error(is_broken, name)})
            chances[-1] |= {"parts": len(made), "broken": int(is_broken.sum())}
        spreads += [of | row for row in _spreads(problem, made, weights)]
    rows = {YIELDS: chances, SPREADS: spreads}
    return {name: {key: np.array([row[key] for row in r]) for key in r[0]} for name, r in rows.items() if r}


def _spreads(problem: Problem, made: Evaluations, weights: np.ndarray) -> list[dict[str, object]]:
    space, details = problem.space, [each or Details() for each in made.details]
    values = np.where(made.scores.values < math.inf, problem.sign * made.scores.values, math.nan).T
    outputs = {"fun" if len(values) == 1 else f"fun[{m}]": column for m, column in enumerate(values)}
    outputs = numbers_by_name(d.constraints | d.equalities for d in details) | outputs
    info = numbers_by_name(d.info for d in details)
    # A program's objective is often just one of its outputs.
    info = {
        name: c
        for name, c in info.items()
        if not (isinstance(problem.fun, Command) and np.array_equal(c, values[0], True))
    }
    outputs |= {f"info_{n}" if n in outputs else n: c for n, c in info.items() if n not in problem.setting(0)}
    scores, rows = scores_of(space, made.x), list[dict[str, object]]()
    for name, column in sorted(outputs.items(), key=lambda item: not item[0].startswith("fun")):
        if (known := np.isfinite(column) & np.isfinite(values[0])).any():
            y, w = column[known], weights[known] / weights[known].sum()
            mean = y[0] + w @ (y - y[0])
            rows.append({"output": name, "mean": mean, "deviation": math.sqrt(w @ np.square(y - mean))})
            rows[-1] |= zip(_QUANTILES, drawing.quantiles(y, w, np.array([*_QUANTILES.values()])), strict=True)
            labels = (SHARE + space.labels[j] for j in space.spreads)
            rows[-1] |= zip(labels, _shares(scores[known], y - mean, w), strict=True)
    return rows


def _shares(scores: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the variance, that each scatter causes by itself. They come from a sum of polynomials, one for each."""
    degree = min(len(y) // (_PARTS_A_TERM * (scores.shape[1] + 1)), 3)
    if not y.any() or not degree:
        return np.full(scores.shape[1], math.nan if y.any() else 0.0)
    terms = scores[:, :, None] ** np.arange(1, degree + 1)
    terms = (terms - np.tensordot(weights, terms, 1)) * np.sqrt(weights)[:, None, None]
    terms[:, np.ptp(scores, axis=0) == 0] = 0
    factors = np.linalg.lstsq(terms.reshape(len(y), -1), y := y * np.sqrt(weights), rcond=None)[0]
    effects = (terms * factors.reshape(-1, degree)).sum(axis=2)
    variances = np.square(effects).sum(axis=0)
    return variances / (variances.sum() + np.square(y - effects.sum(axis=1)).sum())


def of_list(problem: Problem, made: Evaluations, best: np.ndarray) -> Findings:
    """Of `evaluate`, whose parts are equally likely. `best` is the point of its answer."""
    made, space, samples, leader = Record(made).made, problem.space, {}, -1
    for rows in by_design(space, made.x):
        if len(parts := rows[space.is_part(made.x[rows])] if space.is_part(made.x[rows]).any() else rows[1:]):
            samples[trial := made.number.item(rows[0])] = Sample(made[parts], np.ones(len(parts)), binomial_error)
            is_best = np.array_equal(made.x[rows[0], : space.width], best[: space.width])
            leader = trial if is_best or leader < 0 else leader
    return Findings(tables=tables(problem, samples, leader))
