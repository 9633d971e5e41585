"""Plays this checkout's default search against an earlier commit's, with the same seeds, and lists what got worse.

A run's figure is the decimal logarithm of its gap to the optimum, so a change of +0.3 is a gap twice as large. A loss
is a change for the worse that a paired t-test finds significant, at a false discovery rate of 5% among the suites, or
among the problems. The exit status is 1 if there is any. Finished runs are kept, so the command can be interrupted, and
a commit's side is paid for once.
"""

import argparse
import functools
import hashlib
import io
import logging
import multiprocessing
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import runs
from paired_suites import SUITES
from scipy import stats

HERE = Path(__file__).resolve().parent
PROBLEM_FILES = ["paired_problems.py", "structures.py", "design_problems.py", "calibration.py"]
FALSE_DISCOVERIES = 0.05
LEAST_CHANGE = 0.05  # a gap that is under 12% larger is no loss, however sure
LEAST_PAIRS = 4  # for a test


def unpacked(commit, results):
    """A folder with the package of that commit, or with None of the checkout. It is named after its contents.

    The checkout is copied, so that it can be edited while the benchmark runs.
    """
    results.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=results) as scratch:
        tree = Path(scratch, "tree")
        if commit is None:
            shutil.copytree(HERE.parent / "islandopt", tree / "islandopt", ignore=shutil.ignore_patterns("__pycache__"))
        else:
            packed = subprocess.run(["git", "archive", commit, "islandopt"], cwd=HERE.parent, capture_output=True)
            if packed.returncode:
                sys.exit(f"git cannot give the package at {commit}: {packed.stderr.decode().strip()}")
            with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
                archive.extractall(tree, filter="data")
        code = b"".join(path.read_bytes() for path in sorted(tree.rglob("*.py")))
        folder = results.resolve() / f"islandopt-{hashlib.sha256(code).hexdigest()[:12]}"
        return folder if folder.exists() else tree.rename(folder)


def pool_in(tree, processes):
    """Fresh processes, which import islandopt from `tree`."""
    with mock.patch.object(sys, "path", [str(tree), *sys.path]):
        return multiprocessing.get_context("spawn").Pool(processes)


def run(tree, kind, *task):
    import paired_problems

    package = Path(paired_problems.islandopt.__file__).parent
    if package.parent.name != tree:
        raise RuntimeError(f"islandopt was imported from {package}, and not from {tree}")
    logging.getLogger("islandopt").setLevel(logging.ERROR)
    return getattr(paired_problems, kind)(*task)


def tasks_of(options):
    rows = []
    for name, suite in SUITES.items():
        if options.suites and not name.startswith(tuple(options.suites)):
            continue
        stride, seeds = suite.quick if options.quick else (1, suite.seeds)
        rows += [
            (name, suite.run, problem, suite.evals, suite.at_once, options.first_seed + seed)
            for problem in suite.problems[::stride]
            if not options.problems or problem in options.problems
            for seed in range(options.seeds or seeds)
        ]
    return pd.DataFrame(rows, columns=["suite", "run", "problem", "evals", "at_once", "seed"])


def ends_of(commit, table, options):
    tree, version = unpacked(commit, options.results), runs.digest(*((HERE / f).read_text() for f in PROBLEM_FILES))
    tasks = [(tree.name, *task) for task in table.drop(columns="suite").itertuples(index=False)]
    return runs.kept(run, tasks, lambda name: version, options, functools.partial(pool_in, tree))


def with_gaps(table):
    """The column of each side's ends becomes one of the logarithms of their gaps."""
    parts = []
    for (suite, problem), part in table.groupby(["suite", "problem"], sort=False):
        before, now = np.log10(SUITES[suite].gaps(problem, [*part.before, *part.now])).reshape(2, -1)
        parts.append(part.assign(before=before, now=now))
    return pd.concat(parts)


def compared(table, by):
    """For each group: the typical gaps, their change, and whether it is a loss or a gain."""
    groups = table.assign(change=table.now - table.before).groupby(by, sort=False)
    found = (10 ** groups[["before", "now"]].median()).join(groups.change.agg(["size", "mean", "sem"]))
    found.columns = ["median gap before", "now", "pairs", "change", "error"]
    t = (found.change / found.error).where(found.pairs >= LEAST_PAIRS).fillna(0.0)
    found["verdict"] = ""
    for verdict, side in ("LOSS", 1), ("gain", -1):
        chances = stats.false_discovery_control(stats.t.sf(side * t, np.maximum(found.pairs - 1, 1)))
        found.loc[(chances < FALSE_DISCOVERIES) & (side * found.change > LEAST_CHANGE), "verdict"] = verdict
    return found


def show(table):
    signed, plain = "{:+.2f}".format, "{:.2f}".format
    print(table.to_string(float_format="{:.3g}".format, formatters={"change": signed, "error": plain}), end="\n\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="+", metavar="commit", help="anything that git names a commit by")
    parser.add_argument("--quick", action="store_true", help="fewer seeds, which show only the larger losses")
    parser.add_argument("--suites", nargs="+", help=f"names, or their beginnings: {', '.join(SUITES)}")
    parser.add_argument("--problems", nargs="+", help="only these, of those suites")
    parser.add_argument("--seeds", type=int, help="for each problem, in place of each suite's own number")
    parser.add_argument("--first-seed", type=int, default=41, help="tune with others, from 101 on")
    parser.add_argument("--by-problem", action="store_true", help="show every problem, not only the losses")
    runs.add_options(parser)
    options = parser.parse_args()
    if (table := tasks_of(options)).empty:
        parser.error("no suite has that name, or those problems")
    earlier = {commit: ends_of(commit, table, options) for commit in options.commits}
    now, losses = ends_of(None, table, options), []
    for commit, before in earlier.items():
        gaps = with_gaps(table.assign(before=before, now=now))
        suites, problems = compared(gaps, "suite"), compared(gaps, ["suite", "problem"])
        print(f"This checkout against {commit}:")
        show(suites)
        if len(listed := problems[(problems.verdict == "LOSS") | options.by_problem]):
            show(listed)
        losses += [f"{suite} against {commit}" for suite in suites.index[suites.verdict == "LOSS"]]
        losses += [f"{name} in {suite} against {commit}" for suite, name in problems.index[problems.verdict == "LOSS"]]
    print("Losses:", *losses, sep="\n  ") if losses else print("No significant loss.")
    return bool(losses)


if __name__ == "__main__":
    sys.exit(main())
