"""The Ray actor. It hosts some islands, evaluates points for islands that step in the driver, or runs whole jobs."""

import functools
import math
import os
import pickle
import time
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ... import backends
from ...evaluation.requests import Request, Scored, evaluate_all
from ...evaluation.shipping import Bundle
from ...islands import memory
from ...islands.host import Host
from ...islands.messages import Order, Report
from ...islands.plan import Plan
from ...islands.snapshots import SavedIslands, Snapshot
from ...support import machine, processes, signals
from ...support.environment import restore
from ...support.remote_errors import PackedError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_LOG_EVERY = 5.0  # seconds


class Advance(NamedTuple):
    order: Order
    seconds: float
    snapshot: bool


class Advanced(NamedTuple):
    report: Report
    error: PackedError | None  # taken out of the report
    snapshots: dict[int, Snapshot]


def _packing_errors(method: Callable[Arguments, Value]) -> Callable[Arguments, Value | PackedError]:
    """Return an exception instead of raising it, so that any error from Ray means a lost worker."""

    @functools.wraps(method)
    def guarded(*arguments: Arguments.args, **named: Arguments.kwargs) -> Value | PackedError:
        try:
            return method(*arguments, **named)
        except (Exception, SystemExit) as error:
            return PackedError(error)

    return guarded


def _take_error(carrier: Report | Scored) -> PackedError | None:
    error, carrier.error = carrier.error, None
    return None if error is None else PackedError(error)


class IslandWorker:
    def __init__(self, environment: dict[str, str | None], cpus: float, talk: bool, title: str) -> None:
        restore(environment)
        self._cpus, self._talk, self._logged = cpus, talk, -math.inf
        self._title, self._evaluated = title, 0
        signals.die_on_sigterm(lambda: processes.end_descendants(os.getpid()))

    def __repr__(self) -> str:
        return self._title

    def _say(self, text: str) -> None:
        if self._talk:
            print(time.strftime("%H:%M:%S"), text, flush=True)

    @_packing_errors
    def start(self, bundle: Bundle) -> None:
        """The bundle holds a `Plan`, or whatever whole jobs share."""
        self._shared = bundle.open()
        if isinstance(plan := self._shared, Plan):
            # The objective's own thread pools get what the worker's CPUs leave; BLAS gets one, as everywhere.
            spare = max(int(self._cpus) // plan.threads, 1)
            os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"), OMP_NUM_THREADS=str(spare))
            self.plan, self.backend = plan, backends.create(plan.problem, plan.threads, plan.device, plan.keeping)
            threadpool_limits({"blas": 1, "openmp": spare})

    @_packing_errors
    def load(self, islands: np.ndarray, saved: SavedIslands) -> None:
        if self.plan.device == "cpu":
            memory.require(self.plan, islands, machine.available_memory(), "memory on one worker's node")
        self.host = Host(self.plan, self.backend, islands, saved)
        self._say(f"hosting {title(self.plan, islands)}")

    @_packing_errors
    def advance(self, message: bytes) -> bytes:
        """`Advance` in, `Advanced` out. Both come pickled, as Ray's own way is slow on many small arrays."""
        order, seconds, snapshot = pickle.loads(message)
        self.host.work(order, seconds)
        self.host.settle(math.inf)
        report = self.host.report()
        if error := _take_error(report):
            self._say(error.text)
        if self._talk and time.monotonic() - self._logged > _LOG_EVERY:
            self._log(report)
        snapshots = self.host.save().snapshots if snapshot and not report.torn else {}
        return pickle.dumps(Advanced(report, error, snapshots), pickle.HIGHEST_PROTOCOL)

    def _log(self, report: Report) -> None:
        self._logged = time.monotonic()
        for row, island in enumerate(report.islands.tolist()):
            counters, best = report.counters[row], report.best_scores[row]
            found = f"best {self.plan.problem.sign * best.value:.8g}"
            if best.violation > 0:
                found = (
                    f"no feasible point (least violation {best.violation:.3g})" if best.value < math.inf else "no value"
                )
            self._say(
                f"island {island} ({self.plan.labels[island]}): iteration {counters.iteration}, "
                f"{counters.nfev} evaluations, {found}"
            )

    @_packing_errors
    def snapshot(self) -> dict[int, Snapshot]:
        return self.host.save().snapshots

    @_packing_errors
    def evaluate(self, request: Request, seconds: float) -> list[tuple[Scored, PackedError | None]]:
        found = evaluate_all(self.backend.evaluator, request, seconds)
        self._evaluated += sum(len(scored.scores) for scored in found)
        if time.monotonic() - self._logged > _LOG_EVERY:
            self._logged = time.monotonic()
            self._say(f"{self._evaluated} evaluations made, for islands that step in the driver")
        return [(scored, _take_error(scored)) for scored in found]

    @_packing_errors
    def close(self) -> None:
        """Close what the objective opened."""
        self.backend.close()

    @_packing_errors
    def run(self, function: Callable[[object, object], Value], item: object) -> Value:
        return function(self._shared, item)


def title(plan: Plan, islands: np.ndarray) -> str:
    """Such as "islands 0 2 (de), 1 (cmaes)"."""
    by_algorithm: dict[str, list[str]] = {}
    for island in islands.tolist():
        by_algorithm.setdefault(plan.labels[island], []).append(str(island))
    listed = {label: " ".join(m if len(m) <= 8 else [*m[:6], "...", m[-1]]) for label, m in by_algorithm.items()}
    return "islands " + ", ".join(f"{members} ({label})" for label, members in listed.items())
