"""One offline HTML page about a run: the design first, then how it was found.

It has no script, and every name in it is escaped.
"""

import base64
import html
import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..results.result import RunResult
from . import design, design_plots, plots
from .summary import html_table, number, summary, variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROWS = 200  # of any table
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 1100px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; overflow-wrap: anywhere; margin-bottom: .2em }
h2 { font-size: 1.1em; margin: 1.6em 0 .4em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em 1.2em .2em 0; border-bottom: 1px solid #e3e7ec; vertical-align: top; text-align: left }
td:last-child { overflow-wrap: anywhere }
th { color: #5a6675; font-weight: 500; white-space: nowrap }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)); gap: 0 2em }
.wide { overflow-x: auto }
img { width: 100% }
.verdict { font-size: 1.15em; margin: 0 }
.running { background: #fff4d6; padding: .5em 1em }
.flag { color: #b3421a; font-weight: 600 }
.track { width: 140px; height: 4px; margin: .65em 5px 0; background: #cfd6de; position: relative }
.track div { position: absolute; top: -4px; width: 10px; height: 12px; margin-left: -5px; background: #1f77b4 }
"""


def page(result: RunResult) -> str:
    setup, program = result.setup, result.setup.get("program") or {}
    what = ", ".join(program.get("objective", ())) or program.get("command") or setup["objective"]
    goal = {
        "minimize": "Lowest",
        "least_squares": "Least squares of",
        "maximize": "Highest",
        "pareto": "Trade-offs of",
    }[setup["goal"]]
    title = html.escape(f"{goal} {'value' if what in _UNNAMED or what.startswith('Command(') else what}")
    running = '<p class="running">This run had not ended. The page shows its latest checkpoint.</p>'
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>islandopt: {title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        running * (result.stop == "running"),
        *(_best_design(result) if setup["n_objectives"] == 1 else _front(result)),
        _failures(result),
        *_evaluations(result),
        *_the_run(result),
        f"<h2>To repeat it</h2>{html_table(_set_up(result))}</html>",
    ]
    return "\n".join(parts)


_UNNAMED = ("<lambda>", "ask_and_tell")


def _best_design(result: RunResult) -> list[str]:
    if not np.isfinite(result.fun):
        return [f'<p class="verdict flag">{html.escape(result.message)}</p>']
    margins = design.margins(result)
    state = '<span class="flag">No feasible point was found.</span> The least violating has' if result.violation else ""
    state = state or ("The best design meets every constraint, and has" if margins else "The best design has")
    name = html.escape(design.objective_names(result)[0])
    rows = []
    for variable, value in design.values(result)[:_ROWS]:
        place = variable.place(value)
        track = "" if place is None else f'<div class="track"><div style="left:{100 * place:.1f}%"></div></div>'
        exact = repr(float(value)) if isinstance(value, float | np.floating) else getattr(value, "__name__", value)
        rows.append([_text(variable.name), _text(exact), track, _text(variable.text), _flag(variable.remark(value))])
    judged = [
        [_text(m.name), _text(f"{m.margin:.4g}"), _text(m.remark) if m.margin >= 0 else _flag(m.remark)]
        for m in margins
    ]
    info = [[_text(name), _text(number(value)[:200])] for name, value in result.info.items()]
    optima = result.tables["optima"]
    return [
        f'<p class="verdict">{state} {name} = <b>{number(result.fun)}</b>, after {result.nfev:,} evaluations.</p>',
        _marked_up("Best point", ("variable", "value", "", "range", ""), rows, len(result.setup["bounds"])),
        '<div class="pair">',
        _marked_up("Constraints", ("constraint", "margin", ""), judged),
        _marked_up("Outputs" if result.setup.get("program") else "Information", ("name", "value"), info),
        "</div>",
        _table("Distinct optima", optima) if len(optima["fun"]) > 1 else "",
    ]


def _front(result: RunResult) -> list[str]:
    ranges, point = design.ranges(result), variables(result)
    spans = [
        [_text(r.name), _text(_spread(point[r.name]) if len(result.fun) else ""), _text(r.text)] for r in ranges[:_ROWS]
    ]
    values = dict(zip(design.objective_names(result), result.fun.T, strict=True))
    return [
        f'<p class="verdict">{len(result.fun)} designs that no other beats, after {result.nfev:,} evaluations.</p>',
        '<p class="flag">No feasible point was found; these violate the constraints least.</p>'
        * bool(result.violation),
        f'<div class="pair">{_chart(plots.front, result)}',
        _marked_up("Variables", ("variable", "on the front", "range"), spans, len(ranges)) + "</div>",
        _table("The front", {**values, **{n + " " * (n in values): c for n, c in list(point.items())[:8]}}, 40),
    ]


def _spread(column: Iterable[object]) -> str:
    values = np.array(list(column))
    if values.dtype.kind in "iuf" and values.ndim == 1:
        return f"{number(values.min())} to {number(values.max())}"
    return ", ".join(dict.fromkeys(map(str, column)))


def _failures(result: RunResult) -> str:
    rows = [[_text(f"{count:,}"), _text(reason)] for reason, count in design.failures(result)]
    rows = rows or [[_text(f"{result.nfail:,}"), "their reasons were not recorded"]] * bool(result.nfail)
    return _marked_up("Failures", ("points", "reason"), rows)


def _evaluations(result: RunResult) -> list[str]:
    ranges = design_plots.shown_ranges(result)
    if not (ranges and len(result.tables.get("evaluations", {}).get("island", ()))):
        return []
    size = 2.9 * min(len(ranges), design_plots.COLUMNS), 2.5 * -(-len(ranges) // design_plots.COLUMNS) + 0.3
    first = f" (the first {len(ranges)})" if len(result.setup["bounds"]) > design_plots.MOST_VARIABLES else ""
    charts = [
        _picture(
            partial(design_plots.against_variables, result=result, objective=m), f"{name} against each variable", size
        )
        for m, name in enumerate(design.objective_names(result)[:4])
    ]
    return [
        f'<h2>The objective against each variable{first}</h2><div style="max-width:{95 * size[0]:.0f}px">',
        *charts,
        "</div>",
    ]


def _the_run(result: RunResult) -> list[str]:
    charts = [
        plots.convergence,
        plots.diversity,
        *[plots.routes] * bool(len(result.tables["routes"]["sent"])),
        plots.times,
    ]
    outcome = [row for row in summary(result) if row[0] in ("message", "nfev", "nit", "seed", "recoveries", "time")]
    return [
        f"<h2>The run</h2>{html_table(outcome)}",
        f'<div class="pair" style="margin-top:1em">{"".join(_chart(draw, result) for draw in charts)}</div>',
        _table("Islands", result.tables["islands"]),
    ]


def _chart(draw: Callable[["Axes", RunResult], None], result: RunResult) -> str:
    return _picture(lambda figure: draw(figure.subplots(), result), "", (5.8, 3.4))


def _picture(draw: Callable[["Figure"], None], title: str, size: tuple[float, float]) -> str:
    with plots.figure(*size) as made, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        draw(made)
        made.savefig(picture := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return (
        f'<img alt="{html.escape(title or made.axes[0].get_title("left"))}" src="data:image/svg+xml;base64,{source}">'
    )


def _text(value: object) -> str:
    return html.escape(number(value))


def _flag(text: str) -> str:
    return f'<span class="flag">{html.escape(text)}</span>' if text else ""


def _marked_up(title: str, head: Iterable[str], rows: list[list[str]], of: int = 0) -> str:
    """A table whose cells are HTML already. `of` is how many rows there would be in all."""
    top = "".join(f"<th>{html.escape(name)}</th>" for name in head)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    more = f"<p>The first {len(rows)} of {of} rows.</p>" if of > len(rows) else ""
    return f'<div class="wide"><h2>{title}</h2><table><tr>{top}</tr>{body}</table>{more}</div>' if rows else ""


def _table(title: str, columns: Mapping[str, Iterable[object]], most: int = _ROWS) -> str:
    rows = list(zip(*columns.values(), strict=True))
    return _marked_up(title, columns, [list(map(_text, row)) for row in rows[:most]], len(rows))


def _set_up(result: RunResult) -> list[tuple[str, str]]:
    """Algorithms and strategies stand as `--algorithm` and `--strategy` take them."""

    def shown(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {part}" for name, part in value.items())
        if isinstance(value, list):
            return ", ".join(map(str, value)) or "none"
        return ("no", "yes")[value] if isinstance(value, bool) else str(value)

    setup = {**result.setup, **(result.setup.get("program") or {})}
    left_out = {"bounds", "variables", "program", "dimension", "n_objectives", "constraint_functions"}
    left_out |= {"objective"} if str(setup["objective"]).startswith(("Command(", *_UNNAMED)) else set()
    left_out |= (
        {"equality_tol"} if not result.tables.get("constraints", {}).get("equality", np.empty(0)).any() else set()
    )
    rows = [(name.replace("_", " "), shown(v)) for name, v in setup.items() if v is not None and name not in left_out]
    return [(name, _tidied(text)) for name, text in rows]


def _tidied(text: str) -> str:
    return re.sub(r", \w+=None|\w+=None(, )?|-inf <= | <= inf", "", text).replace("()", "")
