import html.parser
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, bowl, quick, rugged, suited

import islandopt
from islandopt.monitor import report
from islandopt.monitor.page import evaluations
from islandopt.testing import assert_same

MARKUP = '<img src=x onerror="document.title=1">$\\bad{$'


@pytest.mark.slow
def test_silent_by_default_and_plain_lines_on_request(capfd):
    silent = quick(max_evals=300)
    assert capfd.readouterr() == ("", "")
    assert_same(silent, quick(lambda x: time.sleep(0.01) or bowl(x), max_evals=300, progress=True))
    out, err = capfd.readouterr()
    assert not out and "of 300 evaluations  best " in err and "\x1b" not in err


def test_a_notebook_gets_a_bar_and_then_a_summary(monkeypatch):
    from IPython.core.interactiveshell import InteractiveShell

    shell, shown = InteractiveShell.instance(), []
    monkeypatch.setattr(shell, "kernel", SimpleNamespace(), raising=False)
    monkeypatch.setattr(shell.display_pub, "publish", lambda data, **_: shown.append(data["text/html"]))
    try:
        quick(lambda p: p[MARKUP], {MARKUP: (0, 1)})
    finally:
        InteractiveShell.clear_instance()
    assert "<progress" in shown[0] and "&lt;img" in shown[-1] and "<img" not in shown[-1]


def test_the_plot_draws_each_island():
    result = quick(algorithm="de", max_evals=3000)
    convergence, diversity = result.plot().axes
    assert len(diversity.lines) == 4 + 1
    np.testing.assert_array_equal(diversity.lines[-1].get_ydata(), result.history["spread"])
    np.testing.assert_array_equal(convergence.lines[2].get_ydata(), result.island_history.query("island == 2")["fun"])


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.text = ""
        self.feed(text.partition("<script")[0])

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (lambda: suited("gde3")(max_evals=500), "The front"),
        (lambda: islandopt.pareto(lambda x: x, [(0, 1)] * 4, n_objectives=4, max_evals=60), "fun[3]"),
        (lambda: quick(rugged, [(-5, 5)], algorithm="wfss", max_evals=9000), "Distinct optima"),
        (lambda: quick(lambda x: np.nan), "no finite value"),
        (lambda: quick(lambda x: 0), "Best point"),
        (lambda: quick(constraints=lambda x: 1 + x[0] ** 2), "no feasible point"),
        (lambda: quick(lambda x: 1e307 * x[0], algorithm="de", islands=70, population=4, max_evals=9000), "Islands"),
    ],
)
@pytest.mark.slow
def test_reports_of_unusual_runs(tmp_path, run, expected):
    run().report(tmp_path / "r.html")
    assert expected in Page((tmp_path / "r.html").read_text("utf-8")).text


def fragile(p):
    if p["thickness of the lower flange"] > 0.8:
        raise ValueError(f"the mesh is tangled at element {int(1e4 * p['depth'])}, " + "and so on " * 20)
    return islandopt.Outcome(-p["depth"], {"stress": 2 - p["thickness of the lower flange"]})


FLANGE = {"thickness of the lower flange": (0, 1), "depth": (0, 1)}


def test_the_live_view_shows_the_design_and_failures_in_80_columns(capsys, monkeypatch):
    monkeypatch.setattr("islandopt.driver.loop.SLICE", 1e-9)
    monkeypatch.setattr("islandopt.driver.observing._EVERY", 0)
    monkeypatch.setattr("islandopt.monitor.progress.Lines._due", property(lambda _: 0, lambda *_: None), raising=False)
    result = quick(fragile, FLANGE, on_error="skip", max_evals=100, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("islandopt: loading") and max(map(len, lines)) <= 80
    assert lines[-1].startswith(f"{result.nfail} failed: ValueError: the mesh is tangled")
    assert lines[-2].startswith("infeasible by 1.2") and "depth=" in lines[-2]


def test_the_report_opens_with_the_design(tmp_path):
    def model(p):
        return islandopt.Outcome(fragile(p).value, {"stress": 0.5 - p["thickness of the lower flange"]})

    quick(model, FLANGE, on_error="skip", max_evals=100).report(tmp_path / "r.html")
    text = Page((tmp_path / "r.html").read_text("utf-8")).text
    places = [text.index(words) for words in ("at its upper bound", "stress", "the mesh is tangled", "Islands")]
    assert places == sorted(places) and "<locals>" not in text and " at 0x" not in text


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_importance_does_not_depend_on_the_size_of_the_values(size):
    result = quick(lambda x: size * (5 + 2 * x[0] + x[1]), [(0, 1)] * 2, algorithm="de", max_evals=40)
    assert result.importance()["fun"].tolist() == pytest.approx([4 / 5, 1 / 5], abs=0.03)


def test_the_results_of_earlier_releases_have_a_page():
    found = sorted((ROOT / "tests/fixtures").rglob("result.npz"))
    for path in found:
        assert "Islands" in report.sections(rows := evaluations.Rows(result := islandopt.load(path)))["course"]
        assert (evaluations.packed(rows) is None) <= ("evaluations" not in result.tables)
    assert len(found) > 1


def test_a_row_keeps_its_number_while_earlier_trials_are_out():
    search = islandopt.Optimizer({"a": (0, 1)}, seed=1)
    for trial in search.ask(4)[1::2]:
        search.tell(trial, -trial.id)
    rows = evaluations.Rows(search.result)
    assert (rows.keys.tolist(), rows.best) == ([1, 3], [3])


def test_a_resumed_run_has_one_worker_and_says_how_it_began(tmp_path):
    for budget in 4, 8:
        run = threading.Thread(
            target=quick,
            args=(lambda x: time.sleep(0.002) or bowl(x),),
            kwargs={"max_evals": budget, "checkpoint": tmp_path},
        )
        run.start(), run.join()
    result = islandopt.load(tmp_path)
    assert result.tables["timeline"]["worker"].tolist() == [0] * 8
    assert "max_evals=4 up to 4 evaluations" in report.sections(evaluations.Rows(result))["run"]
