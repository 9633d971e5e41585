"""`calls-NNNNNN.jsonl`: the calls that have handed out an `Optimizer`'s trials since the checkpoint of that number.

A line is far quicker to write than a checkpoint. A later process repeats the calls, and so comes to the same state.
"""

import base64
import contextlib
import json
import os
import re
from pathlib import Path

import numpy as np

from ..support import files
from . import migrations
from .schema import FORMAT, Call

_NAME = re.compile(r"calls-(\d+)\.jsonl")


def _files(folder: Path) -> list[tuple[int, Path]]:
    return sorted((int(m[1]), path) for path in folder.iterdir() if (m := _NAME.fullmatch(path.name)))


def append(folder: Path, checkpoint: int, call: Call) -> None:
    """It is on disk when this returns. After an error it is not there at all."""
    path = folder / f"calls-{checkpoint:06d}.jsonl"
    line = json.dumps({"format": FORMAT, **vars(call)}, separators=(",", ":")) + "\n"
    with open(path, "ab", buffering=0) as file:
        end = file.tell()
        try:
            if file.write(line.encode()) < len(line):
                raise OSError(f"only a part of a line could be written to {path}")
            os.fsync(file.fileno())
        except OSError:
            with contextlib.suppress(OSError):
                file.truncate(end)
            raise
    if not end:
        files.sync_folder(folder)


def read(folder: Path, checkpoint: int) -> list[Call]:
    """From that checkpoint on. A line that a kill cut short is dropped, as its call never returned."""
    found = []
    for path in (path for number, path in _files(folder) if number >= checkpoint):
        *lines, cut_short = (text := path.read_bytes()).split(b"\n")
        if cut_short:
            os.truncate(path, len(text) - len(cut_short))
        for line in lines:
            content = json.loads(line)
            migrations.require_known(path, version := content.pop("format"))
            found.append(Call(**migrations.upgrade("call", version, content)))
    return found


def remove(folder: Path, before: float) -> None:
    for path in (path for number, path in _files(folder) if number < before):
        with contextlib.suppress(OSError):
            path.unlink()


def unbroken(calls: list[Call], handed_out: int) -> list[Call]:
    """Those that go on from so many trials. After a line that could not be written, the next checkpoint is needed."""
    for i, call in enumerate(calls):
        if call.first != handed_out:
            return calls[:i]
        handed_out += len(call.islands)
    return calls


def encode_points(x: np.ndarray) -> str:
    return base64.b64encode(x.astype("<f8").tobytes()).decode()


def points(call: Call, dim: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(call.x), "<f8").reshape(-1, dim).copy()
