"""One offline HTML page about a run: the design first, then how it was found.

It has no script.
"""

import html
import math
import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from ..results import importance, prices, tolerances
from ..results.designs import applies, front_table, variables
from ..results.ranges import Range, ranges
from ..results.result import RunResult
from ..results.tables import DESIGNS
from ..support.describe import brief
from ..support.errors import UsageError
from . import (
    design,
    design_plots,
    fit_plots,
    level_plots,
    listing,
    listing_page,
    migration_plots,
    plots,
    uncertainty_page,
)
from .drawable import printable
from .markup import ROWS, STYLE, cell, chart, flag, marked_up, picture, sized, table
from .summary import html_table, summary

FILE = "report.html"  # in a run's folder
TITLE = "<title>islandopt: "  # Every page has this.

_UNNAMED = ("<lambda>", "ask_and_tell")
_OF_A_SEARCH = ("islands", "algorithm", "population", "migration", "mode", "dtype", "max_evals")  # in a set-up
_FEWEST_EPOCHS = 3  # for the islands' curves
_MOST_ENTRIES = 500  # of an order or a subset
_INSEPARABLE = 0.95  # a correlation
_MOST_EXPLAINED, _MOST_BARS = 8, 12  # outputs whose importance is shown; and variables


def page(result: RunResult) -> str:
    running = '<p class="running">This run had not ended. The page shows its latest checkpoint.</p>'
    return "\n".join([head(title(result)), body(result, running * (result.stop == "running")), "</html>"])


def head(name: str, allowed: str = "") -> str:
    """`allowed` is added to the policy, by which the page may load nothing."""
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'{allowed}"
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{TITLE}{html.escape(printable(name))}</title><style>{STYLE}</style>"
    )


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
    unnamed = what in _UNNAMED or what.startswith("Command(")
    sure = f" with a reliability of {tolerances.percent(setup['reliability'])}" if "reliability" in setup else ""
    return f"{'Highest' if setup['goal'] == 'maximize' else 'Lowest'} {'value' if unnamed else what}{sure}"


def body(result: RunResult, notice: str = "") -> str:
    result, designs = listing.presented(result), listing.Listing.of(result.setup)
    levels, failures, result = [] if designs else _levels(result), _failures(result), result._comparable()
    best = [*(_front(result) if result.setup["n_objectives"] > 1 else _best_design(result)), failures]
    if "reliability" in result.setup:  # Its search was of nominal designs, whose best is not the answer.
        parts = [*uncertainty_page.verdict(result), *best, *uncertainty_page.yields(result), *_the_run(result)]
    elif "posterior" in result.setup:
        parts = [
            *uncertainty_page.verdict(result),
            *uncertainty_page.samples(result),
            "<h2>The best fit</h2>",
            *best,
            *_the_run(result),
        ]
    elif designs is None:
        parts = [*best, *levels, *_importance(result), *_gains(result), *_evaluations(result), *_the_run(result)]
    else:
        parts = [f'<p class="verdict">{html.escape(result.message)}</p>', *_of_designs(result, designs, best)]
        parts.append(
            f"<h2>The run</h2>{html_table(row for row in summary(result) if row[0] in ('recoveries', 'time'))}"
        )
    top, end = f"<h1>{html.escape(title(result))}</h1>{notice}", f"<h2>To repeat it</h2>{html_table(_set_up(result))}"
    return printable("\n".join([top, *parts, end]))


def _of_designs(result: RunResult, designs: listing.Listing, best: list[str]) -> list[str]:
    """What its kind of designs is run for comes first."""
    rows = listing_page.designs_table(result, designs)
    if designs.kind == "scatter":
        return [*uncertainty_page.yields(result), "<h2>The nominal design</h2>", *best]
    if designs.kind == "sample":
        return [*best, *_importance(result), *_evaluations(result), rows]
    if designs.kind == "sweep":
        return [*listing_page.sweep_charts(result, designs), rows, "<br>", *best]
    return [rows, "<br>", *best, *_evaluations(result)]


def _best_design(result: RunResult) -> list[str]:
    if not np.isfinite(result.fun):
        return [f'<p class="verdict flag">{html.escape(result.message)}</p>']
    margins, is_fit = design.margins(result), result.setup["goal"] == "least_squares"
    state = '<span class="flag">No feasible point was found.</span> The least violating has' if result.violation else ""
    state = state or f"The best {'fit' if is_fit else 'design'} {'meets every constraint, and ' * bool(margins)}has"
    name = "a sum of squares" if is_fit else html.escape(result.objective_names[0])
    info = [
        [cell(name), cell(value)[:200] if isinstance(value, float) else cell(str(value)[:200])]
        for name, value in result.info.items()
    ]
    optima = result.tables["optima"]
    return [
        f'<p class="verdict">{state} {name} = <b>{cell(result.fun)}</b>, after {result.nfev:,} evaluations.</p>',
        *_model_and_data(result),
        _point(result),
        *(
            f'<p class="flag">{cell(text[0].upper() + text[1:])}.</p>'
            for text in result.tables.get("remarks", {}).get("text", ())
        ),
        _inseparable(result),
        _constraints(result, margins),
        marked_up("Outputs" if result.setup.get("program") else "Information", ("name", "value"), info),
        table("Distinct optima", optima) if len(optima["fun"]) > 1 else "",
    ]


def _levels(result: RunResult) -> list[str]:
    if "levels" not in result.tables or not len(result.tables.get("evaluations", {}).get("island", ())):
        return []
    outputs = level_plots.outputs(result).items()
    draws = [partial(level_plots.coarse_against_fine, column=name, title=title) for name, title in outputs]
    return [
        table("Levels", {name: [v if v == v else "" for v in c] for name, c in result.tables["levels"].items()}),
        '<p class="note">All other parts of this page show the finest level alone.</p><div class="pair">',
        chart(level_plots.spending, result),
        *(chart(draw, result) for draw in draws),
        "</div>",
    ]


def _model_and_data(result: RunResult) -> list[str]:
    if result.residuals is None:
        return []
    names = fit_plots.series_of(result)
    size = (5.8, 4.2) if len(names) > 1 else (11, 4.2)
    charts = [
        picture(partial(fit_plots.compared, result=result, name=name), f"{name}: model and data", size)
        for name in names
    ]
    return ['<div class="pair" style="margin-top:1em">', *(charts or [chart(fit_plots.residuals, result)]), "</div>"]


def _point(result: RunResult) -> str:
    rows, errors = [], None if result.covariance is None else np.sqrt(result.covariance.diagonal())
    values, places = design.values(result), {name: j for j, name in enumerate(result.tables.get("covariance", ()))}
    for variable, value in values[:ROWS]:
        j = places.get(variable.name, places.get(f"{variable.name}[0]", 0))
        is_outside = design.is_outside(variable, value)
        place, shown = None if is_outside else variable.place(value), cell(getattr(value, "__name__", value))
        if variable.structure or (variable.when and value is None):
            shown = "inactive" if value is None else _structure(value)
        track = "" if place is None else f'<div class="track"><div style="left:{100 * place:.1f}%"></div></div>'
        if isinstance(value, float | np.floating):  # enough digits to place it within its error, or in its range
            fine = errors[j] / 30 if errors is not None and errors[j] > 0 else (variable.high - variable.low) * 1e-4
            digits = int(np.clip(np.ceil(np.log10(abs(float(value)) / fine)), 4, 12)) if value and fine else 6
            shown = (
                f'<span title="{float(value)!r}">{value:.{digits if errors is not None else max(digits, 6)}g}</span>'
            )
        error = [] if errors is None else [f"± {errors[j]:.2g}" if errors[j] >= 0 else "none" * variable.varies]
        remark = "outside its bounds" if is_outside else variable.remark(value)
        rows.append(
            [
                cell(variable.name),
                shown,
                *error,
                track,
                cell(variable.text),
                flag(remark * variable.varies),
            ]
        )
    columns = ("variable", "value", *["standard error"] * (errors is not None), "", "range", "")
    return marked_up("Parameters" if result.residuals is not None else "Best point", columns, rows, len(values))


def _structure(value: object) -> str:
    return f'<div class="long">{cell(brief(value, 6, _MOST_ENTRIES)[: 20 * _MOST_ENTRIES])}</div>'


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


def _front(result: RunResult) -> list[str]:
    if (balanced := result.balanced) is None:
        return [f'<p class="verdict flag">{html.escape(result.message)}</p>']
    every, point, names = ranges(result), variables(result), result.objective_names
    point = {r.name: r.cells(point[r.name.partition("[")[0] if r.entry else r.name]) for r in every}
    point |= {r.name: np.array([brief(v, 6) for v in point[r.name]], object) for r in every if r.structure}
    spans = [
        [cell(r.name), cell(point[r.name][balanced]), cell(_spread(r, point[r.name])), cell(r.text)]
        for r in every[:ROWS]
    ]
    values = [
        [f"<b>{cell(n)}</b>", cell(f[balanced]), cell(_spread(None, f)), ""]
        for n, f in zip(names, result.fun.T, strict=True)
    ]
    designs = front_table(result)
    errors = [name for name in designs if name.startswith("standard_error[")]
    rows = np.unique([*np.linspace(0, len(result.fun) - 1, 15).astype(int), balanced])
    shown = {"": np.where(rows == balanced, "balanced", "")} | dict(zip(names, result.fun[rows].T, strict=True))
    shown |= {f"± {name}": designs[key][rows] for name, key in zip(names, errors, strict=False)}
    shown |= {name + " " * (name in names): [column[row] for row in rows] for name, column in list(point.items())[:8]}
    return [
        f'<p class="verdict">{len(result.fun)} designs that no other beats, after {result.nfev:,} evaluations.</p>',
        '<p class="flag">No feasible point was found; these violate the constraints least.</p>'
        * bool(result.violation),
        f'<div class="pair">{chart(plots.front, result)}',
        marked_up("A balanced design", ("", "value", "on the front", "range"), values + spans) + "</div>",
        table("The front" + f", by {len(rows)} of its designs" * (len(rows) < len(result.fun)), shown),
    ]


def _spread(variable: Range | None, column: Iterable[object]) -> str:
    column = [value for value in column if value is not None or not (variable and variable.when)]
    if not column or (variable and variable.structure):
        return f"{len(set(column))} different"
    values = np.array(column)
    if values.dtype.kind in "iuf" and values.ndim == 1:
        return f"{values.min():.4g} to {values.max():.4g}"
    return ", ".join(dict.fromkeys(map(str, column)))


def _importance(result: RunResult) -> list[str]:
    try:
        found = importance.importance(result, _MOST_EXPLAINED)
    except UsageError as error:
        return [f'<h2>What matters</h2><p class="note">{cell(str(error).capitalize())}.</p>']
    parts = ["<h2>What matters</h2>"]
    if trusted := [name for name in found.shares if name not in found.doubts]:
        most = np.max([found.shares[name] for name in trusted], axis=0)
        rows = np.argsort(-most, kind="stable")[: min(_MOST_BARS, np.count_nonzero(most))]
        lines = -(-len(trusted) // design_plots.COLUMNS)
        size = 1 + 2.6 * min(len(trusted), design_plots.COLUMNS), lines * (0.7 + 0.24 * len(rows))
        parts += [
            '<p class="note">The share of each output\'s variance, within the bounds, that involves the variable '
            "(Sobol's total effect).</p>",
            sized(partial(design_plots.importance, found=found, outputs=trusted, rows=rows), "Importance", size),
        ]
    return parts + [
        f'<p class="note">Too unsure to show for {cell(n)}, as {cell(why)}.</p>' for n, why in found.doubts.items()
    ]


def _gains(result: RunResult) -> list[str]:
    if result.violation or not (result.nfev > result.nfail and np.isfinite(result.fun).any()):
        return []
    rows = min(result.setup["n_objectives"], 4) if "evaluations" in result.tables else 1
    size = 11, 0.6 + (2.4 if rows == 1 else 1.7) * rows
    return ["<h2>The best so far</h2>", picture(partial(plots.gains, result=result), "The best value so far", size)]


def _failures(result: RunResult) -> str:
    rows = [[cell(f"{count:,}"), cell(reason)] for reason, count in design.failures(result)]
    rows = rows or [[cell(f"{result.nfail:,}"), "their reasons were not recorded"]] * bool(result.nfail)
    return marked_up("Failures", ("points", "reason"), rows)


def _evaluations(result: RunResult) -> list[str]:
    shown, made = design_plots.shown_ranges(result), result.tables.get("evaluations", {})
    if not (shown and len(made.get("island", ()))):
        return []
    size = max(2.9 * min(len(shown), design_plots.COLUMNS), 5.5), 2.5 * -(-len(shown) // design_plots.COLUMNS) + 0.3
    first = f" (the first {len(shown)})" if len(result.setup["bounds"]) > design_plots.MOST_VARIABLES else ""
    charts = [
        sized(
            partial(design_plots.against_variables, result=result, objective=m), f"{name} against each variable", size
        )
        for m, name in enumerate(result.objective_names[:4])
    ]
    return [f"<h2>The objective against each variable{first}</h2>", *charts]


def _the_run(result: RunResult) -> list[str]:
    """A chart is left out if it would have no line to draw."""
    history, islands = result.tables["history"], result.tables["island_history"]
    lasted = len(set(history["nfev"].tolist())) > _FEWEST_EPOCHS
    charts = [
        *[plots.convergence] * bool(lasted and result.setup["n_objectives"] == 1 and np.isfinite(islands["fun"]).any()),
        *[plots.diversity] * bool(lasted and (islands["diversity"] > 0).any()),
        *migration_plots.charts_of(result),
        plots.times,
    ]
    outcome = [row for row in summary(result) if row[0] in ("message", "nfev", "nit", "seed", "recoveries", "time")]
    return [
        f"<h2>The run</h2>{html_table(outcome)}",
        '<div class="pair" style="margin-top:1em">',
        *(chart(draw, result) for draw in charts),
        "<div></div></div>",
        table("Islands", result.tables["islands"]),
        table("Changes by strategies", changes)
        if len((changes := result.tables.get("changes", {})).get("island", ()))
        else "",
    ]


def _set_up(result: RunResult) -> list[tuple[str, str]]:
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
    left_out |= {"objective"} if str(setup["objective"]).startswith(("Command(", *_UNNAMED)) else set()
    left_out |= (
        {"equality_tol"} if not result.tables.get("constraints", {}).get("equality", np.empty(0)).any() else set()
    )
    rows = [(name.replace("_", " "), shown(v)) for name, v in setup.items() if v is not None and name not in left_out]
    return [(name, _tidied(text)) for name, text in rows]


def _tidied(text: str) -> str:
    return re.sub(r", \w+=None|\w+=None(, )?|-inf <= | <= inf", "", text).replace("()", "")
