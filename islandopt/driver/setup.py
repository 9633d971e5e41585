"""A run, with every argument checked and every default filled in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..executors import Placement
from ..islands.plan import Plan, Stage
from ..migration import Strategy
from ..search.budget import Budget
from ..search.specification import Lineup
from ..support import Plain
from ..support.describe import construction, text
from .known import Known


@dataclass(frozen=True)
class CallbackState:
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
    lineup: Lineup  # as this call began; a `SearchState` has the present one
    x0: np.ndarray
    budget: Budget
    callback: Callable[[CallbackState], object] | None
    recheck: bool
    known: list[Known]
    outside: list[Known]  # known points that are not in the box
    most_listed: float  # evaluations after which the record ends; 0 if the user gets none
    front_size: int | None  # None if there is one objective
    names_strategies: bool  # the call has `migration=`
    ask_tell: bool  # the caller makes the evaluations
    call: dict[str, Plain]  # what must be the same to continue a checkpoint, beside the islands and strategies
    circumstances: dict[str, Plain]  # everything else that is needed to repeat the run

    def identity(self, stage: Stage, stored: Mapping[str, Plain] | None = None) -> dict[str, Plain]:
        """The `call`, and the search in that stage. An algorithm is written as it is in `stored`, if that means it."""
        stage = (lineup := self.lineup.as_called()).stage(stage.start)
        algorithms, earlier = [lineup.cast.algorithms[i] for i in stage.live], (stored or {}).get("algorithm", ())
        texts = [next((t for t in earlier if construction(a, like=t) == t), repr(a)) for a in algorithms]
        return self.call | {
            "islands": len(stage.live),
            "algorithm": _cycle(texts),
            "population": _cycle([lineup.cast.populations[i] for i in stage.live]),
            "migration": list(map(_strategy_text, lineup.strategies(stage))),
        }


def _strategy_text(strategy: Strategy) -> str:
    shown = text(strategy)
    shown = shown if "every=" in shown or "schedule=" in shown else f"{shown} every {strategy.every}"
    return f"{shown} delayed by {strategy.delayed_by}" if strategy.delayed_by else shown


def _cycle(items: list[Plain]) -> list[Plain]:
    """The shortest list that gives `items` when dealt out."""
    return next(items[:n] for n in range(1, len(items) + 1) if items[n:] == items[: len(items) - n])
