import errno
import json
import os
import signal
import subprocess
import sys
import time
import zipfile

import numpy as np
import psutil
import pytest
from support import BOX, Recorder, bowl, environment, exhaustive, quick, rugged, wait_for

import islandopt
from islandopt import CheckpointError, Choice, PluginError
from islandopt.algorithms import DE
from islandopt.migration import Ring, Strategy, WorstReplacement
from islandopt.support import plain
from islandopt.testing import assert_same


def files(folder):
    return sorted(folder.glob("checkpoint-*.npz"))


def halfway(folder, fun=rugged, **options):
    return quick(fun, checkpoint=folder, callback=lambda state: state.nfev > 1000, **{"max_evals": 3000, **options})


@pytest.mark.slow
def test_a_finished_run_is_returned_without_work(tmp_path):
    f = Recorder()
    first = quick(f, checkpoint=tmp_path, seed=None)
    assert_same(first, quick(f, checkpoint=tmp_path, seed=None, recheck=False))
    assert len(f.points) == 600 and len(files(tmp_path)) == 2


@pytest.mark.parametrize("first", [1, 101, 384, 997])
@pytest.mark.slow
def test_a_larger_budget_continues_as_if_never_stopped(tmp_path, first):
    options = {"algorithm": "de", "migration": [Ring(2), WorstReplacement(3)]}
    f = Recorder(rugged)
    quick(f, checkpoint=tmp_path, max_evals=first, **options)
    assert_same(quick(f, checkpoint=tmp_path, max_evals=3000, **options), quick(rugged, max_evals=3000, **options))
    assert len(f.points) == 3000 + 1  # the stored best is checked


def test_a_mended_objective_continues_after_its_error(tmp_path):
    with pytest.raises(ZeroDivisionError):
        quick(lambda x: rugged(x) + 0 / int(rugged(x) > -6), checkpoint=tmp_path, max_evals=3000)
    assert_same(quick(rugged, checkpoint=tmp_path, max_evals=3000), quick(rugged, max_evals=3000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"bounds": [*BOX[:2], (0, 1)]}, r"bounds of x\[2\] was Real\(-5.0, 5.0\)"),
        ({"algorithm": DE(crossover=0.5)}, "algorithm was .*crossover=0.9"),
        ({"islands": 5}, "islands was 4"),
        ({"migration": Ring(3)}, "migration was"),
        ({"constraints": bowl}, "constraints was"),
        ({"max_evals": 2000}, "max_evals was 3000"),
        ({"fun": lambda x, scale: bowl(x)}, "objective .* fun was"),
        ({"args": ({"scale": 3},)}, r"objective .* args\[0\] was"),
    ],
)
def test_a_different_run_is_refused(tmp_path, change, message):
    options = {
        "fun": lambda x, p: p["scale"] * rugged(x),
        "args": ({"scale": 2},),
        "algorithm": "de",
        "max_evals": 3000,
    }
    halfway(tmp_path, **options)
    before = [path.read_bytes() for path in files(tmp_path)]
    with pytest.raises(CheckpointError, match=message):
        quick(checkpoint=tmp_path, **{**options, **change})
    assert [path.read_bytes() for path in files(tmp_path)] == before


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:900] + b"#" + b[901:]])
@pytest.mark.slow
def test_a_damaged_checkpoint_falls_back(tmp_path, caplog, damage):
    halfway(tmp_path)
    files(tmp_path)[-1].write_bytes(damage(files(tmp_path)[-1].read_bytes()))
    assert_same(quick(rugged, checkpoint=tmp_path, max_evals=3000), quick(rugged, max_evals=3000))
    assert "is damaged" in caplog.text
    for path in files(tmp_path):
        path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(CheckpointError, match="No whole checkpoint is left"):
        quick(rugged, checkpoint=tmp_path, max_evals=3000)


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs a file size limit")
def test_a_full_disk_destroys_nothing(tmp_path, caplog):
    import resource

    halfway(tmp_path)
    before, limits = {path: path.read_bytes() for path in tmp_path.iterdir()}, resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))  # the kernel then refuses writes, as on a full disk
    try:
        result = quick(rugged, checkpoint=tmp_path, max_evals=3000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.nfev == 3000 and os.strerror(errno.EFBIG) in caplog.text
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_second_run_is_kept_out_but_may_read(tmp_path):
    def intrude(state):
        with pytest.raises(CheckpointError, match="in use by another run"):
            quick(checkpoint=tmp_path)
        assert islandopt.load(tmp_path).stop == "running"
        return True

    assert quick(checkpoint=tmp_path, callback=intrude).stop == "callback"


def test_state_that_is_not_plain_is_named(tmp_path):
    class Hoarder(Strategy):
        def migrate(self, islands, ctx):
            ctx.state["file"] = sys.stdout

    with pytest.raises(PluginError, match="Hoarder") as caught:
        quick(migration=Hoarder(), checkpoint=tmp_path)
    assert caught.value.result.nfev


def test_plain_data_survives_exactly():
    value = {1: (2, {3}), "$a": [float("inf"), None, np.float32(0.1)], "b": {"c": np.asfortranarray(np.eye(2))}}
    arrays = {}
    back = plain.decode(json.loads(json.dumps(plain.encode(value, arrays), allow_nan=False)), arrays)
    assert repr(back) == repr(value) and back["b"]["c"].flags.f_contiguous


def test_save_and_load(tmp_path):
    result = quick(lambda p: p["a"] ** 2 + (p["f"] is abs), {"a": (-1, 1), "f": Choice([abs, round])})
    result.save(tmp_path / "r.npz")
    back = islandopt.load(tmp_path / "r.npz")
    assert back.x == {"a": result.x["a"], "f": repr(round)} and back.message == result.message
    assert back.history.equals(result.history) and back.migrations.equals(result.migrations)
    with np.load(tmp_path / "r.npz", allow_pickle=False) as archive:
        assert all(archive[name] is not None for name in archive.files)
    with zipfile.ZipFile(tmp_path / "new.npz", "w") as archive:
        archive.writestr("manifest.json", '{"islandopt": "result", "format": 99}')
    with pytest.raises(CheckpointError, match="format 99"):
        islandopt.load(tmp_path / "new.npz")


DRIVER = """
import os, pathlib, signal, sys, time, numpy as np, islandopt
folder, pause, workers, in_write = pathlib.Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]), sys.argv[4] == "1"

def rugged(x):
    (folder / "working").touch()
    time.sleep(pause)
    return float(np.sum(x * x - 3 * np.cos(3 * x - 1)))

def save(*arguments, **options):
    if (folder / "working").exists() and next(countdown) == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return real_save(*arguments, **options)

if in_write:
    countdown, real_save, np.save = iter(range(40, -1, -1)), np.save, save
result = islandopt.minimize(
    rugged, [(-5, 5)] * 3, max_evals=9000, seed=1, workers=workers, checkpoint=folder / "run", checkpoint_every=0.05
)
print(result.stop, result.nfev, time.time())
"""


def start(folder, pause, workers=1, in_write=False):
    (folder / "working").unlink(missing_ok=True)
    command = [sys.executable, "-c", DRIVER, folder, str(pause), str(workers), str(int(in_write))]
    process = subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True, start_new_session=True)
    wait_for(lambda: (folder / "working").exists() or process.poll() is not None)
    return process


@pytest.mark.slow
def test_a_driver_killed_ten_times(tmp_path):
    for moment, delay in enumerate(np.random.default_rng(0).uniform(0.1, 0.9, 10)):
        process = start(tmp_path, 0.002, in_write=moment == 4)
        if moment != 4:
            time.sleep(delay)
            process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
        assert moment != 4 or list((tmp_path / "run").glob(".*.draft"))
    assert 0 < islandopt.load(tmp_path / "run").nfev < 9000
    assert_same(quick(rugged, max_evals=9000, checkpoint=tmp_path / "run"), quick(rugged, max_evals=9000))


@pytest.mark.parametrize(
    ("number", "workers", "pause"),
    [
        (signal.SIGINT, 1, 600),
        exhaustive(signal.SIGTERM, 1, 0.002),
        (signal.SIGINT, 2, 600),
        (signal.SIGTERM, 2, 0.002),
    ],
)
@pytest.mark.slow
def test_signals_keep_the_run_and_leave_no_process(tmp_path, number, workers, pause):
    process = start(tmp_path, pause, workers)
    time.sleep(0.5)
    family = psutil.Process(process.pid).children(recursive=True)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)  # a terminal signals the whole group
    said = process.communicate(timeout=100)[0]
    assert (process.returncode, said.split()[:1]) == ((0, ["interrupted"]) if number == signal.SIGINT else (143, []))
    assert not [member for member in family if member.is_running() and member.status() != "zombie"]
    assert islandopt.load(tmp_path / "run").stop == "interrupted"
    assert_same(quick(rugged, max_evals=9000, checkpoint=tmp_path / "run"), quick(rugged, max_evals=9000))
