"""One process that starts Ray several times."""

import sys

import pytest
from support import python

RUNS_AND_A_SLOW_EXIT = """
import ctypes, pathlib, sys, time, urllib.request
libc = ctypes.CDLL(None)
libc.__cxa_atexit(libc.sleep, ctypes.c_void_p(12), None)  # it runs after the destructors of what is loaded later
import islandopt, ray
from islandopt.executors.ray.session import offline
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

def published(state):
    time.sleep(0.5)
    token = (pathlib.Path.home() / ".ray" / "auth_token").read_text().strip()
    url = f"http://127.0.0.1:{ray.nodes()[0]['MetricsExportPort']}/metrics"
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})
    try:
        return b"ray_islandopt_best" in direct.open(request).read()
    except OSError:
        return False

for starter in sys.argv[1:]:
    if starter == "user":
        with offline():
            ray.init(address="local", num_cpus=1, include_dashboard=False)
        ray.shutdown()
        continue
    options = {"algorithm": "de", "workers": 2, "max_evals": 10**9, "max_time": 120}
    print(islandopt.minimize(sum, [(0, 1)], callback=published, **options).stop)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it delays the exit through glibc")
@pytest.mark.parametrize("starters", [["run", "run"], ["user", "run"]], ids=" then ".join)
def test_each_run_publishes_metrics_and_the_process_exits_cleanly(no_ray, starters):
    assert python(RUNS_AND_A_SLOW_EXIT, *starters).stdout.split() == ["callback"] * starters.count("run")
