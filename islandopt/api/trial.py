"""What an `Optimizer` hands out."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate. `x` is an array, or a dict if the variables have names.

    `level` is the one to evaluate it at, if the search has a `Fidelity`.
    """

    id: int
    x: Any
    level: Any = None
    _mark = None  # of the point as it was handed out, as the caller may change `x`; see `mark_of`


def mark_of(coordinates: np.ndarray) -> int:
    """A checksum, which tells a trial from another search's with the same id."""
    return zlib.crc32((coordinates + 0.0).tobytes())
