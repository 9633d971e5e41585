"""The text and the tables of a page. Every name in them is escaped."""

import html
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...support.describe import brief

ROWS = 200  # of any table
_MOST_ITEMS = 2000  # of an order, a subset or bits


def cell(value: object) -> str:
    return html.escape(f"{value:.6g}" if isinstance(value, float | np.floating) else str(value))


def flag(text: str) -> str:
    return f'<span class="flag">{html.escape(text)}</span>' if text else ""


def note(text: str) -> str:
    return f'<p class="note">{html.escape(text)}</p>' if text else ""


def marked_up(
    title: str, head: Iterable[str], rows: list[list[str]], of: int = 0, keys: Sequence[int | None] = ()
) -> str:
    """A table whose cells are HTML already. `of` is how many rows there would be. One with a key opens that design."""
    top = "".join(f"<th>{html.escape(name)}</th>" for name in head)
    starts = ["<tr>" if key is None else f'<tr data-row="{key}" tabindex="0">' for key in keys] or ["<tr>"] * len(rows)
    body = "".join(
        start + "".join(f"<td>{part}</td>" for part in row) + "</tr>" for start, row in zip(starts, rows, strict=False)
    )
    more = note(f"The first {len(rows)} of {of:,} rows." * (of > len(rows)))
    return (
        f'<div><h2>{title}</h2><div class="wide"><table><tr>{top}</tr>{body}</table></div>{more}</div>' if rows else ""
    )


def table(title: str, columns: Mapping[str, Iterable[object]], keys: Sequence[int | None] = ()) -> str:
    rows = list(zip(*columns.values(), strict=True))
    return marked_up(title, columns, [list(map(cell, row)) for row in rows[:ROWS]], len(rows), keys)


def facts(title: str, rows: Iterable[tuple[str, str]]) -> str:
    body = "".join(f"<tr><th>{cell(name)}</th><td>{cell(text)}</td></tr>" for name, text in rows)
    return f'<h2>{title}</h2><table class="facts">{body}</table>'


def items(value: object, are_bits: bool, is_listed: bool) -> str:
    """An order or a subset as its items, bits as squares, and a genome as text."""
    if not is_listed:
        return f'<div class="long">{cell(brief(value, 6, _MOST_ITEMS)[: 5 * _MOST_ITEMS])}</div>'
    entries = np.ravel(np.array(value, object)).tolist()
    spans = (
        f'<span class="{"on" * bool(e)}"></span>' if are_bits else f"<span>{cell(e)}</span>"
        for e in entries[:_MOST_ITEMS]
    )
    return f'<div class="items{" bits" * are_bits}">{"".join(spans)}{"..." * (len(entries) > _MOST_ITEMS)}</div>'
