"""A search space of Ray Tune: nested dicts and lists, with domains for leaves."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, cast

import numpy as np
from ray.tune.search import sample

from ..support.errors import UsageError
from .axes import Axis, Options, Span
from .branches import Branches, Rule
from .tuning import Values

Path = tuple[Hashable, ...]  # the keys that lead to a leaf; an option of a choice is one, by its number

_DEVIATIONS = 3.0  # on each side of a normal domain's mean, within which it is searched
_ON_GRID = 1e-9  # steps


def children(node: object) -> Iterator[tuple[Hashable, object]]:
    if isinstance(node, sample.Categorical):
        yield from enumerate(node.categories)
    elif isinstance(node, Mapping):
        yield from node.items()
    elif type(node) in (list, tuple):
        yield from enumerate(node)  # type: ignore[arg-type]


def name_of(path: Path) -> str:
    return "/".join(map(str, path))


def axes_of(node: object, path: Path = ()) -> dict[Hashable, Axis]:
    """Those inside a choice's options too. A choice's own value is the number of its option."""
    if isinstance(node, Mapping) and set(node) == {"grid_search"}:
        raise UsageError(f"{name_of(path)} is a grid_search, which no searcher takes; make it a tune.choice")
    found: dict[Hashable, Axis] = {}
    if isinstance(node, sample.Categorical):
        ordered = isinstance(Options(node.categories).variable.options[0], int)  # type: ignore[union-attr]
        found[path] = Options(tuple(map(int if ordered else str, range(len(node.categories)))))
    elif isinstance(node, sample.Float | sample.Integer):
        found[path] = _span(node, path)
    elif isinstance(node, sample.Domain) and not node.is_function():
        raise UsageError(f"{name_of(path)} is a {type(node).__name__}, which is none of Tune's own domains")
    for key, child in children(node):
        found |= axes_of(child, (*path, key))
    return found


def branches_of(axes: Mapping[Hashable, Axis]) -> Branches:
    """A parameter inside an option exists only if that option is chosen."""
    found: Branches = {}
    for path in cast(Iterable[Path], axes):
        if length := max((n for n in range(1, len(path)) if path[:n] in axes), default=0):
            choice = cast(Options, axes[path[:length]])
            found[path] = (Rule(path[:length], only=choice.searched(choice.options[cast(int, path[length])])),)
    return found


def _span(domain: Any, path: Path) -> Span:
    sampler, step, low, high = domain.get_sampler(), None, domain.lower, domain.upper
    if isinstance(sampler, sample.Quantized):
        sampler, step = sampler.get_sampler(), sampler.q
    if isinstance(sampler, sample.Normal):
        low, high = sampler.mean - _DEVIATIONS * sampler.sd, sampler.mean + _DEVIATIONS * sampler.sd
    if isinstance(domain, sample.Integer):
        step = step or 1
        high -= step == 1  # Tune includes the upper bound only with a larger step
    else:
        low, high, step = float(low), float(high), step and float(step)
    if step and math.isfinite(high - low):
        low, high = (
            type(step)(f"{steps * step:.15g}" if isinstance(step, float) else steps * step)
            for steps in (math.ceil(low / step - _ON_GRID), math.floor(high / step + _ON_GRID))
        )
    if not -math.inf < low <= high < math.inf:
        raise UsageError(f"{name_of(path)} needs finite bounds with a value between them, not {domain.domain_str}")
    return Span(low, high, isinstance(sampler, sample.LogUniform), step)


def filled(space: Mapping[str, object], values: Values, rng: np.random.Generator) -> dict[str, Any]:
    """The configuration with these values. `sample_from` is called last, with the rest in place."""

    def fill(node: Any, path: Path, config: dict[str, Any] | None) -> Any:
        if isinstance(node, sample.Categorical):
            return fill(node.categories[number := int(values[path])], (*path, number), config)
        if isinstance(node, sample.Function):
            return node if config is None else node.sample(config, random_state=rng)
        if isinstance(node, sample.Domain):
            return values[path]
        if isinstance(node, Mapping):
            return {key: fill(child, (*path, key), config) for key, child in node.items()}
        if type(node) in (list, tuple):
            return type(node)(fill(child, (*path, key), config) for key, child in enumerate(node))
        return node

    config = fill(space, (), None)
    for key, node in space.items():  # in order, so that each sees those before it
        config[key] = fill(node, (key,), config)
    return config


def in_use(node: object, values: Values, path: Path = ()) -> Values:
    """Without the parameters inside options that were not chosen."""
    found: Values = {path: values[path]} if path in values else {}
    for key, child in children(node):
        if not isinstance(node, sample.Categorical) or key == int(values[path]):
            found |= in_use(child, values, (*path, key))
    return found
