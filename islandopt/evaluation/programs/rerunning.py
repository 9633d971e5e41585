"""A kept directory's script, which runs its design again in place, wherever the directory has been moved."""

import os
import shlex
from collections.abc import Collection
from pathlib import Path

from ...problem.space import Point
from . import belongings, jobs
from .command import Command

SCRIPT = "islandopt-rerun.sh"
_COPIES = "islandopt-files"  # It holds the files that the command's words name, for when the originals are gone.


def write_design(command: Command, x: Point, folder: Path, rounded: Collection[str] = ()) -> None:
    """Fill `folder` with the inputs of the design `x`, and the script that runs it. See `Command.filled`."""
    command.write_inputs(jobs.Job(command.filled(x, rounded, keyed=False), folder))
    write_script(command, x, folder, rounded)


def write_script(command: Command, x: Point, folder: Path, rounded: Collection[str] = (), copy: bool = True) -> None:
    """Into a `folder` that has the design's inputs. With `copy`, the command's own small files go there too."""
    job = jobs.Job(command.filled(x, rounded, keyed=False), folder)
    lines = ["#!/bin/sh", "# Runs this design again, here, and overwrites its outputs.", 'cd "$(dirname "$0")" || exit']
    lines += job.exports
    variables: dict[str, str] = {}  # of the shell, by the path that each stands for
    if copy and (own := command.own_files()):
        inputs = set(command.input_paths()) - set(own)  # The folder has these already, and filled in.
        every = [path for path in belongings.with_companions(own) if path not in inputs and path.drive == own[0].drive]
        root = Path(os.path.commonpath([path.parent for path in every]))
        for original, made in belongings.copy_small(every, root, folder / _COPIES).made.items():
            if original in own:
                name = variables[str(original)] = f"islandopt_file{len(variables) + 1}"
                place = shlex.quote(made.relative_to(folder).as_posix())
                lines += [f"{name}={shlex.quote(str(original))}", f'test -f "${name}" || {name}="$PWD"/{place}']

    def written(word: str) -> str:
        option, sign, value = word.partition("=")
        if word in variables:
            return f'"${variables[word]}"'
        return f'{shlex.quote(option + sign)}"${variables[value]}"' if value in variables else shlex.quote(word)

    for i, step in enumerate(job.steps):
        failing = f"{{ status=$?; cat {job.error_file(i)} >&2; exit $status; }}"
        lines.append(f"{' '.join(map(written, step.words))} {job.redirections(i)} || {failing}")
    lines.append(f"tail -n 20 {shlex.quote(job.stdout.relative_to(folder).as_posix())}")
    for file in command.inputs.values():
        if file.executable and (folder / file.name).is_file():  # One that came from another node has lost its mode.
            (folder / file.name).chmod(0o755)
    job.write_executable(SCRIPT, lines)
    (folder / jobs.SCRIPT).unlink(missing_ok=True)  # It is for `tell`, which has read this job.
