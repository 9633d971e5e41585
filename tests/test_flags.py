"""No flag is dropped: one that is repeated, or given with `--try`, is honoured, refused or named."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import environment, quick

from islandopt import Choice, UsageError
from islandopt.cli import main

NAMED = "run model.py:loss --bounds a=0:9,b=0:9 --seed 1"


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text("def loss(p):\n    return sum(p.values())\n")

    def run(line, status=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        said = capfd.readouterr()
        assert code == status, said.err
        return said

    return run


def first_points(folder, count):
    return sorted(pd.read_csv(f"{folder}/evaluations.csv").iloc[:count, :2].to_numpy().tolist())


def test_every_x0_is_evaluated_also_from_a_table_and_after_a_move(cli):
    Path("designs.csv").write_text("note;B;a\nthin;2,5;1\nthick;4;3\n")
    cli(f"{NAMED} --x0 a=7,b=8 --x0 designs.csv --x0 5,6 --max-evals 4 --out r")
    assert first_points("r", 4) == [[1, 2.5], [3, 4], [5, 6], [7, 8]]
    os.rename("r", "moved")
    assert json.loads(cli("resume moved --max-evals 6 --json").out)["nfev"] == 6
    cli("run sphere --dim 2 --x0 1,2 --x0 -3,4 --max-evals 2 --record --out plain")
    assert first_points("plain", 2) == [[-3, 4], [1, 2]]


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--x0", "--known"])
def test_a_resume_needs_neither_the_table_nor_the_run_that_it_started_from(cli, flag):
    Path("designs.csv").write_text("a,b,fun\n1,2,3\n3,4,7\n")
    cli(f"{NAMED} --algorithm de --max-evals 4 --record --out earlier")
    cli(f"{NAMED} --algorithm de {flag} designs.csv {flag} earlier --max-evals 4 --out r")
    os.remove("designs.csv"), shutil.rmtree("earlier"), os.rename("r", "moved")
    for budget in 6, 8:
        assert json.loads(cli(f"resume moved --max-evals {budget} --json").out)["nfev"] == budget


def test_a_table_of_starts_with_choices_and_constants(tmp_path):
    bounds, path = {"kind": Choice(["oak", "ash"]), "t": (0, 9), "load": 4}, tmp_path / "starts.csv"
    path.write_text("t,kind\n2,ash\n3,oak\n")
    made = quick(lambda p: p["t"], bounds, x0=path, max_evals=2).evaluations
    assert sorted(made[["kind", "t", "load"]].to_numpy().tolist()) == [["ash", 2, 4], ["oak", 3, 4]]
    for text, said in ("t,kind\n2,ash\n12,oak\n", "row 2 .* outside its bounds"), ("t\n2\n", "no column 'kind'"):
        path.write_text(text)
        with pytest.raises(UsageError, match=said):
            quick(lambda p: p["t"], bounds, x0=str(path))


def test_lists_add_up_and_a_later_number_is_said_to_count(cli):
    said = cli(f"{NAMED} --bounds c=0:1 --max-evals 3 --max-evals 5 --json")
    found = json.loads(said.out)
    assert (list(found["x"]), found["nfev"]) == (["a", "b", "c"], 5) and "--max-evals is given twice" in said.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out a --out b", "--out is given twice"),
        ("--population 8 --population 9", "--population is given twice"),
        ("--command true --command false", "several steps"),
        ("--bounds a=1:2", "'a' is given twice"),
        ("--x0 a=1,b=2,a=3", "'a' is given twice"),
        ("--env A=1 --env A=2", "'A' is given twice"),
        ("--output m=1 --output m=2", "'m' is given twice"),
        ("--x0 absent.csv", "absent.csv cannot be read"),
        ("--try --out keep", "leave out --out"),
        ("--try --workers 2", "leave out --workers"),
        ("--try --x0 1,2 --x0 3,4", "--x0 has 2"),
    ],
)
def test_refusals(cli, flags, message):
    assert message in cli(f"{NAMED} {flags}", status=2).err
    assert not {"a", "b", "keep"} & set(os.listdir())


def test_try_names_the_flags_that_only_a_search_would_use(cli):
    said = cli(f"{NAMED} --try --max-evals 9 --x0 1,2 --workers 1")
    assert "fun = 3" in said.out and said.err.endswith("no use for --seed, --max-evals\n")


@pytest.mark.slow
def test_the_files_are_written_though_nobody_reads_the_output(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "islandopt", "run", "sphere", "--dim", "2", "--max-evals", "9", "--out", "r"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), stdout=writer, stderr=writer, timeout=300)
    os.close(writer)
    assert done.returncode == 0 and json.loads((tmp_path / "r/result.json").read_text())["nfev"] == 9
