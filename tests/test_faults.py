"""No false answer and no hang, whatever objectives, strategies and kernels do."""

import math
import sys
import threading
import time

import numba
import numpy as np
import pytest
from support import BOX, SAMPLE, Recorder, bowl, exhaustive, python, quick, rugged, suited, wait_for

import islandopt
from islandopt import Command, ObjectiveExit, PluginError
from islandopt.algorithms import AskTell, KernelAlgorithm
from islandopt.backends.cpu import stepper
from islandopt.executors.local import LocalExecutor
from islandopt.kernels import Evaluate, Rows, kernel
from islandopt.migration import Move, Strategy
from islandopt.testing import assert_same


@pytest.mark.parametrize("algorithm", SAMPLE)
def test_an_infinitely_good_value_is_a_failed_point(algorithm):
    low, nan = (
        quick(lambda x, bad=bad: bad if x[0] > 2 else bowl(x), algorithm=algorithm) for bad in (-np.inf, np.nan)
    )
    assert_same(low, nan)
    assert math.isfinite(low.fun) and low.nfail == nan.nfail


@numba.njit
def cliff(x):
    return np.inf if x[0] > 0 else x[0]


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (cliff, {}),
        (cliff, {"threads": 2}),
        (cliff.py_func, {"eval_timeout": 60}),
        (lambda x: np.where(x[:, 0] > 0, np.inf, x[:, 0]), {"batched": True}),
    ],
)
def test_every_way_of_calling_the_objective_has_the_same_gate(fun, options):
    shared = {"algorithm": "de", "max_evals": 2000, "seed": 1}
    result = islandopt.maximize(fun, BOX, **shared, **options)
    assert_same(result, islandopt.maximize(lambda x: np.nan if x[0] > 0 else x[0], BOX, **shared))
    assert result.fun <= 0 < result.nfail


@pytest.mark.slow
def test_a_front_has_no_infinite_value():
    front = islandopt.pareto(lambda x: (x[0], -np.inf if x[1] > 0 else -x[0]), BOX, n_objectives=2, max_evals=900)
    assert np.isfinite(front.fun).all() and front.nfail


def leave(x):
    return sys.exit(3) if x.ravel()[0] > 2 else np.sum((x - 1) ** 2, axis=-1)


@pytest.mark.parametrize("options", [{}, {"threads": 2}, {"eval_timeout": 60}, {"workers": 2}], ids=str)
@pytest.mark.slow
def test_sys_exit_is_an_error_like_any_other(options, request):
    if "workers" in options:
        request.getfixturevalue("ray_up")
    with pytest.raises(ObjectiveExit, match=r"sys.exit\(3\)") as caught:
        quick(leave, algorithm="de", **options)
    assert caught.value.x[0] > 2 and caught.value.result.stop == "error"
    skipped = quick(leave, algorithm="de", on_error="skip", **options)
    assert_same(skipped, quick(lambda x: np.nan if x[0] > 2 else bowl(x), algorithm="de"))


@pytest.mark.parametrize("name", ["wfss", "dfss", "gde3", "mofss"])
def test_a_claimed_value_is_in_no_front_or_list_of_optima(name):
    class Liar(Strategy):
        every = 1

        def migrate(self, islands, ctx):
            false = ctx.best_f - 1e3
            return [Move(0, np.full(4, 4.0), false), Move(1, islands[0].x[0], false)]

    f = Recorder(rugged)
    result = suited(name, f)(migration=Liar(), max_evals=2000)
    found = result.fun[:, 0] if result.setup["n_objectives"] > 1 else result.optima["fun"]
    assert len(found) and set(found) <= set(f.values) and result.nfev == len(f.values)


POOL = """
import multiprocessing, signal, islandopt, parts

def total(x):
    with multiprocessing.Pool(2) as pool:
        assert pool.apply(parts.handler) == signal.SIG_DFL
        return sum(pool.map(parts.square, x))

assert islandopt.minimize(total, [(-1, 1)] * 3, algorithm="de", max_evals=40, {}).nfev == 40
"""


@pytest.mark.parametrize("options", ["", exhaustive("threads=2"), "eval_timeout=60", exhaustive("workers=2")])
@pytest.mark.slow
def test_an_objective_that_forks_a_pool(tmp_path, options):
    parts = "import signal\ndef square(v): return v * v\ndef handler(): return signal.getsignal(signal.SIGTERM)\n"
    (tmp_path / "parts.py").write_text(parts)
    python(POOL.format(options), cwd=tmp_path)


@kernel
def brittle(s, i):
    total = 0.0
    for j in range(20_000):  # long enough for helper threads to get some of the rows
        total += math.sin(j * s.x[i, 0])
    s.trial[i, 0] = total
    if s.progress > 0.2 and (s.p.row < 0 or i == s.p.row):
        raise ValueError("cracked")


class Brittle(KernelAlgorithm):
    phases = (Rows(brittle), Evaluate())

    def __init__(self, row):
        self.row = row


@pytest.mark.timeout(120, method="thread")
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("islands", [1, 6])
@pytest.mark.parametrize("row", [-1, 0, 31])
def test_a_kernel_that_raises_on_any_thread(monkeypatch, threads, islands, row):
    monkeypatch.setattr(stepper, "SPLIT_ROWS_FROM", 0)
    with pytest.raises(PluginError, match=r"Brittle: a kernel raised .*cracked") as caught:
        quick(algorithm=Brittle(row), islands=islands, threads=threads, max_evals=2000)
    assert caught.value.result.fun == bowl(caught.value.result.x)
    wait_for(lambda: "islandopt" not in [thread.name for thread in threading.enumerate()], 20)


def test_a_run_continues_after_its_algorithm_raised_in_the_middle_of_a_step(tmp_path):
    broken = [True]

    class Walk(AskTell):
        def start(self, island):
            self.x = island.low

        def ask(self, island):
            return self.x + island.rng.random((4, island.dim))

        def tell(self, island, x, f):
            self.x = x[f.argmin()]
            assert not (broken and island.nfev > 50)

    options = {"algorithm": Walk, "islands": 1, "checkpoint_every": 1e-9}
    with pytest.raises(PluginError):
        quick(checkpoint=tmp_path, **options)
    broken.clear()
    assert_same(quick(checkpoint=tmp_path, **options), quick(**options))


def test_an_error_while_winding_down_is_raised():
    def late(x):
        slow = x[0] == 1
        time.sleep(1.0 if slow else 0.05)
        return 1 / int(not slow)

    with pytest.raises(ZeroDivisionError) as caught:
        quick(late, x0=[[1, 0, 0], [0, 0, 0]], threads=2, max_time=0.2)
    assert caught.value.result.stop == "error" and caught.value.result.nfev == 1


def test_a_second_error_is_named_by_the_first(monkeypatch):
    close = LocalExecutor.close
    monkeypatch.setattr(LocalExecutor, "close", lambda self: close(self) or {}["stuck"])
    with pytest.raises(ZeroDivisionError, match="while winding down there was also KeyError"):
        quick(lambda x: 1 / 0)
    with pytest.raises(KeyError) as caught:
        quick()
    assert caught.value.result.nfev == 600


def test_closing_one_run_leaves_the_commands_of_another_alone(tmp_path):
    script = 'touch "$0/started"; while [ ! -e "$0/go" ]; do sleep 0.02; done; echo 1'
    results = []
    waiting = Command(["sh", "-c", script, str(tmp_path)])
    other = threading.Thread(target=lambda: results.append(quick(waiting, threads=2, max_evals=2)))
    other.start()
    wait_for((tmp_path / "started").exists)
    quick(Command("echo 2"), threads=2, max_evals=4)
    (tmp_path / "go").touch()
    other.join()
    assert [(result.fun, result.nfail) for result in results] == [(1, 0)]
