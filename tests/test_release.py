"""The two promises to users of a release: their programs keep working, and what they stored opens and continues.

A stored run need not reach the answer that its own release would have given.
"""

import ast
import json
import shutil
from collections import Counter

import numpy as np
import pytest
from fixtures import runs_1, runs_2, runs_3, stored
from fixtures.interface import interface
from support import ROOT, slow_but

import islandopt
from islandopt.cli import main

FIXTURES = ROOT / "tests" / "fixtures"
RELEASES = {"6ccd5e2": FIXTURES / "format-1", "7b0912c": FIXTURES / "format-2", "1c01b00": FIXTURES / "format-3"}
ROUNDING = 1e-12  # CPUs round dot products and sines differently, and a fit's residuals magnify that.
every_release = pytest.mark.parametrize("release", RELEASES)
since_format_2 = pytest.mark.parametrize("release", list(RELEASES)[1:])


@every_release
def test_released_names_arguments_and_flags_remain(release):
    released, now = json.loads((FIXTURES / f"interface-{release}.json").read_text()), interface()
    # `unsaid` served the comparison with stored runs, which a migration now sees to. A class that sets it still works.
    released["names"] = {name: found for name, found in released["names"].items() if not name.endswith(".unsaid")}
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


@every_release
def test_stored_runs_and_results_open_as_in_their_release(release):
    expected, paths = json.loads((RELEASES[release] / "opened.json").read_text()), stored.openable(RELEASES[release])
    assert set(paths) == set(expected)
    for name, path in paths.items():
        found = stored.opened(path)
        assert {key: found.get(key) for key in expected[name]} == expected[name], name


@every_release
def test_a_stored_comparison_is_not_run_again(tmp_path, release):
    folder = shutil.copytree(RELEASES[release] / "comparison", tmp_path / "c")
    before = {path: path.read_bytes() for path in folder.rglob("*.npz")}
    assert len(runs_1.comparison(folder).runs) == len(before) == 2
    assert {path: path.read_bytes() for path in folder.rglob("*.npz")} == before


@pytest.mark.parametrize("name", slow_but(runs_1.RUNS, "de", "cmaes", "default", "named"))
def test_a_run_of_format_1_continues(tmp_path, monkeypatch, caplog, name):
    folder, run = shutil.copytree(RELEASES["6ccd5e2"] / name, tmp_path / name), runs_1.RUNS[name]
    before, plenty = islandopt.load(folder), 10**9
    monkeypatch.setattr(runs_1, "calls_left", [plenty])
    after = run(checkpoint=folder)
    assert 0 < before.nfev < after.nfev == run.keywords["max_evals"] and "stored best" not in caplog.text
    assert plenty - runs_1.calls_left[0] == after.nfev - before.nfev + 1  # and the check of the stored best
    if name != "front":
        sign = -1 if name == "named" else 1
        assert (after.violation, sign * after.fun) <= (before.violation, sign * before.fun)
        assert after.fun == run.args[0](after.x)


def test_a_study_of_format_1_continues(tmp_path):
    folder = shutil.copytree(RELEASES["6ccd5e2"] / "study", tmp_path / "study") / "run"
    before = islandopt.load(folder)
    assert main(["resume", str(folder), "--max-evals", "900", "--no-progress"]) == 0
    after, model = islandopt.load(folder), {}
    exec(runs_1.MODEL, model)
    assert (before.nfev, after.nfev, len(after.evaluations)) == (300, 900, 600)
    assert before.fun >= after.fun == model["cost"](after.x) and model["too_small"](after.x) <= 0


def copied(release, name, tmp_path, monkeypatch):
    folder = shutil.copytree(RELEASES[release] / name, tmp_path / name)
    monkeypatch.setenv(runs_2.FOLDER, str(folder))
    return folder


def assert_nothing_lost(before, after, variables):
    """Each stored evaluation is in the continued run's table, with its value."""
    columns = [*variables, *(name for name in before.evaluations if name.startswith("fun"))]
    old, new = (Counter(map(repr, result.evaluations[columns].values.tolist())) for result in (before, after))
    assert old - new == Counter()


def assert_true_values(found, computed, before):
    """Each is exactly what the objective gives here, or exactly a stored value, which another CPU may have rounded."""
    stored = {*np.ravel(before.fun), *before.evaluations.filter(regex="^fun").to_numpy().ravel()}
    for value, here in zip(np.ravel(found), np.ravel(computed), strict=True):
        assert value == (pytest.approx(here, rel=ROUNDING, abs=0) if value in stored else here)


def assert_true_answer(name, run, before, after):
    if name == "front":
        assert_true_values(after.fun, [runs_2.two_bowls(x) for x in after.x], before)
    elif name == "noisy":
        assert abs(after.fun - after.x @ after.x) < 5 * after.standard_error + 0.1
    else:
        value = run.args[0](after.x)
        value = np.square(value).sum() if name == "fit" else getattr(value, "value", value)
        assert_true_values(after.fun, value, before)
        assert (after.violation, after.fun) <= (before.violation, before.fun)


@pytest.mark.parametrize("name", slow_but(runs_2.RUNS, *set(runs_2.RUNS) - {"long"}))
def test_a_killed_run_of_format_2_continues_and_pays_for_nothing_twice(tmp_path, monkeypatch, caplog, name):
    folder, run = copied("7b0912c", name, tmp_path, monkeypatch), runs_2.RUNS[name][0]
    before, paid = islandopt.load(folder), len(runs_2.paid(folder))
    if name == "noisy":  # its code was `__main__` then, and no noisy value can show that the move changed nothing
        monkeypatch.setattr("islandopt.driver.resuming.objective_changes", lambda stored, given: [])
    after = runs_2.run(name, folder)
    checks = after.redone - before.redone + (name not in ("noisy", "long"))  # the release's own resume made one
    assert after.nfev == run.keywords["max_evals"] and after.success and "stored best" not in caplog.text
    assert len(runs_2.paid(folder)) == after.nfev + checks > paid and checks <= 2
    assert_true_answer(name, run, before, after)
    if name not in ("long", "front"):
        assert len(before.evaluations) > before.nfev and len(after.evaluations) == after.nfev
        assert_nothing_lost(before, after, before.evaluations.columns[:2])


@pytest.mark.parametrize("name", slow_but(runs_3.RUNS, "default", "async", "constraints"))
def test_a_killed_run_of_format_3_continues_and_pays_for_nothing_twice(tmp_path, monkeypatch, caplog, name):
    folder, run = copied("1c01b00", name, tmp_path, monkeypatch), runs_3.RUNS[name][0]
    before, paid = islandopt.load(folder), len(runs_2.paid(folder))
    if name == "noisy":  # Another Python has other bytecode, and no noisy value can show that this changes nothing.
        monkeypatch.setattr("islandopt.driver.resuming.objective_changes", lambda stored, given: [])
    after = runs_3.run(name, folder)
    assert before.nfev < len(before.evaluations) < len(after.evaluations) == after.nfev == run.keywords["max_evals"]
    assert after.success and "stored best" not in caplog.text
    checks_of_the_best = 0 if name == "noisy" else 1
    assert len(runs_2.paid(folder)) - paid == after.nfev - len(before.evaluations) + checks_of_the_best
    assert_true_answer(name, run, before, after)
    assert_nothing_lost(before, after, before.evaluations.columns[:2])
    if name == "constraints":
        assert after.x.sum() == pytest.approx(2, abs=1e-6) and after.x[0] * after.x[1] >= 0.5
    if name == "known":
        assert after.known.fun.tolist() == before.known.fun.tolist() and len(after.known) == 2


@since_format_2
def test_a_killed_program_s_study_continues(tmp_path, monkeypatch, caplog, release):
    folder = copied(release, "study", tmp_path, monkeypatch)
    before, after = islandopt.load(folder / "run"), runs_2.resume_study(folder)
    assert (len(before.evaluations), after.nfev) == (31, 60) and "stored best" not in caplog.text
    assert len(runs_2.paid(folder)) == 60 + 2  # each of two resumes checks the best
    assert_nothing_lost(before, after, ["width", "height"])
    width, height = after.x.values()
    assert after.fun == 7.8 * width * height <= before.fun and 6000 / (width * height**2) <= 250
    if release == "7b0912c":  # Its islands reach the optimum, 44.997, within the budget.
        assert after.fun < 45
    assert (folder / "run" / "kept" / "best" / "beam.inp").read_text() == f"{width} {height}\n"


@since_format_2
def test_open_trials_are_still_open(tmp_path, monkeypatch, release):
    folder = copied(release, "optimizer", tmp_path, monkeypatch)
    lines = (line.split(" ", 1) for line in (folder / "open.txt").read_text().splitlines())
    with runs_2.optimizer(folder) as search:
        assert {trial.id: trial.x for trial in search.pending} == {int(i): ast.literal_eval(x) for i, x in lines}
        trials = search.pending
        assert len(trials) == 3 and search.result.nfev == 21
        while trials:
            for trial in trials:
                search.tell(trial, runs_2.outcome(trial))
            trials = search.ask(4)
    assert search.result.nfev == len(set(runs_2.paid(folder))) == len(runs_2.paid(folder)) == 60


@pytest.mark.slow
def test_the_jobs_of_a_queue_of_format_3_are_read_and_none_is_run_twice(tmp_path, monkeypatch, capsys):
    project = copied("1c01b00", "queue", tmp_path, monkeypatch)
    folder, before = project / "run", islandopt.load(project / "run")
    monkeypatch.setattr(islandopt.Result, "report", lambda result, path: None)  # Drawing it takes seconds.

    def call(command, *flags):
        assert main([command, str(folder), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    told = call("tell")
    assert (before.nfev, told["read"], list(told["out"])) == (4, [4, 6], ["5", "7"])
    trials = [5, 7]
    while trials:
        for trial in trials:
            runs_3.run_job(project, trial)
        assert call("tell")["read"] == trials
        trials = call("ask", "-n", "4")["trials"]
    after = islandopt.load(folder)
    table = after.evaluations
    assert len(table) == len(set(runs_2.paid(project))) == len(runs_2.paid(project)) == 16
    assert table.fun.tolist() == (7.8 * table.width * table.height).tolist()
    assert ((table.violation == 0) == (6000 / (table.width * table.height * table.height) <= 250)).all()
    assert_nothing_lost(before, after, ["width", "height"])
