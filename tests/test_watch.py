"""`islandopt watch`, and the other views of designs that are under way."""

import http.client
import json
import threading
import time

import pytest
from support import chromium, quick, wait_for

from islandopt.monitor import progress, watching

MARKUP = '<img src=x onerror="document.title=1">'


@pytest.fixture
def stuck(tmp_path, monkeypatch):
    """A run in this process whose twentieth evaluation does not end, and the port that watches it."""
    monkeypatch.setattr(progress, "_NOTICEABLE", 0.5)
    calls, release = [], threading.Event()

    def model(p):
        calls.append(p[MARKUP])
        release.wait(120) if len(calls) == 20 else time.sleep(0.06)
        return p[MARKUP]

    options = {"max_evals": 30, "checkpoint": tmp_path, "progress": True}
    (run := threading.Thread(target=quick, args=(model, {MARKUP: (1, 2)}), kwargs=options)).start()
    with watching.server(tmp_path, 0) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            wait_for(lambda: ">slow<" in get(server.server_port, "/now")[1], 60)
            yield server.server_port, calls, release
        finally:
            release.set(), run.join(), server.shutdown()


def get(port, path, host="localhost"):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", path, headers={"Host": host})
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def test_a_stuck_design_is_named_and_nothing_else_is_served(stuck, tmp_path, capfd):
    port, calls, release = stuck
    now = json.loads(get(port, "/now")[1])["html"]
    assert f"={calls[19]:.5g}<" in now and "&lt;img" in now and MARKUP not in now + get(port, "/")[1]
    assert [get(port, path)[0] for path in ("/status.json", "/../x", "/evaluations.jsonl")] == [404] * 3
    assert get(port, "/", "elsewhere.example")[0] == 403
    wait_for(lambda: "slow, " in capfd.readouterr().err, 20)
    release.set()
    wait_for(lambda: get(port, "/now") and "after 30 evaluations" in get(port, "/report")[1], 60)
    assert not (tmp_path / "status.json").exists()


@pytest.mark.slow
def test_the_page_renews_itself_in_chromium(stuck, tmp_path_factory, program):
    port, _, release = stuck
    browse = [program("chromium"), tmp_path_factory.mktemp("profile"), "--virtual-time-budget=4000", "--dump-dom"]
    page = chromium(*browse, f"http://127.0.0.1:{port}/")
    assert "Under way" in page and "Best point" in page and "<title>islandopt: " in page and '<img src="x"' not in page
    release.set()
    wait_for(lambda: get(port, "/now") and "after 30 evaluations" in get(port, "/report")[1], 60)
    assert "Under way" not in chromium(*browse, f"http://127.0.0.1:{port}/")
