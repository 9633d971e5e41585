"""The best design or the front: variables against their ranges, constraints, outputs, and failures."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ...results import prices
from ...results.designs import applies, front_table
from ...results.ranges import Range, ranges
from ...results.result import RunResult
from ...results.tables import DESIGNS
from ...support.describe import brief
from .. import design
from . import charts, fits
from .evaluations import front_cells, objective_names
from .markup import ROWS, cell, flag, items, marked_up, note, table

_INSEPARABLE = 0.95  # a correlation
_MOST_PAIRS = 6  # of objectives, that are drawn


def best_design(result: RunResult) -> list[str]:
    if not np.isfinite(result.fun):
        return []
    margins = design.margins(result)
    optima = result.tables["optima"]
    level = result.setup.get("fidelity", {}).get("name")
    info = [
        [cell(name), cell(value if isinstance(value, float) else str(value)[:200])]
        for name, value in result.info.items()
        if name != level
    ]
    remarks = result.tables.get("remarks", {}).get("text", ())
    return [
        *fits.model_and_data(result),
        _point(result),
        *(f'<p class="flag">{cell(text[0].upper() + text[1:])}.</p>' for text in remarks),
        _inseparable(result),
        _constraints(result, margins),
        marked_up("Outputs" if result.setup.get("program") else "Information", ("name", "value"), info),
        table("Distinct optima", optima) if len(optima["fun"]) > 1 else "",
    ]


def _point(result: RunResult) -> str:
    rows, errors = [], None if result.covariance is None else np.sqrt(result.covariance.diagonal())
    values, places = design.values(result), {name: j for j, name in enumerate(result.tables.get("covariance", ()))}
    for variable, value in values[:ROWS]:
        j = places.get(variable.name, places.get(f"{variable.name}[0]", 0))
        is_outside = design.is_outside(variable, value)
        place, shown = None if is_outside else variable.place(value), cell(getattr(value, "__name__", value))
        if variable.structure or (variable.when and value is None):
            shown = (
                "inactive"
                if value is None
                else items(value, variable.structure.endswith("bits"), "genome" not in variable.structure)
            )
        track = "" if place is None else f'<div class="track"><div style="left:{100 * place:.1f}%"></div></div>'
        if isinstance(value, float | np.floating):  # enough digits to place it within its error, or in its range
            fine = errors[j] / 30 if errors is not None and errors[j] > 0 else (variable.high - variable.low) * 1e-4
            digits = int(np.clip(np.ceil(np.log10(abs(float(value)) / fine)), 4, 12)) if value and fine else 6
            shown = (
                f'<span title="{float(value)!r}">{value:.{digits if errors is not None else max(digits, 6)}g}</span>'
            )
        error = [] if errors is None else [f"± {errors[j]:.2g}" if errors[j] >= 0 else "none" * variable.varies]
        remark = "outside its bounds" if is_outside else variable.remark(value)
        span = f'<div class="remark">{cell(variable.text)} {flag(remark * variable.varies)}</div>'
        rows.append([cell(variable.name), shown, *error, track, span])
    columns = ("variable", "value", *["standard error"] * (errors is not None), "", "range")
    return marked_up("Parameters" if result.residuals is not None else "Best point", columns, rows, len(values))


def _inseparable(result: RunResult) -> str:
    if (correlation := result.correlation) is None or np.count_nonzero(np.isfinite(correlation.diagonal())) < 2:
        return ""
    names, sizes = list(result.tables["covariance"]), np.triu(np.nan_to_num(np.abs(correlation)), 1)
    pairs = sorted(np.argwhere(sizes > _INSEPARABLE).tolist(), key=lambda pair: -sizes[*pair])
    rows = [[cell(names[i]), cell(names[j]), f"{correlation[i, j]:.4f}"] for i, j in pairs[:20]]
    apart = f'<p class="note">The data tell these parameters apart: no correlation is above {sizes.max():.2f}.</p>'
    apart *= not any("not determined" in text for text in result.tables.get("remarks", {}).get("text", ()))
    return marked_up("Pairs that the data cannot separate", ("", "", "correlation"), rows, len(pairs)) or apart


def _constraints(result: RunResult, margins: list[design.Margin]) -> str:
    gains, rows = prices.prices(result) if margins and not result.setup.keys() & {DESIGNS, "scatter"} else {}, []
    for name, margin, remark in margins:
        gain = gains.get(name)
        worth = "" if gain is None else "too few points around the best to tell" if math.isnan(gain) else f"{gain:.3g}"
        remark = "met, at its limit" if name in gains else remark
        rows.append(
            [cell(name), f"{margin:.4g}" * applies(result, name), cell(remark) if margin >= 0 else flag(remark), worth]
        )
    return marked_up(
        "Constraints", ("constraint", "margin", "", "gain for each unit that it is relaxed" * bool(gains)), rows
    )


def front(result: RunResult, keys: list[int | None]) -> list[str]:
    """`keys` are those of its designs in the table of evaluations."""
    if (balanced := result.balanced) is None:
        return []
    every, names = ranges(result), objective_names(result)
    point = {
        r.name: np.array([brief(v, 6) for v in c], object) if r.structure else c
        for r, c in zip(every, front_cells(result), strict=True)
    }
    values = [
        [f"<b>{cell(n)}</b>", cell(f[balanced]), cell(_spread(None, f)), ""]
        for n, f in zip(names, result.fun.T, strict=True)
    ]
    spans = [
        [cell(r.name), _shown(point[r.name][balanced]), cell(_spread(r, point[r.name])), cell(r.text)]
        for r in every[:ROWS]
    ]
    columns = dict(zip(names, result.fun.T, strict=True))
    errors = (column for key, column in front_table(result).items() if key.startswith("standard_error["))
    columns |= {f"± {name}": column for name, column in zip(names, errors, strict=False)}
    columns |= {r.name + " " * (r.name in names): point[r.name] for r in every[:ROWS] if r.varies}
    rows = [
        ["<b>balanced</b>" * (row == balanced), *(_shown(c[row]) for c in columns.values())]
        for row in range(min(len(keys), ROWS))
    ]
    pairs = list(itertools.combinations(range(len(names)), 2))
    return [
        charts.grid(_trade_off(result, keys, i, j) for i, j in pairs[:_MOST_PAIRS]),
        note(
            "A point or a row opens its design."
            + f" These are {_MOST_PAIRS} of the {len(pairs)} pairs; the scatter plot below has any."
            * (len(pairs) > _MOST_PAIRS)
        ),
        marked_up("A balanced design", ("", "value", "on the front", "range"), values + spans, len(names) + len(every)),
        marked_up("The front", ("", *columns), rows, len(keys), keys).replace('class="wide"', 'class="wide tall"', 1),
    ]


def _shown(value: object) -> str:
    return "inactive" if value is None else cell(value)


def _trade_off(result: RunResult, keys: list[int | None], i: int, j: int) -> str:
    x, y, names, at = result.fun[:, i], result.fun[:, j], objective_names(result), result.balanced or 0
    drawn = [
        charts.series("star", x[at], y[at], "balanced", colour=1, rows=[keys[at]]),
        charts.series("points", x, y, colour=0, rows=keys),
    ]
    return charts.chart(
        f"{names[j]} against {names[i]}", charts.axis(names[i], x), charts.axis(names[j], y), drawn, 340
    )


def _spread(variable: Range | None, column: Iterable[object]) -> str:
    column = [value for value in column if value is not None or not (variable and variable.when)]
    if not column or (variable and variable.structure):
        return f"{len(set(column))} different"
    values = np.array(column)
    if values.dtype.kind in "iuf" and values.ndim == 1:
        return f"{values.min():.4g} to {values.max():.4g}"
    return ", ".join(dict.fromkeys(map(str, column)))


def failures(result: RunResult) -> str:
    rows = [[cell(f"{count:,}"), cell(reason)] for reason, count in design.failures(result)]
    rows = rows or [[cell(f"{result.nfail:,}"), "their reasons were not recorded"]] * bool(result.nfail)
    return marked_up("Failures", ("points", "reason"), rows)
