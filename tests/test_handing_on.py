"""A run's folder on its own: the copy of the study, and the script of a kept design."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import islandopt
from islandopt.cli import main
from islandopt.evaluation.programs import belongings, rerunning

FILES = {
    "project/s.toml": 'command = ["sh", "../tools/solver.sh"]\ntemplates = ["deck"]\nfiles = ["mesh"]\n'
    "variables = { a = [1, 5], h = 4 }\nmax_evals = 3\n",
    "project/deck": "@a@ @h@\n",
    "project/mesh/nodes": "1 2 3\n" * 100,
    "tools/solver.sh": '# It needs no secrets.json.\nawk -f "$(dirname "$0")/model.awk" deck\n',
    "tools/model.awk": '{ printf "%.17g\\n", $1 * $2 }\n',
    "tools/secrets.json": "{}",
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (path := tmp_path / "home" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.chdir(tmp_path)
    return Path("home")


def handed_on(home):
    shutil.move(home / "project/run", "their run")
    shutil.rmtree(home)
    return Path("their run")


def printed(folder):
    return float(subprocess.run([folder / rerunning.SCRIPT], capture_output=True, check=True).stdout)


def test_a_folder_alone_is_resumed_and_its_best_runs_again(home):
    assert main(["run", "home/project/s.toml", "--set", "h=2", "--out", "home/project/run"]) == 0
    run = handed_on(home)
    assert not list(run.rglob("secrets.json"))
    (run / "kept/best/stdout.txt").unlink()
    assert printed(run / "kept/best") == 2 * islandopt.load(run).x["a"]
    for budget in 4, 5:
        assert main(["resume", str(run), "--max-evals", str(budget)]) == 0
        table = islandopt.load(run := run.rename(f"run {budget}")).evaluations
        assert len(table) == budget and table.fun.tolist() == (2 * table.a).tolist()


def test_a_large_file_is_named_and_asked_for(home, monkeypatch, caplog, capsys):
    monkeypatch.setattr(belongings, "LARGEST", 500)
    assert main(["run", "home/project/s.toml", "--out", "home/project/run"]) == 0
    run = handed_on(home)
    assert "project/mesh/nodes" in caplog.text
    assert json.loads((run / "given/study.json").read_text())["left out, as too large"] == ["project/mesh/nodes"]
    assert main(["resume", str(run)]) == 2 and "too large: project/mesh/nodes" in capsys.readouterr().err
    (run / "given/study/project/mesh").mkdir(exist_ok=True)
    (run / "given/study/project/mesh/nodes").write_text(FILES["project/mesh/nodes"])
    assert main(["resume", str(run), "--max-evals", "4"]) == 0


def test_the_original_study_comes_first_while_it_exists(home):
    assert main(["run", "home/project/s.toml", "--out", "run"]) == 0
    (home / "project/s.toml").write_text(FILES["project/s.toml"].replace("= 3", "= 4"))
    assert main(["resume", "run"]) == 0 and islandopt.load("run").nfev == 4
    assert "max_evals = 4" in Path("run/given/study/project/s.toml").read_text()


@pytest.mark.slow
def test_a_python_model_goes_with_its_modules_and_data(home):
    load = "from pathlib import Path\nAIM = float(Path(__file__).with_name('aim.txt').read_text())\n"
    model = "import aims\ndef f(x): return abs(x[0] - aims.AIM)\n"
    for name, text in {"m.py": model, "aims.py": load, "aim.txt": "0.25"}.items():
        (home / "project" / name).write_text(text)
    command = [sys.executable, "-m", "islandopt"]
    flags = ["--bounds", "0:1", "--max-evals", "3", "--out", "home/project/run"]
    subprocess.run([*command, "run", "home/project/m.py:f", *flags], check=True)
    subprocess.run([*command, "resume", run := handed_on(home), "--max-evals", "5"], check=True)
    table = islandopt.load(run).evaluations
    assert len(table) == 5 and table.fun.tolist() == (table.x0 - 0.25).abs().tolist()


def test_a_design_is_written_with_its_script(home):
    command = islandopt.Command(["sh", "../tools/solver.sh"], directory="home/project", templates="deck")
    rerunning.write_design(command, {"a": 1.5, "h": 3}, Path("design"))
    shutil.rmtree(home)
    assert printed(Path("design").rename("moved")) == 4.5
