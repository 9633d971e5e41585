"""How a variable or a constant scatters about its nominal value.

Each deviation is a function of a standard normal *score*, so that all kinds are drawn and compared alike.
"""

import math
import numbers
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support import checks
from ..support.describe import digest
from ..support.errors import UsageError
from .variables import Choice, Variable

KINDS = ("normal", "uniform", "lognormal")
_SCORES = np.linspace(-7.5, 7.5, 3001)  # at which a distribution is tabulated
_FORMS = """a standard deviation such as 0.05 or "2%", {"uniform": half the width}, or one of SciPy's distributions"""


@dataclass(frozen=True)
class Spread:
    kind: str  # one of `KINDS`, or the description of a table
    size: float = 1.0  # the standard deviation; of a uniform one, half the width
    relative: bool = False  # `size` is a share of the nominal value
    table: np.ndarray | None = field(default=None, compare=False)  # the deviation at each of `_SCORES`

    def deviation(self, score: np.ndarray, nominal: Any) -> np.ndarray:
        from scipy.special import ndtr

        if self.table is not None:
            return np.interp(score, _SCORES, self.table) + 0 * nominal
        size = self.size * (np.abs(nominal) if self.relative else np.ones_like(nominal))
        if self.kind == "lognormal":  # whose mean is the nominal value
            variance = np.log1p(np.square(size / nominal))
            return nominal * np.expm1(np.sqrt(variance) * score - variance / 2)
        return size * (2 * ndtr(score) - 1 if self.kind == "uniform" else score)

    def score(self, deviation: np.ndarray, nominal: float) -> np.ndarray:
        return np.interp(deviation, self.deviation(_SCORES, nominal), _SCORES)

    def __str__(self) -> str:
        if self.table is not None:
            return self.kind
        size = f"{100 * self.size:.12g}%" if self.relative else f"{self.size:.12g}"
        return f"uniform within {size}" if self.kind == "uniform" else f"{self.kind} with a deviation of {size}"


def entries_of(scatter: Any, names: list[str], named: bool) -> dict[str, object]:
    """By a variable's name. Without names it may be a list, or a dict by index."""
    if not named and isinstance(scatter, list | tuple | np.ndarray):
        if len(scatter) != len(names):
            raise UsageError(f"scatter has {len(scatter)} entries, but there are {len(names)} variables")
        scatter = dict(enumerate(scatter))
    if not isinstance(scatter, Mapping):
        raise UsageError(f"scatter must be a dict by name, as in {{{names[0]!r}: 0.05}}, not {reprlib.repr(scatter)}")
    entries = {key if named or isinstance(key, str) else f"x[{key}]": entry for key, entry in scatter.items()}
    for name in (name for name in entries if name not in names):
        raise UsageError(
            f"scatter: there is no variable or constant {name!r}. {checks.nearest(str(name), names)}"
            "To scatter a number such as a load, put it among the variables as a constant"
        )
    entries = {name: e for name, e in entries.items() if not (e is None or (_is_number(e) and e == 0))}
    if not entries:
        raise UsageError("scatter is empty or all 0; give at least one spread, or leave it out")
    return entries


def spread_of(name: str, entry: Any, variable: Variable) -> Spread:
    if isinstance(variable, Choice) and not variable.is_numeric:
        raise UsageError(f"scatter: {name} is a choice among names, and only numbers can scatter")
    low, high = ends(variable)
    if hasattr(entry, "ppf") or hasattr(entry, "icdf"):
        return _tabulated(name, entry, low, high)
    kind, size = next(iter(entry.items())) if isinstance(entry, Mapping) and len(entry) == 1 else ("normal", entry)
    kind, relative = checks.one_of(f"scatter: the kind of {name}", kind, KINDS), str(size).strip().endswith("%")
    try:
        size = float(size.strip().removesuffix("%")) / 100 if relative else size
    except ValueError:
        size = None
    if not (_is_number(size) and 0 < size < math.inf):
        raise UsageError(f"scatter: {name} is {reprlib.repr(entry)}, but it must be {_FORMS}")
    if kind == "lognormal" and low <= 0:
        raise UsageError(f"scatter: {name} is lognormal, so it must be above 0, but it reaches {low:g}")
    if relative and low == high == 0:
        raise UsageError(f"scatter: {name} is 0, so a share of it is too; give its spread as a number")
    return Spread(kind, float(size), relative)


def ends(variable: Variable) -> tuple[float, float]:
    values = np.array(variable.options if isinstance(variable, Choice) else (variable.low, variable.high), float)
    return float(values.min()), float(values.max())


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _tabulated(name: str, distribution: Any, low: float, high: float) -> Spread:
    """It is that of the deviation; or of a constant itself, if it lies nearer to that than to 0."""
    from scipy.special import ndtr

    try:
        table = np.asarray((getattr(distribution, "ppf", None) or distribution.icdf)(ndtr(_SCORES)), float)
    except (TypeError, ValueError):
        table = np.empty(0)
    is_continuous = hasattr(distribution, "pdf") and table.shape == _SCORES.shape and np.isfinite(table).all()
    if not (is_continuous and table[0] < table[-1]):
        raise UsageError(f"scatter: {name} needs a continuous distribution of one number, with its parameters given")
    below, median, above = np.interp([-2.0, 0.0, 2.0], _SCORES, table)
    if low == high and abs(median - low) < abs(median):
        table, below, above = table - low, below - low, above - low
    elif low <= median <= high and not below <= 0 <= above and min(abs(below), abs(above)) > (high - low) / 20:
        raise UsageError(
            f"scatter: the distribution of {name} lies around {median:.4g}, but as {name} is a variable, it must be "
            "that of the deviation from the design's value, which lies around 0"
        )
    version = digest(" ".join(f"{value:.8g}" for value in table[1000:2001:50]).encode())
    return Spread(f"95% of deviations from {below:.4g} to {above:.4g} ({version})", table=table)
