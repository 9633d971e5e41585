"""A result in a few lines, for terminals, notebooks and the report."""

import html
from collections.abc import Iterable

import numpy as np

from ..results import posterior, tolerances
from ..results.designs import applies, variables
from ..results.result import RunResult
from ..support.describe import brief
from .listing import Listing, presented

_SHOWN = 12  # variables


def number(value: object) -> str:
    return brief(value, 8)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes = round(seconds) // 60
    return f"{minutes} min {round(seconds) % 60} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def _margin(name: str, value: float, is_equality: bool) -> str:
    state = "off by" if is_equality else "met by" if value <= 0 else "broken by"
    return f"{name}: {state} {abs(value):.4g}"


def _of_parts(result: RunResult) -> list[tuple[str, str]]:
    if tolerances.YIELDS not in result.tables:
        return []
    yields = tolerances.of_best(result.tables[tolerances.YIELDS])
    spreads = tolerances.of_best(result.tables[tolerances.SPREADS]) if tolerances.SPREADS in result.tables else {}
    rows, outputs = [], list(spreads.get("output", ()))
    for row in np.argsort(yields["chance"], kind="stable")[:_SHOWN]:
        name, text = yields["constraint"][row], tolerances.percent(yields["chance"][row], yields["error"][row])
        causes = tolerances.causes(spreads, outputs.index(name)) if name in outputs else []
        text += "; it spreads by " * bool(causes) + ", ".join(f"{cause} ({share:.0%})" for cause, share in causes)
        rows.append(("reliability", text) if name == tolerances.ALL else ("", f"{name}: {text}"))
    return rows


def _of_samples(result: RunResult) -> list[tuple[str, str]]:
    found = posterior.quantiles(result.tables)
    lines = zip(*(found[name] for name in ("name", "50%", "2.5%", "97.5%", "deviation")), strict=True)
    rows: list[tuple[str, str]] = []
    for name, *values, deviation in list(lines)[: 2 * _SHOWN]:
        digits = int(np.clip(3 + np.log10(max(map(abs, values)) / deviation + 1e-9), 3, 12))
        median, low, high = (f"{value:.{digits}g}" for value in values)
        rows.append(("" if rows else "posterior", f"{name}={median}, and with 95% from {low} to {high}"))
    return rows


def summary(result: RunResult) -> list[tuple[str, str]]:
    result, listing = presented(result), Listing.of(result.setup)
    rows = [("message", result.message), ("success", str(result.success))]
    if result.setup["n_objectives"] > 1:
        rows.append(("front", f"{len(result.fun)} points"))
        if len(result.fun):
            rows += [
                (name, f"{number(f.min())} to {number(f.max())}")
                for name, f in zip(result.objective_names, result.fun.T, strict=True)
            ]
    else:
        named = isinstance(result.x, dict)
        shown = [f"{name}={number(value)}" if named else number(value) for name, value in variables(result).items()]
        point = ", ".join(shown[:_SHOWN]) + (f", ... ({len(shown)} in all)" if len(shown) > _SHOWN else "")
        rows += [("fun", number(result.fun)), ("x", point if named else f"[{point}]")]
        if listing and (label := listing.name_of_best(result)):
            rows.append(("design", label))
        rows += _of_parts(result) + _of_samples(result)
        if result.covariance is not None and posterior.SAMPLES not in result.tables:
            errors = ", ".join(f"{error:.3g}" for error in np.sqrt(result.covariance.diagonal())[:_SHOWN])
            rows.append(("std. errors", errors + ", ..." * (len(shown) > _SHOWN)))
        if result.constraints:
            table = result.tables["constraints"]
            margins = zip(table["name"], map(_margin, table["name"], table["value"], table["equality"]), strict=True)
            shown = [text if applies(result, name) else f"{name}: does not apply" for name, text in margins][:_SHOWN]
            rows.append(("constraints", f"{'NOT all' if result.violation else 'all'} met ({'; '.join(shown)})"))
        if result.info:
            rows.append(
                ("info", ", ".join(f"{name}={number(v)[:40]}" for name, v in list(result.info.items())[:_SHOWN]))
            )
    if len(result.tables["optima"]["fun"]) > 1:
        rows.append(("optima", f"{len(result.tables['optima']['fun'])} distinct"))
    if not listing:
        rows += [("nfev", f"{result.nfev:,}"), ("nit", f"{result.nit:,}")]
    if result.cost is not None and not listing:
        levels = zip(*(result.tables["levels"][name] for name in ("nfev", "level")), strict=True)
        counts = ", ".join(f"{nfev:,} at {result.setup['fidelity']['name']}={level}" for nfev, level in levels)
        rows.append(("cost", f"{number(result.cost)} ({counts})"))
    if not listing or listing.kind in ("sample", "scatter"):
        rows.append(("seed", str(result.seed)))
    if result.recoveries:
        rows.append(("recoveries", f"{result.recoveries} ({result.redone:,} evaluations redone)"))
    return [*rows, ("time", f"{duration(result.times['run'])}, after {duration(result.times['startup'])} of start-up")]


def as_text(result: RunResult) -> str:
    return "\n".join(f"{name:>11}{':' if name else ' '} {value}" for name, value in summary(result))


def as_html(result: RunResult) -> str:
    return html_table(summary(result))


def html_table(rows: Iterable[Iterable[object]], head: Iterable[str] = ()) -> str:
    """Every cell is escaped. Without a `head`, the first column labels the rows."""

    def cell(tag: str, value: object) -> str:
        return f'<{tag} style="text-align:left">{html.escape(number(value))}</{tag}>'

    top = "".join(cell("th", name) for name in head)
    body = ("".join(cell("td" if top or i else "th", value) for i, value in enumerate(row)) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in (top, *body) if line) + "</table>"
