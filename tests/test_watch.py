"""`islandopt watch`, and the other views of designs that are under way."""

import http.client
import json
import re
import threading
import time

import pytest
from support import ROOT, python, quick, wait_for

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

    options = {"max_evals": 30, "checkpoint": tmp_path, "checkpoint_every": 0.01, "progress": True}
    (run := threading.Thread(target=quick, args=(model, {MARKUP: (1, 2)}), kwargs=options)).start()
    with watching.server(tmp_path, 0) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            wait_for(lambda: ">slow<" in get(server.server_port, "/news")[1], 60)
            yield server.server_port, calls, release
        finally:
            release.set(), run.join(), server.shutdown()


def get(port, path, host="localhost"):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", path, headers={"Host": host})
    with connection.getresponse() as response:
        return response.status, response.read().decode()


@pytest.mark.slow
def test_a_stuck_design_is_named_and_nothing_else_is_served(stuck, tmp_path, capfd):
    port, calls, release = stuck
    now = json.loads(get(port, "/news")[1])["under-way"]["content"]
    assert f"={calls[19]:.5g}<" in now and "&lt;img" in now and MARKUP not in now + get(port, "/")[1]
    assert [get(port, path)[0] for path in ("/status.json", "/../x", "/evaluations.jsonl")] == [404] * 3
    assert get(port, "/", "elsewhere.example")[0] == 403
    wait_for(lambda: "slow, " in capfd.readouterr().err, 20)
    release.set()
    wait_for(lambda: "<b>Ended</b> after 30 evaluations" in get(port, "/news")[1], 60)
    assert not (tmp_path / "status.json").exists()


@pytest.mark.slow
@pytest.mark.alone
def test_rays_dashboard_shows_the_run_one_click_from_its_actors(no_ray, program, tmp_path):
    """In a process of its own, as Ray remembers whether it asks for a token."""
    code = """
        import json, sys, time, urllib.request, islandopt
        from support import chromium

        def model(p):
            time.sleep(0.4)
            return 1 / (p["a"] < 0.7) + p["a"]

        def get(path):
            from islandopt.executors.ray.internals import dashboard_address

            return dashboard_address() + path

        def look(state):
            actors = json.load(urllib.request.urlopen(get("/api/v0/actors?detail=1")))["data"]["result"]["result"]
            ids = {actor["name"].split("-", 2)[-1]: actor["actor_id"] for actor in actors}
            for name, page in ("actors", ""), ("status", "/" + ids["status"]), ("worker", "/" + ids["worker-0"]):
                flags = ["--virtual-time-budget=8000", "--window-size=1500,1100", f"--screenshot={name}.png"]
                shown = chromium(sys.argv[1], "profile", *flags, "--dump-dom", get(f"/#/actors{page}"))
                open(f"{name}.html", "w").write(shown)
            return True

        options = {"workers": 2, "concurrency": 2, "dashboard": True, "on_error": "skip", "max_evals": 99, "seed": 1}
        islandopt.minimize(model, {"a": (0, 1)}, callback=lambda state: state.nfev > 20 and look(state), **options)
    """
    python(code, program("chromium"), cwd=tmp_path, RAY_AUTH_MODE="disabled", PYTHONPATH=str(ROOT / "tests"))
    actors, status, worker = (
        re.sub("<[^>]*>", "", (tmp_path / f"{n}.html").read_text()) for n in ("actors", "status", "worker")
    )
    assert "IslandoptStatus" in actors and "locals" not in actors and "evaluating a=" in worker
    assert re.search(r"of 99 evaluations\s+best 1", status) and "failed: ZeroDivisionError" in status
