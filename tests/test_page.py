"""The page about a run, in Chromium: as a report, and live through `islandopt watch`."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from support import environment, quick, wait_for

import islandopt
from islandopt import Bits, Choice, Fidelity, Outcome, Permutation, Real
from islandopt.cli import main
from islandopt.migration import Ring
from islandopt.monitor.page import evaluations

pytestmark = pytest.mark.slow
MARKUP = '<img src=x onerror="document.title=1">\'$'
SCRIPT = "=</script><script>document.title=1</script>"


@pytest.fixture
def browse(program):
    """It opens an address or a result. A script's error, or a request to another place, fails the test."""
    from playwright.sync_api import sync_playwright

    troubles, flags = [], ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=flags)

        def opened(address, width=1280):
            page = browser.new_page(viewport={"width": width, "height": 900})
            page.on("pageerror", lambda error: troubles.append(error.stack))
            page.on(
                "console",
                lambda said: said.type == "error" and "Failed to load" not in said.text and troubles.append(said.text),
            )
            page.on(
                "request", lambda request: request.url.startswith((address, "blob:")) or troubles.append(request.url)
            )
            page.goto(address)
            return page

        yield opened
        browser.close()
    assert not troubles


@pytest.fixture
def report(browse, tmp_path):
    def opened(result, width=1280):
        result.report(tmp_path / "report.html")
        page = browse((tmp_path / "report.html").as_uri(), width)
        page.evaluate("document.querySelectorAll('figure[data-chart]').forEach(drawFigure)")
        return page

    return opened


def column(page, place):
    return page.locator(f"#rows tr[data-row] td:nth-child({place + 1})").all_inner_texts()


def click_point(page, canvas, label, place):
    """Returns its x and y."""
    canvas.scroll_into_view_if_needed()
    script = """(canvas, [label, place]) => {
        const chart = Chart.getChart(canvas), k = chart.data.datasets.findIndex((each) => each.label === label);
        const { x, y } = chart.getDatasetMeta(k).data[place];
        return [{ x, y }, chart.data.datasets[k].data[place]];
    }"""
    position, point = canvas.evaluate(script, [label, place])
    canvas.click(position=position)
    page.wait_for_selector("#design:not([hidden])")
    return point


def beam(p):
    time.sleep(0.002)
    if p[MARKUP] > 0.85:
        raise ValueError(f"the mesh is tangled {SCRIPT}")
    return Outcome(p[MARKUP] + p["h"], {"stress": 2 - p["h"]}, {"sag": 1 / p["h"]})


def test_the_table_sorts_filters_saves_and_opens_designs(report):
    bounds = {MARKUP: (0, 1), "h": (1, 5), "kind": Choice([SCRIPT, "plain"])}
    result = islandopt.evaluate(beam, bounds, sample=45, on_error="skip", threads=2, seed=1)
    made, page = result.evaluations, report(result)
    assert page.title().startswith("islandopt: ") and not page.locator("img").count()
    assert page.locator("#rows th").all_inner_texts()[:6] == ["evaluation", "status", "objective", MARKUP, "h", "kind"]
    page.select_option("#show", "feasible")
    page.click("#rows th button[title=objective]")
    feasible = made[made.violation == 0].sort_values("fun")
    assert column(page, 0) == [str(row) for row in feasible.index[:20]]
    page.click("#rows tr[data-row] >> nth=1")
    assert f"Evaluation {feasible.index[1]}" in (panel := page.inner_text("#design"))
    assert f"{feasible.sag.iloc[1]:.12g}" in panel
    page.keyboard.press("Escape")
    page.select_option("#show", "all")
    page.fill("#filter", "h >= 3, script")
    with page.expect_download() as saving:
        page.click("#save")
    saved, wanted = (
        pd.read_csv(saving.value.path()),
        made[(made.h >= 3) & (made.kind.eq(SCRIPT) | made.error.notna())],
    )
    assert sorted(saved.h) == pytest.approx(sorted(wanted.h), rel=1e-14)
    assert "'" + SCRIPT in set(saved.kind)
    page.fill("#filter", "feasible and fun > 0")
    assert page.inner_text("#count").startswith(f"{len(feasible)} of 45")
    page.fill("#filter", "hh < 3")
    assert 'no column "hh"' in page.inner_text("#count")
    page.fill("#filter", "")
    point = click_point(page, page.locator("#scatter"), "the best", 0)
    assert point["y"] == result.fun and "the best" in page.inner_text("#design h2")
    page.keyboard.press("Escape")
    page.select_option("#show", "failed")
    page.click("#rows tr[data-row] >> nth=0")
    assert f"the mesh is tangled {SCRIPT}" in page.inner_text("#design")
    assert page.evaluate("table.timeline.lanes.length") == 2


def test_a_front_that_spans_decades_opens_each_design(report):
    def model(x):
        return 10 ** (4 * x[0]), 10 ** (-4 * x[0]) + x[1:].sum() / 1e6

    result = islandopt.pareto(
        model, [(0, 1)] * 10, n_objectives=2, objective_names=["cost", "leak"], max_evals=70, seed=1
    )
    page = report(result)
    canvas = page.locator("#answer canvas").first
    assert (
        canvas.evaluate("(canvas) => Object.values(Chart.getChart(canvas).scales).map((s) => s.type)")
        == ["logarithmic"] * 2
    )
    assert page.locator("#answer tr[data-row]").count() == len(result.fun) > 16
    click_point(page, canvas, "balanced", 0)
    assert all(f"{value:.12g}"[:9] in page.inner_text("#design") for value in result.x[result.balanced] if value > 1e-3)
    page.keyboard.press("Escape")
    page.locator("#parallel").click(position={"x": 39, "y": 48})  # the top of the first axis
    assert page.evaluate("valueAt(columnNamed('cost'), table.places.get(view.chosen))") > 5000


def levelled(p, mesh):
    return Outcome(p["a"], {"stress": (1 - mesh / 50) * 4 / p["a"] - 1})


def plate(p):
    return Outcome(p["t"], {"strength": 5 - p["t"]})


T = np.linspace(1, 9, 9)
VIEWS = {
    "Who ran what": lambda: quick(algorithm="de", islands=3, migration=Ring(1), max_evals=3000),
    "Where the cost went": lambda: islandopt.minimize(
        levelled, {"a": (1, 9)}, fidelity=Fidelity("mesh", [9, 2], [1, 9]), max_cost=90, seed=1
    ),
    "Which scatter causes": lambda: islandopt.minimize(
        plate, {"t": (0, 9)}, scatter={"t": 0.3}, reliability=0.99, seed=1
    ),
    "Corner plot": lambda: islandopt.posterior(
        lambda t, a, b: a + b * t,
        {"a": (-9, 9), "b": Real(0.1, 9, log=True)},
        x=T,
        y=T + np.sin(9 * T),
        max_evals=200,
        seed=1,
    ),
    "an order of 5": lambda: quick(
        lambda p: p["o"][0] + p["b"].sum(), {"o": Permutation(5), "b": Bits(30)}, max_evals=60
    ),
    "One variable at a time": lambda: islandopt.evaluate(plate, {"t": (0, 9), "c": Choice(["x", "y"])}, sweep=4),
    "Only the front is shown": lambda: islandopt.pareto(
        lambda x: (x[0], 1 - x[0]), [(0, 1)], n_objectives=2, islands=1, max_evals=300, record=False
    ),
    "no finite value": lambda: quick(lambda x: np.nan, max_evals=20),
    r"t\x00": lambda: quick(
        lambda p: p["t\x00"], {"kind": Choice(["\x1b[1m", "\udc80"]), "t\x00": (0, 1)}, max_evals=6
    ),
    "e+300": lambda: quick(lambda x: 1e300 * (2 + x[0]), [(0, 1)], max_evals=12),
    "e-300": lambda: quick(lambda x: -1e-300 * (2 + x[0]), [(0, 1)], max_evals=12),
}


def test_each_view_is_drawn_and_fits_a_phone_and_a_screen(report):
    for words, run in VIEWS.items():
        result = run()
        for width in 390, 1280:
            page = report(result, width)
            assert words in page.inner_text("body")
            assert (
                page.evaluate("Object.keys(Chart.instances).length") == page.locator("[data-chart], #scatter").count()
            )
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("Object.values(Chart.instances).every((chart) => chart.chartArea.width > 60)"), words
            page.evaluate("choose(0)")
            assert page.is_visible("#design")
            page.close()


def test_many_evaluations_are_thinned_but_for_the_best_and_the_page_says_so(report, monkeypatch):
    monkeypatch.setattr(evaluations, "_MOST_BYTES", 50_000)
    result = quick(algorithm="de", max_evals=5000)
    page = report(result)
    assert "thinned from 5,000" in page.inner_text("#count")
    assert page.evaluate("valueAt(columnNamed('objective'), [...table.best][0])") == result.fun


def test_what_is_listed_to_repeat_a_default_run_repeats_it(report):
    first = islandopt.minimize(lambda x: x @ x, [(-1, 2)] * 2, max_evals=80, seed=3)
    listed = dict(
        line.split("\t") for line in report(first).locator("#run table").last.inner_text().splitlines() if "\t" in line
    )
    assert not listed.keys() & {"algorithm", "islands", "population", "migration"}
    again = islandopt.minimize(
        lambda x: x @ x, [(-1, 2)] * 2, max_evals=int(listed["max evals"]), seed=int(listed["seed"])
    )
    assert again.fun == first.fun
    assert "Ring(every=1" in report(quick(algorithm="de", migration=Ring(1))).inner_text("#run")


STUDY = """
command = ["sh", "solver.sh", "{a}", "HERE"]
variables = { a = [0, 1] }
budget = { max_evals = 70 }
seed = 1
"""
SOLVER = """
while [ ! -e "$2/go" ]; do sleep 0.05; done
if [ -e "$2/crash" ]; then echo "licence <b>server</b> is gone" >&2; exit 3; fi
rm "$2/go"
sleep 0.05
echo "$1"
"""


def test_the_live_page_waits_follows_and_says_how_a_run_ends(browse, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("HERE", str(tmp_path)))
    (tmp_path / "solver.sh").write_text(SOLVER)
    started = []

    def start(*words):
        command = [sys.executable, "-m", "islandopt", *words]
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment(), stdout=subprocess.PIPE, text=True))
        return started[-1]

    def says(words):
        page.locator("#state").get_by_text(words).first.wait_for(timeout=60_000)

    def evaluate(n):
        for _ in range(n):
            (tmp_path / "go").touch()
            wait_for(lambda: not (tmp_path / "go").exists(), 60)

    try:
        page = browse((watch := start("watch", "run", "--port", "0")).stdout.readline().strip())
        says("Waiting for the run to begin")
        run = start("run", "study.toml", "--out", "run", "--no-progress")
        evaluate(3)
        says("3 of 70 evaluations so far")
        says("The best design so far")
        page.fill("#filter", "a >= 0")
        page.click("#rows tr[data-row] >> nth=1")
        page.evaluate("byId('explorer').scrollIntoView()")
        evaluate(2)
        says("5 of 70 evaluations so far")
        assert (page.input_value("#filter"), column(page, 0)) == ("a >= 0", list("01234"))
        assert page.inner_text("#design h2").startswith("Evaluation 1")
        assert abs(page.evaluate("byId('explorer').getBoundingClientRect().top")) < 2
        run.kill(), run.wait()
        says("Silent since")
        says("islandopt resume")
        run = start("resume", "run", "--no-progress", "--no-recheck")
        says("Running")
        run.send_signal(signal.SIGINT), run.wait(60)
        says("Interrupted")
        (tmp_path / "crash").touch(), (tmp_path / "go").touch()
        start("resume", "run", "--no-progress", "--no-recheck").wait(60)
        says("Crashed")
        says("licence <b>server</b> is gone")
        watch.kill()
        page.wait_for_selector("#lost:not([hidden])")
    finally:
        for process in started:
            process.kill(), process.communicate()
    assert main(["report", str(tmp_path / "run")]) == 0
    assert "Crashed" in browse((tmp_path / "run/report.html").as_uri()).inner_text("#state")
