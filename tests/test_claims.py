"""Checkpoints on a file system that has no `flock`."""

import errno
import signal
import subprocess
import sys
import textwrap

import pytest
from support import python, quick, rugged, wait_for

import islandopt

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock to lack")

# Each process passes for another node, so none can tell from its id whether another lives.
RUN = """
    import fcntl, os, pathlib, socket, sys, time, numpy as np
    folder, number = pathlib.Path(sys.argv[1]), int(sys.argv[2])

    def flock(*_):
        raise OSError(number, os.strerror(number))

    fcntl.flock, socket.gethostname = flock, lambda: f"node{os.getpid()}"
    import islandopt
    from islandopt.support import claims
    claims.LEASE, calls = 3.0, []

    def f(x):
        calls.append(time.sleep(0.021))
        if sys.argv[3] and len(calls) == 20:
            (folder / "paused").touch()
            while not (folder / "go").exists():
                time.sleep(0.02)
        return float(np.sum(x * x - 3 * np.cos(3 * x - 1)))

    options = {"algorithm": "cmaes", "max_evals": 40, "seed": 1, "recheck": False}
    print(islandopt.minimize(f, [(-5, 5)] * 3, checkpoint=folder / "run", **options).fun, len(calls))
"""


@pytest.fixture
def paused(tmp_path, number):
    command = [sys.executable, "-c", textwrap.dedent(RUN), tmp_path, str(number), "pause"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: (tmp_path / "paused").exists() or process.poll() is not None)
            yield process
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])
def test_a_living_run_keeps_its_folder_and_a_dead_ones_lapses(tmp_path, paused, number):
    assert "is in use by another run; wait" in python(RUN, tmp_path, number, "", check=False).stderr
    paused.kill()
    done = python(RUN, tmp_path, number, "")
    assert done.stdout.split() == [str(quick(rugged, algorithm="cmaes", max_evals=40).fun), "21"]
    assert "earlier run's claim" in done.stderr and not list(tmp_path.glob("run/*.lease"))


@pytest.mark.slow
@pytest.mark.parametrize("number", [errno.ENOLCK])
def test_a_run_that_stood_still_writes_nothing_once_it_is_replaced(tmp_path, paused, number):
    paused.send_signal(signal.SIGSTOP)
    python(RUN, tmp_path, number, "")
    before = {path.name: path.read_bytes() for path in tmp_path.glob("run/[ce]*")}
    (tmp_path / "go").touch()
    paused.send_signal(signal.SIGCONT)
    assert "another run has taken" in paused.communicate(timeout=100)[1]
    assert {path.name: path.read_bytes() for path in tmp_path.glob("run/[ce]*")} == before
    assert islandopt.load(tmp_path / "run").nfev == 40
