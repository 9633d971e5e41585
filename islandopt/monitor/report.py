"""One offline HTML page about a run. It has no script, and every name in it is escaped."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..driver.result import RunResult
from . import plots
from .summary import html_table, summary, variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 200  # of any table
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 1100px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; overflow-wrap: anywhere }
h2 { font-size: 1.1em; margin: 1.6em 0 .4em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em 1.2em .2em 0; border-bottom: 1px solid #e3e7ec; vertical-align: top }
td:last-child { overflow-wrap: anywhere }
th { color: #5a6675; font-weight: 500; white-space: nowrap }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)); gap: 1em 2em }
img { width: 100% }
.running { background: #fff4d6; padding: .5em 1em }
"""


def _chart(draw: Callable[["Axes", RunResult], None], result: RunResult) -> str:
    with plots.figure(5.8, 3.4) as made, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        axes, picture = made.subplots(), io.BytesIO()
        draw(axes, result)
        made.savefig(picture, format="svg", metadata={"Date": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{html.escape(axes.get_title("left"))}" src="data:image/svg+xml;base64,{source}">'


def _table(title: str, columns: Mapping[str, Iterable[object]]) -> str:
    rows = list(zip(*columns.values(), strict=True))
    more = f"<p>The first {_ROWS} of {len(rows)} rows.</p>" if len(rows) > _ROWS else ""
    return f'<div style="overflow-x:auto"><h2>{title}</h2>{html_table(rows[:_ROWS], columns)}{more}</div>'


def _set_up(result: RunResult) -> list[tuple[str, str]]:
    def shown(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {part}" for name, part in value.items())
        return ", ".join(map(str, value)) or "none" if isinstance(value, list) else str(value)

    return [
        (name, shown(v)) for name, v in result.setup.items() if v is not None and name not in ("bounds", "variables")
    ]


def page(result: RunResult) -> str:
    tables, setup, point = result.tables, result.setup, variables(result)
    charts = [plots.convergence, plots.diversity, *[plots.routes] * bool(len(tables["routes"]["sent"])), plots.times]
    if setup["n_objectives"] > 1:
        charts.insert(0, plots.front)
        best = _table("Variables", {"variable": list(point), "range": list(setup["bounds"].values())})
        points = [
            _table(
                "The front", {**{f"fun[{m}]": f for m, f in enumerate(result.fun.T)}, **dict(list(point.items())[:8])}
            )
        ]
    else:
        exact = [repr(float(v)) if isinstance(v, float | np.floating) else v for v in point.values()]
        best = _table("Best point", {"variable": list(point), "value": exact, "range": list(setup["bounds"].values())})
        points = [_table("Distinct optima", tables["optima"])] * (len(tables["optima"]["fun"]) > 1)
    outcome = html_table(row for row in summary(result) if row[0] != "x")
    title = html.escape(f"islandopt: {setup['goal']} {setup['objective']}")
    running = '<p class="running">This run had not ended. The page shows its latest checkpoint.</p>'
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        running * (result.stop == "running"),
        f'<div class="pair"><div><h2>Result</h2>{outcome}</div>{best}</div>',
        f'<h2>The run</h2><div class="pair">{"".join(_chart(draw, result) for draw in charts)}</div>',
        *points,
        _table("Islands", tables["islands"]),
        f"<h2>To repeat it</h2>{html_table(_set_up(result))}</html>",
    ]
    return "\n".join(parts)
