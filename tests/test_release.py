"""The promises to users of a release: their programs keep working, and what they stored opens and continues."""

import io
import json
import shutil
import subprocess
import sys
import tarfile

import pytest
import scipy
from fixtures import runs
from fixtures.interface import interface
from numpy.lib import NumpyVersion
from support import ROOT, bowl, environment, python, slow_but

import islandopt

FIXTURES = ROOT / "tests" / "fixtures"
RELEASES = {"6ccd5e2": "format-1"}
every_release = pytest.mark.parametrize("release", RELEASES)


@every_release
def test_released_names_arguments_and_flags_remain(release):
    released, now = json.loads((FIXTURES / f"interface-{release}.json").read_text()), interface()
    assert set(released["names"]) - set(now["names"]) == set()
    for name, parameters in released["names"].items():
        present = now["names"][name]
        positional = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert present[: len(positional)] == positional, name
        assert [p for p in parameters if p not in present] == [], name
        added = [p for p in present if p not in parameters and not p[1].startswith("VAR_")]
        assert not parameters or [p for p in added if p[2] == "required"] == [], name
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now["flags"][command]), command


def unpack(release, folder):
    packed = subprocess.run(["git", "archive", release, "islandopt"], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")


def continued(folder, name, copy):
    shutil.copytree(folder / name, copy)
    return runs.answer(runs.resume_study(copy) if name == "study" else runs.RUNS[name](checkpoint=copy))


@every_release
@pytest.mark.parametrize("name", slow_but([*runs.RUNS, "study"], "study", *{*runs.RUNS} - {"every-algorithm", "front"}))
def test_a_stored_run_continues_to_the_answer_of_its_release(tmp_path, release, name):
    folder = FIXTURES / RELEASES[release]
    answers = json.loads((folder / "answers.json").read_text())
    stored = islandopt.load(folder / name / "run" if name == "study" else folder / name)
    found = continued(folder, name, tmp_path / "copy")
    assert 0 < stored.nfev < found["nfev"] == answers[name]["nfev"]
    if answers["arithmetic"] != runs.arithmetic():
        pytest.skip("this machine rounds differently from the one that wrote the answers; the slow test covers it")
    if name in ("default", "named", "study") and NumpyVersion(scipy.__version__) < "1.15.0":
        pytest.skip("these runs descend by L-BFGS-B, whose last bits changed in SciPy 1.15")
    assert found == answers[name]


@pytest.mark.slow
@every_release
def test_against_the_release_itself(tmp_path, release):
    """The release, taken from the history, writes its checkpoints and answers on this machine."""
    unpack(release, tmp_path)
    command = [sys.executable, FIXTURES / "runs.py", tmp_path / "stored"]
    subprocess.run(command, env=environment(PYTHONPATH=str(tmp_path)), check=True, capture_output=True)
    assert json.loads((tmp_path / "stored" / "study" / "run" / "run.json").read_text())["format"] == 1
    answers = json.loads((tmp_path / "stored" / "answers.json").read_text())
    for name in [*runs.RUNS, "study"]:
        assert continued(tmp_path / "stored", name, tmp_path / "copies" / name) == answers[name], name
    for name in [*runs.NAMES, "named"]:  # a named algorithm also gives the same bits from its start
        assert runs.answer(runs.RUNS[name]()) == answers[name], name


EARLIER_DEFAULTS = """
import sys, islandopt
from scipy.optimize import LinearConstraint
def run(name, call, *problem, **options):
    stop = (lambda state: state.nfev > 1000) if sys.argv[1] == "begin" else None
    found = call(*problem, checkpoint=None if sys.argv[1] == "whole" else name, callback=stop, seed=1, **options)
    print(name, found.nfev, found.x.tolist())
box, bowl = [(0, 1e9)] * 3, lambda x: ((x - 1) ** 2).sum()
run("school", islandopt.pareto, lambda x: x[:2], box, n_objectives=2, algorithm="mofss", max_evals=3000)
run("front", islandopt.pareto, lambda x: x * x[::-1], [(1, 2)] * 5, n_objectives=5, max_evals=3000)
run("long", islandopt.minimize, bowl, box, algorithm="cmaes", max_evals=30_000)
run("scaled", islandopt.minimize, bowl, box, x0=[2, 2, 2], constraints=LinearConstraint([1, 1, 1], 4), max_evals=3000)
runs = islandopt.compare(["default", "cmaes"], ["sphere"], seeds=1, dim=2, max_evals=30_000, checkpoint="compared").runs
print(runs["fun"].tolist())
"""


@pytest.mark.slow
def test_a_run_keeps_the_rules_that_it_began_with(tmp_path):
    unpack("6ccd5e2", tmp_path / "release")
    release = {"cwd": tmp_path, "PYTHONPATH": str(tmp_path / "release")}
    whole = python(EARLIER_DEFAULTS, "whole", **release).stdout
    assert python(EARLIER_DEFAULTS, "begin", **release).stdout != whole
    assert python(EARLIER_DEFAULTS, "go on", cwd=tmp_path).stdout == whole


@every_release
def test_stored_results_and_comparisons_open(tmp_path, release):
    folder = FIXTURES / RELEASES[release]
    result = islandopt.load(folder / "result.npz")
    assert result.fun == pytest.approx(bowl(result.x)) and result.islands["nfev"].sum() == result.nfev
    assert len(result.history) and len(result.migrations) and result.stop == "callback"
    shutil.copytree(folder / "comparison", tmp_path / "c")
    stored = {path: path.read_bytes() for path in (tmp_path / "c").rglob("*.npz")}
    assert len(runs.comparison(tmp_path / "c").runs) == len(stored) == 2
    assert {path: path.read_bytes() for path in (tmp_path / "c").rglob("*.npz")} == stored
