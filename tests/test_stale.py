"""A stored run is never passed off as the answer to a changed problem, and follows its folder and its study."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import BOX, Recorder, bowl, python, quick, rugged

from islandopt import CheckpointError, Command
from islandopt.cli import main
from islandopt.testing import assert_same

FILES = {
    "steel.py": "K = 1.0\n",
    "parts/__init__.py": "",
    "parts/spring.py": "import steel\n\ndef force(x):\n    return steel.K * x\n",
    "late.py": "OFFSET = 1.0\n",
    "weights.txt": "1.0",
    "model.py": """
from parts import spring

class Rig:
    def inner(self, x):
        import late
        return spring.force(x) ** 2 + late.OFFSET + float(open("weights.txt").read())

def loss(x):
    return Rig().inner(x[0])
""",
    "main.py": """
import islandopt, model

class Wrapper:
    def scale(self):
        return 1.0

    def __call__(self, x):
        return self.scale() * model.loss(x)

result = islandopt.minimize(Wrapper(), [(1, 2)], max_evals=50, seed=1, checkpoint="run")
print(result.nfev, result.redone)
""",
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    assert again(folder).stderr == ""
    return folder


def again(folder):
    code = "import runpy; runpy.run_path('main.py', run_name='__main__')"
    return python(code, cwd=folder, check=False, PYTHONDONTWRITEBYTECODE="1")


def edited(finished, tmp_path, name, old, new):
    folder = shutil.copytree(finished, tmp_path / "copy")
    (folder / name).write_text(FILES[name].replace(old, new))
    return again(folder)


@pytest.mark.parametrize(
    ("name", "named"),
    [("steel.py", "the module steel.py"), ("late.py", "the module late.py"), ("main.py", "the function Wrapper.scale")],
)
def test_an_edit_that_changes_the_value_is_refused_by_name(finished, tmp_path, name, named):
    done = edited(finished, tmp_path, name, "1.0", "2.0")
    assert done.returncode and f"{named} was" in done.stderr and "another value at the best point" in done.stderr


def test_an_edit_that_keeps_the_value_passes(finished, tmp_path):
    done = edited(finished, tmp_path, "steel.py", "K = 1.0", "K = 2 / 2")
    assert done.stdout == "50 1\n" and "already finished" in done.stderr and "afresh" in done.stderr


def test_a_change_that_cannot_be_seen_shows_in_the_values(finished, tmp_path):
    done = edited(finished, tmp_path, "weights.txt", "1.0", "2.0")
    assert done.returncode and "now gives 4, not the stored 3" in done.stderr


def test_a_stored_run_is_always_announced_and_checked_unless_told_not_to(tmp_path, capsys, caplog):
    f = Recorder()
    quick(f, checkpoint=tmp_path)
    assert capsys.readouterr().err == ""
    assert (quick(f, checkpoint=tmp_path, max_evals=700).redone, len(f.points)) == (1, 701)
    assert f"continuing the run in {tmp_path} (at 600 evaluations)" in capsys.readouterr().err
    assert (quick(f, checkpoint=tmp_path, max_evals=700, recheck=False).redone, len(f.points)) == (1, 701)
    assert "was already finished" in capsys.readouterr().err and not caplog.text


@pytest.mark.slow
def test_the_check_runs_on_a_worker(tmp_path, ray_up):
    driver = os.getpid()

    def only_there(x):
        assert os.getpid() != driver
        return bowl(x)

    first, second = (quick(only_there, workers=2, algorithm="de", checkpoint=tmp_path) for _ in range(2))
    assert (second.redone, second.message) == (1, first.message)


@pytest.mark.parametrize("name", ["solve.py", "helper.py", "deck.cir"])
def test_an_edit_to_a_commands_files_is_refused(tmp_path, name):
    (tmp_path / "deck.cir").write_text("1.0")
    (tmp_path / "helper.py").write_text("K = 1.0")
    (tmp_path / "solve.py").write_text("import sys, helper; print(helper.K + float(open(sys.argv[1]).read()) + 1.0)")
    command = Command([sys.executable, "-BS", "solve.py", "deck.cir"], directory=tmp_path)
    quick(command, max_evals=2, checkpoint=tmp_path / "run")
    (tmp_path / name).write_text((tmp_path / name).read_text().replace("1.0", "2.0"))
    with pytest.raises(CheckpointError, match=f"another value .* the (file|module) {name}") as caught:
        quick(command, max_evals=2, checkpoint=tmp_path / "run")
    assert caught.value.result is None


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("algorithm", [None, "de", ["woamm", "local"]], ids=str)
def test_no_iterations_means_the_first_populations(tmp_path, algorithm, mode):
    options = {"algorithm": algorithm, "population": 8, "mode": mode, "checkpoint": tmp_path, "max_evals": 600}
    first = quick(max_iter=0, **options)
    assert (first.nit, first.stop, first.success) == (0, "max_iter", True) and set(first.islands["nfev"]) == {8}
    assert quick(**options).nfev == 600


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("algorithm", [None, ["de", "local", "jso"]], ids=str)
@pytest.mark.parametrize("more", [0, 1, 777])
@pytest.mark.slow
def test_a_run_by_the_clock_continues_by_evaluations(tmp_path, algorithm, mode, more):
    f, options = Recorder(rugged), {"algorithm": algorithm, "mode": mode, "checkpoint": tmp_path, "recheck": False}
    seconds = 0.1  # a slow disk can spend all of it on the first checkpoint
    while (made := quick(f, max_evals=None, max_time=seconds, **options).nfev) < 2:
        seconds *= 2
    with pytest.raises(CheckpointError, match=f"has already got to {made}"):
        quick(f, max_evals=made - 1, **options)
    result = quick(f, max_evals=made + more, **options)
    assert (result.stop, result.nfev, len(f.points), result.fun) == (
        "max_evals",
        made + more,
        made + more,
        min(f.values),
    )


def test_a_stored_run_keeps_its_mix_when_the_default_changes(tmp_path, monkeypatch):
    whole = quick(rugged, max_evals=3000)
    quick(rugged, max_evals=3000, checkpoint=tmp_path, callback=lambda state: state.nfev > 500)
    for name in "Local", "Coordinate":
        monkeypatch.setattr(f"islandopt.algorithms.{name}.offers", lambda self, demands: ())
    assert_same(whole, quick(rugged, max_evals=3000, checkpoint=tmp_path))
    assert "local" not in set(quick(rugged, BOX, max_evals=3000).islands.algorithm)


STUDY = 'command = ["sh", "solve.sh", "{a}"]\nseed = 1\n[variables]\na = [1, 2]\n[budget]\nmax_evals = 10\n'


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "old").mkdir()
    monkeypatch.chdir(tmp_path)
    Path("old/s.toml").write_text(STUDY)
    Path("old/solve.sh").write_text("echo $1")
    assert main(["run", "old/s.toml", "--out", "old/run", "--max-evals", "5"]) == 0


def resumed(folder, *flags):
    assert main(["resume", folder, *flags]) == 0
    return json.loads(Path(folder, "result.json").read_text())


def test_resume_follows_the_study_and_then_the_flags(project):
    assert resumed("old/run")["nfev"] == 5
    Path("old/s.toml").write_text(STUDY.replace("10", "20"))
    assert [resumed("old/run", *flags)["nfev"] for flags in ([], ["--max-evals", "30"], [])] == [20, 30, 30]
    Path("old/s.toml").unlink()
    assert resumed("old/run", "--max-evals", "40")["nfev"] == 40


@pytest.mark.parametrize(
    ("move", "source", "target", "run"),
    [
        (shutil.move, "old", "new", "new/run"),
        (shutil.copytree, "old", "new", "new/run"),
        (shutil.move, "old/run", "elsewhere", "elsewhere"),
    ],
)
def test_a_moved_or_copied_folder_resumes(project, move, source, target, run):
    move(source, target)
    home = "new" if target == "new" else "old"
    found = resumed(run, "--max-evals", "12")
    assert found["nfev"] == 12 and str(Path(home, "solve.sh").absolute()) in found["setup"]["objective"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_that_an_editor_saved(project, encoding, capsys):
    path = Path("old/run/run.json")
    path.write_text(path.read_text().replace('"max_evals": 5', '"max_evals": 7'), encoding=encoding)
    assert resumed("old/run")["nfev"] == 7
    path.write_text("{,}")
    assert main(["resume", "old/run"]) == 2 and "run.json cannot be read (Expecting" in capsys.readouterr().err
