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

from . import plugins
from .api import optimize
from .api.arguments import Arguments
from .api.goal import Goal
from .api.result import Result
from .migration import Context, IslandView, Move, Ring, Strategy, WorstReplacement
from .problem.outcome import Outcome
from .problem.space import Space
from .support.errors import UsageError

_SET_BY_THE_CHECKS = {"migration", "checkpoint", "callback", "mode", "max_time", "noisy", "batched", "args", "known"}

Objective = Callable[[Any], Any]  # a number, or one for each objective or residual
Bounds = Sequence[tuple[float, float]] | Mapping[str, object]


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


def _value(returned: Any, fits: bool) -> Any:
    returned = returned.value if isinstance(returned, Outcome) else returned
    return np.square(returned).sum() if fits else returned


def _expect(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def assert_same(a: Result, b: Result, when: str = "") -> None:
    """Two results are identical, clocks aside."""
    pairs = {name: (a[name], b[name]) for name in ("x", "fun", "nfev", "nit")}
    for table in a.tables.keys() & b.tables.keys() & {"history", "migrations", "lineage", "restarts", "changes"}:
        pairs |= {f"{table}.{c}": (v, b.tables[table][c]) for c, v in a.tables[table].items() if c != "time"}
    if "evaluations" in a.tables and "evaluations" in b.tables:  # as far as both have them: what failed may say more
        mine, theirs = a.tables["evaluations"], b.tables["evaluations"]
        shared = [c for c in mine if c in theirs and c not in ("seconds", "error")]
        pairs |= {f"evaluations.{c}": (np.asarray(mine[c]), np.asarray(theirs[c])) for c in shared}
    for name, (first, second) in pairs.items():
        np.testing.assert_equal(first, second, err_msg=f"{name} differs {when}")


def checked_run(fun: Objective, bounds: Bounds, n_objectives: int = 1, **options: Any) -> Result:
    """Run in this process, and check the result against the calls that were really made."""
    points, values, fits = [], [], _fits(options)
    constrained = bool(options.get("constraints"))  # The least value need not then be the answer.

    def watched(x: Any) -> object:
        nonlocal constrained
        points.append(x.copy())
        values.append(_value(returned := fun(x), fits))
        constrained |= isinstance(returned, Outcome)
        return returned

    generators = random.getstate(), repr(np.random.get_state())
    result = _run({"fun": watched, "bounds": bounds, "progress": False, **options}, n_objectives)
    _expect(generators == (random.getstate(), repr(np.random.get_state())), "a global random generator was used")
    _expect(result.nfev == len(points) <= options.get("max_evals", np.inf), "nfev is not the number of calls made")
    if isinstance(points[0], np.ndarray):
        box = Space(bounds)
        _expect(((box.low <= points) & (points <= box.high)).all(), "a point outside the bounds was evaluated")
    reported = zip(_rows(result.x), result.fun, strict=True) if n_objectives > 1 else [(result.x, result.fun)]
    _expect(all(np.array_equal(_value(fun(x), fits), value) for x, value in reported), "fun is not the value at x")
    firsts = np.reshape(values, (len(values), -1))[:, 0]
    if not constrained and np.isfinite(firsts).any():
        least = firsts[np.isfinite(firsts)].min()
        _expect(least == np.ravel(result.fun)[0], "fun is not the best value that was returned")
    return result


def _rows(x: Any) -> Any:
    """The points of a front."""
    return [dict(zip(x, row, strict=True)) for row in zip(*x.values(), strict=True)] if isinstance(x, dict) else x


class _Audit(Strategy):
    """Checks that every row of every island holds the value of its position."""

    every, elites = 2, None

    def __init__(self, fun: Objective, bounds: Bounds, fits: bool = False) -> None:
        self.objective, self._space, self._fits = fun, Space(bounds), fits

    def migrate(self, islands: Sequence[IslandView], ctx: Context) -> list[Move]:
        for island in islands:
            for x, f in zip(island.x, island.f, strict=True):
                value = _value(self.objective(self._space.decode(x.copy())), self._fits)
                _expect(
                    np.array_equal(value, f) or not np.isfinite(np.append(value, f)).any(),
                    f"island {island.index} holds a value that is not its point's; is each Move's f that of its x?",
                )
        return []


def _check(fun: Objective, bounds: Bounds, n_objectives: int, workers: int, **options: Any) -> None:
    def fresh(**changes: Any) -> dict[str, Any]:
        return {"fun": fun, "bounds": bounds, "progress": False, **copy.deepcopy(options), **changes}

    def run(**changes: object) -> Result:
        return _run(fresh(**changes), n_objectives)

    try:
        whole = checked_run(n_objectives=n_objectives, **fresh())
        first = type(options["migration"][0]).__name__
        _expect(f"{first} was never called" not in whole.message, f"{first} was never called; raise max_evals")
        assert_same(whole, run(), "between two runs with one seed; draw only from the rng that you are given")
        with tempfile.TemporaryDirectory() as folder:
            run(checkpoint=folder, callback=lambda state: state.nfev > whole.nfev / 2)
            with contextlib.redirect_stderr(io.StringIO()):  # its notice of a stored run
                resumed = run(checkpoint=folder)
            assert_same(whole, resumed, "after a resume; is all state plain data, and in ctx.state?")
        if workers > 1:
            assert_same(whole, run(workers=workers), f"on {workers} workers")
    except RuntimeError as error:
        raise AssertionError(str(error.__cause__ if isinstance(error.__cause__, AssertionError) else error)) from error


def check_algorithm(
    algorithm: object,
    workers: int = 1,
    binary: bool = False,
    *,
    fun: Objective | None = None,
    bounds: Bounds | None = None,
    **options: Any,
) -> None:
    """A true result, exact budgets, one answer a seed, and an exact resume, with migrants arriving.

    fun, bounds: a quick problem of your own, without noise, in place of the built-in one.
    options: further arguments of `minimize` for each run, such as `population`; or `n_objectives`.
    """
    algorithm = plugins.algorithms.create(algorithm)
    several = algorithm.multi_objective
    usual = [(0, 1)] * 12 if binary else [(-3.0, 4.0), (2.0, 2.0), (0.0, 1e-3), (-50.0, 1.0)]
    fun, bounds = _problem(
        fun, bounds, options, two_objectives if several or algorithm.needs_residuals else landscape, usual
    )
    n_objectives, longest = options.pop("n_objectives", 1 + several), options.pop("max_evals", 997)
    usual_options = {"islands": 3, "seed": 1, "population": max(algorithm.min_population, 6)}
    options = usual_options | ({"integrality": True} if binary else {}) | options | {"algorithm": algorithm}
    for max_evals in (5, 101):
        checked_run(fun, bounds, n_objectives, max_evals=max_evals, **copy.deepcopy(options))
    migration = [Ring(every=2), WorstReplacement(every=3), _Audit(fun, bounds, algorithm.needs_residuals)]
    migration = [strategy for strategy in migration if not (strategy.blends and Space(bounds).first_bound)]
    _check(fun, bounds, n_objectives, workers, max_evals=longest, migration=migration, **options)
    if algorithm.may_be_steady:  # Async mode has it propose while points are out.
        ahead = {"mode": "async", "concurrency": 6 * options["population"], "max_evals": 200, "migration": migration}
        checked_run(fun, bounds, n_objectives, **copy.deepcopy(options | ahead))


def check_strategy(
    strategy: object,
    islands: Sequence[int] | int = (1, 2, 3, 7),
    workers: int = 1,
    *,
    fun: Objective | None = None,
    bounds: Bounds | None = None,
    **options: Any,
) -> None:
    """Valid actions with true values on any number of islands, one answer a seed, and an exact resume.

    fun, bounds: a quick problem of your own, without noise, in place of the built-in one.
    options: further arguments of `minimize` for each run, such as `algorithm`; or `n_objectives`.
    """
    strategy = plugins.strategies.create(strategy)
    n_objectives = options.pop("n_objectives", 1)
    fun, bounds = _problem(fun, bounds, options, landscape if n_objectives == 1 else two_objectives, [(-3.0, 4.0)] * 4)
    usual = {"algorithm": "de" if n_objectives == 1 else "gde3", "population": 6, "seed": 1}
    if "max_evals" not in options:
        usual["max_iter"] = max(60, 8 * strategy.every)
    islands = [islands] if isinstance(islands, int) else islands
    for count in islands:
        own = usual | options | {"islands": count, "migration": [strategy, _Audit(fun, bounds)]}
        if isinstance(own["algorithm"], list | tuple):
            own["algorithm"] = own["algorithm"][:count]
        _check(fun, bounds, n_objectives, workers if count == islands[-1] else 1, **own)


def _problem(
    fun: Objective | None, bounds: Bounds | None, options: Mapping[str, object], usual: Objective, box: Bounds
) -> tuple[Objective, Bounds]:
    """The author's problem, or else the `usual` one in its `box`."""
    if fun is not None and bounds is None:
        raise UsageError("give the bounds of your fun too")
    for name in options.keys() & _SET_BY_THE_CHECKS:
        raise UsageError(f"the checks cannot take {name}; leave it out")
    return usual if fun is None else fun, box if bounds is None else bounds
