"""Charts as descriptions, which `static/charts.js` draws."""

import html
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..drawable import printable

Axis = dict[str, Any]  # label, log, names, min, max, reverse, hidden, dates
Series = dict[str, Any]

_DECADES = 100  # Positive values that span this factor get a logarithmic axis.
_LARGEST = 1e300  # The range of an axis must not overflow.
_BAR, _ROW = 13, 22  # pixels


def series(kind: str, x: Any, y: Any, label: str = "", **style: Any) -> Series:
    """`kind` is points, star, line, step, curve, area or band. With `rows`, each point opens that design."""
    return {"kind": kind, "x": numbers(x), "y": numbers(y), "label": printable(label[:40]), **style}


def numbers(values: Any) -> list[float | None]:
    """With None, which is a gap in a line, for any that cannot be drawn."""
    return [float(f"{v:.12g}") if abs(v) <= _LARGEST else None for v in np.ravel(np.asarray(values, float)).tolist()]


def axis(label: str, values: Any = (), **style: Any) -> Axis:
    """It is logarithmic if the `values` span decades."""
    found = np.ravel(np.asarray(values, float))
    found = found[np.isfinite(found)]
    is_log = bool(len(found) and 0 < found.min() < found.max() / _DECADES)
    return {"label": printable(label), "log": is_log, **style}


def names(label: str, given: Iterable[object], **style: Any) -> Axis:
    """Its places are 0, 1, and so on."""
    return {"label": printable(label), "names": [printable(str(name))[:60] for name in given], **style}


def chart(title: str, x: Axis, y: Axis, drawn: Sequence[Series], height: int = 280, legend: bool = True) -> str:
    """The first series is on top."""
    described = {"x": x, "y": y, "series": [each for each in drawn if each["x"]], "legend": legend}
    data, title = (
        html.escape(json.dumps(described, separators=(",", ":")), quote=False).replace("'", "&#39;"),
        html.escape(title[:120]),
    )
    canvas = f'<div class="plot" style="height:{height}px"><canvas role="img" aria-label="{title}"></canvas></div>'
    return f"<figure data-chart='{data}'><figcaption>{title}</figcaption>{canvas}</figure>"


def segments(starts: Any, ends: Any) -> np.ndarray:
    """One coordinate of separate strokes, as that of one line with gaps."""
    starts, ends = np.broadcast_arrays(np.asarray(starts, float), np.asarray(ends, float))
    return np.column_stack([starts, ends, np.full(len(starts), np.nan)]).ravel()


def bars(title: str, labels: Sequence[object], parts: dict[str, Any], x: Axis, more: Sequence[Series] = ()) -> str:
    """A row a label, in which the `parts` lie end to end. A part with no name has no entry in the legend."""
    ends, rows, drawn = np.zeros(len(labels)), np.arange(len(labels)), list(more)
    for place, (name, lengths) in enumerate(parts.items()):
        starts, ends = ends, ends + np.nan_to_num(lengths)
        drawn.append(series("line", segments(starts, ends), segments(rows, rows), name, width=_BAR, colour=place))
    height = 70 + _ROW * len(labels) + 40 * any(each["label"] for each in drawn)
    return chart(title, {"min": 0, **x}, names("", labels, reverse=True), drawn, height)


def grid(charts: Iterable[str], small: bool = False) -> str:
    return f'<div class="grid{" small" * small}">{"".join(charts)}</div>'


def evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` of so many rows, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
