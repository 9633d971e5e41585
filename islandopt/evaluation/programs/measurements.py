"""Measured data that a program's outputs are fitted to."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...problem import expressions, parsing
from ...support import checks, times
from ...support.describe import digest
from ...support.errors import UsageError
from ...support.spreadsheets import Sheet
from ...support.tabular import cells, decimals, headers
from ...support.tabular.cells import Doubt
from ...support.tabular.headers import Column
from ...support.tabular.reading import NoTable
from ...support.tabular.rows import Request
from ...support.tabular.table import Table
from ...support.times import Axis
from . import tables
from .outputs import Output, check_keys, columns_of
from .tables import Series, Unreadable

_KEYS = ["file", "column", "x", "sigma", "weight", "output", "date_format", "start", "unit"]
_ROUNDING = 1e-6  # of the model's range of x, by which its printed end may fall short of the data's


class Uncovered(Unreadable):
    """The model has no value for some of the data."""


@dataclass
class Measurements:
    """One series. Its arrays leave out the gaps."""

    name: str
    output: expressions.Expression
    x_from: str | None  # the output whose x the model has; None: rows are compared in their order
    values: np.ndarray
    scales: np.ndarray  # of the residuals: weight over sigma
    rows: np.ndarray  # among the file's, of which it has `length`
    length: int
    x: Axis | None
    labels: list[object]  # each x as it was written, or else each row's number
    start: Axis | None  # with `unit`, the time for which an x of 0 stands
    unit: float
    account: tuple[str, ...] = ()  # which lines were read, and what ended them

    @classmethod
    def of(cls, name: str, given: object, directory: Path, outputs: Mapping[str, Output]) -> Self:
        where = f"data: {name}"
        if isinstance(given, Mapping):
            check_keys(where, given, _KEYS, ("column", "x", "sigma", "weight"))
        if not (isinstance(given, Mapping) and "file" in given):
            raise UsageError(f"{where} must be a table with a `file` and a `column`, not {given!r}")
        try:
            sheet = Sheet(directory / given["file"])
            with sheet.showing_the_line():
                return cls._read(name, given, sheet, outputs)
        except ValueError as error:
            raise UsageError(f"{where}: {error}") from None

    @classmethod
    def _read(cls, name: str, given: Mapping[str, Any], sheet: Sheet, outputs: Mapping[str, Output]) -> Self:
        output = parsing.parse(given.get("output", name))
        if not (used := [other for other in output.names if other in outputs]):
            raise UsageError(f"`{output.text}` is no output to compare it with. {checks.suggest(output.text, outputs)}")
        (column,), of_x = columns_of("column", [given.get("column", name)]), columns_of("x", given.get("x", ()))
        named = [given[key] for key in ("sigma", "weight") if isinstance(given.get(key), str)]
        table = _table(sheet, Request((column, *named), of_x, sheet=True))
        texts = [" ".join(parts) for parts in zip(*map(table.texts, table.x_places), strict=True)]
        is_time = len(of_x) > 1 or any(":" in text or text.count(mark) > 1 for text in texts for mark in "./-")
        is_time = is_time or any(cells.kind(text) == cells.Kind.TIME for text in texts[:1])
        is_time = is_time and not all(cells.value(text) is not None for text in texts if text)
        mark = decimals.decimal_mark(table, table.number_places if is_time else table.layout.places)
        read = {
            key: decimals.numbers(table, place, mark, key)
            for key, place in zip(table.request.numbers, table.number_places, strict=True)
        }
        values = read[column]
        sigma, weight = (_factors(read, len(table), key, given.get(key, 1)) for key in ("sigma", "weight"))
        rows = np.flatnonzero(~np.isnan(values) & (weight != 0))
        if not len(rows):
            raise UsageError(f"{sheet.path} has no numbers in column {column}")
        x = None
        if is_time:
            _require(table, rows, "x", "a time", np.array([bool(text.strip()) for text in texts]))
            # Gaps have their times too, which may show where midnight is, or whether the day comes first.
            timed = [row for row, text in enumerate(texts) if not np.isnan(values[row]) or re.search(r"\d", text)]
            x = times.parse([texts[row] for row in timed], given.get("date_format"))
            x = Axis(x.values[np.isin(timed, rows)], x.kind)
        elif of_x:
            places = decimals.numbers(table, table.x_places[0], mark, of_x[0])
            _require(table, rows, "x", "a number", np.isfinite(places))
            x = Axis(places[rows])
        _require(table, rows, str(column), "finite", np.isfinite(values))
        _require(table, rows, "sigma", "a number above 0", np.isfinite(sigma) & (sigma > 0))
        _require(table, rows, "weight", "a number of 0 or more", np.isfinite(weight) & (weight > 0))
        if ("start" in given) != ("unit" in given):
            raise UsageError('start and unit go together, as in start = "2024-05-01 08:00", unit = "h"')
        start = times.parse([given["start"]], None) if "start" in given else None
        unit = times.UNITS[checks.one_of("unit", given.get("unit", "s"), times.UNITS)]
        labels = [texts[row] for row in rows] if is_time else (x.values if x else rows + 1).tolist()
        x_from = next((other for other in used if outputs[other].x), None) if x else None
        scales = weight[rows] / sigma[rows]
        account = tables.account([table])
        return cls(name, output, x_from, values[rows], scales, rows, len(values), x, list(labels), start, unit, account)

    def residuals(self, series: Mapping[str, Series], known: Mapping[str, object]) -> np.ndarray:
        model = np.atleast_1d(self.output.vector(known))
        if self.x_from:
            model = self._interpolated(model, series[self.x_from].x)
        elif len(model) == self.length:
            model = model[self.rows]
        else:
            raise Uncovered(f"it has {len(model)} rows, and the data {self.length}; to interpolate, give both an x")
        return (model - self.values) * self.scales

    def _interpolated(self, model: np.ndarray, x: Axis | None) -> np.ndarray:
        assert x and self.x
        if len(model) != len(x.values):
            raise Unreadable(f"`{self.output.text}` has {len(model)} entries, and its x {len(x.values)}")
        places, wanted = self._aligned(x, self.x)
        if places[0] > places[-1]:
            places, model = places[::-1], model[::-1]
        if not (np.diff(places) >= 0).all():
            raise Unreadable("its x both rises and falls, so it cannot be interpolated")
        slack = _ROUNDING * (places[-1] - places[0])
        if (beyond := np.flatnonzero((wanted < places[0] - slack) | (wanted > places[-1] + slack))).size:
            raise Uncovered(f"its x does not reach the data's {self.labels[beyond[0]]}")
        return np.interp(wanted, places, model)

    def _aligned(self, model: Axis, data: Axis) -> tuple[np.ndarray, np.ndarray]:
        """Both on one scale."""
        if start := self.start:
            if (model.kind == times.NUMBERS) == (data.kind == times.NUMBERS):
                raise Unreadable("start and unit turn numbers into times, so just one x must have numbers")
            model, data = (
                Axis(start.values + self.unit * axis.values, start.kind) if axis.kind == times.NUMBERS else axis
                for axis in (model, data)
            )
        if times.CLOCK_TIMES in (kinds := {model.kind, data.kind}) and kinds <= {times.CLOCK_TIMES, times.DATES}:
            # A clock tells no day, so the data are taken to begin within a day after the model does.
            days = (data.values.min() - model.values.min()) // times.DAY
            return model.values, data.values - days * times.DAY
        if model.kind != data.kind:
            mend = "give both a time zone, or neither"
            if times.NUMBERS in (model.kind, data.kind):
                mend = 'in [data], say what the numbers count, as in start = "2024-05-01 08:00", unit = "h"'
            raise Unreadable(f"its x has {model.kind}, and the data's has {data.kind}; {mend}")
        return model.values, data.values

    @property
    def version(self) -> str:
        """The same for the same numbers, however their file was saved."""
        axes = [axis.values for axis in (self.x, self.start) if axis]
        numbers = np.concatenate([self.values, self.scales, [self.unit], *(axes or [self.rows])])
        return f"version {digest(numbers.tobytes() + self.output.text.encode())}"


def residual_table(data: list[Measurements], residuals: np.ndarray) -> dict[str, list[object]]:
    """A row for each datum. `weighted` is what is squared and summed."""
    measured, scales = (np.concatenate([getattr(series, part) for series in data]) for part in ("values", "scales"))
    mixed = len({type(series.labels[0]) is str for series in data}) > 1
    return {
        "series": [series.name for series in data for _ in series.labels],
        "x": [str(label) if mixed else label for series in data for label in series.labels],
        "measured": measured.tolist(),
        "model": (measured + residuals / scales).tolist(),
        "residual": (residuals / scales).tolist(),
        "weighted": residuals.tolist(),
    }


def _table(sheet: Sheet, request: Request) -> Table:
    try:
        return sheet.table(request)
    except NoTable:
        header = sheet.header(lambda names: sum(bool(headers.places_of(name, names)) for name in request.names))
        for name in (name for name in request.names if not headers.places_of(name, header)):
            if not header:
                mend = "give the columns by their numbers, as in x = 1, column = 2"
                raise UsageError(f"{sheet.path} has no header, and so no column {name!r}; {mend}") from None
            columns = f"{checks.nearest(name, header)}Its columns are: {', '.join(header)[:300]}"
            raise UsageError(f"{sheet.path} has no column {name!r}. {columns}") from None
        raise UsageError(f"{sheet.path} has no numbers in column {request.numbers[0]}, outside comments") from None


def _factors(read: Mapping[Column, np.ndarray], length: int, key: str, given: object) -> np.ndarray:
    if isinstance(given, str):
        return read[given]
    if isinstance(given, bool) or not (isinstance(given, numbers.Real) and 0 < float(given) < math.inf):
        raise UsageError(f"{key} must be a number above 0, or the name of a column, not {given!r}")
    return np.full(length, float(given))


def _require(table: Table, rows: np.ndarray, what: str, kind: str, passes: np.ndarray) -> None:
    for row in rows[~passes[rows]]:
        raise Doubt(table.line_numbers[row], f"{what} must be {kind}")
