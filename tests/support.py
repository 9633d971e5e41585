import os
import subprocess
import sys
import textwrap
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import islandopt
from islandopt.algorithms import ALGORITHMS, KernelAlgorithm
from islandopt.cli import main
from islandopt.evaluation.programs.jobs import SCRIPT

ROOT = Path(__file__).parent.parent
BOX = [(-5.0, 5.0)] * 3
EVERY = list(ALGORITHMS)
REAL = [
    name for name, kind in ALGORITHMS.items() if not (kind.multi_objective or kind.needs_residuals or name == "bfss")
]
REAL_AND_DEFAULT = [*REAL, None]
MODELLED = [name for name, kind in ALGORITHMS.items() if kind.learns]


def budget(algorithm, evals):
    """Models are for few evaluations, and take a millisecond over each."""
    return min(evals, 400) if algorithm in MODELLED else evals


def slow_case(case):
    """One that is left to `make test-slow`."""
    return pytest.param(case, marks=pytest.mark.slow)


def exhaustive(*case):
    """One that differs from another slow case only in detail, so CI runs it only for some commits."""
    return pytest.param(*case, marks=[pytest.mark.slow, pytest.mark.exhaustive])


def slow_but(cases, *quick):
    return [case if case in quick else slow_case(case) for case in cases]


# The default, and one algorithm for each way of stepping. They serve for what all algorithms share.
SAMPLE = (None, "de", "goa", "jso", "cmaes")
# For what each algorithm does by itself; `make test` takes the sample.
SWEEP = slow_but(REAL_AND_DEFAULT, *SAMPLE)
COMPILED_LATER = {name for name, kind in ALGORITHMS.items() if issubclass(kind, KernelAlgorithm)} - {*SAMPLE}


def bowl(x):
    return float(np.sum((x - 1.0) ** 2))


def rugged(x):
    return float(np.sum(x * x - 3 * np.cos(3 * x - 1)))


class Recorder:
    def __init__(self, fun=bowl):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.fun(x))
        return self.values[-1]


def note(folder):
    """Count a call under this process's id."""
    with open(folder / f"calls-{os.getpid()}", "ab") as file:
        file.write(b".")


def calls(folder):
    return {int(path.name[6:]): path.stat().st_size for path in folder.glob("calls-*")}


def quick(fun=bowl, bounds=BOX, **options):
    return islandopt.minimize(fun, bounds, **{"max_evals": 600, "seed": 1, **options})


def suited(name, fun=rugged, dim=4):
    """A function that runs any algorithm of the registry on a problem of its kind."""
    several, fits = ALGORITHMS[name].multi_objective, ALGORITHMS[name].needs_residuals
    problem = {
        "fun": (lambda x: (fun(x), float(np.sum((x - 1) ** 2)))) if several or fits else fun,
        "bounds": [(0, 1) if name == "bfss" else (-5, 5)] * dim,
        "integrality": name == "bfss",
    }
    optimise = (
        partial(islandopt.pareto, n_objectives=2)
        if several
        else islandopt.least_squares
        if fits
        else islandopt.minimize
    )
    return partial(optimise, **problem, algorithm=name, seed=1)


def environment(**changes):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {name: value for name, value in {**os.environ, "PATH": path, **changes}.items() if value is not None}


def python(code, *arguments, cwd=None, check=True, **variables):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=800)
    assert not check or done.returncode == 0, done.stderr
    return done


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def chromium(path, profile, *flags):
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
    root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [path, "--headless", *quiet.split(), "--disable-sync", f"--user-data-dir={profile}", *root, *flags]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout


def work_off_queue(asked, capsys):
    """Ask for jobs, run them and tell, until none is left. The arguments of `ask` must have `--out run`."""
    while main(["ask", *asked, "-n", "32"]) == 0 and (folders := capsys.readouterr().out.split()):
        for folder in folders:
            subprocess.run(["sh", SCRIPT], cwd=folder, check=True, capture_output=True)
        assert main(["tell", "run"]) == 0
        asked = ["run"]
        capsys.readouterr()
