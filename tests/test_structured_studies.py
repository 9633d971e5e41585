"""Conditions, arrays, orders, subsets and bits in study files and templates."""

import json

import pandas as pd
import pytest

import islandopt
from islandopt.cli import main

STUDY = """
command = ["cat", "deck.txt"]
templates = ["deck.txt"]
objective = "d + sum(t) + sum(mask) + order[0] + 3 * (hole == 'none')"
constraints = ["d >= 6", "t[0] >= 0.25"]
seed = 1
budget = { max_evals = 40 }
[outputs]
echoed = 'd=(\\S+)'
[variables]
hole = { choices = ["round", "none"] }
d = { low = 0, high = 8, when = "hole == 'round'" }
edge = { choices = ["sharp", "soft"], when = "d > 7" }
t = { low = 0, high = 1, shape = 2 }
order = { permutation = 3 }
jobs = { permutation = ["cut", "weld"] }
sensors = { subset = 5, size = 2 }
mask = { bits = 3 }
"""
DECK = "hole=@hole@ d=@d@ @edge@\nt=@t:.2f,@ last=@t[1]:.2f@\n@order@|@jobs@|@sensors:,@|@mask@|@order[2]@ a@r1[2]@\n"
START = "hole=none,t=[0.3,0.456],order=[2,0,1],jobs=[weld,cut],sensors=[4,1],mask=011"


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "deck.txt").write_text(DECK)
    return tmp_path


def test_a_template_gets_entries_and_stand_ins(study, capsys):
    assert main(["run", "study.toml", "--try", "--json", "--x0", START]) == 0
    shown = capsys.readouterr()
    assert all(line in shown.err for line in ("hole=none d=4.0 sharp", "t=0.30,0.46 last=0.46"))
    assert "2 0 1|weld cut|1,4|0 1 1|1 a@r1[2]@" in shown.err
    found = json.loads(shown.out)
    assert found["fun"] == pytest.approx(4 + 0.76 + 2 + 2 + 3) and "d" not in found["x"]
    assert found["constraints"] == pytest.approx({"d >= 6": 0, "t[0] >= 0.25": -0.05})


def test_a_study_runs_and_its_table_is_read_again(study):
    assert main(["run", "study.toml", "--out", "run"]) == 0
    made, result = pd.read_csv("run/evaluations.csv"), islandopt.load("run")
    assert (made.d.isna() == (made.hole == "none")).all() and made.d.min() >= 6
    assert made.echoed.tolist() == made.d.fillna(4).tolist()
    assert "t={:.2f},{:.2f}".format(*result.x["t"]) in (study / "run/kept/best/deck.txt").read_text()
    assert main(["run", "study.toml", "--out", "more", "--known", "run/evaluations.csv", "--max-evals", "2"]) == 0
    assert len(islandopt.load("more").known) == 40
    assert main(["evaluate", "study.toml", "--points", "run/evaluations.csv", "--out", "list"]) == 0
    assert pd.read_csv("list/evaluations.csv").fun.tolist() == made.fun.tolist()
    assert main(["forget", "run", str(made.fun.idxmin())]) == 0
    assert "t={:.2f},{:.2f}".format(*islandopt.load("run").x["t"]) in (study / "run/kept/best/deck.txt").read_text()
    assert main(["resume", "run"]) == main(["report", "run"]) == main(["report", "list"]) == 0


def test_the_queue_and_set(study):
    assert main(["ask", "study.toml", "--out", "queue", "-n", "3"]) == 0
    assert len(list(study.glob("queue/jobs/*/deck.txt"))) == 3
    assert main(["run", "study.toml", "--out", "run", "--set", "d=7", "--max-evals", "12"]) == 0
    made = pd.read_csv("run/evaluations.csv")
    assert set(made.d[made.hole == "round"]) == {7} and made.d[made.hole == "none"].isna().all()


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("subset = 5, size = 2", "subset = 5", "subset and size"),
        ("bits = 3", "bits = 3, low = 0", "give low and high"),
        ("order[0]", "order[3]", "order has 3 entries"),
        ("order[0]", "jobs[0]", "no expression can calculate"),
        ("'none')", "'no')", "no option of hole"),
        ("@order[2]@", "@order[7]@", "names no variable"),
    ],
)
def test_mistakes_are_named(study, capsys, old, new, words):
    (study / "study.toml").write_text(STUDY.replace(old, new))
    (study / "deck.txt").write_text(DECK.replace(old, new))
    assert main(["run", "study.toml"]) == 2
    assert words in capsys.readouterr().err
