"""A run's home: its own folder in a command's `workdir`. The run's folder names it, so that the run may be moved."""

import contextlib
import json
import os
import secrets
from pathlib import Path

from ...support import files
from ...support.describe import digest

FILE = "workdir.json"  # It lies in the run's folder, and has the home's name and the run's last place.


def find(workdir: Path, run: str | os.PathLike) -> Path:
    """A new run, and a copy of a run that is still there, get a home that no other run has."""
    here, note = Path(os.path.realpath(run)), _read(Path(run))
    if note:
        name, last_place = note
        is_copy = _read(last_place) == note and not last_place.samefile(here)
        if not is_copy:
            return workdir / name
    elif any(here.glob("checkpoint-*.npz")):  # A stored run without the note has a home named after its place.
        return workdir / f"islandopt-{digest(os.fsencode(here))}"
    return workdir / f"islandopt-{secrets.token_hex(6)}"


def remember(home: Path, run: Path) -> None:
    """Call this before anything is put into `home`."""
    here = Path(os.path.realpath(run))
    if _read(run) != (home.name, here):
        files.write_text(run / FILE, json.dumps({"home": home.name, "run": str(here)}) + "\n")


def _read(run: Path) -> tuple[str, Path] | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        note = json.loads((run / FILE).read_text("utf-8"))
        name = Path(note["home"]).name
        if name.startswith("islandopt-"):  # A home may be deleted, so nothing else must pass for one.
            return name, Path(note["run"])
    return None
