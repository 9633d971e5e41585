"""SciPy's methods and random search on the structures, at the budget of `paired.py`'s suite `sizing-1`.

Each figure is the median excess weight in percent. SciPy's methods search the logarithms of the sizes, begin near the
middle, and restart until the budget is spent. A design may pass a limit by a millionth. Each method gets the margin
that suits it best on each structure.
"""

import argparse
import contextlib
import functools
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import runs
import structures
from scipy.optimize import NonlinearConstraint, minimize

EVALS = 30  # for each variable
TOLERANCE = 1e-6
MARGINS = [0, 1e-4, 1e-3, 1e-2]  # by which a method aims inside the limits, as SLSQP nears them from outside
PEERS = ["SLSQP", "COBYQA", "random"]


def run(peer, margin, name, seed):
    structure, rng, weights = structures.STRUCTURES[name], np.random.default_rng(seed), []
    low, high = np.transpose(structure.bounds)

    @functools.cache
    def analysed(*logs):
        if len(weights) == EVALS * len(low):
            raise runs.Finished
        weight, excess = structure.worst(np.clip(np.exp(logs), low, high))
        weights.append(weight if max(excess.values()) <= TOLERANCE else np.inf)
        return np.log(weight), np.log1p(list(excess.values()))

    limits = NonlinearConstraint(lambda logs: analysed(*logs)[1], -np.inf, -margin)
    with contextlib.suppress(runs.Finished):
        for start in itertools.count():
            shares = rng.uniform(*((0, 1) if start or peer == "random" else (0.4, 0.6)), len(low))
            analysed(*(first := np.log(low + shares * (high - low))))
            if peer != "random":
                box = np.log(structure.bounds)
                minimize(lambda logs: analysed(*logs)[0], first, method=peer, bounds=box, constraints=limits)
    return 100 * (min(weights) / structures.least_weight(name) - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--structures", nargs="+", choices=structures.STRUCTURES, default=structures.STRUCTURES)
    runs.add_options(parser)
    options = parser.parse_args()
    tasks = [
        (peer, margin, name, seed)
        for peer in options.only
        for margin in ([0] if peer == "random" else MARGINS)
        for name in options.structures
        for seed in range(1, 1 + options.seeds)
    ]
    version = runs.digest(run, Path(structures.__file__).read_text(), str((EVALS, TOLERANCE)))
    table = pd.DataFrame(tasks, columns=["peer", "margin", "structure", "seed"])
    table["excess"] = runs.kept(run, tasks, lambda peer: version, options)
    medians = table.groupby(["structure", "peer", "margin"], sort=False).excess.median()
    print(medians.groupby(["structure", "peer"], sort=False).min().unstack(sort=False).round(1).to_string())


if __name__ == "__main__":
    main()
