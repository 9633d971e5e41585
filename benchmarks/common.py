"""What the timing benchmarks share."""

import contextlib
import logging
import statistics
import time

import islandopt
from islandopt.executors import Placement


def medians(cases, repeats=5):
    """The median of each case. They take turns, so that a change in the machine's load hits them alike."""
    found = {name: [] for name in cases}
    for _ in range(repeats):
        for name, case in cases.items():
            found[name].append(case())
    return {name: statistics.median(values) for name, values in found.items()}


def seconds_each(fun, bounds, **options):
    """Seconds an evaluation, start-up apart."""
    result = islandopt.minimize(fun, bounds, seed=1, progress=False, **options)
    return result.times["run"] / result.nfev


def timed(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def show(case, figures, ratio):
    print(f"| {case} | {figures} | {ratio} |", flush=True)


@contextlib.contextmanager
def shared_ray(workers):
    """One local Ray for many runs, started as islandopt starts it."""
    from islandopt.executors.ray.session import Session

    logging.getLogger("islandopt").setLevel(logging.ERROR)
    session = Session(Placement(workers=workers))
    try:
        print(f"Ray started in {timed(session.open):.1f} s", flush=True)
        yield
    finally:
        session.close()
