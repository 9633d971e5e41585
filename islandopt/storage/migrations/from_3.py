"""Format 3 to 4. The file of evaluations becomes a ledger of events, and a pipeline's limits leave the orders."""

import numpy as np

from ...support import Plain

Content = dict[str, Plain]


def checkpoint(old: Content) -> Content:
    new = {name: value for name, value in old.items() if name != "handed_out"}
    new["orders"] = [{name: value for name, value in order.items() if name != "turns"} for order in old["orders"]]
    if pipeline := old["pipeline"]:
        turns = old["orders"][-1]["turns"] if old["orders"] else None
        new["pipeline"] = pipeline | {
            "handed_out": old["handed_out"] if "evaluated by" in old["identity"] else pipeline["entered"],
            "allotment": turns and {"weights": turns["weights"], "total": turns["total"], "budget": turns["reach"]},
            "told": [],
            "received": None,
        }
    new["migrations"] = _migration_log(old["migrations"])
    return new | {"proposals": 0, "forgotten": [], "islands": list(map(_island, old["islands"]))}


def _migration_log(old: Content) -> Content:
    """The totals of dropped moves had no iterations, and did not count the moves that were admitted or improved."""
    flow = [
        [0, t["strategy"], t["source"], t["target"], t["sent"], min(t["sent"], t["accepted"]), 0, t["accepted"]]
        for t in old["dropped"]
    ]
    more = {"flow": np.array(flow, np.int64).reshape(-1, 8), "hops": np.empty((0, 5), np.int64), "changes": []}
    return {"routing": old["routing"], "values": old["values"], "hop_values": np.empty(0), **more}


def _island(old: Content) -> Content:
    """A descent of `trust` had one roughness for all its models, and did not note where its step aimed."""
    state = old["ask_tell"]["attributes"] if old["ask_tell"] else {}
    if not {"roughness", "hessians", "polled", "margins"} <= state.keys():
        return old
    state = state | {"roughness": np.full(len(state["values"]), state["roughness"]), "aim": state["x"]}
    return old | {"ask_tell": old["ask_tell"] | {"attributes": state}}


def event(old: Content) -> Content:
    return old | {"event": "finished"}
