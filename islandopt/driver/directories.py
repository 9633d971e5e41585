"""The directories of a program's evaluations that the run's folder keeps, under `kept/`."""

import contextlib
import json
import logging
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..evaluation.programs.keeping import Directory, directory_name
from ..islands.plan import Plan
from ..kernels.ranking import better
from ..problem.outcome import plain_value
from ..problem.space import by_name
from ..support import files

log = logging.getLogger("islandopt")

POINT_FILE = "islandopt-point.json"  # in each: the evaluation that it belongs to


class _Best(NamedTuple):
    score: np.ndarray
    place: tuple[int, int]  # island and number, which decide between equal scores
    path: Path

    def outranks(self, other: "_Best") -> bool:
        return better(self.score, other.score, 0.0) or (
            np.array_equal(self.score, other.score) and self.place <= other.place
        )


class Directories:
    def __init__(self, plan: Plan) -> None:
        self._problem, self._which = plan.problem, plan.keeping.which if plan.keeping else "none"
        self._inbox = plan.keeping.inbox if plan.keeping else None
        self._best: list[_Best] = []
        self._failure: Directory | Path | None = None  # the one to show if failures end the run

    def open(self) -> None:
        if self._inbox:
            for stale in self._inbox.parent.glob(".inbox-*"):  # of a run that was killed
                shutil.rmtree(stale, ignore_errors=True)
            self._inbox.mkdir(parents=True)
            for path in self._inbox.parent.glob("best*"):
                with contextlib.suppress(OSError, ValueError, KeyError):
                    point = json.loads((path / POINT_FILE).read_text("utf-8"))
                    self._best.append(_Best(np.array(point["score"]), (point["island"], point["number"]), path))

    def add(self, directory: Directory) -> None:
        score, name = directory.score, directory_name(directory.island, directory.number)
        failed = score is None or not np.isfinite(score.value)
        kept: Directory | Path = directory
        if self._inbox and score is not None and (self._which == "all" or (self._which == "failed" and failed)):
            kept = self._place(directory, self._inbox.parent / name)
        elif self._inbox and score is not None and not failed:
            path = self._inbox.parent / ("best" if self._problem.objectives == 1 else f"best-{name}")
            self._compete(directory, _Best(score.array, (directory.island, directory.number), path))
        if failed and (self._failure is None or score is None):
            self._failure = kept

    def _compete(self, directory: Directory, new: _Best) -> None:
        if any(old.outranks(new) for old in self._best):
            directory.discard()
            return
        for old in filter(new.outranks, self._best):
            shutil.rmtree(old.path, ignore_errors=True)
        self._best = [*(old for old in self._best if not new.outranks(old)), new]
        self._place(directory, new.path)

    def _place(self, directory: Directory, path: Path) -> Path:
        point = {"x": by_name(self._problem.space.decode(directory.x)), "island": directory.island}
        point |= {"number": directory.number, "score": None if directory.score is None else directory.score.array}
        try:
            shutil.rmtree(path, ignore_errors=True)
            directory.unpack(path)
            path.mkdir(exist_ok=True)
            files.write_text(path / POINT_FILE, json.dumps(plain_value(point), ensure_ascii=False) + "\n")
        except OSError as error:
            log.warning("the directory %s could not be kept (%s)", path, error)
        return path

    def failure(self) -> Path | None:
        """Keep the directory of the failure that ends the run, and say where."""
        if isinstance(self._failure, Directory):
            home = self._inbox.parent if self._inbox else Path(tempfile.mkdtemp(prefix="islandopt-"))
            self._failure = self._place(self._failure, home / "failed")
        return self._failure

    def close(self) -> None:
        if self._inbox:
            shutil.rmtree(self._inbox, ignore_errors=True)
            with contextlib.suppress(OSError):
                self._inbox.parent.rmdir()  # if nothing is kept
