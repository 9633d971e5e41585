"""What an actor does: host some islands, evaluate points for islands that step in the driver, or run whole jobs."""

import contextlib
import functools
import math
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ... import backends
from ...evaluation import blas
from ...evaluation.programs.command import Command
from ...evaluation.requests import Request, Scored, as_they_end
from ...evaluation.shipping import Mismatch
from ...islands import memory
from ...islands.host import Host
from ...islands.messages import Order, Report
from ...islands.plan import Plan
from ...islands.snapshots import SavedIslands, Snapshot
from ...problem.space import by_name
from ...support import machine, processes, signals
from ...support.describe import in_words
from ...support.remote_errors import PackedError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_LOG_EVERY, _LOOK_EVERY = 5.0, 0.2  # seconds


class Advance(NamedTuple):
    order: Order
    seconds: float
    snapshot: bool
    foreseen: bool  # It is then passed over, with None for an answer, unless the order before it is carried out.


class Advanced(NamedTuple):
    report: Report
    error: PackedError | None  # taken out of the report
    snapshots: dict[int, Snapshot]


class Fed(NamedTuple):
    results: list[tuple[Scored, PackedError | None]]
    over: list[tuple[int, int]]  # the keys of their points, and of any that an error has left without a result
    going_on: bool  # whether other points are under way


def _packed(error: BaseException) -> PackedError:
    if isinstance(error, ImportError | OSError):  # the node may be the cause
        error.add_note(f"islandopt: that was on the node {machine.identity()[0]}, in the folder {os.getcwd()}")
    return PackedError(error)


def _packing_errors(method: Callable[Arguments, Value]) -> Callable[Arguments, Value | PackedError]:
    """Return an exception instead of raising it, so that any error from Ray means a lost worker."""

    @functools.wraps(method)
    def guarded(*arguments: Arguments.args, **named: Arguments.kwargs) -> Value | PackedError:
        try:
            return method(*arguments, **named)
        except (Exception, SystemExit) as error:
            return _packed(error)

    return guarded


def _take_error(carrier: Report | Scored) -> PackedError | None:
    error, carrier.error = carrier.error, None
    return None if error is None else _packed(error)


class Worker:
    def __init__(self, process: dict[str, Any]) -> None:
        """`process` is from `startup.process`. The shell has set its environment."""
        self._talk, self._share = process["talk"], process["share"]
        self._logged, self._evaluated = -math.inf, 0
        self._carried_out: int | None = None  # the serial number of the host's order, if that is done
        self._fed: dict[tuple[int, int], Request] = {}  # the points that `feed` has yet to answer for
        with contextlib.suppress(OSError):  # another machine may not have it
            os.chdir(process["folder"])
        os.umask(process["umask"])
        getattr(time, "tzset", int)()
        for limit, soft in process["limits"].items():
            import resource

            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(limit, (soft, resource.getrlimit(limit)[1]))
        processes.guard_worker(process["mark"])
        signals.die_on_sigterm(processes.end_own)

    def _say(self, text: str) -> None:
        if self._talk:  # standard error is what the dashboard opens
            print(time.strftime("%H:%M:%S"), text, file=sys.stderr, flush=True)

    @_packing_errors
    def start(self, bundle: bytes) -> list[str] | str:
        """The bundle holds a `Plan`, or whatever whole jobs share. Returns what differs here, or why it cannot run."""
        try:
            self._shared, differences = pickle.loads(bundle).open()
        except ImportError as error:
            return f"cannot import {error.name} ({error}) in {sys.executable}; install it on every node"
        except Mismatch as error:
            return str(error)
        if isinstance(plan := self._shared, Plan):
            self.plan, self.backend = plan, backends.create(plan.problem, plan.threads, plan.device, plan.keeping)
            if self._talk:
                threading.Thread(target=self._log_designs, name="islandopt-designs", daemon=True).start()
            if plan.problem.blas_threads > 1:  # one that loaded later would start with so many
                blas.one_thread()
        threadpool_limits({"blas": 1, "openmp": self._share})
        if (numba := sys.modules.get("numba")) and self._share < numba.config.NUMBA_NUM_THREADS:
            numba.set_num_threads(self._share)
        return differences

    def _log_designs(self) -> None:
        """Each that lasts long enough to be seen."""
        named: set[float] = set()
        while True:
            time.sleep(_LOOK_EVERY)
            under_way = self.backend.evaluator.under_way()
            for x, since in under_way:
                if since not in named and time.monotonic() - since > _LOOK_EVERY / 2:
                    self._say(f"evaluating {in_words(by_name(self.plan.problem.space.decode(x)))}")
                    named.add(since)
            named &= {since for _, since in under_way}

    def _isolate(self, crashes: bool) -> None:
        """Once the objective `crashes` workers, call it in a child process, where a crash is an error to skip."""
        plan, problem = self.plan, self.plan.problem
        if crashes and problem.skip_errors and not (problem.isolated or isinstance(problem.fun, Command)):
            self.backend.close()
            problem.isolated = True
            self.backend = backends.create(problem, plan.threads, plan.device, plan.keeping)

    @_packing_errors
    def load(self, islands: np.ndarray, saved: SavedIslands, crashes: bool, cast: bytes | None) -> None:
        """`cast` is a pickled `Cast`, if that has changed since the start."""
        if cast:
            self.plan = replace(self.plan, **pickle.loads(cast)._asdict())
        self._isolate(crashes)
        if self.plan.device == "cpu":
            memory.require(self.plan, islands, machine.available_memory(), "memory on one worker's node")
        self.host, self._carried_out = Host(self.plan, self.backend, islands, saved), None
        self._say(f"hosting {title(self.plan, islands)}")

    @_packing_errors
    def advance(self, message: bytes) -> bytes | None:
        """`Advance` in, `Advanced` out. Both come pickled, as Ray's own way is slow on many small arrays."""
        order, seconds, snapshot, foreseen = pickle.loads(message)
        if foreseen and self._carried_out != order.serial - 1:
            return None
        self.host.work(order, seconds)
        self.host.settle(math.inf)
        report = self.host.report()
        self._carried_out = report.serial if report.done else None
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
    def evaluate(self, request: Request, seconds: float, crashes: bool) -> list[tuple[Scored, PackedError | None]]:
        self._isolate(crashes)
        return self._counted(list(as_they_end(self.backend.evaluator, request, seconds)))

    @_packing_errors
    def feed(self, points: list[Request], seconds: float, crashes: bool) -> Fed:
        """Start these single points beside those under way. With a thread free, wait only so long for a result."""
        if not self._fed:
            self._isolate(crashes)
        self._fed |= {point.keys()[0]: point for point in points}
        evaluator, found = self.backend.evaluator, list[Scored]()
        while self._fed and not found:
            found = evaluator.evaluate(list(self._fed.values()), time.monotonic() + seconds)
            if len(self._fed) < self.plan.threads:
                break
        over = [key for scored in found for key in scored.request.keys()]  # noqa: SIM118 (it is no dict)
        if any(scored.error is not None for scored in found):  # The run is ending, so nothing is begun again.
            over = [key for key in self._fed if key not in evaluator.begun]
        for key in over:
            del self._fed[key]
        return Fed(self._counted(found), over, bool(self._fed))

    def _counted(self, found: list[Scored]) -> list[tuple[Scored, PackedError | None]]:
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
