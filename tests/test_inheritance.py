"""Workers see what the caller sees at the call, on a Ray that was started long before."""

import decimal
import importlib
import os
import sys
import time
import warnings

import numba
import numpy as np
import pytest
from support import quick

import islandopt
from islandopt import Outcome, WorkerError
from islandopt.support import machine

pytestmark = pytest.mark.usefixtures("ray_up")


def seen(probe, **options):
    """What `probe()` gives in a worker."""
    result = quick(lambda x: Outcome(0.0, info={"seen": probe()}), algorithm="de", max_evals=1, **options)
    return result.info["seen"]


ON_RAY = {"resources": {"CPU": 1}}


@pytest.fixture
def module(tmp_path, monkeypatch):
    def write(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        monkeypatch.setitem(sys.modules, name, None)
        del sys.modules[name]
        return importlib.import_module(name)

    monkeypatch.syspath_prepend(tmp_path)
    return write


@pytest.mark.slow
def test_the_process_and_the_interpreter(tmp_path, monkeypatch):
    def probe():
        os.umask(mask := os.umask(0))
        try:
            warnings.warn("careful", FutureWarning, stacklevel=1)
        except FutureWarning:
            mask = -mask
        process = [os.getcwd(), os.environ.get("RIG"), os.environ.get("LANG"), mask, time.tzname[0], sys.argv[-1]]
        return [*process, np.geterr()["divide"], str(np.array([1 / 3])), decimal.getcontext().prec, sys.path[0]]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RIG", "7"), monkeypatch.delenv("LANG", raising=False), monkeypatch.setenv("TZ", "ABC+3")
    monkeypatch.setattr(sys, "argv", ["run.py", "--fine"]), monkeypatch.syspath_prepend(tmp_path / "later")
    mask = os.umask(0o027)
    try:
        with np.errstate(divide="raise"), np.printoptions(precision=2), decimal.localcontext(prec=5):
            warnings.simplefilter("error", FutureWarning)
            expected = [str(tmp_path), "7", None, -0o027, "ABC", "--fine", "raise", "[0.33]", 5, sys.path[0]]
            assert seen(probe, **ON_RAY) == seen(probe, eval_timeout=60, **ON_RAY) == expected
            assert seen(lambda: np.geterr()["divide"], threads=2) == "raise"
    finally:
        os.umask(mask)


@pytest.mark.slow
def test_another_machine_gets_only_the_variables_that_the_program_sets_or_names(monkeypatch):
    import psutil

    monkeypatch.setattr(machine, "identity", lambda: ("laptop", "/Users/someone"))
    secret = "secret".upper()  # or this module would name it
    for name in "SET_BY_PROGRAM", "NAMED", secret, "LD_LIBRARY_PATH":
        monkeypatch.setenv(name, "1")
    monkeypatch.setattr(
        psutil.Process, "environ", lambda _: {**os.environ, "SET_BY_PROGRAM": "", "LD_LIBRARY_PATH": ""}
    )
    found = seen(lambda: os.environ["NAMED"] and [n for n in os.environ if os.environ[n] == "1"], **ON_RAY)
    assert {"NAMED", "SET_BY_PROGRAM"} <= set(found) and not {secret, "LD_LIBRARY_PATH"} & set(found)


@pytest.mark.slow
def test_a_module_as_the_notebook_has_it(module, tmp_path, caplog):
    settings = module("nb_settings", "RATE = 1\n")
    text = """
import tempfile, numpy as np, nb_settings
K, TABLE, SCRATCH = 1, np.zeros(2), tempfile.mkdtemp(dir={folder!r})
class Rig:
    mass = 1
def helper(offset=0):
    return {answer} + offset
def patched():
    return "old"
def probe():
    return [K, TABLE.tolist(), nb_settings.RATE, Rig.mass, helper(), patched(), SCRATCH]
"""
    model = module("nb_model", text.format(answer=1, folder=str(tmp_path)))
    model.K, model.TABLE[1], settings.RATE, model.Rig.mass, model.patched = 2, 3, 4, 5, lambda: "new"
    (tmp_path / "nb_model.py").write_text(text.format(answer=100, folder=str(tmp_path)))  # edited, and not reloaded
    *found, scratch = seen(model.probe, **ON_RAY)
    assert found == [2, [0, 3], 4, 5, 1, "new"] == model.probe()[:-1]
    assert scratch != model.SCRATCH and "nb_model.SCRATCH is as the module's import made it" in caplog.text


@pytest.mark.slow
def test_every_thread_pool_has_the_workers_share():
    def probe():
        import threadpoolctl

        blas = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
        return [numba.get_num_threads(), os.environ["OMP_NUM_THREADS"], os.environ["RAYON_NUM_THREADS"], blas]

    assert seen(probe, workers=2) == [1, "1", "1", 1]
    assert seen(probe, resources={"CPU": 3}) == [3, "3", "3", 1]


@pytest.mark.slow
def test_a_package_that_a_node_lacks_or_has_in_another_version(tmp_path, monkeypatch):
    folder = tmp_path / "site-packages"
    folder.mkdir()
    (folder / "rig_solver.py").write_text("__version__ = '2.0'\ndef solve(x):\n    return 0.0\n")
    monkeypatch.syspath_prepend(folder)
    solver = importlib.import_module("rig_solver")
    monkeypatch.setitem(sys.modules, "rig_solver", solver)
    monkeypatch.setattr(solver, "__version__", "1.0")
    with pytest.raises(WorkerError, match=r"the node .*\(127.*\) has rig_solver 2.0, and the caller 1.0"):
        quick(solver.solve, **ON_RAY)
    (folder / "rig_solver.py").unlink()
    with pytest.raises(WorkerError, match=r"the node .* cannot import rig_solver") as caught:
        quick(solver.solve, **ON_RAY)
    assert caught.value.result.recoveries == 0
    with pytest.raises(ImportError, match=r"(?s)rig_solver.*that was on the node"):
        islandopt.minimize(lambda x: __import__("rig_solver"), [(0, 1)], algorithm="de", on_error="skip", **ON_RAY)
