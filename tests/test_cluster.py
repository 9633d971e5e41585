"""Several real nodes on loopback, the files in cluster/, and what Prometheus and a browser see."""

import concurrent.futures
import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from pathlib import Path

import jsonschema
import psutil
import pytest
import ray
import yaml
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy
from support import ROOT, environment, exhaustive, python, quick, rugged, wait_for

import islandopt
from islandopt import WorkerError
from islandopt.api import plugins
from islandopt.cli.parser import parse
from islandopt.executors.ray.internals import exporter_asleep
from islandopt.executors.ray.session import offline
from islandopt.migration import Ring
from islandopt.support import machine
from islandopt.testing import assert_same

FILES, TOKEN = ROOT / "cluster", Path.home() / ".ray" / "auth_token"
DE = {"algorithm": "de", "islands": 6, "population": 8, "migration": Ring(3)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def get(url):
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {TOKEN.read_text().strip()}"})
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)


@contextlib.contextmanager
def running(command, home=None, **options):
    process = subprocess.Popen(command, env=environment(HOME=str(home or Path.home())), text=True, **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=120)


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
def test_ten_preemptions_during_one_evaluation_change_nothing(cluster, tmp_path, caplog):
    """Each node is drained as a cloud does it, while the same point is being evaluated."""
    from ray._raylet import GcsClient
    from ray.core.generated.autoscaler_pb2 import DrainNodeReason

    def f(x):
        if (x == 4).all() and not (tmp_path / "enough").exists():
            (tmp_path / ray.get_runtime_context().get_node_id()).touch()
            time.sleep(300)
        return rugged(x)

    def drain():
        for count in range(10):
            (note,) = wait_for(lambda: list(tmp_path.iterdir()))
            note.unlink()
            (tmp_path / "enough").touch() if count == 9 else None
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
    assert result.recoveries == 10 and result.nfail == 0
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


def test_the_launcher_file_fits_rays_schema():
    schema = json.loads((Path(ray.__file__).parent / "autoscaler" / "ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load((FILES / "ray-cluster.yaml").read_text()), schema)


def test_the_kuberay_and_slurm_files_parse_and_use_real_flags():
    _, job = yaml.safe_load_all((FILES / "kuberay-job.yaml").read_text())
    assert parse(job["spec"]["entrypoint"].split()[1:]).address == "auto"
    assert job["spec"]["rayClusterSpec"]["authOptions"] == {"mode": "token"}
    assert all("--cpus-per-task" in step for step in re.findall(r"srun --.*", (FILES / "slurm.sbatch").read_text()))
    subprocess.run(["bash", "-n", FILES / "slurm.sbatch"], check=True)
    words = (FILES / "slurm.sbatch").read_text().partition("exec islandopt")[2].replace("\\\n", "")
    assert parse(words.replace(" * ", "*").split()).cluster_wait == "300"


@pytest.mark.slow
@pytest.mark.alone
def test_a_job_submitted_to_the_local_cluster_and_a_client_of_it(no_ray, tmp_path):
    ports = free_port(), free_port(), free_port()
    flags = [f"--{name}={port}" for name, port in zip(("port", "dashboard-port", "client-port"), ports, strict=True)]
    (tmp_path / ".ray").symlink_to(TOKEN.parent)
    with running(
        [sys.executable, FILES / "local_cluster.py", *flags], home=tmp_path, stdout=subprocess.PIPE
    ) as process:
        assert any(line.startswith("Ready") for line in process.stdout)
        submit = [FILES / "submit.sh", f"http://127.0.0.1:{ports[1]}", "--json", "--out", "run $1; 'a'"]
        done = subprocess.run(
            submit, env=environment(RAY_AUTH_MODE="token"), capture_output=True, text=True, timeout=600
        )
        code = (
            "import sys, islandopt; islandopt.minimize(sum, [(0, 1)], max_evals=9, address=sys.argv[1], dashboard=True)"
        )
        said = python(code, f"ray://127.0.0.1:{ports[2]}", RAY_AUTH_MODE="token").stderr
    assert f"Ray dashboard: http://127.0.0.1:{ports[1]}" in said
    assert (tmp_path / "islandopt-runs" / "run $1; 'a'" / "result.json").exists(), done.stdout
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(next(line for line in done.stdout.splitlines() if line.startswith('{"x"')))
    assert result["fun"] == pytest.approx(0.012665, rel=1e-3)


@pytest.mark.slow
@pytest.mark.alone
def test_prometheus_and_the_dashboard_see_a_run(no_ray, program, tmp_path, capsys):
    port, seen = free_port(), {}
    panels = json.loads((FILES / "grafana-dashboard.json").read_text())["panels"]
    queries = {panel["title"]: panel["targets"][0]["expr"].replace("$run", ".*") for panel in panels}

    def look(state):
        from islandopt.executors.ray.internals import dashboard_address

        with contextlib.suppress(OSError):
            for title, query in queries.items():
                url = f"http://127.0.0.1:{port}/api/v1/query?{urllib.parse.urlencode({'query': query})}"
                if found := json.load(get(url))["data"]["result"]:
                    seen[title] = found
        if len(seen) == len(queries):
            api = f"{dashboard_address()}/api/v0"
            actors = json.load(get(f"{api}/actors?detail=1"))["data"]["result"]["result"]
            seen["actors"] = [actor for actor in actors if "-worker-" in actor["name"]]
            seen["calls"] = json.load(get(f"{api}/tasks?limit=500"))["data"]["result"]["result"]
            seen["log"] = get(f"{api}/logs/file?actor_id={seen['actors'][0]['actor_id']}&suffix=err").read().decode()
            return True
        time.sleep(0.2)

    config = (FILES / "prometheus.yml").read_text().replace("/tmp/ray", os.environ.get("RAY_TMPDIR", "/tmp") + "/ray")
    (tmp_path / "prometheus.yml").write_text(config)
    (tmp_path / "auth_token").symlink_to(TOKEN)
    command = [program("prometheus"), "--config.file=prometheus.yml", f"--web.listen-address=127.0.0.1:{port}"]
    with running([*command, "--storage.tsdb.path=data"], cwd=tmp_path, stderr=subprocess.DEVNULL):
        result = quick(rugged, workers=2, dashboard=True, callback=look, max_evals=10**7, max_time=180, **DE)
        last = json.load(
            get(f"http://127.0.0.1:{port}/api/v1/query?query=max_over_time(ray_islandopt_evaluations[5m])")
        )
    assert float(last["data"]["result"][0]["value"][1]) == result.nfev
    assert result.stop == "callback", set(queries) - set(seen)
    assert len(seen["Best of each island"]) == 6 and 0 < float(seen["Evaluations"][0]["value"][1]) <= result.nfev
    assert sorted(actor["name"].rpartition("-worker-")[2] for actor in seen["actors"]) == ["0", "1"]
    assert sorted(actor["repr_name"] for actor in seen["actors"]) == ["islands 0 2 4 (de)", "islands 1 3 5 (de)"]
    assert any("advance" in call["name"] for call in seen["calls"]) and "(de): iteration" in seen["log"]
    assert "Ray dashboard: http://127.0.0.1:" in capsys.readouterr().err
    assert_same(result, quick(rugged, callback=lambda state: state.nfev >= result.nfev, max_evals=10**7, **DE))
