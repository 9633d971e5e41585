"""One HTML page about a run, which needs no network: its state and its answer first, then how that was found."""

import base64
import functools
import hashlib
import html
import json
from importlib.resources import files

from ..results.result import RunResult
from . import listing
from .drawable import printable
from .page import answer, course, designs, evaluations, levels, state, uncertainty, variables

FILE = "report.html"  # in a run's folder
TITLE = "<title>islandopt: "  # Every page has this.

# In their order. The script fills the explorer; `importance` is the one that takes long.
SECTIONS = ("state", "answer", "under-way", "explorer", "importance", "course", "run")
_SCRIPTS = ("chart.umd.min.js", "charts.js", "table.js", "plots.js", "main.js")


def page(result: RunResult, news: state.News | None = None) -> str:
    rows = evaluations.Rows(result := listing.presented(result))
    parts = {"state": state.top(result, news, is_live=False), **sections(rows), "importance": importance(result)}
    data = json.dumps(evaluations.packed(rows), separators=(",", ":")).replace("<", "\\u003c")
    return frame(state.title(result), parts, f'<script id="data" type="application/json">{data}</script>')


def frame(name: str, parts: dict[str, str], data: str = "") -> str:
    """Its policy lets only its own script run. Without `data`, that may ask the page's server, and nothing else."""
    script, digest = _script()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'" + "; connect-src 'self'" * (
        not data
    )
    body = (
        _static("explorer.html") if key == "explorer" else f'<section id="{key}">{parts.get(key, "")}</section>'
        for key in SECTIONS
    )
    top = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{TITLE}{html.escape(name)}</title><style>{_static('style.css')}</style>"
        '<p id="lost" class="state bad" hidden>islandopt watch does not answer, so this page is no longer current.</p>'
    )
    end = '<aside id="design" hidden></aside><noscript>Charts and the explorer need JavaScript.</noscript>'
    return printable("\n".join([top, *body, end])) + f"{data}<script>{script}</script></html>"


def _static(name: str) -> str:
    return (files(__package__) / "page" / "static" / name).read_text("utf-8")


@functools.cache
def _script() -> tuple[str, str]:
    text = f"/* Chart.js, which comes first, has this licence:\n{_static('chart.LICENSE.txt')}*/\n"
    text += "\n".join(map(_static, _SCRIPTS))
    return text, base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def sections(rows: evaluations.Rows) -> dict[str, str]:
    """Those that are quick to make from the rows of a result that is `presented`."""
    result, keys = rows.result, rows.best
    listed, comparable = listing.Listing.of(result.setup), result._comparable()
    best = answer.front(comparable, keys) if result.setup["n_objectives"] > 1 else answer.best_design(comparable)
    best.append(answer.failures(result))
    if "scatter" in result.setup:  # Its search was of nominal designs, whose best is not the answer.
        first = [*uncertainty.yields(result), *best] if listed else [*best, *uncertainty.yields(result)]
        found: list[str] = []
    elif "posterior" in result.setup:
        first, found = [*uncertainty.samples(result), "<h2>The best fit</h2>", *best], []
    elif listed and listed.kind == "sweep":
        first, found = [*designs.sweep_charts(result, listed), designs.designs_table(result, listed), *best], []
    elif listed:
        first = best if listed.kind == "sample" else [designs.designs_table(result, listed), *best]
        found = variables.against_variables(rows)
    else:
        first, found = (
            [*best, *levels.section(result)],
            [*course.gains(result), *variables.against_variables(rows)],
        )
    found += [] if listed else course.islands(result)
    parts = {"answer": first, "course": found, "run": [*course.spent(result), *course.settings(result)]}
    return {key: "\n".join(part) for key, part in parts.items()}


def importance(result: RunResult) -> str:
    listed = listing.Listing.of(result.setup)
    is_meant = (not listed or listed.kind == "sample") and not result.setup.keys() & {"scatter", "posterior"}
    return "\n".join(variables.importance(result)) if is_meant and result.nfev else ""
