"""`islandopt ask` and `tell`, points that were not asked for, and jobs that outlive a killed driver."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import environment, wait_for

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
    monkeypatch.setattr("islandopt.api.result.Result.report", lambda result, path: Path(path).write_text("page"))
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
