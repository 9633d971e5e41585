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


def _two_by_two(bounds: Any) -> list[list[float]] | None:
    """The bounds as numbers, if they are two rows of two, which can be read in either way."""
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(bounds, tuple | list | np.ndarray) and (rows := np.array(bounds, float)).shape == (2, 2):
            return rows.tolist()
    return None


def warn_if_ambiguous(bounds: Any) -> None:
    """The wrong reading would give a wrong fit. Tuples are surely pairs, unless one would fix its parameter."""
    if rows := _two_by_two(bounds):
        (a, b), (c, d) = rows
        surely_pairs = all(isinstance(part, tuple) for part in bounds) and a < b and c < d
        if a < c and b < d and b != c and not surely_pairs:
            log.warning(
                "bounds %s are read as one (low, high) pair per parameter. For lower and upper bounds, pass "
                "scipy.optimize.Bounds(lower, upper); to silence this, give the pairs in a dict by name",
                rows,
            )


def _are_ends(bounds: Any) -> bool:
    """Whether a list or an array makes sense only as the lower bounds and the upper ones."""
    if not isinstance(bounds, list | np.ndarray) or getattr(bounds, "ndim", 1) == 0 or len(bounds) != 2:
        return False
    if not (rows := _two_by_two(bounds)):
        with contextlib.suppress(TypeError, ValueError):
            return bool((np.array(bounds[0], float) < np.array(bounds[1], float)).all())
        return False
    (a, b), (c, d) = rows
    if a == b < c == d:
        log.warning(
            "bounds %s are read as the lower bounds and the upper ones, since as pairs they would leave nothing to "
            "fit. To silence this, pass scipy.optimize.Bounds(lower, upper)",
            rows,
        )
        return True
    return a < c and b < d and (a > b or c > d)


def curve_bounds(bounds: Any, model: Callable[..., object], p0: Any) -> object:
    """A tuple of two may be SciPy's lower and upper bounds. A list has a pair per parameter, if it can."""
    if isinstance(bounds, Mapping):  # in the model's order, which `popt` and the columns of `jac` are expected to have
        with contextlib.suppress(ValueError, TypeError):
            return {name: bounds[name] for name in inspect.signature(model).parameters if name in bounds} | dict(bounds)
    if _are_ends(bounds):
        bounds = tuple(np.array(part, float).tolist() for part in bounds)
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
