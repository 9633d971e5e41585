"""A problem, with every argument checked."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .constraints import Constraint
from .formulas import Formula
from .space import Space


@dataclass
class Problem:
    fun: Callable[..., object]
    space: Space
    args: tuple[object, ...] = ()
    constraints: Sequence[Constraint] = field(default_factory=list)
    batched: bool = False
    sign: float = 1.0  # -1 to maximise: everything inside minimises
    objectives: int = 1
    skip_errors: bool = False
    timeout: float | None = None
    retries: int = 0
    equality_tol: float = 1e-6

    @property
    def compilable(self) -> bool:
        """Whether the objective is compiled, and nothing in Python stands between it and a point."""
        plain = not (self.constraints or self.space.named or self.timeout)
        if isinstance(self.fun, Formula):
            return plain and not self.args and self.objectives == 1
        return plain and not self.batched and is_jitted(self.fun)


def is_jitted(function: object) -> bool:
    return "numba" in sys.modules and sys.modules["numba"].extending.is_jitted(function)
