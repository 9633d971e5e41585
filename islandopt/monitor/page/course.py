"""How the run went: the best so far, the islands and what flowed between them, the time, and the settings."""

import re

import numpy as np

from ...results.result import RunResult
from ...results.tables import DESIGNS, LEFT_TO_THE_DEFAULT, TIMELINE, forgotten_rows, value_columns
from .. import listing, plots
from ..summary import duration
from . import charts
from .evaluations import objective_names
from .markup import facts, note, table
from .state import UNNAMED

_OF_A_SEARCH = ("islands", "algorithm", "population", "migration", "mode", "dtype", "max_evals")  # in a set-up
_OF_ROUNDS = "They only opened the run. All later evaluations are counted under island 0, whatever their purpose."
_FEWEST_EPOCHS, _MOST_EPOCHS = 3, 200  # for the islands' curves
_MOST_FLOWS, _MOST_OBJECTIVES = 400, 4


def gains(result: RunResult) -> list[str]:
    """The best feasible value so far. Of a front, each objective's."""
    if result.violation or not (result.nfev > result.nfail and np.isfinite(result.fun).any()):
        return []
    history = result.tables["history"]
    made = result.tables.get("evaluations", {})
    sign = -1 if result.setup["goal"] == "maximize" else 1
    kept = np.flatnonzero(~forgotten_rows(made))
    if len(kept) >= max(result.nfev, 1):
        counts = np.arange(1, len(kept) + 1)
        allowed = np.asarray(made.get("violation", np.zeros(len(made["error"]))))[kept] == 0
        allowed &= result._is_comparable("evaluations")[kept]
        columns = value_columns(result.setup["n_objectives"])[:_MOST_OBJECTIVES]
        curves = [sign * np.fmin.accumulate(np.where(allowed, sign * made[c][kept], np.nan)) for c in columns]
        if known := result.tables.get("known"):
            usable = result._is_comparable("known") & (np.asarray(known.get("violation", 0)) == 0)
            before = [np.fmin.reduce(sign * known[column][usable], initial=np.nan) for column in columns]
            curves = [sign * np.fmin(sign * curve, first) for curve, first in zip(curves, before, strict=True)]
    else:
        counts, curves = history["nfev"], [np.where(history["violation"] == 0, history["fun"], np.nan)]
    found = []
    for curve, name in zip(curves, objective_names(result), strict=False):
        rows = np.append(np.flatnonzero(np.append(True, curve[1:] != curve[:-1]) & ~np.isnan(curve)), len(curve) - 1)
        drawn = [
            charts.series("step", counts[rows], curve[rows]),
            charts.series("points", counts[rows[-2:-1]], curve[rows[-2:-1]], "the last improvement", size=4),
        ]
        found.append(
            charts.chart("", charts.axis("evaluations", min=0), charts.axis(f"best {name}", curve), drawn, 240)
        )
    return ["<h2>The best so far</h2>", charts.grid(found)]


def islands(result: RunResult) -> list[str]:
    tables, name = result.tables, objective_names(result)[0]
    drawn, nfev = [], tables["history"]["nfev"]
    if len(set(nfev.tolist())) > _FEWEST_EPOCHS:
        own = tables["island_history"]
        best = np.where((own["violation"] == 0) & ~np.isnan(own["diversity"]), own["fun"], np.nan)
        drawn += [_by_island(result, best, "Convergence of each island", f"best {name}")] * (
            result.setup["n_objectives"] == 1
        )
        drawn += [
            _by_island(
                result,
                np.where(own["diversity"] > 0, own["diversity"], np.nan),
                "Diversity within each island",
                "box widths",
            )
        ]
    columns = {
        {"nfev": "evaluations", "fun": f"best {name}"}.get(key, key): cells for key, cells in tables["islands"].items()
    }
    for key in f"best {name}", "violation":  # A coarse island has no best, nor has one that is yet to begin.
        columns[key] = np.array([value if np.isfinite(value) else "" for value in columns[key].tolist()], object)
    changes = tables.get("changes", {})
    return [
        "<h2>Islands</h2>",
        note("They searched nominal designs, so their best is not the answer." * ("scatter" in result.setup)),
        note(_OF_ROUNDS * bool(result.setup.keys() & {"reliability", "posterior"})),
        *_lanes(result),
        charts.grid(drawn),
        table("Each island", columns | _places(result)),
        table("Changes by strategies", changes) if len(changes.get("island", ())) else "",
    ]


def _places(result: RunResult) -> dict[str, list[str]]:
    """Where each island's points were evaluated, by the workers of the timeline."""
    made, timeline = result.tables.get("evaluations"), result.tables.get(TIMELINE)
    if not (
        made and timeline and len(timeline["worker"]) == len(made["island"]) and np.mean(timeline["worker"] >= 0) > 0.5
    ):
        return {}
    each = (
        np.unique(timeline["worker"][(made["island"] == i) & (timeline["worker"] >= 0)]) + 1
        for i in result.tables["islands"]["island"]
    )
    return {
        "on workers": [", ".join(map(str, found)) if len(found) <= 8 else f"{len(found)} different" for found in each]
    }


def _by_island(result: RunResult, column: np.ndarray, title: str, what: str) -> str:
    labels, nfev = plots.island_labels(result)[: plots.DRAWN_ISLANDS], result.tables["history"]["nfev"]
    values = column.reshape(len(nfev), -1)[rows := charts.evenly(len(nfev), _MOST_EPOCHS)]
    if not np.isfinite(values).any():
        return ""
    few = len(labels) <= plots.NAMED_ISLANDS
    drawn = [
        charts.series("line", nfev[rows], values[:, i], f"{i} {kind}" * few, colour=i) for i, kind in enumerate(labels)
    ]
    return charts.chart(title, charts.axis("evaluations", min=0), charts.axis(what, values), drawn, 320)


def _lanes(result: RunResult) -> list[str]:
    """A lane an island, marked where it was at work, with the moves between the lanes."""
    tables, every = result.tables, plots.island_labels(result)
    labels, nfev = every[: plots.DRAWN_ISLANDS], np.append(0, tables["history"]["nfev"])
    counts = np.vstack([np.zeros(len(every)), tables["island_history"]["island_nfev"].reshape(len(nfev) - 1, -1)])
    rows = charts.evenly(len(nfev), _MOST_EPOCHS // 2)
    epochs, lanes = np.nonzero(np.diff(counts[rows, : len(labels)], axis=0) > 0)
    drawn = [
        charts.series(
            "line",
            charts.segments(nfev[rows][epochs], nfev[rows][epochs + 1]),
            charts.segments(lanes, lanes),
            "at work",
            colour="grey",
            width=9,
        )
    ]
    flow = tables.get("flow", {})
    notes = [f"These are {len(labels)} of the {len(every)} islands."] * (len(labels) < len(every))
    for column, label, colour in (
        [("admitted", "a migrant arrives", 0), ("improved", "it beats all members", 2)] if "improved" in flow else ()
    ):
        moves = np.flatnonzero((flow[column] > 0) & (np.maximum(flow["source"], flow["target"]) < len(labels)))
        notes += [f"Of the moves, {_MOST_FLOWS} of each kind are drawn at most."] * (len(moves) > _MOST_FLOWS)
        moves = moves[charts.evenly(len(moves), _MOST_FLOWS)]
        at, target = flow["nfev"][moves], flow["target"][moves]
        source = np.where(flow["source"][moves] < 0, target, flow["source"][moves])
        drawn.insert(
            0, charts.series("line", charts.segments(at, at), charts.segments(source, target), colour=colour, width=0.7)
        )
        drawn.insert(0, charts.series("points", at, target, label, colour=colour, size=3.5))
    if len((path := tables.get("lineage", {})).get("island", ())) > 1:
        steps = np.append(path["nfev"], nfev[-1]), np.append(path["island"], path["island"][-1])
        drawn.insert(0, charts.series("step", *steps, "the best point's way", colour=1, width=2.5))
    levels = [f" at {level}" for level in tables["islands"].get("level", ())] or [""] * len(labels)
    names = charts.names(
        "island",
        [f"{i} {kind}{level}" for i, (kind, level) in enumerate(zip(labels, levels, strict=False))],
        reverse=True,
    )
    picture = charts.chart(
        "Who ran what, and what flowed between them",
        charts.axis("evaluations", min=0),
        names,
        drawn,
        130 + min(26 * len(labels), 600),
    )
    return (
        [
            picture,
            note(" ".join(dict.fromkeys(["A line joins a migrant's source to the dot where it arrived.", *notes]))),
        ]
        if nfev[-1]
        else []
    )


def spent(result: RunResult) -> list[str]:
    rows = [("time", f"{duration(result.times['run'])}, after {duration(result.times['startup'])} of start-up")]
    rows += [("recoveries", f"{result.recoveries} ({result.redone:,} evaluations redone)")] * bool(result.recoveries)
    parts = plots.time_spent(result)
    bars = charts.bars("Where the time went", list(parts), {"": list(parts.values())}, charts.axis("seconds"))
    return [facts("The run", rows), "" if DESIGNS in result.setup else bars]


def settings(result: RunResult) -> list[str]:
    """Algorithms and strategies stand as `--algorithm` and `--strategy` take them."""

    def shown(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {part}" for name, part in value.items())
        if isinstance(value, list):
            return ", ".join(map(str, value)) or "none"
        return ("no", "yes")[value] if isinstance(value, bool) else str(value)

    setup = {**result.setup, **(result.setup.get("program") or {})}
    left_out = {"bounds", "variables", "program", "dimension", "n_objectives", "constraint_functions", "default_mix"}
    if designs := listing.Listing.of(setup):
        left_out |= {DESIGNS, *_OF_A_SEARCH, *([] if designs.kind in ("sample", "scatter") else ["seed"])}
    left_out |= {"objective"} if str(setup["objective"]).startswith(("Command(", *UNNAMED)) else set()
    left_out |= (
        {"equality_tol"} if not result.tables.get("constraints", {}).get("equality", np.empty(0)).any() else set()
    )
    # What the default chose by itself must be left to it again: named, the same islands would search otherwise.
    named = setup.get("named", ["max_evals"] if setup.get("default_mix") else LEFT_TO_THE_DEFAULT)
    left_out |= {"constraints"} if not setup["constraints"] else set()
    left_out |= {"named", *(name for name in LEFT_TO_THE_DEFAULT if name not in named)}
    rows = [(name.replace("_", " "), shown(v)) for name, v in setup.items() if v is not None and name not in left_out]
    rows += [("designs", f"a {designs.kind} of {designs.count:,}")] if designs else []
    advice = "Leave out whatever is not listed, such as the algorithm of the default search." * (DESIGNS not in setup)
    advice += " It was run with the earlier limits first, and then resumed." * ("earlier_limits" in setup)
    return [facts("To repeat it", [(name, _tidied(text)) for name, text in rows]), note(advice)]


def _tidied(text: str) -> str:
    return re.sub(r", \w+=None|\w+=None(, )?|-inf <= | <= inf", "", text).replace("()", "")
