"""The suites of `paired.py`, and how the runs of each are scored. Nothing here imports islandopt."""

from collections.abc import Callable
from typing import NamedTuple

import design_suites
import numpy as np
import runs
import structures

_CLOSE, _FAR = 1e-3, 10.0  # relative gaps that count as solved, and as no better than a run with no feasible point
_CLOSE_FIT = 1e-2  # of the sum of squares; the data's noise hides a smaller gap
_REFERENCE = 1.1  # of the hypervolume, in spans of the joint front


def above_least_weight(name, ends):
    return np.clip(np.array(ends) / structures.least_weight(name.partition("/")[0]) - 1, _CLOSE, _FAR)


def above_best(name, ends):
    """Relative to the best that either side has found with any seed."""
    best = np.min(ends)
    return np.clip((np.array(ends) - best) / abs(best), _CLOSE, _FAR) if np.isfinite(best) else np.full(len(ends), _FAR)


def above_truth(name, ends):
    """A fit's sum of squares comes relative to that of the true parameters, which a good fit goes a little below."""
    return np.clip(np.array(ends) - 1, _CLOSE_FIT, _FAR)


def volume_lacking(name, ends):
    """Relative to the front that all runs make together."""
    import moocore

    joint = moocore.filter_dominated(np.vstack([front for front in ends if front]))
    low, span = joint.min(axis=0), np.ptp(joint, axis=0)
    volumes = [moocore.hypervolume((f - low) / span, ref=_REFERENCE) if len(f) else 0.0 for f in (*ends, joint)]
    return np.maximum(1 - np.array(volumes[:-1]) / volumes[-1], _CLOSE)


def within_targets(name, ends):
    return np.clip(ends, runs.TARGETS.min(), runs.TARGETS.max())


class Suite(NamedTuple):
    run: str  # a function of paired_problems.py
    problems: list[str]
    evals: int
    at_once: int
    seeds: int  # in the full form
    quick: tuple[int, int]  # in the quick form: every so manieth problem, and the seeds
    gaps: Callable  # from a problem's name and the ends of its runs


def _bbob(dim, evals, at_once, seeds, quick):
    return Suite("bbob", [f"f{n}/{dim}" for n in range(1, 25)], evals, at_once, seeds, quick, within_targets)


def _designs(name, seeds, quick, gaps=above_best, **changes):
    suite = design_suites.SUITES[name]
    problems = f"{suite.tuned} {suite.others}".split()
    return Suite("design", problems, suite.evals, suite.batch, seeds, quick, gaps)._replace(**changes)


_STRUCTURES = [*structures.STRUCTURES, "ten-bar/each", "pylon-8/each", "tower-12/each", "beam-14/each"]
_SMALL_STRUCTURES = [name for name, structure in structures.STRUCTURES.items() if len(structure.bounds) <= 16]
_FITS = ["decays", "peaks", "ringing", "growth", "jittery", "rounded"]
_FRONTS = ["zdt1", "zdt3", "dtlz2", "tnk", "osy"]
_MORE_FRONTS = [*_FRONTS, "zdt4", "zdt6", "dtlz1", "dtlz7", "kursawe", "welded_beam"]

# Each name ends in the number of evaluations at a time.
SUITES = {
    "sizing-1": Suite("sizing", _STRUCTURES, 30, 1, 5, (1, 1), above_least_weight),
    "sizing-8": Suite("sizing", _STRUCTURES, 30, 8, 5, (1, 1), above_least_weight),
    "sizing-64": Suite("sizing", _SMALL_STRUCTURES, 100, 64, 3, (1, 1), above_least_weight),
    "long-sizing-1": Suite("sizing", _SMALL_STRUCTURES, 100, 1, 2, (2, 1), above_least_weight),
    "designs-1": _designs("serial", 9, (1, 3)),
    "constrained-1": _designs("constrained", 9, (1, 3)),
    "designs-16": _designs("batches", 9, (1, 3)),
    "designs-64": _designs("batches", 3, (1, 1), evals=640, at_once=64),
    "catalogue-1": Suite("catalogue", ["filter"], 600, 1, 40, (1, 5), above_best),
    "fits-1": Suite("fit", _FITS, 40, 1, 9, (1, 3), above_truth),
    "fits-8": Suite("fit", _FITS, 40, 8, 9, (1, 3), above_truth),
    "fits-64": Suite("fit", _FITS, 200, 64, 5, (1, 2), above_truth),
    "short-fits-1": Suite("fit", _FITS, 8, 1, 15, (1, 3), above_truth),  # Most of the longer fits end solved.
    "short-fits-16": Suite("fit", _FITS, 30, 16, 15, (1, 3), above_truth),
    "fronts-1": _designs("fronts", 3, (1, 1), volume_lacking),
    "fronts-8": _designs("fronts", 3, (1, 1), volume_lacking, evals=160, at_once=8),
    "fronts-64": Suite("front", _FRONTS, 6400, 64, 3, (1, 1), volume_lacking),
    "fronts-1500-8": Suite("front", _FRONTS, 1500, 8, 3, (2, 1), volume_lacking),
    "fronts-8000-1": Suite("front", _MORE_FRONTS, 8000, 1, 4, (2, 1), volume_lacking),
    "fronts-8000-8": Suite("front", _MORE_FRONTS, 8000, 8, 4, (2, 1), volume_lacking),
    "bbob-100-1": _bbob(5, 100, 1, 6, (1, 2)),
    "bbob-500-1": _bbob(10, 500, 1, 4, (1, 1)),
    "bbob-3000-1": _bbob(10, 3000, 1, 6, (1, 1)),
    "bbob-20000-1": _bbob(10, 20_000, 1, 3, (1, 1)),
    "bbob-400-8": _bbob(10, 400, 8, 4, (1, 1)),
    "bbob-rounds-32": _bbob(10, 1600, 32, 6, (2, 1))._replace(run="bbob_in_rounds"),
    "bbob-3200-64": _bbob(10, 3200, 64, 3, (2, 1)),
}
