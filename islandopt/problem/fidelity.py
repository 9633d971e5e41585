"""The levels of detail at which an objective can be evaluated."""

import itertools
import math
import numbers
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..support import Plain
from ..support.errors import UsageError

Level = int | float | str


@dataclass(frozen=True)
class Fidelity:
    """A setting, such as a mesh size, that makes the objective quicker and less exact.

    name: the objective is called as `fun(x, *args, name=level)`. A command has it as the placeholder `@name@`.
    levels: two or more numbers or words, the coarsest first. The answer comes from the last.
    costs: of one evaluation at each level, in any unit. `max_cost` is in that unit.

    >>> import islandopt
    >>> def sag(x, steps):
    ...     return (x[0] - 1 - 1 / steps) ** 2
    >>> fidelity = islandopt.Fidelity("steps", [4, 100], costs=[1, 25])
    >>> result = islandopt.minimize(sag, [(0, 3)], fidelity=fidelity, max_cost=300, seed=1)
    >>> round(float(result.x[0]), 2), result.info
    (1.01, {'steps': 100})
    """

    name: str
    levels: Sequence[Level]
    costs: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise UsageError(f"fidelity: its name must be a word such as 'mesh', not {reprlib.repr(self.name)}")
        object.__setattr__(self, "levels", levels := _checked_levels(self.levels))
        object.__setattr__(self, "costs", _checked_costs(self.costs, levels))

    # Inside the package, a level goes by its *depth*: 0 for the finest, 1 for the next coarser, and so on.

    @property
    def depths(self) -> range:
        return range(len(self.levels))

    def level(self, depth: int) -> Level:
        return self.levels[-1 - depth]

    def cost(self, depth: int) -> float:
        assert self.costs
        return self.costs[-1 - depth]

    def setting(self, depth: int) -> dict[str, Level]:
        return {self.name: self.level(depth)}

    def label(self, depth: int) -> str:
        return f"{self.name} = {self.level(depth)}"

    def depth_of(self, level: object) -> int | None:
        """None if it is no level. It may be written as in a table: a number as text, or 4 as 4.0."""
        return next((depth for depth in self.depths if is_level(level, self.level(depth))), None)

    def describe(self) -> dict[str, Plain]:
        return {"name": self.name, "levels": list(self.levels), "costs": list(self.costs or ())}


def is_level(cell: Any, level: Level) -> bool:
    try:
        return str(cell) == level if isinstance(level, str) else math.isclose(float(cell), level, rel_tol=1e-12)
    except (TypeError, ValueError):
        return False


def _listed(what: str, given: Any) -> list[Any]:
    import numpy as np  # not above, as `islandopt --help` reads this module

    if not isinstance(given, list | tuple | range | np.ndarray) or getattr(given, "ndim", 1) != 1:
        raise UsageError(f"fidelity: its {what} must be a list, the coarsest first, not {reprlib.repr(given)}")
    return [item.item() if isinstance(item, np.generic) else item for item in given]


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _checked_levels(given: object) -> tuple[Level, ...]:
    levels = _listed("levels", given)
    if len(levels) < 2:
        raise UsageError("fidelity needs two levels or more; with one, leave it out and make that a constant")
    for i, level in enumerate(levels):
        if not ((isinstance(level, str) and level) or (isinstance(level, int | float) and _is_number(level))):
            raise UsageError(f"fidelity: a level must be a finite number or a word, not {reprlib.repr(level)}")
        if any(is_level(level, other) or is_level(other, level) for other in levels[:i]):
            raise UsageError(f"fidelity has the level {level!r} twice; list each once")
    return tuple(levels)


def _checked_costs(given: object, levels: Sequence[Level]) -> tuple[float, ...]:
    if given is None:
        raise UsageError("fidelity needs costs, such as the seconds of one evaluation at each level; --try shows them")
    if len(costs := _listed("costs", given)) != len(levels):
        raise UsageError(f"fidelity has {len(levels)} levels and {len(costs)} costs; give a cost for each level")
    for cost in costs:
        if not (_is_number(cost) and cost > 0):
            raise UsageError(f"fidelity: a cost must be a finite number above 0, not {reprlib.repr(cost)}")
    for (coarser, less), (finer, more) in itertools.pairwise(zip(levels, costs, strict=True)):
        if less >= more:
            raise UsageError(
                f"fidelity: the level {coarser!r} costs {less:g}, and the next, {finer!r}, only {more:g}. List the "
                "coarsest level first, and leave out one that is no cheaper than a finer one"
            )
    return tuple(map(float, costs))
