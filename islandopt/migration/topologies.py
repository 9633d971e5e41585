"""Who sends to whom. Each function gives, for `n` islands, the list of targets of each island."""

import math
import numbers
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..support import checks
from ..support.errors import UsageError

Adjacency = list[list[int]]


def ring(n: int) -> Adjacency:
    """Each island sends to the next."""
    return _tidy([[(i + 1) % n] for i in range(n)])


def hypercube(n: int) -> Adjacency:
    """Islands whose numbers differ in one bit. Corners that do not exist are left out."""
    return [[i ^ (1 << bit) for bit in range((n - 1).bit_length()) if i ^ (1 << bit) < n] for i in range(n)]


def torus(n: int) -> Adjacency:
    """The four neighbours on the squarest grid that holds `n`, with its edges joined."""
    rows = max(r for r in range(1, math.isqrt(n) + 1) if n % r == 0)
    columns, steps = n // rows, ((0, 1), (0, -1), (1, 0), (-1, 0))
    return _tidy([[(i // columns + r) % rows * columns + (i + c) % columns for r, c in steps] for i in range(n)])


def star(n: int) -> Adjacency:
    """Island 0 exchanges with every other."""
    return [list(range(1, n)), *([0] for _ in range(1, n))]


def full(n: int) -> Adjacency:
    return _tidy([list(range(n))] * n)


def random(n: int, rng: np.random.Generator, degree: int = 2) -> Adjacency:
    """`degree` random rings laid over each other, so that every island is reached."""
    targets: Adjacency = [[] for _ in range(n)]
    for _ in range(degree):
        cycle = rng.permutation(n).tolist()
        for place, island in enumerate(cycle):
            targets[island].append(cycle[(place + 1) % n])
    return _tidy(targets)


NAMED: dict[str, Callable[..., Adjacency]] = {f.__name__: f for f in (ring, hypercube, torus, star, full, random)}


def _tidy(targets: Adjacency) -> Adjacency:
    return [sorted(set(row) - {island}) for island, row in enumerate(targets)]


def normalise(topology: Any) -> Any:
    """A name, a function of `n`, or a dict of targets by island, from any accepted form."""
    if isinstance(topology, str):
        return checks.one_of("topology", topology, NAMED)
    if hasattr(topology, "adj"):  # a networkx graph; nodes that are not 0 .. n-1 are numbered in order
        nodes = list(topology.adj)
        number = {node: node if set(nodes) == set(range(len(nodes))) else i for i, node in enumerate(nodes)}
        return {number[node]: [number[other] for other in topology.adj[node]] for node in nodes}
    if callable(topology):
        return topology
    try:
        rows = topology.items() if isinstance(topology, Mapping) else enumerate(topology)
        return {island: list(targets) for island, targets in rows}
    except TypeError:
        raise UsageError(
            f"topology must be a name, a list of targets for each island, or a graph, not {reprlib.repr(topology)}"
        ) from None


def build(topology: Any, n: int, rng: Callable[[], np.random.Generator]) -> Adjacency:
    """The targets of each of `n` islands in a normalised topology."""
    if isinstance(topology, str):
        return random(n, rng()) if topology == "random" else NAMED[topology](n)
    rows = normalise(topology(n)) if callable(topology) else topology
    for island in (member for source, targets in rows.items() for member in (source, *targets)):
        if not isinstance(island, numbers.Integral) or not 0 <= int(island) < n:
            raise UsageError(f"topology names island {island!r}, but the islands are 0 to {n - 1}; set islands=")
    return _tidy([[int(target) for target in rows.get(island, ())] for island in range(n)])
