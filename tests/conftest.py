import os
import shutil
import signal
import tempfile

import pytest
import shares
from hypothesis import HealthCheck, settings
from support import COMPILED_LATER, ROOT

os.environ["MPLBACKEND"] = "Agg"
# A shell's background job ignores Ctrl-C, and so would the processes that tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

_sessions = []


def pytest_addoption(parser):
    parser.addoption(
        "--share",
        choices=["commit", *map(str, shares.NUMBERS)],
        help="leave out the exhaustive tests that are not in this share; `commit` takes the one that CI would",
    )


def _share(config):
    given = config.getoption("--share")
    return shares.chosen(ROOT) if given == "commit" else given and int(given)


def pytest_report_header(config):
    if share := _share(config):
        return f"exhaustive tests: share {share} of {shares.SHARES}, which `make test-share SHARE={share}` repeats"
    return None


def _leave_out_other_shares(config, items, share):
    exhaustive = {item.nodeid for item in items if item.get_closest_marker("exhaustive")}
    others = exhaustive - shares.members(exhaustive, share)
    config.hook.pytest_deselected(items=[item for item in items if item.nodeid in others])
    items[:] = [item for item in items if item.nodeid not in others]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Each algorithm takes seconds to compile, so a case that names one outside the sample is a slow test."""
    for item in items:
        cases = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if any(isinstance(case, str) and case in COMPILED_LATER for case in cases):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: not item.get_closest_marker("exhaustive"))  # One may take minutes, so none comes last.
    # A test that needs Ray to be down ends the shared one, so those come together, and first, as they are the longest.
    items.sort(key=lambda item: not ("no_ray" in item.fixturenames and item.get_closest_marker("slow")))
    if share := _share(config):
        _leave_out_other_shares(config, items, share)


def pytest_configure(config):
    """Test processes side by side each start Rays of their own, which must not find each other's files."""
    if hasattr(config, "workerinput"):
        os.environ["RAY_TMPDIR"] = folder = tempfile.mkdtemp(prefix="t")  # short, as sockets are named below it
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def _leave_ray():
    while _sessions:
        _sessions.pop().close()


@pytest.fixture
def ray_up():
    """One real Ray with four CPUs, which tests share as a caller's own."""
    from islandopt.executors import Placement
    from islandopt.executors.ray.session import Session

    if not _sessions:
        _sessions.append(Session(Placement(workers=4)))
        _sessions[0].open()


@pytest.fixture
def no_ray():
    _leave_ray()


def pytest_sessionfinish():
    _leave_ray()


@pytest.fixture
def program():
    """The path of a program that CI installs. Elsewhere a test that lacks it is skipped."""

    def find(name):
        path = shutil.which(name)
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find
