"""A command of several steps, with its streams, its environment and its workdir."""

import json
import shutil

import pytest
from support import ROOT, quick

import islandopt
from islandopt import Command, CommandError, UsageError
from islandopt.cli import main

DOUBLE = ["awk", '{{ print "twice", 2 * $1 }}']


def test_steps_pass_files_on_and_each_prints(tmp_path):
    (tmp_path / "deck").write_text("@a@\n")
    (tmp_path / "half way").write_text("twice 99\n")  # left over from a run by hand
    steps = [
        {"run": DOUBLE, "stdin": "deck", "stdout": "half way"},
        ["awk", '{{ print "plus", $2 + ENVIRON["SHIFT"] }}', "half way"],
    ]
    outputs = {"twice": r"twice (\S+)", "plus": r"plus (\S+)"}
    command = Command(steps, None, tmp_path, templates="deck", env={"SHIFT": 3}, outputs=outputs, objective="plus")
    assert command({"a": 2.5}).info == {"twice": 5, "plus": 8} and (tmp_path / "half way").read_text() == "twice 99\n"


def test_stdin_beside_the_study_is_copied_in_and_a_missing_one_is_refused(tmp_path):
    (tmp_path / "keys").write_text("4\n")
    assert Command(["awk", "{{ print $1 * {a} }}"], None, tmp_path, stdin="keys", stdout="log")({"a": 2}) == 8
    with pytest.raises(UsageError, match="stdin: other is not among"):
        quick(Command("cat", None, tmp_path, stdin="other"))


def test_a_failure_names_its_step_and_later_ones_do_not_run(tmp_path):
    steps = [["true"], ["sh", "-c", "echo 'error: no mesh' >&2; exit 3"], ["touch", str(tmp_path / "reached")]]
    with pytest.raises(CommandError, match="step 2, `sh -c") as caught:
        Command(steps)([0.0])
    assert caught.value.reason == "step 2, sh ended with status 3: error: no mesh" and not list(tmp_path.iterdir())


def test_the_time_out_is_for_all_steps():
    with pytest.raises(CommandError, match=r"timed out after 0.6 s"):
        Command([["sleep", "0.4"], ["sleep", "0.4"], ["echo", "1"]], 0.6)([0.0])


def test_a_step_that_writes_beside_the_study_is_stopped(tmp_path):
    (tmp_path / "mesh").write_text("")
    with pytest.raises(UsageError, match="mesh changed during an evaluation"):
        quick(Command([["tee", "mesh"], ["echo", "1"]], None, tmp_path), on_error="skip")


@pytest.mark.parametrize(
    ("command", "options", "said"),
    [
        ([["a"], ["b"]], {"stdin": "x"}, "belongs to one of them"),
        ([["true"], {"stdin": "x"}], {}, "step 2 needs its program"),
        ([{"run": ["true"], "stdout": "../x"}], {}, "must be inside"),
        ([{"run": ["true"], "stdot": "x"}], {}, "Did you mean 'stdout'"),
        ([["true"], ["no-such-solver"]], {}, "'no-such-solver' of step 2 is not found"),
        ("true", {"env": {"A B": "1"}}, "no name for a variable"),
        ("mesher && solver", {}, "Write it as steps"),
    ],
)
def test_refusals(command, options, said):
    with pytest.raises(UsageError, match=said):
        quick(Command(command, **options))


@pytest.mark.parametrize("kept", [False, True])
def test_evaluations_run_in_the_workdir_and_leave_nothing(tmp_path, kept):
    command = Command(["sh", "-c", f"pwd >> {tmp_path}/seen; echo {{x[0]}}"], None, tmp_path, workdir="scratch")
    quick(command, max_evals=3, checkpoint=tmp_path / "run" if kept else None)
    seen = (tmp_path / "seen").read_text().split()
    assert len(set(seen)) == 3 and all(path.startswith(f"{tmp_path}/scratch/") for path in seen)
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.slow
def test_the_users_threads_reach_a_program_on_workers(ray_up, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    assert quick(Command(["sh", "-c", "echo $OMP_NUM_THREADS$MKL_NUM_THREADS"]), workers=2, max_evals=2).fun == 44


def test_try_shows_long_numbers_and_each_vectors_length_and_ends(tmp_path, capsys):
    study = """command = [["true"], ["seq", "20"]]
    outputs.v = { column = 1 }
    objective = "mean(v) * a"
    variables.a = [0, 1]"""
    (tmp_path / "s.toml").write_text(study)
    assert main(["run", str(tmp_path / "s.toml"), "--try", "--json"]) == 0
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert "v = 20 values: 1.0, 2.0, 3.0, ..., 18.0, 19.0, 20.0" in printed.err and len(str(found["x"]["a"])) > 12
    assert found["fun"] == pytest.approx(10.5 * found["x"]["a"])


@pytest.mark.slow
def test_the_bracket_is_meshed_by_gmsh_and_solved_by_calculix(tmp_path, program):
    program("gmsh"), program("ccx")
    shutil.copytree(ROOT / "examples/bracket", here := tmp_path / "bracket")
    plain = "root=40,tip=40,cutout=hole,hole=0.1,thickness=5"
    assert main(["run", str(here / "study.toml"), "--out", str(here / "run"), "--x0", plain, "--max-evals", "40"]) == 0
    result = islandopt.load(here / "run")
    first = result.evaluations.iloc[0]
    assert first["volume"] == pytest.approx((200 * 40 - 3.1416 * 2**2) * 5, rel=1e-3)
    bending, shear = 2000 * 200**3 / (3 * 210_000 * 5 * 40**3 / 12), 1.2 * 2000 * 200 / (210_000 / 2.6 * 200)
    assert first["max(abs(sag))"] == pytest.approx(bending + shear, rel=0.02)  # Timoshenko's beam
    assert result.violation == 0 and result.fun < 0.65 * first["fun"]
