"""What a call is for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Goal:
    """What `minimize`, `maximize`, `least_squares`, `pareto` and `Optimizer` differ in."""

    sign: float = 1.0
    objectives: int = 1
    ask_tell: bool = False  # the caller makes the evaluations
    residuals: bool = False
    front_size: int | None = None

    @property
    def name(self) -> str:
        if self.residuals:
            return "least_squares"
        return "pareto" if self.objectives > 1 else "minimize" if self.sign > 0 else "maximize"


MINIMIZE, MAXIMIZE = Goal(), Goal(sign=-1.0)
