"""What only a process inside the cluster can read, through Ray's private parts. `internals` calls these.

Through Ray Client this module travels by value, as the node may lack islandopt. So it imports nothing of ours.
"""

import json
from collections.abc import Mapping

import ray

Round = tuple[float, bool, bool, list[Mapping[str, float]]]  # the fields of `internals.AutoscalerReport`


def dashboard() -> str | None:
    return ray._private.services.get_webui_url_from_internal_kv()


def autoscaler() -> Round | None:
    from ray.autoscaler.v2.utils import is_autoscaler_v2

    return _second_version() if is_autoscaler_v2() else _first_version()


def _first_version() -> Round:
    key = ray._private.ray_constants.DEBUG_AUTOSCALING_STATUS
    status = json.loads(ray._private.worker.global_worker.gcs_client.internal_kv_get(key.encode(), None))
    report = status["autoscaler_report"]
    watching = all(kind == f"node_{node}" for node, kind in report["node_type_mapping"].items())
    kinds = report["node_availability_summary"]["node_availabilities"].values()
    adding = report["pending_nodes"] or report["pending_launches"] or not all(kind["is_available"] for kind in kinds)
    unmet = [bundle for bundle, _ in status["load_metrics_report"]["resource_demand"]]
    return status["time"], not (watching and report["node_type_mapping"]), bool(adding), unmet


def _second_version() -> Round | None:
    from ray.core.generated.autoscaler_pb2 import GetClusterStatusReply

    reply = GetClusterStatusReply.FromString(ray._private.worker.global_worker.gcs_client.get_cluster_status(10))
    state, can_add = reply.autoscaling_state, any(node.instance_id for node in reply.cluster_resource_state.node_states)
    adding = state.pending_instances or state.pending_instance_requests or state.failed_instance_requests
    unmet = [dict(request.resources_bundle) for request in state.infeasible_resource_requests]
    stamp = state.last_seen_cluster_resource_state_version
    return (stamp, can_add, bool(adding), [*unmet]) if stamp or not can_add else None
