"""What commands print and write."""

import contextlib
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ..support.files import write_text
from ..support.spreadsheets import csv_text


def json_text(value: object) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def simple(item: object) -> object:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, dict):
            return {name: simple(part) for name, part in item.items()}
        if isinstance(item, list | tuple):
            return [simple(part) for part in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(simple(value), default=repr)


def csv_rows(table: Mapping[str, Iterable[object]]) -> Iterator[Iterable[object]]:
    """A number that is missing is an empty cell."""
    columns = (column.tolist() if isinstance(column, np.ndarray) else column for column in table.values())
    for row in zip(*columns, strict=True):
        yield ["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]


def write_csv(path: Path, table: Mapping[str, Iterable[object]]) -> None:
    write_text(path, csv_text([table, *csv_rows(table)]))


@contextlib.contextmanager
def stdout_reserved(reserve: bool) -> Iterator[None]:
    """Send what the user's code prints, even from C, to standard error."""
    if not reserve:
        yield
        return
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        with contextlib.suppress(Exception):  # C's own buffer
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
