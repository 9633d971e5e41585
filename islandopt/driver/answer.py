"""Reading the answer off a run's state."""

import math

import numpy as np

from ..kernels.ranking import non_dominated
from ..problem.space import Point, Points, Space
from .history import Epoch, Table
from .result import RunResult
from .state import RunState

_ENDINGS = {
    "max_evals": "The evaluation budget is spent",
    "max_iter": "The last iteration is done",
    "max_time": "The time is up",
    "target": "The target is reached",
    "callback": "The callback stopped the run",
    "interrupted": "The run was interrupted",
    "error": "The run ended with an error",
    "running": "The run has not ended",
}
NICHE_RADIUS = 0.01  # in box diagonals: closer points count as one optimum


def answer(state: RunState) -> tuple[Point | Points, float | np.ndarray, float]:
    """x, fun and violation, in the user's terms."""
    problem, (x, best) = state.plan.problem, state.archipelago.best
    if problem.objectives == 1:
        return problem.space.decode(x), problem.sign * float(best.value), float(best.violation)
    x, scores = state.archipelago.everything()
    front = non_dominated(scores.array) if best.value < math.inf else np.empty(0, int)
    return problem.space.decode_rows(x[front]), scores.values[front], float(best.violation)


def result(state: RunState, stop: str) -> RunResult:
    archipelago, clock, sign = state.archipelago, state.clock, state.plan.problem.sign
    x, fun, violation = answer(state)
    nfail, nit = int(archipelago.counters.nfail.sum()), state.pacing.iterations(archipelago)
    history, island_history = state.history.tables(Epoch.of(archipelago, nit, clock.elapsed), sign)
    migrations, routes = state.migrations.tables(state.router.names, sign)
    tables = {"history": history, "island_history": island_history, "islands": _islands(state)}
    return RunResult(
        x=x,
        fun=fun,
        nfev=archipelago.nfev,
        nit=nit,
        success=violation == 0 and stop not in ("interrupted", "error", "running"),
        message=_message(state, stop, violation, nfail),
        seed=state.plan.seed,
        stop=stop,
        violation=violation,
        nfail=nfail,
        recoveries=state.losses.recoveries,
        redone=state.losses.redone,
        history_stride=state.history.stride,
        times={"startup": clock.startup, "run": clock.elapsed, "driver": clock.driver, "barrier": state.losses.waited},
        setup=state.setup.description,
        tables={**tables, "migrations": migrations, "routes": routes, "optima": _optima(state)},
    )


def _message(state: RunState, stop: str, violation: float, nfail: int) -> str:
    notes, nfev = [_ENDINGS[stop]], state.archipelago.nfev
    if state.plan.target is not None and stop in ("max_evals", "max_iter", "max_time"):
        notes.append("the target was not reached")
    if not nfev:
        notes.append("nothing was evaluated")
    elif nfail == nfev:
        notes.append(f"no finite value was found: all {nfail} points failed (NaN, inf or an error)")
    elif violation > 0:
        notes.append(f"no feasible point was found, and x is the least violating ({violation:.3g})")
    if 0 < nfail < nfev:
        notes.append(f"{nfail} of {nfev} points failed (NaN, inf or an error)")
    if state.history.stride > 1:
        notes.append(f"the history is thinned to one epoch in {state.history.stride}")
    return "; ".join([*notes, *state.notes]) + "."


def _islands(state: RunState) -> Table:
    archipelago = state.archipelago
    return {
        "island": np.arange(len(archipelago)),
        "algorithm": np.array(state.plan.labels),
        "nfev": archipelago.counters.nfev.copy(),
        "fun": state.plan.problem.sign * archipelago.best_scores.value,
        "violation": archipelago.best_scores.violation.copy(),
        "diversity": archipelago.diversity.copy(),
        "restarts": archipelago.counters.restarts.copy(),
        "seconds": archipelago.seconds.copy(),
    }


def _optima(state: RunState) -> Table:
    archipelago, problem = state.archipelago, state.plan.problem
    x, scores = archipelago.best_x[[archipelago.leader]], archipelago.best_scores[[archipelago.leader]]
    if any(algorithm.niching for algorithm in state.plan.algorithms):
        x, scores = archipelago.everything()
    usable = np.flatnonzero((scores.violation == 0) & (problem.objectives == 1))
    rows = distinct(x, usable[np.argsort(scores.value[usable], kind="stable")], problem.space)
    points = problem.space.decode_rows(x[rows])
    columns = points if isinstance(points, dict) else {f"x{j}": column for j, column in enumerate(points.T)}
    return {
        **{"x_fun" if name == "fun" else name: c for name, c in columns.items()},
        "fun": problem.sign * scores.value[rows],
    }


def distinct(x: np.ndarray, ranked: np.ndarray, space: Space) -> np.ndarray:
    """Of the `ranked` rows, those unusually far from any better row: the rest are on their way to one."""
    width = (space.high - space.low).astype(float)
    points = x[ranked] / np.where(width > 0, width, 1.0) / math.sqrt(space.dim)
    gaps = np.array([np.linalg.norm(points[:i] - p, axis=1).min(initial=math.inf) for i, p in enumerate(points)])
    return ranked[gaps > max(NICHE_RADIUS, 3 * np.median(gaps[1:]))] if len(gaps) > 1 else ranked
