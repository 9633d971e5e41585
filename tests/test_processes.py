"""No process outlives its evaluation or its run. The solvers stand behind a wrapper script, or behind `mpirun`."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from support import environment, exhaustive, quick, wait_for

from islandopt import Command, CommandError
from islandopt.support import platforms, processes

pytestmark = pytest.mark.skipif(platforms.WINDOWS, reason="the launchers are shell scripts")

SOLVER = 'echo $$ >> "$1/solvers"; exec sleep 600\n'
MPIRUN = "mpirun --allow-run-as-root --oversubscribe --mca plm_rsh_agent false --mca btl self -n 2"
LAUNCHERS = {
    "script": 'sh "$1/solver.sh" "$1"; echo 1\n',
    "background": 'setsid sh "$1/solver.sh" "$1" & sleep 600\n',
    "trap": 'trap \'sleep 0.2; touch "$1/cleaned"; exit\' TERM; sh "$1/solver.sh" "$1" & wait\n',
    "deaf": 'trap "" TERM; sh "$1/solver.sh" "$1"\n',
    "mpirun": f'{MPIRUN} sh "$1/solver.sh" "$1"; echo 1\n',
}


class Solvers:
    def __init__(self, folder):
        self.folder = folder
        (folder / "solver.sh").write_text(SOLVER)

    def command(self, script):
        (self.folder / "launch.sh").write_text(script)
        return ["sh", str(self.folder / "launch.sh"), str(self.folder), "{x[0]}"]

    @property
    def started(self):
        path = self.folder / "solvers"
        return list(map(int, path.read_text().split())) if path.exists() else []

    @property
    def alive(self):
        found = []
        for pid in self.started:
            with contextlib.suppress(psutil.NoSuchProcess):
                if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found


@pytest.fixture
def solvers(tmp_path):
    yield (made := Solvers(tmp_path))
    for process in made.alive:
        process.kill()


@pytest.mark.parametrize("launcher", ["script", "background", "trap", pytest.param("deaf", marks=pytest.mark.slow)])
def test_a_time_out_asks_and_then_kills(solvers, launcher):
    with pytest.raises(CommandError, match="timed out"):
        quick(Command(solvers.command(LAUNCHERS[launcher])), eval_timeout=0.5)
    assert solvers.started and not solvers.alive
    assert (solvers.folder / "cleaned").exists() == (launcher == "trap")


def test_a_solver_that_a_finished_launcher_left_behind(solvers):
    script = 'setsid sh "$1/solver.sh" "$1" & until [ -s "$1/solvers" ]; do sleep 0.01; done; echo 1'
    assert quick(Command(solvers.command(script)), max_evals=1).fun == 1
    assert solvers.started and not solvers.alive


@pytest.mark.slow
def test_a_solver_that_a_python_objective_started(solvers):
    words = solvers.command(LAUNCHERS["background"])
    result = quick(lambda x: subprocess.run(words), eval_timeout=1, on_error="skip", max_evals=1)
    assert result.nfail == 1 and solvers.started and not solvers.alive


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "place"),
    [
        ("script", {"threads": 2}),
        ("mpirun", {"workers": 2}),
        exhaustive("mpirun", {"threads": 2}),
        exhaustive("script", {"workers": 2}),
    ],
    ids=str,
)
@pytest.mark.parametrize("ending", ["ctrl-c", "error", "time-out"])
def test_however_a_run_ends(solvers, program, ray_up, launcher, place, ending):
    ranks = 2 if launcher == "mpirun" and program("mpirun") else 1
    fail_beside_it = 'if ! mkdir "$1/first"; then until [ -s "$1/solvers" ]; do sleep 0.05; done; exit 3; fi; '
    command = Command(solvers.command(fail_beside_it * (ending == "error") + LAUNCHERS[launcher]))
    options = {"concurrency": 2, "max_evals": 20, **place}
    if ending == "ctrl-c":

        def press():
            wait_for(lambda: len(solvers.started) >= 2 * ranks)
            os.kill(os.getpid(), signal.SIGINT)

        threading.Thread(target=press, daemon=True).start()
        assert quick(command, **options).stop == "interrupted"
    else:
        with pytest.raises(CommandError, match=r"status 3|timed out"):
            quick(command, eval_timeout=2 if ending == "time-out" else 8, **options)
    assert solvers.started and not solvers.alive


@pytest.mark.slow
@pytest.mark.parametrize("launcher", [exhaustive("script"), "mpirun"])
def test_a_killed_worker_takes_its_solvers_along(solvers, program, ray_up, launcher):
    ranks, seen = 2 if launcher == "mpirun" and program("mpirun") else 1, []
    once = (
        'mkdir "$1/first" || { until [ -e "$1/gone" ]; do sleep 0.05; done; echo 1; exit; }; echo $PPID > "$1/worker"; '
    )

    def kill():
        wait_for(lambda: len(solvers.started) == ranks)
        os.kill(int((solvers.folder / "worker").read_text()), signal.SIGKILL)
        with contextlib.suppress(AssertionError):
            seen.append(wait_for(lambda: not solvers.alive, 20))  # while the run goes on
        (solvers.folder / "gone").touch()

    threading.Thread(target=kill, daemon=True).start()
    result = quick(Command(solvers.command(once + LAUNCHERS[launcher])), workers=2, max_evals=4)
    assert seen and (result.nfev, result.nfail, result.recoveries) == (4, 0, 1)


@pytest.mark.slow
def test_a_killed_driver_takes_its_solvers_along(solvers, program):
    program("mpirun")
    code = f"import islandopt; islandopt.minimize(islandopt.Command({solvers.command(LAUNCHERS['mpirun'])}), [(0, 1)])"
    with subprocess.Popen([sys.executable, "-c", code], env=environment()) as driver:
        wait_for(lambda: len(solvers.started) == 2)
        driver.kill()
    wait_for(lambda: not solvers.alive, 20)


def test_a_driver_killed_just_as_its_solver_starts_leaves_nothing(tmp_path):
    code = """
import os, pathlib, sys
from islandopt.support import processes
processes._watchdog.note_leader = lambda *note: os.kill(os.getpid(), 9)
processes.supervised(["sleep", "600"], pathlib.Path(sys.argv[1])).__enter__()
"""
    (scratch := tmp_path / "scratch").mkdir()
    assert subprocess.run([sys.executable, "-c", code, scratch], env=environment()).returncode == -signal.SIGKILL
    wait_for(lambda: not scratch.exists(), 20)


def test_on_windows_the_wait_is_cut_into_pieces(monkeypatch):
    """There `Popen.wait` is one WaitForSingleObject, and Python sees Ctrl-C only when that returns."""
    child, waits = processes.Child(), []
    with child.start(["sleep", "0.5"]) as process:
        wait = process.wait
        monkeypatch.setattr(process, "wait", lambda timeout=0: waits.append(timeout) or wait(timeout))
        monkeypatch.setattr(platforms, "WINDOWS", True)
        started = time.monotonic()
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(0.15)
        assert time.monotonic() - started >= 0.15 and child.wait(None) == 0
        monkeypatch.undo()
    child.end()
    assert len(waits) > 2 and max(waits) <= 0.1
