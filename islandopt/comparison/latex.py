"""A comparison as a table for LaTeX."""

import math
import re
from collections.abc import Mapping

import pandas as pd

from ..monitor.drawable import printable

_WIDEST = 6  # configurations side by side, unless the problems are more still
_NAMED = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater"}
_NAMED |= {"|": "textbar"}


def table(summary: pd.DataFrame, tests: pd.DataFrame, ranks: pd.DataFrame, signs: Mapping[str, float]) -> str:
    problems, configs = (list(dict.fromkeys(summary[name])) for name in ("problem", "config"))
    rank = dict(zip(ranks["config"], ranks["rank"], strict=True))
    rows = [["", *map(escaped, configs)]]
    for problem in problems:
        medians = summary[summary["problem"] == problem].set_index("config")["median"][configs]
        rows.append([escaped(problem), *_cells(medians, signs[problem], tests[tests["problem"] == problem])])
    rows.append(["Mean rank", *(f"{rank[config]:.2f}" for config in configs)])
    if turned := len(configs) > max(_WIDEST, len(problems)):
        rows = [list(column) for column in zip(*rows, strict=True)]
    head, *body, last = (" & ".join(row) + r" \\" for row in rows)
    caption = (
        f"Medians over the seeds ($n = {summary['runs'].max()}$). The best is bold, and $\\dagger$ marks those "
        f"that it beats significantly (rank-sum tests with Holm's correction, $\\alpha = {ranks.attrs['alpha']:g}$). "
        f"Friedman's test of the ranks has $p = {_number(ranks.attrs['p'])}$."
    )
    lines = [r"% It needs \usepackage{booktabs}.", r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\toprule", head, r"\midrule", *body]
    lines += [*[r"\midrule"] * (not turned), last, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def _cells(medians: pd.Series, sign: float, tests: pd.DataFrame) -> list[str]:
    least = (sign * medians).min()
    won = tests[tests["better"].isin(medians.index[sign * medians == least])]
    beaten = set(won["a"].where(won["a"] != won["better"], won["b"]))
    cells = []
    for config, median in medians.items():
        text = (
            rf"\mathbf{{{_number(median)}}}"
            if sign * median == least
            else _number(median) + r"\,^\dagger" * (config in beaten)
        )
        cells.append(f"${text}$" if math.isfinite(median) else "infeasible")
    return cells


def _number(value: float) -> str:
    mantissa, _, exponent = f"{value:.4g}".partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def escaped(name: object) -> str:
    """So that it stays text. A leading bracket or star would be read as part of the line break before it."""

    def command(found: re.Match[str]) -> str:
        return rf"\{_NAMED[found[0]]}{{}}" if found[0] in _NAMED else rf"\{found[0]}"

    text = re.sub(r"[\\~^<>|&%$#_{}]", command, " ".join(printable(str(name)).split()))
    return "{}" * text.startswith(("[", "*")) + text
