"""A problem, with every argument checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .constraints import Constraint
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
