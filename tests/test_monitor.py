import html.parser
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import bowl, chromium, quick, rugged, suited

import islandopt
from islandopt import Choice
from islandopt.migration import Ring
from islandopt.testing import assert_same

MARKUP = '<img src=x onerror="document.title=1">$\\bad{$'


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
    assert len(diversity.lines) == 4
    np.testing.assert_array_equal(convergence.lines[2].get_ydata(), result.island_history.query("island == 2")["fun"])


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_of_a_running_run_in_chromium(tmp_path, program):
    class Named(islandopt.algorithms.Coordinate):
        name = MARKUP

    def report(state):
        if state.nfev > 500:
            islandopt.load(tmp_path / "run").report(tmp_path / "report.html")
            return True

    bounds = {MARKUP: (0, 1), "kind": Choice(["</table><script>1</script>"])}
    options = {"algorithm": ["de", Named()], "migration": Ring(1), "max_evals": 9999, "checkpoint_every": 1e-6}
    quick(lambda p: p[MARKUP], bounds, checkpoint=tmp_path / "run", callback=report, **options)
    page = Page(chromium(program("chromium"), tmp_path / "profile", "--dump-dom", (tmp_path / "report.html").as_uri()))
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert [image["alt"] for image in images] == [
        "fun against each variable",
        "Convergence of each island",
        "Diversity",
        "Who improved whom",
        "Where the time went",
    ]
    assert all(image["src"].startswith("data:") for image in images)
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    for text in MARKUP, "</table><script>1</script>", "had not ended", f"numpy {np.__version__}", "Ring(every=1":
        assert text in page.text


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (lambda: suited("gde3")(max_evals=500), "The front"),
        (lambda: islandopt.pareto(lambda x: x, [(0, 1)] * 4, n_objectives=4, max_evals=300), "fun[3]"),
        (lambda: quick(rugged, [(-5, 5)], algorithm="wfss", max_evals=9000), "Distinct optima"),
        (lambda: quick(lambda x: np.nan), "no finite value"),
        (lambda: quick(lambda x: 0), "Best point"),
        (lambda: quick(constraints=lambda x: 1 + x[0] ** 2), "no feasible point"),
        (lambda: quick(lambda x: 1e307 * x[0], algorithm="de", islands=70, population=4, max_evals=9000), "Islands"),
    ],
)
def test_reports_of_unusual_runs(tmp_path, run, expected):
    run().report(tmp_path / "r.html")
    assert expected in Page((tmp_path / "r.html").read_text("utf-8")).text
