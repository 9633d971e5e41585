"""What a call is for."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..support.errors import UsageError


@dataclass(frozen=True)
class Goal:
    """What `minimize`, `maximize`, `least_squares`, `pareto` and `Optimizer` differ in."""

    sign: float = 1.0
    objectives: int = 1
    ask_tell: bool = False  # the caller makes the evaluations
    residuals: bool = False
    front_size: int | None = None
    names: Sequence[str] | None = None  # of the objectives

    def __post_init__(self) -> None:
        names = self.names
        is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        if names is not None and not (is_list and len(names) == len(set(names)) == self.objectives):
            raise UsageError(f"objective_names must be a list of {self.objectives} different names, not {names!r}")

    @property
    def name(self) -> str:
        if self.residuals:
            return "least_squares"
        return "pareto" if self.objectives > 1 else "minimize" if self.sign > 0 else "maximize"


MINIMIZE, MAXIMIZE = Goal(), Goal(sign=-1.0)
