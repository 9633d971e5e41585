"""Levels of fidelity in studies, on the command line, and in a queue."""

import json
import subprocess
import sys

import pytest

import islandopt
from islandopt.cli import main

STUDY = """
command = [{python!r}, "-S", "model.py"]
templates = ["model.py"]
objective = "loss"
fidelity = {{ name = "h", levels = [4, 0], costs = [1, 10] }}
budget = {{ max_cost = 80 }}
seed = 1
[outputs]
loss = 'loss (\\S+)'
[variables]
a = [0, 3]
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text("h = @h@\nprint('loss', (@a@ - 1 - h / 20) ** 2 - h)\n")
    (tmp_path / "study.toml").write_text(STUDY.format(python=sys.executable))
    return tmp_path


def test_a_study_keeps_the_finest_best_and_reports_its_levels(study):
    assert main(["run", "study.toml", "--out", "run"]) == 0
    result = islandopt.load("run")
    assert result.x["a"] == pytest.approx(1, abs=1e-2)
    assert (study / "run/kept/best/model.py").read_text().startswith("h = 0\n")
    assert json.loads((study / "run/result.json").read_text())["cost"] == result.cost <= 80
    assert main(["report", "run"]) == 0
    assert "<h2>Levels</h2>" in (study / "run/report.html").read_text()
    assert main(["resume", "run", "--max-cost", "110"]) == 0
    assert 100 < islandopt.load("run").cost <= 110


def test_a_try_runs_each_level(study, capsys):
    assert main(["run", "study.toml", "--try", "--x0", "a=1", "--json"]) == 0
    shown = capsys.readouterr()
    assert [(level["level"], level["fun"]) for level in json.loads(shown.out)["levels"]] == [(4, -3.96), (0, 0)]
    assert "-3.96 (-3.96)" in shown.err


def test_a_coarse_study_by_itself_is_known_to_the_next(study):
    assert main(["run", "study.toml", "--set", "h=4", "--max-cost", "12", "--out", "coarse"]) == 0
    assert (islandopt.load("coarse").nfev, islandopt.load("coarse").x["h"]) == (12, 4)
    assert main(["run", "study.toml", "--fidelity", "h=4:1,0:20", "--known", "coarse", "--out", "run"]) == 0
    result = islandopt.load("run")
    assert (len(result.known), result.levels.cost.tolist()) == (12, [1, 20])
    assert 0 <= result.fun < 0.05


def test_a_queues_jobs_have_their_levels(study):
    assert main(["ask", "study.toml", "--out", "run", "-n", "3"]) == 0
    jobs = sorted((study / "run/jobs").glob("[0-9]*"))
    assert [(job / "model.py").read_text()[:5] for job in jobs] == ["h = 0", "h = 4", "h = 4"]
    for job in jobs:
        subprocess.run(["sh", "islandopt-job.sh"], cwd=job, check=True)
    assert main(["tell", "run"]) == 0
    result = islandopt.load("run")
    assert (result.fun, result.evaluations.h.tolist()) == (0.25, [0, 4, 4])


def test_a_level_that_the_program_never_sees_is_refused(study, capsys):
    (study / "model.py").write_text("print('loss', @a@)\n")
    assert main(["run", "study.toml"]) != 0
    assert "write it as @h@" in capsys.readouterr().err
