"""A result as an engineer reads it: the variables against their ranges, the constraints' margins, the failures."""

from typing import NamedTuple

import numpy as np

from ..results.designs import applies
from ..results.ranges import AT_BOUND, Range, ranges
from ..results.result import RunResult
from ..results.tables import forgotten_rows
from ..support import Plain
from ..trials.evaluations import Failures
from .summary import variables


def values(result: RunResult) -> list[tuple[Range, Plain]]:
    return [(variable, variable.of(variables(result))) for variable in ranges(result)]


def is_outside(variable: Range, value: Plain) -> bool:
    """Only a design that `evaluate` was given can be."""
    return variable.is_numeric and isinstance(value, int | float) and (value < variable.low or value > variable.high)


class Margin(NamedTuple):
    name: str
    margin: float  # how far inside; negative if it is not met
    remark: str


def margins(result: RunResult) -> list[Margin]:
    table, found = result.tables.get("constraints"), []
    for name, value, equality in zip(*table.values(), strict=True) if table else ():
        margin = result.setup["equality_tol"] - abs(value) if equality else 0.0 - value
        seen = np.asarray(result.tables.get("evaluations", {}).get(name, [0.0]), float)
        spread = float(np.median(np.abs(seen[np.isfinite(seen)]))) if np.isfinite(seen).any() else 0.0
        remark = (
            "not met" if not margin >= 0 else "met" if equality or margin > AT_BOUND * spread else "met, at its limit"
        )
        found.append(Margin(str(name), margin, remark if applies(result, str(name)) else "does not apply"))
    return found


def failures(result: RunResult, most: int = 20) -> list[tuple[str, int]]:
    made = result.tables.get("evaluations", {})
    reasons = zip(made.get("error", ()), forgotten_rows(made), strict=True)
    return Failures(reason for reason, void in reasons if reason and not void).most_common(most)
