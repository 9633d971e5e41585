"""How runs scale over Ray workers, and what safety and monitoring cost. Start-up is left out."""

import argparse
import contextlib
import math
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from common import medians, seconds_each, shared_ray, show, timed

import islandopt
from islandopt import functions
from islandopt.driver.accelerating import Accelerating
from islandopt.executors.local import LocalExecutor
from islandopt.executors.ray import hosting
from islandopt.migration import Move, Ring, Strategy
from islandopt.monitor import metrics, progress
from islandopt.storage.checkpoints import CheckpointFolder

BOX = [(-5, 5)] * 10
DE = {"algorithm": "de", "islands": 8, "population": 32, "migration": Ring(10)}


def busy(x):
    """One millisecond of processor time."""
    until = time.thread_time() + 1e-3
    while time.thread_time() < until:
        pass
    return float(x @ x)


def two_workers():
    with shared_ray(2):
        t = medians({n: lambda n=n: seconds_each(busy, BOX, workers=n, max_iter=30, **DE) for n in (1, 2)}, 3)
    figures = f"{t[1] * 1e3:.3f} and {t[2] * 1e3:.3f} ms an evaluation"
    show("1 ms objective, 1 and 2 workers", figures, f"{t[1] / t[2]:.2f}x")


@contextlib.contextmanager
def stopwatch(*methods):
    """The seconds spent in each call of these (class, name) pairs."""
    spent = []
    with contextlib.ExitStack() as stack:
        for owner, name in methods:
            real = getattr(owner, name)
            stack.enter_context(mock.patch.object(owner, name, lambda *a, f=real: spent.append(timed(lambda: f(*a)))))
        yield spent


def overheads():
    """Whole runs side by side; and, as their noise is as large as the cost, the driver's own time in each."""
    shares = {}

    def run(name, *methods, **options):
        with stopwatch(*methods) as spent:
            result = islandopt.minimize(busy, BOX, workers=2, max_iter=60, seed=1, **DE, **options)
        shares[name] = sum(spent) / result.times["run"]
        return result.times["run"]

    def bare():
        with (
            mock.patch.object(hosting, "_SNAPSHOT_EVERY", math.inf),
            mock.patch("islandopt.api.optimize.observers", lambda *_: []),
        ):
            return run("bare")

    def safe():
        with tempfile.TemporaryDirectory() as folder, mock.patch("islandopt.api.optimize.observers", lambda *_: []):
            return run("safe", (CheckpointFolder, "write"), checkpoint=folder)

    def watched():
        with (
            mock.patch.object(hosting, "_SNAPSHOT_EVERY", math.inf),
            mock.patch("islandopt.monitor.display", lambda forced: [progress.Terminal()]),
            mock.patch.dict("os.environ", FORCE_COLOR="1", TERM="xterm"),
            open("/dev/null", "w") as nowhere,
            contextlib.redirect_stderr(nowhere),
        ):
            return run("watched", (progress.Terminal, "update"), (metrics.Metrics, "update"))

    with shared_ray(2):
        t = medians({"bare": bare, "safe": safe, "watched": watched}, 3)
    for name, case in ("safe", "Snapshots and checkpoints"), ("watched", "Live view and metrics"):
        cost = t[name] / t["bare"] - 1
        show(f"{case}, 1 ms objective", f"{shares[name]:.1%} of the run, in the driver", f"{cost:+.1%}")


def recording():
    def run(fun, evals, **options):
        with tempfile.TemporaryDirectory() as folder:
            seconds = seconds_each(fun, BOX, max_evals=evals, checkpoint=folder, **DE, **options)
            return seconds, sum(path.stat().st_size for path in Path(folder).glob("*.jsonl")) / evals

    t = medians({record: lambda record=record: run(busy, 3000, record=record)[0] for record in (False, True)})
    cost = t[True] / t[False] - 1
    show("Recording to disk, 1 ms objective", "", f"{cost:+.1%}")
    sizes = {n: np.median([run(np.sum, n, record=True) for _ in range(3)], axis=0) for n in (50_000, 500_000)}
    seconds, disk = 10 * sizes[500_000] / sizes[50_000]
    figures = f"{sizes[500_000][1]:.0f} bytes an evaluation"
    show("10x the records", figures, f"{seconds:.1f}x time, {disk:.1f}x disk")


def models():
    """The default's own processor time an evaluation, in the first 800 of a budget of 100 a variable."""
    for dim in 5, 10, 20, 50:
        f, started = functions.rosenbrock.rotated(dim), time.process_time()
        options = {"max_evals": 100 * dim, "callback": lambda state: state.nfev >= 800, "seed": 1}
        result = islandopt.minimize(lambda x, f=f: f(x), f.bounds(), **options)
        spent = time.process_time() - started - result.times["startup"] - result.times["evaluating"]
        print(f"Models in {dim} dimensions: {1e3 * spent / result.nfev:.1f} ms an evaluation", flush=True)


class KeepPace(Strategy):
    """A ring whose migrants leave the first variable, which sets an island's pace, as the target has it."""

    every = 2

    def migrate(self, islands, ctx):
        for island in islands:
            source = islands[island.index - 1]
            yield Move(island.index, [island.x[0, 0], *source.x[0, 1:]], source.f[0], source.index)


def asynchronous():
    def paced(x):
        time.sleep(x[0])
        return float(x[1:] @ x[1:])

    x0 = np.random.default_rng(0).uniform(-5, 5, (64, 10))
    x0[:, 0] = np.tile([0.025, 0.005, 0.005, 0.005], 16)  # dealt out in turn, and DE keeps a shared value
    options = {"algorithm": "de", "islands": 4, "population": 16, "migration": KeepPace(), "x0": x0, "workers": 4}

    def evaluations(mode):
        return islandopt.minimize(paced, [(0, 1), *BOX[1:]], mode=mode, max_time=10, seed=1, **options).nfev

    with shared_ray(4):
        n = {mode: evaluations(mode) for mode in ("sync", "async")}
    ratio, figures = n["async"] / n["sync"], f"{n['async']} and {n['sync']} evaluations in 10 s"
    show("One of 4 islands 5x slower, async and sync", figures, f"{ratio:.2f}x")


def sixteen_workers():
    def sleepy(x):
        time.sleep(0.05)
        return float(x @ x)

    with shared_ray(16):
        for islands in 16, 4:
            share = 0.05 / 16 / seconds_each(sleepy, BOX, workers=16, max_evals=5120, **{**DE, "islands": islands})
            show(f"50 ms sleep, 16 workers, {islands} islands", "", f"{share:.0%} efficiency")


def start_up():
    import ray

    with contextlib.ExitStack() as stack:
        alone = timed(lambda: stack.enter_context(shared_ray(16)))
        bare = ray.remote(num_cpus=1)(type("Bare", (), {"greet": lambda self: None}))
        alone += timed(lambda: ray.get([bare.remote().greet.remote() for _ in range(16)]))
    options = {**DE, "islands": 16, "max_evals": 512, "progress": False}
    islandopt.minimize(lambda x: x @ x, BOX, **options)  # to fill the cache of kernels
    ours = islandopt.minimize(lambda x: x @ x, BOX, workers=16, **options).times["startup"]
    show("Start-up of 16 local workers", f"{ours:.0f} s; Ray with bare actors {alone:.0f} s", f"{ours / alone:.1f}x")


def driver():
    """All of the driver's work in an epoch, and the bytes of its order and report, at 100 dimensions."""
    f, first = functions.sphere, None
    for islands in 8, 64, 512:
        options = {**DE, "islands": islands, "migration": Ring(1), "max_iter": 200, "seed": 1}
        options["callback"] = lambda state: None  # or the host would run most epochs without the driver
        sizes, poll = [], LocalExecutor.poll

        def weigh(executor, seconds, sizes=sizes, poll=poll):
            order, reports = executor._orders[0], poll(executor, seconds)
            sizes.append(len(pickle.dumps((order, reports))))
            return reports

        with mock.patch.object(LocalExecutor, "poll", weigh), stopwatch((Accelerating, "_absorb")) as absorbing:
            result = islandopt.minimize(f, f.bounds(100), **options)
        cost = np.array([(result.times["driver"] + sum(absorbing)) / 200, np.median(sizes)])
        first = cost / islands if first is None else first
        each = cost / islands / first
        figures = f"{cost[0] * 1e3:.2f} ms and {cost[1] / 1e3:.0f} kB an epoch"
        show(f"The driver with {islands} islands", figures, f"{each[0]:.2f}x and {each[1]:.2f}x an island")


def interrupt():
    script = """
import pathlib, sys, time, islandopt
folder = pathlib.Path(sys.argv[1])
def stuck(x):
    (folder / "working").touch()
    time.sleep(600)
islandopt.minimize(stuck, [(0, 1)], algorithm="de", workers=int(sys.argv[2]), checkpoint=folder)
print(flush=True)
"""
    for workers in 1, 2:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", script, folder, str(workers)]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
                while not Path(folder, "working").exists():
                    assert process.poll() is None, "the run ended before it could be interrupted"
                    time.sleep(0.1)
                process.send_signal(signal.SIGINT)
                seconds = timed(process.stdout.readline)
        show(f"Ctrl-C in a long evaluation, workers={workers}", f"{seconds:.2f} s", "")


PARTS = {
    part.__name__: part
    for part in (driver, interrupt, two_workers, overheads, recording, models, asynchronous, sixteen_workers, start_up)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    for name in parser.parse_args().only:
        PARTS[name]()
