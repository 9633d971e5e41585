"""All that we use of Ray's private parts, for want of public ones. It is why Ray's version has an upper bound."""

import contextlib
import json
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import psutil
import ray

from ...support.environment import restore

log = logging.getLogger("islandopt")

METRICS_INTERVAL = "RAY_metrics_report_interval_ms"
_NEVER = str(2**31 - 1)  # 25 days


@contextlib.contextmanager
def exporter_asleep() -> Iterator[None]:
    """Connect so that this process exports no metrics, while the processes that Ray starts still do.

    Ray stops the exporter's thread only after a process's first connection. A later one's runs on, and crashes the
    process if it wakes during the exit.
    """

    def connect(*arguments: object, **named: object) -> None:
        interval, os.environ[METRICS_INTERVAL] = os.environ.get(METRICS_INTERVAL), _NEVER
        try:
            before(*arguments, **named)
        finally:
            restore({METRICS_INTERVAL: interval})

    before: Callable[..., None]
    before, ray._private.worker.connect = ray._private.worker.connect, connect
    try:
        yield
    finally:
        ray._private.worker.connect = before


@contextlib.contextmanager
def notices_logged() -> Iterator[None]:
    """Ray prints its notices of many or lost workers to standard output, whatever log_to_driver says."""

    def log_notice(notice: Mapping[str, Sequence[str]], ignore_prefix: bool) -> None:
        log.info("Ray says: %s", "\n".join(notice["lines"]))

    before, ray._private.worker.print_to_stdstream = ray._private.worker.print_to_stdstream, log_notice
    try:
        yield
    finally:
        ray._private.worker.print_to_stdstream = before


@contextlib.contextmanager
def on_loopback() -> Iterator[None]:
    """Turn off two settings that Ray read from the environment as it was imported."""
    constants = ray._private.ray_constants
    flags = {name: getattr(constants, name) for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV")}
    vars(constants).update(dict.fromkeys(flags, False))
    try:
        yield
    finally:
        vars(constants).update(flags)


def dashboard_address() -> str | None:
    address = getattr(ray._private.worker.global_worker.node, "webui_url", None)
    return address and (address if "://" in address else f"http://{address}")


def stop_local() -> None:
    """End the Ray that we started. It holds nothing of value, and its graceful exit would take seconds."""
    node, family = ray._private.worker._global_node, []
    for started in getattr(node, "all_processes", {}).values():
        for entry in started:
            with contextlib.suppress(psutil.Error):
                family += psutil.Process(entry.process.pid).children(recursive=True)
    if node is not None:
        kill_all = node.kill_all_processes
        node.kill_all_processes = lambda **_: kill_all(check_alive=False, allow_graceful=False, wait=True)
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
    """None if there is none yet, or none can be read, as through Ray Client."""
    try:
        from ray.autoscaler.v2.utils import is_autoscaler_v2

        return _second_version() if is_autoscaler_v2() else _first_version()
    except Exception as error:
        log.debug("no report from the autoscaler: %r", error)
        return None


def _first_version() -> AutoscalerReport:
    key = ray._private.ray_constants.DEBUG_AUTOSCALING_STATUS
    status = json.loads(ray._private.worker.global_worker.gcs_client.internal_kv_get(key.encode(), None))
    report = status["autoscaler_report"]
    watching = all(kind == f"node_{node}" for node, kind in report["node_type_mapping"].items())
    kinds = report["node_availability_summary"]["node_availabilities"].values()
    adding = report["pending_nodes"] or report["pending_launches"] or not all(kind["is_available"] for kind in kinds)
    unmet = [bundle for bundle, _ in status["load_metrics_report"]["resource_demand"]]
    return AutoscalerReport(status["time"], not (watching and report["node_type_mapping"]), bool(adding), unmet)


def _second_version() -> AutoscalerReport | None:
    from ray.core.generated.autoscaler_pb2 import GetClusterStatusReply

    reply = GetClusterStatusReply.FromString(ray._private.worker.global_worker.gcs_client.get_cluster_status(10))
    state, can_add = reply.autoscaling_state, any(node.instance_id for node in reply.cluster_resource_state.node_states)
    adding = state.pending_instances or state.pending_instance_requests or state.failed_instance_requests
    unmet = [dict(request.resources_bundle) for request in state.infeasible_resource_requests]
    stamp = state.last_seen_cluster_resource_state_version
    return AutoscalerReport(stamp, can_add, bool(adding), [*unmet]) if stamp or not can_add else None
