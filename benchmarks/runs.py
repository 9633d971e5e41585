"""What the quality benchmarks share: counting calls, scoring, and keeping finished runs."""

import hashlib
import inspect
import json
import multiprocessing
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

TARGETS = np.logspace(2, -8, 51)
RESULTS = Path(__file__).parent / "results"


class Finished(Exception):
    """The budget is spent, or the last target is reached."""


class Counted:
    """The objective, keeping the best error of its first `evals` calls."""

    def __init__(self, function, optimum, evals, enough=TARGETS[-1]):
        self.function, self.optimum, self.left, self.enough, self.error = function, optimum, evals, enough, np.inf

    @property
    def finished(self):
        return self.left <= 0 or self.error <= self.enough

    def __call__(self, x):
        if self.finished:
            raise Finished
        return self.quietly(x)

    def quietly(self, x):
        """For peers that cannot pass an exception on."""
        if self.finished:
            return 1e300
        value = self.function(x)
        self.left -= 1
        if value - self.optimum < self.error:
            self.error = value - self.optimum
        return value


def digest(*code):
    """Of functions, classes and texts; a module stands for all of its package."""
    texts = []
    for part in code:
        if inspect.ismodule(part):
            texts += [path.read_text("utf-8") for path in sorted(Path(part.__file__).parent.rglob("*.py"))]
        else:
            texts.append(part if isinstance(part, str) else inspect.getsource(part))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:12]


def add_options(parser):
    parser.add_argument("--processes", type=int, default=multiprocessing.cpu_count())
    parser.add_argument("--results", type=Path, default=RESULTS, help="the folder that keeps finished runs")


def _alone(job):
    run, task = job
    with threadpool_limits(1):
        return task, run(*task)


def kept(run, tasks, version, options, new_pool=multiprocessing.Pool):
    """`run(*task)` for each task, whose first entry names the optimiser.

    A result is kept under `version(name)`, a digest of the code that made it, and used again while that is the same.
    """
    versions = {name: version(name) for name in {task[0] for task in tasks}}
    options.results.mkdir(exist_ok=True)
    path = options.results / f"{Path(inspect.getfile(run)).stem}-{run.__name__}.jsonl"
    with open(path, "a+") as file, new_pool(options.processes) as pool:
        file.seek(0)
        found = {tuple(task): end for task, code, end in map(json.loads, file) if code == versions.get(task[0])}
        for task, end in pool.imap_unordered(_alone, [(run, task) for task in tasks if task not in found]):
            found[task] = end
            print(json.dumps([task, versions[task[0]], end]), file=file, flush=True)
    return [found[task] for task in tasks]


def score(error):
    return (error <= TARGETS).mean()


def mean_score(runs):
    """The mean over functions, and its standard error from how each function's runs differ."""
    by_function = runs.groupby("function").score
    return pd.Series(
        {"score": by_function.mean().mean(), "error": np.sqrt((by_function.sem() ** 2).sum()) / len(by_function)}
    )


def median_interval(values):
    """The median, and half the width of its bootstrap interval of 68%."""
    medians = np.median(np.random.default_rng(0).choice(values, (2000, len(values))), axis=1)
    return np.median(values), np.ptp(np.percentile(medians, [16, 84])) / 2
