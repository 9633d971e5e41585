"""Several real nodes on loopback, the files in cluster/, and what Prometheus and a browser see."""

import contextlib
import json
import logging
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
import pytest
import ray
import yaml
from support import ROOT, environment, quick, rugged, wait_for

from islandopt import WorkerError
from islandopt.api import plugins
from islandopt.cli.parser import parse
from islandopt.executors.ray.session import offline
from islandopt.migration import Ring
from islandopt.testing import assert_same

FILES = ROOT / "cluster"
DE = {"algorithm": "de", "islands": 6, "population": 8, "migration": Ring(3)}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(command, **options):
    process = subprocess.Popen(command, env=environment(), text=True, **options)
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
            cluster.remove_node(nodes.pop(), allow_graceful=False)
            wait_for(lambda: len(ray.util.list_named_actors()) == 1)  # it can answer for a moment longer

    result = quick(rugged, address=cluster.address, workers=-1, callback=remove, max_evals=6000, **DE)
    assert_same(result, quick(rugged, max_evals=6000, **DE))
    assert result.recoveries == 1 and not ray.is_initialized()


@pytest.mark.slow
def test_waiting_for_a_cluster_that_can_grow(cluster, monkeypatch):
    from ray.core.generated.autoscaler_pb2 import ClusterConfig, NodeGroupConfig

    cluster.add(num_cpus=1)
    ray.init(address=cluster.address)
    group = NodeGroupConfig(name="licensed", resources={"CPU": 1, "licence": 1}, max_count=2)
    ray._private.worker.global_worker.gcs_client.report_cluster_config(
        ClusterConfig(node_group_configs=[group]).SerializeToString()
    )  # as the autoscaler does
    with pytest.raises(WorkerError, match=r"3 workers .* can hold 2"):
        quick(workers=3, resources={"licence": 1})

    class Autoscaler(logging.Handler):
        def emit(self, record):
            if "waiting up to" in record.getMessage() and len(cluster.worker_nodes) == 1:
                cluster.add(num_cpus=1, resources={"licence": 1})

    monkeypatch.setattr(logging.getLogger("islandopt"), "handlers", [Autoscaler()])
    assert_same(quick(rugged, resources={"licence": 1}, **DE), quick(rugged, **DE))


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


def test_an_address_with_no_cluster(no_ray):
    with pytest.raises(WorkerError, match="no Ray cluster can be joined"):
        quick(address=f"127.0.0.1:{free_port()}")
    with pytest.raises(WorkerError, match=r"workers=100000, but this machine has \d+ CPUs"):
        quick(workers=100_000)


def test_the_launcher_file_fits_rays_schema():
    schema = json.loads((Path(ray.__file__).parent / "autoscaler" / "ray-schema.json").read_text())
    jsonschema.validate(yaml.safe_load((FILES / "ray-cluster.yaml").read_text()), schema)


def test_the_kuberay_and_slurm_files_parse_and_use_real_flags():
    _, job = yaml.safe_load_all((FILES / "kuberay-job.yaml").read_text())
    assert parse(job["spec"]["entrypoint"].split()[1:]).address == "auto"
    subprocess.run(["bash", "-n", FILES / "slurm.sbatch"], check=True)
    words = (FILES / "slurm.sbatch").read_text().partition("exec islandopt")[2].replace("\\\n", "")
    assert parse(words.replace(" * ", "*").split()).cluster_wait == "300"


@pytest.mark.slow
def test_a_job_submitted_to_the_local_cluster(no_ray):
    ports = free_port(), free_port()
    command = [sys.executable, FILES / "local_cluster.py", f"--port={ports[0]}", f"--dashboard-port={ports[1]}"]
    with running(command, stdout=subprocess.PIPE) as process:
        assert any(line.startswith("Ready") for line in process.stdout)
        submit = [FILES / "submit.sh", f"http://127.0.0.1:{ports[1]}", "--json"]
        done = subprocess.run(
            submit, env=environment(RAY_AUTH_MODE="token"), capture_output=True, text=True, timeout=600
        )
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(next(line for line in done.stdout.splitlines() if line.startswith('{"x"')))
    assert result["fun"] == pytest.approx(0.012665, rel=1e-3)


@pytest.mark.slow
def test_prometheus_and_the_dashboard_see_a_run(no_ray, program, tmp_path, capsys):
    port, token, seen = free_port(), Path.home() / ".ray" / "auth_token", {}
    panels = json.loads((FILES / "grafana-dashboard.json").read_text())["panels"]
    queries = {panel["title"]: panel["targets"][0]["expr"].replace("$run", ".*") for panel in panels}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(url):
        return opener.open(
            urllib.request.Request(url, headers={"Authorization": f"Bearer {token.read_text().strip()}"})
        )

    def look(state):
        from islandopt.executors.ray.session import dashboard_address

        with contextlib.suppress(OSError):
            for title, query in queries.items():
                url = f"http://127.0.0.1:{port}/api/v1/query?{urllib.parse.urlencode({'query': query})}"
                if found := json.load(get(url))["data"]["result"]:
                    seen[title] = found
        if len(seen) == len(queries):
            api = f"{dashboard_address()}/api/v0"
            seen["actors"] = json.load(get(f"{api}/actors?detail=1"))["data"]["result"]["result"]
            seen["calls"] = json.load(get(f"{api}/tasks?limit=500"))["data"]["result"]["result"]
            seen["log"] = get(f"{api}/logs/file?actor_id={seen['actors'][0]['actor_id']}").read().decode()
            return True
        time.sleep(0.2)

    shutil.copy(FILES / "prometheus.yml", tmp_path)
    (tmp_path / "auth_token").symlink_to(token)
    command = [program("prometheus"), "--config.file=prometheus.yml", f"--web.listen-address=127.0.0.1:{port}"]
    with running([*command, "--storage.tsdb.path=data"], cwd=tmp_path, stderr=subprocess.DEVNULL):
        result = quick(rugged, workers=2, dashboard=True, callback=look, max_evals=10**7, max_time=180, **DE)
    assert result.stop == "callback", set(queries) - set(seen)
    assert len(seen["Best of each island"]) == 6 and 0 < float(seen["Evaluations"][0]["value"][1]) <= result.nfev
    assert sorted(actor["name"].rpartition("-worker-")[2] for actor in seen["actors"]) == ["0", "1"]
    assert sorted(actor["repr_name"] for actor in seen["actors"]) == ["islands 0 2 4 (de)", "islands 1 3 5 (de)"]
    assert any("advance" in call["name"] for call in seen["calls"]) and "(de): iteration" in seen["log"]
    assert "Ray dashboard: http://127.0.0.1:" in capsys.readouterr().err
    assert_same(result, quick(rugged, callback=lambda state: state.nfev >= result.nfev, max_evals=10**7, **DE))
