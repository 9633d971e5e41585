"""What more workers gain: the best value after so many mean times of an evaluation, and how busy the workers were.

Times are lognormal. The clock is simulated, and our own work takes none, unless `--sleep` is given. The figure is the
mean over some BBOB functions of the decimal logarithm of the error, so lower is better. The peers get each value as it
comes, where their methods allow.
"""

import argparse
import contextlib
import itertools
import logging
import math
from pathlib import Path

import clusters
import design_peers
import ioh
import numpy as np
import pandas as pd
import runs

import islandopt

TIMES = 10, 30
FUNCTIONS = 3, 6, 8, 10, 13, 15, 17, 21
LOW, HIGH = -5, 5


def box(cluster):
    return [(LOW, HIGH)] * cluster.function.meta_data.n_variables


def in_sync_mode(cluster, seed):
    cluster.minimize(box(cluster), seed=seed)


def in_async_mode(cluster, seed):
    cluster.minimize(box(cluster), seed=seed, mode="async")


def optimizer(cluster, seed):
    """It is asked as soon as a worker is free."""
    search = islandopt.Optimizer(box(cluster), concurrency=cluster.workers, seed=seed)
    while True:
        for trial in search.ask(cluster.free):
            cluster.start(trial.x, trial)
        search.tell(*cluster.wait())


def tpe(cluster, seed):
    study = design_peers.study_with("TPESampler", 1, False, cluster.workers, seed)
    while True:
        while cluster.free:
            trial = study.ask()
            cluster.start([trial.suggest_float(f"x{j}", *limits) for j, limits in enumerate(box(cluster))], trial)
        study.tell(*cluster.wait())


def pysot(cluster, seed):
    """Asynchronous DYCORS, with a cubic radial basis function. A symmetric opening design can make that singular."""
    from poap.controller import Controller
    from pySOT import experimental_design, optimization_problems, strategy, surrogate

    np.random.seed(seed)
    problem = optimization_problems.OptimizationProblem()
    problem.lb, problem.ub = np.array(box(cluster), float).T
    problem.dim, problem.int_var, problem.cont_var = (dim := len(problem.lb)), np.arange(0), np.arange(dim)
    model = surrogate.RBFInterpolant(dim, problem.lb, problem.ub, output_transformation=surrogate.median_capping)
    design = experimental_design.LatinHypercube(dim, max(2 * (dim + 1), cluster.workers + dim))
    search = strategy.DYCORSStrategy(cluster.workers * cluster.until, problem, design, model, asynchronous=True)
    records = Controller()
    while True:
        while cluster.free and (proposal := search.propose_action()) and proposal.action == "eval":
            proposal.record = records.new_feval(proposal.args)
            proposal.accept()
            cluster.start(proposal.args[0], proposal.record)
        if not cluster.running:
            return
        record, value = cluster.wait()
        record.complete(value)


def pycma(cluster, seed):
    """Its usual 10 points a generation, or the next multiple of the workers. It restarts when it has converged."""
    import cma

    rows = -(-10 // cluster.workers) * cluster.workers
    for restart in itertools.count():
        options = {"bounds": [LOW, HIGH], "popsize": rows, "seed": seed + restart, "verbose": -9, "verb_log": 0}
        search = cma.CMAEvolutionStrategy(np.zeros(len(box(cluster))), 2.0, options)
        while not search.stop():
            points, values = search.ask(), {}
            queue = list(enumerate(points))
            while len(values) < rows:
                while queue and cluster.free:
                    cluster.start(*queue.pop()[::-1])
                values.update([cluster.wait()])
            search.tell(points, [values[i] for i in range(rows)])


def random(cluster, seed):
    rng = np.random.default_rng(seed + 1)
    while True:
        while cluster.free:
            cluster.start(rng.uniform(LOW, HIGH, len(box(cluster))), None)
        cluster.wait()


OURS = {"sync": in_sync_mode, "async": in_async_mode, "Optimizer": optimizer}
PEERS = {"tpe": tpe, "pysot": pysot, "pycma": pycma, "random": random}
MOST_TRIALS = {"tpe": 2600, "pysot": 2600}  # Their own work grows with the square of the trials, or faster.
NAMES = {"sync": "islandopt, sync", "async": "islandopt, async", "Optimizer": "islandopt, Optimizer"}
NAMES |= {"tpe": "Optuna's TPE", "pysot": "pySOT's DYCORS", "pycma": "pycma", "random": "Random"}
LINES = {"sync": ":", "async": "-", "Optimizer": "--"}


def run(name, workers, number, instance, dim, sigma, sleep):
    times = [time for time in TIMES if time * workers <= MOST_TRIALS.get(name, math.inf)]
    if not times:
        return {}
    function, seed = ioh.get_problem(number, instance, dim), 100 * instance + number
    settings = function, workers, seed, times[-1], sigma
    cluster = clusters.Sleeping(*settings, sleep) if sleep else clusters.Cluster(*settings)
    with contextlib.suppress(runs.Finished):
        (OURS | PEERS)[name](cluster, seed)
    best = {time: min((value for at, value in cluster.values if at <= time), default=math.inf) for time in times}
    errors = {f"at {time}": math.log10(max(value - function.optimum.y, 1e-8)) for time, value in best.items()}
    return errors | {"busy": cluster.busy}


def version(name):
    return runs.digest(*((PEERS[name],) if name in PEERS else (islandopt, OURS[name])), clusters.Cluster, run)


def summary(found):
    """The standard error is from how each function's runs differ."""
    last = found.filter(like="at ").dropna(axis=1).iloc[:, -1:].groupby(found.function)
    error = np.sqrt((last.sem() ** 2).sum().sum()) / len(last)
    return pd.Series({**found.drop(columns="function").mean(), "standard error": error})


def draw(table, path):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, len(TIMES), figsize=(8.5, 4.2), sharey=True, layout="constrained")
    for axes, time in zip(panels, TIMES, strict=True):
        for name, found in table.groupby("optimiser", sort=False):
            errors = 10 ** found.groupby("workers")[f"at {time}"].mean()
            style = {"color": "black", "linewidth": 2.2, "linestyle": LINES[name]} if name in OURS else {}
            axes.plot(errors.index, errors, marker="o", markersize=3, label=NAMES[name], **style)
        axes.set(xscale="log", yscale="log", xlabel="Workers", title=f"After {time} mean times of an evaluation")
        axes.set_xticks(counts := sorted(set(table.workers)), [f"{count:,}" for count in counts])
        axes.minorticks_off()
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("Error, as a geometric mean")
    panels[0].legend(frameon=False, handlelength=3)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[*OURS, *PEERS], choices=[*OURS, *PEERS])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 4, 16, 64, 256, 1024])
    parser.add_argument("--functions", type=int, nargs="+", default=FUNCTIONS)
    parser.add_argument("--instances", type=int, nargs="+", default=range(21, 27), help="tuning used 1 to 6")
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--sigma", type=float, default=0.7, help="of the times' logarithm")
    parser.add_argument("--sleep", type=float, default=0.0, help="mean seconds, for sync and async on real threads")
    parser.add_argument("--by-function", action="store_true")
    parser.add_argument("--plot", type=Path, help="a PNG file for the error against the workers")
    runs.add_options(parser)
    options = parser.parse_args()
    if options.sleep and set(options.only) - {"sync", "async"}:
        parser.error("--sleep needs --only sync, async or both")
    logging.getLogger("islandopt").setLevel(logging.ERROR)
    cases = list(itertools.product(options.only, options.workers, options.functions, options.instances))
    tasks = [(*case, options.dim, options.sigma, options.sleep) for case in cases]
    table = pd.DataFrame(cases, columns=["optimiser", "workers", "function", "instance"])
    table = table.join(pd.DataFrame(runs.kept(run, tasks, version, options))).dropna(subset="busy")
    groups = table.drop(columns="instance").groupby(["optimiser", "workers"], sort=False)
    print(groups.apply(summary, include_groups=False).round(2).to_string())
    if options.by_function:
        print(table.pivot_table(f"at {TIMES[-1]}", "function", ["optimiser", "workers"]).round(1).to_string())
    if options.plot:
        draw(table, options.plot)


if __name__ == "__main__":
    main()
