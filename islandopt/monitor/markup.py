"""The pieces of a page: tables and pictures. Every name in them is escaped."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..results.result import RunResult
from . import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ROWS = 200  # of any table
STYLE = """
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
.note { color: #5a6675; margin: .3em 0 }
.long { max-width: 34em; overflow-wrap: anywhere }
.remark { min-width: 14em }
.flag { color: #b3421a; font-weight: 600 }
.track { width: 140px; height: 4px; margin: .65em 5px 0; background: #cfd6de; position: relative }
.track div { position: absolute; top: -4px; width: 10px; height: 12px; margin-left: -5px; background: #1f77b4 }
"""


def chart(draw: Callable[["Axes", RunResult], None], result: RunResult) -> str:
    return picture(lambda figure: draw(figure.subplots(), result), "", (5.8, 3.4))


def sized(draw: Callable[["Figure"], None], title: str, size: tuple[float, float]) -> str:
    """A picture that is not blown up to the page's width."""
    return f'<div style="max-width:{95 * size[0]:.0f}px">{picture(draw, title, size)}</div>'


def picture(draw: Callable[["Figure"], None], title: str, size: tuple[float, float]) -> str:
    with plots.figure(*size) as made, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        draw(made)
        plots.tidy_texts(made)
        made.savefig(picture := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return (
        f'<img alt="{html.escape(title or made.axes[0].get_title("left"))}" src="data:image/svg+xml;base64,{source}">'
    )


def cell(value: object) -> str:
    return html.escape(f"{value:.6g}" if isinstance(value, float | np.floating) else str(value))


def flag(text: str) -> str:
    return f'<span class="flag">{html.escape(text)}</span>' if text else ""


def marked_up(title: str, head: Iterable[str], rows: list[list[str]], of: int = 0) -> str:
    """A table whose cells are HTML already. `of` is how many rows there would be in all."""
    top = "".join(f"<th>{html.escape(name)}</th>" for name in head)
    body = "".join("<tr>" + "".join(f"<td>{part}</td>" for part in row) + "</tr>" for row in rows)
    more = f"<p>The first {len(rows)} of {of} rows.</p>" if of > len(rows) else ""
    return f'<div class="wide"><h2>{title}</h2><table><tr>{top}</tr>{body}</table>{more}</div>' if rows else ""


def table(title: str, columns: Mapping[str, Iterable[object]], most: int = ROWS) -> str:
    rows = list(zip(*columns.values(), strict=True))
    return marked_up(title, columns, [list(map(cell, row)) for row in rows[:most]], len(rows))
