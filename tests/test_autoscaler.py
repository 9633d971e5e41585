"""Clusters that Ray's own autoscaler grows for a run."""

import contextlib
import json
import socket

import psutil
import pytest
import yaml
from cluster_support import FILES, free_port
from support import exhaustive, python, wait_for

from islandopt.executors.ray.session import offline


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(params=[exhaustive(1), 2], ids=["autoscaler-1", "autoscaler-2"])
def autoscaling(no_ray, request, tmp_path, monkeypatch):
    """Ray's own autoscaler, with no worker node yet. It can start two on this machine, each with a GPU in name."""
    from ray.autoscaler._private.fake_multi_node import node_provider
    from ray.cluster_utils import Cluster

    config, port, head = yaml.safe_load((FILES / "ray-cluster.yaml").read_text()), free_port(), "ray.head.default"
    provider = {"type": "external", "module": f"{node_provider.__name__}.FakeMultiNodeProvider"}
    provider |= dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"), True)
    spot = {"resources": {"CPU": 2, "GPU": 1, "object_store_memory": 10**8}, "min_workers": 0, "max_workers": 2}
    kinds = {head: {"resources": {"CPU": 0}, "max_workers": 0}, "spot": spot}
    config |= {key: [] for key in ("initialization_commands", "head_setup_commands", "worker_setup_commands")}
    config |= {
        "provider": {**provider, "gcs_address": f"127.0.0.1:{port}", "launch_multiple": True},
        "available_node_types": {name: {**kind, "node_config": {}} for name, kind in kinds.items()},
        **{"head_node_type": head, "max_workers": 2, "docker": {}, "file_mounts": {}, "cluster_synced_files": []},
        **{"setup_commands": [], "head_start_ray_commands": [], "worker_start_ray_commands": []},
    }
    (tmp_path / "cluster.json").write_text(json.dumps(config))
    for name, value in (("AUTOSCALER_UPDATE_INTERVAL_S", 2), ("RAY_FAKE_CLUSTER", 1)):
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv("GRPC_ENABLE_FORK_SUPPORT", "0")  # as in local_cluster.py
    monkeypatch.setenv("RAY_enable_autoscaler_v2", str(request.param - 1))
    names = dict.fromkeys(
        ("RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"), node_provider.FAKE_HEAD_NODE_ID
    )
    made, before = Cluster(), set(psutil.Process().children(recursive=True))
    with offline():
        options = {"gcs_server_port": port, "env_vars": {**names, "RAY_NODE_TYPE_NAME": head}}
        options["ray_client_server_port"] = client = free_port()
        made.add_node(num_cpus=0, include_dashboard=False, autoscaling_config=str(tmp_path / "cluster.json"), **options)
    wait_for(lambda: listens(client))  # add_node does not wait for Ray Client's server
    yield made.address, f"ray://127.0.0.1:{client}"
    started = set(psutil.Process().children(recursive=True)) - before
    made.shutdown()
    for process in started:
        with contextlib.suppress(psutil.Error):
            process.kill()


@pytest.mark.slow
def test_a_cluster_that_starts_with_no_workers(autoscaling, tmp_path):
    """In a process of its own, as Ray remembers which autoscaler it has met."""
    code = """
        import logging, sys, pytest, ray, islandopt
        from islandopt.executors import Losses, Placement
        from islandopt.executors.ray.pool import WorkerPool
        from islandopt.executors.ray.room import Room
        from islandopt.executors.ray.session import Session
        from islandopt.executors.ray.startup import Startup
        from islandopt.evaluation import shipping
        from islandopt.testing import assert_same

        logging.basicConfig(stream=sys.stdout)
        ray.init(address=sys.argv[1], log_to_driver=False)
        f, options = lambda x: float(x @ x), {"bounds": [(-1, 1)] * 2, "algorithm": "de", "max_evals": 500, "seed": 1}
        with pytest.raises(islandopt.WorkerError, match=r"2 workers with 1 CPU, 1 licence .* can hold 0"):
            islandopt.minimize(f, workers=2, resources={"licence": 1}, **options)
        assert_same(islandopt.minimize(f, workers=2, **options), islandopt.minimize(f, **options))

        session = Session(Placement(workers=4), cuda=True)  # no GPU is here, so this goes as far as placing workers
        pool = WorkerPool(room := Room(session), Startup(session, shipping.bundle(0, None), 0), [""] * 4, Losses())
        pool.start()
        assert room.resources["GPU"] == 0.5 and ray.cluster_resources()["GPU"] == 2 and pool.ready
    """
    python(code, autoscaling[0])


@pytest.mark.slow
@pytest.mark.alone
def test_a_cluster_grows_for_a_client(autoscaling):
    """The autoscaler's report must reach the client, or any shortage would be refused after a fixed wait."""
    code = """
        import math, sys, pytest, islandopt
        from islandopt.executors.ray import room
        from islandopt.testing import assert_same

        room._SILENCE = math.inf
        f, options = lambda x: float(x @ x), {"bounds": [(-1, 1)] * 2, "algorithm": "de", "max_evals": 500, "seed": 1}
        with pytest.raises(islandopt.WorkerError, match=r"2 workers with 1 CPU, 1 licence .* can hold 0"):
            islandopt.minimize(f, workers=2, resources={"licence": 1}, address=sys.argv[1], **options)
        assert_same(islandopt.minimize(f, workers=2, address=sys.argv[1], **options), islandopt.minimize(f, **options))
    """
    python(code, autoscaling[1])
