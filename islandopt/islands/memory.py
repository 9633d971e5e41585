"""Refusing islands that would not fit in memory."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from ..backends.arrays import shapes
from ..support.errors import UsageError
from .plan import Plan


def require(plan: Plan, islands: Iterable[int], free: float, what: str = "memory", copies: int = 1) -> None:
    """Refuse islands whose arrays, `copies` times over and with a batch for the objective, exceed `free` bytes."""
    needed, dim = 0, plan.problem.space.dim
    algorithms = {id(algorithm): algorithm for algorithm in plan.algorithms}
    for (key, population), n in Counter((id(plan.algorithms[i]), plan.populations[i]) for i in islands).items():
        arrays = shapes(plan.problem, algorithms[key], population)
        sizes = {name: math.prod(shape.axes) * np.dtype(shape.dtype).itemsize for name, shape in arrays.items()}
        needed += n * (copies * sum(sizes.values()) + sizes["trial"] + algorithms[key].memory(population, dim))
    if needed > free:
        raise UsageError(
            f"these islands would need {_size(needed)} of {what}, and {_size(free)} is available; "
            "lower population or islands, or spread them over a cluster"
        )


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
