"""The bounds of a fit. SciPy's fits take the lower bounds and the upper ones, where we take a pair per parameter."""

import contextlib
import inspect
import logging
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..support.errors import UsageError

log = logging.getLogger("islandopt")


def warn_if_ambiguous(bounds: Any) -> None:
    """With two parameters, two lists are valid in either meaning, and the wrong one would give a wrong fit."""
    if not (isinstance(bounds, tuple | list) and all(isinstance(part, list | np.ndarray) for part in bounds)):
        return
    with contextlib.suppress(TypeError, ValueError):  # they are not two lists of two numbers
        (a, b), (c, d) = pairs = np.array(bounds, float).tolist()
        if a < c and b < d and b != c:
            log.warning(
                "bounds %s are read as one (low, high) pair per parameter. For lower and upper bounds, pass "
                "scipy.optimize.Bounds(lower, upper); to silence this, write the pairs as tuples",
                pairs,
            )


def curve_bounds(bounds: Any, model: Callable[..., object], p0: Any) -> object:
    """A tuple of two may be SciPy's lower and upper bounds. A list always has a pair per parameter."""
    if isinstance(bounds, Mapping):  # in the model's order, which `popt` and the columns of `jac` are expected to have
        with contextlib.suppress(ValueError, TypeError):
            return {name: bounds[name] for name in inspect.signature(model).parameters if name in bounds} | dict(bounds)
    if not (isinstance(bounds, tuple) and len(bounds) == 2) or any(hasattr(part, "low") for part in bounds):
        warn_if_ambiguous(bounds)
        return bounds
    if all(isinstance(part, tuple) and len(part) == 2 for part in bounds):
        (a, b), (c, d) = bounds
        as_pairs, as_ends = a < b and c < d, a < c and b < d
        if as_pairs and as_ends and b != c:
            raise UsageError(
                f"bounds {bounds} could be a pair a parameter, or the lower bounds and the upper ones; write "
                f"{list(bounds)} for the first, or {([a, b], [c, d])} for the second"
            )
        if not as_ends:
            return bounds
    count = 1
    if all(isinstance(part, numbers.Real) for part in bounds):
        named = inspect.signature(model).parameters.values()
        count = sum(p.kind <= p.POSITIONAL_OR_KEYWORD for p in named) - 1 if p0 is None else np.size(p0)
    try:
        return list(zip(*np.broadcast_arrays(*bounds, np.empty(max(count, 1)))[:2], strict=True))
    except ValueError:
        raise UsageError("bounds has not as many lower bounds as upper ones") from None
