"""The top of the page: whether the run goes on, has ended, has crashed or is silent; and its answer."""

import time
from typing import NamedTuple

import numpy as np

from ...results import tolerances
from ...results.endings import UNENDED
from ...results.ranges import ranges
from ...results.result import RunResult
from ...results.tables import CRASH, DESIGNS
from .. import design, listing
from ..status import Status
from ..summary import duration
from .evaluations import objective_names
from .markup import cell, flag, marked_up, note

UNNAMED = ("<lambda>", "ask_and_tell")
_MOST_TROUBLES = 5


class News(NamedTuple):
    """What a run's folder says beside its result."""

    status: Status | None  # if it has the file
    last: float  # the time of the latest sign of life
    is_silent: bool
    resuming: str  # how to go on, in words


def title(result: RunResult) -> str:
    setup, program = result.setup, result.setup.get("program") or {}
    if "scatter" in setup and DESIGNS in setup:
        return f"Tolerances of {', '.join(setup['scatter'])}"[:120]
    if designs := listing.Listing.of(setup):
        return f"A {designs.kind} of {designs.count:,} design{'s' * (designs.count > 1)}"
    if setup["goal"] == "least_squares":
        names = [variable.name for variable in ranges(result) if variable.varies]
        fitted = ", ".join(names) if setup["variables"] and len(names) <= 6 else f"{len(names)} parameters"
        kind, link = ("Posterior", "given") if "posterior" in setup else ("Fit", "to")
        return f"{kind} of {fitted}" + (f" {link} {program['data']}" if program.get("data") else "")
    if setup["goal"] == "pareto":
        return f"Trade-offs of {', '.join(result.objective_names)}"
    what = ", ".join(program.get("objective", ())) or setup["objective"]
    unnamed = what in UNNAMED or what.startswith("Command(")
    sure = f" with a reliability of {tolerances.percent(setup['reliability'])}" if "reliability" in setup else ""
    return f"{'Highest' if setup['goal'] == 'maximize' else 'Lowest'} {'value' if unnamed else what}{sure}"


def waiting(name: str, why: str) -> str:
    return (
        f'<h1>{cell(name)}</h1><div class="state running"><p><b>Waiting for the run to begin.</b></p>{note(why)}</div>'
    )


def top(result: RunResult, news: News | None, is_live: bool = True) -> str:
    is_alive = bool(news and news.status and not news.is_silent)
    if is_alive or result.stop == "running":
        kind, words, more = _unended(result, news if is_live or (news and news.is_silent) else None)
    elif result.stop == "error":
        text = "".join(result.tables.get(CRASH, {}).get("text", ())) or result.message
        kind, words, more = "bad", f"<b>Crashed</b> after {_count(result)}.", f"<pre>{cell(text)}</pre>"
        more += note(news.resuming if news else "")
    elif result.stop == "interrupted":
        kind, words, more = (
            "doubtful",
            f"<b>Interrupted</b> after {_count(result)}.",
            note(news.resuming if news else ""),
        )
    else:
        kind, words, more = (
            "ended" if result.success else "doubtful",
            f"<b>Ended</b> after {_count(result)}. {cell(result.message)}",
            "",
        )
    answer = _answer(result, not is_alive and result.stop not in UNENDED)
    return f'<h1>{cell(title(result))}</h1><div class="state {kind}"><p>{words}</p>{answer}{more}</div>'


def _count(result: RunResult) -> str:
    budget, failed = result.setup.get("max_evals"), f", of which {result.nfail:,} failed" * bool(result.nfail)
    if budget and result.nfev < budget and result.stop in UNENDED:
        return f"{result.nfev:,} of {budget:,} evaluations{failed}"
    is_said = result.stop not in UNENDED  # by the message
    return f"{result.nfev:,} evaluation{'s' * (result.nfev != 1)}{failed * (not is_said)}"


def _unended(result: RunResult, news: News | None) -> tuple[str, str, str]:
    if news is None:
        return "running", f"<b>This run had not ended</b> when the page was written, after {_count(result)}.", ""
    if "evaluated by" in result.setup and not (news.status and news.status.under_way):
        return "running", f"<b>Waiting to be asked or told</b>, after {_count(result)}.", ""
    if news.is_silent:
        since = time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(news.last))
        words = f"<b>Silent since {cell(since)}</b>, after {_count(result)}. Its process is probably dead."
        return "bad", words, note(news.resuming)
    # The status is older than the ledger, so its counts are shown only where there is no other news.
    parts = news.status.headline.split("  ") if news.status else []
    parts = [part for part in parts if "evaluations" not in result.tables or part.endswith((" left", "/s", " out"))]
    return (
        "running",
        f"<b>Running</b>: {_count(result)} so far.",
        note(" · ".join(parts))
        + "".join(f"<p>{flag(t)}</p>" for t in (news.status.troubles if news.status else ())[:_MOST_TROUBLES]),
    )


def _answer(result: RunResult, is_final: bool) -> str:
    if not np.isfinite(result.fun).any() or (DESIGNS in result.setup and "scatter" in result.setup):
        return ""
    so_far, name = " so far" * (not is_final), cell(objective_names(result)[0])
    if np.ndim(result.fun):
        trouble = " " + flag("None is feasible; these violate the constraints least.") * bool(result.violation)
        return f"<p>{len(result.fun):,} designs that no other beats{so_far}.{trouble}</p>"
    value = f"{name} = <b>{cell(result.fun)}</b>"
    if result.violation:
        return f"<p>{flag(f'No feasible point was found{so_far}.')} The least violating has {value}.</p>"
    kind = "fit" if result.setup["goal"] == "least_squares" else "design"
    if "reliability" in result.setup:
        which = "design" if result.success else "latest design, which is not shown to be reliable,"
        return f"<p>The {which} has {value}.</p>"
    return f"<p>The best {kind}{so_far} {'meets every constraint, and ' * bool(design.margins(result))}has {value}.</p>"


def under_way(news: News | None) -> str:
    if not (news and (status := news.status)) or news.is_silent:
        return ""
    age = max(time.time() - news.last, 0.0)
    rows = [[duration(seconds + age), flag("slow" * slow), cell(x)] for x, seconds, slow in status.under_way]
    usual = f", where {duration(status.usual)} is usual" * (status.usual >= 0.05)
    return marked_up("Under way" + usual, ("for", "", "design"), rows)
