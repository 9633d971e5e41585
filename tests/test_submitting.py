"""Submit commands that are refused, lie about a job's end, or run on a disk without locks. See also test_slurm.py."""

import errno
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from support import environment, wait_for

import islandopt
from islandopt import Command, CommandError, WorkerError
from islandopt.evaluation.programs import launch, refusals

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins for the queue are shell scripts")

MASS = {"mass": {"file": "log", "pattern": r"mass (\S+)"}}
FAILED = "sbatch: error: Batch job submission failed: "
POLICY = FAILED + "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
AT_THE_LIMIT = f"sbatch: error: AssocMaxSubmitJobLimit\n{POLICY}"


@pytest.fixture
def tool(tmp_path, monkeypatch):
    """Writes a shell script that comes first on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}/bin{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("HERE", str(tmp_path))
    monkeypatch.setattr(refusals, "_FIRST_PAUSE", 0.01)
    (tmp_path / "bin").mkdir()

    def write(name, text):
        (path := tmp_path / "bin" / name).write_text("#!/bin/sh\n" + textwrap.dedent(text))
        path.chmod(0o755)

    return write


def search(words, **options):
    command = Command(words, outputs=MASS, workdir="shared")
    options = {"max_evals": 3, "seed": 1, "on_error": "skip", "algorithm": "cmaes", **options}
    return islandopt.minimize(command, {"t": (1, 20)}, **options)


@pytest.mark.parametrize(
    ("said", "wait"),
    [
        (AT_THE_LIMIT, refusals.LONG_WAIT),
        (FAILED + "Unable to contact slurm controller (connect failure)", refusals.LONG_WAIT),
        (FAILED + "Required partition not available (inactive or drain)", refusals.LONG_WAIT),
        ("qsub: would exceed queue generic's per-user limit", refusals.LONG_WAIT),
        ("Unable to run job: job rejected: only 50 jobs are allowed per user", refusals.LONG_WAIT),
        (f"sbatch: error: QOSMaxWallDurationPerJobLimit\n{POLICY}", 0),
        (FAILED + "Requested node configuration is not available", 0),
        ("sbatch: unrecognized option '--wiat'", 0),
        ("qsub: Unknown queue", 0),
        ("fast: No such queue. Job not submitted.", 0),
        (FAILED + "Unspecified error", refusals.SHORT_WAIT),
    ],
)
def test_how_long_a_refusal_is_waited_out(said, wait):
    assert refusals.longest_wait(refusals.find("", said, submits=True)) == wait


@pytest.mark.parametrize(
    ("stdout", "stderr"),
    [
        ("", "error: the mesh is invalid"),
        ("Submitted batch job 7", "sbatch: error: a plug-in's advice"),
        ("7.server", "qsub: job was deleted"),
        ("", "sbatch: error: Currently unable to load job state information, retrying: Socket timed out"),
    ],
)
def test_a_job_that_failed_was_not_refused(stdout, stderr):
    assert refusals.find(stdout, stderr, submits=True) is None


@pytest.mark.parametrize(
    ("words", "checkpoint"),
    [(["sbatch", "--wait"], "run"), (["sbatch", "--wait"], None), (["env", "sbatch", "-W"], None)],
)
def test_a_refused_job_is_submitted_again(tool, words, checkpoint):
    refuse = f'case $(grep -c "" "$HERE/calls") in 2|3) echo "{AT_THE_LIMIT}" >&2; exit 1; esac'
    tool("sbatch", f'echo >> "$HERE/calls"; {refuse}; echo "mass $2" > log')
    table = search([*words, "{t}"], checkpoint=checkpoint).evaluations
    assert table.fun.tolist() == table.t.tolist() and Path("calls").read_text() == "\n" * 5


def test_the_wait_for_the_queue_is_not_the_evaluations_time(tool, monkeypatch):
    monkeypatch.setattr(refusals, "_FIRST_PAUSE", 1.1)
    tool("bsub", 'mkdir "$HERE/once" && { echo "Job not submitted." >&2; exit 255; }; sleep 0.05; echo 4')
    assert Command(["bsub", "-K"], timeout=1)({"t": 1.0}) == 4


@pytest.mark.parametrize("said", [FAILED + "Invalid account", AT_THE_LIMIT])
def test_a_refusal_that_lasts_ends_the_run_and_blames_no_design(tool, monkeypatch, said):
    monkeypatch.setattr(refusals, "longest_wait", lambda refusal, real=refusals.longest_wait: real(refusal) / 36_000)
    tool("sbatch", f'echo "{said}" >&2; exit 1')
    with pytest.raises(WorkerError, match="Batch job submission failed") as caught:
        search(["sbatch", "--wait", "{t}"], retries=2, checkpoint="run")
    assert caught.value.result.nfev == 0 and not list(Path("shared").iterdir())


@pytest.mark.parametrize(("state", "fails"), [("TIMEOUT", True), ("COMPLETED", False)])
def test_slurm_is_asked_how_a_job_ended_once_it_has_completed(tool, state, fails):
    tool("sbatch", 'echo "mass 3" > log; echo "41;north"')
    tool("squeue", f'echo "$@" > "$HERE/asked"; mkdir "$HERE/once" && echo COMPLETING || echo {state}')
    command = Command(["sbatch", "--wait", "--parsable"], outputs=MASS)
    if fails:
        with pytest.raises(CommandError, match="job 41 as TIMEOUT"):
            command({"t": 1.0})
    else:
        assert command({"t": 1.0}).value == 3
    assert Path("asked").read_text().endswith("--jobs=41 --clusters=north\n")


@pytest.mark.parametrize("program", ["qsub", "solver"])
def test_status_0_without_the_sign_is_a_failure(tool, monkeypatch, program):
    monkeypatch.setattr(launch, "DISK_LAG", 0.1)
    tool(program, 'echo "mass 0.001" > log')
    with pytest.raises(CommandError, match="nothing in log matches `normal end`"):
        Command([program], outputs=MASS, finished={"file": "log", "pattern": "normal end"})({"t": 1.0})


def test_the_sign_may_come_from_any_step(tool):
    assert Command([["echo", "normal end"], ["echo", "{t}"]], finished="normal end")({"t": 2.0}) == 2


@pytest.mark.parametrize(
    ("line", "advice"),
    [("qsub j", "-W block=true"), ("qsub -sync y j", None), ("bsub j", "-K"), ("sbatch --wait-all-nodes=1", "--wait")],
)
def test_a_submit_command_that_would_not_wait_is_warned_of(tool, caplog, line, advice):
    tool(line.split()[0], 'echo "mass 1" > log')
    search(line, max_evals=1)
    assert f"give it {advice}" in caplog.text if advice else "give it" not in caplog.text


def test_a_time_out_ends_a_detached_submit_command(tool):
    psutil = pytest.importorskip("psutil")
    tool("qsub", 'echo $$ > "$HERE/pid"; exec sleep 60')
    assert search(["qsub", "-sync", "y"], max_evals=1, eval_timeout=1, checkpoint="run").nfail == 1
    process = int(Path("pid").read_text())
    wait_for(lambda: not psutil.pid_exists(process) or psutil.Process(process).status() == "zombie", 20)


NODE = """
import socket, sys
from islandopt.cli import main
node = sys.argv.pop(1)
socket.gethostname = lambda: node
sys.exit(main())
"""
STUDY = """command = ["qsub", "-sync", "y", "{t}"]
outputs.mass = { file = "log", pattern = 'mass (\\S+)' }
variables.t = [1, 20]
workdir = "shared"
max_evals = 2
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, errno.ENOSYS], ids=["flock within a node", "no flock"])
def test_a_job_is_paid_for_once_when_its_run_is_resumed_on_another_node(tool, program, number):
    Path("flock.c").write_text(f"#include <errno.h>\nint flock(int f, int how) {{ return -!!(errno = {number}); }}")
    subprocess.run([program("cc"), "-shared", "-fPIC", "-o", "flock.so", "flock.c"], check=True)
    tool("qsub", 'echo >> "$HERE/paid"; until test -f "$HERE/go"; do sleep 0.1; done; echo "mass $3" > log')
    Path("s.toml").write_text(STUDY)
    on, env = [sys.executable, "-c", NODE], environment(LD_PRELOAD=os.path.abspath("flock.so"))
    try:
        with subprocess.Popen([*on, "node1", "run", "s.toml", "--out", "run"], env=env) as first:
            wait_for(lambda: Path("paid").exists() or first.poll() is not None)
            first.terminate()
        for claim in Path("shared").glob("*/*/claim.*.lease"):
            pytest.fail(f"the stopped run has left {claim}")
        with subprocess.Popen([*on, "node2", "resume", "run"], env=env) as second:
            wait_for(lambda: list(Path("shared").glob("*/*/claim.*.lease")) or second.poll() is not None)
            time.sleep(4)  # It takes the submitter's next renewal to show that the job is still waited for.
            Path("go").touch()
    finally:
        Path("go").touch()
    result = islandopt.load("run")
    assert (second.returncode, result.nfev, result.nfail, Path("paid").read_text()) == (0, 2, 0, "\n\n")


@pytest.mark.slow
def test_the_jobs_of_a_killed_async_run_are_collected(tool):
    """The first five end at once, in any order. The four that follow are in the queue when the run is killed."""
    tool(
        "qsub",
        """
        echo $3 >> "$HERE/paid"
        if test $(grep -n -m1 -Fx $3 "$HERE/paid" | cut -d: -f1) -gt 5; then
            until test -f "$HERE/go"; do sleep 0.1; done
        fi
        echo "mass $3" > log
        """,
    )
    Path("s.toml").write_text(STUDY.replace("max_evals = 2", 'max_evals = 12\nmode = "async"\nthreads = 4'))
    command = [sys.executable, "-m", "islandopt", "run", "s.toml", "--out", "run", "--algorithm", "bayes"]

    def paid():
        return sorted(map(float, Path("paid").read_text().split())) if Path("paid").exists() else []

    with subprocess.Popen(command, env=environment()) as first:
        try:
            wait_for(lambda: len(paid()) > 5 and len(islandopt.load("run").evaluations) == 5)
        finally:
            first.kill()
            Path("go").touch()
    subprocess.run(command, env=environment(), check=True)
    assert sorted(islandopt.load("run").evaluations.fun) == paid() and len(paid()) == 12
