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
    from islandopt.api import search

    whole, options = search.default_mix, {"max_evals": evals, "seed": seed, "progress": False, "record": False}

    def default_mix(*given):
        mix = whole(*given)
        kept = [
            role for role in mix.roles if f"no-{role.algorithm.partition('(')[0].removeprefix('compiled-')}" != name
        ]
        return replace(mix, roles=[replace(role, bonus=0, lead=0) for role in kept] if name == "fixed-shares" else kept)

    if name == "no-migration":
        options["migration"] = []
    elif name != "default" and name != "fixed-shares" and not name.startswith("no-"):
        options["algorithm"] = name
    with mock.patch.object(search, "default_mix", default_mix):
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
