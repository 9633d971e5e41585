"""The populations of the default search for several objectives."""

from ..base import Algorithm
from ..offers import Demands

_FULL_BUDGET = 10_000  # From this many evaluations on, populations have their usual size.
_LEAST = 8


def size_for(algorithm: Algorithm, d: Demands) -> int:
    """With a small budget, generations count for more than their size."""
    usual = algorithm.population_for(d.dim, d.objectives)
    return max(round(usual * min(d.evals / _FULL_BUDGET, 1) ** 0.5), _LEAST, d.objectives, d.under_way)
