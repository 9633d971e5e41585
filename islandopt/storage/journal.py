"""`evaluations.jsonl`: every evaluation of a run, appended as it is made.

Each line is a `schema.JournalBlock` with its format. A line that a kill cut short is dropped.
"""

import base64
import contextlib
import json
import logging
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..evaluation.evaluations import Details, Evaluations
from ..islands.plan import COSTLY
from ..kernels.records import Scores
from ..problem.outcome import plain_value
from ..problem.space import Points, Space
from ..support import Plain
from ..support.errors import CheckpointError
from . import migrations
from .schema import FORMAT, JournalBlock

log = logging.getLogger("islandopt")

FILE = "evaluations.jsonl"
_WRITE_EVERY = 0.1  # seconds
_WORTH_A_SYNC = 1.0  # seconds of one evaluation


class Journal:
    def __init__(self, folder: Path, space: Space, require_held: Callable[[], None] = lambda: None) -> None:
        """`require_held` raises if the folder is no longer this run's."""
        self._path, self._space, self._require_held = folder / FILE, space, require_held
        self._blocks: list[Evaluations] = []
        self._unwritten, self._written = b"", time.monotonic()
        self._whole = self._path.read_bytes().rfind(b"\n") + 1 if self._path.exists() else 0  # bytes of whole lines
        self._unsynced = self._warned = False

    def append(self, block: Evaluations) -> None:
        """A costly evaluation is written at once, and quicker ones ten times a second."""
        self._blocks.append(block)
        if (longest := block.seconds.max()) >= COSTLY or time.monotonic() - self._written > _WRITE_EVERY:
            self.write(sync=longest >= _WORTH_A_SYNC)

    def write(self, sync: bool, strict: bool = False) -> None:
        """After this a kill loses nothing; with `sync`, nor does a power cut. A full disk is tried again later."""
        if self._blocks:
            self._unwritten += encode(Evaluations.joined(self._blocks), self._space).encode()
        self._blocks, self._written = [], time.monotonic()
        if not (self._unwritten or (sync and self._unsynced)):
            return
        self._require_held()
        try:
            with open(self._path, "r+b" if self._path.exists() else "wb") as file:
                file.seek(self._whole)
                file.write(self._unwritten)
                file.truncate()
                if sync:
                    os.fsync(file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                os.truncate(self._path, self._whole)
            if strict:
                raise
            if not self._warned:
                log.warning("evaluations could not be written to %s (%s); they wait in memory", self._path, error)
            self._warned = True
        else:
            self._whole, self._unwritten, self._unsynced = self._whole + len(self._unwritten), b"", not sync


def encode(block: Evaluations, space: Space) -> str:
    stored = JournalBlock(
        places=_text(np.column_stack([block.turn, block.island, block.number]), "<i8"),
        seconds=_text(block.seconds, "<f8"),
        x=_text(block.x, "<f8"),
        scores=_text(block.scores.array, "<f8"),
        variables=None if space.plain else plain_value(_columns(space.decode_rows(block.x))),
        details=[[row, _fields(details)] for row, details in enumerate(block.details) if details],
    )
    return json.dumps({"format": FORMAT, **vars(stored)}, separators=(",", ":")) + "\n"


def _columns(points: Points) -> dict[str, np.ndarray]:
    return points if isinstance(points, dict) else {f"x{j}": column for j, column in enumerate(points.T)}


def _text(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _array(text: str, dtype: str, rows: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype).reshape(rows, -1).copy()


def _fields(details: Details) -> list[Plain]:
    fields = [details.g, details.constraints, details.equalities, details.info, details.error]
    arrays = [None if a is None else [a.shape, _text(a, "<f8")] for a in (details.residuals, details.jacobian)]
    return fields + arrays if any(arrays) else fields


def _details(fields: list[Plain]) -> Details:
    return Details(*fields[:5], *(array and _array(array[1], "<f8", 1).reshape(array[0]) for array in fields[5:]))


class Content(NamedTuple):
    evaluations: Evaluations
    variables: dict[str, np.ndarray] | None  # as the objective was given them, if they have names


def read(folder: Path) -> Content | None:
    """All that is there, as it was written. It needs no lock, so it works while a run goes on."""
    try:
        with open(folder / FILE, encoding="ascii", errors="replace", newline="\n") as file:
            return decode(file, folder / FILE)
    except FileNotFoundError:
        return None


def decode(lines: Iterable[str], path: Path) -> Content | None:
    blocks, variables = [], []
    for number, line in enumerate(line for line in lines if line.endswith("\n")):
        try:
            content = json.loads(line)
            migrations.require_known(path, version := content.pop("format"))
            stored = JournalBlock(**migrations.upgrade("journal", version, content))
            blocks.append(_block(stored))
            variables.append(stored.variables or {})
        except CheckpointError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            log.warning("line %d of %s is damaged, and its evaluations are lost (%r)", number + 1, path, error)
    if not blocks:
        return None
    joined = Evaluations.joined(blocks)
    columns = {name: [value for part in variables for value in part[name]] for name in variables[0]}
    return Content(joined, {name: np.fromiter(values, object, len(joined)) for name, values in columns.items()} or None)


def _block(stored: JournalBlock) -> Evaluations:
    seconds = _array(stored.seconds, "<f8", 1)[0]
    rows, details = len(seconds), {row: _details(fields) for row, fields in stored.details}
    turn, island, number = _array(stored.places, "<i8", rows).T
    x, scores = _array(stored.x, "<f8", rows), Scores(_array(stored.scores, "<f8", rows))
    return Evaluations(turn, island, number, seconds, x, scores, [details.get(row) for row in range(rows)])
