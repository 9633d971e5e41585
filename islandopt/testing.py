"""The contract that every algorithm and strategy keeps, as checks for your own tests.

Each raises `AssertionError`, saying what was broken. With `workers=2` it also compares a run on Ray.
"""

import contextlib
import copy
import io
import random
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .api import optimize, plugins
from .api.arguments import Arguments
from .api.goal import Goal
from .api.result import Result
from .migration import Context, IslandView, Move, Ring, Strategy, WorstReplacement

Objective = Callable[[np.ndarray], Any]  # a number, or one for each objective or residual
Bounds = Sequence[tuple[float, float]]


def landscape(x: np.ndarray) -> float:
    """Bumpy, and lowest off centre."""
    return float(np.sum((x - 0.7) ** 2 + 0.3 * np.sin(5 * x)))


def two_objectives(x: np.ndarray) -> tuple[float, float]:
    """`landscape`, and a bowl at the origin."""
    return landscape(x), float(np.sum(x * x))


def _run(options: Mapping[str, object], n_objectives: int) -> Result:
    return optimize.run(Arguments.of(options), Goal(objectives=n_objectives, residuals=_fits(options)))


def _fits(options: Mapping[str, object]) -> bool:
    return getattr(options.get("algorithm"), "needs_residuals", False)


def _value(returned: ArrayLike, fits: bool) -> Any:
    return np.square(returned).sum() if fits else returned


def _expect(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def assert_same(a: Result, b: Result, when: str = "") -> None:
    """Two results are identical, clocks aside."""
    pairs = {name: (a[name], b[name]) for name in ("x", "fun", "nfev", "nit")}
    for table in ("history", "migrations"):
        pairs |= {f"{table}.{c}": (v, b.tables[table][c]) for c, v in a.tables[table].items() if c != "time"}
    if "evaluations" in a.tables and "evaluations" in b.tables:  # as far as both have them: what failed may say more
        mine, theirs = a.tables["evaluations"], b.tables["evaluations"]
        shared = [c for c in mine if c in theirs and c not in ("seconds", "error")]
        pairs |= {f"evaluations.{c}": (np.asarray(mine[c]), np.asarray(theirs[c])) for c in shared}
    for name, (first, second) in pairs.items():
        np.testing.assert_equal(first, second, err_msg=f"{name} differs {when}")


def checked_run(fun: Objective, bounds: Bounds, n_objectives: int = 1, **options: Any) -> Result:
    """Run in this process, and check the result against the calls that were really made."""
    points, values = [], []

    def watched(x: np.ndarray) -> object:
        points.append(x.copy())
        values.append(_value(returned := fun(x), _fits(options)))
        return returned

    generators = random.getstate(), repr(np.random.get_state())
    result = _run({"fun": watched, "bounds": bounds, "progress": False, **options}, n_objectives)
    _expect(generators == (random.getstate(), repr(np.random.get_state())), "a global random generator was used")
    low, high = np.array(bounds, float).T
    _expect(result.nfev == len(points) <= options.get("max_evals", np.inf), "nfev is not the number of calls made")
    _expect(((low <= points) & (points <= high)).all(), "a point outside the bounds was evaluated")
    reported = zip(result.x, result.fun, strict=True) if n_objectives > 1 else [(result.x, result.fun)]
    _expect(
        all(np.array_equal(_value(fun(x), _fits(options)), value) for x, value in reported), "fun is not the value at x"
    )
    _expect(np.min(values, axis=0).flat[0] == np.ravel(result.fun)[0], "fun is not the best value that was returned")
    return result


class _Audit(Strategy):
    """Checks that every row of every island holds the value of its position."""

    every, elites = 2, None

    def __init__(self, fun: Objective) -> None:
        self.fun = fun

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> list[Move]:
        for island in islands:
            for x, f in zip(island.x, island.f, strict=True):
                _expect(np.array_equal(self.fun(x), f), f"island {island.index} holds a value that is not its point's")
        return []


def _check(fun: Objective, bounds: Bounds, n_objectives: int, workers: int, **options: Any) -> None:
    def fresh(**changes: Any) -> dict[str, Any]:
        return {"fun": fun, "bounds": bounds, "progress": False, **copy.deepcopy(options), **changes}

    def run(**changes: object) -> Result:
        return _run(fresh(**changes), n_objectives)

    try:
        whole = checked_run(n_objectives=n_objectives, **fresh())
        assert_same(whole, run(), "between two runs with one seed; draw only from the rng that you are given")
        with tempfile.TemporaryDirectory() as folder:
            run(checkpoint=folder, callback=lambda state: state.nfev > whole.nfev / 2)
            with contextlib.redirect_stderr(io.StringIO()):  # its notice of a stored run
                resumed = run(checkpoint=folder)
            assert_same(whole, resumed, "after a resume; is all state plain data, and in ctx.state?")
        if workers > 1:
            assert_same(whole, run(workers=workers), f"on {workers} workers")
    except RuntimeError as error:
        raise AssertionError(str(error)) from error


def check_algorithm(algorithm: object, workers: int = 1, binary: bool = False) -> None:
    """A true result, exact budgets, one answer a seed, and an exact resume, with migrants arriving."""
    algorithm = plugins.algorithms.create(algorithm)
    fun, n_objectives = (
        (two_objectives, 2)
        if algorithm.multi_objective
        else (two_objectives if algorithm.needs_residuals else landscape, 1)
    )
    bounds = [(0, 1)] * 12 if binary else [(-3.0, 4.0), (2.0, 2.0), (0.0, 1e-3), (-50.0, 1.0)]
    options: dict[str, Any] = {"algorithm": algorithm, "islands": 3, "seed": 1, "integrality": binary}
    options["population"] = max(algorithm.min_population, 6)
    for max_evals in (5, 101):
        checked_run(fun, bounds, n_objectives, max_evals=max_evals, **copy.deepcopy(options))
    migration = [Ring(every=2), WorstReplacement(every=3), _Audit(lambda x: _value(fun(x), algorithm.needs_residuals))]
    _check(fun, bounds, n_objectives, workers, max_evals=997, migration=migration, **options)
    if algorithm.may_be_steady:  # Async mode has it propose while points are out.
        ahead = {"mode": "async", "concurrency": 6 * options["population"], "max_evals": 200, "migration": migration}
        checked_run(fun, bounds, n_objectives, **copy.deepcopy(options | ahead))


def check_strategy(strategy: object, islands: Sequence[int] = (1, 2, 3, 7), workers: int = 1) -> None:
    """Valid moves with true values on any number of islands, one answer a seed, and an exact resume."""
    strategy = plugins.strategies.create(strategy)
    for count in islands:
        options = {"algorithm": "de", "islands": count, "population": 6, "max_iter": max(60, 8 * strategy.every)}
        migration = [strategy, _Audit(landscape)]
        _check(
            landscape,
            [(-3.0, 4.0)] * 4,
            1,
            workers if count == islands[-1] else 1,
            migration=migration,
            seed=1,
            **options,
        )
