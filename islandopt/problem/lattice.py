"""Values of the discrete variables with which linear constraints can be met."""

import zlib
from collections.abc import Iterator

import numpy as np

from .space import Space
from .variables import Choice

_MOST_STEPS = 200  # of the greedy walk
_MOST_NODES = 500  # of branch and bound. A limit in seconds would make the answer depend on the machine.


class Lattice:
    """For `low <= matrix @ values <= high`, with each variable's value from `least` to `most`."""

    def __init__(
        self, space: Space, matrix: np.ndarray, low: np.ndarray, high: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> None:
        self._matrix, self._low, self._high, self._least, self._most = matrix, low, high, least, most
        self._discrete, self._scales = space.box.integer != 0, space.whole_scales
        self.axes = np.flatnonzero(self._discrete & matrix.any(axis=0) & (least < most))  # those that can help
        self._options = {  # of each numeric choice, in its own order
            j: np.array(variable.options, float)
            for j in self.axes.tolist()
            if isinstance(variable := space.parts[j], Choice)
        }
        self._norms = np.linalg.norm(matrix * (most - least), axis=1) + 1e-300
        self._insoluble = False

    def candidates(self, x: np.ndarray, values: np.ndarray, relaxed: np.ndarray) -> Iterator[np.ndarray]:
        """`x` with other discrete coordinates: a quick guess, and then an exact answer.

        `relaxed` is near its `values`, and meets the constraints as if all variables were continuous.
        """
        yield self._with(x, self._by_steps(relaxed, zlib.crc32(x.tobytes())))
        if not self._insoluble and (found := self._by_branch_and_bound(values)) is not None:
            yield self._with(x, found)

    def _with(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        x = x.copy()
        for j in self.axes.tolist():
            x[j] = np.abs(self._options[j] - values[j]).argmin() if j in self._options else np.rint(values[j]) + 0.0
            x[j] = self._scales[j].coordinate(x[j]) if j in self._scales else x[j]
        return x

    def _nearest(self, j: int, value: float) -> float:
        return self._options[j][np.abs(self._options[j] - value).argmin()] if j in self._options else np.rint(value)

    def _next(self, values: np.ndarray, side: int) -> np.ndarray:
        """The change of each of the axes that leads to its next value on that side; 0 at its end."""
        found = np.clip(values + side, self._least, self._most)
        for j, options in self._options.items():
            beyond = options[side * (options - values[j]) > 0]
            found[j] = beyond[np.argmin(side * beyond)] if len(beyond) else values[j]
        return (found - values)[self.axes]

    def _by_steps(self, relaxed: np.ndarray, seed: int) -> np.ndarray:
        """Round, and then step while that lessens the violation. Of equal steps, the one toward `relaxed` is taken."""
        values, axes = relaxed.copy(), np.tile(self.axes, 2)
        values[self.axes] = [self._nearest(j, relaxed[j]) for j in self.axes.tolist()]
        # Continuous variables may yet take any value, so each sum is a range.
        ends = np.array([self._matrix * (end - relaxed) * ~self._discrete for end in (self._least, self._most)])
        low, high = self._low - ends.max(axis=0).sum(axis=1), self._high - ends.min(axis=0).sum(axis=1)
        shuffled = np.random.default_rng(seed).random(len(axes))  # or ties would always favour the first variable

        def violation(sums: np.ndarray) -> np.ndarray:
            return (np.maximum(np.maximum(low - sums, sums - high), 0) / self._norms).sum(axis=-1)

        for _ in range(_MOST_STEPS):
            if not (now := violation(sums := self._matrix @ values)):
                break
            steps = np.concatenate([self._next(values, 1), self._next(values, -1)])
            after = violation(sums + (self._matrix[:, axes] * steps).T)
            best = np.lexsort((shuffled, np.abs(values[axes] + steps - relaxed[axes]).round(9), after.round(12)))[0]
            if not after[best] < now:
                break
            values[axes[best]] += steps[best]
        return values

    def _by_branch_and_bound(self, values: np.ndarray) -> np.ndarray | None:
        """The least sum of moves, in box widths. The unknowns are the values, their moves, and a switch an option."""
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        n, switches = len(values), sum(map(len, self._options.values()))
        eye, widths = sparse.identity(n), np.where(self._most > self._least, self._most - self._least, 1.0)
        blocks: list[list[object]] = [[self._matrix, None], [eye, -eye], [eye, eye]]
        low, high = [self._low, np.full(n, -np.inf), values], [self._high, values, np.full(n, np.inf)]
        if switches:  # one of a choice's is on, and its value is that option
            picked = sparse.csr_matrix(eye)[list(self._options)]
            weights = sparse.block_diag([options[None] for options in self._options.values()])
            counts = sparse.block_diag([np.ones((1, len(options))) for options in self._options.values()])
            blocks = [*([*row, None] for row in blocks), [picked, None, -weights], [None, None, counts]]
            ends = np.repeat([0.0, 1.0], len(self._options))
            low, high = [*low, ends], [*high, ends]
        whole = self._discrete & self._matrix.any(axis=0) & (self._least < self._most)
        whole[list(self._options)] = False
        found = milp(
            np.concatenate([np.zeros(n), 1 / widths, np.zeros(switches)]),
            integrality=np.concatenate([whole, np.zeros(n), np.ones(switches)]),
            bounds=Bounds(
                np.concatenate([self._least, np.zeros(n + switches)]),
                np.concatenate([self._most, np.full(n, np.inf), np.ones(switches)]),
            ),
            constraints=LinearConstraint(sparse.bmat(blocks), np.concatenate(low), np.concatenate(high)),
            options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.3},
        )
        self._insoluble = found.status == 2
        return None if found.x is None else found.x[:n]
