"""The directories of a program's evaluations that the run's folder keeps, under `kept/`."""

import contextlib
import json
import logging
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..evaluation.programs import rerunning
from ..evaluation.programs.command import Command
from ..evaluation.programs.jobs import POINT
from ..evaluation.programs.keeping import MOST_REASONS, Directory
from ..islands.plan import Plan
from ..kernels.ranking import better
from ..problem.outcome import plain_value
from ..problem.space import by_name
from ..support import files
from ..trials.evaluations import failure_kind

log = logging.getLogger("islandopt")

STAND_IN = "inputs_only"  # In the point of a best design's directory, it says that the outputs are missing.


class _Best(NamedTuple):
    score: np.ndarray
    place: tuple[int, int]  # island and number, which decide between equal scores
    path: Path
    residuals: int

    def outranks(self, other: "_Best") -> bool:
        if self.residuals != other.residuals and self.residuals and other.residuals:
            return self.residuals > other.residuals
        return better(self.score, other.score, 0.0) or (
            np.array_equal(self.score, other.score) and self.place <= other.place
        )


class Directories:
    def __init__(self, plan: Plan) -> None:
        self._problem, self._which = plan.problem, plan.keeping.which if plan.keeping else "none"
        self._inbox = plan.keeping.inbox if plan.keeping else None
        self._best: list[_Best] = []
        self._mishaps = 0  # So many directories could not be kept.
        self._first_failures: dict[str, tuple[int, Path]] = {}  # by kind of reason: its number, and where it is
        self._failure: Directory | Path | None = None  # the one to show if failures end the run

    def open(self) -> None:
        if not self._inbox:
            return
        for stale in [*self._inbox.parent.glob(".inbox-*"), *self._inbox.parent.glob(".*.draft")]:  # of a killed run
            shutil.rmtree(stale, ignore_errors=True)
        with contextlib.suppress(OSError):  # workers then pack what they send
            self._inbox.mkdir(parents=True)
        for path in [*self._inbox.parent.glob("best*"), *self._inbox.parent.glob("failed-*")]:
            with contextlib.suppress(OSError, ValueError, KeyError):
                point = json.loads((path / POINT).read_text("utf-8"))
                if path.name.startswith("best"):
                    place = point["island"], point["number"]
                    self._best.append(_Best(np.array(point["score"]), place, path, point.get("residuals", 0)))
                else:
                    self._first_failures[failure_kind(point["error"])] = point["number"], path

    def add(self, directory: Directory) -> bool:
        """Keep it if it is wanted. Returns False if it is, but could not be written."""
        score, reason, mishaps = directory.score, directory.reason, self._mishaps
        kept: Directory | Path = directory
        if self._inbox and score is not None:
            home = self._inbox.parent
            if self._which == "all" or (self._which == "failed" and reason):
                kept = self._place(directory, home / directory.name)
            elif reason:
                kept = self._keep_if_first(directory, failure_kind(reason), home / f"failed-{directory.name}")
            else:
                path = home / ("best" if self._problem.objectives == 1 else f"best-{directory.name}")
                place = directory.island, directory.number
                self._compete(directory, _Best(directory.rank, place, path, directory.residuals))
        if score is None or (reason and self._failure is None):
            self._failure = kept
        return self._mishaps == mishaps

    def complete(self, directory: Directory) -> None:
        """A check has confirmed a best design. Its directory takes the place of a stand-in."""
        for path in self._inbox.parent.glob("best*") if self._inbox else ():
            with contextlib.suppress(OSError, ValueError, KeyError):
                point = json.loads((path / POINT).read_text("utf-8"))
                if point[STAND_IN] and (point["island"], point["number"]) == (directory.island, directory.number):
                    self._place(directory, path)
                    return

    def _keep_if_first(self, directory: Directory, kind: str, path: Path) -> Path:
        """Returns where the first failure of this kind is."""
        number, earlier = self._first_failures.get(kind, (None, path))
        if (len(self._first_failures) >= MOST_REASONS) if number is None else (number <= directory.number):
            directory.discard()
            return earlier
        shutil.rmtree(earlier, ignore_errors=True)
        self._failure = path if self._failure == earlier else self._failure
        self._first_failures[kind] = directory.number, path
        return self._place(directory, path)

    def _compete(self, directory: Directory, new: _Best) -> None:
        if any(old.outranks(new) for old in self._best):
            directory.discard()
            return
        for old in filter(new.outranks, self._best):
            shutil.rmtree(old.path, ignore_errors=True)
        self._best = [*(old for old in self._best if not new.outranks(old)), new]
        self._place(directory, new.path)

    def _place(self, directory: Directory, path: Path) -> Path:
        space, command = self._problem.space, self._problem.fun
        assert isinstance(command, Command)
        point = {"x": by_name(x := space.decode(directory.x)), "island": directory.island}
        point |= {"number": directory.number, "score": None if directory.score is None else directory.score.array}
        point |= {key: item for key, item in (("error", directory.reason), ("residuals", directory.residuals)) if item}
        point |= {"level": setting} if (setting := self._problem.setting(directory.depth)) else {}
        draft = path.with_name(f".{path.name}.draft")  # Half of a directory would mislead.
        shutil.rmtree(path, ignore_errors=True)
        try:
            directory.unpack(draft)
            draft.mkdir(exist_ok=True)
            files.write_text(draft / POINT, json.dumps(plain_value(point), ensure_ascii=False) + "\n")
            rerunning.write_script(
                command, {**by_name(x), **setting}, draft, space.reals, copy=path.name.startswith("best")
            )
            draft.rename(path)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            directory.discard()
            if not self._mishaps:
                log.warning("the directory %s could not be kept (%s); later ones may be missing too", path, error)
            self._mishaps += 1
        return path

    def failure(self) -> Path | None:
        """Keep the directory of the failure that ends the run, and say where."""
        if isinstance(self._failure, Directory):
            with contextlib.suppress(OSError):
                home = self._inbox.parent if self._inbox else Path(tempfile.mkdtemp(prefix="islandopt-"))
                self._failure = self._place(self._failure, home / "failed")
        return self._failure if isinstance(self._failure, Path) and self._failure.exists() else None

    def close(self) -> None:
        if self._inbox:
            shutil.rmtree(self._inbox, ignore_errors=True)
            with contextlib.suppress(OSError):
                self._inbox.parent.rmdir()  # if nothing is kept
