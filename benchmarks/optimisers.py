"""Any optimiser by name: a peer, one of our algorithms, the default, or the default with a part taken out."""

import contextlib
from dataclasses import replace
from unittest import mock

import numpy as np
import peers
from runs import Counted, Finished, digest

ABLATIONS = ["no-cmaes", "no-local", "no-coordinate", "no-jso", "no-migration", "ring-migration", "fixed-shares"]


def ours(name, f, low, high, evals, seed):
    import islandopt
    from islandopt.api import mix

    whole, options = mix.roles, {"max_evals": evals, "seed": seed, "progress": False, "record": False}

    def roles(*given):
        kept = [role for role in whole(*given) if f"no-{role.algorithm.partition('(')[0]}" != name]
        return [replace(role, bonus=0) for role in kept] if name == "fixed-shares" else kept

    if name == "no-migration":
        options["migration"] = []
    elif name == "ring-migration":
        options["migration"] = islandopt.migration.Ring(every=evals // 100 // mix.UNIT)
    elif name not in ("default", *ABLATIONS):
        options["algorithm"] = name
    with mock.patch.object(mix, "roles", roles):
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
