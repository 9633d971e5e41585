"""`islandopt ask` and `tell`, points that were not asked for, and jobs that outlive a killed driver."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import environment, python, wait_for

import islandopt
from islandopt import UsageError
from islandopt.cli import main
from islandopt.evaluation.programs import finished

SOLVER = '{ for (t = 1; t <= 5; t++) print t, t * ($1 - 1) ^ 2 > "out"; print "all done" }\n'
STUDY = """command = ["awk", "-f", "solver.awk", "deck"]
templates = ["deck"]
objective = "last(y)"
outputs.y = { file = "out", column = 2 }
variables.a = [-5, 5]
seed = 1
max_evals = 12
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(finished, "_QUIET", 0.01)
    monkeypatch.setattr("islandopt.monitor.report.page", lambda result: f"a page about {result.nfev}")
    for name, text in {"s.toml": STUDY, "deck": "@a@\n", "solver.awk": SOLVER}.items():
        Path(name).write_text(text)

    def call(line, status=0):
        capsys.readouterr()
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else json.loads(printed.out) if "--json" in line else printed.out

    return call


def by_hand(folder):
    with open(f"{folder}/stdout.txt", "w") as printed:
        subprocess.run(["awk", SOLVER, "deck"], cwd=folder, stdout=printed, check=True)


def by_script(folder):
    subprocess.run(["sh", f"{folder}/islandopt-job.sh"], check=False)


def stored():
    return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}


@pytest.mark.parametrize("run", [by_hand, by_script])
def test_rounds_until_the_budget_is_spent(cli, run):
    while folders := cli("ask s.toml --out run -n 4").split():
        list(map(run, folders))
        assert cli("tell run").startswith("4 read, 0 failed, 0 still out")
    table, result = pd.read_csv("run/evaluations.csv"), islandopt.load("run")
    assert len(table) == 12 and table.fun.tolist() == pytest.approx(
        (5 * (table.a - 1) ** 2).tolist(), rel=1e-5, abs=1e-9
    )
    assert float(Path("run/kept/best/deck").read_text()) == result.x["a"] == pytest.approx(1, abs=0.01)
    before = stored()
    assert cli("tell run").startswith("0 read") and stored() == before and Path("run/report.html").exists()


def test_half_written_outputs_are_not_results(cli):
    folders = list(map(Path, cli("ask s.toml --out run -n 7").split()))
    list(map(by_hand, folders[:6]))
    (folders[2] / "out").write_text((folders[2] / "out").read_text()[:-2])
    (folders[3] / "out").write_text("1 0.5\n2 1\n")
    (folders[4] / "islandopt-status.txt").write_text("running\n")
    with open(folders[5] / "out", "a"):
        told = cli("tell run --json")
    assert told["read"] == [0, 1] and told["out"] == {
        "2": "out ends in the middle of a line",
        "3": "y has 2 rows, where the others have 5",
        "4": "it has started, and not ended",
        "5": "out is still being written",
        "6": "there is no out",
    }
    told = cli(f"tell run --json --failed {folders[6]} 2 --finished 4")
    assert (told["read"], list(told["failed"]), list(told["out"])) == ([4, 5], ["2", "6"], ["3"])
    assert "there is no trial 9" in cli("tell run --failed 9", 2)


def test_a_sign_says_that_a_job_has_finished(cli):
    Path("s.toml").write_text(STUDY + "finished = 'all done'")
    first, second = cli("ask s.toml --out run -n 2").split()
    by_hand(first), by_hand(second), Path(second, "stdout.txt").write_text("iterating\n")
    assert cli("tell run --json")["out"] == {"1": "nothing in stdout.txt matches `all done`"}


def test_a_job_that_ends_well_without_its_sign_is_an_error_unless_it_is_vouched_for(cli):
    Path("s.toml").write_text(STUDY + "finished = 'converged'")
    by_script(cli("ask s.toml --out run").strip())
    assert "nothing in stdout.txt matches `converged`" in cli("tell run --json", 1)["out"]["0"]
    assert cli("tell run --json --finished 0")["read"] == [0]


def test_failing_all_reads_the_finished_jobs_first(cli):
    folders = cli("ask s.toml --out run -n 4").split()
    by_script(folders[0]), by_hand(folders[3]), Path(folders[1], "islandopt-status.txt").write_text("running\n")
    told = cli("tell run --json --failed all")
    assert (told["read"], list(told["failed"]), told["out"]) == ([0, 3], ["1", "2"], {})


@pytest.mark.slow
@pytest.mark.parametrize("which", ["all", "0 1 2"])
def test_a_failed_job_that_may_still_run_keeps_its_directory(cli, caplog, which):
    scripted, unscripted, unstarted = map(Path, cli("ask s.toml --out run -n 3").split())
    (scripted / "islandopt-status.txt").write_text("running\n"), (unscripted / "out").write_text("1 0.")
    assert "awk was declared failed with `islandopt tell --failed`" in cli(f"tell run --failed {which}")
    assert f"job 0 was not seen to end, so its directory stays: {scripted}" in caplog.text
    by_script(scripted), cli("tell run"), cli("ask run")
    assert len((scripted / "out").read_text().splitlines()) == 5 and unscripted.exists() and not unstarted.exists()
    assert islandopt.load("run").nfail == 3


@pytest.mark.slow
def test_the_advice_on_a_false_value_that_was_told_works(cli, caplog):
    folders = cli("ask s.toml --out run -n 4").split()
    list(map(by_script, folders))
    Path(folders[1], "out").write_text("1 0\n")
    cli("tell run"), cli("tell run --failed 1")
    assert "islandopt forget run ID" in caplog.text and islandopt.load("run").fun == 0
    still_out = cli("ask run -n 2").split()
    cli("forget run 1")
    assert islandopt.load("run").fun > 0
    list(map(by_script, still_out))
    cli("tell run")
    result = islandopt.load("run")
    assert result.nfev == 5 and pd.read_csv("run/evaluations.csv").forgotten.tolist() == [i == 1 for i in range(6)]
    assert result.fun == pytest.approx(5 * (result.x["a"] - 1) ** 2, rel=1e-5, abs=1e-9)


def finish_with_a_new_best(cli):
    """The first job is told, and then the second finishes with the value -1."""
    first, second = cli("ask s.toml --out run -n 2").split()
    by_script(first), cli("tell run"), by_script(second)
    Path(second, "out").write_text("1 -1\n")


def assert_all_is_current():
    assert json.loads(Path("run/result.json").read_text())["nfev"] == len(pd.read_csv("run/evaluations.csv")) == 2
    assert (islandopt.load("run").fun, Path("run/kept/best/out").read_text()) == (-1, "1 -1\n")
    assert Path("run/report.html").read_text() == "a page about 2"
    assert not [*Path("run").rglob(".*"), *Path("run/jobs").glob("[01]")]


KILLED = """
    import os, sys
    from islandopt.cli import main
    def kill(event, arguments):
        if event == "os.rename" and sys.argv[1] in str(arguments[0]):
            os.kill(os.getpid(), 9)
    sys.addaudithook(kill)
    main(["tell", "run"])
"""


@pytest.mark.slow
@pytest.mark.parametrize("renaming", [".checkpoint-", ".inbox-", ".best.draft", "jobs/1", "result.npz", "evaluations"])
def test_the_next_tell_completes_a_killed_one(cli, renaming):
    finish_with_a_new_best(cli)
    assert python(KILLED, renaming, check=False).returncode == -9
    cli("tell run")
    assert_all_is_current()


@pytest.mark.parametrize(
    ("full_at", "then"), [(".best.draft", "tell run"), ("result.json", "ask run"), ("report.html", "tell run")]
)
def test_the_next_command_completes_a_tell_on_a_full_disk(cli, monkeypatch, caplog, full_at, then):
    def replace(source, target, replace=os.replace):
        if full_at in str(target):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    finish_with_a_new_best(cli)
    with monkeypatch.context() as patched:
        patched.setattr(os, "replace", replace)
        cli("tell run")
    assert os.strerror(errno.ENOSPC) in caplog.text
    cli(then)
    assert_all_is_current()


@pytest.mark.parametrize("deck", ["@a@\n", "@a@\n" + "#" * 300_000], ids=["for the checkpoint", "for the jobs"])
def test_an_ask_with_no_room_says_so_and_loses_no_trial(cli, capsys, deck):
    resource = pytest.importorskip("resource")
    Path("deck").write_text(deck)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (max(4096, len(deck) - 1000), limits[1]))
    try:
        status = main(["ask", "s.toml", "--out", "run", "-n", "2"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    said = capsys.readouterr().err
    assert status == 1 and "ake room" in said and "Traceback" not in said
    assert cli("ask s.toml --out run -n 2 --json")["trials"] == [0, 1]


@pytest.mark.parametrize("more", ["", "workdir = 'scratch'", "workdir = '../scratch'"])
def test_a_project_moves_with_its_jobs_and_no_design_is_blamed(cli, monkeypatch, tmp_path, more):
    Path("s.toml").write_text(f"{STUDY}on_error = 'skip'\n{more}")
    Path("old").mkdir()
    for name in "s.toml", "deck", "solver.awk":
        shutil.move(name, "old")
    monkeypatch.chdir("old")
    done, too_late, _ = cli("ask s.toml --out run -n 3").split()
    by_script(done)
    os.rename(tmp_path / "old", tmp_path / "new")
    by_script(too_late)
    told = cli("tell run --json")
    assert (told["read"], told["failed"]) == ([0], {}) and "has moved" in told["out"]["1"]
    list(map(by_script, cli("ask run -n 2").split()))
    assert cli("tell run --json")["read"] == [1, 2]


def test_a_copy_of_a_run_and_a_new_run_in_its_old_place_leave_its_jobs_alone(cli):
    Path("s.toml").write_text(STUDY + "workdir = 'scratch'")
    by_script(job := cli("ask s.toml --out run").strip())
    os.rename("run", "moved")
    cli("ask moved")
    assert cli("ask s.toml --out run").strip() != job
    assert cli("tell moved --json")["read"] == [0]
    shutil.copytree("moved", "twin")
    assert Path(cli("ask twin").strip()).parent != Path(job).parent


def test_commands_from_a_job_directory_that_tell_removes(cli, monkeypatch, tmp_path):
    by_script(job := tmp_path / cli("ask s.toml --out run").strip())
    monkeypatch.chdir(job)
    monkeypatch.setenv("PWD", str(job))
    assert cli("tell ../.. --json")["read"] == [0] and not job.exists()
    for line, expected in [("tell ../..", "0 read"), (f"ask {tmp_path}/run", f"{tmp_path}/run/jobs/1\n")]:
        job.mkdir(), os.chdir(job), job.rmdir()
        assert cli(line).startswith(expected)
    job.mkdir(), os.chdir(job), job.rmdir()
    assert "the working directory no longer exists" in cli(f"ask {tmp_path}/s.toml --out elsewhere", 2)


def test_an_error_costs_no_job_until_it_is_told_and_the_solver_need_not_be_here(cli):
    Path("s.toml").write_text(STUDY.replace('"awk"', '"no-such-solver"'))
    (folder,) = cli("ask s.toml --out run").split()
    by_script(folder)
    assert "no-such-solver ended with status 127" in cli("tell run", 1)
    Path("s.toml").write_text(STUDY.replace('"out"', '"wrong"'))
    assert cli("ask run").split() == [folder]  # filled again, from the mended study
    by_script(folder)
    assert "wrote no wrong" in cli("tell run", 1)
    Path("s.toml").write_text(STUDY)
    assert cli("tell run --json")["read"] == [0]
    Path("deck").write_text("@a@ 2\n")
    assert "islandopt ask s.toml -n 1 --out run-2 --known run" in cli("ask run", 2)


def test_jobs_that_are_out_are_read_though_the_study_has_changed(cli):
    list(map(by_script, cli("ask s.toml --out run -n 2").split()))
    Path("s.toml").write_text(STUDY.replace("[-5", "[-6"))
    assert "`islandopt tell` them first" in cli("ask run", 2) and cli("tell run --json")["read"] == [0, 1]
    assert "goes on by `islandopt ask run`" in cli("resume run", 2)


@pytest.mark.slow
def test_a_fit_through_a_queue(cli):
    Path("data.csv").write_text("t,y\n1.5,6\n4.5,18\n")
    study = STUDY.replace('objective = "last(y)"', 'data.y = { file = "data.csv", x = "t" }').replace("[-5", "[1")
    Path("s.toml").write_text(study.replace("column = 2", "column = 2, x = 1"))
    while folders := cli("ask s.toml --out run -n 3 --max-evals 24").split():
        list(map(by_script, folders))
        cli("tell run")
    assert islandopt.load("run").x["a"] == pytest.approx(3, abs=1e-3)
    assert pd.read_csv("run/residuals.csv").model.tolist() == pytest.approx([6, 18], abs=0.01)


def test_a_point_that_was_not_asked_for(tmp_path):
    options = {"bounds": {"a": (0, 1)}, "max_evals": 8, "concurrency": 4, "seed": 1, "checkpoint": tmp_path}
    with islandopt.Optimizer(**options) as search:
        search.tell({"a": 0.25}, -1.0)
        first, second = search.ask(2)
        search.tell({"a": 0.75}, 2.0), search.tell({"a": 0.75}, 2.0), search.tell(second.x, 3.0)
        for point, value, said in [({"a": 0.75}, 1, "told already"), ({"a": 2}, 1, "outside"), ({"a": 0}, "x", "'x'")]:
            with pytest.raises(UsageError, match=said):
                search.tell(point, value)
    with islandopt.Optimizer(**options) as search:
        assert [trial.id for trial in search.pending] == [first.id] and search.result.x == {"a": 0.25}
        for trial in [first, *search.ask(9)]:
            search.tell(trial, trial.x["a"])
        assert search.result.nfev == search.result.evaluations.a.nunique() == 8 and search.result.fun == -1
        with pytest.raises(UsageError, match="raise max_evals"):
            search.tell({"a": 0.123}, 0.0)


# The job writes half of its table, and the rest once the file `go` exists.
JOB = "echo $$ >> {0}/paid; echo 1 99 > out; until test -f {0}/go; do sleep 0.05; done; awk -f {0}/solver.awk deck"
STEPS = {
    "submitter": '[{ run = ["sh", "job.sh"], submits = true }]',
    "wrapper": '["sh", "wrapper.sh"]',
    "local": '["sh", "job.sh"]',
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "signal", "lost"), [("submitter", 9, 0), ("submitter", 15, 0), ("wrapper", 9, 0), ("local", 9, 2)]
)
def test_jobs_that_finish_after_a_kill_are_picked_up_and_no_others(cli, tmp_path, kind, signal, lost):
    Path("job.sh").write_text(JOB.format(tmp_path))
    detached = f"(env -u ISLANDOPT_MARKS setsid sh -c 'sh {tmp_path}/job.sh; touch ended' &)"
    Path("wrapper.sh").write_text(f"{detached}; until test -f ended; do sleep 0.05; done")
    Path("s.toml").write_text(f"command = {STEPS[kind]}\nworkdir = 'shared'\n" + STUDY.split("\n", 1)[1])
    line = [sys.executable, "-m", "islandopt", "run", "s.toml", "--out", "run", "--threads", "2", "--concurrency", "2"]
    try:
        with subprocess.Popen(line, env=environment()) as driver:
            wait_for(lambda: len(list(Path("shared").glob("*/*/work/out"))) == 2)
            os.kill(driver.pid, signal)
        wait_for(lambda: signal != 9 or not list(Path("shared").glob("*/*/running")))
    finally:
        Path("go").touch()
    wait_for(lambda: kind != "wrapper" or len(list(Path("shared").glob("*/*/work/ended"))) == 2)
    cli("resume run")
    table = islandopt.load("run").evaluations
    assert len(Path("paid").read_text().split()) == 12 + lost and not list(Path("shared").iterdir())
    assert table.fun.tolist() == pytest.approx((5 * (table.a - 1) ** 2).tolist(), rel=1e-5, abs=1e-9)
