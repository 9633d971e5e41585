"""How well `concurrency` fills workers whose evaluations take unequal times, and what that gains in wall time.

The objective is a rotated ellipsoid in 8 dimensions with a condition of 10,000, which sleeps for a lognormal time.
Start-up is left out.
"""

import argparse
import contextlib
import multiprocessing
import random
import statistics
import time
from functools import partial

import numpy as np
from common import shared_ray, timed
from peers import pycma_rows

import islandopt

DIM, SIGMA, TARGET = 8, 0.7, 1e-3
BOX = [(-5, 5)] * DIM
ELLIPSOID = np.logspace(0, 2, DIM)[:, None] * np.linalg.qr(np.random.default_rng(0).standard_normal((DIM, DIM)))[0]


def simulate(x, mean):
    time.sleep(mean * random.SystemRandom().lognormvariate(-(SIGMA**2) / 2, SIGMA))
    return float(np.sum((ELLIPSOID @ (x - 1.5)) ** 2))


def ours(workers, mean, seed, **options):
    options = {"workers": workers, "concurrency": workers, "max_evals": 2400, "seed": seed, **options}
    return islandopt.minimize(partial(simulate, mean=mean), BOX, progress=False, **options)


def busy(modes):
    for mode in modes:
        result = ours(16, 0.2, 1, mode=mode)
        share = result.evaluations.seconds.sum() / 16 / result.times["run"]
        print(f"16 workers, {mode}: busy {share:.0%} of {result.times['run']:.0f} s", flush=True)


class Reached(Exception):
    pass


def pycma(pool, workers, mean, seed):
    """Its usual 10 points a generation, or the next multiple of the workers."""

    def evaluate(f, points):
        if min(values := pool.map(f, points, 1)) <= TARGET:
            raise Reached
        return values

    with contextlib.suppress(Reached):
        pycma_rows(
            -(-10 // workers) * workers, partial(simulate, mean=mean), *np.array(BOX, float).T, 10**5, seed, evaluate
        )


def to_target(pools, mean, seeds):
    for workers, pool in pools.items():
        results = [ours(workers, mean, seed, target=TARGET) for seed in seeds]
        assert all(result.stop == "target" for result in results)
        mine = statistics.median(result.times["run"] for result in results)
        theirs = statistics.median(timed(partial(pycma, pool, workers, mean, seed)) for seed in seeds)
        evaluations = statistics.median(result.nfev for result in results)
        print(f"{workers} workers: {mine:.1f} s and {evaluations} evaluations; pycma {theirs:.1f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["busy", "target"])
    parser.add_argument("--mean", type=float, default=0.2, help="seconds of an evaluation, for the time to the target")
    parser.add_argument("--modes", nargs="+", default=["sync", "async"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 4, 16])
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        counts = options.workers * (options.only != "busy")
        pools = {n: stack.enter_context(multiprocessing.Pool(n)) for n in counts}  # forked before Ray has threads
        stack.enter_context(shared_ray(max(counts) if options.only == "target" else 16))
        if options.only != "target":
            busy(options.modes)
        to_target(pools, options.mean, range(1, 1 + options.seeds))


if __name__ == "__main__":
    main()
