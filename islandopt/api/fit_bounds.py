"""The bounds of a fit. SciPy's fits take the lower bounds and the upper ones, where we take a pair per parameter."""

import contextlib
import inspect
import logging
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..support.errors import UsageError

log = logging.getLogger("islandopt")

_AT_A_BOUND = 1e-8  # A parameter within this share of its range from a bound has ended there.
_NOT_P0 = (
    "Unlike in SciPy, the fourth argument is the bounds. For a first guess, write "
    "curve_fit(model, x, y, [(low, high), ...], p0=guess)"
)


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


def _are_numbers(bounds: Any) -> bool:
    """Whether the bounds have the form of SciPy's `p0`, which is its fourth argument."""
    is_flat = isinstance(bounds, tuple | list) or (isinstance(bounds, np.ndarray) and bounds.ndim == 1)
    return is_flat and len(bounds) > 0 and all(isinstance(part, numbers.Real) for part in bounds)


def refuse_a_guess(bounds: Any) -> None:
    """Plain numbers are bounds only if they are one lower and one upper bound, for all parameters."""
    if isinstance(bounds, numbers.Real) or (_are_numbers(bounds) and not (len(bounds) == 2 and bounds[0] < bounds[1])):
        raise UsageError(f"bounds must give each parameter a low and a high end, but they are {bounds}. {_NOT_P0}")


def doubt_about_guess(bounds: Any, found: np.ndarray) -> str | None:
    """Two numbers for two parameters may have been meant as `p0`. The fit then tends to end at one of them."""
    if not (_are_numbers(bounds) and len(found) == len(bounds)):
        return None
    low, high = bounds
    if not any(math.isclose(value, end, abs_tol=_AT_A_BOUND * (high - low)) for value in found for end in bounds):
        return None
    return f"The fit has ended at a bound: ({low:g}, {high:g}) was read as the range of both parameters. {_NOT_P0}."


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
