"""`islandopt check`: does a device give one CPU thread's answers, and how fast?"""

import argparse

import numpy as np

from .. import functions
from ..api import optimize
from ..api.arguments import Arguments
from ..api.result import Result
from ..backends.cuda import device
from ..migration import Ring
from ..support import machine
from . import DONE, FAILED

ALGORITHMS = ("goa", "woa", "woamm", "fss", "sfo", "de")
# A GPU fuses multiplications with additions and has its own cos and exp, so its last digits differ.
# The runs are short, as such differences grow over many iterations.
TOLERANCE = 1e-9


def check(options: argparse.Namespace) -> int:
    on_gpu = options.device == "cuda"
    where: dict[str, object] = {"device": "cuda"} if on_gpu else {"threads": machine.cpus()}
    if on_gpu:
        device.require()
    simulated = on_gpu and device.simulated()
    sizes = {} if simulated else {"64 islands of 32": (64, 32), "1 island of 8192": (1, 8192)}
    print(f"{'algorithm':10}{'difference':12}{'':10}" + "".join(f"{title:28}" for title in sizes))
    agreed = True
    for name in ALGORITHMS:
        f = functions.rosenbrock.shifted(3)
        small: dict[str, object] = {"islands": 2, "population": 4, "max_iter": 3, "migration": Ring(2)}
        ours, reference = (_run(f, f.bounds(), name, **small, **place) for place in (where, {}))
        difference = float(np.max(np.abs(np.append(ours.x, ours.fun) / np.append(reference.x, reference.fun) - 1)))
        same = difference <= (TOLERANCE if on_gpu else 0) and ours.nfev == reference.nfev
        agreed &= same
        speeds = "".join(f"{_speed(name, *size, where):28}" for size in sizes.values())
        print(f"{name:10}{difference:<12.1e}{'agrees' if same else 'DIFFERS':10}{speeds}", flush=True)
    print("This is the simulator, so there is no speed to measure." if simulated else "Speeds are on 100-D Rosenbrock.")
    return DONE if agreed else FAILED


def _run(f: functions.Function, bounds: object, algorithm: str, **options: object) -> Result:
    return optimize.run(
        Arguments.of({"fun": f, "bounds": bounds, "algorithm": algorithm, "seed": 1, "progress": False, **options})
    )


def _speed(algorithm: str, islands: int, population: int, where: dict[str, object]) -> str:
    def rate(place: dict[str, object]) -> float:
        f, options = functions.rosenbrock, {"islands": islands, "population": population, "migration": [], **place}
        _run(f, f.bounds(100), algorithm, max_iter=1, **options)  # compiles
        result = _run(f, f.bounds(100), algorithm, max_evals=1_000_000, **options)
        return float(result.nfev / result.times["run"])

    ours = rate(where)
    return f"{ours / 1e6:.1f}M/s, {ours / rate({}):.1f}x one thread"
