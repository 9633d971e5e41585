"""Making `kept/best` follow when evaluations are forgotten or brought back.

A forgotten design's directory is set aside. The design that is best now has usually lost its own to that one, so it
gets a stand-in with its inputs alone, until a resume checks it.
"""

import contextlib
import json
import math
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ..algorithms.dominance import non_dominated
from ..evaluation.programs.jobs import POINT
from ..evaluation.programs.keeping import KEPT, Directory
from ..problem.outcome import plain_value
from ..results.stored import Listed
from ..support import files
from ..trials.evaluations import residual_count
from .directories import STAND_IN

WriteInputs = Callable[[Mapping[str, object], Path], None]  # It fills a folder for a design, which is given by name.

_ASIDE = "forgotten-"


def follow(folder: Path, listed: Listed, write_inputs: WriteInputs | None) -> None:
    kept, made = folder / KEPT, listed.made
    if not any([*kept.glob("best*"), *kept.glob(f"{_ASIDE}*")]):
        return
    names = [Directory(island, number, np.empty(0)).name for island, number in made.keys()]  # noqa: SIM118
    void = {name for name, details in zip(names, made.details, strict=True) if details and details.forgotten}
    several = made.scores.values.shape[1] > 1
    rows = non_dominated(made.scores.array) if several else made.scores.ranked()[:1]
    best = {names[row]: row for row in rows.tolist() if made.scores[row].violation < math.inf > made.scores.value[row]}
    for path in list(kept.glob("best*")):
        with contextlib.suppress(FileNotFoundError, ValueError, KeyError):
            point = json.loads((path / POINT).read_text("utf-8"))
            name = Directory(point["island"], point["number"], np.empty(0)).name
            if name in void and not point.get(STAND_IN):
                path.rename(kept / f"{_ASIDE}{name}")
            elif name not in best:
                shutil.rmtree(path)
    for name, row in best.items():
        if (path := kept / (f"best-{name}" if several else "best")).exists():
            continue
        if (aside := kept / f"{_ASIDE}{name}").exists():
            aside.rename(path)
        else:
            _write_stand_in(path, listed, row, write_inputs)


def _write_stand_in(path: Path, listed: Listed, row: int, write_inputs: WriteInputs | None) -> None:
    made, x = listed.made, {name: plain_value(cells[row]) for name, cells in listed.columns.items()}
    point = {"x": x, "island": made.island[row], "number": made.number[row], "score": made.scores.array[row]}
    point |= {"residuals": residual_count(made.details[row]), STAND_IN: True}
    shutil.rmtree(draft := path.with_name(f".{path.name}.draft"), ignore_errors=True)
    draft.mkdir()
    if write_inputs:
        write_inputs(x, draft)
    files.write_text(draft / POINT, json.dumps(plain_value(point), ensure_ascii=False) + "\n")
    draft.rename(path)
