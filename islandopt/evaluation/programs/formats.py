"""How a placeholder's value is written, and which numbers can be written so.

The search rounds each point to those numbers, so the point that is recorded is the one that the program read.
"""

import logging
import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...problem.expressions import split_entry
from ...problem.scatter import Spread, ends
from ...problem.variables import Choice, Integer, Real, Variable
from ...support.errors import UsageError
from .placeholders import Entries

log = logging.getLogger("islandopt")

DIGITS = 12  # unless a format says otherwise. Any number then fits the 20 characters that some solvers read.
_SAME = 1e-11  # relative: a value that is written so closely is the value meant
_BISECTIONS = 200
_COARSEST = 0.3  # of a scatter's standard deviation, by which a format may move its values
_MOST_LEVELS = 256  # of a variable that counts as discrete


def text(value: object, spec: str) -> str:
    """`spec` is Python's format, or a bare number of columns to fill, or "". A float is taken to be rounded already.

    An array's entries stand between spaces, or between commas if `spec` ends with one.
    """
    if isinstance(value, Entries):
        between = "," if spec.endswith(",") else " "
        return between.join(text(entry, spec if isinstance(entry, Entries) else spec.rstrip(",")) for entry in value)
    try:
        written = _formatted(value, spec)
    except (ValueError, TypeError) as error:
        raise UsageError(f"{value!r} cannot be written in the format {spec!r}: {error}") from None
    width = re.match(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)", spec)
    columns = int(width[1]) if width and width[1] else None
    if columns is not None and len(written) > columns:
        raise UsageError(f"{written} does not fit the {columns} columns of the format {spec!r}")
    if _is_number(value):
        written = _with_point(written, columns)
    if spec and _is_number(value) and not math.isclose(_read(written), value, rel_tol=_SAME):  # type: ignore[arg-type]
        raise UsageError(f"the format {spec!r} would turn {value!r} into {written.strip()}")
    return written


def of_entry(specs: Mapping[str, Collection[str]], label: str) -> set[str]:
    """The formats in which a variable is written; or an entry, alone or with its array."""
    name = split_entry(label)[0]
    return {*specs.get(label, ()), *(spec.rstrip(",") for spec in (specs.get(name, ()) if name != label else ()))}


def _with_point(written: str, columns: int | None) -> str:
    """YAML takes 1e-05 for text, and Fortran's E12.4 reads it as 1e-9. The point is added where there is room."""
    pointed = re.sub(r"^(\s*[-+]?\d+)(?=[eE])", r"\1.0", written)
    if columns is None or pointed == written:
        return pointed
    fitted = pointed.removeprefix("  ") if written.startswith("  ") else pointed.removesuffix("  ")
    return fitted if len(fitted) <= columns else written


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _formatted(value: object, spec: str) -> str:
    if not spec:
        return str(value)
    if not spec.isdigit():
        return format(value, spec)
    return _in_columns(value, int(spec)) if isinstance(value, float) else str(value).rjust(int(spec))


def _in_columns(value: float, columns: int) -> str:
    """The nearest number that fits. It has a decimal point, as Fortran would otherwise supply one of its own."""
    forms = []
    for digits in range(DIGITS, 0, -1):
        mantissa, _, exponent = f"{value:#.{digits - 1}e}".partition("e")
        forms += [f"{value:#.{max(digits - 1 - int(exponent), 0)}f}", f"{mantissa}e{int(exponent)}"]
    fitting = [form for form in forms if len(form) <= columns] or forms[-1:]
    return min(fitting, key=lambda form: abs(float(form) - value)).rjust(columns)


def _read(written: str) -> float:
    try:
        return float(written)
    except ValueError:
        raise UsageError(f"the format gives {written!r}, which is no plain number") from None


def rounded(value: float, specs: Collection[str]) -> float:
    """The nearest number, or nearly so, that all of `specs` write exactly."""
    for _ in range(len(specs)):
        for spec in specs:
            value = _read(_formatted(value, spec or f".{DIGITS}g"))
    return value


@dataclass(frozen=True)
class Rounding:
    """Of one variable, to the numbers within its bounds that its placeholders can hold."""

    specs: tuple[str, ...]
    lowest: float
    highest: float

    def __call__(self, value: float) -> float:
        return min(max(rounded(value, self.specs), self.lowest), self.highest) + 0.0

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """All the numbers, if a coarse format leaves few; else none."""
        samples = np.linspace(self.lowest, self.highest, 2 * _MOST_LEVELS).tolist()
        found = [self.lowest] if len(set(map(self, samples))) <= _MOST_LEVELS else []
        while found and found[-1] < self.highest:
            if len(found) == _MOST_LEVELS:
                return ()
            found.append(self(_first(found[-1], self.highest, lambda value: self(value) > found[-1])))
        return tuple(found)


def rounding_of(name: str, variable: Variable, specs: Collection[str]) -> Rounding | None:
    """None unless it is continuous. A format that cannot hold the variable's values is refused."""
    specs = tuple(sorted(specs))
    try:
        if isinstance(variable, Real):
            found = _of_range(name, variable, specs)
            values = [found.lowest, found.highest] if found else []
        else:
            found = None
            values = list(variable.options) if isinstance(variable, Choice) else [variable.low, variable.high]  # type: ignore[arg-type]
            values += [max(variable.high - 1, variable.low)] if isinstance(variable, Integer) else []
        for value in values:
            for spec in specs:
                text(value, spec)
    except UsageError as error:
        raise UsageError(f"the placeholder of {name}: {error}") from None
    return found


def of_scattered(name: str, variable: Variable, spread: Spread, specs: Collection[str]) -> Callable[[float], float]:
    """Rounds a value that scatters, which may leave its bounds. A format that would hide the scatter is refused."""
    rounding = partial(rounded, specs=tuple(sorted(specs)))
    for nominal in filter(None, ends(variable)):
        values = nominal + spread.deviation(np.linspace(-1.7, 1.7, 23), nominal)
        try:
            moved = float(np.std([rounding(value) - value for value in values.tolist()]))
        except ValueError:
            moved = math.inf
        if moved > _COARSEST * values.std():
            raise UsageError(f"the placeholder of {name}: its format has too few digits for its scatter; give it more")
    return rounding


def _of_range(name: str, variable: Real, specs: tuple[str, ...]) -> Rounding | None:
    low, high = variable.low, variable.high
    for spec in specs:
        try:
            _formatted(low, spec)
        except ValueError as error:
            raise UsageError(f"{spec!r} is no format for a real number, such as 10.4e or 10 ({error})") from None
    if low == high and math.isclose(constant := rounded(low, specs), low, rel_tol=_SAME):
        return Rounding(specs, constant, constant)
    lowest = rounded(_first(low, high, lambda value: rounded(value, specs) >= low), specs)
    highest = rounded(_first(high, low, lambda value: rounded(value, specs) <= high), specs)
    if low <= lowest < highest <= high:
        return Rounding(specs, lowest, highest)
    if any(specs):
        raise UsageError(f"its format has too few digits for the range ({low!r}, {high!r})")
    log.warning("the range of %s is too narrow for %d digits, so it is written with up to 17", name, DIGITS)
    return None


def _first(start: float, end: float, passes: Callable[[float], bool]) -> float:
    """By bisection, the first number on the way from `start` to `end` that passes."""
    for _ in range(0 if passes(start) else _BISECTIONS):
        middle = 0.5 * (start + end)
        start, end = (start, middle) if passes(middle) else (middle, end)
    return start if passes(start) else end
