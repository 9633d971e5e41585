"""The files in cluster/: launchers, job submission, and the settings of Prometheus and Grafana."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.parse
from pathlib import Path

import jsonschema
import pytest
import ray
import yaml
from cluster_support import DE, FILES, TOKEN, free_port, get
from support import environment, python, quick, rugged

from islandopt.cli.parser import parse
from islandopt.testing import assert_same


@contextlib.contextmanager
def running(command, home=None, **options):
    process = subprocess.Popen(command, env=environment(HOME=str(home or Path.home())), text=True, **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=120)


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
