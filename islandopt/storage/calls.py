"""`calls-NNNNNN.jsonl`, in which format 3 kept an `Optimizer`'s proposals since the checkpoint of that number.

Each line has the trials `asked` for, the count of results `told` before, and the trials as a proposal has them.
"""

import contextlib
import json
import re
from pathlib import Path

from ..support.errors import CheckpointError
from ..trials.evaluations import Evaluations
from ..trials.proposals import Proposal
from .ledger import points

_NAME = re.compile(r"calls-(\d+)\.jsonl")


def _files(folder: Path) -> list[tuple[int, Path]]:
    return sorted((int(m[1]), path) for path in folder.iterdir() if (m := _NAME.fullmatch(path.name)))


def read(folder: Path, checkpoint: int, results: Evaluations | None) -> list[Proposal]:
    """From that checkpoint on. A line that a kill cut short is dropped, as its call never returned."""
    paths = [path for number, path in _files(folder) if number >= checkpoint]
    try:
        calls = [json.loads(line) for path in paths for line in path.read_bytes().split(b"\n")[:-1]]
    except ValueError as error:
        raise CheckpointError(f"checkpoint: a calls-*.jsonl in {folder} is damaged ({error})") from None
    numbers, told, found = list(dict.fromkeys(results.number.tolist())) if calls and results else [], 0, []
    for serial, call in enumerate(calls):
        trials = call["islands"], points(call["x"], len(call["islands"]))
        found.append(Proposal(serial, numbers[told : call["told"]], call["asked"], 0, call["first"], *trials))
        told = call["told"]
    return found


def remove(folder: Path, before: float) -> None:
    for path in (path for number, path in _files(folder) if number < before):
        with contextlib.suppress(OSError):
            path.unlink()
