"""The four papers' tables, reproduced with `islandopt.compare`, and every algorithm on and off centre.

Finished runs are kept in benchmarks/results/, so the command can be interrupted and repeated.
"""

import argparse
from pathlib import Path

import pandas as pd

import islandopt
from islandopt import functions
from islandopt.algorithms import FSS, GOA, SFO, WOA, WOAmM
from islandopt.migration import WorstReplacement, XorPartner

PGOA_TABLE_3 = {  # GOA, PGOA
    "f1": (559.26, 37.67),
    "f2": (54.37, 40.81),
    "f4": (5.41, 1.97),
    "f5": (401622.14, 51475.68),
    "f6": (2635.95, 364.50),
    "f7": (533.88, 195.87),
    "f8": (-14601.28, -17828.41),
    "f9": (2161.49, 2129.12),
    "f10": (7.88, 3.58),
    "f11": (3442.19, 3212.37),
    "f12": (916459459.72, 51.93),
    "f13": (47749.57, 10.05),
}
MTFSS_TABLE_1 = {"rastrigin": "mtfss", "rosenbrock": "", "griewank": "fss", "ackley": "", "schwefel12": ""}
DSFO_TABLE_3 = {"sphere": 7.1e-14, "rastrigin": 6.49e-11, "griewank": 5.65e-14, "rosenbrock": 1.42e-6}
WOAMM_MEDIANS = {"sphere": 1.2e-16, "rosenbrock": 28.8, "rastrigin": 0, "griewank": 4.2e-7}


def compare(name, configs, problems, **options):
    where = {"seeds": OPTIONS.seeds, "workers": OPTIONS.workers, "checkpoint": OPTIONS.results / name}
    return islandopt.compare(configs, problems, **{**where, **options})


def table(found, statistic):
    summary = found.summary()
    return summary.pivot_table(statistic, "problem", "config", sort=False)


def show(title, frame):
    def cell(value):
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    rows = [["", *frame.columns], ["---"] * (1 + frame.shape[1]), *frame.itertuples()]
    print(f"\n{title}\n", *("| " + " | ".join(map(cell, row)) + " |" for row in rows), sep="\n", flush=True)


def forms(name, dim, **extra):
    f = functions.get(name)
    moved = {name: f, f"{name}, shifted": f.shifted(dim, seed=1)}
    return {title: {"fun": g, "bounds": g.bounds(dim), **extra} for title, g in moved.items()}


def pgoa():
    configs = {
        "GOA": {"preset": "pgoa", "islands": 1, "population": 80, "migration": []},
        "neither": {"preset": "pgoa", "migration": []},
        "strategy 1": {"preset": "pgoa", "migration": XorPartner()},
        "strategy 2": {"preset": "pgoa", "migration": WorstReplacement()},
        "PGOA": {"preset": "pgoa"},
    }
    budget = {"dim": 100, "max_evals": 41_808}
    paper = pd.DataFrame.from_dict(PGOA_TABLE_3, orient="index", columns=["paper's GOA", "paper's PGOA"])
    found = compare("pgoa", configs, [f"f{i}" for i in range(1, 14)], **budget)
    frame = table(found, "mean").join(paper)
    errors = table(found, "std") / OPTIONS.seeds**0.5
    frame[errors.columns] = frame[errors.columns].map("{:.3g} ± ".format) + errors.map("{:.2g}".format)
    shifted = {name: functions.get(name).shifted(100, seed=1) for name in frame.index}
    frame["PGOA, shifted"] = table(compare("pgoa-shifted", ["pgoa"], shifted, **budget), "mean")["pgoa"]
    show("PGOA, Table 3: means", frame)
    print(found.tests("PGOA").pivot_table("better", "problem", "b", aggfunc="first", sort=False))


def mtfss():
    problems = {}
    for name in MTFSS_TABLE_1:
        problems |= forms(name, 30, init_bounds=[(functions.get(name).high / 2, functions.get(name).high)] * 30)
    configs = {"fss": {"preset": "mtfss", "algorithm": FSS()}, "mtfss": {"preset": "mtfss"}}
    found = compare("mtfss", configs, problems, max_evals=30 * (1 + 2 * 5000))
    frame = table(found, "median").join(found.tests().set_index("problem")[["p_holm", "better"]])
    frame["paper's better"] = pd.Series(MTFSS_TABLE_1).reindex(frame.index, fill_value="")
    show("MTFSS, Table 1: medians", frame)


def dsfo():
    problems = {title: problem for name in DSFO_TABLE_3 for title, problem in forms(name, 30).items()}
    found = compare("dsfo", {"dsfo": {"preset": "dsfo"}, "invariant": "sfo"}, problems, max_evals=50_000)
    frame = table(found, "mean").join(table(found, "median")["dsfo"].rename("dsfo, median"))
    frame["paper"] = pd.Series(DSFO_TABLE_3)
    show("DSFO, Table 3: means", frame)


def woamm():
    problems, columns = {title: problem for name in WOAMM_MEDIANS for title, problem in forms(name, 30).items()}, {}
    for blocks, iterations in (1, 30), (1, 100), (1, 300), (2, 100), (4, 30), (4, 100), (4, 300), (6, 100):
        config, evals = {"w": {"preset": "woamm", "islands": blocks}}, blocks * 32 * (1 + 3 * iterations)
        found = compare(f"woamm-{blocks}-{iterations}", config, problems, max_evals=evals)
        columns[f"{blocks} × {iterations}"] = table(found, "median")["w"]
    frame = pd.DataFrame(columns).assign(**{"author's 4 × 100": pd.Series(WOAMM_MEDIANS)})
    show("WOAmM by blocks × iterations: medians", frame)


def centre():
    configs = {}
    for kind in GOA, WOA, WOAmM, SFO:
        configs |= {f"{kind.name}, as published": {"algorithm": kind(invariant=False)}, kind.name: kind.name}
    configs |= {name: name for name in ("fss", "pso", "de", "jso", "cmaes", "default")}
    problems = {**forms("sphere", 30), **forms("rastrigin", 30), **forms("rosenbrock", 30)}
    problems["rastrigin, rotated"] = functions.rastrigin.rotated(30, seed=1)
    found = compare("centre", configs, problems, max_evals=100_000, seeds=OPTIONS.centre_seeds)
    show("30-D, 100,000 evaluations: medians", table(found, "median").T)


PARTS = {part.__name__: part for part in (pgoa, mtfss, dsfo, woamm, centre)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--centre-seeds", type=int, default=5, help="for the last table")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--results", type=Path, default=Path(__file__).parent / "results" / "papers")
    OPTIONS = parser.parse_args()
    for name in OPTIONS.only:
        PARTS[name]()
