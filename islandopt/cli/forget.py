"""`islandopt forget`."""

import argparse
import functools
import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..api import result_files
from ..api.configure import make_problem
from ..api.forgetting import forget_in
from ..evaluation.programs import rerunning
from ..evaluation.programs.command import Command
from ..problem.descriptions import as_given
from ..problem.problem import Problem
from ..results.history import Table
from ..results.tables import value_columns
from ..storage import settings as settings_file
from ..support import platforms
from ..support.errors import IslandoptError, UsageError
from . import DONE, translate
from .run import Sources

log = logging.getLogger("islandopt")

_LISTED = 10  # evaluations
_LONGEST_RANGE = 10**7  # ids


def forget(options: argparse.Namespace) -> int:
    folder = Path(options.directory)

    @functools.cache
    def problem() -> Problem | None:
        try:
            sources = Sources.of_folder(options.directory, argparse.Namespace(), reread=False)
            return make_problem(*translate.arguments(sources.given))
        except IslandoptError as error:
            log.warning("the inputs of the best design could not be written to kept/ (%s)", error)
            return None

    def write_inputs(x: Mapping[str, object], target: Path) -> None:
        if (found := problem()) and isinstance(found.fun, Command):
            point = as_given(found.space.describe(), x) if found.space.named else np.array([*x.values()])
            rerunning.write_design(found.fun, point, target, found.space.reals)

    has_settings = (folder / settings_file.FILE).exists()
    rows, result = forget_in(
        folder, _ids(options.ids), options.where, options.undo, write_inputs if has_settings else None
    )
    if options.json:
        changed = {"brought_back" if options.undo else "forgotten": rows["row"]}
        print(result_files.json_text({**changed, "result": result_files.record(result)}))
        return DONE
    if not len(rows["row"]):
        print(
            f"No evaluation that is {'forgotten' if options.undo else 'still counted'} matches, so nothing has changed."
        )
        if "known" in result.tables:
            print("Its known points are not among them. Forget those in the run that made them, and start a new run.")
        return DONE
    print(f"{'Brought back' if options.undo else 'Forgot'} {len(rows['row']):,} of the evaluations:")
    _show(rows, result.setup["n_objectives"])
    print(result)
    if not options.undo:
        named = platforms.join([options.directory])
        go_on = f"islandopt {'ask' if 'evaluated by' in result.setup else 'resume'} {named}"
        print(f"Spend their budget with: {go_on if has_settings else 'the call that made the run'}")
        print(f"Take this back with: islandopt forget {named} --undo, and the same ids or condition")
    return DONE


def _show(rows: Table, objectives: int) -> None:
    for i, (row, trial) in enumerate(zip(rows["row"][:_LISTED], rows["trial"], strict=False)):
        values = rows["error"][i] or ", ".join(f"{rows[name][i]:.6g}" for name in value_columns(objectives))
        print(f"  {row if row == trial else f'trial {trial}'}: {values}")
    if (more := len(rows["row"]) - _LISTED) > 0:
        print(f"  and {more:,} more")


def _ids(words: list[str]) -> list[int]:
    """Such as `3 5,6 10-20`."""
    found: list[int] = []
    for word in (part for text in words for part in text.split(",") if part):
        first, dash, last = word.partition("-")
        if not (
            first.isdecimal() and (not dash or (last.isdecimal() and 0 <= int(last) - int(first) < _LONGEST_RANGE))
        ):
            raise UsageError(f"{word!r} is no id, nor a range such as 10-20; a condition goes after --where")
        found += range(int(first), int(last or first) + 1)
    return found
