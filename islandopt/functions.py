"""Compiled test functions, each with its box and its optimum.

f = functions.get("rastrigin").shifted(dim=30, seed=1)
islandopt.minimize(f, f.bounds()).fun - f.minimum()
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .problem import formulas
from .support import checks
from .support.errors import UsageError


@dataclass(frozen=True, eq=False, repr=False)
class Function(formulas.Formula):
    """Call it on a point, or on an array of points in rows."""

    name: str
    title: str
    formula: Callable[[np.ndarray], float]
    low: float
    high: float
    best: float | np.ndarray | Callable[[int], np.ndarray] = (
        0.0  # each coordinate of the optimum, or a function of the dimension that finds it
    )
    boxed: bool = False  # the formula falls below its optimum outside the box
    dim: int | None = None  # fixed once shifted or rotated
    data: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __call__(self, x: ArrayLike) -> Any:
        from .evaluation.compiled import compile_formula

        points = np.array(x, float, ndmin=2, order="C")
        self._dim(points.shape[1])
        values = compile_formula(self)(points).value.copy()
        return values if np.ndim(x) == 2 else float(values[0])

    def bounds(self, dim: int | None = None) -> list[tuple[float, float]]:
        return [(self.low, self.high)] * self._dim(dim)

    def argmin(self, dim: int | None = None) -> np.ndarray:
        dim = self._dim(dim)
        return self.best(dim) if callable(self.best) else np.full(dim, self.best)

    def minimum(self, dim: int | None = None) -> float:
        return self(self.argmin(dim))

    def shifted(self, dim: int, seed: int = 0) -> "Function":
        """The same landscape with its optimum at a random place in the middle 80% of the box."""
        return self._moved(dim, seed, rotate=False)

    def rotated(self, dim: int, seed: int = 0) -> "Function":
        """Shifted, and turned at random about the optimum so that the variables interact."""
        return self._moved(dim, seed, rotate=True)

    def _moved(self, dim: int, seed: int, rotate: bool) -> "Function":
        if self.dim is not None:
            raise UsageError(f"{self.name} is already moved; start from the plain function")
        dim, rng = self._dim(dim), np.random.default_rng(checks.whole("seed", seed, 0))
        shift = self.low + (self.high - self.low) * rng.uniform(0.1, 0.9, dim)
        parts: list[ArrayLike] = [
            [self.low, self.high] if self.boxed else [-math.inf, math.inf],
            shift,
            self.argmin(dim),
        ]
        if rotate:
            q, r = np.linalg.qr(rng.normal(size=(dim, dim)))
            parts.append((q * np.sign(np.diag(r))).ravel())
        name = f"{self.name} ({'rotated' if rotate else 'shifted'}, seed {seed})"
        return replace(self, name=name, best=shift, dim=dim, data=np.concatenate(parts))

    def _dim(self, dim: int | None) -> int:
        if self.dim is not None and dim not in (None, self.dim):
            raise UsageError(f"{self.name} has {self.dim} variables, not {dim}")
        return checks.whole("dim", self.dim or dim)

    def __repr__(self) -> str:
        return self.name


def _far_griewank(dim: int) -> np.ndarray:
    """In [300, 600] the corner wins, except in few dimensions, where the cosines still matter."""
    if dim > 12:
        return np.full(dim, 300.0)
    from scipy.optimize import differential_evolution

    box = [(300.0, 300.0 + 2 * math.pi * math.sqrt(j + 1)) for j in range(dim)]
    return differential_evolution(f11, box, strategy="rand1bin", seed=0, tol=1e-12, x0=np.full(dim, 300.0001)).x


sphere = Function("sphere", "Sphere", formulas.sphere, -100, 100)
rosenbrock = Function("rosenbrock", "Rosenbrock", formulas.rosenbrock, -30, 30, 1.0)
rastrigin = Function("rastrigin", "Rastrigin", formulas.rastrigin, -5.12, 5.12)
griewank = Function("griewank", "Griewank", formulas.griewank, -600, 600)
ackley = Function("ackley", "Ackley", formulas.ackley, -32, 32)
schwefel12 = Function("schwefel12", "Schwefel 1.2", formulas.schwefel12, -100, 100)
schwefel = Function("schwefel", "Schwefel 2.26", formulas.schwefel, -500, 500, 420.9687463599821, boxed=True)

# The PGOA paper's thirteen, in its boxes.
f1 = replace(sphere, name="f1")
f2 = Function("f2", "Schwefel 2.22", formulas.schwefel222, -1, 3)
f3 = replace(schwefel12, name="f3")
f4 = Function("f4", "Schwefel 2.21", formulas.schwefel221, -100, 100)
f5 = replace(rosenbrock, name="f5", low=-5, high=10)
f6 = Function("f6", "Sphere about -0.5", formulas.offset_sphere, -100, 100, -0.5)
f7 = Function("f7", "Quartic with noise", formulas.noisy_quartic, -1.28, 1.28)
f8 = replace(schwefel, name="f8")
f9 = replace(rastrigin, name="f9", low=2.56, best=2.984855701039481, boxed=True)
f10 = replace(ackley, name="f10")
f11 = replace(griewank, name="f11", low=300, best=_far_griewank, boxed=True)
f12 = Function("f12", "Penalised 1", formulas.penalized1, -50, 50, -1.0)
f13 = Function("f13", "Penalised 2", formulas.penalized2, -50, 50, 1.0)

FUNCTIONS = {value.name: value for value in list(globals().values()) if isinstance(value, Function)}


def get(name: str) -> Function:
    """The test function of that name."""
    return FUNCTIONS[checks.one_of("function", name, FUNCTIONS)]
