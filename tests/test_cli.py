"""The command line, study files, and external programs."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import environment, python, quick, wait_for

import islandopt
from islandopt import Choice, Command, CommandError, UsageError, functions
from islandopt.cli import main

MODEL = """
import os
from islandopt.migration import Move, Strategy

def loss(x):
    print("noise"), os.write(1, b"noise from C")
    return float(((x - 1) ** 2).sum())

def named(p):
    return (p["größe"] - 1) ** 2 + p["n"] + (p["kind"] != "=2+2")

def both(x):
    return x[0], 1 - x[0] + x[1]

def broken(x):
    return 1 / int(x[0] < 4)

def nothing(x):
    return float("nan")

class Push(Strategy):
    def __init__(self, every=2):
        self.every = every

    def migrate(self, islands, ctx):
        yield Move(0, ctx.best_x, ctx.best_f)
"""
STUDY = """# Größe in µm
objective = "{model}:named"
seed = 3

[variables]
"größe" = [-2, 2.5]
n = {{ low = 1, high = 4, integer = true }}
kind = {{ choices = ["a", "=2+2"] }}

[islands]
algorithm = "de"
count = 2

[[strategies]]
name = "ring"
every = 4

[budget]
max_evals = 900
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL, encoding="utf-8")
    return "model.py"


@pytest.fixture
def cli(capfd):
    def run(line, status=0):
        try:
            code = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            code = stop.code
        said = capfd.readouterr()
        assert code == status, said.err
        return json.loads(said.out) if "--json" in line else said.out if status == 0 else said.err

    return run


@pytest.mark.slow
def test_a_built_in_function_matches_python(cli):
    found = cli("run rastrigin --dim 4 --rotate 2 --preset pgoa --max-evals 1e3 --seed 1 --json")
    f = functions.rastrigin.rotated(4, seed=2)
    expected = quick(f, f.bounds(), preset="pgoa", max_evals=1000)
    assert (found["x"], found["fun"], found["nfev"]) == (expected.x.tolist(), expected.fun, 1000)
    assert "nfev: 300" in cli("run sphere --max-evals 300")


def test_json_is_alone_on_standard_output(cli, model):
    found = cli(
        f"run {model}:loss --bounds -5:5 --dim 2 --algorithm de,cmaes --strategy {model}:Push --max-iter 5 --json"
    )
    assert found["setup"]["migration"] == ["Push(every=2)"] and len(found["x"]) == 2


def test_failures_end_with_status_1(cli, model):
    said = cli(f"run {model}:broken --bounds=-5:5 --dim 2 --algorithm de --seed 1", status=1)
    assert "in broken" in said and "ZeroDivisionError" in said and "x = [4." in said
    assert cli(f"run {model}:nothing --bounds=0:1 --max-evals 9 --json", status=1)["fun"] is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run rastrign", "Did you mean 'rastrigin'"),
        ("run sphere --max-eval 5", "Did you mean '--max-evals'"),
        ("run sphere --max-evals many", "--max-evals is 'many'"),
        ("run sphere --bounds 5", "low:high"),
        ("run sphere --bounds 0:1,0:1 --dim 3", "dim is 3"),
        ("run sphere --strategy ring(evry=2)", "Did you mean 'every'"),
        ("run model.py:loss", "bounds are needed"),
        ("run model.py:los --bounds 0:1", "Did you mean 'loss'"),
        ("run absent.py:f --bounds 0:1", "no file"),
        ("run absent.toml", "cannot be read"),
        ("run --command nowhere --bounds 0:1", "'nowhere' is not found"),
        ("run", "give one objective"),
        ("resume .", "holds no run"),
        ("report .", "no saved result"),
    ],
)
def test_bad_usage_ends_with_status_2(cli, model, line, message):
    said = cli(line, status=2)
    assert message in said and "Traceback" not in said


def test_help_and_version_import_nothing_heavy():
    code = """
        import contextlib, sys
        from islandopt.cli import main
        for words in ["--version"], ["run", "--help"], ["compare", "--help"]:
            with contextlib.suppress(SystemExit):
                main(words)
        assert "numpy" not in sys.modules
    """
    assert python(code).stdout.startswith(f"islandopt {islandopt.__version__}\n")


def test_a_broken_plug_in_is_named_and_stops_no_other(cli, tmp_path, monkeypatch):
    info = tmp_path / "extra-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
    points = "[islandopt.strategies]\nflaky = no_such_module:Flaky\n"
    points += "[islandopt.algorithms]\nmine = islandopt.algorithms:PSO\n"
    (info / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    listed = cli("list --json")
    assert "BROKEN" in listed["strategies"]["flaky"] and "no_such_module" in listed["strategies"]["flaky"]
    assert {"ring", "bandit"} < set(listed["strategies"]) and "f13" in cli("list")
    assert cli("run sphere --algorithm mine --strategy bandit --max-evals 999 --json")["nfev"] == 999
    assert "'flaky'" in cli("run sphere --strategy flaky", status=2)


def test_out_and_resume_from_another_directory(cli, model, monkeypatch, tmp_path):
    Path("s.toml").write_text(STUDY.format(model=model), encoding="utf-8")
    assert cli("run s.toml --out run --max-evals 300 --json")["nfev"] == 300
    assert "seed was 3" in cli("run s.toml --out run --seed 4", status=2)
    whole = cli("run s.toml --json")
    monkeypatch.chdir(tmp_path / "run")
    assert cli("resume . --max-evals 900 --json")["x"] == whole["x"] == islandopt.load("result.npz").x
    assert json.loads(Path("result.json").read_text())["nfev"] == 900
    assert Path("history.csv").read_text().splitlines()[-1].split(",")[1] == "900"
    assert next(csv.DictReader(Path("optima.csv").read_text("utf-8").splitlines()))["kind"] == "'=2+2"


def test_init_writes_a_study_that_runs_and_overwrites_nothing(cli, tmp_path):
    study = tmp_path / "my tank.toml"
    cli(["init", str(study)])
    best = cli(["run", str(study), "--json"])["x"]
    assert best["material"] == "aluminium" and best["height"] == pytest.approx(2 * best["radius"], rel=1e-3)
    assert "exists" in cli(["init", str(study)], status=2)


@pytest.mark.slow
def test_a_front_on_the_command_line(cli, model):
    assert "front: " in cli(f"run {model}:both --bounds 0:1 --dim 2 --n-objectives 2 --max-evals 900 --out run")
    rows = list(csv.DictReader(Path("run/front.csv").read_text().splitlines()))
    assert len(rows) > 10 and all(row["x[0]"] == row["fun[0]"] for row in rows)


def test_compare(cli, tmp_path):
    line = ["compare", "sphere", "f9", "-c", "de", "-c", "ring: --algorithm de --strategy ring(every=1)", "--json"]
    found = cli([*line, "--seeds", "3", "--dim", "3", "--max-evals", "400", "--out", str(tmp_path)])
    assert [len(found[name]) for name in ("runs", "summary", "tests")] == [12, 4, 2]
    assert {"runs.csv", "tests.csv", "comparison.png"} < {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: "# Größe\n".encode("cp1252") + text.encode(),
        lambda text: (
            text.replace("max_evals", "Max-Evals").replace("[budget]", "[BUDGET]").replace('"de"', '"DE"').encode()
        ),
        lambda text: text.replace("900", '" 900"').replace("2.5", '"2.5"').replace("every = 4", 'Every = "4"').encode(),
    ],
)
def test_a_study_as_people_save_it(cli, model, save):
    Path("a.toml").write_bytes(STUDY.format(model=model).encode())
    Path("b.TOML").write_bytes(save(STUDY.format(model=model)))
    first, second = cli("run a.toml --json"), cli("run b.TOML --json")
    assert (first["x"], first["setup"]) == (second["x"], second["setup"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_evals", "max_eval", "Did you mean 'max_evals'"),
        ("[budget]", "[budgte]", "Did you mean 'budget'"),
        ("integer", "intger", "Did you mean 'integer'"),
        ("every", "evrey", "Did you mean 'every'"),
        ("900", '"1,000"', "no thousands separator"),
        ("900", "1,5", "decimal point"),
        ("true", "True", "lower case"),
        ("seed = 3", "seed = 3\nSeed = 4", "given twice"),
        ("seed = 3", "seed = " + "[" * 5000, "nested too deeply"),
        ("seed = 3", "a." * 200_000 + "a = 1", "nested too deeply"),
        ("seed = 3", "#" * 2_000_000, "too large"),
        ("", "", "save the file as UTF-8"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_study_names_the_cause(cli, model, old, new, message):
    Path("s.toml").write_text(STUDY.format(model=model).replace(old, new), encoding="utf-8" if old else "cp1252")
    assert message in cli("run s.toml", status=2)


SIMULATOR = r"""#!/bin/sh
test -z "$(ls)" || { echo "another evaluation was here" >&2; exit 9; }
touch scratch
case $1 in
  "it's \"b\"; \$(touch x) *") echo "solving..."; echo "$2";;
  *) echo "1.0D+03";;
esac
"""


@pytest.mark.slow
def test_an_external_program_on_two_workers(ray_up, tmp_path):
    script = tmp_path / "my simulator"
    script.write_text(SIMULATOR)
    script.chmod(0o755)
    odd = 'it\'s "b"; $(touch x) *'
    command = Command("'./my simulator' {kind} {load}", directory=tmp_path)
    result = quick(
        command, {"kind": Choice(["a {load}", odd]), "load": (2, 9)}, workers=2, algorithm="de", max_evals=200
    )
    assert result.x["kind"] == odd and result.fun == result.x["load"] < 3


def test_a_failing_program_shows_its_error_output():
    with pytest.raises(CommandError, match=r"(?s)status 3.*mesh is tangled") as caught:
        quick(Command(["sh", "-c", "echo mesh is tangled >&2; exit 3", "{x[0]}"]))
    assert len(caught.value.x) == 3
    with pytest.raises(CommandError, match="printed '1,5'"):
        quick(Command("echo 1,5"))
    with pytest.raises(UsageError, match="Did you mean 'load'"):
        quick(Command("echo {laod}"), {"load": (0, 1)})


def test_a_program_that_hangs_is_ended_with_its_children(tmp_path):
    command = Command(["sh", "-c", 'sleep 600 & echo $! > "$0"; wait', str(tmp_path / "pid")], timeout=0.5)
    with pytest.raises(CommandError, match=r"timed out after 0\.5 s"):
        quick(command)
    pid = int((tmp_path / "pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie", 30)


@pytest.mark.slow
def test_the_live_view_on_a_terminal_and_ctrl_c(model):
    import pty
    import signal

    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "islandopt", "run", "rastrigin", "--max-evals", "1e9", "--json"]
    process = subprocess.Popen(command, env=environment(TERM="xterm"), stdout=subprocess.PIPE, stderr=theirs)
    screen = b""
    while b"left" not in screen.rpartition(b"jso")[0]:
        screen += os.read(ours, 65536)
    process.send_signal(signal.SIGINT)
    found = json.loads(process.communicate(timeout=100)[0])
    os.close(ours), os.close(theirs)
    assert b"of 1,000,000,000 evaluations" in screen and b"cmaes" in screen
    assert process.returncode == 130 and found["fun"] == functions.rastrigin(found["x"])
