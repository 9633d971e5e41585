"""What a call is for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ..support.errors import UsageError


@dataclass(frozen=True)
class Wanted:
    """The designs that `evaluate` is asked for, as its caller gave them."""

    points: object = None
    sample: int | None = None
    sweep: int | None = None
    fixed: Collection[str] = ()  # These constants keep their values, whatever the points say.
    best_alone: bool = False  # of an earlier run among the points


@dataclass(frozen=True)
class Posterior:
    absolute_sigma: bool


@dataclass(frozen=True)
class Goal:
    """What `minimize`, `maximize`, `least_squares`, `pareto`, `evaluate`, `posterior` and `Optimizer` differ in."""

    sign: float = 1.0
    objectives: int = 1
    ask_tell: bool = False  # the caller makes the evaluations
    residuals: bool = False
    front_size: int | None = None
    names: Sequence[str] | None = None  # of the objectives
    designs: Wanted | None = None  # None for a search
    posterior: Posterior | None = None  # the fit is to be followed by a sample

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
