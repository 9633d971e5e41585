"""Runs on several real nodes on loopback, which join, fail and leave."""

import concurrent.futures
import os
import re
import shutil
import sys
import time
from pathlib import Path

import pytest
import ray
from cluster_support import DE, free_port, get
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy
from support import ROOT, exhaustive, python, quick, rugged, wait_for

import islandopt
from islandopt import WorkerError, plugins
from islandopt.executors.ray.failures import STRIKES
from islandopt.executors.ray.internals import exporter_asleep
from islandopt.executors.ray.session import offline
from islandopt.support import machine
from islandopt.testing import assert_same


@pytest.fixture
def cluster(no_ray):
    from ray.cluster_utils import Cluster

    made = Cluster()

    def add(**options):
        with offline():
            return made.add_node(object_store_memory=10**8, include_dashboard=False, **options)

    add(num_cpus=0)
    made.add = add
    yield made
    ray.shutdown()
    made.shutdown()


@pytest.mark.slow
def test_a_removed_node_changes_nothing(cluster):
    nodes = [cluster.add(num_cpus=1) for _ in range(2)]

    def remove(state):
        if state.nfev > 2000 and len(nodes) == 2:
            # Older Rays attach the driver to any node of this machine, and it would die with that one.
            nodes.sort(key=lambda node: node.node_id != ray.get_runtime_context().get_node_id())
            cluster.remove_node(nodes.pop(), allow_graceful=False)
            # It can answer for a moment longer.
            wait_for(lambda: sum("-worker-" in name for name in ray.util.list_named_actors()) == 1)

    result = quick(rugged, address=cluster.address, workers=-1, callback=remove, max_evals=6000, **DE)
    assert_same(result, quick(rugged, max_evals=6000, **DE))
    assert result.recoveries == 1 and not ray.is_initialized()


@pytest.mark.slow
@pytest.mark.parametrize("preemptions", [STRIKES, exhaustive(10)])
def test_preemptions_during_one_evaluation_change_nothing(cluster, tmp_path, caplog, preemptions):
    """Each node is drained as a cloud does it, while the same point is being evaluated. So many crashes end a run."""
    from ray._raylet import GcsClient
    from ray.core.generated.autoscaler_pb2 import DrainNodeReason

    def f(x):
        if (x == 4).all() and not (tmp_path / "enough").exists():
            (tmp_path / ray.get_runtime_context().get_node_id()).touch()
            time.sleep(300)
        return rugged(x)

    def drain():
        for count in range(preemptions):
            (note,) = wait_for(lambda: list(tmp_path.iterdir()))
            note.unlink()
            (tmp_path / "enough").touch() if count == preemptions - 1 else None
            reason, deadline = DrainNodeReason.Value("DRAIN_NODE_REASON_PREEMPTION"), int(time.time() * 1000)
            assert GcsClient(address=cluster.address).drain_node(note.name, reason, b"spot", deadline)[0]
            (node,) = cluster.worker_nodes
            cluster.remove_node(node, allow_graceful=True)
            cluster.add(num_cpus=1)

    options = {"x0": [4, 4, 4], "max_evals": 1000, **DE}
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        run = pool.submit(quick, f, address=cluster.address, cluster_wait=100, **options)
        wait_for(ray.is_initialized)  # so that the driver is on the head node, on any version of Ray
        cluster.add(num_cpus=1)
        drain()
        result = run.result()
    assert_same(result, quick(rugged, **options))
    assert result.recoveries == preemptions and result.nfail == 0
    assert "worker 0 was lost as its node was preempted" in caplog.text


@pytest.mark.slow
@pytest.mark.alone
def test_rays_memory_monitor_is_named(no_ray):
    code = """
        import time, numpy as np, pytest, islandopt

        def greedy(x):
            held = []
            while x[0] == 1 and len(held) < 100:
                held.append(np.ones(5_000_000))
                time.sleep(0.02)
            return x[0]

        options = {"x0": [1], "algorithm": "cmaes", "max_evals": 20, "workers": 2}
        with pytest.raises(islandopt.WorkerError, match="memory monitor killed a worker 4 times.*Ray says: .*memory"):
            islandopt.minimize(greedy, [(0, 1)], **options)
    """
    total = ray._common.utils.get_system_memory()
    used = ray._private.utils.get_used_memory()
    said = python(code, RAY_memory_usage_threshold=str((used + 2e9) / total)).stderr
    assert "was lost as Ray's memory monitor killed it" in said and "crashes" not in said


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_client_that_loses_its_cluster_says_so_and_can_continue_elsewhere(tmp_path):
    code = """
        import socket, sys, time, psutil, pytest, ray, islandopt
        from ray.cluster_utils import Cluster
        from islandopt.executors.ray.session import offline
        from islandopt.testing import assert_same

        cluster = Cluster()
        with offline():
            cluster.add_node(num_cpus=2, include_dashboard=False, ray_client_server_port=int(sys.argv[1]))
        while socket.socket().connect_ex(("127.0.0.1", int(sys.argv[1]))):
            time.sleep(0.2)

        def end_the_cluster(state):
            if state.nfev > 300:
                started = psutil.Process().children(recursive=True)
                for process in started:
                    process.kill()
                psutil.wait_procs(started, 10)

        f, options = lambda x: float(x @ x), {"bounds": [(-1, 1)] * 2, "algorithm": "de", "max_evals": 5000, "seed": 1}
        options["checkpoint"], address = sys.argv[2], f"ray://127.0.0.1:{sys.argv[1]}"
        with pytest.raises(islandopt.WorkerError, match="connection to the Ray cluster was lost") as caught:
            islandopt.minimize(f, workers=2, address=address, callback=end_the_cluster, **options)
        assert not ray.is_initialized() and "also" not in str(getattr(caught.value, "__notes__", ""))
        assert_same(islandopt.minimize(f, **options), islandopt.minimize(f, **{**options, "checkpoint": None}))
    """
    variables = {"RAY_CLIENT_RECONNECT_GRACE_PERIOD": "2", "GRPC_ENABLE_FORK_SUPPORT": "0"}  # see docs/cluster.md
    python(code, str(free_port()), str(tmp_path / "run"), **variables)


@pytest.mark.slow
def test_a_run_starts_on_the_workers_that_are_ready_and_takes_in_the_rest(cluster, tmp_path):
    def noted(x):
        (tmp_path / str(os.getpid())).touch()
        return rugged(x)

    def grow(state):
        if len(cluster.worker_nodes) == 1 and state.nfev > 500:
            cluster.add(num_cpus=1)
        return len(list(tmp_path.iterdir())) == 2

    cluster.add(num_cpus=1)
    options = {"max_evals": 10**8, "record": False, **DE}
    result = quick(noted, address=cluster.address, workers=2, cluster_wait=12, callback=grow, max_time=120, **options)
    assert result.stop == "callback"
    assert_same(result, quick(rugged, callback=lambda state: state.nfev >= result.nfev, **options))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_all_workers_means_those_that_are_ours(cluster):
    def count_workers():
        seen = []

        def look(state):
            seen.append(len(ray.util.list_named_actors()))
            return True

        islandopt.minimize(lambda x: 0.0, [(0, 1)], algorithm="de", workers=-1, callback=look)
        return seen[0]

    @ray.remote(num_cpus=1)
    class Squatter:
        pass

    cluster.add(num_cpus=4)
    with exporter_asleep():
        ray.init(address=cluster.address, namespace="ours")
    ray.get((squatter := Squatter.remote()).__ray_ready__.remote())
    assert count_workers() == 3
    ray.kill(squatter)
    for bundles, own in ([{"CPU": 2}], 2), ([{"CPU": 1}, {"CPU": 1}], 1):  # as Ray Tune places a trial
        group = ray.util.placement_group(bundles)
        inside = PlacementGroupSchedulingStrategy(group, 0, placement_group_capture_child_tasks=True)
        assert ray.get(ray.remote(count_workers).options(num_cpus=own, scheduling_strategy=inside).remote()) == 2
        ray.util.remove_placement_group(group)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [("raise ImportError('gone', name='islandopt')", "cannot import islandopt"), ("", "another version of islandopt")],
)
def test_a_node_without_this_islandopt(cluster, tmp_path, monkeypatch, text, message):
    (tmp_path / "islandopt").mkdir()
    (tmp_path / "islandopt" / "__init__.py").write_text(text)
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        cluster.add(num_cpus=2)
    monkeypatch.setattr(machine, "identity", lambda: ("laptop", ""))
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if Path(folder).absolute() != ROOT])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(WorkerError, match=rf"the node \S+ \(127.0.0.1\) .*{message}") as caught:
        quick(lambda x: 0.0, address=cluster.address, workers=2)
    assert caught.value.result.recoveries == 0


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_last_metrics_outlive_a_driver_that_joined(cluster):
    cluster.add(num_cpus=1)
    code = (
        "import sys, islandopt; islandopt.minimize(sum, [(0, 1)], algorithm='de', max_evals=777, address=sys.argv[1])"
    )
    python(code, cluster.address)
    with exporter_asleep():
        ray.init(address=cluster.address)
    pages = [f"http://127.0.0.1:{node['MetricsExportPort']}/metrics" for node in ray.nodes()]
    last = re.compile(rb"^ray_islandopt_evaluations{.*} 777", re.MULTILINE)
    wait_for(lambda: time.sleep(1) or any(last.search(get(page).read()) for page in pages), 50)


@pytest.mark.slow
def test_local_modules_reach_a_node_that_lacks_them(cluster, tmp_path, monkeypatch):
    from islandopt.executors.ray.pool import WorkerPool

    cluster.add(num_cpus=2)
    folder = tmp_path / "project"
    (folder / "rig_parts").mkdir(parents=True)
    (folder / "rig_parts" / "__init__.py").write_text("")
    (folder / "rig_parts" / "spring.py").write_text("from . import steel\nK = steel.K\n")
    (folder / "rig_parts" / "steel.py").write_text("K = 3.0\n")
    (folder / "rig_late.py").write_text("OFFSET = 2.0\n")
    (folder / "rig.py").write_text(
        "import threading\nfrom rig_parts.spring import K\nLOCK = threading.Lock()\n"
        "def loss(x):\n    import rig_late\n    with LOCK:\n        return K * x[0] ** 2 + rig_late.OFFSET\n"
    )
    loss, spawn = plugins.load(f"{folder}/rig.py:loss"), WorkerPool._spawn
    # Nodes on one machine share its disk, so the files are taken away before any worker starts.
    monkeypatch.setattr(WorkerPool, "_spawn", lambda *a: shutil.rmtree(folder, ignore_errors=True) or spawn(*a))
    assert quick(loss, [(1, 2)], x0=[1], address=cluster.address, workers=2, **DE).fun == 5


@pytest.mark.slow
def test_an_address_with_no_cluster(no_ray):
    with pytest.raises(WorkerError, match=r"no Ray cluster can be joined.*for Ray Client ray://"):
        quick(address=f"127.0.0.1:{free_port()}")
    with pytest.raises(WorkerError, match="that of a dashboard"):
        quick(address=f"http://127.0.0.1:{free_port()}")
    with pytest.raises(WorkerError, match=r"workers=100000, but this machine has \d+ CPUs"):
        quick(workers=100_000)
