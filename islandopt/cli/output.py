"""What commands print and write."""

import contextlib
import csv
import io
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ..support.files import write_text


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


def write_csv(path: Path, table: Mapping[str, Iterable[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, row) for row in (table, *zip(*table.values(), strict=True)))
    write_text(path, text.getvalue())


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
