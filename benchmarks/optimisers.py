"""Any optimiser by name: a peer, one of our algorithms, the default, or the default with a part taken out."""

import contextlib

import numpy as np
import peers
from runs import Counted, Finished, digest

ISLANDS = ["cmaes", "short-jso", "hopping", "small-cmaes", "multistart", "local", "coordinate"]
ABLATIONS = [*(f"no-{name}" for name in ISLANDS), "no-migration", "fixed-shares"]


def ours(name, f, low, high, evals, seed):
    import ablation

    import islandopt

    options = {"max_evals": evals, "seed": seed, "progress": False, "record": False}
    if name == "no-migration":
        options["migration"] = []
    elif name not in ("default", "fixed-shares") and not name.startswith("no-"):
        options["algorithm"] = name
    with ablation.without(name):
        islandopt.minimize(f, np.column_stack([low, high]), **options)


def optimise(name, f, low, high, evals, seed):
    """Run until `f`, which is `Counted`, ends it. Returns the best error."""
    with contextlib.suppress(Finished):
        (peers.run if name in peers.PEERS else ours)(name, f, low, high, evals, seed)
    return float(f.error)


def version(name, *problems):
    """A digest of an optimiser's code, and of the code of the `problems` that it is given."""
    if name in peers.PEERS:
        return digest(peers.version(name), Counted, *problems)
    import islandopt

    return digest(islandopt, ours, Counted, *problems)
