"""A run's set-up as plain data: `result.setup`."""

import platform
from functools import cache
from importlib.metadata import version
from typing import TypeVar

import numpy as np

from .. import __version__
from ..driver.budget import Budget
from ..evaluation.command import Command
from ..islands.plan import Plan
from ..migration import Strategy
from ..problem.formulas import Formula
from ..support import Plain
from ..support.describe import text
from .arguments import Arguments, Goal

Item = TypeVar("Item")


def identity(given: Arguments, goal: Goal, plan: Plan, strategies: list[Strategy], x0: np.ndarray) -> dict[str, Plain]:
    """What must be the same to continue a checkpoint. Stored runs are compared with this text, so it may not change."""
    space = plan.problem.space
    start_box = np.column_stack([space.box.init_low, space.box.init_high])
    return {
        "goal": goal.name,
        "n_objectives": goal.objectives,
        "dimension": space.dim,
        "variables": text(space.names) if space.named else None,
        "bounds": space.describe(),
        "init_bounds": None if given.init_bounds is None else text(start_box.tolist()),
        "constraints": [constraint.describe() for constraint in plan.problem.constraints],
        "x0": text(x0.tolist()) if len(x0) else None,
        "seed": plan.seed,
        "islands": plan.islands,
        "algorithm": _cycle([repr(algorithm) for algorithm in plan.algorithms]),
        "population": _cycle(plan.populations),
        "migration": [_strategy_text(strategy) for strategy in strategies],
        "mode": given.mode,
        "dtype": str(space.dtype),
    }


def _strategy_text(strategy: Strategy) -> str:
    shown = text(strategy)
    return shown if "every=" in shown or "schedule=" in shown else f"{shown} every {strategy.every}"


def _cycle(items: list[Item]) -> list[Item]:
    """The shortest list that gives `items` when dealt out."""
    return next(items[:n] for n in range(1, len(items) + 1) if items[n:] == items[: len(items) - n])


def circumstances(given: Arguments, plan: Plan, budget: Budget, default_mix: bool) -> dict[str, Plain]:
    """Everything else that is needed to repeat the run."""
    fun = plan.problem.fun
    return {
        "objective": repr(fun) if isinstance(fun, Formula | Command) else text(fun),
        "constraint_functions": [text(constraint.function) for constraint in plan.problem.constraints],
        "preset": given.preset,
        "default_mix": default_mix,
        "max_evals": budget.max_evals,
        "max_iter": budget.max_iter,
        "max_time": budget.seconds,
        "target": given.target,
        "on_error": given.on_error,
        "workers": given.workers,
        "threads": plan.threads,
        "device": plan.device,
        "versions": dict(_versions()),
    }


@cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "numba", "scipy", "ray")}
    return {"islandopt": __version__, "python": platform.python_version(), **packages, "machine": platform.machine()}
