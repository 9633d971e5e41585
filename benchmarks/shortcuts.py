"""What three parts of the epoch engine earn: each run is timed with the part and without it, side by side."""

import argparse
import time
from unittest import mock

import numpy as np
from common import medians, seconds_each, shared_ray, show
from speed import BOX, compiled, in_numpy

import islandopt
from islandopt.executors.local import LocalExecutor
from islandopt.executors.ray.balance import Balancer
from islandopt.migration import Ring

DE = {"algorithm": "de", "islands": 8, "population": 32}


def beside(case, run, without, repeats=3):
    t = medians({"with": run, "without": without}, repeats)
    show(case, f"{t['with'] * 1e6:.3g} µs, and {t['without'] * 1e6:.3g} µs without", f"{t['without'] / t['with']:.1f}x")


def relay():
    for dim, every in (10, 5), (100, 5), (100, 50):

        def run(dim=dim, every=every):
            return seconds_each(compiled, BOX[:dim], migration=Ring(every), max_iter=20_000, **DE)

        run()
        beside(f"Relay: {dim}-D, migration every {every}", run, mock.patch.object(LocalExecutor, "relays", False)(run))


def asynchronous():
    """Without its own pacing, async mode would go through the ask/tell search, as it does with `concurrency`."""

    def run(**options):
        return seconds_each(in_numpy, BOX, mode="async", workers=2, max_evals=40_000, **DE, **options)

    with shared_ray(2):
        beside("Async islands on 2 workers, NumPy objective", run, lambda: run(concurrency=256))


def slow_in_half_the_box(x):
    time.sleep(0.01 if x[0] > 0 else 0.001)
    return float(x[1:] @ x[1:])


def layout():
    """The first island starts where evaluations are slow, and DE keeps it there."""
    x0 = np.random.default_rng(0).uniform(-5, 5, (64, 10))
    x0[:, 0] = np.tile([1, -1, -1, -1], 16)
    options = {"algorithm": "de", "islands": 4, "population": 16, "migration": [], "x0": x0, "workers": 4}

    def run():
        return seconds_each(slow_in_half_the_box, [(-5, 5)] * 10, max_iter=40, **options)

    with shared_ray(4):
        beside(
            "Changing the layout: one of 4 islands 10x slower", run, mock.patch.object(Balancer, "review", _stay)(run)
        )


def _stay(*arguments):
    return None


PARTS = {part.__name__: part for part in (relay, asynchronous, layout)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    islandopt.minimize(in_numpy, BOX, max_evals=300, progress=False, **DE)
    for name in parser.parse_args().only:
        PARTS[name]()
