"""A run's set-up as plain data: `result.setup`."""

import contextlib
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from .. import __version__
from ..driver.known import Known
from ..evaluation.programs.command import Command
from ..islands.plan import Plan
from ..problem.formulas import Formula
from ..results.tables import LEFT_TO_THE_DEFAULT
from ..search.budget import Budget
from ..storage.schema import Checkpoint
from ..support import Plain
from ..support.describe import digest, text
from .arguments import Arguments
from .goal import Goal


def identity(given: Arguments, goal: Goal, plan: Plan, x0: np.ndarray, known: list[Known]) -> dict[str, Plain]:
    """What must be the same to continue a checkpoint. Stored runs are compared with this text, so it may not change."""
    space = plan.problem.space
    comparisons = [c.excess.text for c in plan.problem.fun.comparisons] if isinstance(plan.problem.fun, Command) else []
    start_box = np.column_stack([space.box.init_low, space.box.init_high])
    return {
        "goal": goal.name,
        "n_objectives": goal.objectives,
        "dimension": space.width,
        "variables": text(space.names) if space.named else None,
        "bounds": space.describe(),
        "init_bounds": None if given.init_bounds is None else text(start_box.tolist()),
        "constraints": [constraint.describe() for constraint in plan.problem.constraints] + comparisons,
        "x0": text(x0.tolist()) if len(x0) else None,
        "seed": plan.seed,
        "mode": given.mode,
        "dtype": str(space.dtype),
        **({"known": _known_text(known)} if known else {}),
        **({"jac": True} if given.jac else {}),
        **({"fidelity": given.fidelity.describe()} if given.fidelity else {}),
        **({"noisy": True} if given.noisy else {}),
        **({"evaluated by": "ask and tell"} if goal.ask_tell else {}),
    }


def _known_text(known: list[Known]) -> str:
    content = b"".join(table.x.tobytes() + table.values.tobytes() for table in known)
    return f"{sum(len(table.x) for table in known)} evaluations ({digest(content)})"


def circumstances(given: Arguments, plan: Plan, budget: Budget, default_mix: bool) -> dict[str, Plain]:
    """Everything else that is needed to repeat the run."""
    fun = plan.problem.fun
    return {
        "objective": repr(fun) if isinstance(fun, Formula | Command) else text(fun),
        "constraint_functions": [text(constraint.function) for constraint in plan.problem.constraints],
        "program": _program(fun) if isinstance(fun, Command) else None,
        **({"concurrency": given.concurrency} if given.concurrency else {}),
        **({"patience": given.patience} if given.patience else {}),
        "preset": given.preset,
        "default_mix": default_mix,
        "named": [name for name in LEFT_TO_THE_DEFAULT if getattr(given, name) is not None],
        "max_evals": budget.max_evals,
        **({"max_cost": given.max_cost} if given.max_cost else {}),
        "max_iter": budget.max_iter,
        "max_time": budget.seconds,
        "target": given.target,
        "retries": given.retries or None,
        "equality_tol": given.equality_tol,
        "on_error": given.on_error,
        "workers": given.workers,
        "threads": plan.threads,
        **({"blas_threads": given.blas_threads} if given.blas_threads else {}),
        "device": plan.device,
        "versions": dict(_versions()),
    }


def earlier_limits(saved: Checkpoint | None, given: Arguments, budget: Budget) -> dict[str, Plain]:
    """A search plans for its budget and its concurrency, so a run that has had others repeats only by way of those."""
    if saved is None:
        return {}
    old = saved.result.setup
    now = {"max_evals": budget.max_evals, "max_cost": given.max_cost, "concurrency": given.concurrency}
    changed = [f"{name}={old.get(name)}" for name, limit in now.items() if old.get(name) != limit]
    found = [
        *old.get("earlier_limits", ()),
        *[f"{' and '.join(changed)} up to {saved.result.nfev} evaluations"] * bool(changed),
    ]
    return {"earlier_limits": found} if found else {}


def _program(command: Command) -> dict[str, Plain]:
    parts = {
        "command": " && ".join(map(str, command.given_steps)),
        "objective": [objective.text for objective in command.objectives],
        "data": ", ".join(series.name for series in command.data),
        "templates": ", ".join(name for name, file in command.inputs.items() if file.is_template),
        "files": ", ".join(name for name, file in command.inputs.items() if not file.is_template),
    }
    return {name: part for name, part in parts.items() if part}


@cache
def _versions() -> dict[str, str]:
    packages = {}
    for name in "numpy", "numba", "scipy", "ray":
        with contextlib.suppress(PackageNotFoundError):
            packages[name] = version(name)
    return {"islandopt": __version__, "python": platform.python_version(), **packages, "machine": platform.machine()}
