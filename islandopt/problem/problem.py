"""A problem, with every argument checked."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .constraints import Constraint
from .expressions import Comparison
from .fidelity import Fidelity, Level
from .formulas import Formula
from .linear import Polytope
from .newton import restore
from .records import is_jitted, is_numeric, record_type, takes_record
from .refuge import Refuge, hold
from .space import MOST_LISTED, Space


@dataclass
class Problem:
    fun: Callable[..., object]
    space: Space
    args: tuple[object, ...] = ()
    constraints: Sequence[Constraint] = field(default_factory=list)
    batched: bool = False
    sign: float = 1.0  # -1 to maximise: everything inside minimises
    objectives: int = 1
    skip_errors: bool = False
    timeout: float | None = None
    retries: int = 0
    equality_tol: float = 1e-6
    residuals: bool = False  # `fun` returns them, and the value is their sum of squares
    jac: Callable[..., object] | bool = False  # True: `fun` returns its derivatives too
    polytope: Polytope | None = None  # trials are moved into it
    screens: Sequence[Constraint] = ()  # a program's own constraints that can be worked out before it is launched
    refuge: Refuge | None = None  # for the kept comparisons
    told: bool = False  # The caller makes the evaluations, so a value counts wherever it was made.
    isolated: bool = False  # `fun` runs in a child process, as it has crashed a worker
    blas_threads: int = 1
    fidelity: Fidelity | None = None

    @cached_property
    def points(self) -> np.ndarray | None:
        """Of a small discrete space: all that the search may evaluate, as they meet the constraints that it keeps."""
        if self.space.size > MOST_LISTED:
            return None
        feasible = self._allows(x := self.space.listed())
        return x[feasible] if feasible.any() else x

    def _allows(self, x: np.ndarray) -> np.ndarray:
        """For each snapped point, whether it meets the linear constraints and the comparisons that are kept."""
        met = hold(self.kept_comparisons, self.space, x)
        return met & self.polytope.holds(self.space.values(x)) if self.polytope else met

    @property
    def kept_comparisons(self) -> list[Comparison]:
        return [c.comparison for c in self.kept if c.comparison]

    @property
    def size(self) -> float:
        """How many points the search may evaluate."""
        return (
            len(self.points)
            if (self.polytope or self.kept_comparisons) and self.points is not None
            else self.space.size
        )

    @cached_property
    def _lists_all(self) -> bool:
        return self.size == self.space.size

    def lists(self, x: np.ndarray) -> bool:
        """Whether the snapped `x` is among the points that `size` counts."""
        return self._lists_all or bool(self._allows(x[None])[0])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "points"}

    @property
    def kept(self) -> list[Constraint]:
        """The constraints with `keep_feasible`."""
        return [constraint for constraint in (*self.constraints, *self.screens) if any(constraint.keep)]

    @property
    def guarded(self) -> bool:
        return bool(self.kept)

    def setting(self, depth: int) -> dict[str, Level]:
        """The keyword that tells the objective its level, if it has levels."""
        return self.fidelity.setting(depth) if self.fidelity else {}

    def g(self, x: np.ndarray, among: Iterable[Constraint] | None = None) -> list[float]:
        """Of the declared constraints, at the snapped `x`."""
        return [value for c in among or self.constraints for value in c(self.point_for(c.function, x), {}, {})]

    def repair(self, x: np.ndarray, equalities: bool = False) -> np.ndarray:
        """The snapped `x`, or a point near it that meets the linear constraints and those with `keep_feasible`.

        With `equalities`, it also meets those that are curved, as it always does a program's.
        """
        x = self.meet_linear(x)
        equalities = equalities or any(c.has_equality and not c.is_linear for c in self.screens)
        with contextlib.suppress(Exception):  # the evaluation meets the same error, and knows what it means
            if equalities or self.forbids(x):
                every = (*self.constraints, *self.screens)
                wanted = [c for c in every if any(c.keep) or c.is_linear or (equalities and c.has_equality)]
                margin = self.equality_tol if any(c.has_equality for c in wanted) else math.inf
                x = restore(lambda point: self.g(point, wanted), x, self.space, margin)
                if self.refuge and self.forbids(x):
                    x = self.refuge.nearest(x)
                    return x if self.forbids(linear := self.meet_linear(x)) else linear
        return x

    def meet_linear(self, x: np.ndarray) -> np.ndarray:
        """The linear part of `repair`. In a small discrete space it cannot fail, as the count of its points needs."""
        x = self.polytope.repair(x) if self.polytope else x
        if (self.polytope or self.kept_comparisons) and not self.lists(x):
            assert self.points is not None
            widths = np.maximum(self.space.high - self.space.low, 1e-300)
            return self.points[np.abs((self.points - x) / widths).sum(axis=1).argmin()].copy()
        return x

    @property
    def repairs(self) -> bool:
        return self.polytope is not None or self.guarded or bool(self.screens)

    def forbids(self, x: np.ndarray) -> bool:
        """Whether the objective may not be called at the snapped `x`."""
        return any(c.forbids(self.point_for(c.function, x)) for c in self.kept)

    @cached_property
    def record(self) -> np.dtype | None:
        return record_type(self.space) if self.space.named else None

    def point_for(self, function: object, x: np.ndarray) -> Any:
        """The snapped `x` as one of the user's functions takes it."""
        point = self.space.decode(x)
        if isinstance(point, dict) and takes_record(function):
            whole = self.space.stand_ins | point  # A record has all of its fields.
            return np.array([tuple(map(whole.__getitem__, self.space.names))], self.record)[0]
        return point

    @property
    def compilable(self) -> bool:
        """Whether the objective and any constraints are compiled, and no Python stands between them and a point."""
        space = self.space
        if self.timeout or self.isolated or self.residuals or self.jac or self.fidelity or self.blas_threads > 1:
            return False
        if space.coarse or space.activity or space.spreads or self.repairs:
            return False
        if any(c.has_equality for c in self.constraints):
            return False
        is_compiled = takes_record if space.named else is_jitted
        if not all(is_compiled(c.function) for c in self.constraints):
            return False
        if isinstance(self.fun, Formula):
            return not self.args and self.objectives == 1
        return not self.batched and is_compiled(self.fun) and is_numeric(space)
