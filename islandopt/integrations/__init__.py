"""The search of islandopt inside other tools. Each is a thin client of `Optimizer`, and needs that tool installed."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .optuna_sampler import OptunaSampler
    from .tune_searcher import TuneSearcher

__all__ = ["OptunaSampler", "TuneSearcher"]

_HOMES = {"OptunaSampler": ("optuna_sampler", "optuna"), "TuneSearcher": ("tune_searcher", "ray[tune]")}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'islandopt.integrations' has no attribute {name!r}")
    module, package = _HOMES[name]
    try:
        return getattr(import_module(f".{module}", __name__), name)
    except ImportError as error:
        raise ImportError(f'{name} needs {package} ({error}): pip install "{package}"', name=error.name) from error
