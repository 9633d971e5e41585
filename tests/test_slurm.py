"""A real Slurm with one node, in a network of its own that has only loopback."""

import json
import os
import re
import shutil
import subprocess
import tempfile

import pytest
from support import ROOT, environment, wait_for

import islandopt

pytestmark = pytest.mark.slow

SETTINGS = """ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmUser=root
StateSaveLocation={0}
SlurmdSpoolDir={0}
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=ALL Default=YES
"""
DAEMONS = "hostname localhost; ip addr add 127.0.0.2/8 dev lo; slurmctld -D & slurmd -D & wait"


class Slurm:
    def __init__(self, pid, folder):
        self.folder, self._inside = folder, ["nsenter", "--target", str(pid), "--net", "--uts"]
        self.env = environment() | {"SLURM_CONF": str(folder / "slurm.conf"), "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

    def start(self, *words, **options):
        return subprocess.Popen([*self._inside, *words], env=self.env, cwd=self.folder, text=True, **options)

    def __call__(self, *words):
        with self.start(*words, stdout=subprocess.PIPE) as process:
            return process.communicate(timeout=140)[0].strip()

    def drain(self):
        wait_for(lambda: not self("squeue", "--noheader"))


@pytest.fixture
def slurm(tmp_path, program):
    list(map(program, ["slurmctld", "slurmd", "sbatch", "ngspice", "nsenter"]))
    if os.geteuid():
        pytest.skip("Slurm's daemons need root")
    shutil.copytree(ROOT / "examples/ringing", tmp_path, dirs_exist_ok=True)
    (tmp_path / "state").mkdir()
    (tmp_path / "slurm.conf").write_text(SETTINGS.format(tmp_path / "state"))
    apart = ["bash", ROOT / ".ci/loopback", "unshare", "--uts", "sh", "-c", DAEMONS]
    with subprocess.Popen(apart, env=Slurm(0, tmp_path).env, start_new_session=True) as daemons:
        cluster = Slurm(daemons.pid, tmp_path)
        try:
            wait_for((tmp_path / "state/slurmd.pid").exists)
            wait_for(lambda: "idle" in cluster("sinfo"))
            yield cluster
            cluster("scancel", "--partition", "all")
            cluster.drain()
        finally:
            os.killpg(daemons.pid, 9)


def test_a_fit_by_job_arrays_with_a_job_and_a_tell_killed(slurm):
    def submit(trials, first=""):
        script = f"{first}sh run/jobs/$SLURM_ARRAY_TASK_ID/islandopt-job.sh"
        return slurm("sbatch", "--parsable", "--array", ",".join(map(str, trials)), "--wrap", script)

    def ask():
        return json.loads(slurm("islandopt", "ask", "study.toml", "--out", "run", "-n", "8", "--json"))["trials"]

    # Without exec, scancel may end the sleep before its shell, which would then run the job after all.
    job = submit(ask(), "test $SLURM_ARRAY_TASK_ID = 0 && exec sleep 99; ")
    wait_for(lambda: slurm("squeue", "--noheader", "--format", "%i") == f"{job}_0")
    with slurm.start("islandopt", "tell", "run") as telling:
        wait_for(lambda: not (slurm.folder / "run/jobs/2").exists())
        telling.kill()
    slurm("scancel", job)
    assert list(json.loads(slurm("islandopt", "tell", "run", "--json"))["out"]) == ["0"]
    slurm("islandopt", "tell", "run", "--failed", "0")
    for _ in range(9):
        submit(ask())
        slurm.drain()
        assert slurm("islandopt", "tell", "run").startswith("8 read, 0 failed, 0 still out")
    fit = islandopt.load(slurm.folder / "run")
    assert (fit.nfev, fit.nfail) == (80, 1) and fit.x == pytest.approx({"R": 22, "L": 0.012}, rel=0.05)
    assert (slurm.folder / "run/report.html").exists()


def test_sbatch_as_a_step_pays_once_for_each_evaluation_though_the_driver_is_killed(slurm):
    study, job = slurm.folder / "study.toml", f"echo >> {slurm.folder}/paid; sleep 1; ngspice -b ringing.cir"
    step = f'["sbatch", "--wait", "--wrap", "{job}"]\nworkdir = "shared"'
    text = study.read_text().replace("late_peak =", "# late_peak =")  # A job's printed output goes to Slurm's file.
    study.write_text(text.replace('["ngspice", "-b", "ringing.cir"]', step).replace("= 80", "= 8"))

    def paid():
        return (slurm.folder / "paid").read_text().count("\n") if (slurm.folder / "paid").exists() else 0

    with slurm.start(
        "islandopt", "run", "study.toml", "--out", "run", "--threads", "4", "--concurrency", "4"
    ) as driver:
        wait_for(lambda: paid() > 4)
        driver.kill()
    slurm("islandopt", "resume", "run")
    fit = islandopt.load(slurm.folder / "run")
    assert (fit.nfev, fit.nfail, paid()) == (8, 0, 8)


# Designs above 10 print an interim value that looks best, and wait. Told to stop, they end with status 0 after a while.
SOLVER = """trap 'sleep 4; exit 0' TERM
if [ "$1" -gt 10 ]; then echo "mass 0.001"; echo $SLURM_JOB_ID >> {0}/waiting; sleep 99 & wait; exit 0; fi
echo "mass $1"; echo "normal end"
"""
SIZING = """variables.t = { low = 1, high = 20, integer = true }
x0 = [{ t = 15 }, { t = 5 }]
seed = 1
max_evals = 2
on_error = "skip"
"""
IN_LOG = """outputs.mass = { file = "log", pattern = 'mass (\\S+)' }\n"""


def sizing(slurm, settings):
    (slurm.folder / "solver.sh").write_text("#!/bin/sh\n" + SOLVER.format(slurm.folder))
    (slurm.folder / "sizing.toml").write_text(f"{settings}\n{SIZING}")


def cancel_the_waiting_job(slurm, *flags):
    waiting = slurm.folder / "waiting"
    slurm("scancel", *flags, wait_for(lambda: waiting.exists() and waiting.read_text().strip()))


@pytest.mark.parametrize(
    ("command", "more", "reason"),
    [
        ('"sbatch", "--wait"', "workdir = 'shared'", "as CANCELLED"),
        ('"env", "sbatch", "--wait"', "finished = { file = 'log', pattern = 'normal end' }", "without the sign"),
    ],
    ids=["by its state", "by its sign"],
)
def test_a_cancelled_jobs_interim_value_is_not_the_optimum(slurm, command, more, reason):
    sizing(slurm, f'command = [{command}, "--output", "log", "solver.sh", "{{t}}"]\n{IN_LOG}{more}')
    with slurm.start("islandopt", "run", "sizing.toml", "--out", "run"):
        cancel_the_waiting_job(slurm)
    result = islandopt.load(slurm.folder / "run")
    assert (result.fun, result.nfail) == (5, 1) and reason in result.evaluations.error[0]


def test_a_cancelled_job_script_gives_no_value(slurm):
    sizing(slurm, """command = ["sh", "solver.sh", "{t}"]\noutputs.mass = 'mass (\\S+)'\nfinished = 'normal end'""")
    for job in slurm("islandopt", "ask", "sizing.toml", "--out", "run", "-n", "2").split():
        slurm("sbatch", f"{job}/islandopt-job.sh")
    cancel_the_waiting_job(slurm)
    slurm.drain()
    assert json.loads(slurm("islandopt", "tell", "run", "--json", "--failed", "all"))["read"] == [1]
    assert islandopt.load(slurm.folder / "run").fun == 5


def test_a_wrong_partition_ends_the_run_and_a_drained_one_is_waited_for(slurm):
    step = '["sbatch", "--wait", "-p", "wrong", "--output", "log", "--wrap", "echo mass {t}"]'
    sizing(slurm, f"command = {step}\n{IN_LOG}workdir = 'shared'")
    line, study = ["islandopt", "run", "sizing.toml", "--out", "run"], slurm.folder / "sizing.toml"
    with slurm.start(*line, stderr=subprocess.PIPE) as run:
        said = run.communicate(timeout=140)[1]
    assert run.returncode == 1 and "Invalid partition name" in said and "Traceback" not in said
    assert islandopt.load(slurm.folder / "run").nfail == 0
    study.write_text(study.read_text().replace("wrong", "all"))
    slurm("scontrol", "update", "PartitionName=all", "State=DRAIN")
    with slurm.start(*line, stderr=subprocess.PIPE) as run:
        assert any("trying again" in said for said in run.stderr)
        slurm("scontrol", "update", "PartitionName=all", "State=UP")
        run.communicate(timeout=140)
    result = islandopt.load(slurm.folder / "run")
    assert (result.fun, result.nfev, result.nfail) == (5, 2, 0)


def test_the_manuals_array_with_ids_above_slurms_limit(slurm):
    (recipe,) = re.findall(r"```sh\n(# needs a cluster.*?)```", (ROOT / "docs/queues.md").read_text(), re.S)
    study = 'command = ["echo", "{t}"]\nvariables.t = [1, 20]\nalgorithm = "de"\nmax_evals = 1006\nworkdir = "a b"'
    (slurm.folder / "many.toml").write_text(study)
    slurm("islandopt", "ask", "many.toml", "--out", "run", "-n", "1002")
    assert slurm("sh", "-c", recipe).startswith("Submitted")
    slurm.drain()
    assert json.loads(slurm("islandopt", "tell", "run", "--json"))["read"] == [1002, 1003, 1004, 1005]


def test_the_launch_file_starts_ray_in_a_job(slurm):
    sizes = ["--nodes", "1", "--cpus-per-task", "2", "--output", "log"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as own:  # or later tests would look for its cluster
        slurm.env["RAY_TMPDIR"] = own
        slurm("sbatch", *sizes, ROOT / "cluster/slurm.sbatch", "study.toml", "run")
        slurm.drain()
    assert (slurm.folder / "run/result.json").exists(), (slurm.folder / "log").read_text()
    fit = islandopt.load(slurm.folder / "run")
    assert (fit.nfev, fit.setup["workers"]) == (80, 2) and fit.x["R"] == pytest.approx(22, rel=0.02)
