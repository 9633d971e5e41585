"""Speed beside pygmo and SciPy: medians of 5, with start-up and compilation apart.

Unless a row says otherwise: 100-D Rosenbrock, 8 DE islands of 32 on a ring.
"""

import argparse
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numba
import numpy as np
from common import medians, seconds_each, shared_ray, show, timed

import islandopt
from islandopt import functions
from islandopt.algorithms import DE
from islandopt.api.presets import PRESETS
from islandopt.migration import Ring

ROOT = Path(__file__).parent.parent
DIM = 100
BOX = [(-5.0, 10.0)] * DIM


@numba.njit
def compiled(x):
    total = 0.0
    for j in range(len(x) - 1):
        total += 100.0 * (x[j + 1] - x[j] * x[j]) ** 2 + (x[j] - 1.0) ** 2
    return total


def in_numpy(x):
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1.0) ** 2)


class InNumpy:
    def fitness(self, x):
        return [in_numpy(x)]

    def get_bounds(self):
        return tuple(zip(*BOX, strict=True))


@numba.njit
def bare_loop(points, repeats):
    total = 0.0
    for _ in range(repeats):
        for i in range(len(points)):
            points[i, 0] += 1e-9  # or the compiler would evaluate each point once
            total += compiled(points[i])
    return total


def ours(fun, every, iterations, **options):
    """With pygmo's F and CR."""
    options = {"algorithm": DE(0.8, 0.9), "islands": 8, "population": 32, "migration": Ring(every), **options}
    return seconds_each(fun, options.pop("bounds", BOX), max_iter=iterations, **options)


def archipelago(problem, island, every, iterations, variant="rand1bin"):
    import pygmo

    de = pygmo.de(gen=every, F=0.8, CR=0.9, variant={"rand1bin": 7, "rand1exp": 2}[variant], ftol=0, xtol=0)
    islands = pygmo.archipelago(n=8, t=pygmo.ring(), algo=de, prob=problem, pop_size=32, udi=island, seed=1)

    def evolve(epochs):
        islands.evolve(epochs)
        islands.wait_check()

    evolve(1)
    return timed(lambda: evolve(iterations // every)) / (256 * iterations)


def beside(case, ours, theirs):
    t = medians({"ours": ours, "pygmo": theirs})
    show(case, f"{t['ours'] * 1e9:,.0f} ns; pygmo {t['pygmo'] * 1e9:,.0f} ns", f"{t['pygmo'] / t['ours']:.2f}x as fast")


def against_pygmo():
    import pygmo

    for variant, every in itertools.product(("rand1bin", "rand1exp"), (50, 5)):
        beside(
            f"{variant}, compiled, 2 threads, migration every {every}",
            partial(ours, compiled, every, 10_000, threads=2, algorithm=DE(0.8, 0.9, variant)),
            partial(archipelago, pygmo.rosenbrock(DIM), pygmo.thread_island(), every, 5000, variant),
        )


def one_island():
    """pygmo's algorithm runs afresh whenever it has converged, as ours do."""
    import pygmo

    def theirs(kind, dim, rows, generations, evals):
        algorithm, seconds, made = pygmo.algorithm(kind(gen=generations, ftol=0, xtol=0, seed=1)), 0.0, 0
        while made < evals:
            population = pygmo.population(pygmo.rosenbrock(dim), rows, seed=made)
            started = time.perf_counter()
            made += algorithm.evolve(population).problem.get_fevals() - rows
            seconds += time.perf_counter() - started
        return seconds / made

    for name, dim, evals in (
        ("cmaes", 10, 200_000),
        (None, 10, 200_000),
        ("cmaes", 100, 20_000),
        ("jso", 10, 10**6),
        ("jso", 100, 10**6),
    ):
        peer = (pygmo.sade, dim, 100, 500) if name == "jso" else (pygmo.cmaes, dim, 4 + int(3 * np.log(dim)), 500)
        beside(
            f"{name or 'The default'}, compiled, {dim}-D",
            partial(seconds_each, compiled, BOX[:dim], algorithm=name, max_evals=evals),
            partial(theirs, *peer, evals // 2),
        )


def on_ray():
    import pygmo

    pygmo.mp_island.init_pool(2)
    with shared_ray(2):
        t = medians(
            {
                "ours": lambda: ours(in_numpy, 5, 1000, workers=2),
                "delayed": lambda: ours(in_numpy, 5, 1000, workers=2, migration=Ring(5).delayed(5)),
                "async": lambda: ours(in_numpy, 5, 1000, workers=2, mode="async"),
                "rare": lambda: ours(in_numpy, 100, 1000, workers=2, record=False),
                "pygmo": lambda: archipelago(InNumpy(), pygmo.mp_island(), 5, 250),
            }
        )
    pygmo.mp_island.shutdown_pool()
    cases = {"ours": "every 5", "delayed": "delayed by 5", "async": "async", "rare": "every 100, unrecorded"}
    for name, case in cases.items():
        figures = f"{t[name] * 1e6:.1f} µs; pygmo's processes, every 5, {t['pygmo'] * 1e6:.1f} µs"
        show(f"NumPy objective, 2 Ray workers, {case}", figures, f"{t['pygmo'] / t[name]:.2f}x")


def in_process():
    from scipy.optimize import differential_evolution

    points = np.random.default_rng(0).uniform(-5, 10, (256, DIM))
    t = medians(
        {
            "ours": lambda: ours(in_numpy, 50, 300),
            "bare": lambda: timed(lambda: [in_numpy(x) for _ in range(300) for x in points]) / 256 / 300,
            "scipy": lambda: (
                timed(lambda: differential_evolution(in_numpy, BOX, (), "rand1bin", 39, init=points, polish=False))
                / 10240
            ),
        }
    )
    figures = ", ".join(f"{name} {value * 1e6:.1f} µs" for name, value in t.items())
    ratio = t["ours"] / t["bare"]
    show("NumPy objective, in process, every 50", figures, f"{ratio:.2f}x bare")


def kernels():
    points = np.random.default_rng(0).uniform(-5, 10, (256, DIM))
    bare_loop(points, 1)
    published = {preset.algorithm.label: preset.algorithm for preset in PRESETS.values()}
    for name, algorithm in {**published, "woa": islandopt.algorithms.WOA(invariant=False), "de": DE()}.items():
        t = medians(
            {
                "ours": lambda a=algorithm: ours(compiled, 50, None, algorithm=a, max_evals=2_000_000),
                "bare": lambda: timed(lambda: bare_loop(points, 8000)) / 256 / 8000,
            }
        )
        ratio, figures = t["ours"] / t["bare"], f"{t['ours'] * 1e9:.0f} ns; bare {t['bare'] * 1e9:.0f} ns"
        show(f"`{name}`, compiled, 1 thread", figures, f"{ratio:.2f}x bare")


def school():
    f, options = functions.rastrigin, {"preset": "mtfss", "population": 100, "max_iter": 20}
    t = medians({n: lambda n=n: seconds_each(f, f.bounds(10_000), threads=n, **options) for n in (1, 2)})
    figures = f"{t[1] * 1e6:.0f} µs on 1 thread, {t[2] * 1e6:.0f} µs on 2"
    show("MTFSS, 100 fish, 10,000-D Rastrigin", figures, f"{t[1] / t[2]:.2f}x")


def run_python(*words, **environment):
    """Its seconds, and what it printed."""
    started, environment = time.perf_counter(), {**os.environ, **environment}
    done = subprocess.run([sys.executable, *words], env=environment, cwd=ROOT, check=True, capture_output=True)
    return time.perf_counter() - started, done.stdout


def with_empty_cache(*words):
    with tempfile.TemporaryDirectory() as empty:
        return run_python(*words, ISLANDOPT_CACHE_DIR=empty)


def whole_process():
    """Medians of 3."""
    readme = (ROOT / "README.md").read_text().partition("```python")[2].partition("```")[0]
    rosen = "from scipy.optimize import rosen, differential_evolution; "
    first_call = rosen + "import islandopt; islandopt.minimize(rosen, [(-5, 5)] * 5)"
    short_call = first_call.replace("* 5)", "* 5, max_evals=1000)")
    cases = {
        "SciPy's DE on `rosen`": lambda: run_python("-c", rosen + "differential_evolution(rosen, [(-5, 5)] * 5)")[0],
        "`rosen`, first time": lambda: with_empty_cache("-c", first_call)[0],
        "`rosen`, warm": lambda: run_python("-c", first_call)[0],
        "1,000 evaluations, first time": lambda: with_empty_cache("-c", short_call)[0],
        "1,000 evaluations, warm": lambda: run_python("-c", short_call)[0],
        "the README's example, first time": lambda: with_empty_cache("-c", readme)[0],
        "the README's example, warm": lambda: run_python("-c", readme)[0],
        "`--help`": lambda: run_python("-m", "islandopt", "--help")[0],
    }
    t = medians(cases, repeats=3)
    for case, seconds in t.items():
        show(f"Whole process, {case}", f"{seconds:.2f} s", f"{seconds / next(iter(t.values())):.1f}x SciPy's DE")


def demo():
    """What `make demo` runs; medians of 3."""
    words = re.search(r"/islandopt (run .*)", (ROOT / "Makefile").read_text())[1].split()
    for case, run in ("first time", with_empty_cache), ("warm", run_python):
        times = [json.loads(run("-m", "islandopt", *words, "--json")[1])["times"] for _ in range(3)]
        startup, running = (np.median([t[part] for t in times]) for part in ("startup", "run"))
        show(f"`make demo`, {case}", f"start-up {startup:.1f} s, run {running:.1f} s", "")


def growth():
    def measure(**options):
        tracemalloc.start()
        ours(compiled, 50, 50, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = options.get("islands", 8) * options.get("population", 32)
        return medians({"time": lambda: ours(compiled, 50, 500, **options) * size})["time"], peak

    measure()
    base = measure()
    for name, options in {
        "dimension": {"bounds": BOX * 10},
        "population": {"population": 320},
        "islands": {"islands": 80},
    }.items():
        slower, memory = np.divide(measure(**options), base)
        show(f"10x the {name}", f"memory {memory:.1f}x", f"time {slower:.1f}x")


PARTS = {
    part.__name__: part
    for part in (against_pygmo, one_island, kernels, in_process, school, growth, whole_process, demo, on_ray)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parts = parser.parse_args().only
    print(f"Loading or compiling the kernels and the objective took {timed(lambda: ours(compiled, 5, 10)):.1f} s")
    for name in parts:
        PARTS[name]()
