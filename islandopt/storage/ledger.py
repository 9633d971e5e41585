"""`evaluations.jsonl`, the ledger's file: what happens to a run's trials, appended as it happens.

Each line is one of `schema.EVENTS` with its format. A line that a kill cut short is dropped.
"""

import base64
import contextlib
import json
import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..evaluation.requests import COSTLY
from ..kernels.records import Scores
from ..problem.descriptions import as_cells
from ..problem.kinds.library import Texts
from ..problem.outcome import DEEPEST, DEEPEST_GENOME, plain_value
from ..problem.space import Points, Space
from ..support import Plain
from ..support.errors import CheckpointError
from ..trials.evaluations import Details, Evaluations
from ..trials.ledger import Key
from ..trials.proposals import Proposal
from ..trials.purposes import Purpose
from . import migrations, schema

log = logging.getLogger("islandopt")

FILE = "evaluations.jsonl"
_WRITE_AFTER = 0.1  # Quick evaluations are gathered for so many seconds, and share a line.
_WORTH_A_SYNC = 1.0  # seconds of one evaluation


class LedgerFile:
    """Any thread may add to it. Once an evaluation has been costly, each event is written at once."""

    def __init__(self, folder: Path, space: Space | None, require_held: Callable[[], None]) -> None:
        """`require_held` raises if the folder is no longer this run's. Only results need the `space`."""
        self._path, self._space, self._require_held = folder / FILE, space, require_held
        self._events: deque[Evaluations | str] = deque()  # results, and the lines of all else
        self._lock, self._unwritten, self._is_timed = threading.Lock(), b"", False
        self._whole = self._path.read_bytes().rfind(b"\n") + 1 if self._path.exists() else 0  # bytes of whole lines
        self._longest: float | None = None  # seconds of an evaluation
        self._unsynced = self._warned = self._closed = False

    def add_results(self, made: Evaluations) -> None:
        self._longest = max(self._longest or 0.0, made.seconds.max())
        self._add(made, urgent=True)

    def add_proposal(self, proposal: Proposal) -> None:
        """One without trials can wait for the next write, as nothing is sent on its account."""
        fields: dict[str, Plain] = vars(proposal) | {"x": _text(proposal.x, "<f8")}
        self._add(_line("proposed", schema.Proposed(**fields)), urgent=bool(proposal.islands))

    def add_forgotten(self, keys: Collection[Key], undo: bool) -> None:
        """It is on disk when this returns, and else an error is raised."""
        line = _line("forgotten", schema.Forgotten(sorted(map(list, keys)), undo))
        self.write(sync=True, strict=True)
        self._events.append(line)
        try:
            self.write(sync=True, strict=True)
        except OSError:
            self._unwritten = b""
            raise

    def _add(self, event: Evaluations | str, urgent: bool) -> None:
        self._events.append(event)
        if urgent and (self._longest is None or self._longest >= COSTLY):
            self.write(sync=(self._longest or 0.0) >= _WORTH_A_SYNC)
        elif not self._is_timed:
            self._is_timed, timer = True, threading.Timer(_WRITE_AFTER, self._write_late)
            timer.daemon = True
            timer.start()

    def _write_late(self) -> None:
        self._is_timed = False
        with contextlib.suppress(CheckpointError):  # The run meets the same error at its next checkpoint.
            self.write(sync=False)

    def close(self) -> None:
        """Results that come later are not written."""
        with self._lock:
            self._closed = True

    def write(self, sync: bool, strict: bool = False) -> None:
        """After this a kill loses nothing; with `sync`, nor does a power cut. A full disk is tried again later."""
        with self._lock:
            events = [self._events.popleft() for _ in range(len(self._events))]
            if self._space and (new := self._space.library.take_unstored()):
                self._unwritten += encode_genomes(new).encode()
            # Results go first and share a line. A proposal is then never on disk without those that it was told.
            if results := [event for event in events if isinstance(event, Evaluations)]:
                assert self._space
                self._unwritten += encode(Evaluations.joined(results), self._space).encode()
            self._unwritten += "".join(event for event in events if isinstance(event, str)).encode()
            if (self._unwritten or (sync and self._unsynced)) and not self._closed:
                self._flush(sync, strict)

    def _flush(self, sync: bool, strict: bool) -> None:
        self._require_held()
        try:
            with open(self._path, "ab") as file:
                if file.tell() > self._whole:  # A kill has left a part of a line.
                    file.truncate(self._whole)
                file.write(self._unwritten)
                file.flush()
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


def _line(event: str, stored: object) -> str:
    return json.dumps({"format": schema.FORMAT, "event": event, **vars(stored)}, separators=(",", ":")) + "\n"


def encode_genomes(texts: Texts) -> str:
    return _line("genomes", schema.Genomes(list(texts), list(texts.values())))


def encode(block: Evaluations, space: Space) -> str:
    depth = DEEPEST_GENOME if space.library.coordinates else DEEPEST
    stored = schema.Finished(
        places=_text(np.column_stack([block.turn, block.island, block.number]), "<i8"),
        seconds=_text(block.seconds, "<f8"),
        x=_text(block.x, "<f8"),
        scores=_text(block.scores.array, "<f8"),
        variables=None if space.plain else plain_value(_columns(space.decode_rows(block.x)), depth),
        details=[[row, _fields(details)] for row, details in enumerate(block.details) if details],
        spans=None if block.spans is None or np.isnan(block.spans).all() else _text(block.spans, "<f8"),
    )
    return _line("finished", stored)


def _columns(points: Points) -> dict[str, np.ndarray]:
    named = points if isinstance(points, dict) else {f"x{j}": column for j, column in enumerate(points.T)}
    return {name: as_cells(column) for name, column in named.items()}


def _text(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _array(text: str, dtype: str, rows: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype).reshape(rows, -1).copy()


def _fields(details: Details) -> list[Plain]:
    fields = [details.g, details.constraints, details.equalities, details.info, details.error]
    arrays = [None if a is None else [a.shape, _text(a, "<f8")] for a in (details.residuals, details.jacobian)]
    entries = [[place, length, _text(found, "<f8")] for place, (length, found) in details.entries.items()]
    if entries or details.purpose:
        return [*fields, *arrays, entries, details.purpose]
    return fields + arrays if any(arrays) else fields


def _details(fields: list[Plain]) -> Details:
    details = Details(*fields[:5], *(array and _array(array[1], "<f8", 1).reshape(array[0]) for array in fields[5:7]))
    for place, length, text in fields[7] if len(fields) > 7 else ():
        details.entries[place] = length, _array(text, "<f8", 1)[0]
    details.purpose = Purpose(*fields[8]) if len(fields) > 8 and fields[8] else None
    return details


@dataclass
class Content:
    evaluations: Evaluations | None = None  # as they were written, so an evaluation may have several rows
    variables: dict[str, np.ndarray] | None = None  # as the objective was given them, if they have names
    proposals: list[Proposal] = field(default_factory=list)
    forgotten: set[Key] = field(default_factory=set)
    genomes: Texts = field(default_factory=dict)


def read(folder: Path) -> Content:
    """It needs no lock, so it works while a run goes on."""
    try:
        with open(folder / FILE, encoding="ascii", errors="replace", newline="\n") as file:
            return decode(file, folder / FILE)
    except FileNotFoundError:
        return Content()


def decode(lines: Iterable[str], path: Path) -> Content:
    content, blocks, variables = Content(), [], []
    for number, line in enumerate(line for line in lines if line.endswith("\n")):
        try:
            fields = json.loads(line)
            migrations.require_known(path, version := fields.pop("format"))
            fields = migrations.upgrade("event", version, fields)
            match schema.EVENTS[fields.pop("event")](**fields):
                case schema.Finished() as stored:
                    blocks.append(_block(stored))
                    variables.append(stored.variables or {})
                case schema.Proposed(islands=islands, x=x):
                    fields["x"] = points(x, len(islands))
                    content.proposals.append(Proposal(**fields))
                case schema.Genomes(numbers, texts):
                    content.genomes |= zip(numbers, texts, strict=True)
                case schema.Forgotten(keys, undo):
                    named = {(island, n) for island, n in keys}
                    content.forgotten = content.forgotten - named if undo else content.forgotten | named
        except CheckpointError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            log.warning("line %d of %s is damaged, and its evaluations are lost (%r)", number + 1, path, error)
    content.evaluations = Evaluations.joined(blocks) if blocks else None
    content.forgotten &= set(content.evaluations.keys() if content.evaluations and content.forgotten else ())
    if blocks and variables[0]:
        columns = {name: [value for part in variables for value in part[name]] for name in variables[0]}
        content.variables = {name: np.fromiter(values, object, len(values)) for name, values in columns.items()}
    return content


def points(text: str, rows: int) -> np.ndarray:
    return _array(text, "<f8", rows) if rows else np.empty((0, 0))


def _block(stored: schema.Finished) -> Evaluations:
    seconds = _array(stored.seconds, "<f8", 1)[0]
    rows, details = len(seconds), {row: _details(fields) for row, fields in stored.details}
    turn, island, number = _array(stored.places, "<i8", rows).T
    x, scores = _array(stored.x, "<f8", rows), Scores(_array(stored.scores, "<f8", rows))
    spans = _array(stored.spans, "<f8", rows) if stored.spans else None
    return Evaluations(turn, island, number, seconds, x, scores, [details.get(row) for row in range(rows)], spans)
