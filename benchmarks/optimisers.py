"""Any optimiser by name: a peer, one of our algorithms, the default, or the default with a part taken out."""

import contextlib
from dataclasses import replace
from unittest import mock

import numpy as np
import peers
from runs import Counted, Finished, digest

ISLANDS = ["cmaes", "short-jso", "hopping", "small-cmaes", "multistart", "local", "coordinate"]
ABLATIONS = [*(f"no-{name}" for name in ISLANDS), "no-migration", "fixed-shares"]


def ours(name, f, low, high, evals, seed):
    import islandopt
    from islandopt.search import roles

    options = {"max_evals": evals, "seed": seed, "progress": False, "record": False}
    table = [row for row in roles.TABLE if f"no-{row.algorithm.removeprefix('compiled-')}" != name]
    if name == "fixed-shares":
        table = [replace(row, share=fixed(row.share), ample=row.ample and fixed(row.ample)) for row in table]
    elif name == "no-migration":
        options["migration"] = []
    elif name != "default" and not name.startswith("no-"):
        options["algorithm"] = name
    with mock.patch.object(roles, "TABLE", table):
        islandopt.minimize(f, np.column_stack([low, high]), **options)


def fixed(share):
    return share._replace(bonus=0, lead=0)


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
