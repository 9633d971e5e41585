"""`islandopt ask` and `islandopt tell`."""

import argparse
import json
import logging
import os
import sys
import time
from collections.abc import Mapping
from pathlib import Path

from ..api import result_files
from ..api.arguments import declarations
from ..api.queue import Queue, Told
from ..api.result import Result
from ..monitor import listing, report, status
from ..monitor.summary import number
from ..storage import settings as settings_file
from ..support import checks, files
from ..support.errors import DifferentRun, FolderInUse, UsageError
from . import DONE, FAILED, out_folder, reuse, settings, translate
from .run import Sources

log = logging.getLogger("islandopt")

_PATIENCE, _LOOK_EVERY = 120.0, 0.2  # seconds to wait for a folder, as several jobs may end with a `tell`
_HONOURED = ("on_error", "progress", "record", "recheck", "checkpoint_every")  # beside those of an `Optimizer`
_LISTED = 20  # trials that are still out
_TABLE, _PAGE = result_files.TABLE, report.FILE
_ALL = "all"  # It stands for the ids of all trials that are out.
_TOLD_ALREADY = "told already, and left so: %s. To go on without a false value: islandopt forget %s ID"


def ask(options: argparse.Namespace) -> int:
    n, begun = checks.whole("-n", options.n), bool(options.objective) and os.path.isdir(options.objective)
    sources = Sources.of_folder(options.objective, options) if begun else Sources.of_command_line(options)
    if "out" not in sources.given:
        raise UsageError("ask needs --out, for the folder that `islandopt tell` then goes on from")
    folder = Path(sources.given["out"])
    stored = settings_file.read(folder).from_flags if (folder / settings_file.FILE).exists() else {"concurrency": n}
    if (
        "concurrency" not in sources.given
        and stored.get("concurrency", 1) > 1
        and not settings.has_designs(sources.given)
    ):
        sources.from_flags["concurrency"] = stored["concurrency"]
    declared = declarations()
    unused = [name for name in sources.given if name in declared and not declared[name].about.ask_tell]
    if unused := [name for name in unused if name not in _HONOURED and sources.given[name] != declared[name].default]:
        log.warning("ask runs nothing, so it has no use for %s", ", ".join(unused))
    with reuse.offered(["ask", "-n", str(n)], sources.study, sources.from_flags, sources.given):
        queue = _opened(sources)
    with queue:
        sources.remember()
        filled = queue.fill(n)
        out = len(queue.pending)
        _post(queue, folder)
        if _are_stale(folder, queue.nfev):
            _write_files(queue, listing.presented(queue.result), folder)
    paths = {trial: _shortest(path) for trial, path in filled.items()}
    if options.json:
        print(result_files.json_text({"trials": list(paths), "directories": list(paths.values()), "out": out}))
    else:
        print(*paths.values(), sep="\n", end="\n" * bool(paths))
    if len(filled) < n:
        print(f"islandopt: there are no more trials to hand out, and {out} are out", file=sys.stderr)
    return DONE


def tell(options: argparse.Namespace) -> int:
    sources = Sources.of_folder(options.directory, argparse.Namespace())
    folder = Path(sources.given["out"])
    try:
        queue = _opened(sources)
    except DifferentRun:  # the jobs that are out belong to the study as it was
        with reuse.offered(["ask"], sources.study, sources.from_flags, sources.given):
            queue = _opened(Sources.of_folder(options.directory, argparse.Namespace(), reread=False))
        log.warning("the study has changed; these jobs are read by the one that they were filled from")
    with queue:
        failed, finished = (_trials(named, queue) for named in (options.failed, options.finished))
        before = {trial.id for trial in queue.pending}
        told = queue.collect_all(finished) if options.failed == [_ALL] else queue.collect(failed, finished)
        if over := sorted({*failed, *finished} - before):
            log.warning(_TOLD_ALREADY, ", ".join(map(str, over)), _shortest(folder))
        for trial, path in told.left.items():
            message = "job %d was not seen to end, so its directory stays: %s. If it is still running, cancel it"
            log.warning(message, trial, _shortest(path))
        result = listing.presented(queue.result)
        if _are_stale(folder, result.nfev):
            _write_files(queue, result, folder)
        _post(queue, folder, {trial: told.out[trial] for trial in told.troubled})
    if options.json:
        parts = {"read": told.read, "failed": told.failed, "out": told.out}
        print(result_files.json_text({**parts, "result": result_files.record(result)}))
    else:
        _show(told)
        if result.stop != "running" and not told.out:
            print(result)
        elif result.nfev > result.nfail and result.setup["n_objectives"] == 1:
            print(f"The best of {result.nfev} is {number(result.fun)}{', but infeasible' * (result.violation > 0)}.")
    return FAILED if told.troubled else DONE


def _are_stale(folder: Path, nfev: int) -> bool:
    """Whether the result's files lack some of `nfev` evaluations. A command may have been cut short at any point."""
    record, later = folder / result_files.RECORD, [_TABLE, _PAGE]
    try:
        written, counted = record.stat().st_mtime_ns, json.loads(record.read_bytes())["nfev"]
        return counted != nfev or any((folder / name).stat().st_mtime_ns < written for name in later)
    except (OSError, ValueError, KeyError, TypeError):
        return nfev > 0


def _write_files(queue: Queue, result: Result, folder: Path) -> None:
    """The order matters to `_are_stale`: result.json comes after the checkpoint, and before the table and the page."""
    with out_folder.warning_if_unwritten("the result's files", "tell"):
        queue.secure()
        files.remove_drafts(folder)
        _post(queue, folder)
        result_files.keep(result, folder)
        result_files.write_csv(folder / _TABLE, result.tables["evaluations"])
        files.write_text(folder / _PAGE, report.page(result))


def _post(queue: Queue, folder: Path, errors: Mapping[int, str] | None = None) -> None:
    """For `islandopt watch`. `errors` are those in which some jobs have ended."""
    if designs := queue.under_way():
        troubles = [f"Job {trial} has ended in an error: {error}" for trial, error in (errors or {}).items()]
        status.write(folder, f"{len(designs)} jobs are out", designs, 0.0, lasts=True, troubles=troubles)
    else:
        (folder / status.FILE).unlink(missing_ok=True)


def _show(told: Told) -> None:
    print(f"{len(told.read)} read, {len(told.failed)} failed, {len(told.out)} still out.")
    for trial, reason in told.failed.items():
        print(f"  {trial} failed: {reason}")
    for trial in sorted(told.out, key=lambda trial: trial not in told.troubled)[:_LISTED]:
        print(f"  {trial} {'has ended in an error' if trial in told.troubled else 'is out'}: {told.out[trial]}")
    if told.out:
        print("Run a job again; or tell --failed ID if it is lost, or --finished ID if its outputs are whole.")


def _trials(named: list[str], queue: Queue) -> list[int]:
    """By their ids or their directories."""
    if named == [_ALL]:
        return [trial.id for trial in queue.pending]
    names = [Path(part).name for item in named for part in ([item] if os.path.exists(item) else item.split(","))]
    for name in (name for name in names if not name.isdecimal()):
        raise UsageError(f"{name!r} is no trial; give its id, which is the name of its directory, or all")
    return list(map(int, names))


def _shortest(path: Path) -> str:
    """A command that works from the root directory may have been called from another; see `working_directory`."""
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) and here != here.parent else path)


def _opened(sources: Sources) -> Queue:
    unused = {name for name, declared in declarations().items() if not declared.about.ask_tell} - set(_HONOURED)
    given, deadline = {k: v for k, v in sources.given.items() if k not in unused}, time.monotonic() + _PATIENCE
    while True:
        try:
            return Queue(*translate.arguments(given))
        except FolderInUse:
            if time.monotonic() > deadline:
                raise
            time.sleep(_LOOK_EVERY)
