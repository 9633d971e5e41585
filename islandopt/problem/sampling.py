"""Designs of experiments: a Latin hypercube, and a sweep of one variable at a time."""

import math
from collections.abc import Mapping

import numpy as np

from .bounds import Declared
from .kinds import Kind
from .space import Space
from .variables import Choice, Integer, Real, Variable

Design = dict[str, object]  # a value for each variable, by name

_DIGITS = 12  # A level is rounded to so many, so that 0.3 does not come out as 0.30000000000000004.


def latin_hypercube(space: Space, n: int, seed: int) -> list[Design]:
    """Each variable's range is cut into `n` slices of equal width on its own scale, and each slice has one design."""
    rng = np.random.default_rng(seed)
    columns = [_stratified(variable, n, rng) for variable in space.variables]
    return [dict(zip(space.names, row, strict=True)) for row in zip(*columns, strict=True)]


def _stratified(variable: Declared, n: int, rng: np.random.Generator) -> list[object]:
    """A kind that has no range, such as an order, is drawn at random."""
    if not isinstance(variable, Kind):
        within = rng.random(n) if isinstance(variable, Real) else 0.5  # Discrete values then get even shares.
        return [_drawn(variable, place) for place in ((rng.permutation(n) + within) / n).tolist()]
    if not variable.fills_box:
        return [variable.drawn(rng) for _ in range(n)]
    columns = [_stratified(part, n, rng) for part in variable.parts]
    return [nested(list(entries), variable.axes or ()) for entries in zip(*columns, strict=True)]


def nested(entries: list[object], axes: tuple[int, ...]) -> list[object]:
    return np.fromiter(entries, object, len(entries)).reshape(axes).tolist()


def sweep(space: Space, centre: Mapping[str, object], n: int) -> list[tuple[str, Design]]:
    """The centre, and then each variable at its other levels. Each design comes with the name of the one it varies."""
    found, inactive = [("", dict(centre))], space.activity.inactive(centre)
    for name, variable in zip(space.names, space.variables, strict=True):
        levels = [] if isinstance(variable, Kind) or name in inactive else _levels(variable, n)
        if len(levels) > 1:
            found += [(name, {**centre, name: level}) for level in levels if level != centre[name]]
    return found


def middle(space: Space) -> Design:
    return {name: middle_of(variable) for name, variable in space.declared.items()}


def middle_of(variable: Declared) -> object:
    if not isinstance(variable, Kind):
        return _level(variable, 0.5)
    if not variable.fills_box:
        return variable.drawn(np.random.default_rng(0))
    return nested([_level(part, 0.5) for part in variable.parts], variable.axes or ())


def _drawn(variable: Variable, place: float) -> object:
    """The value at a `place` between 0 and 1, where each whole number or option has a stretch of its own."""
    if isinstance(variable, Choice):
        return variable.options[int(place * len(variable.options))]
    if isinstance(variable, Integer):
        return round(_between(variable.low - 0.5, variable.high + 0.5, variable.log, place))
    return _between(variable.low, variable.high, variable.log, place)


def _levels(variable: Variable, n: int) -> list[object]:
    """Up to `n` values from one bound to the other; or all options, if they are names."""
    if isinstance(variable, Choice) and not variable.is_numeric:
        return list(variable.options)
    return list(dict.fromkeys(_level(variable, step / (n - 1)) for step in range(n)))


def _level(variable: Variable, place: float) -> object:
    if isinstance(variable, Choice):
        options = sorted(variable.options) if variable.is_numeric else variable.options  # type: ignore[type-var]
        return options[round(place * (len(options) - 1))]
    value = _between(variable.low, variable.high, variable.log, place)
    if isinstance(variable, Integer):
        return round(value)
    return min(max(float(f"{value:.{_DIGITS}g}"), variable.low), variable.high)


def _between(low: float, high: float, log: bool, place: float) -> float:
    value = math.exp(math.log(low) * (1 - place) + math.log(high) * place) if log else low * (1 - place) + high * place
    return min(max(value, low), high)
