"""Island-model black-box optimisation on Ray."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import algorithms, functions, integrations, migration, testing
    from .api.curves import curve_fit
    from .api.evaluating import evaluate
    from .api.forgetting import forget
    from .api.optimize import least_squares, maximize, minimize, pareto
    from .api.optimizer import Optimizer, Trial
    from .api.result import Result, load
    from .api.sampling import posterior
    from .api.scipy_adapter import scipy_method
    from .comparison.outcome import Comparison
    from .comparison.running import compare
    from .evaluation.per_worker import PerWorker
    from .evaluation.programs.command import Command
    from .problem.fidelity import Fidelity
    from .problem.kinds import Bits, Genome, Permutation, Subset
    from .problem.outcome import Outcome
    from .problem.variables import Choice, Integer, Real
    from .support.errors import (
        CheckpointError,
        CommandError,
        IslandoptError,
        ObjectiveExit,
        PluginError,
        UsageError,
        WorkerError,
    )

__all__ = [
    "Bits",
    "CheckpointError",
    "Choice",
    "Command",
    "CommandError",
    "Comparison",
    "Fidelity",
    "Genome",
    "Integer",
    "IslandoptError",
    "ObjectiveExit",
    "Optimizer",
    "Outcome",
    "PerWorker",
    "Permutation",
    "PluginError",
    "Real",
    "Result",
    "Subset",
    "Trial",
    "UsageError",
    "WorkerError",
    "algorithms",
    "compare",
    "curve_fit",
    "evaluate",
    "forget",
    "functions",
    "integrations",
    "least_squares",
    "load",
    "maximize",
    "migration",
    "minimize",
    "pareto",
    "posterior",
    "scipy_method",
    "testing",
]

# Names load on first use, so that `islandopt --help` imports neither NumPy nor Numba.
_HOMES = {
    "comparison.running": ("compare",),
    "comparison.outcome": ("Comparison",),
    "api.curves": ("curve_fit",),
    "api.evaluating": ("evaluate",),
    "api.forgetting": ("forget",),
    "api.optimize": ("least_squares", "maximize", "minimize", "pareto"),
    "api.optimizer": ("Optimizer", "Trial"),
    "evaluation.per_worker": ("PerWorker",),
    "problem.outcome": ("Outcome",),
    "api.result": ("Result", "load"),
    "api.sampling": ("posterior",),
    "api.scipy_adapter": ("scipy_method",),
    "evaluation.programs.command": ("Command",),
    "problem.fidelity": ("Fidelity",),
    "problem.kinds": ("Bits", "Genome", "Permutation", "Subset"),
    "problem.variables": ("Choice", "Integer", "Real"),
    "support.errors": ("ObjectiveExit", *(name for name in __all__ if name.endswith("Error"))),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module 'islandopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
