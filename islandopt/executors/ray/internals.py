"""All that we use of Ray's private parts, for want of public ones.

Each is a comfort that a run can do without. If a version of Ray lacks one, or has changed it, the run goes on.
"""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import psutil
import ray

from ...support.environment import restore
from . import reports

log = logging.getLogger("islandopt")

Value = TypeVar("Value")

METRICS_INTERVAL = "RAY_metrics_report_interval_ms"
_NEVER = str(2**31 - 1)  # 25 days
_ANSWER = 20.0  # seconds that the cluster gets to answer through Ray Client


@contextlib.contextmanager
def _optional(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.debug("Ray %s does not give %s: %r", ray.__version__, what, error)


@contextlib.contextmanager
def _replaced(module: str, name: str, replace: Callable[[Any], object]) -> Iterator[None]:
    """For a while, `ray._private.<module>.<name>` is what `replace` makes of it."""
    with contextlib.ExitStack() as undo:
        with _optional(f"{module}.{name}"):
            before = getattr(owner := getattr(ray._private, module), name)
            setattr(owner, name, replace(before))
            undo.callback(setattr, owner, name, before)
        yield


def was_connected() -> bool:
    """Whether anyone has connected this process to Ray before. The thread that listened for errors stays on record."""
    with _optional("its earlier connections"):
        return hasattr(ray._private.worker.global_worker, "listener_thread")
    return False


def exporter_asleep() -> contextlib.AbstractContextManager[None]:
    """Connect so that this process exports no metrics, while the processes that Ray starts still do.

    Ray stops the exporter's thread only after a process's first connection. A later one's runs on, and crashes the
    process if it wakes during the exit.
    """

    def drowsy(connect: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object, **named: object) -> object:
            interval, os.environ[METRICS_INTERVAL] = os.environ.get(METRICS_INTERVAL), _NEVER
            try:
                return connect(*arguments, **named)
            finally:
                restore({METRICS_INTERVAL: interval})

        return call

    return _replaced("worker", "connect", drowsy)


def notices_logged() -> contextlib.AbstractContextManager[None]:
    """Ray prints its notices of many or lost workers to standard output, whatever log_to_driver says."""

    def log_notice(notice: Mapping[str, Sequence[str]], *_: object, **__: object) -> None:
        with _optional("the lines of a notice"):
            log.info("Ray says: %s", "\n".join(notice["lines"]))

    return _replaced("worker", "print_to_stdstream", lambda _: log_notice)


@contextlib.contextmanager
def on_loopback() -> Iterator[None]:
    """Turn off two settings that Ray read from the environment as it was imported."""
    with contextlib.ExitStack() as undo:
        for name in "ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV":
            undo.enter_context(_replaced("ray_constants", name, lambda _: False))
        yield


def through_client() -> bool:
    """Whether this process reaches Ray by a `ray://` address."""
    with _optional("the state of Ray Client"):
        return bool(ray.util.client.ray.is_connected())
    return False


def _in_cluster(report: Callable[[], Value]) -> Value | None:
    with _optional(f"a report of its {report.__name__}"):
        if not through_client():
            return report()
        ray.cloudpickle.register_pickle_by_value(reports)
        return ray.get(ray.remote(num_cpus=0, max_retries=0)(report).remote(), timeout=_ANSWER)
    return None


def dashboard_address() -> str | None:
    address = _in_cluster(reports.dashboard)
    return address and (address if "://" in address else f"http://{address}")


def stop_local() -> None:
    """End the Ray that we started. It holds nothing of value, and its graceful exit would take seconds."""
    family = []
    with _optional("its processes"):
        node = ray._private.worker._global_node
        for entry in (entry for started in node.all_processes.values() for entry in started):
            with contextlib.suppress(psutil.Error):
                family += psutil.Process(entry.process.pid).children(recursive=True)
        kill_all = node.kill_all_processes

        def kill_at_once(*arguments: object, **named: object) -> object:
            with _optional("a quick exit"):
                return kill_all(check_alive=False, allow_graceful=False, wait=True)
            return kill_all(*arguments, **named)

        node.kill_all_processes = kill_at_once
    try:
        ray.shutdown()
    finally:
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(family, timeout=0.2)


class AutoscalerReport(NamedTuple):
    """One round of the autoscaler, as `ray status` reads it."""

    stamp: float  # another in each round
    can_add: bool  # every cluster has an autoscaler, but most only watch
    adding: bool  # it is starting nodes, or trying to
    unmet: list[Mapping[str, float]]  # requests that it has seen, and has no node for


def autoscaler_report() -> AutoscalerReport | None:
    """None if there is none yet, or none can be read."""
    found = _in_cluster(reports.autoscaler)
    return AutoscalerReport(*found) if found else None
