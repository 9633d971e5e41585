"""Hard problems from other fields, beside the tools of those fields. Lower is better."""

import argparse
import itertools

import numpy as np
import optimisers
import pandas as pd
import runs

# ESA's GTOP trajectories as shipped in fcmaes, with the best known values. The first six informed the default.
MISSIONS = {
    "Cassini1": 4.9307,
    "Cassini2": 8.383,
    "Gtoc1": -1_581_950,
    "Rosetta": 1.3434,
    "Sagas": 18.188,
    "Messenger": 8.630,
    "MessFull": 1.958,
    "Tandem": -1500.46,
}
# The least energies of Lennard-Jones clusters, from the Cambridge Cluster Database of Wales and Doye.
ENERGIES = {
    10: -28.422532,
    11: -32.765970,
    12: -37.967600,
    13: -44.326801,
    14: -47.845157,
    15: -52.322627,
    16: -56.815742,
    17: -61.317995,
    18: -66.530949,
    19: -72.659782,
    20: -77.177043,
}


def trajectory(name, mission, evals, seed):
    from fcmaes import astro

    problem = astro.Tandem(5) if mission == "Tandem" else getattr(astro, mission)()
    f = runs.Counted(problem.fun, MISSIONS[mission], evals, enough=-np.inf)
    return optimisers.optimise(name, f, np.array(problem.bounds.lb, float), np.array(problem.bounds.ub), evals, seed)


def cluster(name, atoms, evals, seed):
    import pygmo

    problem = pygmo.problem(pygmo.lennard_jones(atoms))
    f = runs.Counted(lambda x: problem.fitness(x)[0], ENERGIES[atoms], evals, enough=1e-4)
    return optimisers.optimise(name, f, *problem.get_bounds(), evals, seed)


def large(name, function, evals, seed):
    """Shifted, in 1,000 dimensions."""
    dim = 1000
    # Not from the bare seed, or a peer's first random point would be a multiple of the shift.
    shift, scales = np.random.default_rng([seed, dim]).uniform(-2.5, 2.5, dim), np.logspace(0, 6, dim)
    formula = {
        "rastrigin": lambda z: z @ z + 20 * np.sum(np.sin(np.pi * z) ** 2),
        "rosenbrock": lambda z: np.sum(100 * (z[1:] - z[:-1] * (z[:-1] + 2)) ** 2 + z[:-1] ** 2),
        "ellipsoid": lambda z: scales @ (z * z),
    }[function]
    f = runs.Counted(lambda x: formula(x - shift), 0.0, evals)
    return max(optimisers.optimise(name, f, np.full(dim, -5.0), np.full(dim, 5.0), evals, seed), f.enough)


def median(errors):
    return "{:.3g} ± {:.2g}".format(*runs.median_interval(errors))


def solved(errors):
    return int((errors <= 1e-4).sum())


# The run, its problems, peers, evaluations and seeds, and what is shown of the errors.
PARTS = {
    "trajectories": (trajectory, MISSIONS, ["minion-arrde"], 200_000, 15, median),
    "clusters": (cluster, ENERGIES, ["basin-hopping"], 100_000, 9, solved),
    "large": (large, ["rastrigin", "rosenbrock", "ellipsoid"], ["pycma-diagonal", "l-bfgs-b"], 300_000, 3, median),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--only", nargs="+", help="optimisers")
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--evals", type=int)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first-seed", type=int, default=201, help="tuning used none of 201-299")
    runs.add_options(parser)
    options = parser.parse_args()
    run, problems, peers, evals, seeds, statistic = PARTS[options.part]
    problems = [problem for problem in problems if not options.problems or str(problem) in options.problems]
    seeds = range(options.first_seed, options.first_seed + (options.seeds or seeds))
    tasks = list(itertools.product(options.only or ["default", *peers], problems, [options.evals or evals], seeds))
    table = pd.DataFrame(tasks, columns=["optimiser", "problem", "evaluations", "seed"])
    table["error"] = runs.kept(run, tasks, lambda name: optimisers.version(name, run), options)
    cells = table.groupby(["problem", "optimiser"], sort=False).error.apply(statistic).unstack(sort=False)
    print(cells.to_string())
    if statistic is solved:
        print(cells.sum().to_string())


if __name__ == "__main__":
    main()
