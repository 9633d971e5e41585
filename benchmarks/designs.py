"""Costly designs: few evaluations, alone or in wide batches, for one objective or a front. Beside the peers.

Each figure is a median over seeds: of the best feasible value, or for a front of the hypervolume as a percentage of the
best peer's. `gap` is how far ours is behind the best peer, as a share of the way from there back to random search.
"""

import argparse
import time

import design_peers
import moocore
import numpy as np
import pandas as pd
import runs
from ablation import ABLATIONS, without
from design_problems import Design
from design_suites import SUITES

import islandopt

OURS = ["default", "optimizer", *ABLATIONS]
_REFERENCE = 1.1  # of the hypervolume, in spans of the peers' joint front


def ours(name, design, evals, batch, seed):
    options = {"max_evals": evals, "seed": seed, "concurrency": batch if batch > 1 else None}
    with without(name):
        if name == "optimizer":
            with islandopt.Optimizer(design.bounds(), n_objectives=design.objectives, **options) as search:
                while trials := search.ask(batch):
                    for trial in trials:
                        search.tell(trial, design.outcome(trial.x))
        elif design.objectives > 1:
            islandopt.pareto(design.outcome, design.bounds(), n_objectives=design.objectives, progress=False, **options)
        else:
            islandopt.minimize(design.outcome, design.bounds(), progress=False, **options)


def run(name, suite, problem, seed):
    design, (evals, batch, *_) = Design(problem), SUITES[suite]
    began = time.process_time()
    (ours if name in OURS else design_peers.run)(name, design, evals, batch, seed)
    seconds, found = time.process_time() - began, design.feasible(evals)
    return {
        "front": found[moocore.is_nondominated(found)].tolist()
        if found.shape[1] > 1
        else np.sort(found, axis=0)[:1].tolist(),
        "ms": 1e3 * seconds / evals,
    }


def version(name):
    return runs.digest(*((islandopt, ours) if name in OURS else (design_peers.version(name),)), Design)


def values(table):
    """For each run of one problem; lower is better."""
    fronts = [np.array(front) for front in table.front]
    if max(front.shape[-1] for front in fronts) <= 1:
        return [front.min(initial=np.inf) for front in fronts]
    joint = np.vstack(
        [front for front, name in zip(fronts, table.optimiser, strict=True) if len(front) and name not in OURS]
    )
    joint = joint[moocore.is_nondominated(joint)]
    low, span = joint.min(axis=0), np.ptp(joint, axis=0)
    return [-moocore.hypervolume((front - low) / span, ref=_REFERENCE) if len(front) else 0.0 for front in fronts]


def summary(table):
    found = table.assign(value=values(table)).groupby("optimiser", sort=False).value
    medians = found.median()
    error = runs.median_interval(found.get_group("default"))[1] if "default" in medians else np.nan
    best = medians.drop(OURS, errors="ignore").min()
    gap = (medians.get("default", np.nan) - best) / (medians["random"] - best)
    if max(len(front[0]) for front in table.front if front) > 1:
        medians, error = 100 * medians / best, 100 * error / abs(best)
    return pd.concat([medians, pd.Series({"the default's error": error, "gap": round(gap, 2)})])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)
    parser.add_argument("--problems", nargs="+", default=["tuned", "others"], help="tuned, others, or their names")
    parser.add_argument("--ours", nargs="*", choices=OURS, default=["default"])
    parser.add_argument("--peers", nargs="+", help="by default, all of each suite")
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--first-seed", type=int, default=1, help="of ours; tuning began at 101")
    parser.add_argument("--gp-seeds", type=int, nargs=2, default=[3, 1], help="for one output, and for several")
    runs.add_options(parser)
    options = parser.parse_args()

    def seeds(name, problem):
        if name in OURS:
            return range(options.first_seed, options.first_seed + options.seeds)
        slow = (design := Design(problem)).objectives > 1 or design.constraints > 0
        return range(1, 1 + {"gp": options.gp_seeds[slow], "random": 25}.get(name, 9))

    for suite in options.suites:
        tasks = [
            (name, suite, problem, seed)
            for group in options.problems
            for problem in getattr(SUITES[suite], group, group).split()
            for name in [*options.ours, *(options.peers or SUITES[suite].peers.split())]
            for seed in seeds(name, problem)
        ]
        table = pd.DataFrame(tasks, columns=["optimiser", "suite", "problem", "seed"])
        table = table.join(pd.DataFrame(runs.kept(run, tasks, version, options)))
        found = table.groupby("problem", sort=False).apply(summary, include_groups=False)
        found = found.unstack(sort=False) if found.ndim == 1 else found
        found.loc["ms an evaluation"] = table.groupby("optimiser").ms.mean().round(1)
        print(suite, found.to_string(float_format="{:.5g}".format), sep="\n", flush=True)


if __name__ == "__main__":
    main()
