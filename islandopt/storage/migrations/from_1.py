"""Format 1 to format 2."""

import math
import os
from collections import Counter

import numpy as np

from ...support import Plain

Content = dict[str, Plain]

# Format 1 stored these columns by position.
_COUNTERS = (
    "iteration phase active nfev nfail size population started seeded restart restarts born improved best_at tallied "
    "wanted key serial until quota horizon last_iteration done allowed fault width"
)
_LEVELS = "progress slack first_slack target"
_LIMITS = "until quota horizon last_iteration"
_ROUTING = "target copies replace if_better status accepted number sent strategy source"
_UNLIMITED = 2**62


def _table(array: np.ndarray, names: str) -> np.ndarray:
    return np.ascontiguousarray(array).view([(name, array.dtype) for name in names.split()])[..., 0].copy()


def _routing(plan: np.ndarray) -> np.ndarray:
    return _table(np.column_stack([plan, np.full(len(plan), -1)]), f"{_ROUTING} evaluation")


def _scores(scores: np.ndarray) -> np.ndarray:
    """Format 1 took an infinitely good value for the best there is. It is a failed point."""
    return np.where((scores == -math.inf).any(axis=-1, keepdims=True), math.inf, scores)


def _migrants(mail: tuple[np.ndarray, ...] | None) -> Content | None:
    return None if mail is None else {"x": mail[0], "scores": _scores(mail[1]), "routing": _routing(mail[2])}


def _mend_best(best_x: np.ndarray, best_score: np.ndarray, x: np.ndarray, scores: np.ndarray) -> None:
    """Put the best of some rows in the place of a best that was infinitely good."""
    if (best_score == -math.inf).any():
        best_score[:] = math.inf
        for row in np.lexsort((scores[:, 1], scores[:, 0]))[:1]:
            best_x[:], best_score[:] = x[row], scores[row]


def _island(index: int, snapshot: Content) -> Content:
    arrays = dict(snapshot)
    counters, levels, mail = _table(arrays.pop("count"), _COUNTERS), arrays.pop("level"), arrays.pop("mail")
    ask_tell = None
    if isinstance(arrays.get("state"), dict):
        ask_tell = {
            "attributes": arrays.pop("state"),
            "batch": arrays.pop("batch"),
            "constraints": arrays.pop("limits"),
        }
    arrays["score"], arrays["trial_score"] = _scores(arrays["score"]), _scores(arrays["trial_score"])
    size = int(counters["size"])
    _mend_best(arrays["best_x"], arrays["best_score"], arrays["x"][:size], arrays["score"][:size])
    fields = {"counters": counters, "levels": _table(levels, _LEVELS), "migrants": _migrants(mail)}
    return {"index": index, "arrays": arrays, "ask_tell": ask_tell, **fields}


def _order(order: Content, epoch: int) -> Content:
    kept = {name: order[name] for name in ("serial", "islands", "elites")}
    return {
        **kept,
        "limits": _table(order["limits"], _LIMITS),
        "migrants": _migrants(order["mail"]),
        "epoch": epoch,
        "record": False,
        "turns": None,
    }


def _archipelago(board: Content) -> Content:
    elite_x, elite_scores = [x for x, _ in board["views"]], [_scores(scores) for _, scores in board["views"]]
    for island in zip(board["best_x"], board["best_score"], elite_x, elite_scores, strict=True):
        _mend_best(*island)
    return {
        **{name: board[name] for name in ("best_x", "diversity", "seconds", "busy", "serial", "quota")},
        "counters": _table(board["count"], _COUNTERS),
        "best_scores": board["best_score"],
        "elite_x": elite_x,
        "elite_scores": elite_scores,
    }


def _history(history: Content, islands: int) -> Content:
    rows = history["rows"].reshape(-1, 2 + 5 * islands)
    nfev, nfail, violation, value, diversity = rows[:, 2:].reshape(-1, 5, islands).transpose(1, 0, 2)
    return {
        "epochs": history["epochs"],
        "stride": history["stride"],
        "iteration": rows[:, 0].astype(int),
        "seconds": rows[:, 1],
        "nfev": nfev.astype(int),
        "nfail": nfail.astype(int),
        "violation": violation,
        "value": value,
        "diversity": diversity,
    }


def _mix(identity: Content, planned: int) -> Content:
    """Format 1 kept only the budget that the default search was chosen for. This is how it was chosen."""
    dim, populations = identity["dimension"], identity["population"]
    kinds = [("cmaes", 0.55, 0.2, 200)] + [("local", 0.14, 0.4, 30)] * (dim <= 1000) + [("coordinate", 0.01, 0.4, 30)]
    kinds += [("jso", 0.2, 0.1, 200)] * (planned >= 3000 * dim)
    dealt = [kinds[i % len(kinds)] for i in range(identity["islands"])]
    twins = Counter(name for name, *_ in dealt)
    roles = [
        {
            "algorithm": name,
            "population": populations[i % len(populations)],
            "floor": floor / twins[name],
            "bonus": bonus / twins[name],
            "patience": patience * dim,
        }
        for i, (name, floor, bonus, patience) in enumerate(dealt)
    ]
    return {"roles": roles, "unit": 32, "every": max(min(planned // 100, 500 * dim), 8 * dim, 32) // 32}


def _fingerprint(objective: dict[str, str]) -> dict[str, str]:
    """A command was known by its attributes, with absolute paths among them."""
    is_command = objective.get("fun") == "Command"
    return {name: text for name, text in objective.items() if not (is_command and name.startswith("fun."))}


def checkpoint(old: Content) -> Content:
    driver, identity = old["driver"], old["identity"]
    post, moves = driver["post"], driver["moves"]
    max_evals, max_iter = (limit if limit < _UNLIMITED else None for limit in old["budget"])
    totals = ("strategy", "source", "target", "sent", "accepted")
    return {
        **{name: old[name] for name in ("result", "identity", "serial", "recorded")},
        "objective": _fingerprint(old["objective"]),
        "max_evals": max_evals,
        "max_iter": max_iter,
        "mix": _mix(identity, old["planned"]) if old["result"]["setup"]["default_mix"] else None,
        "archipelago": _archipelago(driver["board"]),
        "router": {**post, "waiting": _migrants(post["waiting"])},
        "history": _history(driver["history"], identity["islands"]),
        "migrations": {
            "routing": _routing(moves["plan"]),
            "values": moves["values"],
            "dropped": [dict(zip(totals, row, strict=True)) for row in moves["totals"].tolist()],
        },
        "pacing": {**driver["pacing"], "reserved": None},
        "islands": [_island(index, snapshot) for index, snapshot in old["islands"]["snapshots"].items()],
        "orders": [_order(order, driver["pacing"]["until"]) for order in old["islands"]["orders"]],
        **{"sequence": None, "unlisted": [], "handed_out": 0, "constrained": False, "known_constraints": None},
    }


def comparison(old: Content) -> Content:
    return {
        **dict(zip(("config", "problem", "seed"), old["job"], strict=True)),
        **old["row"],
        "identity": old["identity"],
        "objective": _fingerprint(old["objective"]),
        "x": old["x"],
        "curve_nfev": old["curve"][0],
        "curve_fun": old["curve"][1],
    }


def settings(old: Content) -> Content:
    """Format 1 had absolute paths, and did not say which settings came from a study."""
    flags = dict(old["settings"])
    origin = flags.pop("out")

    def relative(reference: Plain) -> Plain:
        if isinstance(reference, list):
            return [relative(item) for item in reference]
        if isinstance(reference, dict):
            return {**reference, "name": relative(reference["name"])}
        file, colon, rest = reference.partition(".py:")
        return f"{os.path.relpath(file, origin)}{colon}{rest}" if colon else reference

    for name in {"objective", "constraints", "strategies", "algorithm"} & set(flags):
        flags[name] = relative(flags[name])
    if "directory" in flags:
        flags["directory"] = os.path.relpath(flags["directory"], origin)
    return {"study": None, "from_study": {}, "from_flags": flags, "origin": origin}
