"""A run, with every argument checked and every default filled in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..executors import Placement
from ..islands.plan import Plan
from ..migration import Strategy
from ..storage import schema
from ..support import Plain
from .budget import Budget
from .known import Known


@dataclass(frozen=True)
class State:
    """What a callback is shown."""

    x: Any  # an array or a dict, as the bounds are; after `pareto`, of the whole front
    fun: Any
    nfev: int
    nit: int
    violation: float


@dataclass
class Setup:
    plan: Plan
    placement: Placement
    strategies: list[Strategy]
    x0: np.ndarray
    budget: Budget
    mix: schema.Mix | None  # None unless the islands are the default's
    callback: Callable[[State], object] | None
    recheck: bool
    known: list[Known]
    most_listed: float  # evaluations after which the record ends; 0 if the user gets none
    rules: int  # see `api.configure.RULES`
    front_size: int | None  # None: the front is that of the islands' rows, or there is one objective
    told: bool  # the caller makes the evaluations
    identity: dict[str, Plain]  # what must be the same to continue a checkpoint
    description: dict[str, Plain]  # that, and everything else needed to repeat the run
