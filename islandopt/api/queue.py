"""Ask and tell for a program: trials are filled directories, which someone else runs."""

import contextlib
import json
import os
import shutil
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..evaluation.gate import Gate
from ..evaluation.objective import Objective
from ..evaluation.programs import jobs
from ..evaluation.programs.command import Command
from ..evaluation.programs.finished import Inspector
from ..evaluation.programs.jobs import Job
from ..evaluation.programs.keeping import Directory, Keeping, Sender
from ..evaluation.programs.launch import Launch, blaming_the_disk
from ..islands.snapshots import Slot
from ..problem.space import by_name
from ..support import files
from ..support.errors import CommandError, UsageError
from ..trials.evaluations import Details, residual_count
from .arguments import Arguments
from .goal import Goal
from .optimizer import Optimizer

_LENGTHS = "lengths.json"  # for each vector, the length that it had in each job that was read
_USUAL = 2  # other jobs that must all agree on a vector's length, for a shorter one to seem unfinished


@dataclass
class Told:
    """Trials, by their ids."""

    read: list[int] = field(default_factory=list)
    failed: dict[int, str] = field(default_factory=dict)
    out: dict[int, str] = field(default_factory=dict)  # each with the reason
    troubled: list[int] = field(default_factory=list)  # of those, the ones that have ended in an error
    left: dict[int, Path] = field(default_factory=dict)  # the directories of failed ones that may still be running


class _Finished(Objective):
    """It reads the `job` that has been run."""

    job: Job

    def _set_up(self, command: Command, x: np.ndarray) -> Launch:
        return self.job


class Queue(Optimizer):
    def __init__(self, given: Arguments, goal: Goal) -> None:
        if not isinstance(given.fun, Command):
            raise UsageError("ask and tell fill directories for a command; for a Python function, use an Optimizer")
        assert given.checkpoint is not None
        self.command = given.fun
        self._open(replace(given, record=True, retries=0), replace(goal, ask_tell=True))
        self.folder = self.command.home or Path(given.checkpoint).absolute() / "jobs"
        self._keeping = self._state.plan.keeping or Keeping("none", None)

    def _job(self, slot: Slot) -> Job:
        return self._job_at(slot.x, slot.island, self.folder / str(slot.number))

    def _job_at(self, x: np.ndarray, island: int, folder: Path) -> Job:
        space, level = self._problem.space, self._problem.setting(self._state.plan.depth(island))
        return Job(self.command.filled({**by_name(space.decode(x)), **level}, space.reals), folder)

    def fill(self, n: int) -> dict[int, Path]:
        """`n` directories. Open trials whose directory cannot be used come first."""
        self._tidy()
        lost = [slot.number for slot in self._window.open_trials() if self._unusable(self._job(slot))][:n]
        found = {number: self.folder / str(number) for number in (*lost, *(t.id for t in self.ask(n - len(lost))))}
        slots = ((self._window.waiting[number], folder) for number, folder in found.items())
        drafts = {path: self._job_at(s.x, s.island, path.with_name(f".{s.number}{jobs.DRAFT}")) for s, path in slots}
        try:
            # All are written before any is put in place, as after an error the caller learns of none of them.
            with blaming_the_disk():
                for folder, draft in drafts.items():
                    self.command.write_inputs(draft)
                    draft.write_script(folder)
                for folder, draft in drafts.items():
                    if folder.exists():  # It may hold results that were paid for.
                        shutil.rmtree(old := folder.with_name(f"{folder.name}.old"), ignore_errors=True)
                        os.rename(folder, old)
                    os.rename(draft.folder, folder)
        finally:
            for draft in drafts.values():
                draft.remove()
        return found

    def _unusable(self, job: Job) -> str | None:
        """Why its directory must be filled again, if it must."""
        if not job.is_filled:
            return "its directory is missing, or was filled from an earlier study"
        if job.is_stranded(self.command.named_files().values(), self.command.inputs):
            return "its script names a file that has moved since"
        return None

    def _tidy(self) -> None:
        """Finish what an earlier command has left undone, because it was killed or the disk was full."""
        for folder in sorted(self.folder.glob("*")):
            if folder.name.startswith(".") and folder.name.endswith((jobs.DRAFT, jobs.REMOVED)):
                shutil.rmtree(folder, ignore_errors=True)
            elif (folder / jobs.GIVEN_UP).exists():
                continue
            elif folder.name.isdecimal() and self._window.has_value(number := int(folder.name)):
                made = self._window.evaluation(number)
                details, point = made.details[0] or Details(), made.x[0]
                directory = Directory(made.island.item(), number, point, made.scores[0].copy(), details.error)
                directory.residuals, directory.depth = residual_count(details), self._state.plan.depth(directory.island)
                directory.purpose = details.purpose
                job = self._job_at(point, directory.island, folder)
                sent = Sender(self._keeping).send(job, directory)
                self._put_away(job, [sent] if sent else [])

    def _put_away(self, job: Job, directories: Iterable[Directory]) -> None:
        """Remove a job whose value is on disk. If its copy could not be kept, it stays for `_tidy`."""
        kept = [self._state.directories.add(directory) for directory in directories]
        if all(kept):
            job.remove()

    @property
    def nfev(self) -> int:
        """That of `result`, which for a fit takes long to make."""
        return self._state.without_forgotten(self._counted().with_ahead()).nfev

    def secure(self) -> None:
        """Write a checkpoint that has all values, also those that a killed process has only put in the ledger."""
        with self._store.lock:
            self._store.secure(self._ending())
            self._store.flush()

    def under_way(self) -> list[tuple[Mapping[str, object], float]]:
        """Each open trial, and the seconds since its directory was filled."""
        found = []
        for trial in self.pending:
            with contextlib.suppress(OSError):
                filled = (self.folder / str(trial.id) / jobs.POINT).stat().st_mtime
                found.append(({"job": trial.id, **by_name(trial.x)}, time.time() - filled))
        return list(found)

    def collect(self, failed: Collection[int], finished: Collection[int]) -> Told:
        """Read each job that has finished. Those named are taken to have died, or to have finished."""
        for number in (*failed, *finished):
            self._require_handed_out(number)
        self._tidy()
        told, waiting, inspector = Told(), {slot.number: slot for slot in self._window.open_trials()}, Inspector()
        found = {number: self._job(slot) for number, slot in waiting.items()}
        for number, job in found.items():
            job.died, job.vouched_for = number in failed, number in finished
            if job.died and job.may_be_running(self.command.inputs):
                with blaming_the_disk():
                    job.give_up()
                told.left[number] = job.folder
            if not job.died and (doubt := self._doubt(job, inspector)):
                told.out[number] = doubt
        sure = {n for n, job in found.items() if job.status or job.died or n in finished or self.command.finished}
        told.out |= self._short({n: job for n, job in found.items() if n not in told.out}, sure)
        for number, job in found.items():
            if number not in told.out:
                self._read(waiting[number], job, number in sure, told)
        told.out = dict(sorted(told.out.items()))
        return told

    def collect_all(self, finished: Collection[int]) -> Told:
        """Read each job that has finished, and take all the others to have died."""
        first = self.collect((), finished)
        rest = self.collect(first.out, ())
        return replace(rest, read=first.read + rest.read, failed=dict(sorted((first.failed | rest.failed).items())))

    def _doubt(self, job: Job, inspector: Inspector) -> str | None:
        if unusable := self._unusable(job):
            return f"{unusable}; `islandopt ask` fills it again"
        if job.vouched_for:
            return None
        if job.status is None:
            return self.command.doubt(job, inspector)
        return "it has started, and not ended" if job.status == jobs.RUNNING else None

    def _short(self, found: dict[int, Job], sure: set[int]) -> dict[int, str]:
        """Those whose only fault is a table that ends early, as a solver that writes line by line leaves it."""
        lengths: dict[str, dict[str, int]] = {}
        with contextlib.suppress(OSError, ValueError):
            lengths = json.loads((self.folder / _LENGTHS).read_text("utf-8"))
        unsure, vectors = set(), [name for name, output in self.command.outputs.items() if output.is_vector]
        for number, job in found.items():
            for name in () if number in sure else vectors:
                with contextlib.suppress(CommandError):
                    series = self.command.series(job, name)
                    lengths.setdefault(name, {})[str(number)] = len(series.values)
                    unsure |= {(number, name)} if series.open_ended else set()
        doubts = {}
        for number, name in unsure:
            whole = [
                n for other, n in lengths[name].items() if int(other) not in found or n > lengths[name][str(number)]
            ]
            if len(whole) >= _USUAL and len(set(whole)) == 1 and lengths[name][str(number)] < whole[0]:
                doubts[number] = f"{name} has {lengths[name][str(number)]} rows, where the others have {whole[0]}"
        if unsure and len(doubts) < len(found):
            kept = {name: {n: k for n, k in seen.items() if int(n) not in doubts} for name, seen in lengths.items()}
            files.write_text(self.folder / _LENGTHS, json.dumps(kept))
        return doubts

    def _read(self, slot: Slot, job: Job, sure: bool, told: Told) -> None:
        """Unless it is `sure` that the job has ended, an error only shows that it has not."""
        problem = replace(self._problem, skip_errors=job.died or (sure and self._problem.skip_errors))
        reader = _Finished(problem)
        reader.job = job
        request = self._state.plan.request_for([slot])
        scored = Gate(problem, reader, keeping=self._keeping if job.folder.is_dir() else None).evaluate(request)
        if isinstance(scored.error, KeyboardInterrupt):
            raise scored.error
        if scored.error is not None or (scored.raised and not sure):
            in_full = str(scored.error or scored.complaint)
            told.out[slot.number] = getattr(scored.error, "reason", "") or in_full.split("\n")[0]
            told.troubled += [slot.number] * sure
            for directory in scored.directories:
                directory.discard()
            return
        with self._working():
            self._take(scored)
        self._put_away(job, scored.directories)
        if error := (details := (scored.details or [None])[0]) and details.error:
            told.failed[slot.number] = error
        else:
            told.read.append(slot.number)
