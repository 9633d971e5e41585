"""From a program's outputs to its objectives, constraints and residuals."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...problem import entries
from ...problem.expressions import Comparison, Expression, UnequalLengths
from ...problem.outcome import Judged, Outcome
from ...problem.values import BadValue
from ...support import platforms
from ...support.errors import OutsideModel
from .launch import Launch
from .measurements import Measurements, Uncovered
from .printed import last_numbers, tail
from .tables import Series, Unreadable


def outcome(
    launch: Launch,
    variables: Mapping[str, object],
    series: Mapping[str, Series],
    objectives: Sequence[Expression],
    comparisons: Sequence[Comparison],
    data: Sequence[Measurements],
    fit: bool,
) -> Outcome | float | list[float]:
    """Its information has each output that is one number, and each number that was made of a vector."""
    known: dict[str, Any] = {**variables, **{name: found.value for name, found in series.items()}}
    info = {name: known[name] for name, found in series.items() if len(found.values) == 1}
    try:
        for expression in [*objectives, *(comparison.excess for comparison in comparisons)]:
            info |= {reduction.text: reduction(known) for reduction in expression.reductions}
        known |= info
        parts = [_objective(launch, objective, known, fit) for objective in objectives]
        parts += [_residuals(launch, measured, series, known) for measured in data]
        values = np.hstack(parts).tolist() if parts else _printed(launch, fit)
        value = values[0] if len(values) == 1 else values
        _blame_gaps(launch, series, [*objectives, *(measured.output for measured in data)], parts)
        excesses = [comparison.excess for comparison in comparisons]
        _blame_gaps(launch, series, excesses, (excess.vector(known) for excess in excesses))
        if not (series or comparisons):
            return value
        behind = {c.excess.text: entries.of(c.excess, known) for c in comparisons if not c.is_equality}
        found = {text: both for text, both in behind.items() if both}
        plain = judged(value, comparisons, known, info)
        return Judged(**vars(plain), entries=found) if found else plain
    except UnequalLengths as error:
        lengths = ", ".join(f"{name} {len(found.values)}" for name, found in series.items() if len(found.values) > 1)
        raise launch.failure(f"gave vectors of {error} entries, which an expression cannot pair ({lengths})") from None


def _blame_gaps(
    launch: Launch,
    series: Mapping[str, Series],
    expressions: Sequence[Expression],
    values: Iterable[float | np.ndarray],
) -> None:
    """If an expression has no value as a row of its table has none, the point fails with that line."""
    if not any(found.gap for found in series.values()):
        return
    for expression, value in zip(expressions, values, strict=True):
        for name in expression.names if np.isnan(value).any() else ():
            if name in series and (gap := series[name].gap):
                raise launch.failure(f"gave no value for {name} in {gap}", kind=OutsideModel)


def judged(value: object, comparisons: Sequence[Comparison], known: Mapping[str, Any], info: dict[str, Any]) -> Outcome:
    g, h = ({c.excess.text: c.worst(known) for c in comparisons if c.is_equality == kind} for kind in (0, 1))
    return Outcome(value, g, info, equalities=h)


def _objective(launch: Launch, objective: Expression, known: Mapping[str, object], fit: bool) -> float | np.ndarray:
    if isinstance(value := objective.vector(known), np.ndarray) and not fit:
        mend = f"make one number of them, as in max({objective.text}) or last({objective.text})"
        raise launch.failure(f"gave {len(value)} values for the objective; {mend}")
    return value


def _residuals(
    launch: Launch, data: Measurements, series: Mapping[str, Series], known: Mapping[str, Any]
) -> np.ndarray:
    try:
        return data.residuals(series, known)
    except Uncovered as error:
        raise launch.failure(f"does not cover the data {data.name}: {error}", kind=OutsideModel) from None
    except Unreadable as error:
        raise launch.failure(f"gave an output that cannot be compared with the data {data.name}: {error}") from None


def _printed(launch: Launch, fit: bool) -> list[float]:
    """The numbers of the last line; or a fit's residuals, which may also come one a line."""
    rows = last_numbers(launch.stdout, several=fit)
    if not rows:
        line = (tail(launch.stdout).splitlines() or [""])[-1].strip()
        raise launch.failure(f"must end with a line that is a number, but printed {line[:200]!r}")
    if all(len(row) == 1 for row in rows):
        return [row[0] for row in rows]
    if len(rows) > 1 and len(rows[0]) >= len(rows[-1]):
        program = platforms.join(launch.steps[-1].words)
        raise BadValue(
            f"`{program}` ends with several lines of numbers, so it is unclear which are the "
            "residuals. Print them one a line, or all on the last line, with a line of words before them"
        )
    return rows[-1]
