"""Checkpoints on a shared disk that has no `flock`, or one that holds only within a node."""

import errno
import gc
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time

import pytest
from support import python, quick, rugged, wait_for

import islandopt
from islandopt.support import claims, leases

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock to lack")

# Each process passes for another node, so none can tell from its id whether another lives.
RUN = """
    import fcntl, os, pathlib, socket, sys, time, numpy as np
    folder, number = pathlib.Path(sys.argv[1]), int(sys.argv[2])

    def flock(*_):
        if number:  # With 0 every lock is granted, as it is to the only process of a node.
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
@pytest.mark.parametrize("number", [0, errno.ENOSYS, errno.ENOLCK, 524])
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


HOLDER = """
    import fcntl, os, pathlib, socket, sys, time
    from islandopt.support import claims
    path, node, skew, claims.LEASE = pathlib.Path(sys.argv[1]), sys.argv[2], float(sys.argv[3]), 1.0
    fcntl.flock = lambda *_: None
    if node:
        socket.gethostname = lambda: node
    os.utime = lambda path, times=None, utime=os.utime: utime(path, (time.time() + skew,) * 2)
    claim = claims.Claim(path)
    claim.take()
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def holder(tmp_path):
    """Starts a process that claims `lock`, and whose `flock` no other process sees."""
    started = []

    def start(node="", skew=0):
        words = [sys.executable, "-c", textwrap.dedent(HOLDER), tmp_path / "lock", node, str(skew)]
        started.append(subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert started[-1].stdout.readline()
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.mark.parametrize("skew", [-3600, 3600])
@pytest.mark.slow
def test_a_lease_holds_and_lapses_whatever_the_other_nodes_clock_says(tmp_path, holder, monkeypatch, skew):
    monkeypatch.setattr(claims, "LEASE", 1.0)
    other, claim = holder("node2", skew), claims.Claim(tmp_path / "lock")
    wait_for(lambda: abs(next(tmp_path.glob("*.lease")).stat().st_mtime - time.time()) > 3000)
    with pytest.raises(BlockingIOError):
        claim.take()
    other.kill()
    wait_for(lambda: other.poll() is not None)
    monkeypatch.setattr(claims, "_LONGEST_PAUSE", 20)
    began = time.monotonic()
    claim.take()
    assert time.monotonic() - began >= 1 and len(list(tmp_path.glob("*.lease"))) == 1
    claim.release()


def test_no_wait_for_a_copied_folder_or_for_a_holder_that_was_killed_on_this_machine(tmp_path, holder, caplog):
    other, copy = holder(), tmp_path / "copy"
    shutil.copytree(tmp_path, copy, ignore=lambda *_: ["copy"])
    claims.Claim(copy / "lock").take()
    other.kill()  # Nobody has waited for it yet, so it is a zombie.
    claims.Claim(tmp_path / "lock").take()
    gc.collect()
    assert "waiting" not in caplog.text and not list(tmp_path.rglob("*.lease"))


def test_of_many_rivals_without_locks_one_at_a_time_has_the_claim(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    monkeypatch.setattr(claims, "_LONGEST_PAUSE", 5)
    count = tmp_path / "count"
    count.write_text("0")

    def add_ones():
        for _ in range(10):
            claim = claims.Claim(tmp_path / "lock")
            while not taken(claim):
                time.sleep(0.001)
            before = int(count.read_text())
            time.sleep(0.001)
            count.write_text(str(before + 1))
            claim.release()

    def taken(claim):
        try:
            claim.take()
        except BlockingIOError:
            return False
        return True

    rivals = [threading.Thread(target=add_ones) for _ in range(6)]
    for rival in rivals:
        rival.start()
    for rival in rivals:
        rival.join()
    assert count.read_text() == "60"


def test_a_lease_of_an_earlier_release_is_respected_until_it_lapses(tmp_path):
    (old := tmp_path / "lock.lease").write_text("4711\nnode7\n")
    watch = leases.Watch(tmp_path / "lock", 0.2)
    assert watch.look() and not watch.saw_life
    os.utime(old, (1, 1))
    assert watch.look() and watch.saw_life
    wait_for(lambda: not watch.look(), 30)
    assert not old.exists()
