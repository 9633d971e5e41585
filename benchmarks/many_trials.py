"""The driver's own work with a thousand trials out, in 20 variables."""

import argparse
import tempfile
import time
from collections import deque

import numpy as np

import islandopt

BOX, OUT = [(-5.0, 5.0)] * 20, 1000


def rugged(x):
    return float(np.sum(x * x - 3 * np.cos(3 * x - 1)))


def ask_and_tell(**options):
    """Processor time for a `tell` and an `ask(1)`. A trial comes back when 500 to 1,000 others have."""
    rng = np.random.default_rng(1)
    with (
        tempfile.TemporaryDirectory() as folder,
        islandopt.Optimizer(BOX, seed=1, checkpoint=folder, **options) as search,
    ):
        out, cells = deque(search.ask(OUT)), []
        for told in range(20_000):
            if told in (1000, 18_000):
                began = time.process_time()
            out.rotate(-(place := int(rng.integers(OUT // 2)) if told % 10 == 0 else 0))
            trial = out.popleft()
            out.rotate(place)
            search.tell(trial, rugged(trial.x))
            out.extend(search.ask())
            if told in (2999, 19_999):
                cells.append(f"{(time.process_time() - began) / 2:.2f} ms after {told + 1:,}")
        print(f"| ask and tell, {options} | {', '.join(cells)} | best {search.result.fun:.4g} |", flush=True)


def threads(evals=50_000):
    """Evaluations of about a second: lognormal, with a sigma of 0.3."""

    def slow(x):
        time.sleep(np.exp(0.3 * np.random.default_rng(abs(hash(x.tobytes()))).standard_normal()))
        return rugged(x)

    for stored in False, True:
        with tempfile.TemporaryDirectory() as folder:
            began, place = time.thread_time(), {"threads": OUT, "checkpoint": folder if stored else None}
            result = islandopt.minimize(slow, BOX, concurrency=OUT, max_evals=evals, seed=1, progress=False, **place)
        each, busy = (time.thread_time() - began) / result.nfev, result.times["evaluating"] / result.times["run"]
        print(f"| 1,000 threads, checkpoint {stored} | {each * 1e3:.2f} ms | {busy:.0%} busy, best {result.fun:.4g} |")


PARTS = {"plain": ask_and_tell, "planned": lambda: ask_and_tell(concurrency=OUT), "threads": threads}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    islandopt.minimize(rugged, BOX, max_evals=50, progress=False)
    for name in parser.parse_args().only:
        PARTS[name]()
