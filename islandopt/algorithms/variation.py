"""Structured and conditional variables as an ask/tell algorithm meets them."""

import numpy as np

from ..problem.kinds import compiled
from ..problem.kinds.base import NUMBER
from ..problem.space import Space

_MOST_OPTIONS = 10  # A whole number that decides on other variables is like a choice if it has at most so many values.


class Variation:
    """Each method that takes points has a row for each, and returns new ones."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.bound = space.bound  # True for the coordinates of orders, subsets and genomes
        self.structured = space.box.kind != NUMBER if space.structured else space.bound  # those and the symbols
        self.is_conditional = bool(space.activity)
        self.switches = np.zeros(space.dim, bool)  # the coordinates whose few values make other variables active
        self.switches[[j for j in space.deciding.tolist() if space.count(j) <= _MOST_OPTIONS]] = True

    def settled(self, x: np.ndarray) -> np.ndarray:
        """With a value of its kind in each block, and the stand-ins of inactive variables."""
        space = self._space
        return x if space.flat else space.settle(space.snap_integers(np.clip(x, space.low, space.high)))

    def valid(self, x: np.ndarray) -> np.ndarray:
        """As `settled`, but only the `bound` coordinates change."""
        return self._space.make_valid(x.copy()) if self.bound.any() else x

    def active(self, x: np.ndarray) -> np.ndarray:
        """For one point: True for each coordinate whose variable exists there."""
        return self._space.active(x)

    def varied(self, x: np.ndarray, mates: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """Crossed with their `mates`; or with none, mutated."""
        from ..kernels import compiler

        space = self._space
        x, mates = (
            space.make_valid(space.snap_integers(np.array(p, float, ndmin=2, order="C")))
            for p in (x, np.empty((0, space.dim)) if mates is None else mates)
        )
        if len(mates) not in (0, len(x)) or x.shape[1:] != (space.dim,) or mates.shape[1:] != (space.dim,):
            raise ValueError(f"points and their mates must be equally many rows of {space.dim} coordinates")
        given = (
            x,
            mates,
            space.box.array.astype(float),
            int(rng.integers(2**62)),
            np.zeros(compiled.move_length(space.dim)),
        )
        compiler.entry(compiled.vary_rows, *given)(*given)
        return space.make_valid(x)

    def squared_gaps(self, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
        """For each way to compare each order or subset: a row for each of `a`, and a column for each of `b`."""
        found = []
        for name, kind in self._space.kinds.items():
            cells = (np.rint(x[:, self._space.blocks[name]]) for x in (a, b))
            for p, q in zip(*map(kind.features, cells), strict=True):
                found.append(np.maximum((p * p).sum(axis=1)[:, None] + (q * q).sum(axis=1) - 2 * p @ q.T, 0.0))
        return found
