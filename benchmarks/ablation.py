"""The default with one of its parts taken out."""

from dataclasses import replace
from unittest import mock

from islandopt.algorithms.offers import Cost
from islandopt.search import allocator

ABLATIONS = ["no-bayes", "no-trust", "no-surrogate-cmaes", "no-coordinate", "no-models"]


def without(name):
    """A context in which the default lacks an algorithm, all that learn ("no-models"), or credit ("fixed-shares")."""
    bids = allocator.bids

    def changed(demands):
        found = bids(demands)
        lasts = max(bid.offer.lasts for bid in found)
        for bid in found:
            if name == f"no-{bid.algorithm.label}" or (name == "no-models" and bid.algorithm.learns):
                continue
            offer = bid.offer
            if name == "fixed-shares":
                offer = replace(offer, bonus=0, lead=0)
            elif name == "no-models" and offer.cost == Cost.MODEL and offer.warm_up:
                continue
            elif name != "no-models" and offer.cost == Cost.MODEL:  # The others keep the stage, and open it if need be.
                offer = replace(offer, lasts=lasts, warm_up=0 if name == "no-trust" else offer.warm_up)
            yield bid._replace(offer=offer)

    return mock.patch.object(allocator, "bids", lambda demands: list(changed(demands)))
